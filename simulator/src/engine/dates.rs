//! Built-in functions on dates and times.

use super::scalar::Scalar;
use super::scope::Scope;
use crate::error::{Result, error, fail, refusal, unsupported};
use crate::sql::ast::Expr;
use crate::types::Kind::*;
use crate::types::convert::convert;
use crate::types::temporal::{Part, Unit};
use crate::types::{Kind, Value};

impl Scope<'_> {
    pub fn date_function(&self, name: &str, arguments: &[Expr]) -> Result<Option<Scalar>> {
        let function = name.to_lowercase();
        let part = |word: &str| {
            Part::named(word).ok_or_else(|| {
                error(
                    155,
                    format!("'{word}' is not a recognized {function} option."),
                )
            })
        };
        let unit = |word: &str| {
            part(word)?
                .unit()
                .ok_or_else(|| refusal(&format!("{name} by {word}")))
        };
        // Strings and numbers have every part, but `date` and `time` do not.
        let having = |word: &str, moment: &Expr| {
            let moment = self.scalar(moment)?;
            if part(word)?.is_in(moment.ty.kind) {
                return Ok(moment);
            }
            fail(
                9810,
                format!(
                    "The datepart {} is not supported by date function {function} for data type {}.",
                    word.to_lowercase(),
                    moment.ty.kind.name()
                ),
            )
        };
        match (name, arguments) {
            ("YEAR" | "MONTH" | "DAY", [moment]) => date_part(part(name)?, having(name, moment)?),
            ("DATEPART", [Expr::Column(_, word), moment]) => {
                date_part(part(word)?, having(word, moment)?)
            }
            ("DATEADD", [Expr::Column(_, word), count, start]) => {
                date_add(unit(word)?, self.scalar(count)?, having(word, start)?)
            }
            ("DATEDIFF" | "DATEDIFF_BIG", [Expr::Column(_, word), start, end]) => {
                let kind = if name == "DATEDIFF" { Int } else { BigInt };
                date_difference(unit(word)?, self.scalar(start)?, self.scalar(end)?, kind)
            }
            (
                "YEAR" | "MONTH" | "DAY" | "DATEPART" | "DATEADD" | "DATEDIFF" | "DATEDIFF_BIG",
                _,
            ) => unsupported(&format!("{name} with these arguments")),
            _ => return Ok(None),
        }
        .map(Some)
    }
}

/// A number is read as a datetime, and a string as `for_string`.
fn temporal(scalar: Scalar, for_string: Kind) -> Result<Scalar> {
    match scalar.ty.kind {
        kind if kind.is_temporal() => Ok(scalar),
        kind if kind.is_string() => scalar.coerce(for_string.ty()),
        _ => scalar.coerce(DateTime.ty()),
    }
}

fn date_part(part: Part, moment: Scalar) -> Result<Scalar> {
    let moment = temporal(moment, DateTimeOffset)?;
    let kind = moment.ty.kind;
    Ok(Scalar::strict(
        Int.ty(),
        vec![moment],
        move |session, values| match values[0] {
            Value::Moment(ticks, offset) => Ok(part
                .of(ticks, offset, kind, session.settings.date_first)
                .into()),
            _ => Ok(Value::Null),
        },
    ))
}

fn date_add(unit: Unit, count: Scalar, start: Scalar) -> Result<Scalar> {
    let start = temporal(start, DateTime)?;
    let ty = start.ty;
    Ok(Scalar::strict(
        ty,
        vec![count.coerce(Int.ty())?, start],
        move |_, values| match values[..] {
            [Value::Int(count), Value::Moment(ticks, offset)] => {
                unit.add(count as i32, ticks, offset, ty)
            }
            _ => Ok(Value::Null),
        },
    ))
}

fn date_difference(unit: Unit, start: Scalar, end: Scalar, kind: Kind) -> Result<Scalar> {
    let instant =
        |scalar| temporal(scalar, DateTimeOffset).map(|moment| moment.cast(DateTimeOffset.ty()));
    Ok(Scalar::strict(
        kind.ty(),
        vec![instant(start)?, instant(end)?],
        move |_, values| match values[..] {
            [Value::Moment(start, _), Value::Moment(end, _)] => {
                let difference = unit.boundaries(end) - unit.boundaries(start);
                convert(difference.into(), BigInt.ty(), kind.ty())
                    .or_else(|_| fail(535, "The datediff function resulted in an overflow."))
            }
            _ => Ok(Value::Null),
        },
    ))
}
