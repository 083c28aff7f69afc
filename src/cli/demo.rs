//! `demo`: the gateway in front of the simulator, with one load and one read through a real Flight client.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use arrow_array::{ArrayRef, Date32Array, Decimal128Array, Int32Array, RecordBatch};
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::sql::{
    CommandStatementIngest, TableDefinitionOptions, TableExistsOption, TableNotExistOption,
};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use futures::TryStreamExt;
use mssql_flight_simulator as sim;

use super::{block_on, serve, start_up};
use crate::config::Listen;
use crate::error::{Error, Kind, Result};

const SAMPLE_DATABASE: &str = "
    CREATE TABLE products (id int NOT NULL PRIMARY KEY, name nvarchar(40) NOT NULL, price money NOT NULL);
    INSERT INTO products VALUES (1, N'Espresso', 2.5), (2, N'Café au lait', 3.8), (3, N'抹茶ラテ', 4.25), (4, N'Croissant', 2.95);
    CREATE TABLE sales (id int NOT NULL, product_id int NOT NULL, sold_on date NOT NULL, amount decimal(10,2) NOT NULL);";
const SALES: i32 = 50_000;
const QUERY: &str =
    "SELECT p.name, COUNT(*) AS sales, SUM(s.amount) AS revenue, MAX(s.sold_on) AS last_sold
FROM sales AS s JOIN products AS p ON p.id = s.product_id GROUP BY p.name ORDER BY revenue DESC";

pub fn commands() -> [Command; 2] {
    let address = |name: &'static str, help: &'static str| {
        Arg::new(name)
            .long(name)
            .value_name("ADDRESS")
            .help(help)
            .value_parser(loopback)
    };
    let demo = Command::new("demo")
        .about("Runs the gateway on a simulated SQL Server; log in as demo / demo")
        .args([
            address("listen", "Where to serve Flight SQL").default_value("127.0.0.1:31433"),
            address(
                "admin-listen",
                "Where to serve /healthz, /readyz and /metrics",
            ),
            address("sql-listen", "Where the simulator listens").default_value("127.0.0.1:0"),
            Arg::new("once")
                .long("once")
                .help("Exit after the load and the read")
                .action(ArgAction::SetTrue),
        ]);
    // For the tests and benchmarks.
    let config = Arg::new("config")
        .long("config")
        .required(true)
        .value_parser(value_parser!(PathBuf));
    [demo, Command::new("simulate").hide(true).arg(config)]
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    match text.replace("localhost", "127.0.0.1").parse::<SocketAddr>() {
        Ok(address) if address.ip().is_loopback() => Ok(address),
        Ok(_) => Err("the demo's password is public, so it listens only on loopback"),
        Err(_) => Err("expected an address such as 127.0.0.1:31433"),
    }
}

fn failed(what: &str, error: impl std::fmt::Display) -> Error {
    Kind::Internal.error(format!("{what} failed: {error}"))
}

pub fn simulate(flags: &ArgMatches) -> Result<()> {
    let config = flags
        .get_one::<PathBuf>("config")
        .cloned()
        .unwrap_or_default();
    sim::serve(&config).map_err(|error| failed("the simulator", error))
}

pub fn run(flags: &ArgMatches) -> Result<()> {
    let address = |name: &str| flags.get_one::<SocketAddr>(name).copied();
    let mut config = sim::Config {
        init_sql: vec![SAMPLE_DATABASE.to_owned()],
        ..sim::Config::default()
    };
    config.listen = address("sql-listen").unwrap_or(config.listen);
    let simulator =
        sim::Simulator::start(config).map_err(|error| failed("the simulator", error))?;
    let certificate = tempfile::NamedTempFile::new()
        .and_then(|file| std::fs::write(&file, simulator.certificate_pem()).map(|()| file))
        .map_err(|error| failed("saving the simulator's certificate", error))?;

    let sql = simulator.address();
    let settings = [
        (
            "SERVER",
            Some(format!(
                "Server={},{};Database=demo;HostNameInCertificate=localhost",
                sql.ip(),
                sql.port()
            )),
        ),
        ("SERVER_CA", Some(certificate.path().display().to_string())),
        (
            "LISTEN",
            address("listen").map(|address| address.to_string()),
        ),
        (
            "ADMIN_LISTEN",
            address("admin-listen").map(|address| address.to_string()),
        ),
        ("LOG_LEVEL", Some("warn".to_owned())),
    ];
    let environment = settings
        .into_iter()
        .filter_map(|(name, value)| Some((format!("MSSQL_FLIGHT_{name}"), value?)));
    let no_flags = Command::new("demo")
        .args(crate::config::flags())
        .get_matches_from(["demo"]);
    let (gateway, _) = start_up(&no_flags, environment, true)
        .map_err(|mistakes| Error::invalid(mistakes.join("; ")))?;
    block_on(async {
        let signal = serve::stop_signal()?;
        let running = serve::start(gateway, None).await?;
        println!(
            "A simulated SQL Server is on {sql}, and the gateway on grpc://{}.\n",
            running.address
        );
        tour(&running.address)
            .await
            .map_err(|error| failed("the demo", error))?;
        print_snippet(&running.address);
        if flags.get_flag("once") {
            return Ok(());
        }
        println!("Serving until Ctrl-C.");
        running.until(signal).await
    })
}

async fn tour(address: &Listen) -> Result<(), Box<dyn std::error::Error>> {
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{address}"))?
        .connect()
        .await?;
    let mut client = FlightSqlServiceClient::new(channel);
    client.handshake("demo", "demo").await?;

    let started = Instant::now();
    let append = TableDefinitionOptions {
        if_not_exist: TableNotExistOption::Fail.into(),
        if_exists: TableExistsOption::Append.into(),
    };
    let command = CommandStatementIngest {
        table: "sales".into(),
        table_definition_options: Some(append),
        ..Default::default()
    };
    let rows = client
        .execute_ingest(command, futures::stream::iter([Ok(sales()?)]))
        .await?;
    println!(
        "Bulk-wrote {rows} rows into sales in {:.0?}.\n\n{QUERY}",
        started.elapsed()
    );

    let mut batches = Vec::new();
    for ticket in client
        .execute(QUERY.into(), None)
        .await?
        .endpoint
        .into_iter()
        .filter_map(|endpoint| endpoint.ticket)
    {
        batches.extend(client.do_get(ticket).await?.try_collect::<Vec<_>>().await?);
    }
    println!("{}", arrow_cast::pretty::pretty_format_batches(&batches)?);
    Ok(())
}

fn sales() -> Result<RecordBatch> {
    const FIRST_OF_2025: i32 = 20_089;
    let product = |id: i32| id * 7 % 11 % 4;
    let cents = |id: i32| i128::from([250, 380, 425, 295][product(id) as usize] * (1 + id % 3));
    let columns: [(&str, ArrayRef); 4] = [
        ("id", Arc::new(Int32Array::from_iter_values(0..SALES))),
        (
            "product_id",
            Arc::new(Int32Array::from_iter_values(
                (0..SALES).map(|id| product(id) + 1),
            )),
        ),
        (
            "sold_on",
            Arc::new(Date32Array::from_iter_values(
                (0..SALES).map(|id| FIRST_OF_2025 + id % 365),
            )),
        ),
        (
            "amount",
            Arc::new(
                Decimal128Array::from_iter_values((0..SALES).map(cents))
                    .with_precision_and_scale(10, 2)?,
            ),
        ),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}

fn print_snippet(address: &Listen) {
    println!(
        r#"
Try it from Python, after `pip install adbc-driver-flightsql pandas pyarrow`:

import pandas as pd
from adbc_driver_flightsql.dbapi import connect

connection = connect("grpc://{address}", db_kwargs={{"username": "demo", "password": "demo"}})
frame = pd.read_sql("SELECT * FROM sales", connection)
frame.to_sql("sales_copy", connection, if_exists="replace", index=False)
print(pd.read_sql("SELECT TOP 5 * FROM sales_copy ORDER BY id", connection))
connection.close()
"#
    );
}
