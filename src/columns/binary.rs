//! binary, varbinary, image, rowversion and CLR types, and the byte storage that text shares.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::ArrowError;

use super::cells::Values;
use super::decode::{ColumnDecoder, take_and_reserve};
use super::encode::{ColumnEncoder, WRONG_KIND};
use super::source::{Run, Source, Value};
use super::variable::{VariableEncoder, variable};
use super::{Column, Family, Refusal, Refused};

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

pub(super) fn encoder(column: &Column) -> Box<dyn ColumnEncoder> {
    variable(column, Binary)
}

struct Binary;

impl VariableEncoder for Binary {
    const PADDING: &[u8] = &[0];

    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Binary | Family::Uuid)
    }

    fn convert<'a>(&'a mut self, value: Value<'a>) -> Result<Cow<'a, [u8]>, Refusal> {
        match value {
            Value::Binary(bytes) | Value::Uuid(bytes) => Ok(bytes.into()),
            _ => Err(WRONG_KIND),
        }
    }

    fn convert_all(&self, source: &Source) -> Option<Run> {
        source.binaries()
    }
}
