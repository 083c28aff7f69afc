//! What a caller, or the gateway itself, logs in with.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use secrecy::{ExposeSecret, SecretString};

use super::Entra;
use super::grant::Grant;
use crate::config::Authentication;
use crate::error::{Error, Kind, Result};
use crate::secret::Digest;
use crate::tds::Login;

/// LOGIN7 has no room for longer ones.
const LONGEST_USER_OR_PASSWORD: usize = 256;
const LONGEST_TOKEN: usize = 60_000;

#[derive(Clone)]
pub struct AccessToken {
    pub(super) secret: SecretString,
    /// None if the token is not a JWT that says.
    pub(super) expires: Option<SystemTime>,
    /// Who it names. The claims are unverified until SQL Server has accepted the token.
    subject: Option<String>,
}

impl AccessToken {
    pub fn new(secret: SecretString) -> Self {
        let claims: serde_json::Value = (secret.expose_secret().split('.').nth(1))
            .and_then(|part| {
                base64::engine::general_purpose::URL_SAFE_NO_PAD
                    .decode(part.trim_end_matches('='))
                    .ok()
            })
            .and_then(|json| serde_json::from_slice(&json).ok())
            .unwrap_or_default();
        let expires = (claims["exp"].as_f64()).and_then(|seconds| {
            UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(seconds.max(0.0)).ok()?)
        });
        let names = ["oid", "sub", "upn", "appid"].map(|claim| claims[claim].as_str());
        let subject = names
            .iter()
            .any(Option::is_some)
            .then(|| format!("{} {names:?}", claims["tid"]));
        Self {
            secret,
            expires,
            subject,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        match self.expires {
            _ if !(1..=LONGEST_TOKEN).contains(&self.secret.expose_secret().len()) => {
                Err(Kind::Unauthenticated.error("the access token is empty or too long"))
            }
            Some(expires) if expires <= SystemTime::now() => {
                Err(Kind::Unauthenticated.error("the access token has expired; send a fresh one"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone)]
pub enum Credential {
    Sql {
        user: String,
        password: SecretString,
    },
    Ntlm {
        user: String,
        password: SecretString,
    },
    Token(AccessToken),
    Entra(Grant),
    #[cfg(feature = "kerberos")]
    Kerberos {
        principal: String,
    },
}

impl Credential {
    pub fn from_password(
        user: String,
        password: SecretString,
        how: Option<Authentication>,
    ) -> Result<Self> {
        let is_too_long =
            user.len().max(password.expose_secret().chars().count()) > LONGEST_USER_OR_PASSWORD;
        if user.is_empty() || is_too_long {
            return Err(Kind::Unauthenticated
                .error("the user name is empty, or it or the password is too long"));
        }
        Ok(match how.unwrap_or(Authentication::Unspecified) {
            Authentication::EntraPassword => Self::Entra(Grant::Password { user, password }),
            Authentication::EntraServicePrincipal => Self::Entra(Grant::ClientSecret {
                client_id: user,
                secret: password,
            }),
            // A SQL login's name cannot hold a backslash.
            _ if user.contains('\\') => Self::Ntlm { user, password },
            Authentication::Ntlm => {
                return Err(Error::invalid(
                    "authentication=NTLM needs a user of the form DOMAIN\\name",
                ));
            }
            _ => Self::Sql { user, password },
        })
    }

    /// Differs whenever any part of the credential does.
    pub fn digest(&self) -> Digest {
        match self {
            Self::Sql { user, password } | Self::Ntlm { user, password } => Digest::of(&[
                b"password",
                user.as_bytes(),
                password.expose_secret().as_bytes(),
            ]),
            Self::Token(token) => Digest::of(&[b"token", token.secret.expose_secret().as_bytes()]),
            Self::Entra(grant) => grant.digest(),
            #[cfg(feature = "kerberos")]
            Self::Kerberos { principal } => Digest::of(&[b"kerberos", principal.as_bytes()]),
        }
    }

    /// Who this is: the same for a token and its successor. Trust it only after a login.
    pub fn owner(&self) -> Digest {
        match self {
            Self::Token(AccessToken {
                subject: Some(subject),
                ..
            }) => Digest::of(&[b"subject", subject.as_bytes()]),
            other => other.digest(),
        }
    }

    pub fn check_expiry(&self) -> Result<()> {
        match self {
            Self::Token(token) => token.check(),
            _ => Ok(()),
        }
    }

    pub async fn login(&self, entra: &Entra) -> Result<Login> {
        self.check_expiry()?;
        Ok(match self.clone() {
            Self::Sql { user, password } => Login::Sql { user, password },
            Self::Ntlm { user, password } => Login::Ntlm { user, password },
            Self::Token(token) => Login::Token(token.secret),
            Self::Entra(grant) => Login::Token(entra.token(&grant).await?),
            #[cfg(feature = "kerberos")]
            Self::Kerberos { principal } => {
                super::kerberos::refresh_ticket(principal).await?;
                Login::Kerberos
            }
        })
    }
}
