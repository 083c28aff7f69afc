//! Character types in every collation, and the types that are read as text.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::ArrayRef;

use arrow_buffer::{NullBuffer, ToByteSlice};
use arrow_schema::ArrowError;

use super::binary::{ByteColumn, Extent};
use super::collation::Charset;
use super::decode::{ColumnDecoder, MALFORMED};
use super::encode::{ColumnEncoder, ValueEncoder, WRONG_KIND};
use super::moment::{Moment, digits};
use super::scan::Values;
use super::source::{Ticks, Value};
use super::{Column, Family, Refusal, Refused, SqlType, decimal, guid, utf16};

/// Appends a run of values to a utf8 column, and says whether it had to use U+FFFD.
trait Transcode: Send {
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

fn boxed(transcode: impl Transcode + 'static, name: &str) -> Box<dyn ColumnDecoder> {
    Box::new(TextDecoder {
        transcode,
        column: ByteColumn::new(),
        unwarned: Some(name.to_owned()),
    })
}

pub(super) fn decoder(column: &Column) -> Box<dyn ColumnDecoder> {
    match column.sql_type {
        SqlType::Json => boxed(Charset::UTF8, &column.name),
        _ if column.sql_type.has_code_page() => boxed(Charset::of(column.collation), &column.name),
        _ => boxed(
            Wide {
                raw: ByteColumn::new(),
            },
            &column.name,
        ),
    }
}

/// A decoder that spells out each value.
pub(super) fn rendered(
    render: impl Fn(&[u8], &mut Vec<u8>) -> Option<()> + Send + 'static,
) -> Box<dyn ColumnDecoder> {
    boxed(Rendered(render), "")
}

impl Transcode for Charset {
    fn append(&mut self, values: Values, out: &mut ByteColumn) -> Result<bool, Refused> {
        let (first_byte, first_row) = (out.data.len(), out.offsets.len());
        out.gather(values);
        if simdutf::validate_ascii(&out.data[first_byte..]) {
            return Ok(false);
        }
        let raw = out.data.split_off(first_byte);
        let (mut start, mut replaced) = (0, false);
        for (row, offset) in out.offsets[first_row..].iter_mut().enumerate() {
            let end = offset.cast_unsigned() as usize - first_byte;
            let (text, lossy) = self
                .decode(&raw[start..end])
                .map_err(|reason| (row, reason))?;
            out.data.extend_from_slice(text.as_bytes());
            *offset = out.data.len() as i32;
            (start, replaced) = (end, replaced | lossy);
        }
        Ok(replaced)
    }
}

struct Wide {
    raw: ByteColumn,
}

impl Transcode for Wide {
    fn append(&mut self, values: Values, out: &mut ByteColumn) -> Result<bool, Refused> {
        self.raw.data.clear();
        self.raw.offsets.truncate(1);
        self.raw.gather(values);
        let ends = &self.raw.offsets[1..];
        if let Some(row) = ends.iter().position(|end| end % 2 != 0) {
            return Err((row, MALFORMED.into()));
        }
        let units = &utf16::as_units(&self.raw.data)[..];
        let (first_byte, first_row) = (out.data.len(), out.offsets.len());
        if utf16::try_push_utf8(units, &mut out.data)
            && push_ends(units, ends, first_byte as i32, &mut out.offsets)
        {
            return Ok(false);
        }
        // Some value holds half of a surrogate pair.
        out.data.truncate(first_byte);
        out.offsets.truncate(first_row);
        let (mut start, mut replaced) = (0, false);
        for end in ends.iter().map(|end| *end as usize / 2) {
            if !utf16::try_push_utf8(&units[start..end], &mut out.data) {
                out.data.extend_from_slice(
                    utf16::decode_lossy(units[start..end].to_byte_slice()).as_bytes(),
                );
                replaced = true;
            }
            out.end_value();
            start = end;
        }
        Ok(replaced)
    }
}

/// Where each value ends in UTF-8, given where it ends in the bytes of `units`. Only blocks that
/// hold more than ASCII are looked into. False if a value starts inside a surrogate pair.
fn push_ends(units: &[u16], ends: &[i32], base: i32, out: &mut Vec<i32>) -> bool {
    const BLOCK: usize = 16;
    let mut ends = ends.iter().map(|end| end / 2).peekable();
    let (mut shift, mut value_start) = (base, 0);
    for (index, block) in units.chunks(BLOCK).enumerate() {
        let is_ascii = |whole: &[u16; BLOCK]| {
            whole
                .iter()
                .fold(0, |bits, unit| bits | u16::from_le(*unit))
                < 0x80
        };
        if block.first_chunk().is_some_and(is_ascii) {
            continue;
        }
        let placed = ((index * BLOCK) as i32..).zip(block.iter().map(|unit| u16::from_le(*unit)));
        for (at, unit) in placed.filter(|(_, unit)| *unit >= 0x80) {
            while let Some(end) = ends.next_if(|end| *end <= at) {
                out.push(end + shift);
                value_start = end;
            }
            shift += match unit {
                0xDC00..=0xDFFF if at == value_start => return false,
                ..0x800 | 0xD800..=0xDFFF => 1,
                _ => 2,
            };
        }
    }
    out.extend(ends.map(|end| end + shift));
    true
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

pub(super) fn encoder(column: &Column) -> Box<dyn ColumnEncoder> {
    match column.sql_type.has_code_page() {
        true => Box::new(Narrow(
            Extent::new(&column.sql_type, b" "),
            Charset::of(column.collation),
        )),
        false => Box::new(Unicode(Extent::new(&column.sql_type, b" \0"), Vec::new())),
    }
}

struct Narrow(Extent, Charset);

impl ValueEncoder for Narrow {
    fn accepts(&self, family: Family) -> bool {
        family != Family::Binary
    }

    #[inline(always)]
    fn put(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let text = to_text(value)?;
        match text.is_ascii() {
            true => self.0.put(text.as_bytes(), out),
            false => self.0.put(&self.1.encode(&text)?, out),
        }
    }
}

struct Unicode(Extent, Vec<u16>);

impl ValueEncoder for Unicode {
    fn accepts(&self, family: Family) -> bool {
        family != Family::Binary
    }

    #[inline(always)]
    fn put(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        self.0
            .put(utf16::from_utf8(&to_text(value)?, &mut self.1), out)
    }
}

#[inline(always)]
fn to_text(value: Value<'_>) -> Result<Cow<'_, str>, Refusal> {
    match value {
        Value::Text(text) | Value::WideDecimal(text) => Ok(text.into()),
        other => spell(other).map(Cow::from),
    }
}

/// With every digit, where INSERT would keep six of a float.
fn spell(value: Value) -> Result<String, Refusal> {
    let moment = |sql_type: SqlType| Moment::of(value)?.render(&sql_type);
    match value {
        Value::Int(number) | Value::Duration(Ticks(number, _)) => Ok(number.to_string()),
        Value::Decimal(unscaled, scale) => Ok(decimal::place_point(unscaled, scale)),
        Value::Real(number) => Ok(spell_float(number)),
        Value::Float(number) => Ok(spell_float(number)),
        Value::Uuid(bytes) => guid::spell(bytes),
        Value::Date(_) => moment(SqlType::Date),
        Value::Time(Ticks(_, unit)) => moment(SqlType::Time(digits(unit))),
        Value::Timestamp(Ticks(_, unit), false) => moment(SqlType::DateTime2(digits(unit))),
        Value::Timestamp(Ticks(_, unit), true) => moment(SqlType::DateTimeOffset(digits(unit))),
        _ => Err(WRONG_KIND),
    }
}

/// The shortest text that reads back as the same float.
pub(super) fn spell_float(number: impl std::fmt::Debug) -> String {
    let text = format!("{number:?}");
    text.strip_suffix(".0").unwrap_or(&text).to_owned()
}
