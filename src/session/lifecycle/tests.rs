//! Walks random events through the state machine, against a model of a server, a pool and a client.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::pool::Cleanup;
use crate::tds::Abilities;
use crate::tsql::Statement;

const READ: &str = "SELECT * FROM t";
const WRITE: &str = "INSERT INTO t VALUES (1)";
const TEMP_TABLE: &str = "CREATE TABLE #t (n int)";
const SETTING: &str = "SET IDENTITY_INSERT t ON";
const IMPERSONATE: &str = "EXECUTE AS USER = 'u'";
const BEGIN: &str = "BEGIN TRANSACTION";
const ROLLBACK: &str = "ROLLBACK";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    None,
    Cancel,
    ServerRollback,
    LostSocket,
}

#[derive(Debug, Clone, Copy)]
enum Event {
    Begin,
    Statement {
        sql: &'static str,
        joins: bool,
        fault: Fault,
    },
    End {
        commits: bool,
        is_cut: bool,
    },
    SocketDies,
    Timeout,
    Close,
}

fn event() -> impl Strategy<Value = Event> {
    let sql = prop::sample::select(
        &[
            READ,
            WRITE,
            WRITE,
            WRITE,
            TEMP_TABLE,
            SETTING,
            IMPERSONATE,
            BEGIN,
            ROLLBACK,
        ][..],
    );
    let fault = prop_oneof![9 => Just(Fault::None), 1 => Just(Fault::Cancel), 1 => Just(Fault::ServerRollback), 1 => Just(Fault::LostSocket)];
    prop_oneof![
        3 => Just(Event::Begin),
        10 => (sql, prop::bool::weighted(0.8), fault).prop_map(|(sql, joins, fault)| Event::Statement { sql, joins, fault }),
        3 => (any::<bool>(), prop::bool::weighted(0.1)).prop_map(|(commits, is_cut)| Event::End { commits, is_cut }),
        1 => Just(Event::SocketDies),
        1 => Just(Event::Timeout),
        1 => Just(Event::Close),
    ]
}

/// A connection as the server sees it.
#[derive(Debug, Default)]
struct Connection {
    is_dead: bool,
    /// The writes of its open transaction.
    open: Option<Vec<usize>>,
    /// The statements whose state it holds.
    state: BTreeSet<&'static str>,
    cleanup: Cleanup,
}

/// What the client has been led to believe.
#[derive(Default)]
struct Client {
    /// The acknowledged writes of its Flight transaction.
    transaction: Option<Vec<usize>>,
    state: BTreeSet<&'static str>,
    is_in_sql_transaction: bool,
}

#[derive(Default)]
struct World {
    abilities: Abilities,
    lifecycle: Lifecycle,
    dedicated: Option<Connection>,
    pool: Vec<Connection>,
    client: Client,
    committed: BTreeSet<usize>,
    /// The writes of Flight transactions that the client has not seen commit.
    uncommitted: BTreeSet<usize>,
}

impl World {
    fn give_back(&mut self, mut connection: Connection) {
        match connection
            .cleanup
            .on_return(!connection.is_dead, connection.open.is_some())
        {
            Cleanup::Close => return,
            Cleanup::ResetNow => {
                let survives = |sql: &&str| {
                    *sql == IMPERSONATE || (*sql == SETTING && !self.abilities.resets_settings)
                };
                connection.state.retain(survives);
                connection.open = None;
            }
            Cleanup::ResetOnNextUse => {}
        }
        assert!(
            connection.open.is_none() && connection.state.is_empty(),
            "{connection:?} is dirty"
        );
        self.pool.push(Connection::default());
    }

    fn lose(&mut self) {
        self.lifecycle.lose("it was lost");
        self.dedicated
            .take()
            .into_iter()
            .for_each(|connection| self.give_back(connection));
    }

    fn finish(&mut self, connection: Connection, has_rolled_back: bool) {
        let (is_usable, in_transaction) = (!connection.is_dead, connection.open.is_some());
        self.lifecycle.finished(Observed {
            is_usable,
            in_transaction,
            has_rolled_back,
        });
        match self.lifecycle.is_dedicated() {
            true => self.dedicated = Some(connection),
            false => self.give_back(connection),
        }
    }

    fn statement(&mut self, write: usize, sql: &'static str, joins: bool, fault: Fault) {
        if self
            .dedicated
            .as_ref()
            .is_some_and(|connection| connection.is_dead)
        {
            self.lose();
        }
        let traits = Statement::new(sql.into()).traits;
        let request = Request {
            traits,
            joins_transaction: joins,
            isolation: None,
            has_running_result: false,
        };
        let plan = match self.lifecycle.plan(request) {
            Ok(plan) => plan,
            Err(error) => {
                if error.message.starts_with("the session lost") {
                    (self.client.state, self.client.is_in_sql_transaction) = Default::default();
                }
                return;
            }
        };
        let dedicated = self.dedicated.take_if(|_| plan.is_dedicated);
        let mut connection = dedicated.or_else(|| self.pool.pop()).unwrap_or_default();
        assert!(
            connection.state.is_superset(&self.client.state),
            "a loss of state went untold"
        );
        assert!(
            connection.open.is_some() || !self.client.is_in_sql_transaction,
            "a rollback went untold"
        );
        connection.cleanup = connection
            .cleanup
            .max(Cleanup::after(traits, self.abilities));
        if plan.begins_transaction {
            // It takes over one that SQL text began, and from here reports for it.
            connection.open.get_or_insert_default();
            self.client.is_in_sql_transaction = false;
        }
        if plan.is_dedicated {
            self.lifecycle.started(plan);
        }
        let joined = self.client.transaction.as_mut().filter(|_| joins);
        let mut has_rolled_back = false;
        match (fault, sql) {
            (Fault::Cancel, _) | (Fault::None, READ) => {}
            (Fault::LostSocket, _) => connection.is_dead = true,
            (Fault::ServerRollback, _) | (_, ROLLBACK) => {
                has_rolled_back = connection.open.take().is_some();
                self.client.is_in_sql_transaction = false;
            }
            (_, BEGIN) => {
                self.client.is_in_sql_transaction |= connection.open.is_none();
                connection.open.get_or_insert_default();
            }
            (_, WRITE) => {
                self.uncommitted
                    .extend(joined.map(|writes| writes.push(write)).map(|()| write));
                match &mut connection.open {
                    Some(writes) => writes.push(write),
                    None => self.committed.extend([write]),
                }
            }
            _ => {
                connection.state.insert(sql);
                self.client.state.insert(sql);
            }
        }
        match plan.is_dedicated {
            true => self.finish(connection, has_rolled_back),
            false => self.give_back(connection),
        }
    }

    fn end(&mut self, commits: bool, is_cut: bool) {
        let Ok(ending) = self.lifecycle.end_transaction(commits) else {
            return;
        };
        if let Some(transaction) = ending {
            let mut connection = self.dedicated.take().unwrap();
            connection.is_dead |= is_cut;
            let has_failed = connection.is_dead && commits;
            if has_failed {
                self.lifecycle.commit_failed(transaction, Kind::Aborted);
            } else if !connection.is_dead {
                self.committed.extend(
                    connection
                        .open
                        .take()
                        .filter(|_| commits)
                        .unwrap_or_default(),
                );
                self.client.is_in_sql_transaction = false;
            }
            self.finish(connection, !commits);
            if has_failed {
                return;
            }
        }
        for write in self
            .client
            .transaction
            .take()
            .filter(|_| commits)
            .unwrap_or_default()
        {
            assert!(
                self.committed.contains(&write),
                "a commit succeeded without write {write}"
            );
            self.uncommitted.remove(&write);
        }
    }

    fn apply(&mut self, step: usize, event: Event) {
        match event {
            Event::Begin => {
                if self.lifecycle.begin_transaction(Id([0; 16]), None).is_ok() {
                    self.client.transaction = Some(Vec::new());
                }
            }
            Event::Statement { sql, joins, fault } => self.statement(step, sql, joins, fault),
            Event::End { commits, is_cut } => self.end(commits, is_cut),
            Event::SocketDies => self
                .dedicated
                .iter_mut()
                .for_each(|connection| connection.is_dead = true),
            Event::Timeout => self.lose(),
            Event::Close => {
                self.lose();
                (self.lifecycle, self.client) = Default::default();
            }
        }
        assert!(
            self.committed.is_disjoint(&self.uncommitted),
            "a write committed without its transaction"
        );
        assert_eq!(self.lifecycle.is_dedicated(), self.dedicated.is_some());
        let is_open = self
            .dedicated
            .as_ref()
            .is_some_and(|connection| connection.open.is_some());
        assert_eq!(self.lifecycle.in_transaction(), is_open);
    }
}

proptest! {
    #![proptest_config(crate::tds::tests::seeded(4000))]

    #[test]
    fn no_order_of_events_breaks_a_promise(events in prop::collection::vec(event(), 1..40), resets_settings: bool) {
        let abilities = Abilities { resets_settings, ..Abilities::default() };
        let mut world = World { abilities, ..World::default() };
        for (step, event) in events.into_iter().enumerate() {
            world.apply(step, event);
        }
    }
}
