//! UTF-16 and UTF-8 with simdutf, which picks its vector instructions at run time.
#![allow(unsafe_code)]

use std::borrow::Cow;

use arrow_array::{BinaryArray, StringArray};
use arrow_schema::ArrowError;

/// Appends `text` as little-endian UTF-16.
pub fn push_utf16(text: &str, out: &mut Vec<u8>) {
    out.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
}

pub fn decode_lossy(bytes: &[u8]) -> String {
    encoding_rs::UTF_16LE
        .decode_without_bom_handling(bytes)
        .0
        .into_owned()
}

/// Replaces `units` with `utf8` in little-endian UTF-16. None if it is not UTF-8.
pub fn from_utf8(utf8: &[u8], units: &mut Vec<u16>) -> Option<()> {
    units.clear();
    units.reserve(utf8.len());
    // SAFETY: no byte yields more than one unit, and simdutf returns how many it wrote, or 0.
    unsafe {
        let written =
            simdutf::convert_utf8_to_utf16le(utf8.as_ptr(), utf8.len(), units.as_mut_ptr());
        units.set_len(written);
    }
    (units.is_empty() == utf8.is_empty()).then_some(())
}

/// Where the first byte that is not ASCII lies, from `start` on; the end, if there is none.
fn next_beyond_ascii(utf8: &[u8], start: usize) -> usize {
    start + simdutf::validate_ascii_with_errors(&utf8[start..]).count
}

/// Turns the bounds of values in `utf8` into their bounds in its UTF-16 bytes. Only values that hold
/// more than ASCII are looked into.
pub fn count_in_utf16(utf8: &[u8], bounds: &mut [usize]) {
    let (mut start, mut units, mut ascii_end) = (0, 0, next_beyond_ascii(utf8, 0));
    for bound in bounds {
        let end = *bound;
        if end <= ascii_end {
            units += end - start;
        } else {
            units += simdutf::utf16_length_from_utf8(&utf8[start..end]);
            ascii_end = next_beyond_ascii(utf8, end);
        }
        (start, *bound) = (end, units * 2);
    }
}

/// The reverse: appends where each value ends in `utf8`, which holds `units` from `at` on, given
/// where it ends in their bytes. False if a value ends inside a surrogate pair.
pub fn push_utf8_ends(
    units: &[u16],
    ends: &[i32],
    utf8: &[u8],
    mut at: usize,
    out: &mut Vec<i32>,
) -> bool {
    let (mut start, mut ascii_end, mut is_whole) = (0, next_beyond_ascii(utf8, at), true);
    out.extend(ends.iter().map(|end| {
        let end = end.cast_unsigned() as usize / 2;
        if at + (end - start) <= ascii_end {
            at += end - start;
        } else {
            is_whole &= !(0xD800..0xDC00).contains(&u16::from_le(units[end - 1]));
            at += simdutf::utf8_length_from_utf16le(&units[start..end]);
            ascii_end = next_beyond_ascii(utf8, at.min(utf8.len())).max(at);
        }
        start = end;
        at as i32
    }));
    is_whole
}

/// Appends little-endian `units` as UTF-8. Appends nothing, and is false, if a surrogate stands alone.
#[inline]
pub fn try_push_utf8(units: &[u16], out: &mut Vec<u8>) -> bool {
    out.reserve(units.len() * 3);
    // SAFETY: no unit yields more than three bytes, and simdutf returns how many it wrote, or 0.
    let written = unsafe {
        let end = out.as_mut_ptr().add(out.len());
        let written = simdutf::convert_utf16le_to_utf8(units.as_ptr(), units.len(), end);
        out.set_len(out.len() + written);
        written
    };
    written > 0 || units.is_empty()
}

/// Without a copy where the bytes are aligned, as an allocation is in practice.
pub fn as_units(bytes: &[u8]) -> Cow<'_, [u16]> {
    // SAFETY: any two bytes are a u16.
    match unsafe { bytes.align_to() } {
        ([], units, []) => units.into(),
        _ => bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u16::from_ne_bytes)
            .collect(),
    }
}

/// As `StringArray::try_from_binary`, with a quicker check.
pub fn into_strings(binary: BinaryArray) -> Result<StringArray, ArrowError> {
    let bytes = binary.value_data();
    let starts_a_character = |offset: &i32| {
        bytes
            .get(*offset as usize)
            .is_none_or(|byte| byte.cast_signed() >= -0x40)
    };
    if !(simdutf::validate_ascii(bytes)
        || (simdutf::validate_utf8(bytes) && binary.offsets().iter().all(starts_a_character)))
    {
        return StringArray::try_from_binary(binary);
    }
    let (offsets, values, nulls) = binary.into_parts();
    // SAFETY: the parts make a valid binary array, and each of its values has just been found to be UTF-8.
    Ok(unsafe { StringArray::new_unchecked(offsets, values, nulls) })
}
