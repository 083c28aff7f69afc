//! Values, with their order and equality.

use std::cmp::Ordering;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::{Collation, Kind, Type};

pub type Row = Vec<Value>;

#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub enum Value {
    #[default]
    Null,
    Int(i64),
    /// The bits of an `f64`, which the journal's JSON keeps exactly.
    Float(u64),
    /// Decimal or money: the digits and the scale.
    Exact(i128, u8),
    Text(String),
    Bytes(Vec<u8>),
    /// Ticks of 100 ns since 0001-01-01 UTC (since midnight for `time`), and the offset in minutes.
    Moment(i64, i16),
    Variant(Box<(Type, Value)>),
}

pub fn power_of_ten(exponent: u8) -> i128 {
    10i128.saturating_pow(exponent.into())
}

impl Value {
    pub fn float(number: f64) -> Self {
        Self::Float(number.to_bits())
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Self::Int(1))
    }

    pub fn int(&self) -> Option<i64> {
        if let Self::Int(number) = self {
            Some(*number)
        } else {
            None
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self {
            Some(text)
        } else {
            None
        }
    }

    pub fn exact(&self) -> Option<(i128, u8)> {
        match *self {
            Self::Int(number) => Some((number.into(), 0)),
            Self::Exact(digits, scale) => Some((digits, scale)),
            _ => None,
        }
    }

    pub fn approximate(&self) -> Option<f64> {
        match *self {
            Self::Float(bits) => Some(f64::from_bits(bits)),
            Self::Int(number) => Some(number as f64),
            // Parsing rounds once; dividing would round twice.
            Self::Exact(digits, scale) => format!("{digits}e-{scale}").parse().ok(),
            _ => None,
        }
    }

    /// Orders values of type `ty`. The last group of a uniqueidentifier counts most.
    pub fn compare_as(&self, other: &Self, ty: Type) -> Ordering {
        match (self, other) {
            (Self::Bytes(a), Self::Bytes(b)) if ty.kind == Kind::Guid => {
                let groups = || [10..16, 8..10, 6..8, 4..6, 0..4].into_iter();
                groups()
                    .map(|group| a.get(group))
                    .cmp(groups().map(|group| b.get(group)))
            }
            _ => self.compare(other, ty.collation),
        }
    }

    /// Orders values of one type family, NULL first.
    pub fn compare(&self, other: &Self, collation: Collation) -> Ordering {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => other.is_null().cmp(&self.is_null()),
            (Self::Int(a), Self::Int(b)) | (Self::Moment(a, _), Self::Moment(b, _)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => collation.compare(a, b),
            (Self::Bytes(a), Self::Bytes(b)) => a.cmp(b),
            (Self::Variant(a), Self::Variant(b))
                if a.0.kind.is_number() && b.0.kind.is_number() || a.0.kind == b.0.kind =>
            {
                a.1.compare(&b.1, collation)
            }
            (Self::Variant(a), Self::Variant(b)) => a.0.kind.cmp(&b.0.kind),
            _ => match self.exact().zip(other.exact()) {
                Some((a, b)) => split(a).cmp(&split(b)),
                None => self
                    .approximate()
                    .partial_cmp(&other.approximate())
                    .unwrap_or(Ordering::Equal),
            },
        }
    }

    fn hash(&self, collation: Collation, hasher: &mut DefaultHasher) {
        match self {
            Self::Null => 0u8.hash(hasher),
            Self::Int(number) => (1u8, i128::from(*number), 0i128).hash(hasher),
            Self::Exact(digits, scale) => (1u8, split((*digits, *scale))).hash(hasher),
            Self::Float(bits) => (2u8, (f64::from_bits(*bits) + 0.0).to_bits()).hash(hasher),
            Self::Text(text) => (3u8, collation.fold(text.trim_end_matches(' '))).hash(hasher),
            Self::Bytes(bytes) => (4u8, bytes).hash(hasher),
            Self::Moment(ticks, _) => (5u8, ticks).hash(hasher),
            Self::Variant(inner) => inner.1.hash(collation, hasher),
        }
    }
}

/// The whole part and the fraction at scale 38, which compare across scales without overflow.
fn split((digits, scale): (i128, u8)) -> (i128, i128) {
    let unit = power_of_ten(scale);
    (digits / unit, digits % unit * power_of_ten(38 - scale))
}

/// A hash that equal keys share, wide enough to stand in for the key.
pub fn fingerprint<'a>(key: impl IntoIterator<Item = (&'a Value, Collation)>) -> u128 {
    let mut hasher = DefaultHasher::new();
    for (value, collation) in key {
        value.hash(collation, &mut hasher);
    }
    let low = hasher.finish();
    hasher.write_u8(1);
    u128::from(hasher.finish()) << 64 | u128::from(low)
}

macro_rules! from_integer {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Value {
            fn from(number: $integer) -> Self {
                Self::Int(number as i64)
            }
        }
    )*};
}
from_integer!(bool, u8, i16, u16, i32, u32, i64, u64, usize);

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<&String> for Value {
    fn from(text: &String) -> Self {
        Self::Text(text.clone())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
