//! decimal, numeric, money and smallmoney, which never pass through a float.

use std::fmt::Display;

use arrow_array::types::Decimal128Type;
use arrow_schema::DataType;

use super::decode::{ColumnDecoder, MALFORMED, primitive};
use super::encode::{ColumnEncoder, OUT_OF_RANGE, WRONG_KIND};
use super::fixed::{FixedEncoder, fixed, put_bits};
use super::number::{NOT_A_NUMBER, NOT_FINITE};
use super::source::{Ticks, Value};
use super::{Column, Family, Refusal, SqlType};

/// Bytes sent, with the sign. Fewer would do for small precisions, but Microsoft's JDBC driver
/// always sends these, and Babelfish reads them whatever the length says.
pub(super) const WIDTH: u8 = 17;

pub(super) fn decoder(sql_type: &SqlType, data_type: &DataType) -> Box<dyn ColumnDecoder> {
    match sql_type {
        SqlType::Money | SqlType::SmallMoney => {
            primitive::<Decimal128Type>(data_type, MALFORMED, read_money)
        }
        _ => primitive::<Decimal128Type>(data_type, MALFORMED, read_decimal),
    }
}

#[inline(always)]
pub(super) fn read_decimal(bytes: &[u8]) -> Option<i128> {
    let (&sign, digits) = bytes.split_first()?;
    let magnitude: i128 = match digits.len() {
        4 => u32::from_le_bytes(digits.try_into().ok()?).into(),
        8 => u64::from_le_bytes(digits.try_into().ok()?).into(),
        16 => u128::from_le_bytes(digits.try_into().ok()?)
            .try_into()
            .ok()?,
        length => {
            let mut padded = [0; 16];
            padded.get_mut(..length)?.copy_from_slice(digits);
            u128::from_le_bytes(padded).try_into().ok()?
        }
    };
    Some(if sign == 0 { -magnitude } else { magnitude })
}

#[inline(always)]
pub(super) fn read_money(bytes: &[u8]) -> Option<i128> {
    match bytes.len() {
        4 => Some(i32::from_le_bytes(bytes.try_into().ok()?).into()),
        // The high half comes first.
        _ => Some(
            i64::from_le_bytes(bytes.try_into().ok()?)
                .rotate_left(32)
                .into(),
        ),
    }
}

/// The digits of `unscaled` divided by ten to the `scale`.
pub fn place_point(unscaled: impl Display, scale: i8) -> String {
    let text = unscaled.to_string();
    let places = usize::from(scale.unsigned_abs());
    if scale <= 0 {
        return if text == "0" {
            text
        } else {
            text + &"0".repeat(places)
        };
    }
    let (sign, digits) = text.split_at(usize::from(text.starts_with('-')));
    let digits = format!("{digits:0>width$}", width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    format!("{sign}{whole}.{fraction}")
}

pub(super) fn encoder(column: &Column) -> Box<dyn ColumnEncoder> {
    match column.sql_type {
        SqlType::Decimal(precision, scale) | SqlType::Numeric(precision, scale) => fixed(
            column,
            Decimal {
                scale,
                bound: 10u128.pow(precision.into()),
            },
        ),
        _ => fixed(
            column,
            Money {
                small: column.sql_type == SqlType::SmallMoney,
            },
        ),
    }
}

struct Decimal {
    scale: u8,
    bound: u128,
}

impl FixedEncoder for Decimal {
    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Number | Family::Text | Family::Duration)
    }

    fn width(&self) -> u8 {
        WIDTH
    }

    #[inline(always)]
    fn put(&self, value: Value, out: &mut [u8]) -> Result<(), Refusal> {
        let scaled = to_scaled(value, self.scale, Rounding::HalfAwayFromZero)?;
        if scaled.unsigned_abs() >= self.bound {
            return Err(OUT_OF_RANGE);
        }
        out[0] = u8::from(scaled >= 0);
        out[1..].copy_from_slice(&scaled.unsigned_abs().to_le_bytes());
        Ok(())
    }
}

struct Money {
    small: bool,
}

impl FixedEncoder for Money {
    fn accepts(&self, family: Family) -> bool {
        matches!(family, Family::Number | Family::Text)
    }

    fn width(&self) -> u8 {
        if self.small { 4 } else { 8 }
    }

    #[inline(always)]
    fn put(&self, value: Value, out: &mut [u8]) -> Result<(), Refusal> {
        let scaled = to_scaled(value, 4, Rounding::HalfAwayFromZero)?;
        if self.small {
            let scaled = i32::try_from(scaled).map_err(|_| OUT_OF_RANGE)?;
            put_bits(scaled.cast_unsigned().into(), out);
        } else {
            let scaled = i64::try_from(scaled).map_err(|_| OUT_OF_RANGE)?;
            put_bits(scaled.cast_unsigned().rotate_left(32).into(), out);
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rounding {
    HalfAwayFromZero,
    TowardZero,
}

/// `value` times ten to the `scale`, as a whole number.
#[inline(always)]
pub(super) fn to_scaled(value: Value, scale: u8, rounding: Rounding) -> Result<i128, Refusal> {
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
