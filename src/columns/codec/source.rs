//! Reduces Arrow's many encodings to the few kinds of value that the encoders convert.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ByteArrayType, Decimal128Type, Decimal256Type, Float32Type, Float64Type, Int32Type, Int64Type,
};
use arrow_array::{Array, ArrayAccessor, ArrayRef, GenericByteArray, LargeStringArray};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType, Field, TimeUnit};

use super::digits::place_point;
use super::extension::{UUID, extension_name, value_type};
use super::json;
use crate::columns::refusal::{Refusal, Refused, WRONG_KIND};

/// What an Arrow column holds, whatever its encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueKind {
    Null,
    Number,
    Text,
    Binary,
    Uuid,
    Date,
    Time,
    Timestamp,
    Duration,
    /// Lists, structs, maps and intervals, which only text can hold.
    Nested,
}

impl ValueKind {
    pub fn of(field: &Field) -> Self {
        use DataType::*;
        match value_type(field.data_type()) {
            Null => Self::Null,
            Boolean => Self::Number,
            number if number.is_numeric() => Self::Number,
            Utf8 | LargeUtf8 | Utf8View => Self::Text,
            FixedSizeBinary(16) if extension_name(field) == Some(UUID) => Self::Uuid,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Binary,
            Date32 | Date64 => Self::Date,
            Time32(_) | Time64(_) => Self::Time,
            Timestamp(..) => Self::Timestamp,
            Duration(_) => Self::Duration,
            _ => Self::Nested,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Value<'a> {
    Int(i64),
    Decimal(i128, i8),
    /// A decimal of more than 128 bits, in digits.
    WideDecimal(&'a str),
    Real(f32),
    Float(f64),
    Text(&'a str),
    Binary(&'a [u8]),
    Uuid(&'a [u8]),
    /// Days since 1970.
    Date(i64),
    Time(Ticks),
    /// Since 1970, and whether that is in UTC.
    Timestamp(Ticks, bool),
    Duration(Ticks),
}

#[derive(Debug, Clone, Copy)]
pub struct Ticks(pub i64, pub TimeUnit);

/// Values end to end: each lies between two neighbours in `bounds`.
#[derive(Default)]
pub struct Run {
    pub bytes: Buffer,
    pub bounds: Vec<usize>,
}

impl Run {
    fn of<T: ByteArrayType>(array: &GenericByteArray<T>) -> Self {
        let offsets = array.value_offsets();
        let (first, last) = (offsets[0].as_usize(), offsets[array.len()].as_usize());
        Self {
            bytes: array.values().slice_with_length(first, last - first),
            bounds: offsets
                .iter()
                .map(|offset| offset.as_usize() - first)
                .collect(),
        }
    }

    pub fn longest(&self) -> usize {
        self.lengths().fold(0, usize::max)
    }

    pub fn lengths(&self) -> impl Iterator<Item = usize> {
        self.bounds.windows(2).map(|bounds| bounds[1] - bounds[0])
    }
}

/// Receives each value of a column; None is NULL.
pub trait Visitor {
    fn visit(&mut self, row: usize, value: Option<Value>) -> Result<(), Refusal>;
}

/// A slice of a column in one of the layouts that `visit` knows.
pub struct Source {
    array: ArrayRef,
    /// None if no value is NULL.
    nulls: Option<NullBuffer>,
    original: DataType,
    kind: ValueKind,
}

impl Source {
    pub fn new(array: ArrayRef, kind: ValueKind) -> Result<Self, ArrowError> {
        use DataType::*;
        let strict = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let cast = |array: &ArrayRef, to: &DataType| cast_with_options(array, to, &strict);
        let original = value_type(array.data_type()).clone();
        let plain = if *array.data_type() == original {
            array
        } else {
            cast(&array, &original)?
        };
        let array = match original {
            Null | Int32 | Int64 | Float32 | Float64 | Decimal128(..) | Utf8 | LargeUtf8 => plain,
            Boolean | Int8 | Int16 | UInt8 | UInt16 => cast(&plain, &Int32)?,
            UInt32 => cast(&plain, &Int64)?,
            UInt64 => cast(&plain, &Decimal128(20, 0))?,
            Float16 => cast(&plain, &Float32)?,
            Decimal32(_, scale) | Decimal64(_, scale) => cast(&plain, &Decimal128(38, scale))?,
            Decimal256(_, scale) => {
                let values = plain.as_primitive::<Decimal256Type>().iter();
                let digits = values.map(|value| value.map(|value| place_point(value, scale)));
                std::sync::Arc::new(digits.collect::<LargeStringArray>())
            }
            Date32 => cast(&plain, &Int32)?,
            Time32(_) => cast(&cast(&plain, &Int32)?, &Int64)?,
            Date64 | Time64(_) | Timestamp(..) | Duration(_) => cast(&plain, &Int64)?,
            Utf8View | Interval(_) => cast(&plain, &LargeUtf8)?,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => cast(&plain, &LargeBinary)?,
            _ => json::to_text(&plain)?,
        };
        Ok(Self {
            nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0),
            array,
            original,
            kind,
        })
    }

    pub fn nulls(&self) -> Option<&NullBuffer> {
        self.nulls.as_ref()
    }

    /// Without a copy, where the values are held as text. A NULL may have any bytes.
    pub fn texts(&self) -> Option<Run> {
        let small = self.array.as_string_opt::<i32>().map(Run::of);
        small.or_else(|| self.array.as_string_opt::<i64>().map(Run::of))
    }

    /// Of text or binary values in the large layouts, which encoded ones are expanded to.
    pub fn byte_count(&self) -> usize {
        let texts = self
            .array
            .as_string_opt::<i64>()
            .map(|array| array.value_offsets());
        let offsets = texts.or_else(|| Some(self.array.as_binary_opt::<i64>()?.value_offsets()));
        offsets.map_or(0, |offsets| {
            (offsets[offsets.len() - 1] - offsets[0]).as_usize()
        })
    }

    pub fn binaries(&self) -> Option<Run> {
        self.array.as_binary_opt::<i64>().map(Run::of)
    }

    /// Each arm is compiled into a loop of its own, with the visitor's match on `Value` folded away.
    #[inline(always)]
    pub fn visit(&self, visitor: &mut impl Visitor) -> Result<(), Refused> {
        use DataType::*;
        let array = &self.array;
        let longs = || array.as_primitive::<Int64Type>();
        match (array.data_type(), &self.original) {
            (Int32, Date32) => each(array.as_primitive::<Int32Type>(), visitor, |v| {
                Value::Date(v.into())
            }),
            (Int32, _) => each(array.as_primitive::<Int32Type>(), visitor, |v| {
                Value::Int(v.into())
            }),
            (Int64, Date64) => each(longs(), visitor, |ms| {
                Value::Date(ms.div_euclid(86_400_000))
            }),
            (Int64, &(Time32(unit) | Time64(unit))) => {
                each(longs(), visitor, |v| Value::Time(Ticks(v, unit)))
            }
            (Int64, &Duration(unit)) => each(longs(), visitor, |v| Value::Duration(Ticks(v, unit))),
            (Int64, Timestamp(unit, zone)) => each(longs(), visitor, |v| {
                Value::Timestamp(Ticks(v, *unit), zone.is_some())
            }),
            (Int64, _) => each(longs(), visitor, Value::Int),
            (Float32, _) => each(array.as_primitive::<Float32Type>(), visitor, Value::Real),
            (Float64, _) => each(array.as_primitive::<Float64Type>(), visitor, Value::Float),
            (&Decimal128(_, scale), _) => {
                each(array.as_primitive::<Decimal128Type>(), visitor, |v| {
                    Value::Decimal(v, scale)
                })
            }
            (LargeUtf8, Decimal256(..)) => {
                each(array.as_string::<i64>(), visitor, Value::WideDecimal)
            }
            (Utf8, _) => each(array.as_string::<i32>(), visitor, Value::Text),
            (LargeUtf8, _) => each(array.as_string::<i64>(), visitor, Value::Text),
            (LargeBinary, _) if self.kind == ValueKind::Uuid => {
                each(array.as_binary::<i64>(), visitor, Value::Uuid)
            }
            (LargeBinary, _) => each(array.as_binary::<i64>(), visitor, Value::Binary),
            (Null, _) => (0..array.len())
                .try_for_each(|row| visitor.visit(row, None).map_err(|reason| (row, reason))),
            _ => Err((0, WRONG_KIND)),
        }
    }
}

#[inline(always)]
fn each<'a, A: ArrayAccessor>(
    array: A,
    visitor: &mut impl Visitor,
    wrap: impl Fn(A::Item) -> Value<'a>,
) -> Result<(), Refused> {
    let nulls = array.nulls();
    for row in 0..array.len() {
        let visited = match nulls.is_some_and(|nulls| nulls.is_null(row)) {
            true => visitor.visit(row, None),
            false => visitor.visit(row, Some(wrap(array.value(row)))),
        };
        if let Err(reason) = visited {
            return Err((row, reason));
        }
    }
    Ok(())
}
