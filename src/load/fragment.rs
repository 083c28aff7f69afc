//! The options that hold pieces of T-SQL.

use crate::error::{Error, Result};
use crate::tsql::{Token, split_list, text_of, tokenize};

/// `name TYPE, [other name] TYPE(1, 2)`, as each name and the text after it.
pub(super) fn column_list<'a>(option: &str, text: &'a str) -> Result<Vec<(String, &'a str)>> {
    let tokens = tokenize(text);
    check_fragment(option, &tokens)?;
    let items = split_list(&tokens).filter(|_| !tokens.is_empty());
    items.map(|item| column(option, text, item)).collect()
}

pub(super) fn column<'a>(option: &str, text: &'a str, item: &[Token]) -> Result<(String, &'a str)> {
    match item {
        [name, first, ..] if name.is_name() && first.is_name() => {
            Ok((name.name(), text_of(text, &item[1..])))
        }
        _ => Err(Error::invalid(format!(
            "option {option}: expected a list such as `id int, [full name] nvarchar(100)`"
        ))),
    }
}

/// These options are SQL by design, but a second statement in one could end the load's transaction.
pub(super) fn check_fragment(option: &str, tokens: &[Token]) -> Result<()> {
    const STATEMENTS: &[&str] = &[
        ";", "COMMIT", "ROLLBACK", "EXEC", "EXECUTE", "DROP", "CREATE", "ALTER", "INSERT",
        "SELECT", "TRUNCATE",
    ];
    let open = tokens.iter().try_fold(0usize, |open, token| {
        (open + usize::from(token.is("("))).checked_sub(token.is(")").into())
    });
    match open != Some(0) || tokens.iter().any(|token| token.is_any(STATEMENTS)) {
        true => Err(Error::invalid(format!(
            "option {option} must have balanced parentheses and hold no statement of its own"
        ))),
        false => Ok(()),
    }
}
