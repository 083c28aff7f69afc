//! Splits a query into ranges of one column that hold every row exactly once.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, SchemaRef};

use crate::columns::{BatchDecoder, Column, SqlType, TimestampUnit, place_point};
use crate::config::Options;
use crate::error::{Error, Result};
use crate::tds::{Connection, Parameters};
use crate::tsql::{Statement, Subquery, quote_name, unquote_name};

const MOST_PARTITIONS: usize = 10_000;
const MICROS_PER_DAY: i128 = 86_400_000_000;
const MOST_TICKET_BYTES: usize = 64 << 20;

/// The result's schema, and one query for each partition.
pub async fn partition(
    connection: &mut Connection,
    statement: &Statement,
    options: &Options,
) -> Result<(SchemaRef, Vec<String>)> {
    let (Some(name), Some(count)) = (&options.partition_column, options.partitions) else {
        return Err(Error::invalid(
            "partitionColumn and numPartitions go together",
        ));
    };
    if count.get() > MOST_PARTITIONS {
        return Err(Error::invalid(format!(
            "numPartitions may be at most {MOST_PARTITIONS}"
        )));
    }
    if statement.text().len() * count.get() > MOST_TICKET_BYTES {
        return Err(Error::invalid(
            "every ticket holds the query, and this one is too long for so many partitions",
        ));
    }
    let subquery = Subquery::of(statement)?;
    let columns = connection.columns_of(&subquery.select("TOP 0 *", "")).await;
    let columns = columns.map_err(|error| error.context("the query cannot be partitioned"))?;
    let index = crate::load::find_column(
        &unquote_name(name),
        columns.iter().map(|column| column.name.as_str()),
    );
    let axis = Axis::of(&columns[index.map_err(|error| error.context("partitionColumn"))?])?;

    let given = |option: &str, text: &Option<String>| {
        text.as_deref()
            .map(|text| axis.parse(option, text))
            .transpose()
    };
    let (mut lower, mut upper) = (
        given("lowerBound", &options.lower_bound)?,
        given("upperBound", &options.upper_bound)?,
    );
    if lower.zip(upper).is_some_and(|(lower, upper)| lower > upper) {
        return Err(Error::invalid("lowerBound is above upperBound"));
    }
    if count.get() > 1 && (lower.is_none() || upper.is_none()) {
        let (least, most) = axis.extremes(connection, &subquery).await?;
        (lower, upper) = (lower.or(least), upper.or(most));
    }
    let cuts = lower
        .zip(upper)
        .map_or_else(Vec::new, |(lower, upper)| cuts(lower, upper, count.get()));
    let cuts: Vec<String> = cuts
        .into_iter()
        .map(|cut| axis.literal(cut))
        .collect::<Result<_>>()?;
    let column = &axis.quoted;
    let queries = (0..=cuts.len()).map(|index| {
        let condition = match (
            index.checked_sub(1).map(|below| &cuts[below]),
            cuts.get(index),
        ) {
            (None, None) => String::new(),
            (None, Some(high)) => format!("{column} < {high} OR {column} IS NULL"),
            (Some(low), Some(high)) => format!("{column} >= {low} AND {column} < {high}"),
            (Some(low), None) => format!("{column} >= {low}"),
        };
        subquery.select("*", &condition)
    });
    Ok((
        BatchDecoder::new(&columns, super::timestamp_unit(options))
            .schema()
            .clone(),
        queries.collect(),
    ))
}

/// Where each partition but the first begins. There are fewer when the range has too few values.
fn cuts(lower: i128, upper: i128, count: usize) -> Vec<i128> {
    let span = if upper < lower {
        1
    } else {
        upper.abs_diff(lower) + 1
    };
    let count = span.min(count as u128);
    let offset = |index: u128| span / count * index + span % count * index / count;
    (1..count)
        .map(|index| lower.wrapping_add_unsigned(offset(index)))
        .collect()
}

/// A column's values as whole numbers: unscaled digits, days or microseconds.
struct Axis {
    quoted: String,
    sql_type: SqlType,
    data_type: DataType,
}

impl Axis {
    fn of(column: &Column) -> Result<Self> {
        let field = crate::columns::field_for(
            "",
            &column.sql_type,
            true,
            false,
            TimestampUnit::Microseconds,
        );
        let data_type = field.data_type().clone();
        if !(data_type.is_integer()
            || matches!(
                data_type,
                DataType::Decimal128(..) | DataType::Date32 | DataType::Timestamp(..)
            ))
        {
            return Err(Error::invalid(format!(
                "partitionColumn {:?} is {}; it must be an integer, a decimal, a date or a timestamp",
                column.name, column.sql_type
            )));
        }
        Ok(Self {
            quoted: quote_name(&column.name),
            sql_type: column.sql_type.clone(),
            data_type,
        })
    }

    fn position(array: &ArrayRef) -> Result<Option<i128>> {
        Ok(match array.as_primitive_opt::<Decimal128Type>() {
            _ if array.is_null(0) => None,
            Some(decimals) => Some(decimals.value(0)),
            None => Some(
                arrow_cast::cast(array, &DataType::Int64)?
                    .as_primitive::<Int64Type>()
                    .value(0)
                    .into(),
            ),
        })
    }

    fn parse(&self, option: &str, text: &str) -> Result<i128> {
        // Bounds only set the stride, so they may lie outside the column's type.
        let data_type = match self.data_type {
            DataType::Decimal128(_, scale) => DataType::Decimal128(38, scale),
            DataType::Date32 | DataType::Timestamp(..) => self.data_type.clone(),
            _ => DataType::Int64,
        };
        let strict = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let parsed =
            cast_with_options(&StringArray::from(vec![text.trim()]), &data_type, &strict).ok();
        (parsed.and_then(|array| Self::position(&array).ok()?)).ok_or_else(|| {
            Error::invalid(format!(
                "option {option}: {text:?} is not a value of type {}",
                self.sql_type
            ))
        })
    }

    async fn extremes(
        &self,
        connection: &mut Connection,
        subquery: &Subquery<'_>,
    ) -> Result<(Option<i128>, Option<i128>)> {
        let sql = subquery.select(&format!("MIN({0}), MAX({0})", self.quoted), "");
        connection.start(&sql, &Parameters::default()).await?;
        let columns = connection.next_result().await?.unwrap_or_default();
        let batch = connection
            .next_batch(&mut BatchDecoder::new(
                &columns,
                TimestampUnit::Microseconds,
            ))
            .await?;
        connection.finish().await?;
        let position =
            |array: &ArrayRef| Self::position(&arrow_cast::cast(array, &self.data_type)?);
        match batch.as_ref().map(|batch| batch.columns()) {
            Some([least, most]) => Ok((position(least)?, position(most)?)),
            _ => Err(Error::protocol("MIN and MAX returned no row")),
        }
    }

    fn literal(&self, position: i128) -> Result<String> {
        let micros = match self.data_type {
            DataType::Decimal128(_, scale) => return Ok(place_point(position, scale)),
            DataType::Date32 => position * MICROS_PER_DAY,
            DataType::Timestamp(..) => position,
            _ => return Ok(position.to_string()),
        };
        // A cut beyond the type's range could not be cast to it, and divides no rows.
        let micros = self.sql_type.days().map_or(micros, |days| {
            let [first, last] =
                [days.start(), days.end()].map(|day| i128::from(*day) * MICROS_PER_DAY);
            micros.clamp(first, last)
        });
        let moment = i64::try_from(micros)
            .ok()
            .and_then(chrono::DateTime::from_timestamp_micros);
        let moment = moment.ok_or_else(|| Error::invalid("a partition bound is out of range"))?;
        // These forms mean the same in every language setting.
        let format = match self.sql_type {
            SqlType::Date => "%Y-%m-%d",
            SqlType::DateTime2(_) => "%Y-%m-%dT%H:%M:%S%.6f",
            SqlType::DateTimeOffset(_) => "%Y-%m-%dT%H:%M:%S%.6f+00:00",
            _ => "%Y-%m-%dT%H:%M:%S%.3f",
        };
        Ok(format!(
            "CAST('{}' AS {})",
            moment.format(format),
            self.sql_type
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::cuts;

    #[test]
    fn cuts_divide_the_range_evenly() {
        assert_eq!(cuts(1, 100, 4), [26, 51, 76]);
    }

    #[test]
    fn a_narrow_range_gets_fewer_partitions() {
        assert_eq!(cuts(5, 6, 8), [6]);
        assert_eq!(cuts(5, 5, 8), []);
    }

    #[test]
    fn the_widest_decimal_range_does_not_overflow() {
        let most = 10i128.pow(38) - 1;
        let cuts = cuts(-most, most, 10_000);
        assert!(cuts.is_sorted() && cuts.len() == 9_999 && cuts[9_998] < most);
    }
}
