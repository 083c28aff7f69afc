//! The decoder and encoder traits, and what the families share.

pub mod byte_column;
pub mod contract;
pub mod decoder;
pub mod digits;
pub mod encoder;
pub mod extension;
pub mod fixed;
pub mod json;
pub mod moment;
pub mod natural_type;
pub mod scaled;
pub mod source;
pub mod text_column;
pub mod variable;
