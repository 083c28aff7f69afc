//! The parser for the subset of T-SQL that the simulator runs.

pub mod ast;
mod definition;
mod expression;
mod hints;
mod lexer;
mod parser;
mod query;
mod statement;

pub use parser::Parser;
