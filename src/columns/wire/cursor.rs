//! Bounds-checked reads from bytes that may stop anywhere.

#[derive(Debug, PartialEq, Eq)]
pub enum ParseError {
    Incomplete,
    Malformed(String),
}

pub type Parse<T> = Result<T, ParseError>;

pub struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position..]
    }

    pub fn take(&mut self, count: usize) -> Parse<&'a [u8]> {
        let taken = self.rest().get(..count).ok_or(ParseError::Incomplete)?;
        self.position += count;
        Ok(taken)
    }

    pub fn array<const N: usize>(&mut self) -> Parse<[u8; N]> {
        let taken = *self.rest().first_chunk().ok_or(ParseError::Incomplete)?;
        self.position += N;
        Ok(taken)
    }

    pub fn u8(&mut self) -> Parse<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Parse<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Parse<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Parse<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// B_VARCHAR in MS-TDS.
    pub fn short_text(&mut self) -> Parse<String> {
        let units = self.u8()?;
        self.text(units.into())
    }

    /// US_VARCHAR in MS-TDS.
    pub fn long_text(&mut self) -> Parse<String> {
        let units = self.u16()?;
        self.text(units.into())
    }

    fn text(&mut self, units: usize) -> Parse<String> {
        self.take(units * 2).map(super::utf16::decode_lossy)
    }
}
