//! Conversion between types, with SQL Server's rounding and errors.

use std::borrow::Cow;

use super::Kind::*;
use super::collation::{from_utf16, utf16};
use super::date_text::Style;
use super::{MAX, Type, Value, power_of_ten, temporal};
use crate::error::{Result, Stop, error, fail, refusal};

/// Refuses the pairs of types that need a CAST, or that no CAST joins.
pub fn check_implicit(from: Type, to: Type) -> Result<()> {
    let (source, target) = (from.kind, to.kind);
    let is_old_date = |kind| matches!(kind, DateTime | SmallDateTime);
    let needs_cast = match (source, target) {
        _ if source == target => return Ok(()),
        (_, Variant) if from.is_large() => false,
        (_, Variant) | (Char | VarChar, Image) => return Ok(()),
        (Variant, _) => true,
        (Xml, _) => target.has_length(),
        (Text | NText, _) if target.is_string() || target == Xml => return Ok(()),
        (Image, _) if target.is_binary() => return Ok(()),
        (Text | NText | Image, _) | (NChar | NVarChar, Image) | (Date, Time) | (Time, Date) => {
            false
        }
        _ if source.is_string() && target.is_binary() => true,
        _ if source.is_string() => return Ok(()),
        (Binary | VarBinary | RowVersion, Real | Float | Text | NText) => false,
        _ if source.is_binary() && target.is_temporal() && !is_old_date(target) => true,
        _ if source.is_binary() => return Ok(()),
        _ if (source.is_temporal() && target.is_binary())
            || (source.is_clr() && target.has_length()) =>
        {
            true
        }
        _ if target.has_length() || (source.is_temporal() && target.is_temporal()) => return Ok(()),
        _ if source.is_number() && (target.is_number() || is_old_date(target)) => return Ok(()),
        _ => is_old_date(source) && target.is_number(),
    };
    let (source, target) = (source.name(), target.name());
    if needs_cast {
        fail(
            257,
            format!(
                "Implicit conversion from data type {source} to {target} is not allowed. Use the CONVERT function to run this query."
            ),
        )
    } else {
        fail(
            206,
            format!("Operand type clash: {source} is incompatible with {target}"),
        )
    }
}

/// Converts as CAST does, cutting strings to length in silence.
pub fn convert(value: Value, from: Type, to: Type) -> Result<Value> {
    Ok(convert_checked(value, from, to)?.0)
}

/// Converts, and says whether anything but padding was cut off.
pub fn convert_checked(value: Value, from: Type, to: Type) -> Result<(Value, bool)> {
    let converted = match (value, to.kind) {
        (Value::Null, _) => Value::Null,
        (value @ Value::Variant(_), Variant) => value,
        (Value::Variant(inner), _) => return convert_checked(inner.1, inner.0, to),
        (value, Variant) => Value::Variant(Box::new((from, value))),
        (Value::Text(text), kind) if kind.is_string() || kind == Xml => {
            return Ok(fit_text(text, to));
        }
        (Value::Bytes(bytes), kind) if from.kind != Guid && (kind.is_string() || kind == Xml) => {
            return Ok(fit_text(decode_text(&bytes, to), to));
        }
        (value, kind) if kind.is_string() => {
            let (text, cut) = fit_text(display(&value, from), to);
            return match from.kind {
                TinyInt | SmallInt | Int if cut && !kind.is_unicode() => Ok(("*".into(), false)),
                source if cut && (source.is_number() || source == Guid) => Err(overflow(from, to)),
                _ => Ok((text, cut)),
            };
        }
        (value, kind) if kind.is_binary() || kind.is_clr() => return to_bytes(value, from, to),
        (Value::Bytes(mut bytes), Guid) => {
            bytes.resize(16, 0);
            Value::Bytes(bytes)
        }
        (Value::Text(text), Guid) => match uuid::Uuid::try_parse(text.trim_end()) {
            Ok(guid) if text.contains('-') => Value::Bytes(guid.to_bytes_le().into()),
            _ => {
                return fail(
                    8169,
                    "Conversion failed when converting from a character string to uniqueidentifier.",
                );
            }
        },
        (value, kind) if kind.is_temporal() => to_moment(&value, from, to)?,
        (Value::Text(text), kind) if kind.is_number() => parse_number(&text, from, to)?,
        (Value::Bytes(bytes), kind) if kind.is_integer() && from.kind.is_binary() => {
            let number = bytes
                .iter()
                .fold(0i64, |number, byte| number << 8 | i64::from(*byte));
            match kind {
                Bit => (number != 0).into(),
                TinyInt => (number as u8).into(),
                SmallInt => (number as i16).into(),
                Int => (number as i32).into(),
                _ => number.into(),
            }
        }
        (value, kind) if kind.is_number() && from.kind.is_number() => {
            to_number(&value, from, to).ok_or_else(|| match value {
                Value::Int(number) if matches!(kind, TinyInt | SmallInt) && from.kind != BigInt => {
                    error(
                        220,
                        format!(
                            "Arithmetic overflow error for data type {}, value = {number}.",
                            kind.name()
                        ),
                    )
                }
                _ => overflow(from, to),
            })?
        }
        _ => return Err(forbidden(from, to)),
    };
    Ok((converted, false))
}

/// The error for a pair of types that has no conversion here.
fn forbidden(from: Type, to: Type) -> Stop {
    if !matches!(check_implicit(from, to), Err(Stop::Error(clash)) if clash.number == 206) {
        return refusal(&format!(
            "Converting {} to {}",
            from.kind.name(),
            to.kind.name()
        ));
    }
    error(
        529,
        format!(
            "Explicit conversion from data type {} to {} is not allowed.",
            from.kind.name(),
            to.kind.name()
        ),
    )
}

pub fn overflow(from: Type, to: Type) -> Stop {
    let name = |ty: Type| {
        if ty.kind == Decimal {
            "numeric"
        } else {
            ty.kind.name()
        }
    };
    let source = if from == to || from.kind == BigInt {
        "expression"
    } else {
        name(from)
    };
    error(
        8115,
        format!(
            "Arithmetic overflow error converting {source} to data type {}.",
            name(to)
        ),
    )
}

pub fn encode_text(text: &str, ty: Type) -> Cow<'_, [u8]> {
    if ty.kind.is_unicode() {
        utf16(text).into()
    } else {
        ty.collation.encode(text)
    }
}

pub fn decode_text(bytes: &[u8], ty: Type) -> String {
    if ty.kind.is_unicode() {
        from_utf16(bytes)
    } else {
        ty.collation.decode(bytes)
    }
}

fn fit_text(mut text: String, to: Type) -> (Value, bool) {
    let is_ascii = text.is_ascii();
    if !is_ascii && !to.kind.is_unicode() {
        text = to.collation.decode(&to.collation.encode(&text));
    }
    if to.length == MAX {
        return (text.into(), false);
    }
    let unit = if to.kind.is_unicode() { 2 } else { 1 };
    let mut room = to.length as usize;
    let mut end = 0;
    if is_ascii {
        end = text.len().min(room);
        room -= end;
    } else {
        for character in text.chars() {
            let width = encode_text(character.encode_utf8(&mut [0; 4]), to).len() / unit;
            let Some(left) = room.checked_sub(width) else {
                break;
            };
            room = left;
            end += character.len_utf8();
        }
    }
    let cut = text[end..].bytes().any(|byte| byte != b' ');
    text.truncate(end);
    if matches!(to.kind, Char | NChar) {
        text.extend(std::iter::repeat_n(' ', room));
    }
    (text.into(), cut)
}

fn to_bytes(value: Value, from: Type, to: Type) -> Result<(Value, bool)> {
    let mut bytes = match value {
        Value::Bytes(bytes) => bytes,
        Value::Text(text) if !to.kind.is_clr() => encode_text(&text, from).into_owned(),
        Value::Int(number) => {
            let natural = from.max_length() as usize;
            let width = if to.kind == Binary {
                to.length as usize
            } else {
                natural.min(to.length as usize)
            };
            let mut bytes = number.to_le_bytes()[..natural].to_vec();
            bytes.resize(width, 0);
            bytes.reverse();
            bytes
        }
        _ => return Err(forbidden(from, to)),
    };
    let length = if to.kind == RowVersion {
        8
    } else {
        to.length as usize
    };
    let cut = bytes.len() > length;
    if cut || matches!(to.kind, Binary | RowVersion) {
        bytes.resize(length, 0);
    }
    Ok((Value::Bytes(bytes), cut))
}

fn to_moment(value: &Value, from: Type, to: Type) -> Result<Value> {
    let moment = match value {
        _ if matches!((from.kind, to.kind), (Date, Time) | (Time, Date)) => {
            return Err(forbidden(from, to));
        }
        Value::Moment(ticks, _) if from.kind == Time => (temporal::YEAR_1900 + ticks, 0),
        Value::Moment(ticks, offset) => (*ticks, *offset),
        Value::Text(text) => Style::DEFAULT.read(text, to.kind)?,
        _ => match value.approximate() {
            Some(days) if matches!(to.kind, DateTime | SmallDateTime) => (
                temporal::YEAR_1900.saturating_add((days * temporal::DAY as f64) as i64),
                0,
            ),
            _ => return Err(forbidden(from, to)),
        },
    };
    narrowed(moment, from, to)
}

/// Fits UTC ticks and an offset to a date or time type.
pub fn narrowed((ticks, offset): (i64, i16), from: Type, to: Type) -> Result<Value> {
    temporal::narrow(ticks, offset, to).ok_or_else(|| {
        error(242, format!("The conversion of a {} data type to a {} data type resulted in an out-of-range value.", from.kind.name(), to.kind.name()))
    })
}

/// Changes the scale, rounding half away from zero.
pub fn rescale(digits: i128, from: u8, to: u8) -> Option<i128> {
    if to >= from {
        return digits.checked_mul(power_of_ten(to - from));
    }
    let unit = power_of_ten(from - to);
    Some(digits / unit + digits % unit / (unit / 2))
}

/// Reads plain decimal notation at a given scale.
pub fn parse_exact(text: &str, scale: u8) -> Option<i128> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.len() + fraction.len() == 0
        || !whole
            .bytes()
            .chain(fraction.bytes())
            .all(|byte| byte.is_ascii_digit())
    {
        return None;
    }
    let scale = usize::from(scale);
    let digits: i128 = format!("0{whole}{fraction:0<scale$.scale$}").parse().ok()?;
    let digits = digits.checked_add((fraction.as_bytes().get(scale) >= Some(&b'5')).into())?;
    Some(if text.starts_with('-') {
        -digits
    } else {
        digits
    })
}

fn parse_number(text: &str, from: Type, to: Type) -> Result<Value> {
    let trimmed = text.trim();
    let (source, target) = (from.kind.name(), to.kind.name());
    let parsed = match to.kind {
        kind if trimmed.is_empty() && !kind.is_decimal() => Some(Value::Int(0)),
        Bit if trimmed.eq_ignore_ascii_case("true") => Some(Value::Int(1)),
        Bit if trimmed.eq_ignore_ascii_case("false") => Some(Value::Int(0)),
        kind if kind.is_integer() => trimmed.parse().ok().map(|digits| Value::Exact(digits, 0)),
        Real | Float => trimmed
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
            .map(Value::float),
        Money | SmallMoney => {
            let plain = trimmed
                .replacen(['$', '£', '€', '¥'], "", 1)
                .replace(',', "");
            parse_exact(&plain, to.scale).map(|digits| Value::Exact(digits, to.scale))
        }
        _ => parse_exact(trimmed, to.scale).map(|digits| Value::Exact(digits, to.scale)),
    };
    match (parsed, to.kind) {
        (Some(number), _) => to_number(&number, from, to).ok_or_else(|| match to.kind {
            Int => error(
                248,
                format!("The conversion of the {source} value '{text}' overflowed an int column."),
            ),
            _ => overflow(from, to),
        }),
        (None, Bit | TinyInt | SmallInt | Int) => fail(
            245,
            format!(
                "Conversion failed when converting the {source} value '{text}' to data type {target}."
            ),
        ),
        (None, Money | SmallMoney) => fail(
            235,
            "Cannot convert a char value to money. The char value has incorrect syntax.",
        ),
        (None, Decimal) => fail(
            8114,
            format!("Error converting data type {source} to numeric."),
        ),
        (None, _) => fail(
            8114,
            format!("Error converting data type {source} to {target}."),
        ),
    }
}

/// Converts between numeric types, giving `None` on overflow.
pub fn to_number(value: &Value, from: Type, to: Type) -> Option<Value> {
    if to.kind == Bit {
        return Some((value.approximate()? != 0.0).into());
    }
    if to.kind.is_float() {
        let wide = value.approximate()?;
        let number = if to.kind == Real {
            f64::from(wide as f32)
        } else {
            wide
        };
        return number.is_finite().then(|| Value::float(number));
    }
    let truncates = to.kind.is_integer() && !matches!(from.kind, Money | SmallMoney);
    let digits = match value.exact() {
        Some((digits, scale)) if truncates && scale > 0 => digits / power_of_ten(scale),
        Some((digits, scale)) => rescale(digits, scale, to.scale)?,
        None if truncates => value.approximate()? as i128,
        None => parse_exact(&format!("{:.60}", value.approximate()?), to.scale)?,
    };
    let fits = match to.kind {
        TinyInt => u8::try_from(digits).is_ok(),
        SmallInt => i16::try_from(digits).is_ok(),
        Int | SmallMoney => i32::try_from(digits).is_ok(),
        BigInt | Money => i64::try_from(digits).is_ok(),
        _ => digits.unsigned_abs() < power_of_ten(to.precision).unsigned_abs(),
    };
    fits.then_some(if to.kind.is_integer() {
        Value::Int(digits as i64)
    } else {
        Value::Exact(digits, to.scale)
    })
}

/// The text that CAST gives a value.
pub fn display(value: &Value, ty: Type) -> String {
    match value {
        Value::Null => "<NULL>".into(),
        Value::Int(number) => number.to_string(),
        Value::Float(bits) => display_float(f64::from_bits(*bits)),
        Value::Exact(digits, 4) if matches!(ty.kind, Money | SmallMoney) => {
            display(&Value::Exact(rescale(*digits, 4, 2).unwrap_or(0), 2), ty)
        }
        Value::Exact(digits, 0) => digits.to_string(),
        Value::Exact(digits, scale) => {
            let (unit, width) = (power_of_ten(*scale), usize::from(*scale));
            let sign = if *digits < 0 { "-" } else { "" };
            format!(
                "{sign}{}.{:0width$}",
                (digits / unit).abs(),
                (digits % unit).abs()
            )
        }
        Value::Text(text) => text.clone(),
        Value::Bytes(bytes) => match uuid::Uuid::from_slice_le(bytes) {
            Ok(guid) if ty.kind == Guid => guid.to_string().to_uppercase(),
            _ => format!("0x{}", hex::encode_upper(bytes)),
        },
        Value::Moment(ticks, offset) => Style::usual(ty.kind).print(*ticks, *offset, ty),
        Value::Variant(inner) => display(&inner.1, inner.0),
    }
}

/// Six significant digits, in scientific notation where they do not suffice.
fn display_float(number: f64) -> String {
    let scientific = format!("{number:.5e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    match exponent.parse().unwrap_or(0) {
        -4..6 => scientific.parse().unwrap_or(number).to_string(),
        exponent => format!(
            "{}e{exponent:+04}",
            mantissa.trim_end_matches('0').trim_end_matches('.')
        ),
    }
}
