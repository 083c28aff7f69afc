//! Turns one SELECT into a derived table, for partitioned reads.

use super::lexer::text_of;
use super::{Statement, Token, tokenize};
use crate::error::{Error, Result};

/// A SELECT cut around its body, since common table expressions and hints cannot be nested.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Subquery<'a> {
    with: &'a str,
    body: &'a str,
    option: &'a str,
}

fn refuse<T>(why: &str) -> Result<T> {
    Err(Error::invalid(format!(
        "the query cannot be partitioned: {why}"
    )))
}

impl<'a> Subquery<'a> {
    /// With the same rows, whichever connection runs it and whatever filter is put on it.
    pub fn of(statement: &'a Statement) -> Result<Self> {
        let subquery = Self::unordered(statement)?;
        let tokens = tokenize(statement.text());
        let has = |word: &str| {
            tokens
                .iter()
                .any(|token| token.depth == 0 && token.is(word))
        };
        if statement.traits.leaves_session_state {
            refuse("partitions are read on other connections, which cannot see temp tables")
        } else if statement.parameter_count() > 0 {
            refuse("it has parameters")
        } else if has("TOP") || (has("OFFSET") && has("ORDER")) {
            refuse("TOP and OFFSET may choose other rows for each partition")
        } else if has("ORDER") {
            refuse("partitions have no order, so remove its ORDER BY")
        } else {
            Ok(subquery)
        }
    }

    /// Without its ORDER BY, so with the same columns but perhaps not the same rows.
    pub fn unordered(statement: &'a Statement) -> Result<Self> {
        let sql = statement.text();
        let tokens = tokenize(sql);
        let mut statements = tokens
            .split(|token| token.is(";"))
            .filter(|tokens| !tokens.is_empty());
        let (Some(tokens), None) = (statements.next(), statements.next()) else {
            return refuse("it must be one SELECT statement");
        };
        let outermost = |words: &[&str]| {
            tokens
                .iter()
                .position(|token: &Token| token.depth == 0 && token.is_any(words))
        };
        let select = outermost(&["SELECT"]).filter(|_| tokens[0].is_any(&["SELECT", "WITH"]));
        let Some(select) = select.filter(|_| !statement.traits.must_finish()) else {
            return refuse("it must be one SELECT statement that changes nothing");
        };
        let start_of = |words: &[&str]| {
            outermost(words)
                .filter(|at| *at > select)
                .unwrap_or(tokens.len())
        };
        Ok(Self {
            with: text_of(sql, &tokens[..select]),
            body: text_of(sql, &tokens[select..start_of(&["ORDER", "OPTION"])]),
            option: text_of(sql, &tokens[start_of(&["OPTION"])..]),
        })
    }

    pub fn select(&self, list: &str, condition: &str) -> String {
        let Self { with, body, option } = self;
        let filter = if condition.is_empty() { "" } else { "WHERE" };
        format!("{with} SELECT {list} FROM ({body}) AS partitioned {filter} {condition} {option}")
            .trim()
            .to_owned()
    }
}
