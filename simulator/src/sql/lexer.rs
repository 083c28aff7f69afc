//! Splits T-SQL into tokens.

use crate::error::{Result, SqlError, Stop};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Word,
    QuotedName,
    Variable,
    String,
    UnicodeString,
    Number,
    Symbol,
    End,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub class: Class,
    /// Without quotes and escapes.
    pub text: String,
    pub line: u32,
    pub start: usize,
    pub end: usize,
}

pub fn error_at(line: u32, number: i32, message: impl Into<String>) -> Stop {
    SqlError {
        line,
        ..SqlError::new(number, message)
    }
    .into()
}

/// The last token is always [`Class::End`].
pub fn tokenize(sql: &str) -> Result<Vec<Token>> {
    let mut tokens = Vec::new();
    let (mut start, mut line) = (0, 1);
    while let Some(first) = sql[start..].chars().next() {
        let rest = &sql[start..];
        let plain = |class, length: usize| (Some((class, rest[..length].to_owned())), length);
        let quoted = |class, opener: usize, closer| match unquote(&rest[opener..], closer) {
            Some((text, length)) => Ok((Some((class, text)), opener + length)),
            None => Err(error_at(
                line,
                105,
                format!(
                    "Unclosed quotation mark after the character string '{}'.",
                    &rest[opener..]
                ),
            )),
        };
        let (token, length) = match first {
            _ if first.is_whitespace() => (None, first.len_utf8()),
            '-' if rest.starts_with("--") => (None, rest.find('\n').unwrap_or(rest.len())),
            '/' if rest.starts_with("/*") => (
                None,
                comment_length(rest)
                    .ok_or_else(|| error_at(line, 113, "Missing end comment mark '*/'."))?,
            ),
            'N' | 'n' if rest[1..].starts_with('\'') => quoted(Class::UnicodeString, 2, '\'')?,
            '\'' => quoted(Class::String, 1, '\'')?,
            '[' => quoted(Class::QuotedName, 1, ']')?,
            '"' => quoted(Class::QuotedName, 1, '"')?,
            '0'..='9' => plain(Class::Number, number_length(rest)),
            '.' | '$' if rest[1..].starts_with(|next: char| next.is_ascii_digit()) => {
                plain(Class::Number, 1 + number_length(&rest[1..]))
            }
            '@' => plain(Class::Variable, word_length(rest)),
            _ if first.is_alphabetic() || "_#".contains(first) => {
                plain(Class::Word, word_length(rest))
            }
            _ if ["<=", ">=", "<>", "!=", "+=", "-="]
                .iter()
                .any(|pair| rest.starts_with(pair)) =>
            {
                plain(Class::Symbol, 2)
            }
            _ => plain(Class::Symbol, first.len_utf8()),
        };
        if let Some((class, text)) = token {
            if matches!(class, Class::Word | Class::QuotedName) && text.encode_utf16().count() > 128
            {
                return Err(error_at(
                    line,
                    103,
                    format!(
                        "The identifier that starts with '{text:.128}' is too long. Maximum length is 128."
                    ),
                ));
            }
            if class == Class::QuotedName && text.is_empty() {
                return Err(error_at(
                    line,
                    1038,
                    "An object or column name is missing or empty.",
                ));
            }
            tokens.push(Token {
                class,
                text,
                line,
                start,
                end: start + length,
            });
        }
        line += rest[..length].matches('\n').count() as u32;
        start += length;
    }
    tokens.push(Token {
        class: Class::End,
        text: String::new(),
        line,
        start,
        end: start,
    });
    Ok(tokens)
}

fn word_length(text: &str) -> usize {
    text.find(|next: char| !next.is_alphanumeric() && !"_#@$".contains(next))
        .unwrap_or(text.len())
}

fn number_length(text: &str) -> usize {
    let run = |from: usize, accepts: fn(&u8) -> bool| {
        from + text.bytes().skip(from).take_while(accepts).count()
    };
    if text.starts_with("0x") || text.starts_with("0X") {
        return run(2, u8::is_ascii_hexdigit);
    }
    let mantissa = run(0, |byte| byte.is_ascii_digit() || *byte == b'.');
    match text.as_bytes()[mantissa..] {
        [b'e' | b'E', b'+' | b'-' | b'0'..=b'9', ..] => run(mantissa + 2, u8::is_ascii_digit),
        _ => mantissa,
    }
}

/// Block comments nest.
fn comment_length(text: &str) -> Option<usize> {
    let (mut depth, mut at) = (0, 0);
    loop {
        match text.as_bytes().get(at..at + 2)? {
            b"/*" => (depth, at) = (depth + 1, at + 2),
            b"*/" if depth == 1 => return Some(at + 2),
            b"*/" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
}

/// The text up to an undoubled `closer`, and the bytes it took.
fn unquote(source: &str, closer: char) -> Option<(String, usize)> {
    let (mut text, mut at) = (String::new(), 0);
    loop {
        let end = at + source[at..].find(closer)?;
        text += &source[at..end];
        if !source[end + 1..].starts_with(closer) {
            return Some((text, end + 1));
        }
        text.push(closer);
        at = end + 2;
    }
}
