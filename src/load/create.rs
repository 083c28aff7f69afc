//! CREATE TABLE for an Arrow schema.

use arrow_schema::Schema;

use super::Plan;
use super::find_column;
use crate::columns::sql_type_for;
use crate::config::Options;
use crate::error::{Error, Result};
use crate::tsql::{TableName, Token, quote_name, split_list, tokenize};

/// The column definitions and options that follow `CREATE TABLE name`.
pub fn table_definition(schema: &Schema, options: &Options) -> Result<String> {
    let names = Plan::names(schema, options)?;
    if names.is_empty() {
        return Err(Error::invalid(
            "a table cannot be made from data with no columns",
        ));
    }
    let mut definitions: Vec<String> = (schema.fields().iter().zip(&names))
        .map(|(field, (_, declared))| {
            declared
                .clone()
                .unwrap_or_else(|| sql_type_for(field))
                .to_string()
        })
        .collect();
    for (name, definition) in column_list(
        "createTableColumnTypes",
        options.create_column_types.as_deref().unwrap_or_default(),
    )? {
        let index = find_column(&name, names.iter().map(|(name, _)| name.as_str()))
            .map_err(|e| e.context("createTableColumnTypes"))?;
        definitions[index] = definition.to_owned();
    }
    let mut columns = Vec::new();
    for ((field, (name, _)), definition) in schema.fields().iter().zip(&names).zip(definitions) {
        TableName::check_part(name)?;
        // Said either way, since the default depends on the session.
        let nullability = match tokenize(&definition)
            .iter()
            .any(|token| token.is_any(&["NULL", "PRIMARY", "IDENTITY"]))
        {
            true => "",
            false if field.is_nullable() => " NULL",
            false => " NOT NULL",
        };
        columns.push(format!("{} {definition}{nullability}", quote_name(name)));
    }
    let table_options = options.create_options.as_deref().unwrap_or_default();
    check_fragment("createTableOptions", &tokenize(table_options))?;
    Ok(format!("({}) {table_options}", columns.join(", ")))
}

/// `name TYPE, [other name] TYPE(1, 2)`, as each name and the text after it.
pub(super) fn column_list<'a>(option: &str, text: &'a str) -> Result<Vec<(String, &'a str)>> {
    let tokens = tokenize(text);
    check_fragment(option, &tokens)?;
    let item = |item: &[Token]| match item {
        [name, first, ..] if name.is_name() && first.is_name() => Ok((
            name.name(),
            &text[first.start..item.last().map_or(first.end(), Token::end)],
        )),
        _ => Err(Error::invalid(format!(
            "option {option}: expected a list such as `id int, [full name] nvarchar(100)`"
        ))),
    };
    if tokens.is_empty() {
        Ok(Vec::new())
    } else {
        split_list(&tokens).map(item).collect()
    }
}

/// These options are SQL by design, but a second statement in one could end the load's transaction.
fn check_fragment(option: &str, tokens: &[Token]) -> Result<()> {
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
