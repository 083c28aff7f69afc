//! Builds a table's next version row by row, enforcing its constraints.

use std::sync::Arc;

use super::Session;
use super::scalar::{Frame, Scalar};
use super::scope::Scope;
use crate::error::{Result, Stop, error, fail, unsupported};
use crate::sql::Parser;
use crate::sql::ast::{Body, Name, Source};
use crate::store::{Column, Content, ForeignKey, Key, Object, Table};
use crate::types::convert::{convert, convert_checked, display};
use crate::types::temporal::{self, YEAR_10000};
use crate::types::{Field, Kind, Row, Type, Value, fingerprint, same_name};

/// The table that a statement writes, perhaps through a view.
pub struct Target {
    pub key: Key,
    pub object: Arc<Object>,
    pub table: Table,
    /// The columns as the statement sees them.
    pub fields: Vec<Field>,
    /// With its schema, for messages.
    pub name: String,
}

impl Target {
    /// The positions in the table of the named columns.
    pub fn positions<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> Result<Vec<usize>> {
        let mut positions = Vec::new();
        for name in names {
            let field = self
                .fields
                .iter()
                .find(|field| same_name(&field.name, name))
                .ok_or_else(|| error(207, format!("Invalid column name '{name}'.")))?;
            let position = field.origin.ok_or_else(|| error(4406, format!("Update or insert of view or function '{}' failed because it contains a derived or constant field.", field.qualifier)))?;
            if positions.contains(&position) {
                return fail(
                    264,
                    format!(
                        "The column name '{name}' is specified more than once in the SET clause or column list of an INSERT."
                    ),
                );
            }
            positions.push(position);
        }
        Ok(positions)
    }

    /// Refuses a value for a column that only the server fills.
    pub fn check_writable(&self, position: usize) -> Result<()> {
        let column = &self.table.columns[position];
        if column.computed.is_some() {
            fail(
                271,
                format!(
                    "The column \"{}\" cannot be modified because it is either a computed column or is the result of a UNION operator.",
                    column.name
                ),
            )
        } else if column.ty.kind == Kind::RowVersion {
            fail(
                273,
                "Cannot insert an explicit value into a timestamp column. Use INSERT with a column list to exclude the timestamp column, or insert a DEFAULT into the timestamp column.",
            )
        } else if column.generated != 0 {
            fail(
                13536,
                format!(
                    "Cannot insert an explicit value into a GENERATED ALWAYS column in table '{}.{}'. Use INSERT with a column list to exclude the GENERATED ALWAYS column, or insert a DEFAULT into GENERATED ALWAYS column.",
                    self.key.database, self.name
                ),
            )
        } else {
            Ok(())
        }
    }
}

impl Session {
    pub fn target(&self, name: &Name, lock: bool) -> Result<Target> {
        self.target_in(&self.settings.database, name, lock)
    }

    fn target_in(&self, database: &str, name: &Name, lock: bool) -> Result<Target> {
        let key = self.key_in(database, name);
        if lock
            && self
                .object(&key)
                .is_none_or(|object| object.table().is_some())
        {
            self.lock(&key)?;
        }
        let object = self.existing(&key, name)?;
        match &object.content {
            Content::Table(table) => {
                let schema = self
                    .schema_of(&key)
                    .map(|schema| schema.name.clone())
                    .unwrap_or_default();
                Ok(Target {
                    key,
                    table: table.clone(),
                    fields: table.fields(&object.name),
                    name: format!("{schema}.{}", object.name),
                    object,
                })
            }
            Content::View { query, .. } => {
                let fields = Scope {
                    database,
                    ..Scope::root(self)
                }
                .table(name, false)?
                .fields;
                if let Body::Select(select) = self.parse(query, Parser::query)?.body
                    && let Some(Source::Table { name: base, .. }) = &select.from
                    && select.group.is_empty()
                    && !select.distinct
                {
                    return Ok(Target {
                        fields,
                        ..self.target_in(&key.database, base, lock)?
                    });
                }
                fail(
                    4405,
                    format!(
                        "View or function '{name}' is not updatable because the modification affects multiple base tables."
                    ),
                )
            }
            _ => fail(208, format!("Invalid object name '{name}'.")),
        }
    }

    /// The tables with a foreign key that points at `parent`.
    pub fn referrers(&self, parent: &Key) -> Vec<(Key, Arc<Object>)> {
        self.objects(|_, object| {
            object.table().is_some_and(|table| {
                table
                    .foreign_keys
                    .iter()
                    .any(|foreign| foreign.parent == *parent)
            })
        })
    }
}

/// Whether a row's foreign key is partly NULL or has its parent.
pub fn has_parent(row: &[Value], foreign: &ForeignKey, parent: &Table) -> bool {
    let Some(index) = parent.indexes.get(foreign.parent_index) else {
        return false;
    };
    let key = index.columns.iter().filter_map(|&column| {
        let (own, _) = foreign
            .columns
            .iter()
            .find(|(_, referenced)| *referenced == column)?;
        Some((&row[*own], parent.columns[column].ty.collation))
    });
    foreign.columns.iter().any(|(own, _)| row[*own].is_null()) || index.contains(fingerprint(key))
}

pub struct Writer {
    pub target: Target,
    /// Check CHECK and FOREIGN KEY constraints.
    pub checked: bool,
    /// INSERT, UPDATE, DELETE or ALTER TABLE, for messages.
    verb: &'static str,
    /// Per column, its default or its formula.
    formulas: Vec<Option<Scalar>>,
    checks: Vec<Scalar>,
    now: Value,
    legacy: bool,
}

impl Writer {
    pub fn new(session: &Session, target: Target, verb: &'static str) -> Result<Self> {
        let (root, fields) = (
            Scope::root(session),
            target.table.fields(&target.object.name),
        );
        let scope = root.with(&fields);
        let formula = |column: &Column| {
            let text = column.computed.as_ref().or(column.default.as_ref());
            text.map(|text| {
                scope
                    .scalar(&session.parse(text, Parser::value)?)?
                    .coerce(column.ty)
            })
            .transpose()
        };
        let formulas = target
            .table
            .columns
            .iter()
            .map(formula)
            .collect::<Result<_>>()?;
        let checks = target
            .table
            .checks
            .iter()
            .map(|(_, text)| scope.scalar(&session.parse(text, Parser::condition)?))
            .collect::<Result<_>>()?;
        Ok(Self {
            target,
            checked: true,
            verb,
            formulas,
            checks,
            now: temporal::now(),
            legacy: session.server.config.legacy,
        })
    }

    /// Converts a value for the column at `position`, refusing to cut it.
    pub fn stored(&self, position: usize, value: Value, from: Type) -> Result<Value> {
        let Target {
            key, name, table, ..
        } = &self.target;
        let column = &table.columns[position];
        match convert_checked(value, from, column.ty)? {
            (value, false) => Ok(value),
            _ if self.legacy => fail(8152, "String or binary data would be truncated."),
            (value, true) => fail(
                2628,
                format!(
                    "String or binary data would be truncated in table '{}.{name}', column '{}'. Truncated value: '{:.100}'.",
                    key.database,
                    column.name,
                    display(&value, column.ty)
                ),
            ),
        }
    }

    pub fn default(&self, position: usize, frame: &Frame) -> Result<Value> {
        self.formulas[position]
            .as_ref()
            .map_or(Ok(Value::Null), |default| {
                default.evaluate(&frame.with(&[]))
            })
    }

    /// Adds a row from values for some of its columns. Unless `keep_nulls`, defaults replace NULLs too.
    pub fn insert(
        &mut self,
        frame: &Frame,
        given: &[(usize, Type)],
        values: impl IntoIterator<Item = Value>,
        keep_nulls: bool,
    ) -> Result<()> {
        let mut cells = vec![None; self.formulas.len()];
        for (&(position, from), value) in given.iter().zip(values) {
            if keep_nulls || !value.is_null() {
                cells[position] = Some(self.stored(position, value, from)?);
            }
        }
        let mut row = Vec::with_capacity(cells.len());
        for (position, cell) in cells.into_iter().enumerate() {
            let table = &mut self.target.table;
            let column = &table.columns[position];
            row.push(match (cell, column.identity) {
                (Some(value), Some((_, step))) => {
                    let explicit = value.exact().map(|(digits, _)| digits as i64);
                    table.last_identity = if step < 0 {
                        table.last_identity.into_iter().chain(explicit).min()
                    } else {
                        table.last_identity.max(explicit)
                    };
                    value
                }
                (None, Some((seed, step))) => {
                    table.last_identity = Some(
                        table
                            .last_identity
                            .map_or(seed, |last| last.saturating_add(step)),
                    );
                    convert(table.last_identity.into(), Kind::BigInt.ty(), column.ty)?
                }
                (Some(value), None) => value,
                (None, None) if column.computed.is_some() => Value::Null,
                (None, None) => self.default(position, frame)?,
            });
        }
        self.write(frame, row).map(drop)
    }

    /// Fills in what the server computes, checks the row and adds it.
    pub fn write(&mut self, frame: &Frame, mut row: Row) -> Result<&Row> {
        let Target {
            key, name, table, ..
        } = &mut self.target;
        for (position, column) in table.columns.iter().enumerate() {
            if let Some(formula) = self.formulas[position]
                .as_ref()
                .filter(|_| column.computed.is_some())
            {
                row[position] = formula.evaluate(&frame.with(&row))?;
            } else if column.ty.kind == Kind::RowVersion {
                table.last_row_version += 1;
                row[position] = Value::Bytes((2000 + table.last_row_version).to_be_bytes().into());
            } else if column.generated != 0 {
                let moment = if column.generated == 1 {
                    self.now.clone()
                } else {
                    Value::Moment(YEAR_10000 - 1, 0)
                };
                row[position] = convert(moment, Kind::DateTime2.ty(), column.ty)?;
            }
            if row[position].is_null() && !column.nullable {
                return fail(
                    515,
                    format!(
                        "Cannot insert the value NULL into column '{}', table '{}.{name}'; column does not allow nulls. {} fails.",
                        column.name, key.database, self.verb
                    ),
                );
            }
        }
        for (position, check) in self.checks.iter().enumerate().filter(|_| self.checked) {
            if check.evaluate(&frame.with(&row))? == Value::Int(0) {
                return Err(self.conflict(
                    "CHECK",
                    &self.target.table.checks[position].0,
                    &self.target.name,
                ));
            }
        }
        self.keep(row)?;
        self.target
            .table
            .chunks
            .last()
            .and_then(|chunk| chunk.last())
            .ok_or(Stop::BatchAborted)
    }

    /// Adds a row as it is.
    pub fn keep(&mut self, row: Row) -> Result<()> {
        let Target { name, table, .. } = &mut self.target;
        let Err((position, row)) = table.push(row) else {
            return Ok(());
        };
        let index = &table.indexes[position];
        let values: Vec<_> = index
            .columns
            .iter()
            .map(|&at| display(&row[at], table.columns[at].ty))
            .collect();
        let duplicate = format!("The duplicate key value is ({}).", values.join(", "));
        if !index.constraint {
            return fail(
                2601,
                format!(
                    "Cannot insert duplicate key row in object '{name}' with unique index '{}'. {duplicate}",
                    index.name
                ),
            );
        }
        let kind = if index.primary {
            "PRIMARY KEY"
        } else {
            "UNIQUE KEY"
        };
        fail(
            2627,
            format!(
                "Violation of {kind} constraint '{}'. Cannot insert duplicate key in object '{name}'. {duplicate}",
                index.name
            ),
        )
    }

    fn conflict(&self, kind: &str, constraint: &str, table: &str) -> Stop {
        error(
            547,
            format!(
                "The {} statement conflicted with the {kind} constraint \"{constraint}\". The conflict occurred in database \"{}\", table \"{table}\".",
                self.verb, self.target.key.database
            ),
        )
    }

    /// Checks the foreign keys of the rows after the first `unchanged`, and of other tables if rows were
    /// changed or removed, and makes the new version the session's.
    pub fn finish(self, session: &mut Session, unchanged: usize) -> Result<()> {
        let Target {
            key, table, object, ..
        } = &self.target;
        for foreign in table.foreign_keys.iter().filter(|_| self.checked) {
            let other = session.object(&foreign.parent);
            let parent = if foreign.parent == *key {
                Some(table)
            } else {
                other.as_ref().and_then(|other| other.table())
            };
            if !table
                .rows()
                .skip(unchanged)
                .all(|row| parent.is_some_and(|parent| has_parent(row, foreign, parent)))
            {
                if self.verb == "DELETE" && foreign.parent == *key && foreign.on_delete != 0 {
                    return unsupported("A cascading referential action");
                }
                return Err(self.conflict(
                    "FOREIGN KEY",
                    &foreign.name,
                    &format!("{}.{}", foreign.parent.schema, foreign.parent.name),
                ));
            }
        }
        let referrers = if matches!(self.verb, "UPDATE" | "DELETE") {
            session.referrers(key)
        } else {
            Vec::new()
        };
        for (child_key, child) in referrers.iter().filter(|(child_key, _)| child_key != key) {
            let Some(child) = child.table() else { continue };
            for foreign in child
                .foreign_keys
                .iter()
                .filter(|foreign| foreign.parent == *key)
            {
                if child.rows().all(|row| has_parent(row, foreign, table)) {
                    continue;
                }
                if self.verb == "DELETE" && foreign.on_delete != 0 {
                    return unsupported("A cascading referential action");
                }
                return Err(self.conflict(
                    "REFERENCE",
                    &foreign.name,
                    &format!("{}.{}", child_key.schema, child_key.name),
                ));
            }
        }
        let (id, name) = (object.id, object.name.clone());
        session.put(
            self.target.key,
            Object {
                id,
                name,
                content: Content::Table(self.target.table),
            },
        );
        Ok(())
    }
}
