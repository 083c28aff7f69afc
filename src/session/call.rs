//! One admitted call: its options, its session's options, and the line that it logs.

use std::sync::Arc;
use std::time::Instant;

use super::admission::successor;
use super::registry::Session;
use super::{Gateway, Presented, Purpose};
use crate::config::{GivenOptions, Options};
use crate::error::{Error, Result};
use crate::pool::Route;
use crate::sync::lock;
use crate::tds::{Interrupt, ServerInfo};
use crate::tsql::Traits;

pub struct Call {
    pub gateway: Arc<Gateway>,
    pub(super) session: Arc<Session>,
    pub(super) presented: Presented,
    /// The client's own options, from its session and from this call.
    pub(super) given: GivenOptions,
    pub options: Options,
    pub(super) route: Route,
    pub server: ServerInfo,
    pub interrupt: Interrupt,
}

impl Drop for Call {
    fn drop(&mut self) {
        self.session.touch(None);
    }
}

impl Call {
    pub fn request_id(&self) -> &str {
        &self.presented.request_id
    }

    /// The same call with options that outrank its headers.
    pub async fn with_options(self: Arc<Self>, higher: &GivenOptions) -> Result<Arc<Self>> {
        if higher.iter().next().is_none() {
            return Ok(self);
        }
        let presented = Presented {
            options: self.presented.options.clone().under(higher),
            ..self.presented.clone()
        };
        let mut call = self.gateway.admit(presented, Purpose::Finishing).await?;
        call.interrupt = self.interrupt.clone();
        Ok(Arc::new(call))
    }

    pub(super) fn query_limit(&self) -> Interrupt {
        self.interrupt
            .within(self.options.query_timeout, "queryTimeout")
    }

    /// None removes the option. A value is tried against the server before it is kept.
    pub async fn set_session_option(&self, spelling: &str, value: Option<&str>) -> Result<()> {
        let name = GivenOptions::name_of(spelling)?;
        if name == "accessToken" {
            let credential = successor(&self.session, value.unwrap_or_default().into())?;
            self.gateway
                .pools
                .verify(
                    &Route {
                        credential: credential.clone(),
                        ..self.route.clone()
                    },
                    &self.interrupt,
                )
                .await?;
            lock(&self.session.state).credential = credential;
            return Ok(());
        }
        let change = |options: &mut GivenOptions| {
            options.take(name);
            value.map_or(Ok(()), |value| options.add(name, value))
        };
        let mut trial = lock(&self.session.state).options.clone();
        change(&mut trial)?;
        let (endpoint, options) = self
            .gateway
            .resolve(&self.presented.options.clone().under(&trial))?;
        self.gateway
            .pools
            .verify(
                &Route::new(endpoint, self.route.credential.clone(), &options),
                &self.interrupt,
            )
            .await?;
        let mut state = lock(&self.session.state);
        if name == "databaseName" {
            (state.database_was_set, state.used_database) = (true, None);
        }
        change(&mut state.options)
    }

    /// The session's options, and where the server says that it is.
    pub async fn session_options(&self) -> Result<Vec<(String, String)>> {
        let mut connection = self.borrow(Traits::default(), true).await?;
        let here = connection
            .records(
                "SELECT DB_NAME() AS db, SCHEMA_NAME() AS default_schema",
                &[],
            )
            .await?;
        let here = here
            .first()
            .ok_or_else(|| Error::protocol("DB_NAME() returned no row"))?;
        let options = lock(&self.session.state).options.clone();
        let all = options.iter().chain([
            ("catalog", here.text("db")),
            ("schema", here.text("default_schema")),
        ]);
        Ok(all
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect())
    }

    pub fn close_session(&self) {
        self.gateway.sessions.remove(self.session.key);
        for id in std::mem::take(&mut lock(&self.session.state).results) {
            self.gateway.results.discard_if_running(id);
        }
    }

    /// The one log line of a statement or a load. An error's text may quote values, so it goes with log-sql.
    pub(super) fn report(
        &self,
        what: &str,
        sql: &str,
        started: Instant,
        outcome: Result<Option<u64>, &Error>,
    ) {
        let seconds = started.elapsed().as_secs_f64();
        self.gateway.metrics.statement_seconds.observe(seconds);
        let (error, shows_sql) = (outcome.err(), self.gateway.settings.log_sql);
        tracing::info!(
            request_id = self.request_id(),
            server = %self.route.endpoint.address,
            database = self.route.endpoint.database.as_deref(),
            outcome = error.map_or("ok", |error| error.kind.label()),
            number = error.and_then(Error::number),
            rows = outcome.ok().flatten(),
            seconds,
            sql = shows_sql.then_some(sql),
            error = error.filter(|_| shows_sql).map(|error| error.message.as_str()),
            "{what}"
        );
    }
}
