//! Reads text files however an editor saved them.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use secrecy::SecretString;

use super::echo::{can_echo, echo};
use crate::error::{Error, Result};

/// A secret is sometimes given in place of its file, so a name that leads nowhere may not be shown.
pub fn unreadable(path: &Path, why: impl std::fmt::Display) -> Error {
    let name = path.display().to_string();
    let is_a_path = can_echo(&name)
        || path
            .ancestors()
            .any(|up| up.parent().is_some() && up.exists());
    Error::invalid(format!(
        "cannot read {}: {why}",
        if is_a_path { name } else { echo(&name) }
    ))
}

/// UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|error| unreadable(path, error))?;
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let text = (encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]))
        .ok_or_else(|| unreadable(path, "it is neither UTF-8 nor UTF-16; save it as UTF-8"))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Without its trailing line breaks. Spaces stay, since a password may end in one.
pub fn read_secret(path: &Path) -> Result<SecretString> {
    match read_text(path)?.trim_end_matches('\n') {
        "" => Err(Error::invalid(format!("{} is empty", path.display()))),
        secret => Ok(secret.into()),
    }
}
