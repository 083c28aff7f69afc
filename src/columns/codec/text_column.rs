//! Collects values into an Arrow utf8 array, for every type that is read as text.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::NullBuffer;
use arrow_schema::ArrowError;

use super::byte_column::ByteColumn;
use super::decoder::ColumnDecoder;
use crate::columns::refusal::{MALFORMED, Refused};
use crate::columns::wire::cells::Values;
use crate::columns::wire::utf16;

/// Appends a run of values to a utf8 column, and says whether it had to use U+FFFD.
pub trait Transcode: Send {
    fn append(&mut self, values: Values, out: &mut ByteColumn) -> Result<bool, Refused>;
}

struct TextDecoder<T> {
    transcode: T,
    column: ByteColumn,
    /// The column's name, until a warning about it has been logged.
    unwarned: Option<String>,
}

impl<T: Transcode> ColumnDecoder for TextDecoder<T> {
    fn append(&mut self, values: Values) -> Result<(), Refused> {
        if self.transcode.append(values, &mut self.column)?
            && let Some(column) = self.unwarned.take()
        {
            tracing::warn!(
                ?column,
                "the column holds bytes that spell no character; U+FFFD replaces them"
            );
        }
        Ok(())
    }

    fn size(&self) -> usize {
        self.column.size()
    }

    fn finish(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError> {
        Ok(Arc::new(utf16::into_strings(
            self.column.take_binary(nulls)?,
        )?))
    }
}

pub fn transcoded(transcode: impl Transcode + 'static, name: &str) -> Box<dyn ColumnDecoder> {
    Box::new(TextDecoder {
        transcode,
        column: ByteColumn::new(),
        unwarned: Some(name.to_owned()),
    })
}

/// A decoder that spells out each value.
pub fn rendered(
    render: impl Fn(&[u8], &mut Vec<u8>) -> Option<()> + Send + 'static,
) -> Box<dyn ColumnDecoder> {
    transcoded(Rendered(render), "")
}

struct Rendered<F>(F);

impl<F: Fn(&[u8], &mut Vec<u8>) -> Option<()> + Send> Transcode for Rendered<F> {
    fn append(&mut self, values: Values, out: &mut ByteColumn) -> Result<bool, Refused> {
        for (row, &cell) in values.cells.iter().enumerate() {
            if !cell.is_null() && (self.0)(values.get(cell), &mut out.data).is_none() {
                return Err((row, MALFORMED.into()));
            }
            out.end_value();
        }
        Ok(false)
    }
}
