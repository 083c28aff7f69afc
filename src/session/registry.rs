//! Sessions: what each holds, how one is found, and when it ends.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::line::Line;
use super::{Peer, Prepared};
use crate::auth::Credential;
use crate::config::{GivenOptions, Settings};
use crate::error::{Kind, Result};
use crate::secret::{Digest, Id};
use crate::sync::{Demand, lock};

/// How long a client whose connections have all closed has to come back to its transaction.
const RECONNECT_GRACE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    /// The digest of the token that a handshake gave.
    Token(Digest),
    /// A client that sends its credential with every call is known by its connection.
    Connection { peer: u64, owner: Digest },
}

pub struct Session {
    pub key: Key,
    pub owner: Digest,
    pub certificate: Option<Digest>,
    pub state: Mutex<State>,
    pub line: Arc<tokio::sync::Mutex<Line>>,
    /// Mirrors the line, which may be locked for as long as a statement runs.
    pub in_transaction: AtomicBool,
    /// Raised by a statement that an unfetched result may be holding up.
    pub demand: Demand,
    /// Raised while the line waits for the client to read a result.
    pub unread: Demand,
    /// Raised by each result that is still running, and may hold locks.
    pub running: Demand,
}

pub struct State {
    pub credential: Credential,
    pub options: GivenOptions,
    /// The client has chosen a database since the line last looked.
    pub database_was_set: bool,
    /// The database that its options asked for, and the one that USE has since moved it to.
    pub used_database: Option<(Option<String>, String)>,
    /// The digest of a token that also finds a session known by its connection.
    pub alias: Option<Digest>,
    /// The table that its last call asked the catalog for.
    pub looked_up: Option<String>,
    pub prepared: HashMap<Id, Arc<Prepared>>,
    /// Its latest results, oldest first.
    pub results: VecDeque<Id>,
    peers: Vec<Peer>,
    last_used: Instant,
}

impl Session {
    pub fn new(key: Key, owner: Digest, credential: Credential, peer: &Peer) -> Self {
        let state = State {
            credential,
            options: GivenOptions::default(),
            database_was_set: false,
            used_database: None,
            alias: None,
            looked_up: None,
            prepared: HashMap::new(),
            results: VecDeque::new(),
            peers: vec![peer.clone()],
            last_used: Instant::now(),
        };
        Self {
            key,
            owner,
            certificate: peer.certificate,
            state: Mutex::new(state),
            line: Arc::default(),
            in_transaction: AtomicBool::new(false),
            demand: Demand::default(),
            unread: Demand::default(),
            running: Demand::default(),
        }
    }

    pub fn touch(&self, peer: Option<&Peer>) {
        let mut state = lock(&self.state);
        state.last_used = Instant::now();
        if let Some(peer) = peer.filter(|peer| state.peers.iter().all(|known| known.id != peer.id))
        {
            state.peers.push(peer.clone());
        }
    }

    pub fn is_in_transaction(&self) -> bool {
        self.in_transaction
            .load(std::sync::atomic::Ordering::Relaxed)
    }

    /// How long it has gone unused, and whether its client is connected.
    fn idleness(&self) -> (Duration, bool) {
        let mut state = lock(&self.state);
        let was_connected = !state.peers.is_empty();
        state.peers.retain(|peer| !peer.closed.is_cancelled());
        if was_connected && state.peers.is_empty() {
            state.last_used = Instant::now();
        }
        (state.last_used.elapsed(), !state.peers.is_empty())
    }
}

#[derive(Default)]
pub struct Registry {
    sessions: Mutex<HashMap<Key, Arc<Session>>>,
    aliases: Mutex<HashMap<Key, Key>>,
}

impl Registry {
    pub fn get(&self, key: Key) -> Option<Arc<Session>> {
        let sessions = lock(&self.sessions);
        let is_alias =
            |session: &&Arc<Session>| lock(&session.state).alias.map(Key::Token) == Some(key);
        sessions
            .get(&key)
            .or_else(|| {
                sessions
                    .get(lock(&self.aliases).get(&key)?)
                    .filter(is_alias)
            })
            .cloned()
    }

    pub fn add_alias(&self, token: Digest, session: &Session) {
        lock(&session.state).alias = Some(token);
        lock(&self.aliases).insert(Key::Token(token), session.key);
    }

    /// Two first calls at once on one connection get the same session.
    pub fn insert(&self, session: Session, most: usize) -> Result<Arc<Session>> {
        let mut sessions = lock(&self.sessions);
        if sessions.len() >= most && !sessions.contains_key(&session.key) {
            // JDBC clients often leave without closing theirs.
            let idle = sessions
                .values()
                .filter(|session| Arc::strong_count(session) == 1)
                .map(|session| (session.idleness(), session.key));
            let abandoned = idle
                .filter(|((_, is_connected), _)| !is_connected)
                .max_by_key(|((idle, _), _)| *idle);
            let (_, key) = abandoned.ok_or_else(|| {
                Kind::Limit.error(format!(
                    "all sessions that max-sessions allows ({most}) are in use"
                ))
            })?;
            sessions.remove(&key);
        }
        Ok(sessions
            .entry(session.key)
            .or_insert_with(|| Arc::new(session))
            .clone())
    }

    /// Its connection rolls back when the last call that uses it ends.
    pub fn remove(&self, key: Key) {
        lock(&self.sessions).remove(&key);
    }

    pub fn has_open_transaction(&self) -> bool {
        lock(&self.sessions)
            .values()
            .any(|session| session.is_in_transaction())
    }

    /// Returns how many are left.
    pub fn sweep(&self, settings: &Settings) -> usize {
        let mut sessions = lock(&self.sessions);
        sessions.retain(|key, session| {
            let (idle, is_connected) = session.idleness();
            if Arc::strong_count(session) > 1 {
                return true;
            }
            let reason = match is_connected {
                false if idle > RECONNECT_GRACE => {
                    Some("the client's connection to the gateway closed")
                }
                _ if idle > settings.idle_transaction_timeout && session.is_in_transaction() => {
                    Some("it was idle for longer than idle-transaction-timeout")
                }
                _ if idle > settings.session_timeout => {
                    Some("it was idle for longer than session-timeout")
                }
                _ => None,
            };
            if let (Some(reason), Ok(mut line)) = (reason, session.line.try_lock()) {
                line.take_connection(session, reason);
            }
            let can_be_resumed =
                matches!(key, Key::Token(_)) || lock(&session.state).alias.is_some();
            // With no token to refuse, a connected client would carry on in a fresh session unawares.
            if can_be_resumed {
                idle <= settings.session_timeout
            } else {
                is_connected
            }
        });
        lock(&self.aliases).retain(|_, key| sessions.contains_key(key));
        sessions.len()
    }
}
