//! GetXdbcTypeInfo: SQL Server's types as ODBC and JDBC describe them.

use arrow_array::RecordBatch;
use arrow_flight::sql::metadata::{XdbcTypeInfo, XdbcTypeInfoDataBuilder};
use arrow_flight::sql::{Nullable, Searchable, XdbcDataType, XdbcDatetimeSubcode};

use crate::columns::{Length, SqlType};
use crate::error::{Kind, Result};

/// Each type at its largest, the preferred one of each kind first.
fn types() -> Vec<(SqlType, XdbcDataType)> {
    use SqlType::*;
    use XdbcDataType as X;
    let clr = |name: &str| (Clr(name.to_owned()), X::XdbcVarbinary);
    vec![
        (Bit, X::XdbcBit),
        (TinyInt, X::XdbcTinyint),
        (SmallInt, X::XdbcSmallint),
        (Int, X::XdbcInteger),
        (BigInt, X::XdbcBigint),
        (Real, X::XdbcReal),
        (Float, X::XdbcDouble),
        (Decimal(38, 38), X::XdbcDecimal),
        (Numeric(38, 38), X::XdbcNumeric),
        (Money, X::XdbcDecimal),
        (SmallMoney, X::XdbcDecimal),
        (Date, X::XdbcDate),
        (Time(7), X::XdbcTime),
        (DateTime2(7), X::XdbcTimestamp),
        (DateTime, X::XdbcTimestamp),
        (SmallDateTime, X::XdbcTimestamp),
        (DateTimeOffset(7), X::XdbcTimestamp),
        (Char(8000), X::XdbcChar),
        (VarChar(Length::Bounded(8000)), X::XdbcVarchar),
        (Text, X::XdbcLongvarchar),
        (NChar(4000), X::XdbcWchar),
        (NVarChar(Length::Bounded(4000)), X::XdbcWvarchar),
        (NText, X::XdbcLongvarchar),
        (Xml, X::XdbcLongvarchar),
        (Guid, X::XdbcChar),
        (Variant, X::XdbcVarchar),
        (Binary(8000), X::XdbcBinary),
        (VarBinary(Length::Bounded(8000)), X::XdbcVarbinary),
        (Image, X::XdbcLongvarbinary),
        (RowVersion, X::XdbcBinary),
        clr("geography"),
        clr("geometry"),
        clr("hierarchyid"),
    ]
}

fn describe(sql_type: &SqlType, data_type: XdbcDataType) -> XdbcTypeInfo {
    use SqlType::*;
    let (size, scale) = sql_type.precision_and_scale();
    let is_whole = matches!(sql_type, TinyInt | SmallInt | Int | BigInt);
    let is_money = matches!(sql_type, Money | SmallMoney);
    let is_decimal = matches!(sql_type, Decimal(..) | Numeric(..));
    let is_number = is_whole || is_money || is_decimal || matches!(sql_type, Real | Float);
    let has_fraction = matches!(sql_type, Time(_) | DateTime2(_) | DateTimeOffset(_));
    let (prefix, suffix) = match sql_type {
        _ if is_number || *sql_type == Bit => (None, None),
        Binary(_) | VarBinary(_) | Image | RowVersion | Clr(_) => (Some("0x"), None),
        NChar(_) | NVarChar(_) | NText | Xml => (Some("N'"), Some("'")),
        _ => (Some("'"), Some("'")),
    };
    let parameters: &[&str] = match sql_type.length() {
        Some(_) => &["length"],
        None if is_decimal => &["precision", "scale"],
        None if has_fraction => &["scale"],
        None => &[],
    };
    let datetime_subcode = match data_type {
        XdbcDataType::XdbcDate => Some(XdbcDatetimeSubcode::XdbcSubcodeYear),
        XdbcDataType::XdbcTime => Some(XdbcDatetimeSubcode::XdbcSubcodeTime),
        XdbcDataType::XdbcTimestamp => Some(XdbcDatetimeSubcode::XdbcSubcodeTimestamp),
        _ => None,
    };
    XdbcTypeInfo {
        type_name: sql_type.name().to_owned(),
        data_type,
        column_size: Some(size),
        literal_prefix: prefix.map(str::to_owned),
        literal_suffix: suffix.map(str::to_owned),
        create_params: (!parameters.is_empty())
            .then(|| parameters.iter().map(|name| name.to_string()).collect()),
        nullable: Nullable::NullabilityNullable,
        case_sensitive: *sql_type == Xml,
        searchable: match sql_type {
            Image | Xml | Clr(_) => Searchable::None,
            Text | NText => Searchable::Char,
            _ if sql_type.has_collation() => Searchable::Full,
            _ => Searchable::Basic,
        },
        unsigned_attribute: is_number.then_some(*sql_type == TinyInt),
        fixed_prec_scale: is_money,
        auto_increment: is_number.then_some(is_whole || is_decimal),
        local_type_name: Some(sql_type.name().to_owned()),
        minimum_scale: scale.map(|scale| {
            if is_decimal || has_fraction {
                0
            } else {
                scale.into()
            }
        }),
        maximum_scale: scale.map(i32::from),
        sql_data_type: if datetime_subcode.is_some() {
            XdbcDataType::XdbcDatetime
        } else {
            data_type
        },
        datetime_subcode,
        num_prec_radix: is_number.then_some(10),
        interval_precision: None,
    }
}

pub fn type_info(only: Option<i32>) -> Result<RecordBatch> {
    let mut builder = XdbcTypeInfoDataBuilder::new();
    types()
        .iter()
        .for_each(|(sql_type, data_type)| builder.append(describe(sql_type, *data_type)));
    builder
        .build()
        .and_then(|data| data.record_batch(only))
        .map_err(|error| Kind::Internal.error(error.to_string()))
}
