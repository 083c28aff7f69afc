//! What writes one column's values into their rows.

use super::source::{Source, Value, ValueKind};
use crate::columns::refusal::{Refusal, Refused};

/// The loops over one column of a slice.
pub trait ColumnEncoder: Send + Sync {
    fn accepts(&self, kind: ValueKind) -> bool;

    /// Adds to each row's size what its value takes.
    fn measure(&mut self, source: &Source, sizes: &mut [usize]) -> Result<(), Refused>;

    /// Writes each value that was just measured at its row's place in `out`, and moves that place on.
    fn write(
        &mut self,
        source: &Source,
        places: &mut [usize],
        out: &mut [u8],
    ) -> Result<(), Refused>;

    /// Appends one value without its length, as a sql_variant holds it.
    fn push_bare(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal>;
}
