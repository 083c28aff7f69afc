//! One ingest: the table is made ready and filled in one transaction.

use std::time::Duration;

use super::create::table_definition;
use super::{Plan, Target, Upload, bulk, rows};
use crate::config::{InsertMode, Options};
use crate::error::{Kind, Result};
use crate::tds::{Atomic, Connection};
use crate::tsql::TableName;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfExists {
    Fail,
    Append,
    Replace,
}

#[derive(Debug, Clone, Copy)]
pub struct Mode {
    pub if_exists: IfExists,
    pub creates: bool,
}

/// What happens to the table before the rows go in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) enum Preparation {
    Keep,
    Create,
    Recreate,
    Truncate,
}

impl Preparation {
    pub async fn choose(
        connection: &mut Connection,
        table: &TableName,
        mode: Mode,
        options: &Options,
    ) -> Result<Self> {
        // OBJECT_ID does not see every kind of target, and describing it gives the server's own error.
        if mode.if_exists == IfExists::Append && !mode.creates {
            return Ok(Self::Keep);
        }
        match (Target::exists(connection, table).await?, mode.if_exists) {
            (false, _) if mode.creates => Ok(Self::Create),
            (false, _) => Err(Kind::NotFound.error("the table does not exist")),
            (true, IfExists::Fail) => Err(Kind::AlreadyExists.error("the table already exists")),
            (true, IfExists::Append) => Ok(Self::Keep),
            (true, IfExists::Replace) if options.truncate == Some(true) => Ok(Self::Truncate),
            (true, IfExists::Replace) => Ok(Self::Recreate),
        }
    }

    /// A table that the load has just made or emptied is locked anyway, and TABLOCK lets the server log less.
    pub fn locks_table(self, options: &Options) -> bool {
        options.table_lock.unwrap_or(self != Self::Keep)
    }

    pub fn creates(self) -> bool {
        matches!(self, Self::Create | Self::Recreate)
    }

    /// `definition` is used only where it creates.
    pub async fn run(
        self,
        connection: &mut Connection,
        table: &TableName,
        definition: &str,
    ) -> Result<()> {
        match self {
            Self::Truncate => drop(
                connection
                    .execute(&format!("TRUNCATE TABLE {table}"))
                    .await?,
            ),
            Self::Recreate => drop(connection.execute(&format!("DROP TABLE {table}")).await?),
            Self::Keep | Self::Create => {}
        }
        if self.creates() {
            connection
                .execute(&format!("CREATE TABLE {table} {definition}"))
                .await?;
        }
        Ok(())
    }
}

pub struct Ingest<'a> {
    pub table: &'a TableName,
    pub mode: Mode,
    pub options: &'a Options,
    pub commit_limit: Duration,
}

impl Ingest<'_> {
    /// Returns the rows stored, where known.
    pub async fn run(
        &self,
        connection: &mut Connection,
        upload: &mut Upload,
    ) -> Result<Option<u64>> {
        let load = async {
            let (atomic, known) = self.begin(connection).await?;
            let loaded = self.load(connection, known, upload).await;
            atomic.end(connection, loaded, self.commit_limit).await
        };
        load.await
            .map_err(|error| error.context(format_args!("loading {}", self.table)))
    }

    /// An append learns of its table in the same round trip. None where that is still to be done.
    async fn begin(&self, connection: &mut Connection) -> Result<(Atomic, Option<Target>)> {
        // The catalog of temp tables may fail, which would fail the whole batch.
        if self.mode.if_exists != IfExists::Append || self.table.is_temporary() {
            return Ok((Atomic::begin(connection).await?, None));
        }
        let question = Target::question_if_exists(self.table);
        let (atomic, answer) = Atomic::begin_asking(connection, &question).await?;
        Ok((
            atomic,
            Target::from_answer(self.table, answer, connection.abilities()),
        ))
    }

    async fn load(
        &self,
        connection: &mut Connection,
        known: Option<Target>,
        upload: &mut Upload,
    ) -> Result<Option<u64>> {
        let names = Plan::names(&upload.schema, self.options)?;
        let preparation = match known {
            Some(_) => Preparation::Keep,
            None => Preparation::choose(connection, self.table, self.mode, self.options).await?,
        };
        let mut options = self.options.clone();
        options.table_lock = Some(preparation.locks_table(self.options));
        let mut definition = String::new();
        if preparation.creates() {
            definition = table_definition(&upload.schema, &options)?;
            // A table made from the data cannot disagree with it.
            options.schema_check = None;
        }
        preparation.run(connection, self.table, &definition).await?;
        let target = match known {
            Some(target) => target,
            None => Target::describe(connection, self.table).await?,
        };
        let mut plan = Plan::new(
            &target,
            &upload.schema,
            &names,
            &options,
            connection.collation(),
        )?;
        if options.insert_mode != Some(InsertMode::Rows)
            && bulk::can_honour(connection, &target, &plan, &options).await?
        {
            bulk::copy(connection, &mut plan, &mut upload.batches, &options)
                .await
                .map(Some)
        } else {
            rows::insert(connection, &mut plan, upload, &options).await
        }
    }
}
