//! A bound expression, and the rows against which it is evaluated.

use std::cell::OnceCell;
use std::rc::Rc;

use super::Session;
use super::variable::Inferred;
use crate::error::Result;
use crate::types::convert::{check_implicit, convert};
use crate::types::{Row, Type, Value};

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

    pub fn cached_if(self, constant: bool) -> Self {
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

pub fn cached<T>(cache: &OnceCell<T>, compute: impl FnOnce() -> Result<T>) -> Result<&T> {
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
