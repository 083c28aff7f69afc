//! The SQL type that an Arrow type stands for.

use arrow_schema::{DataType, Field, TimeUnit};

use super::extension::{is_bool8, value_type};
use super::moment::digits;
use super::source::ValueKind;
use crate::columns::sql_type::declaration::{Length, SqlType};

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
        _ if ValueKind::of(field) == ValueKind::Uuid => SqlType::Guid,
        FixedSizeBinary(width @ 1..=8000) => SqlType::Binary(width as u16),
        _ if ValueKind::of(field) == ValueKind::Binary => SqlType::VarBinary(Length::Max),
        _ => SqlType::NVarChar(Length::Max),
    }
}
