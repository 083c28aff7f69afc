//! binary, varbinary, image, rowversion and CLR types, and the byte storage that text shares.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::ArrowError;

use super::decode::{ColumnDecoder, take_and_reserve};
use super::encode::{ColumnEncoder, ValueEncoder, WRONG_KIND};
use super::scan::Values;
use super::source::Value;
use super::{Column, Family, Length, Refusal, Refused, SqlType};

/// The buffers of an Arrow binary or utf8 array.
pub(super) struct ByteColumn {
    pub data: Vec<u8>,
    pub offsets: Vec<i32>,
}

impl ByteColumn {
    pub fn new() -> Self {
        Self {
            data: Vec::new(),
            offsets: vec![0],
        }
    }

    /// `finish` refuses a column in which this would wrap.
    #[inline(always)]
    pub fn end_value(&mut self) {
        self.offsets.push(self.data.len() as i32);
    }

    pub fn gather(&mut self, values: Values) {
        values.gather(&mut self.data, &mut self.offsets);
    }

    pub fn size(&self) -> usize {
        self.data.len() + size_of_val(&self.offsets[..])
    }

    pub fn take_binary(&mut self, nulls: Option<NullBuffer>) -> Result<BinaryArray, ArrowError> {
        if i32::try_from(self.data.len()).is_err() {
            return Err(ArrowError::OffsetOverflowError(self.data.len()));
        }
        let offsets = OffsetBuffer::new(take_and_reserve(&mut self.offsets).into());
        self.offsets.push(0);
        BinaryArray::try_new(offsets, take_and_reserve(&mut self.data).into(), nulls)
    }
}

pub(super) fn decoder() -> Box<dyn ColumnDecoder> {
    Box::new(ByteColumn::new())
}

impl ColumnDecoder for ByteColumn {
    fn append(&mut self, values: Values) -> Result<(), Refused> {
        self.gather(values);
        Ok(())
    }

    fn size(&self) -> usize {
        ByteColumn::size(self)
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError> {
        Ok(Arc::new(self.take_binary(nulls)?))
    }
}

/// The length rules of a character or binary column.
pub(super) struct Extent {
    /// None for `(max)`.
    most_bytes: Option<usize>,
    /// One unit of what the type is padded with.
    padding: &'static [u8],
    is_padded: bool,
}

impl Extent {
    pub fn new(sql_type: &SqlType, padding: &'static [u8]) -> Self {
        let most_bytes = match sql_type.length() {
            Some(Length::Bounded(units)) => Some(usize::from(units) * padding.len()),
            _ => None,
        };
        let is_padded = matches!(
            sql_type,
            SqlType::Char(_) | SqlType::NChar(_) | SqlType::Binary(_)
        );
        Self {
            most_bytes,
            padding,
            is_padded,
        }
    }

    #[inline(always)]
    pub fn put(&self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Refusal> {
        let Some(most) = self.most_bytes else {
            return put_chunked(bytes, out);
        };
        let bytes = if bytes.len() > most {
            self.trim(bytes, most)?
        } else {
            bytes
        };
        let length = if self.is_padded { most } else { bytes.len() };
        out.extend_from_slice(&(length as u16).to_le_bytes());
        let end = out.len() + length;
        out.extend_from_slice(bytes);
        match *self.padding {
            _ if length == bytes.len() => {}
            [byte] => out.resize(end, byte),
            _ => out.extend(self.padding.iter().cycle().take(length - bytes.len())),
        }
        Ok(())
    }

    /// INSERT drops trailing spaces that do not fit, and nothing else.
    #[cold]
    fn trim<'a>(&self, bytes: &'a [u8], most: usize) -> Result<&'a [u8], Refusal> {
        let (kept, excess) = bytes.split_at(most);
        let unit = self.padding.len();
        if self.padding[0] == b' ' && excess.chunks(unit).all(|chunk| chunk == self.padding) {
            return Ok(kept);
        }
        let units = if unit == 1 {
            "bytes"
        } else {
            "UTF-16 characters"
        };
        Err(format!(
            "the value is too long: {} {units}, where {} fit",
            bytes.len() / unit,
            most / unit
        )
        .into())
    }
}

fn put_chunked(bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Refusal> {
    // Microsoft's drivers leave the total unsaid in bulk copy.
    const UNKNOWN_LENGTH: u64 = u64::MAX - 1;
    let length =
        i32::try_from(bytes.len()).map_err(|_| "the value is over SQL Server's limit of 2 GB")?;
    out.extend_from_slice(&UNKNOWN_LENGTH.to_le_bytes());
    if length > 0 {
        out.extend_from_slice(&length.to_le_bytes());
        out.extend_from_slice(bytes);
    }
    out.extend_from_slice(&[0; 4]);
    Ok(())
}

pub(super) fn encoder(column: &Column) -> Box<dyn ColumnEncoder> {
    Box::new(Binary(Extent::new(&column.sql_type, &[0])))
}

struct Binary(Extent);

impl ValueEncoder for Binary {
    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Binary | Family::Uuid)
    }

    #[inline(always)]
    fn put(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        match value {
            Value::Binary(bytes) | Value::Uuid(bytes) => self.0.put(bytes, out),
            _ => Err(WRONG_KIND),
        }
    }
}
