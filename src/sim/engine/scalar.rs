//! Binds expressions: resolves their names, settles their types and compiles them to closures.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use super::Session;
use super::aggregate::Extra;
use super::operators::{self, comparable};
use super::relation::Relation;
use crate::sim::error::{Result, fail, unsupported};
use crate::sim::sql::ast::{Expr, Query};
use crate::sim::types::convert::{check_implicit, convert};
use crate::sim::types::{Field, Kind, Row, Type, Value, fingerprint, same_name};

/// The current row of a query and of those around it.
pub struct Frame<'a> {
    pub session: &'a Session,
    row: &'a [Value],
    outer: Option<&'a Frame<'a>>,
}

impl<'a> Frame<'a> {
    pub fn root(session: &'a Session) -> Self {
        Self {
            session,
            row: &[],
            outer: None,
        }
    }

    pub fn with(&'a self, row: &'a [Value]) -> Self {
        Self {
            session: self.session,
            row,
            outer: Some(self),
        }
    }
}

/// The type that its context gives to a NULL literal or an undeclared parameter.
pub type Inferred = Rc<Cell<Option<Type>>>;

type Evaluator = dyn Fn(&Frame) -> Result<Value>;

#[derive(Clone)]
pub struct Scalar {
    pub ty: Type,
    pub nullable: bool,
    /// The position in the current row, if the expression is no more than that.
    pub column: Option<usize>,
    pub untyped: Option<Inferred>,
    pub constant: bool,
    pub(super) evaluator: Rc<Evaluator>,
}

impl Scalar {
    pub fn new(ty: Type, evaluator: impl Fn(&Frame) -> Result<Value> + 'static) -> Self {
        Self {
            ty,
            nullable: true,
            column: None,
            untyped: None,
            constant: false,
            evaluator: Rc::new(evaluator),
        }
    }

    pub fn constant(ty: Type, value: impl Into<Value>) -> Self {
        let value = value.into();
        Self {
            nullable: value.is_null(),
            constant: true,
            ..Self::new(ty, move |_| Ok(value.clone()))
        }
    }

    /// The value at `position` of the row that is `levels` queries out.
    pub fn slot(ty: Type, levels: usize, position: usize) -> Self {
        Self::new(ty, move |frame| {
            let frame = (0..levels).try_fold(frame, |frame, _| frame.outer);
            Ok(frame
                .and_then(|frame| frame.row.get(position))
                .cloned()
                .unwrap_or_default())
        })
    }

    /// A function that is NULL when any of its arguments is.
    pub fn strict(
        ty: Type,
        arguments: Vec<Self>,
        function: impl Fn(&Session, Row) -> Result<Value> + 'static,
    ) -> Self {
        let constant = arguments.iter().all(|argument| argument.constant);
        Self::new(ty, move |frame| {
            let values = evaluate_all(&arguments, frame)?;
            if values.iter().any(Value::is_null) {
                Ok(Value::Null)
            } else {
                function(frame.session, values)
            }
        })
        .cached_if(constant)
    }

    fn cached_if(self, constant: bool) -> Self {
        if !constant {
            return self;
        }
        let cache = OnceCell::new();
        Self {
            constant,
            nullable: self.nullable,
            ..Self::new(self.ty, move |frame| {
                cached(&cache, || self.evaluate(frame)).cloned()
            })
        }
    }

    pub fn nullable_if(self, nullable: bool) -> Self {
        Self { nullable, ..self }
    }

    pub fn evaluate(&self, frame: &Frame) -> Result<Value> {
        (self.evaluator)(frame)
    }

    pub fn holds(&self, frame: &Frame) -> Result<bool> {
        Ok(self.evaluate(frame)?.is_true())
    }

    /// Converts implicitly.
    pub fn coerce(self, ty: Type) -> Result<Self> {
        if self.untyped.is_none() {
            check_implicit(self.ty, ty)?;
        }
        Ok(self.cast(ty))
    }

    pub fn cast(self, to: Type) -> Self {
        if let Some(inferred) = &self.untyped {
            inferred.set(inferred.get().or(Some(to)));
            return Self::constant(to, Value::Null);
        }
        if self.ty == to {
            return self;
        }
        let (constant, nullable) = (self.constant, self.nullable);
        Self {
            nullable,
            ..Self::new(to, move |frame| convert(self.evaluate(frame)?, self.ty, to))
        }
        .cached_if(constant)
    }
}

fn cached<T>(cache: &OnceCell<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cache.get() {
        Some(value) => Ok(value),
        None => compute().map(|value| cache.get_or_init(|| value)),
    }
}

pub fn evaluate_all(scalars: &[Scalar], frame: &Frame) -> Result<Row> {
    let mut row = Vec::with_capacity(scalars.len());
    for scalar in scalars {
        row.push(scalar.evaluate(frame)?);
    }
    Ok(row)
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

/// Converts alternatives to the one type that can hold them all.
pub fn unify(scalars: Vec<Scalar>, fallback: Type) -> Result<(Type, Vec<Scalar>)> {
    let ty = scalars
        .iter()
        .filter(|scalar| scalar.untyped.is_none())
        .map(|scalar| scalar.ty)
        .reduce(Type::unify)
        .unwrap_or(fallback);
    Ok((
        ty,
        scalars
            .into_iter()
            .map(|scalar| scalar.coerce(ty))
            .collect::<Result<_>>()?,
    ))
}

/// The names that an expression can see. Scopes nest exactly as [`Frame`]s will.
pub struct Scope<'a> {
    pub session: &'a Session,
    /// Where names without a database are looked up.
    pub database: &'a str,
    pub view_depth: usize,
    pub fields: &'a [Field],
    pub outer: Option<&'a Scope<'a>>,
    pub ctes: Vec<(String, Relation)>,
    /// The aggregates and row numbers that will follow the fields in the row, where any may appear.
    pub extras: Option<RefCell<Vec<Extra>>>,
    /// The expressions of GROUP BY, inside which a field does not count as used.
    pub groups: &'a [Expr],
    /// The fields referred to so far.
    pub used: RefCell<Vec<usize>>,
}

impl<'a> Scope<'a> {
    pub fn root(session: &'a Session) -> Self {
        Self {
            session,
            database: &session.settings.database,
            view_depth: 0,
            fields: &[],
            outer: None,
            ctes: Vec::new(),
            extras: None,
            groups: &[],
            used: RefCell::default(),
        }
    }

    pub fn with(&'a self, fields: &'a [Field]) -> Self {
        Self {
            fields,
            outer: Some(self),
            database: self.database,
            view_depth: self.view_depth,
            ..Self::root(self.session)
        }
    }

    pub fn chain(&self) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(Some(self), |scope| scope.outer)
    }

    pub fn field(&self, position: usize) -> Scalar {
        self.used.borrow_mut().push(position);
        let field = &self.fields[position];
        Scalar {
            nullable: field.nullable,
            column: Some(position),
            ..Scalar::slot(field.ty, 0, position)
        }
    }

    fn column(&self, qualifier: &str, name: &str) -> Result<Scalar> {
        let is_visible =
            |field: &Field| qualifier.is_empty() || same_name(&field.qualifier, qualifier);
        for (levels, scope) in self.chain().enumerate() {
            let mut matches = scope
                .fields
                .iter()
                .enumerate()
                .filter(|(_, field)| same_name(&field.name, name) && is_visible(field));
            let Some((position, field)) = matches.next() else {
                continue;
            };
            if matches.next().is_some() {
                return fail(209, format!("Ambiguous column name '{name}'."));
            }
            let local = scope.field(position);
            return Ok(if levels == 0 {
                local
            } else {
                Scalar {
                    nullable: field.nullable,
                    ..Scalar::slot(field.ty, levels, position)
                }
            });
        }
        let mut fields = self.chain().flat_map(|scope| scope.fields);
        if let Some(field) = fields.find(|field| field.of_partial_view && is_visible(field)) {
            return unsupported(&format!(
                "The column {name} of the system view '{}'",
                field.qualifier
            ));
        }
        if qualifier.is_empty()
            || self
                .chain()
                .any(|scope| scope.fields.iter().any(is_visible))
        {
            return fail(207, format!("Invalid column name '{name}'."));
        }
        fail(
            4104,
            format!("The multi-part identifier \"{qualifier}.{name}\" could not be bound."),
        )
    }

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

    /// How often fields have been referred to, here and in the queries around.
    pub fn references(&self) -> usize {
        self.chain().map(|scope| scope.used.borrow().len()).sum()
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
