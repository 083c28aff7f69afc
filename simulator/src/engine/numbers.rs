//! Built-in functions on numbers.

use super::operators::calculate;
use super::scalar::Scalar;
use crate::error::Result;
use crate::types::Kind::*;
use crate::types::convert::{overflow, to_number};
use crate::types::{Type, Value};

/// No float has a digit that matters further than this from the point.
const FLOAT_PLACES: usize = 400;

pub fn number_function(name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
    let negate = |value: &Value, ty| calculate("*", value, &Value::Int(-1), ty);
    Ok(Some(match (name, arguments) {
        ("-", [value]) if value.ty.kind.is_number() => {
            let ty = if value.ty.kind == TinyInt {
                SmallInt.ty()
            } else {
                value.ty
            };
            Scalar::strict(ty, vec![value.clone()], move |_, values| {
                negate(&values[0], ty)
            })
        }
        ("ABS", [value]) => {
            let ty = widened(value.ty);
            Scalar::strict(ty, vec![value.clone().coerce(ty)?], move |_, values| {
                if values[0].compare_as(&Value::Int(0), ty).is_lt() {
                    negate(&values[0], ty)
                } else {
                    Ok(values[0].clone())
                }
            })
        }
        ("ROUND", [value, rest @ ..]) if matches!(rest.len(), 1 | 2) => {
            let ty = widened(value.ty);
            let mut operands = vec![value.clone().coerce(ty)?];
            for operand in rest {
                operands.push(operand.clone().coerce(Int.ty())?);
            }
            Scalar::strict(ty, operands, move |_, values| {
                let integer = |at: usize| values.get(at).and_then(Value::int).unwrap_or(0);
                let (places, truncates) = (integer(1), integer(2) != 0);
                match values[0].exact() {
                    Some(exact) => round_exact(exact, places, truncates),
                    None => values[0]
                        .approximate()
                        .and_then(|number| round_float(number, places, truncates)),
                }
                .and_then(|rounded| to_number(&rounded, ty, ty))
                .ok_or_else(|| overflow(ty, ty))
            })
        }
        _ => return Ok(None),
    }))
}

/// The type that a mathematical function gives for an argument of type `ty`.
fn widened(ty: Type) -> Type {
    match ty.kind {
        TinyInt | SmallInt | Int => Int.ty(),
        SmallMoney | Money => Money.ty(),
        BigInt | Decimal | Numeric => ty,
        _ => Float.ty(),
    }
}

fn round_exact((digits, scale): (i128, u8), places: i64, truncates: bool) -> Option<Value> {
    let dropped = (i64::from(scale) - places).clamp(0, 39) as u32;
    let Some(unit) = 10i128.checked_pow(dropped) else {
        return Some(Value::Exact(0, scale));
    };
    let rest = digits % unit;
    let is_away_from_zero = !truncates && rest.abs() >= unit - rest.abs();
    let step = if is_away_from_zero {
        unit * rest.signum()
    } else {
        0
    };
    Some(Value::Exact((digits - rest).checked_add(step)?, scale))
}

/// Works on the decimal expansion, since scaling by a power of ten would round once more.
fn round_float(number: f64, places: i64, truncates: bool) -> Option<Value> {
    let expansion = format!("{:.FLOAT_PLACES$}", number.abs()).replace('.', "");
    let Ok(kept) = usize::try_from((expansion.len() - FLOAT_PLACES) as i64 + places) else {
        return Some(Value::float(0.0));
    };
    let split = expansion.split_at_checked(kept);
    let Some((Ok(digits), rest)) =
        split.map(|(kept, rest)| (format!("0{kept}").parse::<u64>(), rest))
    else {
        // More digits are kept than a float has.
        return Some(Value::float(number));
    };
    let digits = u128::from(digits) + u128::from(!truncates && rest >= "5");
    let size: f64 = format!("{digits}e{}", -places).parse().ok()?;
    // Adding zero makes -0 positive.
    Some(Value::float(size.copysign(number) + 0.0))
}
