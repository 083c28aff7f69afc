//! Finds where each value of a run of ROW and NBCROW tokens lies, so columns can be converted whole.

use arrow_buffer::{BooleanBuffer, NullBuffer};

use crate::columns::sql_type::column::Column;
use crate::columns::wire::cells::{Cell, Values};
use crate::columns::wire::framing::{Framing, locate, span};

pub const ROW: u8 = 0xD1;
pub const NBC_ROW: u8 = 0xD2;

/// Rows per run: few enough to stay in cache, and no power of two, so that the columns' cells do
/// not all map to the same cache sets.
const RUN: usize = 200;

/// How to pass over a column's value. Most are as long as the one before, and a processor that
/// guesses so can go on to the next without waiting for this one's length.
struct Step {
    framing: Framing,
    /// The bits of a value's first two bytes that hold its length, and what they are likely to say.
    mask: u32,
    likely: u32,
    /// Such a value, were it at the start of the bytes, and where the next would be.
    cell: Cell,
    stride: usize,
    /// Whether the run has a NULL in this column, or the row after it does.
    met_null: bool,
}

impl Step {
    fn new(column: &Column) -> Self {
        let (prefix, mask, likely, length) = match column.framing {
            Framing::Fixed(width) => (0, 0, 0, width.into()),
            Framing::ByteLength => (1, 0xFF, 1, 1),
            Framing::ShortLength if column.sql_type.is_padded() => (2, 0xFFFF, 1, 1),
            // Never what it says.
            _ => (0, 0, 1, 0),
        };
        let (cell, stride) = span(prefix, length);
        Self {
            framing: column.framing,
            mask,
            likely,
            cell,
            stride,
            met_null: false,
        }
    }

    #[inline(always)]
    fn locate(&mut self, bytes: &[u8], at: usize) -> Option<(Cell, usize)> {
        let head = bytes
            .array_windows()
            .nth(at)
            .copied()
            .map(u16::from_le_bytes);
        if head.is_some_and(|head| u32::from(head) & self.mask == self.likely) {
            return Some((self.cell.moved_by(at), at + self.stride));
        }
        let (cell, end) = locate(self.framing, bytes, at)?;
        self.met_null |= cell.is_null();
        if self.mask != 0 && !cell.is_null() {
            self.likely = cell.length() as u32;
            (self.cell, self.stride) = span(end - at - cell.length(), cell.length());
        }
        Some((cell, end))
    }
}

pub struct RowScanner {
    steps: Vec<Step>,
    /// For each column.
    cells: Vec<[Cell; RUN]>,
    rows: usize,
}

impl RowScanner {
    pub fn new(columns: &[Column]) -> Self {
        Self {
            steps: columns.iter().map(Step::new).collect(),
            cells: vec![[Cell::NULL; RUN]; columns.len()],
            rows: 0,
        }
    }

    /// Scans the whole rows at the start of `bytes` and returns their length. `admit` is asked
    /// about each row with the row count and length so far, that row included.
    pub fn scan(&mut self, bytes: &[u8], mut admit: impl FnMut(usize, usize) -> bool) -> usize {
        // Cells hold 32-bit positions.
        let bytes = &bytes[..bytes.len().min(i32::MAX as usize)];
        self.steps.iter_mut().for_each(|step| step.met_null = false);
        let (mut consumed, mut rows) = (0, 0);
        while rows < RUN {
            match self.scan_row(rows, bytes, consumed) {
                Some(end) if admit(rows + 1, end) => consumed = end,
                _ => break,
            }
            rows += 1;
        }
        self.rows = rows;
        consumed
    }

    #[inline(always)]
    fn scan_row(&mut self, row: usize, bytes: &[u8], start: usize) -> Option<usize> {
        let columns = self.steps.iter_mut().zip(&mut self.cells);
        let mut at = start + 1;
        match *bytes.get(start)? {
            ROW => {
                for (step, cells) in columns {
                    (cells[row], at) = step.locate(bytes, at)?;
                }
            }
            NBC_ROW => {
                let nulls = bytes.get(at..at + columns.len().div_ceil(8))?;
                at += nulls.len();
                for (index, (step, cells)) in columns.enumerate() {
                    (cells[row], at) = match nulls[index / 8] >> (index % 8) & 1 {
                        0 => step.locate(bytes, at)?,
                        _ => {
                            step.met_null = true;
                            (Cell::NULL, at)
                        }
                    };
                }
            }
            _ => return None,
        }
        (at <= bytes.len()).then_some(at)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Only where a value of the column may be NULL.
    pub fn nulls(&self, column: usize) -> Option<NullBuffer> {
        let cells = &self.cells[column][..self.rows];
        let valid = || BooleanBuffer::collect_bool(cells.len(), |row| !cells[row].is_null());
        self.steps[column]
            .met_null
            .then(|| NullBuffer::new(valid()))
    }

    pub fn values<'a>(&'a self, bytes: &'a [u8], column: usize) -> Values<'a> {
        let chunked = self.steps[column].framing == Framing::Chunked;
        Values {
            bytes,
            cells: &self.cells[column][..self.rows],
            chunked,
        }
    }
}
