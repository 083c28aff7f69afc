//! TDS values to and from Arrow, a column at a time and without I/O.

mod binary;
mod cells;
mod collation;
mod column;
mod cursor;
mod decimal;
mod decode;
mod encode;
mod extension;
mod field;
mod fixed;
mod guid;
mod json;
mod moment;
mod number;
mod scan;
mod source;
mod sql_type;
mod temporal;
mod text;
mod utf16;
mod variable;
mod variant;

pub use collation::Collation;
pub use column::Column;
pub use cursor::{Cursor, Parse, ParseError};
pub use decimal::place_point;
pub use decode::BatchDecoder;
pub use encode::RowEncoder;
pub use field::{TimestampUnit, field_for, natural_type, sql_type_for};
pub use scan::{NBC_ROW, ROW, RowScanner};
pub use source::Family;
pub use sql_type::{Length, SqlType};
pub use utf16::push_utf16;
pub use variant::variant_type;

/// Why one value cannot be converted. The caller adds the column and the row.
type Refusal = std::borrow::Cow<'static, str>;

/// A refusal, and the index of its value in the run being converted.
type Refused = (usize, Refusal);
