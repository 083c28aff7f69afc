//! How a value's length is written in a row, and finding the value by it.

use super::cells::{Cell, read};

/// How a value's length is written in a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Fixed(u8),
    ByteLength,
    ShortLength,
    LongLength,
    TextPointer,
    /// Partially length-prefixed, as `(max)` values are.
    Chunked,
}

#[inline(always)]
pub fn span(start: usize, length: usize) -> (Cell, usize) {
    (Cell::new(start, length), start + length)
}

/// The value at `at`, and where it ends, which the caller must check against the length of `bytes`.
#[inline(always)]
pub fn locate(framing: Framing, bytes: &[u8], at: usize) -> Option<(Cell, usize)> {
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
