//! UTF-16 to and from UTF-8 with simdutf, which picks its vector instructions at run time.
#![allow(unsafe_code)]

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
