//! CREATE, ALTER, DROP and TRUNCATE.

use super::Session;
use super::scalar::{Frame, Scope};
use super::writer::{Target, Writer};
use crate::sim::error::{Result, Stop, error, fail, unsupported};
use crate::sim::sql::Parser;
use crate::sim::sql::ast::{Definition, Elements, Name, Reference};
use crate::sim::store::{Column, Content, ForeignKey, Index, Key, Object, Table};
use crate::sim::types::{Value, same_name};

const BUILT_IN_SCHEMAS: [(i32, &str); 5] = [
    (1, "dbo"),
    (2, "guest"),
    (3, "INFORMATION_SCHEMA"),
    (4, "sys"),
    (16384, "db_owner"),
];
const MAX_COLUMNS: usize = 1024;

fn name_taken(name: &str) -> Stop {
    error(
        2714,
        format!("There is already an object named '{name}' in the database."),
    )
}

impl Session {
    pub fn define(&mut self, definition: &Definition) -> Result<()> {
        match definition {
            Definition::Database(name) => self.create_database(name),
            Definition::Schema(name) => self.create(
                Key::new(&self.settings.database, name, ""),
                name,
                Content::Schema,
            ),
            Definition::Table(name, elements) => {
                self.create_in_schema(name, Content::Table(Table::default()))?;
                self.add_to_table(name, elements)
            }
            Definition::AddToTable(name, elements) => self.add_to_table(name, elements),
            Definition::View(name, columns, query) => {
                self.create_in_schema(
                    name,
                    Content::View {
                        columns: columns.clone(),
                        query: query.clone(),
                    },
                )?;
                Scope::root(self).table(name, false).map(drop)
            }
            Definition::Procedure {
                name,
                parameters,
                body,
            } => self.create_in_schema(
                name,
                Content::Procedure {
                    parameters: parameters.clone(),
                    body: body.clone(),
                },
            ),
            Definition::Trigger { table, body } => self.alter(self.base_table(table)?, |table| {
                table.triggers.push(body.clone())
            }),
            Definition::Drop {
                kind,
                names,
                if_exists,
            } => names
                .iter()
                .try_for_each(|name| self.drop_object(kind, name, *if_exists)),
            Definition::Truncate(name) => {
                let target = self.base_table(name)?;
                if self.is_referenced(&target.key) {
                    return fail(
                        4712,
                        format!(
                            "Cannot truncate table '{name}' because it is being referenced by a FOREIGN KEY constraint."
                        ),
                    );
                }
                self.alter(target, |table| {
                    drop(table.take_rows());
                    table.last_identity = None;
                })
            }
        }
    }

    pub fn create_database(&mut self, name: &str) -> Result<()> {
        let key = Key::new(name, "", "");
        self.lock(&key)?;
        if self.object(&key).is_some() {
            return fail(
                1801,
                format!("Database '{name}' already exists. Choose a different database name."),
            );
        }
        let id = match name {
            "master" => 1,
            "tempdb" => 2,
            _ => self.server.store.new_id(),
        };
        self.put(
            key,
            Object {
                id,
                name: name.into(),
                content: Content::Database,
            },
        );
        for (id, schema) in BUILT_IN_SCHEMAS {
            self.put(
                Key::new(name, schema, ""),
                Object {
                    id,
                    name: schema.into(),
                    content: Content::Schema,
                },
            );
        }
        Ok(())
    }

    fn create_in_schema(&mut self, name: &Name, content: Content) -> Result<()> {
        let key = self.key(name);
        if self.object(&Key::new(&key.database, "", "")).is_none() {
            return fail(
                2702,
                format!("Database '{}' does not exist.", name.database),
            );
        }
        if self.schema_of(&key).is_none()
            || matches!(key.schema.as_str(), "sys" | "information_schema")
        {
            return fail(
                2760,
                format!(
                    "The specified schema name \"{}\" either does not exist or you do not have permission to use it.",
                    name.schema
                ),
            );
        }
        self.create(key, &name.object, content)
    }

    fn create(&mut self, key: Key, name: &str, content: Content) -> Result<()> {
        self.lock(&key)?;
        if self.object(&key).is_some() {
            return Err(name_taken(name));
        }
        // Clients tell user schemas from those of the fixed roles by an id below 16384.
        let id = if key.name.is_empty() {
            self.server.store.new_schema_id()
        } else {
            self.server.store.new_id()
        };
        if key.name.starts_with('#') {
            self.temp_tables.push((key.clone(), id));
        }
        self.put(
            key,
            Object {
                id,
                name: name.into(),
                content,
            },
        );
        Ok(())
    }

    fn base_table(&self, name: &Name) -> Result<Target> {
        match self.object(&self.key(name)) {
            Some(object) if object.table().is_some() => self.target(name, true),
            Some(_) => fail(
                4708,
                format!("Could not change object '{name}' because it is not a table."),
            ),
            None => fail(
                4701,
                format!(
                    "Cannot find the object \"{}\" because it does not exist or you do not have permissions.",
                    name.object
                ),
            ),
        }
    }

    fn alter(&mut self, mut target: Target, change: impl FnOnce(&mut Table)) -> Result<()> {
        change(&mut target.table);
        self.put(
            target.key,
            Object {
                id: target.object.id,
                name: target.object.name.clone(),
                content: Content::Table(target.table),
            },
        );
        Ok(())
    }

    fn is_referenced(&self, key: &Key) -> bool {
        self.referrers(key).iter().any(|(child, _)| child != key)
    }

    fn drop_object(&mut self, kind: &str, name: &Name, if_exists: bool) -> Result<()> {
        let key = match kind {
            "database" => Key::new(&name.object, "", ""),
            "schema" => Key::new(&self.settings.database, &name.object, ""),
            _ => self.key(name),
        };
        self.lock(&key)?;
        let Some(object) = self.object(&key) else {
            return if if_exists {
                Ok(())
            } else {
                fail(
                    3701,
                    format!(
                        "Cannot drop the {kind} '{name}', because it does not exist or you do not have permission."
                    ),
                )
            };
        };
        let actual = object.kind().1;
        if actual != kind {
            return fail(
                3705,
                format!(
                    "Cannot use DROP {} with '{name}' because '{name}' is a {actual}. Use DROP {}.",
                    kind.to_uppercase(),
                    actual.to_uppercase()
                ),
            );
        }
        if self.is_referenced(&key) {
            return fail(
                3726,
                format!(
                    "Could not drop object '{name}' because it is referenced by a FOREIGN KEY constraint."
                ),
            );
        }
        let contents = self.objects(|inner, _| {
            key.name.is_empty()
                && inner.database == key.database
                && (kind == "database" || inner.schema == key.schema)
        });
        if let Some((_, member)) = contents
            .iter()
            .find(|(inner, _)| kind == "schema" && *inner != key)
        {
            return fail(
                3729,
                format!(
                    "Cannot drop schema '{name}' because it is being referenced by object '{}'.",
                    member.name
                ),
            );
        }
        self.transaction.changes.extend(
            contents
                .into_iter()
                .map(|(inner, _)| inner)
                .chain([key])
                .map(|key| (key, None)),
        );
        Ok(())
    }

    fn add_to_table(&mut self, name: &Name, elements: &Elements) -> Result<()> {
        let mut target = self.base_table(name)?;
        let old_width = target.table.columns.len();
        if target.table.rows().next().is_some()
            && elements
                .columns
                .iter()
                .any(|column| column.identity.is_some())
        {
            return unsupported("Adding an identity column to a table that has rows");
        }
        self.add_columns(&mut target, &elements.columns)?;
        for (index, columns) in &elements.indexes {
            self.add_index(&mut target, index, columns)?;
        }
        for (name, condition) in &elements.checks {
            let (_, name) = self.constraint_name(&target, name, "CK")?;
            target.table.checks.push((name, condition.clone()));
        }
        for reference in &elements.references {
            let foreign = self.foreign_key(&target, reference)?;
            target.table.foreign_keys.push(foreign);
        }
        // Writing the rows again checks them against what was added.
        let mut writer = Writer::new(self, target, "ALTER TABLE")?;
        let frame = Frame::root(self);
        for mut row in writer.target.table.take_rows() {
            for (added, column) in elements.columns.iter().enumerate() {
                row.push(if column.nullable {
                    Value::Null
                } else {
                    writer.default(old_width + added, &frame)?
                });
            }
            writer.write(&frame, row)?;
        }
        writer.finish(self, 0)
    }

    fn add_columns(&self, target: &mut Target, columns: &[Column]) -> Result<()> {
        let (table, name) = (&mut target.table, &target.object.name);
        let old_width = table.columns.len();
        for column in columns {
            if table
                .columns
                .iter()
                .any(|other| same_name(&other.name, &column.name))
            {
                return fail(
                    2705,
                    format!(
                        "Column names in each table must be unique. Column name '{}' in table '{name}' is specified more than once.",
                        column.name
                    ),
                );
            }
            if column.identity.is_some()
                && table.columns.iter().any(|other| other.identity.is_some())
            {
                return fail(
                    2744,
                    format!(
                        "Multiple identity columns specified for table '{name}'. Only one identity column per table is allowed."
                    ),
                );
            }
            if table.columns.len() == MAX_COLUMNS {
                return fail(
                    1702,
                    format!(
                        "CREATE TABLE failed because column '{}' in table '{name}' exceeds the maximum of {MAX_COLUMNS} columns.",
                        column.name
                    ),
                );
            }
            table.columns.push(column.clone());
        }
        let (root, fields) = (Scope::root(self), table.fields(name));
        for column in &mut table.columns[old_width..] {
            if let Some(formula) = &column.computed {
                let scalar = root
                    .with(&fields)
                    .scalar(&self.parse(formula, Parser::value)?)?;
                (column.ty, column.nullable) = (scalar.ty, scalar.nullable);
            }
        }
        target.fields = table.fields(name);
        Ok(())
    }

    /// Gives a constraint its id, and a name if it has none. Names are unique within a schema.
    fn constraint_name(&self, target: &Target, name: &str, prefix: &str) -> Result<(i32, String)> {
        let id = self.server.store.new_id();
        if name.is_empty() {
            return Ok((
                id,
                format!("{prefix}__{:.8}__{id:016X}", target.object.name),
            ));
        }
        let holds_name = |table: &Table| {
            let keys = table
                .indexes
                .iter()
                .filter(|index| index.constraint)
                .map(|index| &index.name);
            let mut names = keys
                .chain(table.checks.iter().map(|(name, _)| name))
                .chain(table.foreign_keys.iter().map(|foreign| &foreign.name));
            names.any(|taken| same_name(taken, name))
        };
        let Key {
            database, schema, ..
        } = &target.key;
        let holders = self.objects(|key, object| {
            key.database == *database
                && key.schema == *schema
                && object.table().is_some_and(holds_name)
        });
        if holders.is_empty() {
            Ok((id, name.into()))
        } else {
            Err(name_taken(name))
        }
    }

    fn add_index(&self, target: &mut Target, index: &Index, columns: &[String]) -> Result<()> {
        let table = &target.name;
        let mut index = Index {
            columns: target.positions(columns)?,
            ..index.clone()
        };
        if index.constraint {
            (index.id, index.name) =
                self.constraint_name(target, &index.name, if index.primary { "PK" } else { "UQ" })?;
        }
        for field in index
            .columns
            .iter()
            .map(|&position| &target.fields[position])
        {
            if field.ty.is_large() {
                return fail(
                    1919,
                    format!(
                        "Column '{}' in table '{table}' is of a type that is invalid for use as a key column in an index.",
                        field.name
                    ),
                );
            }
            if index.primary && field.nullable {
                return fail(
                    8111,
                    format!(
                        "Cannot define PRIMARY KEY constraint on nullable column in table '{table}'."
                    ),
                );
            }
        }
        for other in &target.table.indexes {
            if other.primary && index.primary {
                return fail(
                    8110,
                    format!("Cannot add multiple PRIMARY KEY constraints to table '{table}'."),
                );
            }
            if same_name(&other.name, &index.name) {
                return fail(
                    1913,
                    format!(
                        "The operation failed because an index or statistics with name '{}' already exists on table '{table}'.",
                        index.name
                    ),
                );
            }
            if other.is_clustered() && index.is_clustered() {
                return fail(
                    1902,
                    format!(
                        "Cannot create more than one clustered index on table '{table}'. Drop the existing clustered index '{}' before creating another.",
                        other.name
                    ),
                );
            }
        }
        target.table.indexes.push(index);
        Ok(())
    }

    fn foreign_key(&self, target: &Target, reference: &Reference) -> Result<ForeignKey> {
        let (id, name) = self.constraint_name(target, &reference.name, "FK")?;
        let parent_key = self.key(&reference.parent);
        if self.object(&parent_key).is_none() {
            return fail(
                1767,
                format!(
                    "Foreign key '{name}' references invalid table '{}'.",
                    reference.parent
                ),
            );
        }
        let other = self.target(&reference.parent, false)?;
        let parent = if parent_key == target.key {
            target
        } else {
            &other
        };
        let (own, mut referenced) = (
            target.positions(&reference.columns)?,
            parent.positions(&reference.parent_columns)?,
        );
        if referenced.is_empty() {
            referenced.extend(
                parent
                    .table
                    .indexes
                    .iter()
                    .filter(|index| index.primary)
                    .flat_map(|index| &index.columns),
            );
        }
        let covers = |index: &Index| {
            index.unique
                && [index.columns.len(), referenced.len()] == [own.len(); 2]
                && referenced
                    .iter()
                    .all(|column| index.columns.contains(column))
        };
        let Some(parent_index) = parent.table.indexes.iter().position(covers) else {
            return fail(
                1776,
                format!(
                    "There are no primary or candidate keys in the referenced table '{}' that match the referencing column list in the foreign key '{name}'.",
                    reference.parent
                ),
            );
        };
        Ok(ForeignKey {
            id,
            name,
            columns: own.into_iter().zip(referenced).collect(),
            parent: parent_key,
            parent_index,
            on_delete: reference.on_delete,
            on_update: reference.on_update,
        })
    }
}
