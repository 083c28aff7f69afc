//! The grammar of values and conditions.

use super::Parser;
use super::ast::{Conversion, Expr};
use super::lexer::Class;
use crate::error::{Result, SUBSET_NOTE};
use crate::types::convert::parse_exact;
use crate::types::{Collation, Kind, Value};

const AFTER_2008: [&str; 6] = [
    "TRY_CAST",
    "TRY_CONVERT",
    "IIF",
    "CONCAT",
    "TRIM",
    "DATEDIFF_BIG",
];

fn integer(number: i64) -> Expr {
    Expr::Literal(Value::Int(number), Kind::Int.ty())
}

impl Parser<'_> {
    pub fn value(&mut self) -> Result<Expr> {
        self.sum().and_then(|value| {
            if value.is_condition() {
                Err(self.unexpected())
            } else {
                Ok(value)
            }
        })
    }

    pub fn condition(&mut self) -> Result<Expr> {
        let condition = self.disjunction()?;
        if condition.is_condition() {
            return Ok(condition);
        }
        Err(self.error(4145, format!("An expression of non-boolean type specified in a context where a condition is expected, near '{}'. {SUBSET_NOTE}", self.peek(0).text)))
    }

    fn sum(&mut self) -> Result<Expr> {
        self.chain(&["+", "-", "&", "|", "^"], |parser| {
            parser.chain(&["*", "/", "%"], Self::signed)
        })
    }

    fn disjunction(&mut self) -> Result<Expr> {
        self.chain(&["or"], |parser| parser.chain(&["and"], Self::predicate))
    }

    fn chain(
        &mut self,
        operators: &[&'static str],
        operand: fn(&mut Self) -> Result<Expr>,
    ) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = operand(parser)?;
            while let Some(operator) = parser.eat_any(operators) {
                parser.descend()?;
                let right = operand(parser)?;
                let is_logical = matches!(operator, "and" | "or");
                if left.is_condition() != is_logical || right.is_condition() != is_logical {
                    return Err(parser.unexpected());
                }
                left = Expr::binary(operator, left, right);
            }
            Ok(left)
        })
    }

    fn predicate(&mut self) -> Result<Expr> {
        if self.eat("not") {
            return Ok(Expr::Not(self.nested(Self::predicate)?.into()));
        }
        if self.eat("exists") {
            return Ok(Expr::Exists(self.enclosed(Self::subquery)?.into()));
        }
        let left = self.sum()?;
        if let Some(operator) = self.eat_any(&["=", "<>", "!=", "<", "<=", ">", ">="]) {
            return Ok(Expr::binary(operator, left, self.value()?));
        }
        let tests = [
            "is null",
            "is not null",
            "like",
            "not like",
            "in",
            "not in",
            "between",
            "not between",
        ];
        let Some(test) = self.eat_any(&tests) else {
            return Ok(left);
        };
        let positive = if test.ends_with("null") {
            Expr::IsNull(left.into())
        } else if test.ends_with("like") {
            let mut operands = vec![left, self.value()?];
            operands.extend(self.after("escape", Self::value)?);
            Expr::Like(operands)
        } else if test.ends_with("between") {
            let low = Expr::binary(">=", left.clone(), self.value()?);
            self.expect("and")?;
            Expr::binary("and", low, Expr::binary("<=", left, self.value()?))
        } else if self.at("( select") {
            Expr::InQuery(left.into(), self.enclosed(Self::subquery)?.into())
        } else {
            Expr::InList(left.into(), self.enclosed_list(Self::value)?)
        };
        Ok(if test.contains("not") {
            Expr::Not(positive.into())
        } else {
            positive
        })
    }

    pub(super) fn signed(&mut self) -> Result<Expr> {
        match self.eat_any(&["-", "+"]) {
            Some("-") => Ok(match self.nested(Self::signed)? {
                Expr::Literal(Value::Int(number), ty) => Expr::Literal(Value::Int(-number), ty),
                Expr::Literal(Value::Exact(digits, scale), ty) => {
                    Expr::Literal(Value::Exact(-digits, scale), ty)
                }
                other => Expr::Call("-".into(), vec![other]),
            }),
            Some(_) => self.nested(Self::signed),
            None => {
                let primary = self.primary()?;
                Ok(match self.after("collate", Self::collation)? {
                    Some(collation) => Expr::Collate(primary.into(), collation),
                    None => primary,
                })
            }
        }
    }

    fn primary(&mut self) -> Result<Expr> {
        let class = self.peek(0).class;
        match class {
            Class::Number => self.number(),
            Class::String => {
                let text = self.advance();
                let bytes = Collation::DEFAULT.encode(&text);
                Ok(Expr::Literal(
                    Collation::DEFAULT.decode(&bytes).into(),
                    Kind::VarChar.sized(bytes.len()),
                ))
            }
            Class::UnicodeString => {
                let text = self.advance();
                let ty = Kind::NVarChar.sized(text.encode_utf16().count());
                Ok(Expr::Literal(text.into(), ty))
            }
            Class::Variable => {
                let name = self.advance();
                Ok(if name.starts_with("@@") {
                    Expr::Call(name.to_uppercase(), Vec::new())
                } else {
                    Expr::Variable(name)
                })
            }
            _ if self.at("( select") => Ok(Expr::Subquery(self.enclosed(Self::subquery)?.into())),
            _ if self.at("(") => self.enclosed(Self::disjunction),
            _ if self.eat("null") => Ok(Expr::Null),
            _ if self.eat("default") => Ok(Expr::Default),
            _ if self.eat("case") => self.case(),
            _ if self.at("current_timestamp") || self.at("system_user") => {
                Ok(Expr::Call(self.advance().to_uppercase(), Vec::new()))
            }
            Class::Word
                if self.is_ahead(1, "(")
                    && (self.at_identifier()
                        || ["left", "right", "convert", "coalesce", "nullif"]
                            .iter()
                            .any(|name| self.at(name))) =>
            {
                let name = self.advance().to_uppercase();
                if self.legacy && AFTER_2008.contains(&name.as_str()) {
                    return Err(self.error(
                        195,
                        format!("'{name}' is not a recognized built-in function name."),
                    ));
                }
                let call = self.enclosed(|parser| parser.call(&name))?;
                if name == "ROW_NUMBER" {
                    self.window()
                } else if self.at("over") {
                    Err(self.refusal(&format!("{name} with OVER")))
                } else if self.at("within group") {
                    Err(self.refusal(&name))
                } else {
                    Ok(call)
                }
            }
            _ => match self.name()? {
                name if self.at("(") && !self.at("( select") => {
                    Err(self.refusal(&format!("The function {name}")))
                }
                name => Ok(Expr::Column(name.schema, name.object)),
            },
        }
    }

    fn number(&mut self) -> Result<Expr> {
        let text = self.advance().to_lowercase();
        let literal = if let Some(digits) = text.strip_prefix("0x") {
            let bytes = hex::decode("0".repeat(digits.len() % 2) + digits).ok();
            bytes.map(|bytes| (Kind::VarBinary.sized(bytes.len()), Value::Bytes(bytes)))
        } else if let Some(amount) = text.strip_prefix('$') {
            parse_exact(amount, 4)
                .filter(|digits| i64::try_from(*digits).is_ok())
                .map(|digits| (Kind::Money.ty(), Value::Exact(digits, 4)))
        } else if text.contains('e') {
            text.parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
                .map(|number| (Kind::Float.ty(), Value::float(number)))
        } else if let Ok(number) = text.parse::<i32>() {
            return Ok(integer(number.into()));
        } else {
            let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
            let precision = (whole.trim_start_matches('0').len() + fraction.len()).max(1);
            let scale = fraction.len() as u8;
            parse_exact(&text, scale)
                .filter(|_| precision <= 38)
                .map(|digits| {
                    (
                        Kind::Numeric.exact(precision as u8, scale),
                        Value::Exact(digits, scale),
                    )
                })
        };
        literal.map(|(ty, value)| Expr::Literal(value, ty)).ok_or_else(|| {
            self.error(1007, format!("The number '{text}' is out of the range for numeric representation (maximum precision 38)."))
        })
    }

    fn case(&mut self) -> Result<Expr> {
        let subject = if self.at("when") {
            None
        } else {
            Some(self.value()?)
        };
        let mut branches = Vec::new();
        while branches.is_empty() || self.at("when") {
            self.expect("when")?;
            let test = match &subject {
                Some(subject) => Expr::binary("=", subject.clone(), self.value()?),
                None => self.condition()?,
            };
            self.expect("then")?;
            branches.push((test, self.value()?));
        }
        let otherwise = self.after("else", Self::value)?.unwrap_or(Expr::Null);
        self.expect("end")
            .map(|()| Expr::Case(branches, otherwise.into()))
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        let lenient = name.starts_with("TRY_");
        Ok(match name {
            "CAST" | "TRY_CAST" => {
                let value = self.value()?.into();
                self.expect("as")?;
                let ty = self.data_type(30)?;
                Expr::Cast(
                    value,
                    Conversion {
                        ty,
                        style: None,
                        lenient,
                    },
                )
            }
            "CONVERT" | "TRY_CONVERT" => {
                let ty = self.data_type(30)?;
                self.expect(",")?;
                let (value, style) = (self.value()?.into(), self.after(",", Self::integer)?);
                Expr::Cast(value, Conversion { ty, style, lenient })
            }
            "COUNT" | "COUNT_BIG" | "MIN" | "MAX" | "SUM" | "AVG" => {
                let distinct = self.eat("distinct");
                let argument = if name.starts_with("COUNT") && self.eat("*") {
                    integer(1)
                } else {
                    self.value()?
                };
                Expr::Aggregate {
                    name: name.into(),
                    distinct,
                    argument: argument.into(),
                }
            }
            "IIF" => {
                let test = self.condition()?;
                self.expect(",")?;
                let then = self.value()?;
                self.expect(",")?;
                Expr::Case(vec![(test, then)], self.value()?.into())
            }
            _ if self.at(")") => Expr::Call(name.into(), Vec::new()),
            _ => Expr::Call(name.into(), self.list(Self::value)?),
        })
    }

    fn window(&mut self) -> Result<Expr> {
        self.expect("over")?;
        self.enclosed(|parser| {
            let partition = parser.after("partition by", |parser| parser.list(Self::value))?;
            parser.expect("order by")?;
            Ok(Expr::RowNumber {
                partition: partition.unwrap_or_default(),
                order: parser.list(Self::order)?,
            })
        })
    }
}
