//! Queries, updates and prepared statements, each run exactly once.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use futures::{StreamExt, TryStreamExt};

use super::admission::CONNECTION_OPTIONS;
use super::line::Borrowed;
use super::producer::{self, Started};
use super::ticket::Partition;
use super::{Call, ResultStream, Ticket};
use crate::catalog::Listing;
use crate::config::GivenOptions;
use crate::error::{Error, Kind, Result};
use crate::load::Upload;
use crate::query::{self, Bound, Description, timestamp_unit};
use crate::secret::{Digest, Id};
use crate::sync::{Reservation, lock};
use crate::tds::{Atomic, Parameters};
use crate::tsql::{Statement, Traits};

pub struct Prepared {
    pub statement: Arc<Statement>,
    pub description: Description,
    bound: Mutex<Option<(RecordBatch, Reservation)>>,
}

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
            self.lock_line_of(transaction).await?,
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

    /// A prepared statement outlives transactions, and runs in whichever is open.
    pub async fn query_prepared(self: Arc<Self>, prepared: &Prepared) -> Result<Rows> {
        let statement = &prepared.statement;
        if self.is_partitioned(statement) {
            return self.partitions(statement).await;
        }
        let bound = lock(&prepared.bound)
            .as_ref()
            .map(|(batch, _)| batch.clone())
            .filter(|batch| batch.num_columns() > 0);
        let Some(batch) = bound else {
            if statement.parameter_count() > 0 {
                return Err(Error::invalid(format!(
                    "the statement has {} parameter markers, but no values are bound",
                    statement.parameter_count()
                )));
            }
            let connection = self.borrow(statement.traits, true).await?;
            return self
                .offer(
                    connection,
                    statement,
                    statement.text(),
                    &Parameters::default(),
                )
                .await;
        };
        if !statement.traits.may_return_rows {
            let upload = Upload {
                schema: batch.schema(),
                batches: futures::stream::iter([Ok(batch)]).boxed(),
            };
            return self
                .update_prepared(prepared, upload)
                .await
                .map(|_| Rows::none());
        }
        if batch.num_rows() != 1 {
            return Err(Error::invalid(format!(
                "a statement that returns rows takes one row of parameters, not {}",
                batch.num_rows()
            )));
        }
        let connection = self.borrow(statement.traits, true).await?;
        let mut bound = Bound::new(
            statement,
            &prepared.description,
            &batch.schema(),
            Some(&batch),
            connection.collation(),
        )?;
        let parameters = bound.first_row(&batch)?;
        self.offer(connection, statement, &bound.sql, &parameters)
            .await
    }

    async fn offer(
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

    fn is_partitioned(&self, statement: &Statement) -> bool {
        statement.traits.may_return_rows
            && (self.options.partition_column.is_some()
                || self.options.partitions.is_some_and(|count| count.get() > 1))
    }

    async fn partitions(&self, statement: &Statement) -> Result<Rows> {
        let mut connection = self.borrow(Traits::default(), false).await?;
        if connection.is_pinned() || self.session.is_in_transaction() {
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

    async fn run_update(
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
        let outcome = connection.conclude(traits, counted).await;
        self.report(
            "statement",
            statement.text(),
            started,
            outcome.as_ref().copied(),
        );
        outcome
    }

    pub async fn update_prepared(
        &self,
        prepared: &Prepared,
        mut upload: Upload,
    ) -> Result<Option<u64>> {
        let statement = &prepared.statement;
        if statement.parameter_count() == 0 && upload.schema.fields().is_empty() {
            // A cancelled upload runs nothing.
            while self
                .interrupt
                .guard(upload.batches.try_next())
                .await?
                .is_some()
            {}
            return self
                .run_update(
                    self.borrow(statement.traits, true).await?,
                    statement,
                    statement.text(),
                    &Parameters::default(),
                )
                .await;
        }
        // One row is a plain execute: a transaction around it would cost round trips, and some
        // procedures refuse to run in one.
        let mut head = Vec::new();
        while head.iter().map(RecordBatch::num_rows).sum::<usize>() < 2
            && let Some(batch) = self.interrupt.guard(upload.batches.try_next()).await?
        {
            head.extend((batch.num_rows() > 0).then_some(batch));
        }
        let mut connection = self.borrow(statement.traits, true).await?;
        if let [batch] = &head[..]
            && batch.num_rows() == 1
        {
            let mut bound = Bound::new(
                statement,
                &prepared.description,
                &upload.schema,
                Some(batch),
                connection.collation(),
            )?;
            let parameters = bound.first_row(batch)?;
            return self
                .run_update(connection, statement, &bound.sql, &parameters)
                .await;
        }
        upload.batches = futures::stream::iter(head)
            .map(Ok)
            .chain(upload.batches)
            .boxed();
        let (started, atomic) = (Instant::now(), Atomic::begin(&mut connection).await?);
        let updated =
            query::update_many(&mut connection, statement, &prepared.description, upload).await;
        let outcome = atomic
            .end(
                &mut connection,
                updated,
                self.gateway.settings.stall_timeout,
            )
            .await;
        self.report(
            "batch",
            statement.text(),
            started,
            outcome.as_ref().copied(),
        );
        outcome
    }

    pub async fn prepare(
        &self,
        statement: Arc<Statement>,
        transaction: Option<&[u8]>,
    ) -> Result<(Id, Arc<Prepared>)> {
        let most = self.gateway.settings.max_prepared_statements.get();
        if lock(&self.session.state).prepared.len() >= most {
            return Err(Kind::Limit.error(format!("the session has all the prepared statements that max-prepared-statements allows ({most}); close some")));
        }
        let line = self.lock_line_of(transaction).await?;
        // A description that fails can take an open transaction with it.
        let is_needed = statement.traits.may_return_rows || statement.parameter_count() > 0;
        let description = if is_needed && !self.session.is_in_transaction() {
            let mut connection = self.borrow_in(None, line, Traits::default(), false).await?;
            query::describe(&mut connection, &statement, timestamp_unit(&self.options)).await?
        } else {
            Description::unknown(&statement)
        };
        let (id, prepared) = (
            Id::random()?,
            Arc::new(Prepared {
                statement,
                description,
                bound: Mutex::default(),
            }),
        );
        lock(&self.session.state)
            .prepared
            .insert(id, prepared.clone());
        Ok((id, prepared))
    }

    pub fn prepared(&self, handle: &[u8]) -> Result<Arc<Prepared>> {
        let prepared = Id::from_bytes(handle)
            .and_then(|id| lock(&self.session.state).prepared.get(&id).cloned());
        prepared.ok_or_else(|| {
            Kind::NotFound.error(
                "the prepared statement is unknown: it was closed, or belongs to another session",
            )
        })
    }

    /// Its results stay, since a ticket may be redeemed after the statement has closed.
    pub fn close_prepared(&self, handle: &[u8]) {
        Id::from_bytes(handle).and_then(|id| lock(&self.session.state).prepared.remove(&id));
    }

    pub async fn bind(&self, prepared: &Prepared, mut upload: Upload) -> Result<()> {
        lock(&prepared.bound).take();
        let (mut batches, mut reservation) =
            (Vec::new(), self.gateway.memory.clone().reserve(0).await?);
        while let Some(batch) = self.interrupt.guard(upload.batches.try_next()).await? {
            let sizes = batch
                .columns()
                .iter()
                .map(|column| column.to_data().get_slice_memory_size().unwrap_or(0));
            reservation.merge(
                self.gateway
                    .memory
                    .clone()
                    .reserve(sizes.sum::<usize>() + 1024)
                    .await?,
            );
            batches.push(batch);
        }
        *lock(&prepared.bound) = Some((
            arrow_select::concat::concat_batches(&upload.schema, &batches)?,
            reservation,
        ));
        Ok(())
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
