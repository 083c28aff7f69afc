//! What each family of SQL types provides.

use arrow_schema::{DataType, Field};

use super::decoder::ColumnDecoder;
use super::encoder::ColumnEncoder;
use crate::columns::sql_type::column::Column;
use crate::columns::sql_type::declaration::SqlType;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum TimestampUnit {
    #[default]
    Microseconds,
    Nanoseconds,
}

pub trait Family {
    fn arrow_type(&self, sql_type: &SqlType, unit: TimestampUnit) -> DataType;

    /// `data_type` is what `arrow_type` gave for the column.
    fn decoder(&self, column: &Column, data_type: &DataType) -> Box<dyn ColumnDecoder>;

    /// `field` describes the Arrow values that it will be given.
    fn encoder(&self, column: &Column, field: &Field) -> Box<dyn ColumnEncoder>;
}
