//! UTF-16 and UTF-8 with simdutf, which picks its vector instructions at run time.
#![allow(unsafe_code)]

use std::borrow::Cow;

use arrow_array::{BinaryArray, StringArray};
use arrow_schema::ArrowError;

/// Appends `text` as little-endian UTF-16.
pub fn push_utf16(text: &str, out: &mut Vec<u8>) {
    out.extend(text.encode_utf16().flat_map(u16::to_le_bytes));
}

pub(super) fn decode_lossy(bytes: &[u8]) -> String {
    encoding_rs::UTF_16LE
        .decode_without_bom_handling(bytes)
        .0
        .into_owned()
}

/// The little-endian UTF-16 bytes of `text`, built in `scratch`.
#[inline]
pub(super) fn from_utf8<'a>(text: &str, scratch: &'a mut Vec<u16>) -> &'a [u8] {
    scratch.clear();
    scratch.reserve(text.len());
    // SAFETY: a `str` is valid UTF-8, and no UTF-8 byte yields more than one unit.
    unsafe {
        let units =
            simdutf::convert_valid_utf8_to_utf16le(text.as_ptr(), text.len(), scratch.as_mut_ptr());
        scratch.set_len(units);
    }
    arrow_buffer::ToByteSlice::to_byte_slice(&scratch[..])
}

/// Appends little-endian `units` as UTF-8. Appends nothing, and is false, if a surrogate stands alone.
#[inline]
pub(super) fn try_push_utf8(units: &[u16], out: &mut Vec<u8>) -> bool {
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
pub(super) fn as_units(bytes: &[u8]) -> Cow<'_, [u16]> {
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
pub(super) fn into_strings(binary: BinaryArray) -> Result<StringArray, ArrowError> {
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
