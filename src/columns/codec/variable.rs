//! Writes a column whose values vary in length: text, binary and sql_variant.

use std::borrow::Cow;

use arrow_buffer::NullBuffer;

use super::encoder::ColumnEncoder;
use super::source::{Run, Source, Value, ValueKind, Visitor};
use crate::columns::refusal::{Refusal, Refused};
use crate::columns::sql_type::column::Column;
use crate::columns::sql_type::declaration::Length;
use crate::columns::wire::framing::Framing;

/// Microsoft's drivers leave the total of a chunked value unsaid in bulk copy.
const UNKNOWN_LENGTH: u64 = u64::MAX - 1;

pub trait VariableEncoder: Send + Sync + 'static {
    /// One unit of what the type is padded with.
    const PADDING: &'static [u8];

    fn accepts(&self, kind: ValueKind) -> bool;

    fn convert<'a>(&'a mut self, value: Value<'a>) -> Result<Cow<'a, [u8]>, Refusal>;

    /// What `convert` gives for every value, where that can be had all at once.
    fn convert_all(&self, _source: &Source) -> Option<Run> {
        None
    }
}

pub fn variable<E: VariableEncoder>(column: &Column, encoder: E) -> Box<dyn ColumnEncoder> {
    let most_bytes = match column.sql_type.length() {
        Some(Length::Bounded(units)) => usize::from(units) * E::PADDING.len(),
        _ => i32::MAX as usize,
    };
    let extent = Extent {
        framing: column.framing,
        least_bytes: if column.sql_type.is_padded() {
            most_bytes
        } else {
            0
        },
        most_bytes,
        padding: E::PADDING,
    };
    Box::new(Variable {
        encoder,
        extent,
        measured: Run::default(),
    })
}

struct Variable<E> {
    encoder: E,
    extent: Extent,
    measured: Run,
}

impl<E: VariableEncoder> ColumnEncoder for Variable<E> {
    fn accepts(&self, kind: ValueKind) -> bool {
        self.encoder.accepts(kind)
    }

    fn measure(&mut self, source: &Source, sizes: &mut [usize]) -> Result<(), Refused> {
        check_size(source.byte_count())?;
        let fits = |run: &Run| run.longest() <= self.extent.most_bytes;
        self.measured = match self.encoder.convert_all(source).filter(fits) {
            Some(run) => run,
            None => {
                let mut each = OneByOne {
                    column: self,
                    bytes: Vec::new(),
                    bounds: vec![0],
                };
                source.visit(&mut each)?;
                Run {
                    bytes: each.bytes.into(),
                    bounds: each.bounds,
                }
            }
        };
        check_size(self.measured.bytes.len())?;
        self.extent.measure(&self.measured, source.nulls(), sizes);
        Ok(())
    }

    fn write(
        &mut self,
        source: &Source,
        places: &mut [usize],
        out: &mut [u8],
    ) -> Result<(), Refused> {
        // Taken, so that it does not keep a batch alive.
        self.extent.write(
            &std::mem::take(&mut self.measured),
            source.nulls(),
            places,
            out,
        );
        Ok(())
    }

    fn push_bare(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let (start, bytes) = (out.len(), self.encoder.convert(value)?);
        out.extend_from_slice(self.extent.trim(&bytes)?);
        let end = out.len();
        out.resize(end.max(start + self.extent.least_bytes), 0);
        self.extent.pad(&mut out[end..]);
        Ok(())
    }
}

/// A small upload can hold this much by repeating a dictionary's value.
fn check_size(bytes: usize) -> Result<(), Refused> {
    u32::try_from(bytes).map(drop).map_err(|_| {
        (
            0,
            "it and the values just after it are together over 4 GB".into(),
        )
    })
}

struct OneByOne<'a, E> {
    column: &'a mut Variable<E>,
    bytes: Vec<u8>,
    bounds: Vec<usize>,
}

impl<E: VariableEncoder> Visitor for OneByOne<'_, E> {
    #[inline(never)]
    fn visit(&mut self, _row: usize, value: Option<Value>) -> Result<(), Refusal> {
        if let Some(value) = value {
            let bytes = self.column.encoder.convert(value)?;
            self.bytes
                .extend_from_slice(self.column.extent.trim(&bytes)?);
        }
        self.bounds.push(self.bytes.len());
        Ok(())
    }
}

/// How long a column's values may be, and how that is said on the wire.
#[derive(Clone, Copy)]
struct Extent {
    framing: Framing,
    least_bytes: usize,
    most_bytes: usize,
    padding: &'static [u8],
}

impl Extent {
    /// INSERT drops trailing spaces that do not fit, and nothing else.
    fn trim<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8], Refusal> {
        let Some((kept, excess @ [_, ..])) = bytes.split_at_checked(self.most_bytes) else {
            return Ok(bytes);
        };
        let unit = self.padding.len();
        if self.framing == Framing::Chunked {
            return Err("the value is over SQL Server's limit of 2 GB".into());
        }
        if self.padding[0] == b' ' && excess.chunks(unit).all(|chunk| chunk == self.padding) {
            return Ok(kept);
        }
        let units = if unit == 1 {
            "bytes"
        } else {
            "UTF-16 characters"
        };
        let (length, most) = (bytes.len() / unit, self.most_bytes / unit);
        Err(format!("the value is too long: {length} {units}, where {most} fit").into())
    }

    fn null(&self) -> &'static [u8] {
        match self.framing {
            Framing::Chunked => &[0xFF; 8],
            Framing::ShortLength => &[0xFF; 2],
            _ => &[0; 4],
        }
    }

    fn measure(self, run: &Run, nulls: Option<&NullBuffer>, sizes: &mut [usize]) {
        let prefix = self.null().len();
        let after_prefix = |length: usize| match self.framing {
            Framing::Chunked if length == 0 => 4,
            Framing::Chunked => 4 + length + 4,
            _ => length.max(self.least_bytes),
        };
        for (size, length) in sizes.iter_mut().zip(run.lengths()) {
            *size += prefix + after_prefix(length);
        }
        if let Some(nulls) = nulls {
            for row in (!nulls.inner()).set_indices() {
                sizes[row] -= after_prefix(run.bounds[row + 1] - run.bounds[row]);
            }
        }
    }

    fn write(self, run: &Run, nulls: Option<&NullBuffer>, places: &mut [usize], out: &mut [u8]) {
        match self.framing {
            Framing::ShortLength => self.write_each(run, nulls, places, out, |bytes, out| {
                let length = bytes.len().max(self.least_bytes);
                put(out, &(length as u16).to_le_bytes());
                put(out, bytes);
                if length > bytes.len() {
                    self.pad(take(out, length - bytes.len()));
                }
            }),
            Framing::Chunked => self.write_each(run, nulls, places, out, |bytes, out| {
                put(out, &UNKNOWN_LENGTH.to_le_bytes());
                if !bytes.is_empty() {
                    put(out, &(bytes.len() as u32).to_le_bytes());
                    put(out, bytes);
                }
                put(out, &[0; 4]);
            }),
            _ => self.write_each(run, nulls, places, out, |bytes, out| {
                put(out, &(bytes.len() as u32).to_le_bytes());
                put(out, bytes);
            }),
        }
    }

    #[inline(never)]
    fn write_each(
        self,
        run: &Run,
        nulls: Option<&NullBuffer>,
        places: &mut [usize],
        out: &mut [u8],
        put_value: impl Fn(&[u8], &mut &mut [u8]),
    ) {
        let (all, null, size) = (&run.bytes[..], self.null(), out.len());
        for (row, (place, bounds)) in places.iter_mut().zip(run.bounds.windows(2)).enumerate() {
            let mut room = &mut out[*place..];
            match nulls.is_some_and(|nulls| nulls.is_null(row)) {
                true => put(&mut room, null),
                false => put_value(&all[bounds[0]..bounds[1]], &mut room),
            }
            *place = size - room.len();
        }
    }

    fn pad(&self, out: &mut [u8]) {
        match *self.padding {
            [low, high] => out.as_chunks_mut().0.fill([low, high]),
            _ => out.fill(self.padding[0]),
        }
    }
}

#[inline(always)]
fn take<'a>(room: &mut &'a mut [u8], count: usize) -> &'a mut [u8] {
    let taken;
    (taken, *room) = std::mem::take(room).split_at_mut(count);
    taken
}

/// Two moves of a fixed size, which may overlap, are quicker than a call to memcpy.
#[inline(always)]
fn put(room: &mut &mut [u8], bytes: &[u8]) {
    #[inline(always)]
    fn put_ends<const N: usize>(bytes: &[u8], out: &mut [u8]) {
        let last = bytes.len() - N;
        out[..N].copy_from_slice(&bytes[..N]);
        out[last..].copy_from_slice(&bytes[last..]);
    }
    let out = take(room, bytes.len());
    match bytes.len() {
        1 => put_ends::<1>(bytes, out),
        8..16 => put_ends::<8>(bytes, out),
        16..32 => put_ends::<16>(bytes, out),
        _ => out.copy_from_slice(bytes),
    }
}
