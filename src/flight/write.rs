//! DoPut: updates, parameters and ingests.

use std::sync::Arc;

use arrow_flight::PutResult;
use arrow_flight::sql::{
    Command, CommandStatementIngest, DoPutPreparedStatementResult, DoPutUpdateResult,
    TableExistsOption, TableNotExistOption,
};
use arrow_schema::Schema;
use futures::stream::try_unfold;
use futures::{StreamExt, TryStreamExt, future};
use prost::Message;

use super::body::Messages;
use super::ipc;
use super::java::Client;
use super::request::{command, transaction, unsupported};
use crate::config::GivenOptions;
use crate::error::{Error, Kind, Result};
use crate::load::{IfExists, Mode, Upload};
use crate::session::Call;
use crate::sync::Reservation;
use crate::tsql::TableName;

pub async fn put(call: Arc<Call>, client: Client, mut messages: Messages) -> Result<PutResult> {
    let first = call.interrupt.guard(messages.try_next()).await?;
    let descriptor = first
        .as_ref()
        .and_then(|first| first.flight_descriptor.clone());
    let descriptor =
        descriptor.ok_or_else(|| Error::invalid("the upload has no descriptor; ADBC sends none for data with no batch at all, so give it one empty record batch"))?;
    let messages = futures::stream::iter(first.map(Ok))
        .chain(messages)
        .try_filter(|data| future::ready(!data.data_header.is_empty()))
        .boxed();
    let rows = match command(&descriptor.cmd)? {
        Command::CommandStatementUpdate(update) => {
            call.update(
                &*call.statement(update.query)?,
                transaction(&update.transaction_id),
            )
            .await?
        }
        Command::CommandPreparedStatementUpdate(update) => {
            let prepared = call.prepared(&update.prepared_statement_handle)?;
            call.update_prepared(&prepared, upload(&call, messages).await?)
                .await?
        }
        Command::CommandPreparedStatementQuery(query) => {
            let prepared = call.prepared(&query.prepared_statement_handle)?;
            call.bind(&prepared, upload(&call, messages).await?).await?;
            let result = DoPutPreparedStatementResult {
                prepared_statement_handle: Some(query.prepared_statement_handle),
            };
            return Ok(PutResult {
                app_metadata: result.encode_to_vec().into(),
            });
        }
        Command::CommandStatementIngest(command) => ingest(call, command, messages).await?,
        other => return Err(unsupported(&other, "DoPut")),
    };
    let record_count = rows
        .and_then(|rows| i64::try_from(rows).ok())
        .unwrap_or(client.unknown_count());
    Ok(PutResult {
        app_metadata: DoPutUpdateResult { record_count }.encode_to_vec().into(),
    })
}

async fn ingest(
    call: Arc<Call>,
    command: CommandStatementIngest,
    messages: Messages,
) -> Result<Option<u64>> {
    let call = call
        .with_options(&GivenOptions::from_pairs(&command.options)?)
        .await?;
    let definition = command.table_definition_options.unwrap_or_default();
    let creates = definition.if_not_exist() == TableNotExistOption::Create;
    let if_exists = match definition.if_exists() {
        TableExistsOption::Append => IfExists::Append,
        TableExistsOption::Replace => IfExists::Replace,
        TableExistsOption::Fail => IfExists::Fail,
        TableExistsOption::Unspecified => {
            return Err(Error::invalid(
                "the ingest must say what to do if the table exists",
            ));
        }
    };
    let prefix = if command.temporary && !command.table.starts_with('#') {
        "#"
    } else {
        ""
    };
    let table = TableName::new(
        command.schema.as_deref(),
        &format!("{prefix}{}", command.table),
    )?;
    let upload = upload(&call, messages).await?;
    if upload.schema.fields().is_empty() {
        return Err(Error::invalid(format!(
            "loading {table}: the data has no columns"
        )));
    }
    call.ingest(
        command.catalog.as_deref(),
        &table,
        Mode { if_exists, creates },
        transaction(&command.transaction_id),
        upload,
    )
    .await
}

async fn upload(call: &Call, mut messages: Messages) -> Result<Upload> {
    let gateway = call.gateway.clone();
    let Some(first) = call.interrupt.guard(messages.try_next()).await? else {
        return Ok(Upload {
            schema: Arc::new(Schema::empty()),
            batches: futures::stream::empty().boxed(),
        });
    };
    let schema = ipc::read_schema(&first.data_header, gateway.settings.max_nesting.get())?;
    let state = (
        messages,
        ipc::Decoder::new(schema.clone()),
        None::<Reservation>,
    );
    let batches = try_unfold(
        state,
        move |(mut messages, mut decoder, last_reservation)| {
            let gateway = gateway.clone();
            drop(last_reservation);
            async move {
                while let Some(data) = messages.try_next().await? {
                    gateway
                        .metrics
                        .written_bytes
                        .inc_by(data.data_body.len() as u64);
                    let (inflated, most) = (
                        ipc::inflated_size(&data)?,
                        gateway.settings.max_message_size.0,
                    );
                    if inflated > most {
                        return Err(Kind::Limit.error(format!("a message of {inflated} bytes after decompression is over max-message-size, {most}")));
                    }
                    let reservation = gateway.memory.clone().reserve(inflated).await?;
                    if let Some(batch) = decoder.decode(data)? {
                        return Ok(Some((batch, (messages, decoder, Some(reservation)))));
                    }
                    if decoder.dictionary_bytes() > most {
                        return Err(Kind::Limit.error(format!(
                            "the upload's dictionaries are together over max-message-size, {most}"
                        )));
                    }
                }
                Ok(None)
            }
        },
    );
    Ok(Upload {
        schema,
        batches: batches.fuse().boxed(),
    })
}
