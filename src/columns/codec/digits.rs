//! Numbers as text, with every digit.

use std::fmt::Display;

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

/// The shortest text that reads back as the same float.
pub fn spell_float(number: impl std::fmt::Debug) -> String {
    let text = format!("{number:?}");
    text.strip_suffix(".0").unwrap_or(&text).to_owned()
}
