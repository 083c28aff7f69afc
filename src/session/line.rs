//! The connection that a session keeps while it has a transaction, a temp table or a SET option,
//! and the choice between that and the pool.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::OwnedMutexGuard;

use super::Call;
use super::registry::Session;
use super::replacement::Replacements;
use crate::config::Isolation;
use crate::error::{Error, Kind, Result};
use crate::pool::Lease;
use crate::secret::Id;
use crate::sync::{Waiting, lock};
use crate::tds::Endpoint;
use crate::tsql::{Statement, TableName, Traits};

#[derive(Clone, PartialEq, Eq)]
pub enum Phase {
    /// Nothing that needs it has run, so the server has not heard of it.
    Empty,
    Open,
    RolledBack(String),
}

pub struct Transaction {
    pub id: Id,
    pub phase: Phase,
    pub isolation: Option<Isolation>,
    pub savepoints: Vec<Id>,
}

#[derive(Default)]
pub struct Line {
    /// With the endpoint that its last borrower asked for.
    pinned: Option<(Lease, Endpoint)>,
    keeps_state: bool,
    /// Its client may have set a LOCK_TIMEOUT, which the gateway must then leave alone.
    has_own_settings: bool,
    /// Where to go back to after a load into another database.
    return_to: Option<String>,
    /// Why state went missing, until the client has been told.
    untold_loss: Option<String>,
    pub transaction: Option<Transaction>,
    replacements: Replacements,
}

impl Line {
    /// Gives the connection up, which rolls back and drops its temp tables.
    pub fn take_connection(&mut self, session: &Session, reason: &str) {
        let Some((lease, _)) = self.pinned.take() else {
            return;
        };
        let open = self
            .transaction
            .as_mut()
            .filter(|transaction| transaction.phase == Phase::Open);
        if self.keeps_state || (open.is_none() && lease.in_transaction()) {
            self.untold_loss = Some(reason.to_owned());
        }
        if let Some(transaction) = open {
            transaction.phase = Phase::RolledBack(reason.to_owned());
        }
        (self.keeps_state, self.has_own_settings, self.return_to) = (false, false, None);
        self.replacements = Replacements::default();
        lock(&session.state).used_database = None;
        session.in_transaction.store(false, Ordering::Relaxed);
    }

    fn phase(&self) -> Option<&Phase> {
        self.transaction
            .as_ref()
            .map(|transaction| &transaction.phase)
    }
}

pub fn rolled_back(reason: &str) -> Error {
    Kind::Aborted.error(format!(
        "the transaction was rolled back because {reason}; roll back to start a new one"
    ))
}

/// A connection for one piece of work.
pub struct Borrowed {
    /// None only while dropping.
    lease: Option<Lease>,
    endpoint: Endpoint,
    line: Option<OwnedMutexGuard<Line>>,
    session: Arc<Session>,
    rollbacks: u64,
    demand: Option<Waiting>,
}

impl Call {
    pub(super) async fn lock_line(&self) -> Result<OwnedMutexGuard<Line>> {
        let busy = || {
            Kind::Precondition.error(
            "the session's connection is still in use by another statement; read or close that result first, or use another connection",
        )
        };
        let line = self.session.line.clone();
        if let Ok(free) = line.clone().try_lock_owned() {
            return Ok(free);
        }
        let _waiting = self.session.demand.raise();
        tokio::select! {
            line = tokio::time::timeout(self.gateway.settings.pool_wait, line.lock_owned()) => line.map_err(|_| busy()),
            () = self.session.unread.sustained() => Err(busy()),
            error = self.interrupt.fired() => Err(error),
        }
    }

    pub(super) async fn borrow(&self, traits: Traits, joins_transaction: bool) -> Result<Borrowed> {
        self.borrow_in(None, self.lock_line().await?, traits, joins_transaction)
            .await
    }

    /// `database` applies to this work alone.
    pub(super) async fn borrow_in(
        &self,
        database: Option<&str>,
        mut line: OwnedMutexGuard<Line>,
        traits: Traits,
        joins: bool,
    ) -> Result<Borrowed> {
        if line
            .pinned
            .as_ref()
            .is_some_and(|(lease, _)| !lease.is_alive())
        {
            line.take_connection(&self.session, "the connection to SQL Server was lost");
        }
        if let (Some(Phase::RolledBack(reason)), true) = (line.phase(), joins) {
            return Err(rolled_back(reason));
        }
        if let Some(reason) = line.untold_loss.take() {
            return Err(Kind::Aborted.error(format!(
                "the session lost its temp tables, SET options and any open transaction, because {reason}; this statement did not run"
            )));
        }
        let joined = line.transaction.as_ref().filter(|_| joins);
        let isolation = self
            .options
            .isolation
            .or(joined.and_then(|transaction| transaction.isolation));
        // At READ COMMITTED a plain read sees the same whether or not an empty transaction is open.
        let may_have_set_level = traits.may_return_rows && (line.keeps_state || traits.keeps_state);
        let holds_locks =
            may_have_set_level || isolation.is_some_and(|level| level > Isolation::ReadCommitted);
        let begins = joined.is_some_and(|t| t.phase == Phase::Empty)
            && (traits.has_effects || traits.sees_transaction || holds_locks);
        let is_outside = !joins && line.phase() == Some(&Phase::Open);
        let leaves_something = traits.keeps_state || traits.controls_transaction;
        if is_outside && (leaves_something || line.keeps_state) {
            return Err(Kind::Precondition.error(
                "the session's connection is in a transaction, so this statement must give its id",
            ));
        }
        let uses_line = !is_outside && (line.pinned.is_some() || begins || leaves_something);
        let demand = traits.has_effects.then(|| self.session.demand.raise());
        // The session could be waiting on itself, which the server does not see as a deadlock.
        let may_block_itself = is_outside || self.session.running.is_raised();
        let has_own_settings = uses_line && (line.has_own_settings || traits.changes_settings);
        let mut borrowed = if uses_line {
            self.borrow_line(database, line, demand).await?
        } else {
            drop(line);
            self.lease_pooled(database, demand).await?
        };
        if traits.keeps_state || traits.calls_procedure {
            borrowed.mark();
        }
        if traits.changes_settings || traits.calls_procedure {
            borrowed.note_changed_settings();
        }
        borrowed.is_spent |= traits.outlasts_reset;
        borrowed.set_isolation(isolation).await?;
        borrowed
            .set_lock_limit(
                (may_block_itself && !has_own_settings).then_some(self.gateway.settings.pool_wait),
            )
            .await?;
        if begins && !borrowed.in_transaction() {
            borrowed.begin().await?;
        }
        if let Some(line) = &mut borrowed.line {
            line.keeps_state |= traits.keeps_state;
            line.has_own_settings |= traits.changes_settings;
            if let Some(transaction) = line.transaction.as_mut().filter(|_| begins) {
                (transaction.phase, transaction.isolation) = (Phase::Open, isolation);
                self.session.in_transaction.store(true, Ordering::Relaxed);
            }
        }
        Ok(borrowed)
    }

    /// A connection that has nothing to do with the session.
    pub(super) async fn borrow_pooled(&self, database: Option<&str>) -> Result<Borrowed> {
        let mut borrowed = self.lease_pooled(database, None).await?;
        borrowed.set_isolation(self.options.isolation).await?;
        borrowed
            .set_lock_limit(
                self.session
                    .is_in_transaction()
                    .then_some(self.gateway.settings.pool_wait),
            )
            .await?;
        Ok(borrowed)
    }

    async fn lease_pooled(
        &self,
        database: Option<&str>,
        demand: Option<Waiting>,
    ) -> Result<Borrowed> {
        let used = lock(&self.session.state)
            .used_database
            .clone()
            .filter(|(asked, _)| *asked == self.route.endpoint.database);
        let database = database.or(used.as_ref().map(|(_, used)| used.as_str()));
        let route = database.map_or(Ok(self.route.clone()), |database| {
            self.route.in_database(database)
        })?;
        let lease = self
            .gateway
            .pools
            .lease(&route, &self.query_limit())
            .await?;
        Ok(Borrowed::new(self, lease, route.endpoint, None, demand))
    }

    async fn borrow_line(
        &self,
        database: Option<&str>,
        mut line: OwnedMutexGuard<Line>,
        demand: Option<Waiting>,
    ) -> Result<Borrowed> {
        let (asked, limit) = (&self.route.endpoint, self.query_limit());
        let is_elsewhere = |held: &Endpoint| {
            Endpoint {
                database: asked.database.clone(),
                ..held.clone()
            } != *asked
        };
        if line
            .pinned
            .as_ref()
            .is_some_and(|(_, held)| is_elsewhere(held))
        {
            return Err(Kind::Precondition.error(
                "the server and encryption options cannot change while the session has a transaction, a temp table or a SET option",
            ));
        }
        let was_set = std::mem::take(&mut lock(&self.session.state).database_was_set);
        let (mut lease, held, moves) = match line.pinned.take() {
            Some((lease, held)) => {
                let moves = was_set || held.database != asked.database;
                (lease, held, moves)
            }
            None => (
                self.gateway.pools.lease(&self.route, &limit).await?,
                asked.clone(),
                false,
            ),
        };
        lease.interrupt = limit.clone();
        let return_to = line.return_to.clone();
        let mut borrowed = Borrowed::new(self, lease, held, Some(line), demand);
        let own_database = match (moves, &asked.database) {
            (true, Some(name)) => name.clone(),
            (true, None) => self
                .gateway
                .pools
                .lease(&self.route, &limit)
                .await?
                .database()
                .to_owned(),
            (false, _) => return_to.unwrap_or_else(|| borrowed.database().to_owned()),
        };
        borrowed
            .use_database(database.unwrap_or(&own_database))
            .await?;
        borrowed.endpoint = asked.clone();
        if let Some(line) = &mut borrowed.line {
            line.return_to = database.map(|_| own_database);
        }
        Ok(borrowed)
    }

    /// The session's own connection as it is, if it has one. For ending a transaction.
    pub(super) fn borrow_pinned(&self, mut line: OwnedMutexGuard<Line>) -> Option<Borrowed> {
        let (mut lease, endpoint) = line.pinned.take()?;
        lease.interrupt = self.interrupt.clone();
        Some(Borrowed::new(self, lease, endpoint, Some(line), None))
    }
}

impl Borrowed {
    fn new(
        call: &Call,
        lease: Lease,
        endpoint: Endpoint,
        line: Option<OwnedMutexGuard<Line>>,
        demand: Option<Waiting>,
    ) -> Self {
        Self {
            rollbacks: lease.rollbacks(),
            lease: Some(lease),
            endpoint,
            line,
            session: call.session.clone(),
            demand,
        }
    }

    pub fn is_pinned(&self) -> bool {
        self.line.is_some()
    }

    pub fn transaction(&mut self) -> &mut Option<Transaction> {
        &mut self
            .line
            .as_mut()
            .expect("only a pinned connection is asked for its transaction")
            .transaction
    }

    /// None outside a transaction, and where the client has savepoints to recover by.
    pub fn replacements(&mut self) -> Option<&mut Replacements> {
        let is_open = self.in_transaction();
        let line = self.line.as_mut().filter(|_| is_open)?;
        let has_savepoints = (line.transaction.as_ref()).is_some_and(|t| !t.savepoints.is_empty());
        (!has_savepoints).then_some(&mut line.replacements)
    }

    /// Rolls back, and returns why.
    pub async fn restore(&mut self, table: &TableName) -> String {
        self.rollback().await;
        let reason =
            format!("it had dropped or emptied {table}, and the load that was to fill it failed");
        if let Some(transaction) = self.transaction() {
            transaction.phase = Phase::RolledBack(reason.clone());
        }
        reason
    }

    /// Its statement has got as far as rows, so no other result is holding it up.
    pub fn withdraw_demand(&mut self) {
        self.demand = None;
    }

    /// What the client should hear of how a statement ended.
    pub async fn conclude<T>(&mut self, statement: &Statement, outcome: Result<T>) -> Result<T> {
        let (traits, looked_up) = (statement.traits, lock(&self.session.state).looked_up.take());
        if traits.has_effects
            && outcome.is_ok()
            && let Some(replacements) = self.replacements()
        {
            replacements.note_statement(statement.text(), looked_up.as_deref());
        }
        if traits.controls_transaction
            || traits.calls_procedure
            || traits.keeps_state
            || (outcome.is_err() && self.in_transaction())
        {
            self.recount().await;
        }
        let commits_by_itself =
            traits.has_effects && (!self.in_transaction() || traits.controls_transaction);
        match outcome {
            // Without an acknowledgement, a statement that was told to stop may have run on.
Err(error) if commits_by_itself && (error.kind == Kind::Unavailable || (error.server.is_none() && !self.is_idle())) => {
                Err(error.with_kind(Kind::OutcomeUnknown).advise("the outcome of the statement is unknown"))
            }
            Ok(_) if !self.is_pinned() && self.in_transaction() => Err(Kind::Aborted.error(
                "the statement left a transaction open, which was rolled back; begin the transaction before it",
            )),
            other => other,
        }
    }
}

impl Deref for Borrowed {
    type Target = Lease;

    fn deref(&self) -> &Lease {
        self.lease
            .as_ref()
            .expect("the lease is there until the drop")
    }
}

impl DerefMut for Borrowed {
    fn deref_mut(&mut self) -> &mut Lease {
        self.lease
            .as_mut()
            .expect("the lease is there until the drop")
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        let (Some(lease), Some(line)) = (self.lease.take(), &mut self.line) else {
            return;
        };
        let (is_idle, in_transaction, has_rolled_back) = (
            lease.is_idle(),
            lease.in_transaction(),
            lease.rollbacks() != self.rollbacks,
        );
        let own_database = line
            .return_to
            .clone()
            .unwrap_or_else(|| lease.database().to_owned());
        let has_moved = line.keeps_state && own_database != lease.home_database();
        lock(&self.session.state).used_database =
            has_moved.then(|| (self.endpoint.database.clone(), own_database));
        line.pinned = Some((lease, self.endpoint.clone()));
        if !is_idle {
            return line.take_connection(
                &self.session,
                "the connection to SQL Server was lost, or closed to stop a statement",
            );
        }
        if let Some(transaction) = line
            .transaction
            .as_mut()
            .filter(|transaction| transaction.phase == Phase::Open)
        {
            if has_rolled_back {
                transaction.phase = Phase::RolledBack(
                    "SQL Server ended it, after an error, a timeout or a ROLLBACK statement".into(),
                );
            } else if !in_transaction {
                // The client's own SQL committed it.
                (transaction.phase, transaction.savepoints) = (Phase::Empty, Vec::new());
            }
        }
        self.session
            .in_transaction
            .store(in_transaction, Ordering::Relaxed);
        if !in_transaction {
            line.replacements = Replacements::default();
        }
        if !in_transaction && !line.keeps_state {
            (line.pinned, line.return_to) = (None, None);
        }
    }
}
