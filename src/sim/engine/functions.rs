//! Built-in functions and `@@` variables.

use ring::rand::{SecureRandom, SystemRandom};

use super::Session;
use super::operators::{binary, calculate};
use super::scalar::{Scalar, Scope, unify};
use super::strings::{string_function, text};
use crate::sim::error::{Result, error, fail};
use crate::sim::sql::Parser;
use crate::sim::sql::ast::Expr;
use crate::sim::store::Key;
use crate::sim::types::Kind::*;
use crate::sim::types::convert::{convert, encode_text};
use crate::sim::types::temporal::{self, Part};
use crate::sim::types::{Collation, KINDS, Type, Value, same_name};

impl Scope<'_> {
    pub fn function(&self, name: &str, arguments: &[Expr]) -> Result<Scalar> {
        if let ("DATEADD" | "DATEDIFF" | "DATEDIFF_BIG", [Expr::Column(_, part), first, second]) =
            (name, arguments)
        {
            return date_arithmetic(
                name,
                Part::named(part)?,
                self.scalar(first)?,
                self.scalar(second)?,
            );
        }
        let arguments = self.scalars(arguments)?;
        let found = if arguments.is_empty() {
            niladic(self.session, name)
        } else {
            general(name, &arguments)?
                .or(string_function(name, &arguments)?)
                .or(metadata(name, &arguments)?)
        };
        found.ok_or_else(|| {
            error(
                195,
                format!("'{name}' is not a recognized built-in function name."),
            )
        })
    }
}

fn niladic(session: &Session, name: &str) -> Option<Scalar> {
    let int = |value: Value| Scalar::constant(Int.ty(), value);
    let name_of = |value: &str| Scalar::constant(Type::SYSNAME, value).nullable_if(true);
    let now = |ty: Type| Scalar::constant(DateTime2.ty(), temporal::now()).cast(ty);
    let caught = session.caught.as_ref();
    Some(match name {
        "@@TRANCOUNT" => int(session.transaction.depth.into()),
        "@@ROWCOUNT" => int(session.row_count.into()),
        "@@ERROR" => int(session.last_error.into()),
        "@@LOCK_TIMEOUT" => int(session.settings.lock_timeout.into()),
        "@@SPID" => Scalar::constant(SmallInt.ty(), session.info.spid),
        "@@DATEFIRST" => Scalar::constant(TinyInt.ty(), session.settings.date_first),
        "@@MAX_PRECISION" => Scalar::constant(TinyInt.ty(), 38),
        "@@SERVERNAME" => name_of("SIM"),
        "@@VERSION" if session.server.config.babelfish => name_of("Babelfish, simulated"),
        "@@VERSION" => {
            let year = if session.server.config.legacy {
                2008
            } else {
                2022
            };
            Scalar::constant(
                NVarChar.sized(300),
                format!(
                    "Microsoft SQL Server {year} (simulated) - {}",
                    product_version(session)
                ),
            )
        }
        "@@IDENTITY" | "SCOPE_IDENTITY" => {
            Scalar::constant(BigInt.ty(), session.last_identity).cast(Numeric.exact(38, 0))
        }
        "XACT_STATE" => int(if session.transaction.doomed {
            -1
        } else {
            i32::from(session.transaction.depth > 0)
        }
        .into()),
        "ERROR_NUMBER" => int(caught.map(|error| error.number).into()),
        "ERROR_MESSAGE" => Scalar::constant(NVarChar.ty(), caught.map(|error| &error.message))
            .cast(NVarChar.sized(4000)),
        "DB_NAME" => name_of(&session.settings.database),
        "SCHEMA_NAME" | "USER_NAME" => name_of("dbo"),
        "SUSER_SNAME" | "SUSER_NAME" | "ORIGINAL_LOGIN" | "SYSTEM_USER" => {
            name_of(&session.info.user)
        }
        "APP_NAME" => name_of(&session.info.application),
        "SYSUTCDATETIME" | "SYSDATETIME" => now(DateTime2.ty()),
        "GETUTCDATE" | "GETDATE" | "CURRENT_TIMESTAMP" => now(DateTime.ty()),
        "SYSDATETIMEOFFSET" => now(DateTimeOffset.ty()),
        "NEWID" => Scalar::new(Guid.ty(), |_| {
            let mut bytes = vec![0; 16];
            Ok(SystemRandom::new()
                .fill(&mut bytes)
                .map_or(Value::Null, |()| Value::Bytes(bytes)))
        }),
        _ => return None,
    })
}

fn product_version(session: &Session) -> String {
    let (major, minor, build) = session.server.version();
    format!("{major}.{minor}.{build}.6")
}

pub fn first_not_null(ty: Type, alternatives: Vec<Scalar>) -> Scalar {
    Scalar::new(ty, move |frame| {
        let mut values = alternatives
            .iter()
            .map(|alternative| alternative.evaluate(frame));
        values
            .find(|value| !matches!(value, Ok(Value::Null)))
            .unwrap_or(Ok(Value::Null))
    })
}

fn general(name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
    let ty = arguments[0].ty;
    Ok(Some(match (name, arguments) {
        ("-" | "ABS", [value]) if ty.kind.is_number() => {
            let (always, ty) = (
                name == "-",
                if ty.kind == TinyInt {
                    SmallInt.ty()
                } else {
                    ty
                },
            );
            Scalar::strict(ty, vec![value.clone()], move |_, values| {
                let negates = always || values[0].compare(&Value::Int(0), ty.collation).is_lt();
                calculate(
                    "*",
                    &values[0],
                    &Value::Int(if negates { -1 } else { 1 }),
                    ty,
                )
            })
        }
        ("ISNULL", [value, fallback]) => {
            let ty = if value.untyped.is_some() {
                fallback.ty
            } else {
                ty
            };
            first_not_null(
                ty,
                vec![value.clone().coerce(ty)?, fallback.clone().coerce(ty)?],
            )
            .nullable_if(value.nullable && fallback.nullable)
        }
        ("COALESCE", [_, _, ..]) => {
            let (ty, alternatives) = unify(arguments.into(), ty)?;
            first_not_null(ty, alternatives)
        }
        ("NULLIF", [value, other]) => {
            let (value, is_equal) = (value.clone(), binary("=", value.clone(), other.clone())?);
            Scalar::new(ty, move |frame| {
                if is_equal.holds(frame)? {
                    Ok(Value::Null)
                } else {
                    value.evaluate(frame)
                }
            })
        }
        ("DATALENGTH", [value]) => Scalar::strict(
            if ty.max_length() < 0 { BigInt } else { Int }.ty(),
            vec![value.clone()],
            move |_, values| {
                Ok(match &values[0] {
                    Value::Text(text) => encode_text(text, ty).len().into(),
                    Value::Bytes(bytes) => bytes.len().into(),
                    _ => ty.max_length().into(),
                })
            },
        ),
        _ => return Ok(None),
    }))
}

fn metadata(name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
    let function =
        |ty: Type, argument: Type, body: fn(&Session, &[Value]) -> Value| -> Result<Scalar> {
            let arguments = arguments
                .iter()
                .map(|scalar| scalar.clone().coerce(argument))
                .collect::<Result<_>>()?;
            Ok(Scalar::strict(ty, arguments, move |session, values| {
                Ok(body(session, &values))
            }))
        };
    let (int, string) = (Int.ty(), NVarChar.ty());
    Ok(Some(match (name, arguments.len()) {
        ("OBJECT_ID", 1 | 2) => function(int, string, |session, v| {
            object_id(session, text(v, 0), text(v, 1)).into()
        })?,
        ("DB_ID", 1) => function(int, string, |session, v| {
            session
                .object(&Key::new(text(v, 0), "", ""))
                .map(|database| database.id)
                .into()
        })?,
        ("SCHEMA_ID", 1) => function(int, string, |session, v| {
            session
                .object(&Key::new(&session.settings.database, text(v, 0), ""))
                .map(|schema| schema.id)
                .into()
        })?,
        ("SCHEMA_NAME", 1) => function(Type::SYSNAME, int, |session, v| {
            name_by_id(session, &v[0], true)
        })?,
        ("OBJECT_NAME", 1) => function(Type::SYSNAME, int, |session, v| {
            name_by_id(session, &v[0], false)
        })?,
        ("TYPE_NAME", 1) => function(Type::SYSNAME, int, |_, v| {
            KINDS
                .iter()
                .find(|row| v[0] == row.2.into())
                .map(|row| row.1)
                .into()
        })?,
        ("SERVERPROPERTY", 1) => function(Variant.ty(), string, |session, v| {
            let property = match text(v, 0).to_lowercase().as_str() {
                "productversion" => (Type::SYSNAME, product_version(session).into()),
                "edition" => (Type::SYSNAME, "Developer Edition (64-bit)".into()),
                "collation" => (Type::SYSNAME, Collation::DEFAULT.name().into()),
                "engineedition" => (Int.ty(), 3.into()),
                _ => return Value::Null,
            };
            Value::Variant(property.into())
        })?,
        _ => return Ok(None),
    }))
}

fn object_id(session: &Session, name: &str, kind: &str) -> Option<i32> {
    let name = Parser::name_in(name)?;
    // Unlike a query, OBJECT_ID does not look in tempdb unless it is told to.
    let database = if name.database.is_empty() {
        &session.settings.database
    } else {
        &name.database
    };
    if name.object.starts_with('#') && !same_name(database, "tempdb") {
        return None;
    }
    session
        .object(&session.key(&name))
        .filter(|object| kind.is_empty() || same_name(object.kind().0, kind))
        .map(|object| object.id)
}

fn name_by_id(session: &Session, id: &Value, of_schema: bool) -> Value {
    let database = session.settings.database.to_lowercase();
    let found = session.objects(|key, object| {
        *id == object.id.into()
            && key.database == database
            && !key.schema.is_empty()
            && key.name.is_empty() == of_schema
    });
    found.first().map(|(_, object)| &object.name).into()
}

fn date_arithmetic(name: &str, part: Part, first: Scalar, second: Scalar) -> Result<Scalar> {
    let moment = |scalar: Scalar, fallback: Type| {
        if scalar.ty.kind.is_temporal() {
            Ok(scalar)
        } else {
            scalar.coerce(fallback)
        }
    };
    if name == "DATEADD" {
        let start = moment(second, DateTime.ty())?;
        let ty = start.ty;
        return Ok(Scalar::strict(
            ty,
            vec![first.coerce(Int.ty())?, start],
            move |_, values| match values[..] {
                [Value::Int(count), Value::Moment(ticks, offset)] => {
                    part.add(count as i32, ticks, offset, ty)
                }
                _ => Ok(Value::Null),
            },
        ));
    }
    let ty = if name == "DATEDIFF" { Int } else { BigInt }.ty();
    let instant = |scalar: Scalar| {
        let fallback = if scalar.ty.kind.is_string() {
            DateTimeOffset
        } else {
            DateTime
        };
        moment(scalar, fallback.ty()).map(|moment| moment.cast(DateTimeOffset.ty()))
    };
    Ok(Scalar::strict(
        ty,
        vec![instant(first)?, instant(second)?],
        move |_, values| match values[..] {
            [Value::Moment(start, _), Value::Moment(end, _)] => convert(
                (part.boundaries(end) - part.boundaries(start)).into(),
                BigInt.ty(),
                ty,
            )
            .or_else(|_| fail(535, "The datediff function resulted in an overflow.")),
            _ => Ok(Value::Null),
        },
    ))
}
