//! The mapping between SQL types and Arrow fields, in both directions.

use std::collections::HashMap;

use arrow_schema::{DataType, Field, TimeUnit};

use super::extension::{is_bool8, value_type};
use super::moment::digits;
use super::{Family, Length, SqlType};

const TYPE_NAME: &str = "ARROW:FLIGHT:SQL:TYPE_NAME";
const PRECISION: &str = "ARROW:FLIGHT:SQL:PRECISION";
const SCALE: &str = "ARROW:FLIGHT:SQL:SCALE";
const IS_AUTO_INCREMENT: &str = "ARROW:FLIGHT:SQL:IS_AUTO_INCREMENT";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum TimestampUnit {
    #[default]
    Microseconds,
    Nanoseconds,
}

fn arrow_type(sql_type: &SqlType, unit: TimestampUnit) -> DataType {
    use SqlType::*;
    let unit = match unit {
        TimestampUnit::Microseconds => TimeUnit::Microsecond,
        TimestampUnit::Nanoseconds => TimeUnit::Nanosecond,
    };
    match *sql_type {
        Bit => DataType::Boolean,
        TinyInt => DataType::UInt8,
        SmallInt => DataType::Int16,
        Int => DataType::Int32,
        BigInt => DataType::Int64,
        Real => DataType::Float32,
        Float => DataType::Float64,
        Decimal(precision, scale) | Numeric(precision, scale) => {
            DataType::Decimal128(precision, scale.cast_signed())
        }
        Money => DataType::Decimal128(19, 4),
        SmallMoney => DataType::Decimal128(10, 4),
        Date => DataType::Date32,
        Time(7) => DataType::Time64(TimeUnit::Nanosecond),
        Time(_) => DataType::Time64(TimeUnit::Microsecond),
        SmallDateTime | DateTime | DateTime2(_) => DataType::Timestamp(unit, None),
        DateTimeOffset(_) => DataType::Timestamp(unit, Some("UTC".into())),
        Char(_) | VarChar(_) | Text | NChar(_) | NVarChar(_) | NText | Xml | Json | Vector(_)
        | Guid | Variant => DataType::Utf8,
        Binary(_) | VarBinary(_) | Image | RowVersion | Clr(_) => DataType::Binary,
    }
}

pub fn field_for(
    name: &str,
    sql_type: &SqlType,
    nullable: bool,
    identity: bool,
    unit: TimestampUnit,
) -> Field {
    let (precision, scale) = sql_type.precision_and_scale();
    let mut metadata = HashMap::from([
        (TYPE_NAME.to_owned(), sql_type.name().to_owned()),
        (PRECISION.to_owned(), precision.to_string()),
        (IS_AUTO_INCREMENT.to_owned(), u8::from(identity).to_string()),
    ]);
    metadata.extend(scale.map(|scale| (SCALE.to_owned(), scale.to_string())));
    Field::new(name, arrow_type(sql_type, unit), nullable).with_metadata(metadata)
}

/// The type of a new column for `field`: the one that it was read from, if it says so.
pub fn sql_type_for(field: &Field) -> SqlType {
    let natural = natural_type(field);
    let number = |key: &str| field.metadata().get(key).and_then(|text| text.parse().ok());
    let declared = (field.metadata().get(TYPE_NAME))
        .and_then(|name| SqlType::from_parts(name, number(PRECISION), number(SCALE)));
    // Metadata outlives a cast in most frame libraries, so it counts only while the type agrees.
    let agrees = |declared: &SqlType| {
        let read_as = |sql_type: &SqlType| arrow_type(sql_type, TimestampUnit::default());
        let has_length = declared.length().is_none() || number(PRECISION).is_some();
        has_length && read_as(declared) == read_as(&natural)
    };
    match declared.filter(agrees) {
        // The server fills a rowversion itself, so a copy could not keep the values.
        Some(SqlType::RowVersion) => SqlType::Binary(8),
        Some(declared) => declared,
        None => natural,
    }
}

/// The narrowest SQL type that holds every value of the Arrow type.
pub fn natural_type(field: &Field) -> SqlType {
    use DataType::*;
    let scale = |unit: TimeUnit| digits(unit).min(7);
    match *value_type(field.data_type()) {
        Boolean => SqlType::Bit,
        Int8 if is_bool8(field) => SqlType::Bit,
        UInt8 => SqlType::TinyInt,
        Int8 | Int16 => SqlType::SmallInt,
        UInt16 | Int32 => SqlType::Int,
        UInt32 | Int64 | Duration(_) => SqlType::BigInt,
        UInt64 => SqlType::Decimal(20, 0),
        Float16 | Float32 => SqlType::Real,
        Float64 => SqlType::Float,
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => {
            match u8::try_from(s) {
                Ok(scale @ ..=38) => SqlType::Decimal(p.clamp(scale.max(1), 38), scale),
                // No decimal column keeps that many fractional digits.
                Ok(_) => SqlType::VarChar(Length::Bounded(160)),
                Err(_) => SqlType::Decimal(p.saturating_add(s.unsigned_abs()).min(38), 0),
            }
        }
        Date32 | Date64 => SqlType::Date,
        Time32(unit) | Time64(unit) => SqlType::Time(scale(unit)),
        Timestamp(unit, None) => SqlType::DateTime2(scale(unit)),
        Timestamp(unit, Some(_)) => SqlType::DateTimeOffset(scale(unit)),
        _ if Family::of(field) == Family::Uuid => SqlType::Guid,
        FixedSizeBinary(width @ 1..=8000) => SqlType::Binary(width as u16),
        _ if Family::of(field) == Family::Binary => SqlType::VarBinary(Length::Max),
        _ => SqlType::NVarChar(Length::Max),
    }
}
