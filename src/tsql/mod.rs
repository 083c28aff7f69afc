//! What the gateway knows of T-SQL: tokens, names, and what a batch may do.

mod insert;
mod lexer;
mod markers;
mod name;
mod select;
mod statement;
#[cfg(test)]
mod tests;

pub use insert::PlainInsert;
pub use lexer::{Token, TokenKind, split_list, tokenize};
pub use markers::{MarkerHint, MarkerHints};
pub use name::{TableName, like_pattern, quote_name, unquote_name};
pub use select::Subquery;
pub use statement::{Statement, Traits};
