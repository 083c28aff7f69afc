//! What a call presents of its caller, before any of it is verified.

use secrecy::SecretString;
use tokio_util::sync::CancellationToken;

use crate::config::GivenOptions;
use crate::secret::Digest;

/// One connection from a client.
#[derive(Clone)]
pub struct Peer {
    pub id: u64,
    pub closed: CancellationToken,
    /// The digest of its verified certificate.
    pub certificate: Option<Digest>,
}

#[derive(Clone)]
pub enum Authorization {
    None,
    Basic {
        user: String,
        password: SecretString,
    },
    Bearer(SecretString),
}

#[derive(Clone)]
pub struct Presented {
    pub session_token: Option<SecretString>,
    pub authorization: Authorization,
    pub options: GivenOptions,
    pub peer: Peer,
    pub request_id: String,
}
