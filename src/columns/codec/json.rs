//! Nested Arrow values as JSON text.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow_schema::{ArrowError, DataType, Field, FieldRef};

pub fn to_text(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let field = Arc::new(Field::new("", array.data_type().clone(), true));
    let options = EncoderOptions::default()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(KeepNonFinite));
    let mut encoder = make_encoder(&field, array, &options)?;
    let (mut texts, mut bytes) = (LargeStringBuilder::new(), Vec::new());
    for row in 0..array.len() {
        if encoder.is_null(row) {
            texts.append_null();
        } else {
            bytes.clear();
            encoder.encode(row, &mut bytes);
            texts.append_value(String::from_utf8_lossy(&bytes));
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// arrow-json would write NaN and infinity as null. This writes them as strings.
#[derive(Debug)]
struct KeepNonFinite;

impl EncoderFactory for KeepNonFinite {
    fn make_default_encoder<'a>(
        &self,
        _field: &'a FieldRef,
        array: &'a dyn Array,
        _options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder = || NullableEncoder::new(Box::new(Floats(array)), array.nulls().cloned());
        Ok(array.data_type().is_floating().then(encoder))
    }
}

struct Floats<'a>(&'a dyn Array);

impl Encoder for Floats<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        use arrow_array::types::{Float16Type, Float32Type};
        let text = match self.0.data_type() {
            DataType::Float16 => format!(
                "{:?}",
                self.0.as_primitive::<Float16Type>().value(row).to_f32()
            ),
            DataType::Float32 => format!("{:?}", self.0.as_primitive::<Float32Type>().value(row)),
            _ => format!("{:?}", self.0.as_primitive::<Float64Type>().value(row)),
        };
        out.extend_from_slice(match text.as_str() {
            "NaN" => b"\"NaN\"",
            "inf" => b"\"Infinity\"",
            "-inf" => b"\"-Infinity\"",
            finite => finite.as_bytes(),
        });
    }
}
