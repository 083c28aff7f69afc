//! All sessions: how one is found, and when it ends.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::state::{Key, Session};
use crate::config::Settings;
use crate::error::{Kind, Result};
use crate::secret::Digest;
use crate::sync::lock;

/// How long a client whose connections have all closed has to come back to its transaction.
const RECONNECT_GRACE: Duration = Duration::from_secs(5);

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
            if let (Some(reason), Ok(mut slot)) = (reason, session.connection.slot.try_lock()) {
                session.connection.lose(&mut slot, reason);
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
