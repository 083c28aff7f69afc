//! The one table from a SQL type to the family that converts it.

use super::codec::contract::Family;
use super::families::binary::Binaries;
use super::families::decimal::Decimals;
use super::families::guid::Guids;
use super::families::number::Numbers;
use super::families::temporal::Temporals;
use super::families::text::Texts;
use super::families::variant::Variants;
use super::sql_type::declaration::SqlType;

pub fn family_of(sql_type: &SqlType) -> &'static dyn Family {
    use SqlType::*;
    match sql_type {
        Bit | TinyInt | SmallInt | Int | BigInt | Real | Float => &Numbers,
        Decimal(..) | Numeric(..) | Money | SmallMoney => &Decimals,
        Date | Time(_) | SmallDateTime | DateTime | DateTime2(_) | DateTimeOffset(_) => &Temporals,
        Char(_) | VarChar(_) | Text | NChar(_) | NVarChar(_) | NText | Xml | Json | Vector(_) => {
            &Texts
        }
        Binary(_) | VarBinary(_) | Image | RowVersion | Clr(_) => &Binaries,
        Guid => &Guids,
        Variant => &Variants { family_of },
    }
}
