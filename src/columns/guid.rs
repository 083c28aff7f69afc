//! uniqueidentifier, whose first three groups are little-endian on the wire.

use uuid::Uuid;

use super::encode::{ColumnEncoder, WRONG_KIND};
use super::fixed::{FixedEncoder, fixed};
use super::source::Value;
use super::{Column, Family, Refusal};

const NOT_16_BYTES: Refusal = Refusal::Borrowed("a UUID has 16 bytes");

pub(super) fn render(bytes: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let uuid = Uuid::from_slice_le(bytes).ok()?;
    out.extend_from_slice(uuid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
    Some(())
}

pub(super) fn spell(bytes: &[u8]) -> Result<String, Refusal> {
    Uuid::from_slice(bytes)
        .map(|uuid| uuid.to_string())
        .map_err(|_| NOT_16_BYTES)
}

pub(super) fn encoder(column: &Column) -> Box<dyn ColumnEncoder> {
    fixed(column, Guid)
}

struct Guid;

impl FixedEncoder for Guid {
    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Text | Family::Binary | Family::Uuid)
    }

    fn width(&self) -> u8 {
        16
    }

    #[inline(always)]
    fn put(&self, value: Value, out: &mut [u8]) -> Result<(), Refusal> {
        let uuid = match value {
            Value::Text(text) => {
                Uuid::try_parse(text.trim()).map_err(|_| "the text is not a UUID")?
            }
            Value::Binary(bytes) | Value::Uuid(bytes) => {
                Uuid::from_slice(bytes).map_err(|_| NOT_16_BYTES)?
            }
            _ => return Err(WRONG_KIND),
        };
        out.copy_from_slice(&uuid.to_bytes_le());
        Ok(())
    }
}
