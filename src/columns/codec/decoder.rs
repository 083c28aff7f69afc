//! What turns one column's values into an Arrow array, and the decoder of all fixed-width ones.

use std::sync::Arc;

use arrow_array::{ArrayRef, ArrowPrimitiveType, PrimitiveArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType};

use crate::columns::refusal::Refused;
use crate::columns::wire::cells::{Cell, Values};

/// A batch is sent once it is this large: it then still fits the cache on its way out.
pub const TARGET_BYTES: usize = 1 << 20;

pub trait ColumnDecoder: Send {
    fn append(&mut self, values: Values) -> Result<(), Refused>;
    fn size(&self) -> usize;
    fn finish(&mut self, nulls: Option<NullBuffer>) -> Result<ArrayRef, ArrowError>;
}

/// Leaves behind an empty vector of the size that the next batch is likely to need.
pub fn take_and_reserve<T>(values: &mut Vec<T>) -> Vec<T> {
    let expected = (values.len() + values.len() / 8).min(2 * TARGET_BYTES / size_of::<T>());
    std::mem::replace(values, Vec::with_capacity(expected))
}

/// A decoder of fixed-width Arrow values. `refusal` is the message for a value that `convert` rejects.
pub fn primitive<T: ArrowPrimitiveType>(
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
