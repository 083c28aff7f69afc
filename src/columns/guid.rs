//! uniqueidentifier, whose first three groups are little-endian on the wire.

use uuid::Uuid;

use super::column::Framing;
use super::encode::{ColumnEncoder, ValueEncoder, WRONG_KIND, put_fixed};
use super::source::Value;
use super::{Family, Refusal};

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

pub(super) fn encoder() -> Box<dyn ColumnEncoder> {
    Box::new(Guid)
}

struct Guid;

impl ValueEncoder for Guid {
    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Text | Family::Binary | Family::Uuid)
    }

    #[inline(always)]
    fn put(&mut self, value: Value, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let uuid = match value {
            Value::Text(text) => {
                Uuid::try_parse(text.trim()).map_err(|_| "the text is not a UUID")?
            }
            Value::Binary(bytes) | Value::Uuid(bytes) => {
                Uuid::from_slice(bytes).map_err(|_| NOT_16_BYTES)?
            }
            _ => return Err(WRONG_KIND),
        };
        put_fixed(
            Framing::ByteLength,
            u128::from_le_bytes(uuid.to_bytes_le()),
            16,
            out,
        );
        Ok(())
    }
}
