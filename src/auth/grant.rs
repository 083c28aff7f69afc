//! The ways to get tokens from Entra ID.

use std::path::PathBuf;

use secrecy::{ExposeSecret, SecretString};

use crate::secret::Digest;

#[derive(Clone)]
pub enum Grant {
    Password {
        user: String,
        password: SecretString,
    },
    ClientSecret {
        client_id: String,
        secret: SecretString,
    },
    Federated {
        client_id: String,
        token_file: PathBuf,
    },
    Managed {
        client_id: Option<String>,
    },
}

impl Grant {
    pub(super) fn digest(&self) -> Digest {
        let of = |kind: &str, name: &str, secret: &str| {
            Digest::of(&[kind, name, secret].map(str::as_bytes))
        };
        match self {
            Self::Password { user, password } => {
                of("entra password", user, password.expose_secret())
            }
            Self::ClientSecret { client_id, secret } => {
                of("client secret", client_id, secret.expose_secret())
            }
            Self::Federated { client_id, .. } => of("federated", client_id, ""),
            Self::Managed { client_id } => {
                of("managed", client_id.as_deref().unwrap_or_default(), "")
            }
        }
    }
}
