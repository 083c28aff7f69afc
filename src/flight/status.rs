//! Errors as gRPC statuses.

use tonic::{Code, Status};

use crate::error::{Error, Kind};
use crate::metrics::Metrics;

/// A status travels in a header, which clients cap at 8 KiB, and a byte can triple when escaped.
const LONGEST_MESSAGE: usize = 1800;

pub fn code_of(kind: Kind) -> Code {
    match kind {
        Kind::Invalid => Code::InvalidArgument,
        Kind::Unauthenticated => Code::Unauthenticated,
        Kind::PermissionDenied => Code::PermissionDenied,
        Kind::NotFound => Code::NotFound,
        Kind::AlreadyExists => Code::AlreadyExists,
        Kind::Precondition => Code::FailedPrecondition,
        Kind::Aborted => Code::Aborted,
        Kind::Cancelled => Code::Cancelled,
        Kind::Timeout => Code::DeadlineExceeded,
        Kind::Limit => Code::ResourceExhausted,
        Kind::Unavailable => Code::Unavailable,
        Kind::OutcomeUnknown => Code::Unknown,
        Kind::Unsupported => Code::Unimplemented,
        Kind::Internal => Code::Internal,
    }
}

/// Also counts and logs the error.
pub fn report(error: &Error, method: &str, request_id: &str, metrics: &Metrics) -> Status {
    let (kind, number) = (error.kind.label(), error.number());
    metrics.errors.get_or_create(&[("kind", kind)]).inc();
    // SQL Server's messages quote the client's data; those about logins and connections do not.
    match error.kind {
        Kind::Internal | Kind::OutcomeUnknown => {
            tracing::error!(request_id, method, kind, error = ?error.message, "call failed")
        }
        Kind::Unavailable | Kind::Limit | Kind::Unauthenticated => {
            tracing::warn!(request_id, method, kind, error = ?error.message, "call failed")
        }
        _ => tracing::info!(request_id, method, kind, number, "call failed"),
    }
    let shown = match error
        .message
        .char_indices()
        .find(|(at, _)| *at >= LONGEST_MESSAGE)
    {
        Some((at, _)) => format!("{}...", &error.message[..at]),
        None => error.message.clone(),
    };
    let mut status = Status::new(
        code_of(error.kind),
        format!("{shown} (request {request_id})"),
    );
    if let Some(message) = &error.server {
        let numbers = [
            ("number", message.number),
            ("state", message.state.into()),
            ("class", message.class.into()),
            ("line", message.line),
        ];
        for (name, value) in numbers {
            if let Ok(key) =
                format!("mssql-error-{name}").parse::<tonic::metadata::AsciiMetadataKey>()
            {
                status.metadata_mut().insert(key, value.into());
            }
        }
    }
    status
}
