//! Turns scanned rows into record batches of a bounded size.

use std::sync::Arc;

use arrow_array::{ArrayRef, ArrowPrimitiveType, PrimitiveArray, RecordBatch};
use arrow_buffer::{NullBuffer, NullBufferBuilder};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};

use super::cells::{Cell, Values};
use super::{Column, Refused, RowScanner, SqlType, TimestampUnit, field_for};
use super::{binary, decimal, guid, json, number, temporal, text, variant};
use crate::error::{Error, Kind, Result};

/// A batch is sent once it is this large: it then still fits the cache on its way out.
const TARGET_BYTES: usize = 1 << 20;
/// gRPC's default limit of 4 MiB, less room for the message's own header.
const MOST_BYTES: usize = (4 << 20) - (64 << 10);
/// The header and padding that each column adds to a message.
const BYTES_PER_COLUMN: usize = 256;
/// The most that a byte on the wire can grow: a four-byte float becomes 16 characters of JSON.
const MOST_GROWTH: usize = 4;

pub(super) const MALFORMED: &str = "the server sent bytes that are not a value of this type";

pub(super) trait ColumnDecoder: Send {
    fn append(&mut self, values: Values) -> Result<(), Refused>;
    fn size(&self) -> usize;
    fn finish(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError>;
}

fn decoder_for(column: &Column, data_type: &DataType) -> Box<dyn ColumnDecoder> {
    use SqlType::*;
    match column.sql_type {
        Bit | TinyInt | SmallInt | Int | BigInt | Real | Float => number::decoder(&column.sql_type),
        Decimal(..) | Numeric(..) | Money | SmallMoney => {
            decimal::decoder(&column.sql_type, data_type)
        }
        Date | Time(_) | SmallDateTime | DateTime | DateTime2(_) | DateTimeOffset(_) => {
            temporal::decoder(&column.sql_type, data_type)
        }
        Char(_) | VarChar(_) | Text | NChar(_) | NVarChar(_) | NText | Xml | Json => {
            text::decoder(column)
        }
        Guid => text::rendered(guid::render),
        Variant => text::rendered(variant::render),
        Vector(_) => text::rendered(json::render_vector),
        Binary(_) | VarBinary(_) | Image | RowVersion | Clr(_) => binary::decoder(),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    pub consumed: usize,
    /// The batch should be taken before more rows are given.
    pub full: bool,
}

pub struct BatchDecoder {
    schema: SchemaRef,
    scanner: RowScanner,
    columns: Vec<(Box<dyn ColumnDecoder>, NullBufferBuilder)>,
    /// What a row adds to a batch however few bytes it has on the wire.
    bytes_per_row: usize,
    rows: usize,
    rows_before: usize,
    size: usize,
}

impl BatchDecoder {
    pub fn new(columns: &[Column], unit: TimestampUnit) -> Self {
        let fields: Vec<Field> = (columns.iter())
            .map(|c| field_for(&c.name, &c.sql_type, c.is_nullable(), c.is_identity(), unit))
            .collect();
        let decoders = (columns.iter().zip(&fields))
            .map(|(column, field)| {
                (
                    decoder_for(column, field.data_type()),
                    NullBufferBuilder::new(0),
                )
            })
            .collect();
        // Text gets 48 bytes because a short sql_variant can render to more than its growth allows.
        let bytes_per_row = fields
            .iter()
            .map(|f| 1 + f.data_type().primitive_width().unwrap_or(48))
            .sum();
        Self {
            schema: Arc::new(Schema::new(fields)),
            scanner: RowScanner::new(columns),
            columns: decoders,
            bytes_per_row,
            rows: 0,
            rows_before: 0,
            size: 0,
        }
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Takes some of the whole rows at the start of `bytes`.
    pub fn decode(&mut self, bytes: &[u8]) -> Result<Progress> {
        let room = MOST_BYTES.saturating_sub(self.size + self.columns.len() * BYTES_PER_COLUMN);
        let (is_empty, bytes_per_row) = (self.rows == 0, self.bytes_per_row);
        let mut refused = false;
        let consumed = self.scanner.scan(bytes, |rows, length| {
            refused =
                rows * bytes_per_row + length * MOST_GROWTH > room && !(is_empty && rows == 1);
            !refused
        });
        let rows = self.scanner.rows();
        if rows > 0 {
            self.size = 0;
            for (index, (decoder, nulls)) in self.columns.iter_mut().enumerate() {
                let values = self.scanner.values(bytes, index);
                decoder.append(values).map_err(|(offset, reason)| {
                    let row = self.rows_before + self.rows + offset + 1;
                    let name = self.schema.field(index).name();
                    Error::invalid(format!("cannot read column {name:?}, row {row}: {reason}"))
                })?;
                match self.scanner.nulls(index) {
                    Some(found) => nulls.append_buffer(&found),
                    None => nulls.append_n_non_nulls(rows),
                }
                self.size += decoder.size() + nulls.len() / 8;
            }
            self.rows += rows;
        }
        Ok(Progress {
            consumed,
            full: self.size >= TARGET_BYTES || (refused && rows == 0),
        })
    }

    pub fn take_batch(&mut self) -> Result<Option<RecordBatch>> {
        if self.rows == 0 {
            return Ok(None);
        }
        self.rows_before += std::mem::take(&mut self.rows);
        self.size = 0;
        (self.columns.iter_mut())
            .map(|(decoder, nulls)| decoder.finish(nulls.finish()))
            .collect::<Result<Vec<ArrayRef>, ArrowError>>()
            .and_then(|arrays| RecordBatch::try_new(self.schema.clone(), arrays))
            .map(Some)
            .map_err(|error| {
                Kind::Internal.error(format!("the rows contradict their description: {error}"))
            })
    }
}

/// Leaves behind an empty vector of the size that the next batch is likely to need.
pub(super) fn take_and_reserve<T>(values: &mut Vec<T>) -> Vec<T> {
    let expected = (values.len() + values.len() / 8).min(2 * TARGET_BYTES / size_of::<T>());
    std::mem::replace(values, Vec::with_capacity(expected))
}

/// A decoder of fixed-width Arrow values. `refusal` is the message for a value that `convert` rejects.
pub(super) fn primitive<T: ArrowPrimitiveType>(
    data_type: &DataType,
    refusal: &'static str,
    convert: impl Fn(&[u8]) -> Option<T::Native> + Send + 'static,
) -> Box<dyn ColumnDecoder> {
    Box::new(Primitive::<T, _> {
        data_type: data_type.clone(),
        values: Vec::new(),
        refusal,
        convert,
    })
}

struct Primitive<T: ArrowPrimitiveType, F> {
    data_type: DataType,
    values: Vec<T::Native>,
    refusal: &'static str,
    convert: F,
}

impl<T, F> ColumnDecoder for Primitive<T, F>
where
    T: ArrowPrimitiveType,
    F: Fn(&[u8]) -> Option<T::Native> + Send,
{
    fn append(&mut self, values: Values) -> Result<(), Refused> {
        let read = |cell: &Cell| match cell.is_null() {
            true => Some(T::Native::default()),
            false => (self.convert)(values.get(*cell)),
        };
        // A loop with no way out fills the vector without checking its room for each value.
        let mut is_refused = false;
        self.values.extend(values.cells.iter().map(|cell| {
            read(cell).unwrap_or_else(|| {
                is_refused = true;
                T::Native::default()
            })
        }));
        if is_refused {
            let row = values.cells.iter().map_while(read).count();
            return Err((row, self.refusal.into()));
        }
        Ok(())
    }

    fn size(&self) -> usize {
        size_of_val(&self.values[..])
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError> {
        let array = PrimitiveArray::<T>::try_new(take_and_reserve(&mut self.values).into(), nulls)?;
        Ok(Arc::new(array.with_data_type(self.data_type.clone())))
    }
}
