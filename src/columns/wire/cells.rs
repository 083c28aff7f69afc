//! The values of one column in a run of scanned rows.

/// Beyond this, copying more than a value costs more than it saves.
const MOST_BLOCK: usize = 256;

/// A value's start and length in the scanned bytes. A chunked value starts at its first chunk's
/// header. The start is the low half of one word, so that one addition moves it.
#[derive(Debug, Clone, Copy)]
pub struct Cell(u64);

impl Cell {
    pub const NULL: Self = Self::new(0, u32::MAX as usize);

    #[inline(always)]
    pub const fn new(start: usize, length: usize) -> Self {
        Self(start as u32 as u64 | (length as u64) << 32)
    }

    #[inline(always)]
    pub fn is_null(self) -> bool {
        (self.0 >> 32) as u32 == u32::MAX
    }

    #[inline(always)]
    fn start(self) -> usize {
        self.0 as u32 as usize
    }

    #[inline(always)]
    pub fn moved_by(self, count: usize) -> Self {
        Self(self.0 + count as u64)
    }

    /// 0 for NULL.
    #[inline(always)]
    pub fn length(self) -> usize {
        ((self.0 >> 32) as i32).max(0) as usize
    }
}

/// One column of a run.
#[derive(Clone, Copy)]
pub struct Values<'a> {
    pub bytes: &'a [u8],
    pub cells: &'a [Cell],
    pub chunked: bool,
}

impl<'a> Values<'a> {
    /// The bytes of a value that is neither NULL nor chunked.
    #[inline(always)]
    pub fn get(&self, cell: Cell) -> &'a [u8] {
        &self.bytes[cell.start()..cell.start() + (cell.0 >> 32) as usize]
    }

    /// Appends the bytes of each value, none for NULL, and where each ends.
    pub fn gather(&self, data: &mut Vec<u8>, ends: &mut Vec<i32>) {
        let lengths = self.cells.iter().map(|cell| cell.length() as i32);
        let (total, longest) = lengths.fold((0, 0), |(total, longest), length| {
            (total + length, longest.max(length))
        });
        let (total, longest) = (total as usize, longest as usize);
        if self.chunked {
            data.reserve(total);
            return ends.extend(
                self.cells
                    .iter()
                    .map(|cell| self.gather_chunks(*cell, data)),
            );
        }
        // Copies that are all of one size, though it is more than is needed, cost no wrong guesses.
        match longest {
            ..=16 => self.gather_in_blocks(total, 16, data, ends),
            17..=48 => self.gather_in_blocks(total, 48, data, ends),
            49..=MOST_BLOCK => self.gather_in_blocks(total, longest, data, ends),
            _ => self.gather_in_blocks(total, 0, data, ends),
        }
    }

    #[inline(always)]
    fn gather_in_blocks(
        &self,
        total: usize,
        block: usize,
        data: &mut Vec<u8>,
        ends: &mut Vec<i32>,
    ) {
        let (mut at, first_end) = (data.len(), ends.len());
        data.resize(at + total + block, 0);
        ends.resize(first_end + self.cells.len(), 0);
        let out = &mut data[..];
        for (cell, end) in self.cells.iter().zip(&mut ends[first_end..]) {
            let (start, length) = (cell.start(), cell.length());
            match self.bytes.get(start..start + block).filter(|_| block > 0) {
                Some(bytes) => out[at..at + block].copy_from_slice(bytes),
                None => copy_exactly(
                    &self.bytes[start..start + length],
                    &mut out[at..at + length],
                ),
            }
            at += length;
            *end = at as i32;
        }
        data.truncate(at);
    }

    fn gather_chunks(&self, cell: Cell, data: &mut Vec<u8>) -> i32 {
        let mut at = cell.start();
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

/// Apart, or the compiler would make one call to memcpy of it and the copy of a fixed size.
#[inline(never)]
fn copy_exactly(bytes: &[u8], out: &mut [u8]) {
    out.copy_from_slice(bytes);
}

#[inline(always)]
pub fn read<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..at + N)?.try_into().ok()
}
