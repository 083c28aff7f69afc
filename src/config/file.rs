//! Reads text files however an editor saved them.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use secrecy::SecretString;

use crate::error::{Error, Result};

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
pub fn read_text(path: &Path) -> Result<String> {
    let refuse = |why: &dyn std::fmt::Display| {
        Error::invalid(format!("cannot read {}: {why}", path.display()))
    };
    let bytes = std::fs::read(path).map_err(|error| refuse(&error))?;
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let text = (encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]))
        .ok_or_else(|| refuse(&"it is neither UTF-8 nor UTF-16; save it as UTF-8"))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Without its trailing line breaks. Spaces stay, since a password may end in one.
pub fn read_secret(path: &Path) -> Result<SecretString> {
    match read_text(path)?.trim_end_matches('\n') {
        "" => Err(Error::invalid(format!("{} is empty", path.display()))),
        secret => Ok(secret.into()),
    }
}
