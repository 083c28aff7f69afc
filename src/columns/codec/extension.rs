//! Arrow extension types, whose stored form need not be their meaning.

use arrow_schema::{DataType, Field};

use crate::error::{Error, Result};

pub const UUID: &str = "arrow.uuid";
const BOOL8: &str = "arrow.bool8";

/// The type of the values inside dictionary and run-end encodings.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        plain => plain,
    }
}

/// A run-end encoding keeps the name on the field of its values.
pub fn extension_name(field: &Field) -> Option<&str> {
    match field.data_type() {
        DataType::RunEndEncoded(_, values) => {
            field.extension_type_name().or(extension_name(values))
        }
        _ => field.extension_type_name(),
    }
}

/// Bytes of which any but 0 means true.
pub fn is_bool8(field: &Field) -> bool {
    extension_name(field) == Some(BOOL8) && *value_type(field.data_type()) == DataType::Int8
}

/// Refuses a column that holds, at any depth, an extension type that would be stored as something else.
pub fn check_extensions(column: &Field) -> Result<()> {
    let Some(name) = misread_extension(column).filter(|_| !is_bool8(column)) else {
        return Ok(());
    };
    let remedy = match name {
        "pandas.period" => "convert it with .dt.to_timestamp() or .astype(str)",
        "pandas.interval" => "convert it with .astype(str), or write its two ends as columns",
        _ => {
            "convert it to a plain Arrow type, or cast it to its storage type if that is what you want stored"
        }
    };
    Err(Error::invalid(format!(
        "column {:?} holds the Arrow extension type {name:?}, which no SQL type stands for; {remedy}",
        column.name()
    )))
}

fn misread_extension(field: &Field) -> Option<&str> {
    use DataType::*;
    let storage = value_type(field.data_type());
    let is_its_storage = |name: &&str| match *name {
        UUID | "arrow.json" | "geoarrow.wkt" | "geoarrow.wkb" | "ogc.wkb" => true,
        // Another database's type. As text it says what it means, and its bytes do not.
        "arrow.opaque" => matches!(storage, Null | Utf8 | LargeUtf8 | Utf8View),
        _ => false,
    };
    let own = extension_name(field).filter(|name| !is_its_storage(name));
    own.or_else(|| match storage {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _) => misread_extension(item),
        Struct(members) => members.iter().find_map(|member| misread_extension(member)),
        Union(members, _) => members
            .iter()
            .find_map(|(_, member)| misread_extension(member)),
        _ => None,
    })
}
