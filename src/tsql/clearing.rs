//! Finds the tables that a batch drops or empties.

use super::lexer::dotted_name_length;
use super::{TableName, Token, tokenize};

/// Those of DROP TABLE, TRUNCATE TABLE, and DELETE with nothing that narrows it.
pub fn cleared_tables(sql: &str) -> Vec<TableName> {
    let (tokens, mut tables) = (tokenize(sql), Vec::new());
    for (index, token) in tokens.iter().enumerate() {
        let after = &tokens[index + 1..];
        if token.is_any(&["DROP", "TRUNCATE"]) && after.first().is_some_and(|next| next.is("TABLE"))
        {
            let mut rest = without(&after[1..], &["IF", "EXISTS"]);
            while let Some((table, after_name)) = table_name(rest) {
                tables.push(table);
                match after_name {
                    [comma, more @ ..] if comma.is(",") => rest = more,
                    _ => break,
                }
            }
        } else if token.is("DELETE")
            && let Some((table, rest)) = table_name(without(after, &["FROM"]))
        {
            let is_next_statement = |token: &Token| {
                token.is_any(&[
                    ";", "DELETE", "INSERT", "UPDATE", "SELECT", "DROP", "IF", "END",
                ])
            };
            let is_narrowed = (rest.iter().filter(|next| next.depth == token.depth))
                .take_while(|next| !is_next_statement(next))
                .any(|next| next.is_any(&["WHERE", "FROM"]));
            if !is_narrowed && !after[0].is("TOP") {
                tables.push(table);
            }
        }
    }
    tables
}

fn without<'t, 'a>(tokens: &'t [Token<'a>], words: &[&str]) -> &'t [Token<'a>] {
    &tokens[tokens
        .iter()
        .take_while(|token| token.is_any(words))
        .count()..]
}

fn table_name<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<(TableName, &'t [Token<'a>])> {
    let (name, rest) = tokens.split_at(dotted_name_length(tokens));
    let schema = match name {
        [.., schema, _, _] if schema.is_name() => Some(schema.name()),
        _ => None,
    };
    let table = TableName::new(schema.as_deref(), &name.last()?.name()).ok()?;
    Some((table, rest))
}
