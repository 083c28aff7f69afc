//! A session's own options.

use super::Call;
use super::admission::successor;
use crate::config::GivenOptions;
use crate::error::{Error, Result};
use crate::pool::Route;
use crate::sync::lock;
use crate::tsql::Traits;

impl Call {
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
        if name == "databaseName" {
            let mut status = lock(&self.session.connection.status);
            (status.database_was_set, status.used_database) = (true, None);
        }
        change(&mut lock(&self.session.state).options)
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
}
