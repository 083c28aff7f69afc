//! Queries, updates and listings, each run exactly once.

use std::sync::Arc;
use std::time::Instant;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};

use super::connection::Borrowed;
use super::producer::{self, Started};
use super::ticket::Partition;
use super::{Call, ResultStream, Ticket};
use crate::catalog::Listing;
use crate::config::{CONNECTION_OPTIONS, GivenOptions};
use crate::error::{Error, Kind, Result};
use crate::query::{self, timestamp_unit};
use crate::secret::Digest;
use crate::sync::lock;
use crate::tds::Parameters;
use crate::tsql::{Statement, Traits};

/// Where a statement's rows can be fetched.
pub struct Rows {
    pub schema: SchemaRef,
    pub tickets: Vec<Ticket>,
}

impl Rows {
    pub fn none() -> Self {
        Self {
            schema: Arc::new(Schema::empty()),
            tickets: vec![Ticket::NoRows],
        }
    }
}

fn fingerprint(schema: &Schema) -> String {
    let fields: Vec<_> = schema
        .fields()
        .iter()
        .map(|field| {
            (
                field.name(),
                field.data_type().to_string(),
                field.is_nullable(),
            )
        })
        .collect();
    hex::encode(&Digest::of(&[format!("{fields:?}").as_bytes()]).0[..8])
}

impl Call {
    pub fn statement(&self, sql: String) -> Result<Arc<Statement>> {
        let most = self.gateway.settings.max_sql_length.0;
        if sql.len() > most {
            return Err(Kind::Limit.error(format!(
                "the statement has {} bytes, and max-sql-length is {most}",
                sql.len()
            )));
        }
        Ok(Arc::new(Statement::new(sql)))
    }

    /// A plain statement is in a transaction only if it gives the id.
    async fn borrow_for(
        &self,
        statement: &Statement,
        transaction: Option<&[u8]>,
    ) -> Result<Borrowed> {
        if statement.parameter_count() > 0 {
            return Err(Error::invalid(
                "the statement has ? markers, so it must be prepared and have values bound",
            ));
        }
        self.borrow_in(
            None,
            self.take_turn(transaction).await?,
            statement.traits,
            transaction.is_some(),
        )
        .await
    }

    pub async fn query(
        self: Arc<Self>,
        statement: Arc<Statement>,
        transaction: Option<&[u8]>,
    ) -> Result<Rows> {
        if self.is_partitioned(&statement) {
            return self.partitions(&statement).await;
        }
        let connection = self.borrow_for(&statement, transaction).await?;
        self.offer(
            connection,
            &statement,
            statement.text(),
            &Parameters::default(),
        )
        .await
    }

    pub(super) async fn offer(
        self: Arc<Self>,
        connection: Borrowed,
        statement: &Arc<Statement>,
        sql: &str,
        parameters: &Parameters,
    ) -> Result<Rows> {
        let started =
            producer::start(self.clone(), connection, statement.clone(), sql, parameters).await?;
        let Some(Started {
            id,
            stream,
            finished,
        }) = started
        else {
            return Ok(Rows::none());
        };
        let (schema, results) = (stream.schema.clone(), &self.gateway.results);
        results.offer(
            id,
            self.session.owner,
            stream,
            self.interrupt.cancelled.clone(),
            finished,
        );
        let latest = &mut lock(&self.session.state).results;
        latest.push_back(id);
        if latest.len() > self.gateway.settings.max_prepared_statements.get() {
            latest
                .pop_front()
                .into_iter()
                .for_each(|oldest| results.discard(oldest));
        }
        Ok(Rows {
            schema,
            tickets: vec![Ticket::Open(id)],
        })
    }

    pub(super) fn is_partitioned(&self, statement: &Statement) -> bool {
        statement.traits.may_return_rows
            && (self.options.partition_column.is_some()
                || self.options.partitions.is_some_and(|count| count.get() > 1))
    }

    pub(super) async fn partitions(&self, statement: &Statement) -> Result<Rows> {
        let mut connection = self.borrow(Traits::default(), false).await?;
        if connection.is_dedicated() || self.session.is_in_transaction() {
            return Err(Kind::Precondition.error("the query cannot be partitioned: other connections would not share this session's transaction, temp tables, SET options or USE"));
        }
        let started = Instant::now();
        let planned = query::partition(&mut connection, statement, &self.options).await;
        self.report(
            "partition",
            statement.text(),
            started,
            planned.as_ref().map(|_| None),
        );
        let (schema, queries) = planned?;
        let mut options = self.given.only(
            &[
                CONNECTION_OPTIONS,
                &["timestampUnit", "mssqlIsolationLevel", "queryTimeout"],
            ]
            .concat(),
        );
        options.take("databaseName");
        options.add("databaseName", connection.database())?;
        let expires = chrono::Utc::now().timestamp()
            + self
                .gateway
                .settings
                .ticket_lifetime
                .as_secs()
                .cast_signed();
        let seal = |sql: String| {
            let options = options
                .iter()
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect();
            self.gateway.sealer.seal(
                &Partition {
                    sql,
                    options,
                    schema: fingerprint(&schema),
                    expires,
                },
                self.session.owner,
            )
        };
        Ok(Rows {
            tickets: queries.into_iter().map(seal).collect::<Result<_>>()?,
            schema,
        })
    }

    /// None for a statement that had no result set.
    pub async fn fetch(self: Arc<Self>, ticket: Ticket) -> Result<Option<ResultStream>> {
        let sealed = match ticket {
            Ticket::NoRows => return Ok(None),
            Ticket::Open(id) => {
                return self.gateway.results.claim(id, self.session.owner).map(Some);
            }
            Ticket::Sealed(sealed) => sealed,
        };
        let partition =
            self.gateway
                .sealer
                .open(sealed, self.session.owner, chrono::Utc::now().timestamp())?;
        let call = self
            .with_options(&GivenOptions::from_pairs(&partition.options)?)
            .await?;
        let statement = Arc::new(Statement::new(partition.sql));
        let connection = call.borrow_pooled(call.options.database.as_deref()).await?;
        match producer::start(
            call,
            connection,
            statement.clone(),
            statement.text(),
            &Parameters::default(),
        )
        .await?
        {
            Some(Started { stream, .. }) if fingerprint(&stream.schema) == partition.schema => {
                Ok(Some(stream))
            }
            _ => Err(Kind::Precondition.error(
                "the query's columns have changed since its ticket was given; run it again",
            )),
        }
    }

    /// Whether there was anything to cancel.
    pub fn cancel(&self, ticket: &Ticket) -> bool {
        matches!(ticket, Ticket::Open(id) if self.gateway.results.cancel(*id, self.session.owner))
    }

    pub async fn update(
        &self,
        statement: &Statement,
        transaction: Option<&[u8]>,
    ) -> Result<Option<u64>> {
        let connection = self.borrow_for(statement, transaction).await?;
        self.run_update(
            connection,
            statement,
            statement.text(),
            &Parameters::default(),
        )
        .await
    }

    pub(super) async fn run_update(
        &self,
        mut connection: Borrowed,
        statement: &Statement,
        sql: &str,
        parameters: &Parameters,
    ) -> Result<Option<u64>> {
        let (traits, started) = (statement.traits, Instant::now());
        let counted = async {
            connection.start(sql, parameters).await?;
            let counts = connection.finish().await?;
            Ok(if counts.is_empty() && !traits.changes_rows {
                Some(0)
            } else {
                counts.total(traits.is_single_change)
            })
        }
        .await;
        let outcome = connection.conclude(statement, counted).await;
        self.report(
            "statement",
            statement.text(),
            started,
            outcome.as_ref().copied(),
        );
        outcome
    }

    pub async fn schema_of(&self, statement: &Statement) -> Result<Schema> {
        let mut connection = self.borrow(Traits::default(), true).await?;
        let schema =
            query::describe_result(&mut connection, statement, timestamp_unit(&self.options)).await;
        let schema = schema.map_err(|error| {
            error.context("the server cannot describe the statement without running it")
        })?;
        schema.ok_or_else(|| {
            Kind::Precondition
                .error("the server describes no result for the statement without running it")
        })
    }

    pub async fn list(&self, listing: &Listing) -> Result<RecordBatch> {
        let nothing = || Ok(RecordBatch::new_empty(listing.schema()));
        let mut connection = self.borrow(Traits::default(), true).await?;
        if let Listing::Tables(asked) = listing {
            lock(&self.session.connection.status).looked_up =
                asked.table_name_filter_pattern.clone();
            if let Some(replacements) = connection.replacements() {
                replacements.note_lookup();
            }
        }
        match listing.catalog() {
            // Everything is in some database.
            Some("") => return nothing(),
            // By a login of its own, since Azure SQL has no other way into another database.
            Some(other) if !other.eq_ignore_ascii_case(connection.database()) => {
                drop(connection);
                connection = match self.borrow_pooled(Some(other)).await {
                    Err(error) if error.kind == Kind::NotFound => return nothing(),
                    borrowed => borrowed?,
                };
            }
            _ => {}
        }
        listing
            .run(&mut connection, timestamp_unit(&self.options))
            .await
    }
}
