//! Flight SQL's transactions and savepoints. A session has one transaction at a time.

use std::time::Instant;

use tokio::sync::OwnedMutexGuard;

use super::Call;
use super::line::{Line, Phase, Transaction, rolled_back};
use crate::error::{Kind, Result};
use crate::secret::Id;
use crate::tsql::Traits;

/// A savepoint's name may have 32 characters.
fn savepoint_name(id: Id) -> String {
    format!("flight_{}", hex::encode(&id.0[..12]))
}

impl Call {
    pub async fn begin_transaction(&self) -> Result<Id> {
        let mut line = self.lock_line().await?;
        if line
            .transaction
            .as_ref()
            .is_some_and(|transaction| !matches!(transaction.phase, Phase::RolledBack(_)))
        {
            return Err(Kind::Precondition.error(
                "the session already has a transaction; end it, or use another connection",
            ));
        }
        let id = Id::random()?;
        line.transaction = Some(Transaction {
            id,
            phase: Phase::Empty,
            isolation: self.options.isolation,
            savepoints: Vec::new(),
        });
        Ok(id)
    }

    /// Fails unless `id`, where given, is the session's transaction.
    pub(super) async fn lock_line_of(&self, id: Option<&[u8]>) -> Result<OwnedMutexGuard<Line>> {
        let line = self.lock_line().await?;
        match id {
            Some(id) if line.transaction.as_ref().is_none_or(|transaction| transaction.id.0 != id) => {
                Err(Kind::NotFound.error("the transaction is unknown: it has ended, or its session expired and it was rolled back"))
            }
            _ => Ok(line),
        }
    }

    pub async fn end_transaction(&self, id: &[u8], commits: bool) -> Result<()> {
        let mut line = self.lock_line_of(Some(id)).await?;
        // It stays known after a failed commit, since drivers follow that with a rollback.
        if let (
            Some(Transaction {
                phase: Phase::RolledBack(reason),
                ..
            }),
            true,
        ) = (&line.transaction, commits)
        {
            return Err(rolled_back(reason).context("nothing was committed"));
        }
        let Some(ending) = line.transaction.take() else {
            return Ok(());
        };
        let is_begun = ending.phase != Phase::Empty;
        let Some(mut connection) = self
            .borrow_pinned(line)
            .filter(|connection| is_begun && connection.in_transaction())
        else {
            return Ok(());
        };
        let started = Instant::now();
        let outcome = if commits {
            connection.commit(self.gateway.settings.stall_timeout).await
        } else {
            Ok(())
        };
        connection.rollback().await;
        if let Err(error) = &outcome {
            let reason = match error.kind {
                Kind::OutcomeUnknown => {
                    "its connection was lost, unless that COMMIT had already taken effect"
                }
                _ => "its commit failed",
            };
            *connection.transaction() = Some(Transaction {
                phase: Phase::RolledBack(reason.to_owned()),
                ..ending
            });
        }
        self.report(
            if commits { "commit" } else { "rollback" },
            "",
            started,
            outcome.as_ref().map(|()| None),
        );
        outcome
    }

    pub async fn begin_savepoint(&self, transaction: &[u8]) -> Result<Id> {
        let (id, line) = (Id::random()?, self.lock_line_of(Some(transaction)).await?);
        let mut connection = self
            .borrow_in(
                None,
                line,
                Traits {
                    sees_transaction: true,
                    ..Traits::default()
                },
                true,
            )
            .await?;
        connection
            .execute(&format!("SAVE TRANSACTION {}", savepoint_name(id)))
            .await?;
        connection
            .transaction()
            .iter_mut()
            .for_each(|transaction| transaction.savepoints.push(id));
        Ok(id)
    }

    /// Either way, later savepoints go. One that is rolled back to stays, and can be used again.
    pub async fn end_savepoint(&self, id: &[u8], rolls_back: bool) -> Result<()> {
        let mut line = self.lock_line().await?;
        let unknown = || {
            Kind::NotFound
                .error("the savepoint is unknown: it was released, or its transaction has ended")
        };
        let savepoints = &mut line.transaction.as_mut().ok_or_else(unknown)?.savepoints;
        let position = savepoints
            .iter()
            .position(|savepoint| savepoint.0 == id)
            .ok_or_else(unknown)?;
        let name = savepoint_name(savepoints[position]);
        savepoints.truncate(position + usize::from(rolls_back));
        if rolls_back {
            self.borrow_in(None, line, Traits::default(), true)
                .await?
                .execute(&format!("ROLLBACK TRANSACTION {name}"))
                .await?;
        }
        Ok(())
    }
}
