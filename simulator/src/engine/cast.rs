//! CAST and CONVERT, with their styles and their TRY_ forms.

use super::scalar::Scalar;
use crate::error::{Result, Stop, error, unsupported};
use crate::sql::ast::Conversion;
use crate::types::Kind::*;
use crate::types::convert::{convert, narrowed};
use crate::types::date_text::Style;
use crate::types::{Type, Value};

/// How a style changes a conversion.
#[derive(Clone, Copy)]
enum Notation {
    Plain,
    Date(Style),
    /// Hexadecimal digits after this prefix.
    Hexadecimal(&'static str),
}

impl Scalar {
    pub fn convert(
        self,
        Conversion {
            mut ty,
            style,
            lenient,
        }: Conversion,
    ) -> Result<Self> {
        if self.untyped.is_some() {
            return Ok(self.cast(ty));
        }
        let from = self.ty;
        if from.kind.is_string() && ty.kind.is_string() {
            ty.collation = from.collation;
        }
        let notation = style.map_or(Ok(Notation::Plain), |style| notation(style, from, ty))?;
        // Only the conversion's own failure becomes NULL, and not if the types rule it out.
        Ok(Self::strict(
            ty,
            vec![self],
            move |_, mut values| match convert_in(notation, values.swap_remove(0), from, ty) {
                Err(Stop::Error(error))
                    if lenient && error.number != 529 && !error.is_refusal() =>
                {
                    Ok(Value::Null)
                }
                outcome => outcome,
            },
        ))
    }
}

fn notation(style: i64, from: Type, to: Type) -> Result<Notation> {
    let other = match (from.kind.is_string(), to.kind.is_string()) {
        (true, false) => Some(to.kind),
        (false, true) => Some(from.kind),
        _ => None,
    };
    let notation = match (other, style) {
        (Some(kind), _) if kind.is_temporal() => Style::numbered(style)
            .filter(|style| style.suits(from.kind))
            .map(Notation::Date),
        (_, 0) => Some(Notation::Plain),
        (Some(kind), 1) if kind.is_binary() => Some(Notation::Hexadecimal("0x")),
        (Some(kind), 2) if kind.is_binary() => Some(Notation::Hexadecimal("")),
        (Some(kind), _) if kind.is_binary() => None,
        (Some(_), _) if matches!(from.kind, Real | Float | Money | SmallMoney) => None,
        _ if matches!(from.kind, Xml | Variant) || matches!(to.kind, Xml | DateTimeOffset) => None,
        // SQL Server has no styles for the other pairs of types, and ignores the number.
        _ => Some(Notation::Plain),
    };
    match notation {
        Some(notation) => Ok(notation),
        None => unsupported(&format!(
            "CONVERT style {style} from {} to {}",
            from.kind.name(),
            to.kind.name()
        )),
    }
}

fn convert_in(notation: Notation, value: Value, from: Type, to: Type) -> Result<Value> {
    match (notation, value) {
        (Notation::Date(style), Value::Moment(ticks, offset)) => {
            convert(style.print(ticks, offset, from).into(), VarChar.ty(), to)
        }
        (Notation::Date(style), Value::Text(text)) => {
            narrowed(style.read(&text, to.kind)?, from, to)
        }
        (Notation::Hexadecimal(prefix), Value::Bytes(bytes)) => {
            let mut text = format!("{prefix}{}", hex::encode_upper(bytes));
            // Half a byte is never shown.
            text.truncate(to.length as usize / 2 * 2);
            convert(text.into(), VarChar.ty(), to)
        }
        (Notation::Hexadecimal(prefix), Value::Text(text)) => {
            let lower = text.trim_end_matches(' ').to_ascii_lowercase();
            let bytes = lower
                .strip_prefix(prefix)
                .and_then(|digits| hex::decode(digits).ok());
            let bytes = bytes.ok_or_else(|| {
                error(
                    8114,
                    format!(
                        "Error converting data type {} to varbinary.",
                        from.kind.name()
                    ),
                )
            })?;
            convert(Value::Bytes(bytes), VarBinary.ty(), to)
        }
        (_, value) => convert(value, from, to),
    }
}
