//! Types and values in their wire form.

use crate::types::Kind::*;
use crate::types::collation::utf16;
use crate::types::convert::encode_text;
use crate::types::temporal::{DAY, MINUTE, YEAR_1900, to_300ths, unit};
use crate::types::{MAX, Type, Value};

pub const ROW: u8 = 0xD1;
const NBC_ROW: u8 = 0xD2;
/// Odd, so that chunks split characters as SQL Server's may.
const CHUNK_BYTES: usize = 4001;

/// How a value's length is told.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Fixed,
    Byte,
    Short,
    /// Four bytes, for `sql_variant`.
    Long,
    Chunks,
    TextPointer,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub ty: Type,
    pub framing: Framing,
}

impl Layout {
    pub fn of(mut ty: Type, nullable: bool, client_reads_utf8: bool) -> Self {
        if matches!(ty.kind, Char | VarChar) && ty.collation.is_utf8() && !client_reads_utf8 {
            ty = NVarChar.sized(ty.length as usize);
        }
        let framing = match ty.kind {
            Text | NText | Image => Framing::TextPointer,
            Variant => Framing::Long,
            kind if kind.is_clr() || ty.is_large() => Framing::Chunks,
            kind if kind.has_length() || kind == RowVersion => Framing::Short,
            _ if !nullable && nullable_code(ty) != fixed_code(ty) => Framing::Fixed,
            _ => Framing::Byte,
        };
        Self { ty, framing }
    }
}

/// The type's code where a length precedes each value.
pub fn nullable_code(ty: Type) -> u8 {
    match ty.kind {
        TinyInt | SmallInt | Int | BigInt => 0x26,
        Real | Float => 0x6D,
        SmallMoney | Money => 0x6E,
        SmallDateTime | DateTime => 0x6F,
        RowVersion => Binary.system_type_id(),
        kind => kind.system_type_id(),
    }
}

/// Type codes are the ids in `sys.types`, but for this one.
pub const FIXED_BIT: u8 = 0x32;

fn fixed_code(ty: Type) -> u8 {
    if ty.kind == Bit {
        FIXED_BIT
    } else {
        ty.kind.system_type_id()
    }
}

pub fn type_info(out: &mut Vec<u8>, Layout { ty, framing }: Layout) {
    if framing == Framing::Fixed {
        return out.push(fixed_code(ty));
    }
    out.push(nullable_code(ty));
    match ty.kind {
        Date => {}
        Time | DateTime2 | DateTimeOffset => out.push(ty.scale),
        Decimal | Numeric => out.extend([17, ty.precision, ty.scale]),
        Text | Image => out.extend(i32::MAX.to_le_bytes()),
        NText => out.extend((i32::MAX - 1).to_le_bytes()),
        Variant => out.extend(8009u32.to_le_bytes()),
        Xml => out.push(0),
        kind if kind.is_clr() => {
            out.extend(ty.max_length().to_le_bytes());
            for name in ["master", "sys", kind.name()] {
                put_text(out, 1, name);
            }
            put_text(
                out,
                2,
                &format!("Microsoft.SqlServer.Types.Sql{kind:?}, Microsoft.SqlServer.Types"),
            );
        }
        _ if framing == Framing::Byte => out.push(ty.max_length() as u8),
        _ => out.extend(ty.max_length().to_le_bytes()),
    }
    if ty.kind.is_string() {
        out.extend(ty.collation.wire());
    }
}

fn null_marker(framing: Framing) -> &'static [u8] {
    match framing {
        Framing::Fixed => &[],
        Framing::Byte | Framing::TextPointer => &[0],
        Framing::Short => &[0xFF; 2],
        Framing::Long => &[0; 4],
        Framing::Chunks => &[0xFF; 8],
    }
}

/// Writes a ROW token, or an NBCROW token where that is shorter.
pub fn row(out: &mut Vec<u8>, layouts: &[Layout], row: &[Value]) {
    let cells = || layouts.iter().zip(row);
    let null_bytes: usize = cells()
        .filter(|(_, cell)| cell.is_null())
        .map(|(layout, _)| null_marker(layout.framing).len())
        .sum();
    let has_bitmap = null_bytes > layouts.len().div_ceil(8);
    out.push(if has_bitmap { NBC_ROW } else { ROW });
    if has_bitmap {
        out.extend(row.chunks(8).map(|cells| {
            cells
                .iter()
                .rev()
                .fold(0, |bits, cell| bits << 1 | u8::from(cell.is_null()))
        }));
    }
    for (layout, cell) in cells().filter(|(_, cell)| !(has_bitmap && cell.is_null())) {
        value(out, *layout, cell);
    }
}

pub fn value(out: &mut Vec<u8>, Layout { ty, framing }: Layout, value: &Value) {
    if value.is_null() {
        return out.extend_from_slice(null_marker(framing));
    }
    let width = match framing {
        Framing::Fixed => 0,
        Framing::Byte => 1,
        Framing::Short => 2,
        Framing::Long => 4,
        Framing::TextPointer => {
            // The pointer and the timestamp, which clients skip.
            out.push(16);
            out.extend([0x5A; 24]);
            4
        }
        Framing::Chunks => {
            let mut bytes = Vec::new();
            content(&mut bytes, ty, value);
            // SQL Server serializes XML as it sends it, so it cannot tell the length.
            out.extend(
                if ty.kind == Xml {
                    u64::MAX - 1
                } else {
                    bytes.len() as u64
                }
                .to_le_bytes(),
            );
            for chunk in bytes.chunks(CHUNK_BYTES).chain([&[][..]]) {
                out.extend((chunk.len() as u32).to_le_bytes());
                out.extend_from_slice(chunk);
            }
            return;
        }
    };
    let start = out.len();
    out.resize(start + width, 0);
    content(out, ty, value);
    let length = out.len() - start - width;
    out[start..start + width].copy_from_slice(&length.to_le_bytes()[..width]);
}

fn content(out: &mut Vec<u8>, ty: Type, value: &Value) {
    let size = ty.max_length() as usize;
    let mut put =
        |number: i128, width: usize| out.extend_from_slice(&number.to_le_bytes()[..width]);
    match *value {
        Value::Null => {}
        Value::Int(number) => put(number.into(), size),
        Value::Float(bits) if ty.kind == Real => {
            put((f64::from_bits(bits) as f32).to_bits().into(), 4)
        }
        Value::Float(bits) => put(bits.into(), 8),
        Value::Exact(digits, _) if ty.kind.is_decimal() => {
            put((digits >= 0).into(), 1);
            put(digits.abs(), size - 1);
        }
        Value::Exact(digits, _) => {
            // The high half of money comes first.
            put(digits >> 32, size - 4);
            put(digits, 4);
        }
        Value::Moment(ticks, _) if matches!(ty.kind, DateTime | SmallDateTime) => {
            let time = if ty.kind == DateTime {
                to_300ths(ticks % DAY)
            } else {
                ticks % DAY / MINUTE
            };
            put((ticks / DAY - YEAR_1900 / DAY).into(), size / 2);
            put(time.into(), size / 2);
        }
        Value::Moment(ticks, offset) => {
            if ty.kind != Date {
                put(
                    (ticks % DAY / unit(ty.scale)).into(),
                    Time.timed(ty.scale).max_length() as usize,
                );
            }
            if ty.kind != Time {
                put((ticks / DAY).into(), 3);
            }
            if ty.kind == DateTimeOffset {
                put(offset.into(), 2);
            }
        }
        Value::Text(ref text) => out.extend_from_slice(&encode_text(text, ty)),
        Value::Bytes(ref bytes) => out.extend_from_slice(bytes),
        Value::Variant(ref inner) => {
            let (ty, value) = &**inner;
            let mut properties = Vec::new();
            match ty.kind {
                Decimal | Numeric => properties.extend([ty.precision, ty.scale]),
                kind if kind.has_time_scale() => properties.push(ty.scale),
                kind if kind.is_string() => properties.extend(ty.collation.wire()),
                _ => {}
            }
            if ty.kind.has_length() {
                properties.extend(
                    if ty.length == MAX {
                        8000
                    } else {
                        ty.max_length()
                    }
                    .to_le_bytes(),
                );
            }
            out.extend([fixed_code(*ty), properties.len() as u8]);
            out.extend(properties);
            content(out, *ty, value);
        }
    }
}

/// Writes UTF-16 text after a count of `width` bytes, cut to what a token can hold.
pub fn put_text(out: &mut Vec<u8>, width: usize, text: &str) {
    let mut bytes = utf16(text);
    bytes.truncate(if width == 1 { 2 * 255 } else { 2 * 8000 });
    out.extend_from_slice(&(bytes.len() / 2).to_le_bytes()[..width]);
    out.extend(bytes);
}
