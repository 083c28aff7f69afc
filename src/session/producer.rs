//! Runs a statement and decodes its rows no faster than its client takes them.

use std::sync::Arc;
use std::time::Instant;

use arrow_array::RecordBatch;
use futures::FutureExt;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::connection::Borrowed;
use super::results::FETCH_DELAY;
use super::{Call, ResultStream};
use crate::columns::BatchDecoder;
use crate::error::{Error, Kind, Result};
use crate::query::timestamp_unit;
use crate::secret::Id;
use crate::sync::{Reservation, Waiting};
use crate::tds::Parameters;
use crate::tsql::{Statement, Traits};

/// Enough for decoding to overlap with sending.
const QUEUED_BATCHES: usize = 3;

pub struct Started {
    pub id: Id,
    pub stream: ResultStream,
    pub finished: CancellationToken,
}

struct Producer {
    call: Arc<Call>,
    connection: Borrowed,
    traits: Traits,
    id: Id,
    decoder: BatchDecoder,
    queue: mpsc::Sender<(RecordBatch, Reservation)>,
    queue_is_full: Arc<Notify>,
    /// The queue has been full, so the client has been answered before the statement ended.
    has_waited: bool,
    rows: u64,
    _running: Waiting,
}

/// None if the statement ran to its end with no result set. A statement with effects has also run
/// to its end, or has filled the queue, so that the client's next statement sees what it did.
pub async fn start(
    call: Arc<Call>,
    mut connection: Borrowed,
    statement: Arc<Statement>,
    sql: &str,
    parameters: &Parameters,
) -> Result<Option<Started>> {
    let (traits, started) = (statement.traits, Instant::now());
    let first = async {
        connection.start(sql, parameters).await?;
        connection.next_result().await
    };
    let columns = match first.await {
        Ok(Some(columns)) => columns,
        ended => {
            let outcome = connection.conclude(&statement, ended.map(drop)).await;
            call.report(
                "statement",
                statement.text(),
                started,
                outcome.as_ref().map(|()| None),
            );
            return outcome.map(|()| None);
        }
    };
    // It has got as far as rows, so no other result is holding it up.
    connection.may_be_blocked = None;
    let decoder = BatchDecoder::new(&columns, timestamp_unit(&call.options));
    let ((queue, batches), (tell, outcome)) = (mpsc::channel(QUEUED_BATCHES), oneshot::channel());
    let stop_on_drop =
        (!traits.must_finish()).then(|| call.interrupt.cancelled.clone().drop_guard());
    let stream = ResultStream {
        schema: decoder.schema().clone(),
        batches,
        outcome,
        _stop_on_drop: stop_on_drop,
    };
    let (id, finished, queue_is_full, tasks) = (
        Id::random()?,
        CancellationToken::new(),
        Arc::new(Notify::new()),
        call.gateway.tasks.clone(),
    );
    let producer = Producer {
        _running: call.session.connection.running_results.join(),
        call,
        connection,
        traits,
        id,
        decoder,
        queue,
        queue_is_full: queue_is_full.clone(),
        has_waited: false,
        rows: 0,
    };
    let finish_on_drop = finished.clone().drop_guard();
    let mut run = async move {
        let _finish_on_drop = finish_on_drop;
        let outcome = producer.run(&statement, started).await;
        let _ = tell.send(outcome.clone());
        outcome
    }
    .boxed();
    // A small result has already arrived whole, and its connection is free before the client hears of it.
    let ended = match traits.must_finish() {
        true => tokio::select! {
            outcome = &mut run => Some(outcome),
            () = queue_is_full.notified() => None,
        },
        false => (&mut run).now_or_never(),
    };
    match ended {
        Some(outcome) => outcome?,
        None => drop(tasks.spawn(run)),
    }
    Ok(Some(Started {
        id,
        stream,
        finished,
    }))
}

impl Producer {
    async fn run(mut self, statement: &Statement, started: Instant) -> Result<()> {
        let produced = self.produce().await;
        // What a statement does never depends on whether its rows could be delivered.
        let runs_on = self.traits.must_finish() && !self.connection.is_idle();
        let ended = if runs_on {
            self.connection.finish().await.map(drop)
        } else {
            Ok(())
        };
        self.connection.cancel().await;
        let has_failed =
            ended.is_err() || produced.as_ref().is_err_and(|error| error.server.is_some());
        if has_failed
            && self.traits.has_effects
            && self.has_waited
            && self.connection.in_transaction()
        {
            // The client has its FlightInfo and may never read on to this error, so the commit has to fail.
            self.connection.give_up();
        }
        let produced = match produced {
            Err(error) if runs_on && ended.is_ok() => {
                Err(error.advise("the statement itself ran to its end"))
            }
            other => other,
        };
        let outcome = self
            .connection
            .conclude(statement, produced.and(ended))
            .await;
        self.call.report(
            "statement",
            statement.text(),
            started,
            outcome.as_ref().map(|()| Some(self.rows)),
        );
        outcome
    }

    async fn produce(&mut self) -> Result<()> {
        while let Some(batch) = self.connection.next_batch(&mut self.decoder).await? {
            let (rows, waiting_since) = (batch.num_rows() as u64, Instant::now());
            let is_heard = self.deliver(batch).await;
            // queryTimeout is for the server's time, not the client's.
            self.connection.interrupt.postpone(waiting_since.elapsed());
            if !is_heard? {
                return if self.traits.must_finish() {
                    Ok(())
                } else {
                    Err(Kind::Cancelled.error("the result was not fetched"))
                };
            }
            self.rows += rows;
        }
        match self.connection.next_result().await? {
            None => Ok(()),
            Some(_) => Err(Error::invalid(
                "the statement returned a second result set, and a Flight stream holds one; run each query by itself",
            )),
        }
    }

    /// False if nobody is listening any more.
    async fn deliver(&mut self, batch: RecordBatch) -> Result<bool> {
        let (gateway, session) = (&self.call.gateway, &self.call.session.connection);
        let reservation = gateway
            .memory
            .clone()
            .reserve(batch.get_array_memory_size())
            .await?;
        let item = match self.queue.try_send((batch, reservation)) {
            Ok(()) => return Ok(true),
            Err(full_or_closed) => full_or_closed.into_inner(),
        };
        self.has_waited = true;
        self.queue_is_full.notify_one();
        let (is_dedicated, is_wanted) =
            (self.connection.is_dedicated(), self.connection.is_wanted());
        // An unfetched result gives way to whoever needs its connection. One that is being fetched
        // stays, and a statement that waits behind it is told so.
        let make_way = async {
            tokio::select! {
                () = session.blocked_statements.have_waited() => {}
                () = is_wanted => {}
                () = gateway.draining.cancelled() => tokio::time::sleep(FETCH_DELAY).await,
            }
            gateway.results.discard(self.id);
            let _stalled = is_dedicated.then(|| session.stalled_results.join());
            std::future::pending().await
        };
        let stall_timeout = gateway.settings.stall_timeout;
        tokio::select! {
            biased;
            sent = self.queue.send(item) => Ok(sent.is_ok()),
            () = self.call.interrupt.cancelled.cancelled() => Err(Kind::Cancelled.error("the statement was cancelled")),
            () = tokio::time::sleep(stall_timeout) => Err(Kind::Timeout.error(format!("the client read nothing for stall-timeout, {stall_timeout:?}"))),
            () = make_way => Ok(false),
        }
    }
}
