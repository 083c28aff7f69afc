//! Finds where each value of a run of ROW and NBCROW tokens lies, so columns can be converted whole.

use super::Column;
use super::column::Framing;

pub const ROW: u8 = 0xD1;
pub const NBC_ROW: u8 = 0xD2;

/// Rows per run: few enough to stay in cache, and no power of two, so that the columns' cells do
/// not all map to the same cache sets.
const RUN: usize = 200;

/// A value's place in the scanned bytes. For a chunked value, `start` is its first chunk's header.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cell {
    start: u32,
    length: u32,
}

impl Cell {
    const NULL: Self = Self {
        start: 0,
        length: u32::MAX,
    };

    #[inline(always)]
    pub fn is_null(self) -> bool {
        self.length == u32::MAX
    }
}

/// One column of a run.
#[derive(Clone, Copy)]
pub(super) struct Values<'a> {
    bytes: &'a [u8],
    pub cells: &'a [Cell],
    chunked: bool,
}

impl<'a> Values<'a> {
    /// The bytes of a value that is neither NULL nor chunked.
    #[inline(always)]
    pub fn get(&self, cell: Cell) -> &'a [u8] {
        let start = cell.start as usize;
        &self.bytes[start..start + cell.length as usize]
    }

    /// Appends the bytes of each value, none for NULL, and where each ends.
    pub fn gather(&self, data: &mut Vec<u8>, ends: &mut Vec<i32>) {
        let length = |cell: &Cell| {
            if cell.is_null() {
                0
            } else {
                cell.length as usize
            }
        };
        let mut at = data.len();
        if self.chunked {
            data.reserve(self.cells.iter().map(length).sum());
            return ends.extend(
                self.cells
                    .iter()
                    .map(|cell| self.gather_chunks(*cell, data)),
            );
        }
        let end = at + self.cells.iter().map(length).sum::<usize>();
        data.resize(end + BLOCK, 0);
        let out = &mut data[..];
        ends.extend(self.cells.iter().map(|cell| {
            copy_short(
                &self.bytes[cell.start as usize..],
                length(cell),
                &mut out[at..],
            );
            at += length(cell);
            at as i32
        }));
        data.truncate(end);
    }

    fn gather_chunks(&self, cell: Cell, data: &mut Vec<u8>) -> i32 {
        let mut at = cell.start as usize;
        while let Some(length @ 1..) = read(self.bytes, at)
            .filter(|_| !cell.is_null())
            .map(u32::from_le_bytes)
        {
            data.extend_from_slice(&self.bytes[at + 4..][..length as usize]);
            at += 4 + length as usize;
        }
        data.len() as i32
    }
}

pub(super) const BLOCK: usize = 48;

/// Copies the first `length` of `bytes`, and may overwrite up to `BLOCK`: one copy of a fixed size
/// is several times quicker than a call to memcpy.
#[inline(always)]
pub(super) fn copy_short(bytes: &[u8], length: usize, out: &mut [u8]) {
    match (bytes.first_chunk::<BLOCK>(), out.first_chunk_mut()) {
        (Some(block), Some(room)) if length <= BLOCK => *room = *block,
        _ => out[..length].copy_from_slice(&bytes[..length]),
    }
}

pub struct RowScanner {
    framings: Vec<Framing>,
    /// `RUN` cells for each column in turn.
    cells: Vec<Cell>,
    rows: usize,
}

impl RowScanner {
    pub fn new(columns: &[Column]) -> Self {
        let framings: Vec<Framing> = columns.iter().map(|column| column.framing).collect();
        Self {
            cells: vec![Cell::NULL; framings.len() * RUN],
            framings,
            rows: 0,
        }
    }

    /// Scans the whole rows at the start of `bytes` and returns their length. `admit` is asked
    /// about each row with the row count and length so far, that row included.
    pub fn scan(&mut self, bytes: &[u8], mut admit: impl FnMut(usize, usize) -> bool) -> usize {
        // Cells hold 32-bit positions.
        let bytes = &bytes[..bytes.len().min(i32::MAX as usize)];
        let mut consumed = 0;
        self.rows = 0;
        while self.rows < RUN {
            match self.scan_row(bytes, consumed) {
                Some(end) if admit(self.rows + 1, end) => consumed = end,
                _ => break,
            }
            self.rows += 1;
        }
        consumed
    }

    #[inline(always)]
    fn scan_row(&mut self, bytes: &[u8], start: usize) -> Option<usize> {
        let row = self.rows;
        let columns = self.framings.iter().zip(self.cells.chunks_exact_mut(RUN));
        let mut at = start + 1;
        match *bytes.get(start)? {
            ROW => {
                for (&framing, cells) in columns {
                    (cells[row], at) = locate(framing, bytes, at)?;
                }
            }
            NBC_ROW => {
                let nulls = bytes.get(at..at + self.framings.len().div_ceil(8))?;
                at += nulls.len();
                for (index, (&framing, cells)) in columns.enumerate() {
                    (cells[row], at) = match nulls[index / 8] >> (index % 8) & 1 {
                        0 => locate(framing, bytes, at)?,
                        _ => (Cell::NULL, at),
                    };
                }
            }
            _ => return None,
        }
        (at <= bytes.len()).then_some(at)
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn values<'a>(&'a self, bytes: &'a [u8], column: usize) -> Values<'a> {
        let chunked = self.framings[column] == Framing::Chunked;
        Values {
            bytes,
            cells: &self.cells[column * RUN..][..self.rows],
            chunked,
        }
    }
}

#[inline(always)]
fn read<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..at + N)?.try_into().ok()
}

#[inline(always)]
fn span(start: usize, length: usize) -> (Cell, usize) {
    (
        Cell {
            start: start as u32,
            length: length as u32,
        },
        start + length,
    )
}

/// The value at `at`, and where it ends, which the caller must check against the length of `bytes`.
#[inline(always)]
pub(super) fn locate(framing: Framing, bytes: &[u8], at: usize) -> Option<(Cell, usize)> {
    // Tests in turn predict better here than the jump table of a match.
    if let Framing::Fixed(width) = framing {
        Some(span(at, width.into()))
    } else if framing == Framing::ByteLength {
        Some(match *bytes.get(at)? {
            0 => (Cell::NULL, at + 1),
            length => span(at + 1, length.into()),
        })
    } else if framing == Framing::ShortLength {
        Some(match u16::from_le_bytes(read(bytes, at)?) {
            u16::MAX => (Cell::NULL, at + 2),
            length => span(at + 2, length.into()),
        })
    } else {
        locate_long(framing, bytes, at)
    }
}

#[inline(never)]
fn locate_long(framing: Framing, bytes: &[u8], at: usize) -> Option<(Cell, usize)> {
    let length_at = |at: usize| read(bytes, at).map(|raw| u32::from_le_bytes(raw) as usize);
    match framing {
        Framing::TextPointer => match usize::from(*bytes.get(at)?) {
            0 => Some((Cell::NULL, at + 1)),
            pointer => {
                let after_timestamp = at + 1 + pointer + 8;
                Some(span(after_timestamp + 4, length_at(after_timestamp)?))
            }
        },
        Framing::Chunked => {
            if u64::from_le_bytes(read(bytes, at)?) == u64::MAX {
                return Some((Cell::NULL, at + 8));
            }
            let (mut end, mut total) = (at + 8, 0);
            while let length @ 1.. = length_at(end)? {
                end += 4 + length;
                total += length;
            }
            Some((span(at + 8, total).0, end + 4))
        }
        _ => Some(match length_at(at)? {
            0 => (Cell::NULL, at + 4),
            length => span(at + 4, length),
        }),
    }
}
