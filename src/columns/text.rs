//! Character types in every collation, and the types that are read as text.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::{Buffer, NullBuffer, ToByteSlice};
use arrow_schema::ArrowError;

use super::binary::ByteColumn;
use super::cells::Values;
use super::collation::Charset;
use super::decode::{ColumnDecoder, MALFORMED};
use super::encode::{ColumnEncoder, WRONG_KIND};
use super::moment::{Moment, digits};
use super::source::{Run, Source, Ticks, Value};
use super::variable::{VariableEncoder, variable};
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
            && utf16::push_utf8_ends(units, ends, &out.data, first_byte, &mut out.offsets)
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
        true => variable(column, Narrow(Charset::of(column.collation))),
        false => variable(column, Unicode(Vec::new())),
    }
}

struct Narrow(Charset);

impl VariableEncoder for Narrow {
    const PADDING: &[u8] = b" ";

    fn accepts(&self, family: Family) -> bool {
        family != Family::Binary
    }

    fn convert<'a>(&'a mut self, value: Value<'a>) -> Result<Cow<'a, [u8]>, Refusal> {
        match to_text(value)? {
            Cow::Borrowed(text) if text.is_ascii() => Ok(text.as_bytes().into()),
            Cow::Borrowed(text) => self.0.encode(text),
            // What is spelt out is ASCII.
            Cow::Owned(text) => Ok(text.into_bytes().into()),
        }
    }

    fn convert_all(&self, source: &Source) -> Option<Run> {
        source
            .texts()
            .filter(|run| self.0.is_utf8() || simdutf::validate_ascii(&run.bytes))
    }
}

struct Unicode(Vec<u16>);

impl VariableEncoder for Unicode {
    const PADDING: &[u8] = b" \0";

    fn accepts(&self, family: Family) -> bool {
        family != Family::Binary
    }

    fn convert<'a>(&'a mut self, value: Value<'a>) -> Result<Cow<'a, [u8]>, Refusal> {
        utf16::from_utf8(to_text(value)?.as_bytes(), &mut self.0).ok_or("the text is not UTF-8")?;
        Ok(self.0.to_byte_slice().into())
    }

    fn convert_all(&self, source: &Source) -> Option<Run> {
        let (Run { bytes, mut bounds }, mut units) = (source.texts()?, Vec::new());
        utf16::from_utf8(&bytes, &mut units)?;
        utf16::count_in_utf16(&bytes, &mut bounds);
        Some(Run {
            bytes: Buffer::from_vec(units),
            bounds,
        })
    }
}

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
