//! One statement for each row: `insertMode=rows`, and parameters in general.

use arrow_array::RecordBatch;
use arrow_schema::Field;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::{Plan, Upload};
use crate::columns::{Column, Length, RowEncoder, SqlType, variant_type};
use crate::config::Options;
use crate::error::{Error, Kind, Result};
use crate::tds::{Connection, Parameters};
use crate::tsql::quote_name;

/// Returns the rows changed, if the server told of each. The calls are not pipelined: after an error
/// that ends the transaction, those already sent would each commit by themselves.
pub async fn run_per_row(
    connection: &mut Connection,
    sql: &str,
    is_single_change: bool,
    encoder: &mut RowEncoder,
    batches: &mut BoxStream<'_, Result<RecordBatch>>,
) -> Result<Option<u64>> {
    let (mut changed, mut number, rollbacks) = (Some(0u64), 0, connection.rollbacks());
    while let Some(batch) = connection.interrupt.guard(batches.try_next()).await? {
        let mut offset = 0;
        while offset < batch.num_rows() {
            let mut encoded = Vec::new();
            offset += encoder.push_rows(&batch, offset, usize::MAX, &mut encoded)?;
            let mut rows = &encoded[..];
            while !rows.is_empty() {
                number += 1;
                connection
                    .start(sql, &Parameters::of_row(encoder, &mut rows))
                    .await?;
                let counts = connection
                    .finish()
                    .await
                    .map_err(|error| error.context(format_args!("row {number}")))?;
                if connection.rollbacks() != rollbacks {
                    return Err(Kind::Aborted
                        .error(format!("row {number}: the transaction was rolled back")));
                }
                changed = changed
                    .zip(counts.total(is_single_change))
                    .map(|(sum, rows)| sum.saturating_add(rows));
            }
        }
    }
    Ok(changed)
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
        true,
        &mut encoder,
        &mut upload.batches.by_ref().map(check).boxed(),
    )
    .await;
    if let Some(set) = &identity_insert {
        connection.tidy(&format!("{set} OFF")).await;
    }
    inserted
}
