//! Resolves column names, in a query and in those around it.

use std::cell::RefCell;

use super::Session;
use super::aggregate::Extra;
use super::relation::Relation;
use super::scalar::Scalar;
use crate::error::{Result, fail, unsupported};
use crate::sql::ast::Expr;
use crate::types::{Field, same_name};

/// The names that an expression can see. Scopes nest exactly as frames will.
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

    pub fn column(&self, qualifier: &str, name: &str) -> Result<Scalar> {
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

    /// How often fields have been referred to, here and in the queries around.
    pub fn references(&self) -> usize {
        self.chain().map(|scope| scope.used.borrow().len()).sum()
    }
}
