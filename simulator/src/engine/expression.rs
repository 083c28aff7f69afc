//! Binds expressions: settles their types and compiles them to closures.

use std::cell::OnceCell;

use super::Session;
use super::aggregate::{Extra, Function};
use super::operators::{self, comparable};
use super::relation::Relation;
use super::scalar::{Frame, Scalar, cached, unify};
use super::scope::Scope;
use super::variable::Inferred;
use crate::error::{Result, fail, unsupported};
use crate::sql::ast::{Expr, Order, Query};
use crate::types::{Kind, Type, Value, fingerprint};

impl Scope<'_> {
    pub fn scalars<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Scalar>> {
        exprs.into_iter().map(|expr| self.scalar(expr)).collect()
    }

    pub fn scalar(&self, expr: &Expr) -> Result<Scalar> {
        let used = self.used.borrow().len();
        let scalar = self.bind(expr)?;
        if self.groups.iter().any(|group| group.is_like(expr)) {
            self.used.borrow_mut().truncate(used);
        }
        Ok(scalar)
    }

    fn bind(&self, expr: &Expr) -> Result<Scalar> {
        let bit = Kind::Bit.ty();
        Ok(match expr {
            Expr::Null => Scalar {
                untyped: Some(Inferred::default()),
                ..Scalar::constant(Kind::Int.ty(), Value::Null)
            },
            Expr::Default => return unsupported("DEFAULT outside the VALUES of an INSERT"),
            Expr::Literal(value, ty) => Scalar::constant(*ty, value.clone()),
            Expr::Column(qualifier, name) => self.column(qualifier, name)?,
            Expr::Variable(name) => {
                let variable = self.session.variable(name)?.clone();
                Scalar {
                    untyped: variable.inferred,
                    ..Scalar::new(variable.ty, move |_| Ok(variable.value.borrow().clone()))
                }
            }
            Expr::Binary(operator, left, right) => {
                let (mut left_scalar, mut right_scalar) = (self.scalar(left)?, self.scalar(right)?);
                operators::reconcile((left, &mut left_scalar), (right, &mut right_scalar));
                operators::binary(operator, left_scalar, right_scalar)?
            }
            Expr::Not(operand) => Scalar::strict(bit, vec![self.scalar(operand)?], |_, values| {
                Ok((!values[0].is_true()).into())
            }),
            Expr::IsNull(operand) => {
                let operand = self.scalar(operand)?;
                Scalar::new(bit, move |frame| {
                    Ok(operand.evaluate(frame)?.is_null().into())
                })
            }
            Expr::Like(operands) => {
                let mut scalars = self.scalars(operands)?;
                if let ([text, pattern, ..], [first, second, ..]) =
                    (&operands[..], &mut scalars[..])
                {
                    operators::reconcile((text, first), (pattern, second));
                }
                operators::like(scalars)?
            }
            Expr::InList(needle, list) => {
                let bound = self.scalar(needle)?;
                let tests = list.iter().map(|item| {
                    let (mut left, mut right) = (bound.clone(), self.scalar(item)?);
                    operators::reconcile((needle, &mut left), (item, &mut right));
                    operators::binary("=", left, right)
                });
                operators::connective(true, tests.collect::<Result<_>>()?)
            }
            Expr::InQuery(needle, query) => self.membership(self.scalar(needle)?, query)?,
            Expr::Exists(query) => {
                let (relation, is_correlated) = self.subquery(query)?;
                let first = relation.limit(0, 1);
                Scalar::new(bit, move |frame| {
                    Ok(first.for_each(frame, |_| Ok(()))?.into())
                })
                .cached_if(!is_correlated)
            }
            Expr::Subquery(query) => {
                let (relation, is_correlated) = self.subquery(query)?;
                let ty = only_column(&relation)?;
                Scalar::new(ty, move |frame| match &mut relation.collect(frame)?[..] {
                    [] => Ok(Value::Null),
                    [row] => Ok(row.swap_remove(0)),
                    _ => fail(512, "Subquery returned more than 1 value. This is not permitted when the subquery follows =, !=, <, <= , >, >= or when the subquery is used as an expression."),
                }).cached_if(!is_correlated)
            }
            Expr::Case(branches, otherwise) => {
                let tests = self.scalars(branches.iter().map(|(test, _)| test))?;
                let (ty, results) = unify(
                    self.scalars(
                        branches
                            .iter()
                            .map(|(_, result)| result)
                            .chain([&**otherwise]),
                    )?,
                    Kind::Int.ty(),
                )?;
                let nullable = results.iter().any(|result| result.nullable);
                let choose = move |frame: &Frame| {
                    for (test, result) in tests.iter().zip(&results) {
                        if test.holds(frame)? {
                            return result.evaluate(frame);
                        }
                    }
                    results[tests.len()].evaluate(frame)
                };
                Scalar {
                    nullable,
                    ..Scalar::new(ty, choose)
                }
            }
            Expr::Cast(value, conversion) => self.scalar(value)?.convert(*conversion)?,
            Expr::Collate(value, collation) => match self.scalar(value)? {
                value if value.ty.kind.is_string() => {
                    let ty = Type {
                        collation: *collation,
                        ..value.ty
                    };
                    Scalar {
                        column: None,
                        ..value.cast(ty)
                    }
                }
                value => {
                    return fail(
                        447,
                        format!(
                            "Expression type {} is invalid for COLLATE clause.",
                            value.ty.kind.name()
                        ),
                    );
                }
            },
            Expr::Call(name, arguments) => self.function(name, arguments)?,
            Expr::Aggregate {
                name,
                distinct,
                argument,
            } => self.aggregate(name, *distinct, argument)?,
            Expr::RowNumber { partition, order } => self.row_number(partition, order)?,
        })
    }

    /// Also says whether the query refers to the rows around it.
    fn subquery(&self, query: &Query) -> Result<(Relation, bool)> {
        let before = self.references();
        Ok((self.query(query)?, self.references() != before))
    }

    fn membership(&self, needle: Scalar, query: &Query) -> Result<Scalar> {
        let (relation, is_correlated) = self.subquery(query)?;
        let (needle, member, collation) =
            comparable(needle, Scalar::slot(only_column(&relation)?, 0, 0))?;
        let cache = OnceCell::new();
        let key = move |value: &Value| fingerprint([(value, collation)]);
        Ok(Scalar::new(Kind::Bit.ty(), move |frame| {
            let mut members = std::collections::HashSet::new();
            let own = OnceCell::new();
            let members = cached(if is_correlated { &own } else { &cache }, || {
                relation.for_each(frame, |row| {
                    member
                        .evaluate(&frame.with(row))
                        .map(|value| _ = members.insert(key(&value)))
                })?;
                Ok(members)
            })?;
            Ok(match needle.evaluate(frame)? {
                _ if members.is_empty() => false.into(),
                Value::Null => Value::Null,
                value if members.contains(&key(&value)) => true.into(),
                _ if members.contains(&key(&Value::Null)) => Value::Null,
                _ => false.into(),
            })
        }))
    }

    fn extra(&self, ty: Type, extra: Extra) -> Result<Scalar> {
        let Some(extras) = &self.extras else {
            return fail(
                147,
                "An aggregate or window function may appear only in the select list, HAVING or ORDER BY.",
            );
        };
        extras.borrow_mut().push(extra);
        Ok(Scalar::slot(
            ty,
            0,
            self.fields.len() + extras.borrow().len() - 1,
        ))
    }

    fn aggregate(&self, name: &str, distinct: bool, argument: &Expr) -> Result<Scalar> {
        // Columns inside an aggregate need not be in GROUP BY.
        let used = self.used.borrow().len();
        let extras = || self.extras.as_ref().map(|extras| extras.borrow().len());
        let (extras_before, references_before) = (extras(), self.references());
        let argument = self.scalar(argument)?;
        if extras() != extras_before {
            return fail(
                130,
                "Cannot perform an aggregate function on an expression containing an aggregate or a subquery.",
            );
        }
        self.used.borrow_mut().truncate(used);
        if self.references() != references_before {
            return unsupported("An aggregate over a column of an outer query");
        }

        let input = argument.ty;
        let total = |least_scale: u8| match input.kind {
            Kind::TinyInt | Kind::SmallInt | Kind::Int => Some(Kind::Int.ty()),
            Kind::SmallMoney | Kind::Money => Some(Kind::Money.ty()),
            Kind::Real | Kind::Float => Some(Kind::Float.ty()),
            Kind::Decimal | Kind::Numeric => {
                Some(input.kind.exact(38, input.scale.max(least_scale)))
            }
            Kind::BigInt => Some(input),
            _ => None,
        };
        let ordered = Some(input).filter(|ty| {
            !matches!(
                ty.kind,
                Kind::Bit | Kind::Text | Kind::NText | Kind::Image | Kind::Xml
            )
        });
        let (function, ty) = match name {
            "COUNT" => (Function::Count, Some(Kind::Int.ty())),
            "COUNT_BIG" => (Function::Count, Some(Kind::BigInt.ty())),
            "SUM" => (Function::Sum, total(0)),
            "AVG" => (Function::Average, total(6)),
            "MIN" => (Function::Min, ordered),
            _ => (Function::Max, ordered),
        };
        match ty {
            Some(ty) => self.extra(
                ty,
                Extra::Aggregate {
                    function,
                    distinct,
                    argument,
                    ty,
                },
            ),
            None => fail(
                8117,
                format!(
                    "Operand data type {} is invalid for {} operator.",
                    input.kind.name(),
                    name.to_lowercase()
                ),
            ),
        }
    }

    fn row_number(&self, partition: &[Expr], order: &[Order]) -> Result<Scalar> {
        let order = order
            .iter()
            .map(|order| Ok((self.scalar(&order.key)?, order.descending)))
            .collect::<Result<_>>()?;
        self.extra(
            Kind::BigInt.ty(),
            Extra::RowNumber {
                partition: self.scalars(partition)?,
                order,
            },
        )
    }
}

impl Session {
    pub fn evaluate(&self, expr: &Expr) -> Result<(Value, Type)> {
        let scalar = Scope::root(self).scalar(expr)?;
        Ok((scalar.evaluate(&Frame::root(self))?, scalar.ty))
    }

    pub fn evaluate_as(&self, expr: &Expr, ty: Type) -> Result<Value> {
        Scope::root(self)
            .scalar(expr)?
            .coerce(ty)?
            .evaluate(&Frame::root(self))
    }

    pub fn integer(&self, expr: &Expr) -> Result<i64> {
        Ok(self
            .evaluate_as(expr, Kind::BigInt.ty())?
            .int()
            .unwrap_or(0))
    }
}

fn only_column(relation: &Relation) -> Result<Type> {
    match &relation.fields[..] {
        [field] => Ok(field.ty),
        _ => fail(
            116,
            "Only one expression can be specified in the select list when the subquery is not introduced with EXISTS.",
        ),
    }
}
