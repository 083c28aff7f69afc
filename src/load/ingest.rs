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
            let atomic = Atomic::begin(connection).await?;
            let loaded = self.load(connection, upload).await;
            atomic.end(connection, loaded, self.commit_limit).await
        };
        load.await
            .map_err(|error| error.context(format_args!("loading {}", self.table)))
    }

    async fn load(&self, connection: &mut Connection, upload: &mut Upload) -> Result<Option<u64>> {
        let names = Plan::names(&upload.schema, self.options)?;
        let preparation =
            Preparation::choose(connection, self.table, self.mode, self.options).await?;
        let mut options = self.options.clone();
        let mut definition = String::new();
        if preparation.creates() {
            definition = table_definition(&upload.schema, &options)?;
            // A table made from the data cannot disagree with it.
            options.schema_check = None;
        }
        preparation.run(connection, self.table, &definition).await?;
        let target = Target::describe(connection, self.table).await?;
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
