//! One statement for each row: `insertMode=rows`, and parameters in general.

use arrow_array::RecordBatch;
use arrow_schema::Field;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::{Plan, Upload};
use crate::columns::{Column, Length, RowEncoder, SqlType, variant_type};
use crate::config::Options;
use crate::error::{Error, Kind, Result};
use crate::tds::{Calls, Connection, Parameters};
use crate::tsql::{Traits, quote_name};

/// Of the calls in one request.
const MOST_CALLS: usize = 1000;
const MOST_CALL_BYTES: usize = 1 << 20;
/// An error can end the transaction, and the calls after it would then each commit by themselves.
const ONLY_IN_TRANSACTION: &str = "IF @@TRANCOUNT = 0 RETURN; ";

/// Runs `sql` for each row, inside the caller's transaction. Returns the rows changed, if the server
/// told of each.
pub async fn run_per_row(
    connection: &mut Connection,
    sql: &str,
    traits: Traits,
    encoder: &mut RowEncoder,
    batches: &mut BoxStream<'_, Result<RecordBatch>>,
) -> Result<Option<u64>> {
    // Anything else may have to be first in its batch, or may begin a transaction of its own.
    let shares_request =
        traits.is_single_change && !traits.controls_transaction && encoder.columns().len() > 0;
    let guarded = format!("{ONLY_IN_TRANSACTION}{sql}");
    let mut sender = Sender {
        traits,
        calls: Calls::default(),
        done: 0,
        changed: Some(0),
    };
    while let Some(batch) = connection.interrupt.guard(batches.try_next()).await? {
        let mut offset = 0;
        while offset < batch.num_rows() {
            let mut encoded = Vec::new();
            offset += encoder.push_rows(&batch, offset, usize::MAX, &mut encoded)?;
            let mut rows = &encoded[..];
            while !rows.is_empty() {
                let parameters = Parameters::of_row(encoder, &mut rows);
                if !shares_request {
                    sender.run_alone(connection, sql, &parameters).await?;
                    continue;
                }
                let text = if sender.calls.count() == 0 {
                    sql
                } else {
                    &guarded
                };
                sender.calls.push(text, &parameters, connection.collation());
                if sender.calls.count() == MOST_CALLS || sender.calls.size() >= MOST_CALL_BYTES {
                    sender.flush(connection).await?;
                }
            }
        }
    }
    sender.flush(connection).await.map(|()| sender.changed)
}

struct Sender {
    traits: Traits,
    calls: Calls,
    /// The rows that have run.
    done: usize,
    changed: Option<u64>,
}

impl Sender {
    async fn run_alone(
        &mut self,
        connection: &mut Connection,
        sql: &str,
        parameters: &Parameters,
    ) -> Result<()> {
        let rollbacks = connection.rollbacks();
        connection.start(sql, parameters).await?;
        let counts = connection
            .finish()
            .await
            .map_err(|error| self.at_next_row(error))?;
        self.check_transaction(connection, rollbacks)?;
        self.add(counts.total(self.traits.is_single_change));
        Ok(())
    }

    async fn flush(&mut self, connection: &mut Connection) -> Result<()> {
        let (calls, rollbacks) = (std::mem::take(&mut self.calls), connection.rollbacks());
        if calls.count() == 0 {
            return Ok(());
        }
        let mut succeeded = Vec::new();
        let outcome = connection.run_calls(&calls, &mut succeeded).await;
        if outcome.is_ok() {
            self.check_transaction(connection, rollbacks)?;
        }
        succeeded
            .iter()
            .for_each(|counts| self.add(counts.total(true)));
        outcome.map_err(|error| self.at_next_row(error))?;
        match succeeded.len() < calls.count() {
            true => Err(self.at_next_row(Error::protocol("it does not answer every call"))),
            false => Ok(()),
        }
    }

    fn add(&mut self, rows: Option<u64>) {
        self.done += 1;
        self.changed = self
            .changed
            .zip(rows)
            .map(|(sum, rows)| sum.saturating_add(rows));
    }

    fn check_transaction(&self, connection: &Connection, rollbacks_before: u64) -> Result<()> {
        match connection.rollbacks() == rollbacks_before {
            true => Ok(()),
            false => Err(self.at_next_row(Kind::Aborted.error("the transaction was rolled back"))),
        }
    }

    fn at_next_row(&self, error: Error) -> Error {
        error.context(format_args!("row {}", self.done + 1))
    }
}

pub(super) async fn insert(
    connection: &mut Connection,
    plan: &mut Plan,
    upload: &mut Upload,
    options: &Options,
) -> Result<Option<u64>> {
    let unavailable = [
        (
            "checkConstraints=false",
            options.check_constraints == Some(false),
        ),
        ("fireTriggers=false", options.fire_triggers == Some(false)),
        ("keepNulls=false", options.keep_nulls == Some(false)),
        (
            "allowEncryptedValueModifications",
            options.allow_encrypted_values == Some(true),
        ),
        ("a table this wide", plan.mappings.len() > Parameters::MOST),
    ];
    if let Some((what, _)) = unavailable.into_iter().find(|(_, is_asked)| *is_asked) {
        return Err(Error::invalid(format!(
            "{what} needs bulk copy, and this load goes row by row"
        )));
    }
    let names: Vec<String> = plan
        .mappings
        .iter()
        .map(|mapping| quote_name(&mapping.sent.name))
        .collect();
    let values: Vec<String> = (0..names.len()).map(Parameters::name).collect();
    let hint = if options.table_lock == Some(true) {
        " WITH (TABLOCK)"
    } else {
        ""
    };
    let sql = format!(
        "INSERT INTO {}{hint} ({}) VALUES ({})",
        plan.table,
        names.join(", "),
        values.join(", ")
    );
    // A varchar parameter would pass through the database's code page and lose characters there.
    // So text travels as Unicode, once the plan's own encoder has found that it fits the column.
    let as_parameter = |sent: &Column, field: &Field| {
        let sql_type = match sent.sql_type.length() {
            // Some servers misread parameters of these two types.
            _ if sent.sql_type == SqlType::SmallMoney => SqlType::Money,
            _ if sent.sql_type == SqlType::Variant => variant_type(field),
            _ if !sent.sql_type.has_code_page() => sent.sql_type.clone(),
            Some(Length::Bounded(..=4000)) => SqlType::NVarChar(Length::Bounded(4000)),
            _ => SqlType::NVarChar(Length::Max),
        };
        Column::new(&sent.name, &sql_type, sent.collation, true)
    };
    let fields = plan
        .mappings
        .iter()
        .map(|mapping| (mapping, upload.schema.field(mapping.source)));
    let mut encoder = RowEncoder::new(
        fields.map(|(mapping, field)| (as_parameter(&mapping.sent, field), mapping.source, field)),
    )?;
    let identity_insert = plan
        .writes_identity()
        .then(|| format!("SET IDENTITY_INSERT {}", plan.table));
    let check = |batch: Result<RecordBatch>| {
        let (batch, mut offset) = (batch?, 0);
        while offset < batch.num_rows() {
            offset += plan
                .encoder
                .push_rows(&batch, offset, usize::MAX, &mut Vec::new())?;
        }
        Ok(batch)
    };
    if let Some(set) = &identity_insert {
        connection.execute(&format!("{set} ON")).await?;
    }
    let inserted = run_per_row(
        connection,
        &sql,
        Traits {
            is_single_change: true,
            ..Traits::default()
        },
        &mut encoder,
        &mut upload.batches.by_ref().map(check).boxed(),
    )
    .await;
    if let Some(set) = &identity_insert {
        connection.tidy(&format!("{set} OFF")).await;
    }
    inserted
}
