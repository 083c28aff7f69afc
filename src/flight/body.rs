//! Watches a request's bytes before tonic does, for what tonic hides or cannot bound.
//!
//! tonic reports a cancelled request stream as one that ended well, which would commit half a load.
//! It also buffers a whole message before anyone could refuse it.

use std::sync::Arc;

use futures::stream::try_unfold;
use http_body_util::{BodyExt, StreamBody};
use tonic::body::Body;
use tonic::{Code, Status};

use super::status::code_of;
use crate::error::{Error, Kind, Result};
use crate::session::Gateway;
use crate::sync::Reservation;

/// A flag byte and a big-endian length.
const PREFIX: usize = 5;
/// What a command may hold besides its SQL.
const COMMAND_OVERHEAD: usize = 1 << 20;

const SMALL_COMMAND: usize = 64 << 10;

struct Watch {
    body: Body,
    gateway: Arc<Gateway>,
    is_upload: bool,
    prefix: Vec<u8>,
    left_in_message: usize,
    reservation: Option<Reservation>,
}

pub fn watched(gateway: &Arc<Gateway>, request: http::Request<Body>) -> http::Request<Body> {
    let is_upload = request.uri().path().ends_with("/DoPut");
    request.map(|body| {
        let watch = Watch {
            body,
            gateway: gateway.clone(),
            is_upload,
            prefix: Vec::new(),
            left_in_message: 0,
            reservation: None,
        };
        Body::new(StreamBody::new(try_unfold(watch, async |mut watch| {
            let to_status = |error: Error| Status::new(code_of(error.kind), error.message);
            let stall_timeout = watch.gateway.settings.stall_timeout;
            let frame = match tokio::time::timeout(stall_timeout, watch.body.frame()).await {
                Ok(Some(Ok(frame))) if frame.is_data() => frame,
                Ok(Some(Ok(_)) | None) if watch.left_in_message == 0 && watch.prefix.is_empty() => {
                    return Ok(None);
                }
                Ok(Some(Ok(_)) | None) => {
                    return Err(Status::invalid_argument(
                        "the upload ends in the middle of a message",
                    ));
                }
                Ok(Some(Err(_))) => {
                    return Err(Status::aborted(
                        "the client cancelled the upload, or its connection was lost",
                    ));
                }
                Err(_) => {
                    return Err(Status::deadline_exceeded(format!(
                        "the client sent nothing for stall-timeout, {stall_timeout:?}"
                    )));
                }
            };
            if let Some(bytes) = frame.data_ref() {
                watch.follow(bytes).await.map_err(to_status)?;
            }
            Ok(Some((frame, watch)))
        })))
    })
}

/// The error behind a status that reading a request's stream gave.
pub fn upload_error(status: &Status) -> Error {
    let kind = match status.code() {
        Code::ResourceExhausted => Kind::Limit,
        Code::DeadlineExceeded => Kind::Timeout,
        Code::Aborted => Kind::Cancelled,
        _ => Kind::Invalid,
    };
    kind.error(status.message())
}

impl Watch {
    async fn follow(&mut self, mut bytes: &[u8]) -> Result<()> {
        loop {
            let passed = self.left_in_message.min(bytes.len());
            self.left_in_message -= passed;
            let (prefix, rest) =
                bytes[passed..].split_at((PREFIX - self.prefix.len()).min(bytes.len() - passed));
            self.prefix.extend_from_slice(prefix);
            bytes = rest;
            let [_, a, b, c, d] = self.prefix[..] else {
                return Ok(());
            };
            self.prefix.clear();
            self.left_in_message = u32::from_be_bytes([a, b, c, d]) as usize;
            self.admit(self.left_in_message).await?;
        }
    }

    async fn admit(&mut self, length: usize) -> Result<()> {
        let settings = &self.gateway.settings;
        let (setting, most, slack) = match self.is_upload {
            true => ("max-message-size", settings.max_message_size.0, 0),
            false => (
                "max-sql-length",
                settings.max_sql_length.0,
                COMMAND_OVERHEAD,
            ),
        };
        if length > most + slack {
            return Err(Kind::Limit.error(format!(
                "a message of {length} bytes is over {setting}, {most}; send smaller ones"
            )));
        }
        // A command is read before its caller has logged in, so commands have a budget of their own.
        let budget = if self.is_upload {
            &self.gateway.memory
        } else {
            &self.gateway.command_memory
        };
        self.reservation = None;
        if self.is_upload || length > SMALL_COMMAND {
            self.reservation = Some(budget.clone().reserve(length).await?);
        }
        Ok(())
    }
}
