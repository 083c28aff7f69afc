//! What a request's headers and protobuf body hold.

use arrow_flight::sql::{Any, Command};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use prost::Message;
use secrecy::ExposeSecret;
use tonic::metadata::{AsciiMetadataValue, MetadataMap};

use crate::error::{Error, Kind, Result};
use crate::session::{Authorization, Peer, Presented, SESSION_TOKEN_PREFIX};

/// ADBC leaves the padding off.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub fn presented(
    headers: &MetadataMap,
    peer: Option<&Peer>,
    request_id: &str,
) -> Result<Presented> {
    // A driver may send its session token beside what it logged in with, and a fresh token before a stale one.
    let all = headers
        .get_all("authorization")
        .iter()
        .map(authorization)
        .collect::<Result<Vec<_>>>()?;
    let session_token = |given: &Authorization| match given {
        Authorization::Bearer(token) if token.expose_secret().starts_with(SESSION_TOKEN_PREFIX) => {
            Some(token.clone())
        }
        _ => None,
    };
    Ok(Presented {
        session_token: all.iter().find_map(session_token),
        authorization: all
            .into_iter()
            .find(|given| session_token(given).is_none())
            .unwrap_or(Authorization::None),
        options: super::options::from_headers(headers)?,
        peer: peer
            .cloned()
            .ok_or_else(|| Kind::Internal.error("the call came on no known connection"))?,
        request_id: request_id.to_owned(),
    })
}

fn authorization(header: &AsciiMetadataValue) -> Result<Authorization> {
    let parse = || {
        let (scheme, value) = header.to_str().ok()?.trim().split_once(' ')?;
        if scheme.eq_ignore_ascii_case("Bearer") {
            return Some(Authorization::Bearer(value.trim().into()));
        }
        let decoded = scheme
            .eq_ignore_ascii_case("Basic")
            .then(|| BASE64.decode(value.trim()).ok())??;
        match std::str::from_utf8(&decoded).ok()?.split_once(':')? {
            ("", "") => Some(Authorization::None),
            (user, password) => Some(Authorization::Basic {
                user: user.to_owned(),
                password: password.into(),
            }),
        }
    };
    parse().ok_or_else(|| Kind::Unauthenticated.error("the authorization header must be Basic with user:password in base64, or Bearer with a token"))
}

pub fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes)
        .map_err(|error| Error::invalid(format!("the request is not valid protobuf: {error}")))
}

pub fn command(bytes: &[u8]) -> Result<Command> {
    Command::try_from(decode::<Any>(bytes)?)
        .map_err(|error| Error::invalid(format!("the command is not valid: {error}")))
}

pub fn unsupported(command: &Command, method: &str) -> Error {
    let name: String = command
        .type_url()
        .rsplit('.')
        .next()
        .unwrap_or_default()
        .chars()
        .take(80)
        .collect();
    Kind::Unsupported.error(format!("{method} does not take the command {name:?}"))
}

/// Some drivers send an empty id where there is no transaction.
pub fn transaction(id: &Option<bytes::Bytes>) -> Option<&[u8]> {
    id.as_deref().filter(|id| !id.is_empty())
}
