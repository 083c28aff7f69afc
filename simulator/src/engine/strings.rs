//! Built-in functions on strings.

use super::scalar::{Scalar, first_not_null};
use crate::error::{Result, error, fail, unsupported};
use crate::types::Kind::*;
use crate::types::collation::{from_utf16, utf16};
use crate::types::convert::convert;
use crate::types::{Collation, MAX, Type, Value};

/// The largest string that REPLICATE builds.
const MAX_TEXT_BYTES: usize = 1 << 30;

pub fn text(values: &[Value], at: usize) -> &str {
    values.get(at).and_then(Value::text).unwrap_or_default()
}

fn count(values: &[Value], at: usize) -> Result<usize> {
    usize::try_from(values[at].int().unwrap_or(0)).map_err(|_| {
        error(
            537,
            "Invalid length parameter passed to the LEFT or SUBSTRING function.",
        )
    })
}

/// The variable-length string type that a function gives for an argument of type `ty`.
fn varying(ty: Type) -> Type {
    let kind = if ty.kind.is_unicode() {
        NVarChar
    } else {
        VarChar
    };
    if ty.kind.is_string() {
        Type { kind, ..ty }
    } else {
        kind.sized(40)
    }
}

fn widest(ty: Type) -> Type {
    Type {
        length: if ty.length == MAX {
            MAX
        } else {
            ty.kind.length_limit()
        },
        ..ty
    }
}

pub fn string_function(name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
    if arguments
        .iter()
        .any(|argument| argument.ty.kind.is_binary())
        && !name.ends_with("CHAR")
    {
        return Ok(None);
    }
    let own = varying(arguments[0].ty);
    // Lengths and positions are in UTF-16 units, but an _SC collation counts a pair as one.
    let joins_pairs =
        own.collation.is_utf8() && ["LEN", "UNICODE", "LEFT", "RIGHT", "SUBSTRING"].contains(&name);
    let any_text = Type {
        collation: own.collation,
        ..NVarChar.ty()
    };
    // Each letter of `signature` gives an argument's type: `s` for a string, `n` for a number.
    let function = |ty: Type,
                    signature: &str,
                    body: fn(&[Value]) -> Result<Value>|
     -> Result<Scalar> {
        let types = signature
            .chars()
            .map(|letter| if letter == 's' { any_text } else { BigInt.ty() });
        let arguments = arguments
            .iter()
            .zip(types)
            .map(|(argument, ty)| argument.clone().coerce(ty))
            .collect::<Result<_>>()?;
        Ok(Scalar::strict(
            ty,
            arguments,
            move |_, values| match body(&values)? {
                _ if joins_pairs && text(&values, 0).chars().any(|next| next.len_utf16() == 2) => {
                    unsupported("Counting supplementary characters under an _SC collation")
                }
                text @ Value::Text(_) => convert(text, any_text, ty),
                other => Ok(other),
            },
        ))
    };
    let joined = || {
        widest(
            arguments
                .iter()
                .map(|argument| varying(argument.ty))
                .fold(own, Type::unify),
        )
    };
    Ok(Some(match (name, arguments.len()) {
        ("LEN", 1) => function(
            if own.length == MAX { BigInt } else { Int }.ty(),
            "s",
            |v| {
                Ok(text(v, 0)
                    .trim_end_matches(' ')
                    .encode_utf16()
                    .count()
                    .into())
            },
        )?,
        ("UNICODE", 1) => function(Int.ty(), "s", |v| {
            Ok(text(v, 0).encode_utf16().next().into())
        })?,
        ("UPPER", 1) => function(own, "s", |v| Ok(recase(text(v, 0), char::to_uppercase)))?,
        ("LOWER", 1) => function(own, "s", |v| Ok(recase(text(v, 0), char::to_lowercase)))?,
        ("LTRIM", 1) => function(own, "s", |v| Ok(text(v, 0).trim_start_matches(' ').into()))?,
        ("RTRIM", 1) => function(own, "s", |v| Ok(text(v, 0).trim_end_matches(' ').into()))?,
        ("QUOTENAME", 1) => function(NVarChar.sized(258), "s", |v| {
            let fits = text(v, 0).encode_utf16().count() <= 128;
            Ok(fits
                .then(|| format!("[{}]", text(v, 0).replace(']', "]]")))
                .into())
        })?,
        ("NCHAR", 1) => function(NChar.sized(1), "n", |v| {
            Ok(v[0]
                .int()
                .and_then(|unit| u16::try_from(unit).ok())
                .map(|unit| from_utf16(&unit.to_le_bytes()))
                .into())
        })?,
        ("CHAR", 1) => function(Char.sized(1), "n", |v| {
            Ok(v[0]
                .int()
                .and_then(|byte| u8::try_from(byte).ok())
                .map(|byte| Collation::DEFAULT.decode(&[byte]))
                .into())
        })?,
        ("LEFT", 2) => function(own, "sn", |v| Ok(slice(text(v, 0), 0, count(v, 1)?)))?,
        ("RIGHT", 2) => function(own, "sn", |v| {
            let length = text(v, 0).encode_utf16().count();
            Ok(slice(
                text(v, 0),
                length.saturating_sub(count(v, 1)?),
                length,
            ))
        })?,
        ("SUBSTRING", 3) => function(own, "snn", |v| {
            let start = v[1].int().unwrap_or(1).saturating_sub(1);
            let end = start.saturating_add(count(v, 2)? as i64);
            Ok(slice(
                text(v, 0),
                start.max(0) as usize,
                end.max(0) as usize,
            ))
        })?,
        ("REPLICATE", 2) => function(widest(own), "sn", |v| match count(v, 1) {
            Ok(times) if text(v, 0).len().saturating_mul(times) > MAX_TEXT_BYTES => {
                fail(7119, "Attempting to grow LOB beyond maximum allowed size.")
            }
            times => Ok(times.ok().map(|times| text(v, 0).repeat(times)).into()),
        })?,
        ("REPLACE", 3) => {
            let ty = joined();
            let arguments = arguments
                .iter()
                .map(|argument| argument.clone().cast(any_text))
                .collect();
            Scalar::strict(ty, arguments, move |_, v| {
                convert(
                    replace(text(&v, 0), text(&v, 1), text(&v, 2), ty.collation).into(),
                    any_text,
                    ty,
                )
            })
        }
        ("CONCAT", 2..) => {
            let length = arguments
                .iter()
                .map(|argument| varying(argument.ty).length)
                .fold(0, u32::saturating_add);
            let ty = Type {
                length: length.min(joined().length),
                ..joined()
            };
            let part = |argument: &Scalar| {
                first_not_null(
                    any_text,
                    vec![
                        argument.clone().cast(any_text),
                        Scalar::constant(any_text, ""),
                    ],
                )
            };
            Scalar::strict(
                ty,
                arguments.iter().map(part).collect(),
                move |_, values| {
                    convert(
                        values
                            .iter()
                            .filter_map(Value::text)
                            .collect::<String>()
                            .into(),
                        any_text,
                        ty,
                    )
                },
            )
            .nullable_if(false)
        }
        _ => return Ok(None),
    }))
}

/// The UTF-16 units from `start` to `end`.
fn slice(text: &str, start: usize, end: usize) -> Value {
    let bytes = utf16(text);
    let at = |unit: usize| unit.saturating_mul(2).min(bytes.len());
    from_utf16(bytes.get(at(start)..at(end)).unwrap_or_default()).into()
}

/// A character whose other case is several characters, such as ß, stays as it is.
fn recase<I: ExactSizeIterator<Item = char>>(text: &str, change: fn(char) -> I) -> Value {
    let single = |old| {
        Some(change(old))
            .filter(|new| new.len() == 1)
            .and_then(|mut new| new.next())
            .unwrap_or(old)
    };
    text.chars().map(single).collect::<String>().into()
}

fn replace(mut rest: &str, needle: &str, replacement: &str, collation: Collation) -> String {
    let (mut result, folded) = (String::new(), collation.fold(needle));
    while let Some(first) = rest.chars().next() {
        let is_match = !needle.is_empty()
            && rest
                .get(..needle.len())
                .is_some_and(|start| collation.fold(start) == folded);
        let length = if is_match {
            needle.len()
        } else {
            first.len_utf8()
        };
        result += if is_match {
            replacement
        } else {
            &rest[..length]
        };
        rest = &rest[length..];
    }
    result
}
