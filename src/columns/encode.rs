//! Turns record batches into TDS values: each column is converted whole, then rows are gathered.

use arrow_array::RecordBatch;
use arrow_schema::Field;

use super::column::Framing;
use super::scan::{BLOCK, copy_short};
use super::source::{Source, Value, Visitor};
use super::{Column, Family, ROW, Refusal, Refused, SqlType};
use super::{binary, decimal, guid, number, temporal, text, variant};
use crate::error::{Error, Result};

pub(super) const OUT_OF_RANGE: Refusal = Refusal::Borrowed("the value is out of range");
pub(super) const WRONG_KIND: Refusal =
    Refusal::Borrowed("a value of this kind cannot be converted");

/// About how many bytes are converted at a time, so that they stay in cache.
const SLICE_BYTES: usize = 128 << 10;
const MOST_SLICE_ROWS: usize = 2048;

/// Writes one non-NULL value of one SQL type, with its length prefix if the column has one.
pub(super) trait ValueEncoder: Send + Sync {
    fn accepts(&self, family: Family) -> bool;
    fn put(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal>;
}

/// The loop over a column, compiled for each `ValueEncoder`.
pub(super) trait ColumnEncoder: ValueEncoder {
    fn encode(
        &mut self,
        source: &Source,
        null: Option<&[u8]>,
        cells: &mut Cells,
    ) -> Result<(), Refused>;
}

impl<E: ValueEncoder> ColumnEncoder for E {
    fn encode(
        &mut self,
        source: &Source,
        null: Option<&[u8]>,
        cells: &mut Cells,
    ) -> Result<(), Refused> {
        cells.bytes.clear();
        cells.bounds.clear();
        cells.bounds.push(0);
        source.visit(&mut Writer {
            encoder: self,
            null,
            cells,
        })
    }
}

struct Writer<'a, E> {
    encoder: &'a mut E,
    null: Option<&'a [u8]>,
    cells: &'a mut Cells,
}

impl<E: ValueEncoder> Visitor for Writer<'_, E> {
    #[inline(always)]
    fn visit(&mut self, value: Option<Value>) -> Result<(), Refusal> {
        match (value, self.null) {
            (Some(value), _) => self.encoder.put(value, &mut self.cells.bytes)?,
            (None, Some(null)) => self.cells.bytes.extend_from_slice(null),
            (None, None) => return Err("the column does not allow NULL".into()),
        }
        let end = u32::try_from(self.cells.bytes.len())
            .map_err(|_| "it and the values just before it are together over 4 GB")?;
        self.cells.bounds.push(end);
        Ok(())
    }
}

/// One column's encoded values, end to end.
#[derive(Default)]
pub(super) struct Cells {
    bytes: Vec<u8>,
    bounds: Vec<u32>,
}

/// Writes a value of at most 16 bytes: the low `width` bytes of `bits`.
#[inline(always)]
pub(super) fn put_fixed(framing: Framing, bits: u128, width: u8, out: &mut Vec<u8>) {
    if framing == Framing::ByteLength {
        out.push(width);
    }
    let end = out.len() + usize::from(width);
    out.extend_from_slice(&bits.to_le_bytes());
    out.truncate(end);
}

pub(super) fn encoder_for(column: &Column, field: &Field) -> Box<dyn ColumnEncoder> {
    use SqlType::*;
    match column.sql_type {
        Bit | TinyInt | SmallInt | Int | BigInt | Real | Float => number::encoder(column),
        Decimal(..) | Numeric(..) | Money | SmallMoney => decimal::encoder(column),
        Date | Time(_) | SmallDateTime | DateTime | DateTime2(_) | DateTimeOffset(_) => {
            temporal::encoder(column)
        }
        Char(_) | VarChar(_) | Text | NChar(_) | NVarChar(_) | NText | Xml | Json | Vector(_) => {
            text::encoder(column)
        }
        Guid => guid::encoder(),
        Variant => variant::encoder(column, field),
        Binary(_) | VarBinary(_) | Image | RowVersion | Clr(_) => binary::encoder(column),
    }
}

fn null_bytes(column: &Column) -> Option<&'static [u8]> {
    match column.framing {
        _ if !column.is_nullable() => None,
        Framing::Fixed(_) => None,
        Framing::ByteLength | Framing::TextPointer => Some(&[0]),
        Framing::ShortLength => Some(&[0xFF; 2]),
        Framing::LongLength => Some(&[0; 4]),
        Framing::Chunked => Some(&[0xFF; 8]),
    }
}

/// A value that does not fit. `row` counts from 1 over everything the encoder was given.
#[derive(Debug)]
pub struct RowError {
    pub column: String,
    pub row: usize,
    pub reason: String,
}

impl From<RowError> for Error {
    fn from(
        RowError {
            column,
            row,
            reason,
        }: RowError,
    ) -> Self {
        Self::invalid(format!("column {column}, row {row}: {reason}"))
    }
}

struct Lane {
    column: Column,
    source_index: usize,
    family: Family,
    encoder: Box<dyn ColumnEncoder>,
    cells: Cells,
}

pub struct RowEncoder {
    lanes: Vec<Lane>,
    rows: usize,
    rows_before: usize,
    slice_rows: usize,
}

impl RowEncoder {
    /// Each item is a column to send, and the index and field of the Arrow column that fills it.
    pub fn new<'a>(columns: impl IntoIterator<Item = (Column, usize, &'a Field)>) -> Result<Self> {
        let lane = |(column, source_index, field): (Column, usize, &Field)| {
            let (family, encoder) = (Family::of(field), encoder_for(&column, field));
            if family != Family::Null && !encoder.accepts(family) {
                return Err(Error::invalid(format!(
                    "column {:?} is {}, which cannot take Arrow's {}",
                    column.name,
                    column.sql_type,
                    field.data_type()
                )));
            }
            Ok(Lane {
                column,
                source_index,
                family,
                encoder,
                cells: Cells::default(),
            })
        };
        let lanes = columns.into_iter().map(lane).collect::<Result<_>>()?;
        Ok(Self {
            lanes,
            rows: 0,
            rows_before: 0,
            slice_rows: 1,
        })
    }

    pub fn columns(&self) -> impl ExactSizeIterator<Item = &Column> {
        self.lanes.iter().map(|lane| &lane.column)
    }

    /// Converts a slice of at most `most` rows from `offset` on, and says how many it took.
    pub fn convert(
        &mut self,
        batch: &RecordBatch,
        offset: usize,
        most: usize,
    ) -> Result<usize, RowError> {
        self.rows_before += self.rows;
        self.rows = self.slice_rows.min(most).min(batch.num_rows() - offset);
        let mut size = 1;
        for lane in &mut self.lanes {
            let slice = batch.column(lane.source_index).slice(offset, self.rows);
            Source::new(&slice, lane.family)
                .map_err(|error| (0, error.to_string().into()))
                .and_then(|source| {
                    lane.encoder
                        .encode(&source, null_bytes(&lane.column), &mut lane.cells)
                })
                .map_err(|(index, reason)| RowError {
                    column: format!("{:?} ({})", lane.column.name, lane.column.sql_type),
                    row: self.rows_before + index + 1,
                    reason: reason.into_owned(),
                })?;
            size += lane.cells.bytes.len();
        }
        // A dictionary can hide huge values, so the size of a slice is learnt rather than guessed.
        let fitting = (SLICE_BYTES.max(self.lanes.len() << 11) * self.rows / size).max(1);
        self.slice_rows = fitting.min(self.slice_rows * 8).min(MOST_SLICE_ROWS);
        Ok(self.rows)
    }

    /// Appends the converted slice as ROW tokens.
    pub fn write_rows(&self, out: &mut Vec<u8>) {
        let lanes: Vec<(&[u8], &[u32])> = self
            .lanes
            .iter()
            .map(|lane| (&lane.cells.bytes[..], &lane.cells.bounds[..=self.rows]))
            .collect();
        let mut at = out.len();
        let end = at
            + self.rows
            + lanes
                .iter()
                .map(|(_, bounds)| bounds[self.rows] as usize)
                .sum::<usize>();
        out.resize(end + BLOCK, 0);
        for row in 0..self.rows {
            out[at] = ROW;
            at += 1;
            for (bytes, bounds) in &lanes {
                let (start, end) = (bounds[row] as usize, bounds[row + 1] as usize);
                copy_short(&bytes[start..], end - start, &mut out[at..]);
                at += end - start;
            }
        }
        out.truncate(end);
    }

    /// One row of the converted slice, as each column and its value.
    pub fn values(&self, row: usize) -> impl Iterator<Item = (&Column, &[u8])> {
        (self.lanes.iter()).map(move |Lane { column, cells, .. }| {
            (
                column,
                &cells.bytes[cells.bounds[row] as usize..cells.bounds[row + 1] as usize],
            )
        })
    }
}
