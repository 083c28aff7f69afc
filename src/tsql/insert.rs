//! Recognizes `INSERT INTO t (columns) VALUES (?, ...)`, which bulk copy can stand in for.

use super::lexer::{dotted_name_length, parenthesized};
use super::{TableName, Token, TokenKind, split_list, tokenize};

#[derive(Debug, PartialEq, Eq)]
pub struct PlainInsert {
    pub table: TableName,
    /// None where the statement lists none.
    pub columns: Option<Vec<String>>,
}

impl PlainInsert {
    pub fn parse(sql: &str) -> Option<Self> {
        let tokens = tokenize(sql);
        let parts = InsertParts::split(&tokens)?;
        let only_markers =
            split_list(parts.values).all(|item| matches!(item, [t] if t.kind == TokenKind::Marker));
        if !only_markers || !parts.rest.iter().all(|token| token.is(";")) {
            return None;
        }
        let table = match parts.table {
            [table] => TableName::new(None, &table.name()),
            [schema, _, table] => TableName::new(Some(&schema.name()), &table.name()),
            _ => return None,
        };
        let name =
            |item: &[Token]| matches!(item, [token] if token.is_name()).then(|| item[0].name());
        let columns = match parts.columns {
            Some(list) => Some(split_list(list).map(name).collect::<Option<_>>()?),
            None => None,
        };
        Some(Self {
            table: table.ok()?,
            columns,
        })
    }
}

pub(super) struct InsertParts<'t, 'a> {
    pub table: &'t [Token<'a>],
    pub columns: Option<&'t [Token<'a>]>,
    pub values: &'t [Token<'a>],
    pub rest: &'t [Token<'a>],
}

impl<'t, 'a> InsertParts<'t, 'a> {
    pub fn split(tokens: &'t [Token<'a>]) -> Option<Self> {
        let after =
            |tokens: &'t [Token<'a>], word: &str| tokens.first()?.is(word).then(|| &tokens[1..]);
        let rest = after(tokens, "INSERT")?;
        let rest = after(rest, "INTO").unwrap_or(rest);
        let (table, rest) = rest.split_at(dotted_name_length(rest));
        let (columns, rest) =
            parenthesized(rest).map_or((None, rest), |(list, rest)| (Some(list), rest));
        let (values, rest) = parenthesized(after(rest, "VALUES")?)?;
        Some(Self {
            table,
            columns,
            values,
            rest,
        })
    }
}
