//! Reads from the text around each `?` what its type is likely to be, for servers that cannot say.

use super::insert::InsertParts;
use super::lexer::{dotted_name_length, text_of};
use super::{Token, TokenKind, split_list, tokenize};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MarkerHint<'a> {
    Unknown,
    /// A type as the statement spells it.
    Type(&'a str),
    /// A column of `MarkerHints::tables`, as the statement spells it.
    Column(&'a str),
    /// The nth column that an INSERT without a column list fills.
    Position(usize),
}

#[derive(Debug, PartialEq, Eq)]
pub struct MarkerHints<'a> {
    pub markers: Vec<MarkerHint<'a>>,
    /// The tables that the statement names, each with its alias.
    pub tables: Vec<&'a str>,
}

const AFTER_TABLE: &[&str] = &[
    "WHERE",
    "SET",
    "ON",
    "JOIN",
    "INNER",
    "LEFT",
    "RIGHT",
    "FULL",
    "CROSS",
    "OUTER",
    "GROUP",
    "ORDER",
    "HAVING",
    "UNION",
    "EXCEPT",
    "INTERSECT",
    "WITH",
    "OPTION",
    "FOR",
    "VALUES",
    "SELECT",
    "OUTPUT",
    "USING",
    "WHEN",
];
const BEFORE_OPERAND: &[&str] = &[
    "=", "<", ">", "!", "+", "-", "*", "/", "LIKE", "BETWEEN", "NOT", "IN",
];

impl<'a> MarkerHints<'a> {
    pub fn of(sql: &'a str) -> Self {
        let tokens = tokenize(sql);
        let insert = InsertParts::split(&tokens);
        let mut markers: Vec<MarkerHint> = Vec::new();
        for (index, marker) in tokens
            .iter()
            .enumerate()
            .filter(|(_, token)| token.kind == TokenKind::Marker)
        {
            let inserted = insert
                .as_ref()
                .and_then(|insert| inserted_column(sql, insert, marker));
            markers.push(inserted.unwrap_or_else(|| hint(sql, &tokens, index, markers.last())));
        }
        Self {
            markers,
            tables: tables(sql, &tokens),
        }
    }
}

/// For each marker, whether it follows IN or is an item of the list there.
pub fn markers_listed_for_in(sql: &str) -> Vec<bool> {
    let tokens = tokenize(sql);
    // For each open parenthesis, whether it holds such a list.
    let (mut open, mut listed) = (Vec::new(), Vec::new());
    for (index, token) in tokens.iter().enumerate() {
        let follows = |words: &[&str]| index > 0 && tokens[index - 1].is_any(words);
        let starts_item = follows(&["IN"]) || (follows(&["(", ","]) && open.last() == Some(&true));
        if token.kind == TokenKind::Marker {
            listed.push(starts_item);
        } else if token.is("(") {
            let is_subquery = tokens.get(index + 1).is_some_and(|next| next.is("SELECT"));
            open.push(starts_item && !is_subquery);
        } else if token.is(")") {
            open.pop();
        }
    }
    listed
}

fn inserted_column<'a>(
    sql: &'a str,
    insert: &InsertParts,
    marker: &Token,
) -> Option<MarkerHint<'a>> {
    let position = split_list(insert.values).position(|item| item == [*marker])?;
    Some(match insert.columns {
        Some(list) => MarkerHint::Column(text_of(sql, split_list(list).nth(position)?)),
        None => MarkerHint::Position(position),
    })
}

fn hint<'a>(
    sql: &'a str,
    tokens: &[Token],
    index: usize,
    last: Option<&MarkerHint<'a>>,
) -> MarkerHint<'a> {
    let (before, after) = (&tokens[..index], &tokens[index + 1..]);
    match (before, after) {
        ([.., cast, open], [word, rest @ ..])
            if cast.is("CAST") && open.is("(") && word.is("AS") =>
        {
            let length = rest
                .iter()
                .take_while(|token| token.depth > open.depth)
                .count();
            return MarkerHint::Type(text_of(sql, &rest[..length]));
        }
        ([.., word, open], _) if word.is("TOP") && open.is("(") => return MarkerHint::Type("int"),
        ([.., word], _) if word.is_any(&["TOP", "OFFSET", "NEXT", "FIRST"]) => {
            return MarkerHint::Type("int");
        }
        // The rest of `IN (?, ?)` and of `BETWEEN ? AND ?`.
        ([.., word, marker, joiner], _)
            if marker.kind == TokenKind::Marker
                && (joiner.is(",") || (joiner.is("AND") && word.is("BETWEEN"))) =>
        {
            return last.cloned().unwrap_or(MarkerHint::Unknown);
        }
        _ => {}
    }
    let before = before
        .split_last()
        .filter(|(last, _)| last.is("("))
        .map_or(before, |(_, rest)| rest);
    let operators = before
        .iter()
        .rev()
        .take_while(|token| token.is_any(BEFORE_OPERAND))
        .count();
    let left = &before[..before.len() - operators];
    let left = (left.len().saturating_sub(7)..left.len())
        .map(|start| &left[start..])
        .find(|name| dotted_name_length(name) == name.len());
    let comparisons = after
        .iter()
        .take_while(|token| token.is_any(&["=", "<", ">", "!"]))
        .count();
    let right = &after[comparisons..];
    let (right, rest) = right.split_at(dotted_name_length(right));
    match left {
        Some(name) if operators > 0 => MarkerHint::Column(text_of(sql, name)),
        _ if comparisons > 0
            && !right.is_empty()
            && !rest.first().is_some_and(|token| token.is("(")) =>
        {
            MarkerHint::Column(text_of(sql, right))
        }
        _ => MarkerHint::Unknown,
    }
}

fn tables<'a>(sql: &'a str, tokens: &[Token]) -> Vec<&'a str> {
    let has_from = tokens
        .iter()
        .any(|token| token.is("FROM") && token.depth == 0);
    let mut tables = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        // With a FROM clause, the name after UPDATE may be an alias.
        if !(token.is_any(&["FROM", "JOIN", "INTO"]) || (token.is("UPDATE") && !has_from)) {
            continue;
        }
        let rest = &tokens[index + 1..];
        let name = dotted_name_length(rest);
        let alias = match &rest[name..] {
            [word, alias, ..] if word.is("AS") && alias.is_name() => 2,
            [alias, ..] if alias.is_name() && !alias.is_any(AFTER_TABLE) => 1,
            _ => 0,
        };
        let table = text_of(sql, &rest[..name + alias]);
        if name > 0 && tables.len() < 32 && !tables.contains(&table) {
            tables.push(table);
        }
    }
    tables
}
