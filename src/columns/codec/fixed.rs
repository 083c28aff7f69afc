//! Writes a column whose values all have one width.

use super::encoder::ColumnEncoder;
use super::source::{Source, Value, ValueKind, Visitor};
use crate::columns::refusal::{Refusal, Refused};
use crate::columns::sql_type::column::Column;
use crate::columns::wire::framing::Framing;

pub trait FixedEncoder: Send + Sync + 'static {
    fn accepts(&self, kind: ValueKind) -> bool;
    fn width(&self) -> u8;
    /// Fills `out`, which is `width` long.
    fn put(&self, value: Value, out: &mut [u8]) -> Result<(), Refusal>;
}

pub fn fixed(column: &Column, encoder: impl FixedEncoder) -> Box<dyn ColumnEncoder> {
    Box::new(Fixed {
        encoder,
        is_prefixed: column.framing == Framing::ByteLength,
    })
}

/// Fills `out` with the low bytes of `bits`. Two moves of a fixed size, which may overlap, are
/// quicker than a call to memcpy.
#[inline(always)]
pub fn put_bits(bits: u128, out: &mut [u8]) {
    #[inline(always)]
    fn put_ends<const N: usize>(bits: u128, out: &mut [u8]) {
        let last = out.len() - N;
        out[..N].copy_from_slice(&bits.to_le_bytes()[..N]);
        if last > 0 {
            out[last..].copy_from_slice(&(bits >> (8 * last)).to_le_bytes()[..N]);
        }
    }
    match out.len() {
        8.. => put_ends::<8>(bits, out),
        4.. => put_ends::<4>(bits, out),
        2.. => put_ends::<2>(bits, out),
        _ => put_ends::<1>(bits, out),
    }
}

struct Fixed<E> {
    encoder: E,
    /// Whether a byte of length comes first, as it does wherever the type can be NULL.
    is_prefixed: bool,
}

impl<E: FixedEncoder> ColumnEncoder for Fixed<E> {
    fn accepts(&self, kind: ValueKind) -> bool {
        self.encoder.accepts(kind)
    }

    fn measure(&mut self, source: &Source, sizes: &mut [usize]) -> Result<(), Refused> {
        let width = usize::from(self.encoder.width());
        sizes
            .iter_mut()
            .for_each(|size| *size += usize::from(self.is_prefixed) + width);
        if let Some(nulls) = source.nulls() {
            (!nulls.inner())
                .set_indices()
                .for_each(|row| sizes[row] -= width);
        }
        Ok(())
    }

    fn write(
        &mut self,
        source: &Source,
        places: &mut [usize],
        out: &mut [u8],
    ) -> Result<(), Refused> {
        source.visit(&mut Writer {
            column: self,
            places,
            out,
        })
    }

    fn push_bare(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let start = out.len();
        out.resize(start + usize::from(self.encoder.width()), 0);
        self.encoder.put(value, &mut out[start..])
    }
}

struct Writer<'a, E> {
    column: &'a Fixed<E>,
    places: &'a mut [usize],
    out: &'a mut [u8],
}

impl<E: FixedEncoder> Visitor for Writer<'_, E> {
    #[inline(always)]
    fn visit(&mut self, row: usize, value: Option<Value>) -> Result<(), Refusal> {
        let Fixed {
            encoder,
            is_prefixed,
        } = self.column;
        let place = &mut self.places[row];
        let room = &mut self.out[*place..];
        let Some(value) = value else {
            (room[0], *place) = (0, *place + 1);
            return Ok(());
        };
        let (prefix, width) = (usize::from(*is_prefixed), usize::from(encoder.width()));
        *place += prefix + width;
        // Without a prefix, the value overwrites this.
        room[0] = encoder.width();
        encoder.put(value, &mut room[prefix..prefix + width])
    }
}
