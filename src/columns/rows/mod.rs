//! Whole rows and batches, in and out.

pub mod decode;
pub mod encode;
pub mod scan;
