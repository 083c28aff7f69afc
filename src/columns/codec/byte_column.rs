//! Collects values of any length into an Arrow binary array.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::ArrowError;

use super::decoder::{ColumnDecoder, take_and_reserve};
use crate::columns::refusal::Refused;
use crate::columns::wire::cells::Values;

/// The buffers of an Arrow binary or utf8 array.
pub struct ByteColumn {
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
