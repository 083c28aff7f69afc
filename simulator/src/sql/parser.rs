//! The token cursor, and the names, lists and types that every kind of statement uses.

use super::ast::{Name, Parameter};
use super::lexer::{Class, Token, error_at, tokenize};
use crate::error::{Result, SUBSET_NOTE, Stop, refusal};
use crate::types::{Collation, Kind, MAX, Type};

const RESERVED: &str = "add all alter and any as asc authorization backup begin between break browse \
    bulk by cascade case check checkpoint close clustered coalesce collate column commit compute \
    constraint contains continue convert create cross current current_date current_time \
    current_timestamp current_user cursor database dbcc deallocate declare default delete deny desc \
    distinct double drop else end escape except exec execute exists exit external fetch file for \
    foreign from full function goto grant group having holdlock identity identity_insert if in index \
    inner insert intersect into is join key kill left like lineno merge national nocheck nonclustered \
    not null nullif of off on open option or order outer over percent pivot plan primary print proc \
    procedure public raiserror read references restore return revert revoke right rollback rowcount \
    rule save schema select session_user set shutdown some statistics system_user table then to top \
    tran transaction trigger truncate union unique unpivot update use user values varying view \
    waitfor when where while with";

const MAX_DEPTH: usize = 2500;

pub struct Parser<'a> {
    sql: &'a str,
    tokens: Vec<Token>,
    pub(super) position: usize,
    pub(super) depth: usize,
    /// Refuse the syntax that came after SQL Server 2008.
    pub(super) legacy: bool,
}

impl<'a> Parser<'a> {
    /// Parses all of `sql` with one rule.
    pub fn parse<T>(
        sql: &'a str,
        legacy: bool,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut parser = Self {
            sql,
            tokens: tokenize(sql)?,
            position: 0,
            depth: 0,
            legacy,
        };
        let parsed = rule(&mut parser)?;
        if parser.at_end() {
            Ok(parsed)
        } else {
            Err(parser.unexpected())
        }
    }

    pub(super) fn peek(&self, ahead: usize) -> &Token {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    pub(super) fn advance(&mut self) -> String {
        self.position += 1;
        self.tokens
            .get(self.position - 1)
            .map(|token| token.text.clone())
            .unwrap_or_default()
    }

    pub(super) fn at_end(&self) -> bool {
        self.peek(0).class == Class::End
    }

    pub(super) fn is_ahead(&self, ahead: usize, word: &str) -> bool {
        let token = self.peek(ahead);
        matches!(token.class, Class::Word | Class::Symbol) && token.text.eq_ignore_ascii_case(word)
    }

    /// Whether the space-separated keywords and symbols of `phrase` come next.
    pub(super) fn at(&self, phrase: &str) -> bool {
        phrase
            .split(' ')
            .enumerate()
            .all(|(ahead, word)| self.is_ahead(ahead, word))
    }

    pub(super) fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            self.position += phrase.split(' ').count();
        }
        found
    }

    pub(super) fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub(super) fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    /// Parses `rule` if `phrase` comes next.
    pub(super) fn after<T>(
        &mut self,
        phrase: &str,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        if self.eat(phrase) {
            rule(self).map(Some)
        } else {
            Ok(None)
        }
    }

    pub(super) fn error(&self, number: i32, message: impl Into<String>) -> Stop {
        error_at(self.peek(0).line, number, message)
    }

    pub(super) fn unexpected(&self) -> Stop {
        let token = &self.tokens[self.position.min(self.tokens.len().saturating_sub(2))];
        if self.at_keyword() {
            error_at(
                token.line,
                156,
                format!(
                    "Incorrect syntax near the keyword '{}'. {SUBSET_NOTE}",
                    token.text
                ),
            )
        } else {
            error_at(
                token.line,
                102,
                format!("Incorrect syntax near '{}'. {SUBSET_NOTE}", token.text),
            )
        }
    }

    pub(super) fn refusal(&self, what: &str) -> Stop {
        let mut stop = refusal(what);
        if let Stop::Error(error) = &mut stop {
            error.line = self.peek(0).line;
        }
        stop
    }

    /// Counts one more level of the tree, which bounds every later recursion over it.
    pub(super) fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(self.error(191, "Some part of your SQL statement is nested too deeply. Rewrite the query or break it up into smaller queries."));
        }
        Ok(())
    }

    pub(super) fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        let parsed = self.descend().and_then(|()| rule(self));
        self.depth = depth;
        parsed
    }

    fn at_keyword(&self) -> bool {
        let token = self.peek(0);
        token.class == Class::Word
            && RESERVED
                .split(' ')
                .any(|word| word.eq_ignore_ascii_case(&token.text))
    }

    pub(super) fn at_identifier(&self) -> bool {
        matches!(self.peek(0).class, Class::Word | Class::QuotedName) && !self.at_keyword()
    }

    pub(super) fn at_string(&self) -> bool {
        matches!(self.peek(0).class, Class::String | Class::UnicodeString)
    }

    pub(super) fn identifier(&mut self) -> Result<String> {
        if self.at_identifier() {
            Ok(self.advance())
        } else {
            Err(self.unexpected())
        }
    }

    pub(super) fn take(&mut self, class: Class) -> Result<String> {
        if self.peek(0).class == class {
            Ok(self.advance())
        } else {
            Err(self.unexpected())
        }
    }

    pub(super) fn integer(&mut self) -> Result<i64> {
        let sign = if self.eat("-") { -1 } else { 1 };
        let number: i64 = self.peek(0).text.parse().map_err(|_| self.unexpected())?;
        self.take(Class::Number).map(|_| sign * number)
    }

    pub fn name(&mut self) -> Result<Name> {
        let mut name = Name {
            object: self.identifier()?,
            ..Name::default()
        };
        for _ in 0..2 {
            if self.eat(".") {
                let object = if self.at(".") {
                    String::new()
                } else {
                    self.identifier()?
                };
                name = Name {
                    database: name.schema,
                    schema: name.object,
                    object,
                };
            }
        }
        Ok(name)
    }

    /// A name inside a string, as OBJECT_ID takes it: keywords and spaces need no quotes there.
    pub fn name_in(text: &str) -> Option<Name> {
        let mut parts = vec![(0, String::new())];
        for token in tokenize(text)
            .ok()?
            .iter()
            .filter(|token| token.class != Class::End)
        {
            let (start, part) = parts.last_mut()?;
            match token.class {
                Class::Symbol if token.text == "." => parts.push((token.end, String::new())),
                Class::QuotedName => part.clone_from(&token.text),
                _ => *part = text[*start..token.end].into(),
            }
        }
        let mut parts = parts.into_iter().rev().map(|(_, part)| part);
        let object = parts.next().filter(|object| !object.is_empty())?;
        Some(Name {
            object,
            schema: parts.next().unwrap_or_default(),
            database: parts.next().unwrap_or_default(),
        })
    }

    /// Every mention of a variable that no DECLARE in `sql` introduces.
    pub fn undeclared_variables(sql: &str) -> Result<Vec<String>> {
        let tokens = tokenize(sql)?;
        let (mut declared, mut mentions) = (Vec::new(), Vec::new());
        for pair in tokens
            .windows(2)
            .filter(|pair| pair[0].class == Class::Variable)
        {
            let (name, next) = (&pair[0].text, &pair[1]);
            if next.class == Class::Word && Kind::named(&next.text).is_some() {
                declared.push(name.to_lowercase());
            } else if !name.starts_with("@@") && !declared.contains(&name.to_lowercase()) {
                mentions.push(name.clone());
            }
        }
        Ok(mentions)
    }

    pub(super) fn list<T>(
        &mut self,
        mut rule: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![rule(self)?];
        while self.eat(",") {
            items.push(rule(self)?);
        }
        Ok(items)
    }

    pub(super) fn enclosed<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let parsed = self.nested(rule)?;
        self.expect(")").map(|()| parsed)
    }

    pub(super) fn enclosed_list<T>(
        &mut self,
        rule: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.enclosed(|parser| parser.list(rule))
    }

    /// A column list, or nothing if none comes next.
    pub(super) fn column_names(&mut self) -> Result<Vec<String>> {
        if self.at("(") {
            self.enclosed_list(Self::identifier)
        } else {
            Ok(Vec::new())
        }
    }

    /// Checks the syntax of what `rule` parses, and gives its text.
    pub(super) fn text_of<T>(
        &mut self,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<String> {
        let start = self.peek(0).start;
        rule(self)?;
        let end = self
            .tokens
            .get(self.position.wrapping_sub(1))
            .map_or(start, |last| last.end);
        Ok(self.sql.get(start..end).unwrap_or_default().into())
    }

    /// A missing length means 1 in a declaration and 30 in a CAST.
    pub(super) fn data_type(&mut self, default_length: usize) -> Result<Type> {
        if self.eat("double precision") {
            return Ok(Kind::Float.ty());
        }
        let name = self.name()?.object;
        if name.eq_ignore_ascii_case("sysname") {
            return Ok(Type::SYSNAME);
        }
        let kind =
            Kind::named(&name).ok_or_else(|| self.refusal(&format!("The data type {name}")))?;
        if matches!(kind, Kind::VarChar | Kind::NVarChar | Kind::VarBinary) && self.eat("( max )") {
            return Ok(Type {
                length: MAX,
                ..kind.ty()
            });
        }
        let sizes = if self.at("(") {
            self.enclosed_list(Self::integer)?
        } else {
            Vec::new()
        };
        let limit = i64::from(kind.length_limit());
        Ok(match sizes[..] {
            [] if kind.has_length() => kind.sized(default_length),
            [] if kind.is_decimal() => kind.exact(18, 0),
            [] => kind.ty(),
            [size] if kind.has_length() && size > limit => {
                return Err(self.error(131, format!("The size ({size}) given to the type '{name}' exceeds the maximum allowed for any data type ({limit}).")));
            }
            [size @ 1..=8000] if kind.has_length() => kind.sized(size as usize),
            [precision @ 1..=38] if kind.is_decimal() => kind.exact(precision as u8, 0),
            [precision @ 1..=38, scale @ 0..=38] if kind.is_decimal() && scale <= precision => {
                kind.exact(precision as u8, scale as u8)
            }
            [scale @ 0..=7] if kind.has_time_scale() => kind.timed(scale as u8),
            [1..=24] if kind == Kind::Float => Kind::Real.ty(),
            [25..=53] if kind == Kind::Float => kind.ty(),
            [size, ..] => {
                return Err(self.error(
                    1001,
                    format!("Length or precision specification {size} is invalid."),
                ));
            }
        })
    }

    pub(super) fn collation(&mut self) -> Result<Collation> {
        let name = self.take(Class::Word)?;
        match Collation::named(&name) {
            Some(collation) if self.legacy && collation.is_utf8() => {
                Err(self.error(448, format!("Invalid collation '{name}'.")))
            }
            Some(collation) => Ok(collation),
            None => Err(self.refusal(&format!("The collation {name}"))),
        }
    }

    /// A column's name and type, with any COLLATE.
    pub fn typed_column(&mut self) -> Result<(String, Type)> {
        let (name, ty) = (self.identifier()?, self.data_type(1)?);
        Ok((name, self.collated(ty)?))
    }

    pub(super) fn collated(&mut self, ty: Type) -> Result<Type> {
        match self.after("collate", Self::collation)? {
            None => Ok(ty),
            Some(collation) if ty.kind.is_string() => Ok(Type { collation, ..ty }),
            Some(_) => Err(self.error(
                447,
                format!(
                    "Expression type {} is invalid for COLLATE clause.",
                    ty.kind.name()
                ),
            )),
        }
    }

    /// Declarations of variables or parameters; there may be none.
    pub fn parameters(&mut self) -> Result<Vec<Parameter>> {
        if self.peek(0).class != Class::Variable {
            return Ok(Vec::new());
        }
        self.list(|parser| {
            let name = parser.take(Class::Variable)?;
            parser.eat("as");
            let ty = parser.data_type(1)?;
            let default = parser.after("=", Self::value)?;
            parser.eat_any(&["output", "out"]);
            Ok(Parameter { name, ty, default })
        })
    }
}
