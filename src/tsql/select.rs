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

impl<'a> Subquery<'a> {
    pub fn of(statement: &'a Statement) -> Result<Self> {
        let refuse = |why: &str| {
            Err(Error::invalid(format!(
                "the query cannot be partitioned: {why}"
            )))
        };
        let (sql, traits) = (statement.text(), statement.traits);
        let tokens = tokenize(sql);
        let mut statements = tokens
            .split(|token| token.is(";"))
            .filter(|tokens| !tokens.is_empty());
        let (Some(tokens), None) = (statements.next(), statements.next()) else {
            return refuse("it must be one SELECT statement");
        };
        let outermost = |word: &str| {
            tokens
                .iter()
                .position(|token: &Token| token.depth == 0 && token.is(word))
        };
        let select = outermost("SELECT").filter(|_| tokens[0].is_any(&["SELECT", "WITH"]));
        let Some(select) = select.filter(|_| !traits.has_effects) else {
            return refuse("it must be one SELECT statement that changes nothing");
        };
        if traits.keeps_state {
            return refuse(
                "partitions are read on other connections, which cannot see temp tables or SET options",
            );
        }
        if statement.parameter_count() > 0 {
            return refuse("it has parameters");
        }
        if outermost("TOP").is_some()
            || (outermost("OFFSET").is_some() && outermost("ORDER").is_some())
        {
            return refuse("TOP and OFFSET may choose other rows for each partition");
        }
        if outermost("ORDER").is_some() {
            return refuse("partitions have no order, so remove its ORDER BY");
        }
        let option = outermost("OPTION")
            .filter(|option| *option > select)
            .unwrap_or(tokens.len());
        Ok(Self {
            with: text_of(sql, &tokens[..select]),
            body: text_of(sql, &tokens[select..option]),
            option: text_of(sql, &tokens[option..]),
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
