//! The built program, driven by arrow-flight's own Flight SQL client.
#![cfg(feature = "demo")]

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Int32Array, RecordBatch};
use arrow_flight::FlightInfo;
use arrow_flight::error::FlightError;
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::sql::{
    CommandGetTables, CommandStatementIngest, EndTransaction, TableDefinitionOptions,
    TableExistsOption, TableNotExistOption,
};
use futures::{StreamExt, TryStreamExt};
use tonic::transport::{Channel, Endpoint};

struct Demo {
    process: Child,
    client: FlightSqlServiceClient<Channel>,
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

impl Demo {
    async fn start() -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mssql-flight"));
        let mut process = command
            .args(["demo", "--listen=127.0.0.1:0"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(process.stdout.as_mut().unwrap())
            .lines()
            .map(Result::unwrap);
        let printed: Vec<String> = lines
            .take_while(|line| !line.starts_with("Serving"))
            .collect();
        let address = printed[0]
            .split("grpc://")
            .nth(1)
            .unwrap()
            .trim_end_matches('.');
        let channel = Endpoint::from_shared(format!("http://{address}"))
            .unwrap()
            .connect_lazy();
        let mut demo = Self {
            process,
            client: FlightSqlServiceClient::new(channel),
        };
        demo.client.handshake("demo", "demo").await.unwrap();
        demo
    }

    async fn fetch(&mut self, info: FlightInfo) -> RecordBatch {
        let stream = self
            .client
            .do_get(info.endpoint[0].ticket.clone().unwrap())
            .await
            .unwrap();
        let batches: Vec<RecordBatch> = stream.try_collect().await.unwrap();
        arrow_select::concat::concat_batches(&Arc::new(info.try_decode_schema().unwrap()), &batches)
            .unwrap()
    }

    async fn count(&mut self, table: &str) -> i32 {
        let info = self
            .client
            .execute(format!("SELECT COUNT(*) FROM {table}"), None)
            .await
            .unwrap();
        self.fetch(info)
            .await
            .column(0)
            .as_primitive::<Int32Type>()
            .value(0)
    }
}

fn numbers(values: std::ops::Range<i32>) -> RecordBatch {
    RecordBatch::try_from_iter([(
        "n",
        Arc::new(Int32Array::from_iter_values(values)) as ArrayRef,
    )])
    .unwrap()
}

fn create_or_append(table: &str) -> CommandStatementIngest {
    let options = TableDefinitionOptions {
        if_not_exist: TableNotExistOption::Create.into(),
        if_exists: TableExistsOption::Append.into(),
    };
    CommandStatementIngest {
        table: table.into(),
        table_definition_options: Some(options),
        ..Default::default()
    }
}

#[tokio::test]
async fn a_prepared_query_with_a_parameter() {
    let mut demo = Demo::start().await;
    let mut statement = demo
        .client
        .prepare("SELECT name FROM products WHERE id = ?".into(), None)
        .await
        .unwrap();
    statement.set_parameters(numbers(2..3)).unwrap();
    let batch = demo.fetch(statement.execute().await.unwrap()).await;
    assert_eq!(batch.column(0).as_string::<i32>().value(0), "Café au lait");
    assert_eq!(statement.dataset_schema().unwrap(), &*batch.schema());
    statement.close().await.unwrap();
}

#[tokio::test]
async fn a_load_in_a_transaction_is_rolled_back_or_committed() {
    let mut demo = Demo::start().await;
    demo.client
        .execute_update("CREATE TABLE t (n int)".into(), None)
        .await
        .unwrap();
    for (end, kept) in [
        (EndTransaction::Rollback, 0),
        (EndTransaction::Commit, 1000),
    ] {
        let id = demo.client.begin_transaction().await.unwrap();
        let command = CommandStatementIngest {
            transaction_id: Some(id.clone()),
            ..create_or_append("t")
        };
        assert_eq!(
            demo.client
                .execute_ingest(command, futures::stream::iter([Ok(numbers(0..1000))]))
                .await
                .unwrap(),
            1000
        );
        demo.client.end_transaction(id, end).await.unwrap();
        assert_eq!(demo.count("t").await, kept);
    }
}

#[tokio::test]
async fn an_upload_that_is_dropped_never_commits() {
    let mut demo = Demo::start().await;
    demo.client
        .execute_update("CREATE TABLE t (n int)".into(), None)
        .await
        .unwrap();
    let unending = futures::stream::iter([Ok::<_, FlightError>(numbers(0..1000))])
        .chain(futures::stream::pending());
    let upload = demo.client.execute_ingest(create_or_append("t"), unending);
    assert!(
        tokio::time::timeout(std::time::Duration::from_millis(500), upload)
            .await
            .is_err()
    );
    // This waits for the load's lock, and so for its end.
    assert_eq!(
        demo.client
            .execute_update("DELETE FROM t".into(), None)
            .await
            .unwrap(),
        0
    );
}

#[tokio::test]
async fn tables_are_listed() {
    let mut demo = Demo::start().await;
    let info = demo
        .client
        .get_tables(CommandGetTables::default())
        .await
        .unwrap();
    let tables = demo.fetch(info).await;
    assert_eq!(
        tables["table_name"]
            .as_string::<i32>()
            .iter()
            .flatten()
            .collect::<Vec<_>>(),
        ["products", "sales"]
    );
}
