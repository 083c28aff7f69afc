//! Splits T-SQL into tokens, so that nothing inside a string, name or comment is taken for code.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    /// A keyword or a bare name.
    Word,
    QuotedName,
    String,
    Number,
    Variable,
    /// The parameter marker `?`.
    Marker,
    Symbol,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
    pub start: usize,
    /// Parentheses around the token. A parenthesis has the depth of what is outside it.
    pub depth: usize,
}

impl Token<'_> {
    /// Whether this is the keyword or symbol `text`.
    pub fn is(&self, text: &str) -> bool {
        matches!(self.kind, TokenKind::Word | TokenKind::Symbol)
            && self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn is_name(&self) -> bool {
        matches!(self.kind, TokenKind::Word | TokenKind::QuotedName)
    }

    /// The name that the token spells, without its quotes.
    pub fn name(&self) -> String {
        let close = match self.text.as_bytes().first() {
            Some(b'[') => "]",
            Some(b'"') => "\"",
            _ => return self.text.to_owned(),
        };
        let inner = &self.text[1..];
        inner
            .strip_suffix(close)
            .unwrap_or(inner)
            .replace(&close.repeat(2), close)
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }
}

/// Never fails: an unclosed string or comment runs to the end, and the server reports it.
pub fn tokenize(sql: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let (mut start, mut depth) = (0, 0usize);
    while let Some(first) = sql[start..].chars().next() {
        let rest = &sql[start..];
        let run = |belongs: fn(char) -> bool| rest.find(|c| !belongs(c)).unwrap_or(rest.len());
        let (kind, length) = match first {
            '-' if rest.starts_with("--") => (None, run(|c| c != '\n' && c != '\r')),
            '/' if rest.starts_with("/*") => (None, block_comment_length(rest.as_bytes())),
            _ if first.is_whitespace() || first == '\u{FEFF}' => (None, first.len_utf8()),
            '\'' => (
                Some(TokenKind::String),
                quoted_length(rest.as_bytes(), b'\''),
            ),
            '"' => (
                Some(TokenKind::QuotedName),
                quoted_length(rest.as_bytes(), b'"'),
            ),
            '[' => (
                Some(TokenKind::QuotedName),
                quoted_length(rest.as_bytes(), b']'),
            ),
            '?' => (Some(TokenKind::Marker), 1),
            '0'..='9' => (
                Some(TokenKind::Number),
                run(|c| c.is_ascii_digit() || c == '.'),
            ),
            '@' => (Some(TokenKind::Variable), run(is_name_character)),
            _ if is_name_character(first) => (Some(TokenKind::Word), run(is_name_character)),
            _ => (Some(TokenKind::Symbol), 1),
        };
        depth = depth.saturating_sub(usize::from(first == ')'));
        tokens.extend(kind.map(|kind| Token {
            kind,
            text: &rest[..length],
            start,
            depth,
        }));
        depth += usize::from(first == '(');
        start += length;
    }
    tokens
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric()
        || matches!(c, '_' | '#' | '$' | '@')
        || !(c.is_ascii() || c.is_whitespace())
}

fn quoted_length(bytes: &[u8], close: u8) -> usize {
    let mut at = 1;
    while at < bytes.len() {
        match (bytes[at] == close, bytes.get(at + 1) == Some(&close)) {
            (true, true) => at += 2,
            (true, false) => return at + 1,
            _ => at += 1,
        }
    }
    bytes.len()
}

/// Block comments nest in T-SQL.
fn block_comment_length(bytes: &[u8]) -> usize {
    let (mut at, mut open) = (2, 1);
    while open > 0 && at < bytes.len() {
        match &bytes[at..] {
            [b'/', b'*', ..] => (at, open) = (at + 2, open + 1),
            [b'*', b'/', ..] => (at, open) = (at + 2, open - 1),
            _ => at += 1,
        }
    }
    at
}

/// The items of a comma-separated list, leaving alone commas in parentheses.
pub fn split_list<'t, 'a>(tokens: &'t [Token<'a>]) -> impl Iterator<Item = &'t [Token<'a>]> {
    let depth = tokens.first().map_or(0, |token| token.depth);
    tokens.split(move |token| token.is(",") && token.depth == depth)
}

/// How many tokens at the start make up a dotted name such as `db..[t]`.
pub(super) fn dotted_name_length(tokens: &[Token]) -> usize {
    let mut length = 0;
    for (index, token) in tokens.iter().enumerate() {
        if token.is_name() && (index == 0 || tokens[index - 1].is(".")) {
            length = index + 1;
        } else if index == 0 || !token.is(".") {
            break;
        }
    }
    length
}

/// What is inside the parentheses that `tokens` starts with, and what follows them.
pub(super) fn parenthesized<'t, 'a>(
    tokens: &'t [Token<'a>],
) -> Option<(&'t [Token<'a>], &'t [Token<'a>])> {
    let (open, rest) = tokens.split_first().filter(|(open, _)| open.is("("))?;
    let close = rest.iter().position(|token| token.depth == open.depth)?;
    Some((&rest[..close], &rest[close + 1..]))
}

pub fn text_of<'a>(sql: &'a str, tokens: &[Token]) -> &'a str {
    tokens
        .first()
        .zip(tokens.last())
        .map_or("", |(first, last)| &sql[first.start..last.end()])
}
