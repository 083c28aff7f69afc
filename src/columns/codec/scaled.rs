//! Any number as whole digits at a decimal scale, without passing through a float.

use super::source::{Ticks, Value};
use crate::columns::refusal::{NOT_A_NUMBER, NOT_FINITE, OUT_OF_RANGE, Refusal, WRONG_KIND};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rounding {
    HalfAwayFromZero,
    TowardZero,
}

/// `value` times ten to the `scale`, as a whole number.
#[inline(always)]
pub fn to_scaled(value: Value, scale: u8, rounding: Rounding) -> Result<i128, Refusal> {
    match value {
        Value::Decimal(unscaled, from) if i16::from(from) == i16::from(scale) => Ok(unscaled),
        Value::Decimal(unscaled, from) => {
            shift(unscaled, i32::from(scale) - i32::from(from), rounding)
        }
        Value::Int(number) | Value::Duration(Ticks(number, _)) => {
            shift(number.into(), scale.into(), rounding)
        }
        Value::Real(number) => from_float(number.into(), scale, rounding),
        Value::Float(number) => from_float(number, scale, rounding),
        Value::Text(text) | Value::WideDecimal(text) => from_text(text, scale, rounding),
        _ => Err(WRONG_KIND),
    }
}

fn shift(number: i128, places: i32, rounding: Rounding) -> Result<i128, Refusal> {
    match 10i128.checked_pow(places.unsigned_abs()) {
        _ if number == 0 => Ok(0),
        power if places >= 0 => power
            .and_then(|power| number.checked_mul(power))
            .ok_or(OUT_OF_RANGE),
        None => Ok(0),
        Some(power) => {
            let rounds_up =
                rounding == Rounding::HalfAwayFromZero && (number % power).abs() >= power / 2;
            Ok(number / power + if rounds_up { number.signum() } else { 0 })
        }
    }
}

/// Rounds the float's exact value, as SQL Server does: 2.675 is 2.67499999999999982 and gives 2.67.
fn from_float(number: f64, scale: u8, rounding: Rounding) -> Result<i128, Refusal> {
    if !number.is_finite() {
        return Err(NOT_FINITE);
    }
    if rounding == Rounding::TowardZero && scale == 0 {
        // Saturates, and the caller's range check then refuses it.
        return Ok(number as i128);
    }
    let product = number * 10f64.powi(scale.into());
    // Below 2^40 the product's own error is far too small to carry it across the half.
    let clear_of_half =
        product.abs() < (1u64 << 40) as f64 && (product.abs().fract() - 0.5).abs() > 0.01;
    if clear_of_half && rounding == Rounding::HalfAwayFromZero {
        return Ok((product.round() as i64).into());
    }
    from_text(
        &format!("{number:.*}", usize::from(scale) + 60),
        scale,
        rounding,
    )
}

fn from_text(text: &str, scale: u8, rounding: Rounding) -> Result<i128, Refusal> {
    let text = text.trim();
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.len() + fraction.len() == 0
        || !whole
            .bytes()
            .chain(fraction.bytes())
            .all(|b| b.is_ascii_digit())
    {
        return Err(NOT_A_NUMBER);
    }
    let kept = fraction
        .bytes()
        .chain(std::iter::repeat(b'0'))
        .take(scale.into());
    let next = fraction.as_bytes().get(usize::from(scale));
    let rounds_up =
        rounding == Rounding::HalfAwayFromZero && next.is_some_and(|digit| *digit >= b'5');
    let magnitude = (whole.bytes().chain(kept))
        .try_fold(0i128, |sum, digit| {
            sum.checked_mul(10)?.checked_add((digit - b'0').into())
        })
        .and_then(|sum| sum.checked_add(rounds_up.into()))
        .ok_or(OUT_OF_RANGE)?;
    Ok(if text.starts_with('-') {
        -magnitude
    } else {
        magnitude
    })
}
