//! One file for each family of SQL types, which converts its values both ways.

pub mod binary;
pub mod decimal;
pub mod guid;
pub mod number;
pub mod temporal;
pub mod text;
pub mod variant;
