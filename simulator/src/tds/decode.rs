//! Types and values as clients send them in RPC parameters and bulk rows.

use super::encode::{FIXED_BIT, Framing, Layout, nullable_code};
use super::reader::Reader;
use crate::error::Result;
use crate::types::Kind::{self, *};
use crate::types::convert::decode_text;
use crate::types::temporal::{DAY, MINUTE, YEAR_1900, from_300ths, narrow, unit};
use crate::types::{Collation, KINDS, Type, Value, power_of_ten};

const NULL_CHUNKS: usize = usize::MAX;
const UNKNOWN_LENGTH: usize = usize::MAX - 1;

fn kind_of(code: u8) -> Option<Kind> {
    let mut kinds = KINDS.iter().map(|row| row.0);
    if code == FIXED_BIT {
        Some(Bit)
    } else {
        kinds.find(|kind| kind.system_type_id() == code && *kind != RowVersion)
    }
}

/// Reads a TYPE_INFO, giving `None` if it describes no valid type.
pub fn type_info(reader: &mut Reader) -> Result<Option<Layout>> {
    let code = reader.byte()?;
    let mut ty = match kind_of(code) {
        Some(kind) if code != nullable_code(kind.ty()) => {
            return Ok(Some(Layout {
                ty: kind.ty(),
                framing: Framing::Fixed,
            }));
        }
        Some(Date) => Date.ty(),
        Some(kind) if kind.has_time_scale() => match reader.byte()? {
            scale @ ..=7 => kind.timed(scale),
            _ => return Ok(None),
        },
        Some(kind) if kind.is_decimal() => match *reader.take(3)? {
            // Microsoft's own bulk copy sends a meaningless length here.
            [_, precision @ 1..=38, scale] if scale <= precision => kind.exact(precision, scale),
            _ => return Ok(None),
        },
        Some(kind) if kind.has_length() => match reader.number(2)? {
            0xFFFF if matches!(kind, VarChar | NVarChar | VarBinary) => kind.ty(),
            bytes @ ..=8000 => kind.sized(if kind.is_unicode() { bytes / 2 } else { bytes }),
            _ => return Ok(None),
        },
        Some(kind @ (Text | NText | Image | Variant)) => reader.take(4).map(|_| kind.ty())?,
        Some(Xml) if reader.byte()? == 0 => Xml.ty(),
        Some(Xml) => return Ok(None),
        Some(kind) if kind.is_clr() => {
            match Kind::named(&[reader.text(1)?, reader.text(1)?, reader.text(1)?][2]) {
                Some(kind) if kind.is_clr() => kind.ty(),
                _ => return Ok(None),
            }
        }
        _ => {
            let size = i16::from(reader.byte()?);
            match KINDS
                .iter()
                .map(|row| row.0.ty())
                .find(|ty| nullable_code(*ty) == code && ty.max_length() == size)
            {
                Some(ty) => ty,
                None => return Ok(None),
            }
        }
    };
    if ty.kind.is_string() {
        ty.collation = Collation::from_wire(reader.take(5)?);
    }
    Ok(Some(Layout::of(ty, true, true)))
}

/// Passes a value's bytes to `consume`, or gives `None` for NULL. Only rows have text pointers.
#[inline]
pub fn with_bytes<T>(
    reader: &mut Reader,
    layout: &Layout,
    in_row: bool,
    consume: impl FnOnce(&[u8]) -> T,
) -> Result<Option<T>> {
    let (length, null) = match layout.framing {
        Framing::Fixed => (layout.ty.max_length() as usize, 0),
        Framing::Byte => (reader.byte()?.into(), 0),
        Framing::Short => (reader.number(2)?, 0xFFFF),
        Framing::Long => (reader.number(4)?, 0),
        Framing::TextPointer => {
            if in_row {
                match reader.number(1)? {
                    0 => return Ok(None),
                    pointer => reader.take(pointer + 8)?,
                };
            }
            (reader.number(4)?, 0xFFFF_FFFF)
        }
        Framing::Chunks => return Ok(chunks(reader)?.map(|bytes| consume(&bytes))),
    };
    Ok(if length == null {
        None
    } else {
        Some(consume(reader.take(length)?))
    })
}

fn chunks(reader: &mut Reader) -> Result<Option<Vec<u8>>> {
    let total = reader.number(8)?;
    if total == NULL_CHUNKS {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    while let length @ 1.. = reader.number(4)? {
        bytes.extend_from_slice(reader.take(length)?);
    }
    if total == UNKNOWN_LENGTH || total == bytes.len() {
        Ok(Some(bytes))
    } else {
        Err(reader.malformed())
    }
}

/// Whether a value of this type can take `length` bytes.
pub fn is_valid_length(ty: Type, length: usize) -> bool {
    match ty.kind {
        kind if kind.is_unicode() && !length.is_multiple_of(2) => false,
        Decimal | Numeric => (2..=17).contains(&length),
        Variant => true,
        kind if ty.is_large() || kind.is_clr() => true,
        kind if kind.has_length() => length <= ty.max_length() as usize,
        _ => length == ty.max_length() as usize,
    }
}

fn unsigned(bytes: &[u8]) -> u128 {
    bytes
        .iter()
        .rev()
        .fold(0, |number, byte| number << 8 | u128::from(*byte))
}

fn signed(bytes: &[u8]) -> i64 {
    let unused = 64 - 8 * bytes.len();
    (unsigned(bytes) as i64) << unused >> unused
}

/// Gives `None` for bytes that are no value of the type.
pub fn value(bytes: &[u8], ty: Type) -> Option<Value> {
    if !is_valid_length(ty, bytes.len()) {
        return None;
    }
    let (front, back) = bytes.split_at(bytes.len() / 2);
    Some(match ty.kind {
        Bit => (bytes[0] != 0).into(),
        TinyInt => bytes[0].into(),
        SmallInt | Int | BigInt => signed(bytes).into(),
        Real | Float => {
            let bits = unsigned(bytes) as u64;
            let number = if ty.kind == Real {
                f32::from_bits(bits as u32).into()
            } else {
                f64::from_bits(bits)
            };
            number.is_finite().then(|| Value::float(number))?
        }
        SmallMoney => Value::Exact(signed(bytes).into(), 4),
        Money => Value::Exact(i128::from(signed(front)) << 32 | unsigned(back) as i128, 4),
        Decimal | Numeric => {
            let digits = i128::try_from(unsigned(&bytes[1..]))
                .ok()
                .filter(|digits| *digits < power_of_ten(ty.precision))?;
            Value::Exact(if bytes[0] == 0 { -digits } else { digits }, ty.scale)
        }
        SmallDateTime => moment(
            unsigned(front) as i64 + YEAR_1900 / DAY,
            unsigned(back) as i64 * MINUTE,
            0,
            ty,
        )?,
        DateTime => moment(
            signed(front) + YEAR_1900 / DAY,
            from_300ths(unsigned(back) as i64),
            0,
            ty,
        )?,
        Date => moment(unsigned(bytes) as i64, 0, 0, ty)?,
        Time | DateTime2 | DateTimeOffset => {
            let (time, rest) = bytes.split_at(Time.timed(ty.scale).max_length() as usize);
            let (days, offset) = rest.split_at(rest.len().min(3));
            moment(
                unsigned(days) as i64,
                unsigned(time) as i64 * unit(ty.scale),
                unsigned(offset) as i16,
                ty,
            )?
        }
        Variant => variant(bytes)?,
        Xml => decode_text(bytes, ty).trim_start_matches('\u{FEFF}').into(),
        kind if kind.is_string() => decode_text(bytes, ty).into(),
        _ => Value::Bytes(bytes.into()),
    })
}

fn moment(days: i64, time: i64, offset: i16, ty: Type) -> Option<Value> {
    if time >= DAY || offset.unsigned_abs() > 14 * 60 {
        return None;
    }
    narrow(days.checked_mul(DAY)?.checked_add(time)?, offset, ty)
}

fn variant(bytes: &[u8]) -> Option<Value> {
    let [code, count, rest @ ..] = bytes else {
        return None;
    };
    let (properties, content) = rest.split_at_checked(usize::from(*count))?;
    let kind = kind_of(*code)?;
    let ty = match *properties {
        [] if !kind.is_decimal() && !kind.has_time_scale() && kind < Xml => kind.ty(),
        [precision @ 1..=38, scale] if kind.is_decimal() && scale <= precision => {
            kind.exact(precision, scale)
        }
        [scale @ ..=7] if kind.has_time_scale() => kind.timed(scale),
        [ref collation @ .., low, high] if kind.has_length() => {
            let length = usize::from(u16::from_le_bytes([low, high]))
                / if kind.is_unicode() { 2 } else { 1 };
            Type {
                collation: Collation::from_wire(collation),
                ..kind.sized(length)
            }
        }
        _ => return None,
    };
    if ty.is_large() {
        return None;
    }
    Some(Value::Variant(Box::new((ty, value(content, ty)?))))
}
