//! SQL Server's types, and how T-SQL spells them.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::calendar::{DATE_DAYS, DATETIME_DAYS, SMALLDATETIME_DAYS};
use crate::error::Error;

/// In the units that T-SQL declares: characters for `nvarchar`, otherwise bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Bounded(u16),
    Max,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SqlType {
    Bit,
    TinyInt,
    SmallInt,
    Int,
    BigInt,
    Real,
    Float,
    Decimal(u8, u8),
    Numeric(u8, u8),
    Money,
    SmallMoney,
    Date,
    Time(u8),
    SmallDateTime,
    DateTime,
    DateTime2(u8),
    DateTimeOffset(u8),
    Char(u16),
    VarChar(Length),
    Text,
    NChar(u16),
    NVarChar(Length),
    NText,
    Xml,
    Json,
    Vector(u16),
    Guid,
    Variant,
    Binary(u16),
    VarBinary(Length),
    Image,
    RowVersion,
    Clr(String),
}

impl SqlType {
    pub fn name(&self) -> &str {
        match self {
            Self::Bit => "bit",
            Self::TinyInt => "tinyint",
            Self::SmallInt => "smallint",
            Self::Int => "int",
            Self::BigInt => "bigint",
            Self::Real => "real",
            Self::Float => "float",
            Self::Decimal(..) => "decimal",
            Self::Numeric(..) => "numeric",
            Self::Money => "money",
            Self::SmallMoney => "smallmoney",
            Self::Date => "date",
            Self::Time(_) => "time",
            Self::SmallDateTime => "smalldatetime",
            Self::DateTime => "datetime",
            Self::DateTime2(_) => "datetime2",
            Self::DateTimeOffset(_) => "datetimeoffset",
            Self::Char(_) => "char",
            Self::VarChar(_) => "varchar",
            Self::Text => "text",
            Self::NChar(_) => "nchar",
            Self::NVarChar(_) => "nvarchar",
            Self::NText => "ntext",
            Self::Xml => "xml",
            Self::Json => "json",
            Self::Vector(_) => "vector",
            Self::Guid => "uniqueidentifier",
            Self::Variant => "sql_variant",
            Self::Binary(_) => "binary",
            Self::VarBinary(_) => "varbinary",
            Self::Image => "image",
            Self::RowVersion => "rowversion",
            Self::Clr(name) => name,
        }
    }

    /// As JDBC reports them: digits for numbers, otherwise the length of the value or its text.
    pub fn precision_and_scale(&self) -> (i32, Option<u8>) {
        let fractional =
            |whole: i32, scale: u8| (whole + i32::from(scale) + i32::from(scale > 0), Some(scale));
        match *self {
            Self::Bit => (1, None),
            Self::TinyInt => (3, Some(0)),
            Self::SmallInt => (5, Some(0)),
            Self::Int => (10, Some(0)),
            Self::BigInt => (19, Some(0)),
            Self::Real => (7, None),
            Self::Float => (15, None),
            Self::Decimal(precision, scale) | Self::Numeric(precision, scale) => {
                (precision.into(), Some(scale))
            }
            Self::Money => (19, Some(4)),
            Self::SmallMoney => (10, Some(4)),
            Self::Date => (10, None),
            Self::Time(scale) => fractional(8, scale),
            Self::SmallDateTime => (16, Some(0)),
            Self::DateTime => fractional(19, 3),
            Self::DateTime2(scale) => fractional(19, scale),
            Self::DateTimeOffset(scale) => fractional(26, scale),
            Self::Guid => (36, None),
            Self::Variant => (8000, None),
            Self::RowVersion => (8, None),
            _ => match self.length() {
                Some(Length::Bounded(length)) => (length.into(), None),
                _ => (i32::MAX, None),
            },
        }
    }

    pub fn length(&self) -> Option<Length> {
        match *self {
            Self::Char(n) | Self::NChar(n) | Self::Binary(n) | Self::Vector(n) => {
                Some(Length::Bounded(n))
            }
            Self::VarChar(length) | Self::NVarChar(length) | Self::VarBinary(length) => {
                Some(length)
            }
            _ => None,
        }
    }

    /// The days since 1970 that a type with a date can hold.
    pub fn days(&self) -> Option<RangeInclusive<i64>> {
        match self {
            Self::SmallDateTime => Some(SMALLDATETIME_DAYS),
            Self::DateTime => Some(DATETIME_DAYS),
            Self::Date | Self::DateTime2(_) | Self::DateTimeOffset(_) => Some(DATE_DAYS),
            _ => None,
        }
    }

    /// Text whose bytes depend on the collation's code page.
    pub fn has_code_page(&self) -> bool {
        matches!(self, Self::Char(_) | Self::VarChar(_) | Self::Text)
    }

    /// Whether every value is filled up to the type's length.
    pub fn is_padded(&self) -> bool {
        matches!(self, Self::Char(_) | Self::NChar(_) | Self::Binary(_))
    }

    pub fn has_collation(&self) -> bool {
        self.has_code_page() || matches!(self, Self::NChar(_) | Self::NVarChar(_) | Self::NText)
    }

    /// The type in which a value travels to the server, which refuses some types in bulk copy.
    pub fn for_sending(&self) -> Self {
        match self {
            Self::Text => Self::VarChar(Length::Max),
            Self::NText | Self::Xml | Self::Json | Self::Vector(_) => Self::NVarChar(Length::Max),
            Self::Image | Self::Clr(_) => Self::VarBinary(Length::Max),
            Self::RowVersion => Self::Binary(8),
            other => other.clone(),
        }
    }

    /// From the parts that catalogs and field metadata give. `size` is a length or a precision,
    /// and a length of -1 or above the type's bound means `max`.
    pub fn from_parts(name: &str, size: Option<i64>, scale: Option<i64>) -> Option<Self> {
        let bounded = |most: u16| {
            u16::try_from(size.unwrap_or(1))
                .ok()
                .filter(|n| (1..=most).contains(n))
        };
        let length = |most: u16| bounded(most).map_or(Length::Max, Length::Bounded);
        let fraction = || {
            u8::try_from(scale.unwrap_or(7))
                .ok()
                .filter(|scale| *scale <= 7)
        };
        let digits = || {
            let precision = u8::try_from(size.unwrap_or(18)).ok()?;
            let scale = u8::try_from(scale.unwrap_or(0)).ok()?;
            ((1..=38).contains(&precision) && scale <= precision).then_some((precision, scale))
        };
        Some(match name.to_ascii_lowercase().as_str() {
            "bit" => Self::Bit,
            "tinyint" => Self::TinyInt,
            "smallint" => Self::SmallInt,
            "int" | "integer" => Self::Int,
            "bigint" => Self::BigInt,
            "real" => Self::Real,
            "float" | "double precision" => Self::Float,
            "decimal" | "dec" => digits().map(|(p, s)| Self::Decimal(p, s))?,
            "numeric" => digits().map(|(p, s)| Self::Numeric(p, s))?,
            "money" => Self::Money,
            "smallmoney" => Self::SmallMoney,
            "date" => Self::Date,
            "time" => Self::Time(fraction()?),
            "smalldatetime" => Self::SmallDateTime,
            "datetime" => Self::DateTime,
            "datetime2" => Self::DateTime2(fraction()?),
            "datetimeoffset" => Self::DateTimeOffset(fraction()?),
            "char" => Self::Char(bounded(8000)?),
            "varchar" => Self::VarChar(length(8000)),
            "text" => Self::Text,
            "nchar" => Self::NChar(bounded(4000)?),
            "nvarchar" => Self::NVarChar(length(4000)),
            "sysname" => Self::NVarChar(Length::Bounded(128)),
            "ntext" => Self::NText,
            "xml" => Self::Xml,
            "json" => Self::Json,
            "vector" => Self::Vector(bounded(3996)?),
            "uniqueidentifier" => Self::Guid,
            "sql_variant" => Self::Variant,
            "binary" => Self::Binary(bounded(8000)?),
            "varbinary" => Self::VarBinary(length(8000)),
            "image" => Self::Image,
            "rowversion" | "timestamp" => Self::RowVersion,
            clr @ ("geography" | "geometry" | "hierarchyid") => Self::Clr(clr.to_owned()),
            _ => return None,
        })
    }
}

impl FromStr for SqlType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = || {
            let (name, arguments) = match text.trim().split_once('(') {
                Some((name, rest)) => (name.trim(), Some(rest.strip_suffix(')')?)),
                None => (text.trim(), None),
            };
            let numbers = (arguments.into_iter().flat_map(|list| list.split(',')))
                .map(|item| match item.trim() {
                    max if max.eq_ignore_ascii_case("max") => Some(-1),
                    number => number.parse::<u16>().ok().map(i64::from),
                })
                .collect::<Option<Vec<i64>>>()?;
            match (Self::from_parts(name, None, None)?, &numbers[..]) {
                (bare, []) => Some(bare),
                (Self::Float, [1..=24]) => Some(Self::Real),
                (Self::Time(_) | Self::DateTime2(_) | Self::DateTimeOffset(_), &[scale]) => {
                    Self::from_parts(name, None, Some(scale))
                }
                (_, &[size]) => Self::from_parts(name, Some(size), None),
                (_, &[size, scale]) => Self::from_parts(name, Some(size), Some(scale)),
                _ => None,
            }
        };
        parse().ok_or_else(|| Error::invalid(format!("{text:?} is not a SQL Server type")))
    }
}

impl fmt::Display for SqlType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match (self, self.length()) {
            (Self::Decimal(p, s) | Self::Numeric(p, s), _) => write!(f, "({p},{s})"),
            (Self::Time(s) | Self::DateTime2(s) | Self::DateTimeOffset(s), _) => write!(f, "({s})"),
            (_, Some(Length::Bounded(length))) => write!(f, "({length})"),
            (_, Some(Length::Max)) => f.write_str("(max)"),
            (_, None) => Ok(()),
        }
    }
}
