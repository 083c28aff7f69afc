//! Bytes as TDS frames them, whatever their type.

pub mod cells;
pub mod cursor;
pub mod framing;
pub mod utf16;
