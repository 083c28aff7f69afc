//! The gateway's own identity, and which clients may use it.

use std::collections::HashSet;
use std::path::PathBuf;

use secrecy::{ExposeSecret, SecretString};

use super::grant::Grant;
use super::{Credential, Entra};
use crate::config::{IdentityMode, Settings, read_secret};
use crate::error::{Error, Result};
use crate::secret::Digest;

const SHORTEST_CLIENT_TOKEN: usize = 16;

pub struct OwnIdentity {
    pub credential: Credential,
    /// Digests, so that the time a look-up takes tells nothing about a token.
    client_tokens: HashSet<Digest>,
}

impl OwnIdentity {
    /// None where the gateway forwards its clients' logins.
    pub fn from_settings(settings: &Settings, entra: &Entra) -> Result<Option<Self>> {
        let Some(credential) = credential(settings, entra)? else {
            return Ok(None);
        };
        let mut client_tokens = HashSet::new();
        if let Some(path) = &settings.client_token_file {
            let text = read_secret(path)?;
            let tokens: Vec<&str> = text
                .expose_secret()
                .lines()
                .map(str::trim)
                .filter(|line| !line.is_empty())
                .collect();
            if tokens.is_empty()
                || tokens
                    .iter()
                    .any(|token| token.len() < SHORTEST_CLIENT_TOKEN)
            {
                let path = path.display();
                return Err(Error::invalid(format!(
                    "each line of {path} must be a token of {SHORTEST_CLIENT_TOKEN} characters or more"
                )));
            }
            client_tokens.extend(tokens.into_iter().map(token_digest));
        }
        Ok(Some(Self {
            credential,
            client_tokens,
        }))
    }

    pub fn requires_token(&self) -> bool {
        !self.client_tokens.is_empty()
    }

    /// The owner that a listed token stands for.
    pub fn owner_of(&self, token: &str) -> Option<Digest> {
        self.client_tokens.get(&token_digest(token)).copied()
    }
}

fn token_digest(token: &str) -> Digest {
    Digest::of(&[b"client token", token.as_bytes()])
}

fn credential(settings: &Settings, entra: &Entra) -> Result<Option<Credential>> {
    let needs = |what: &str| Error::invalid(format!("this identity needs {what}"));
    let secret = |given: &Option<SecretString>, file: &Option<PathBuf>| {
        file.as_deref()
            .map(read_secret)
            .or(given.clone().map(Ok))
            .transpose()
    };
    let client_id = || {
        settings
            .client_id
            .clone()
            .or_else(|| std::env::var("AZURE_CLIENT_ID").ok())
    };
    let application = || match entra.has_authority() {
        true => client_id().ok_or_else(|| needs("client-id")),
        false => Err(needs("authority")),
    };
    Ok(Some(match settings.identity {
        IdentityMode::Forward => return Ok(None),
        IdentityMode::Sql => {
            let server = settings.server.first();
            let user = settings
                .sql_user
                .clone()
                .or_else(|| server?.user.clone())
                .ok_or_else(|| needs("sql-user"))?;
            let password = secret(&settings.sql_password, &settings.sql_password_file)?
                .or_else(|| server?.password.clone());
            Credential::from_password(
                user,
                password.ok_or_else(|| needs("sql-password or sql-password-file"))?,
                None,
            )?
        }
        IdentityMode::ServicePrincipal => Credential::Entra(Grant::ClientSecret {
            client_id: application()?,
            secret: secret(&settings.client_secret, &settings.client_secret_file)?
                .ok_or_else(|| needs("client-secret or client-secret-file"))?,
        }),
        IdentityMode::Managed => Credential::Entra(Grant::Managed {
            client_id: client_id(),
        }),
        IdentityMode::Workload => {
            let given = settings
                .federated_token_file
                .clone()
                .or_else(|| std::env::var_os("AZURE_FEDERATED_TOKEN_FILE").map(PathBuf::from));
            let token_file = given.ok_or_else(|| needs("federated-token-file"))?;
            read_secret(&token_file)?;
            Credential::Entra(Grant::Federated {
                client_id: application()?,
                token_file,
            })
        }
        #[cfg(feature = "kerberos")]
        IdentityMode::Kerberos => {
            let keytab = settings.keytab.as_ref().ok_or_else(|| needs("keytab"))?;
            std::fs::File::open(keytab)
                .map_err(|error| crate::config::unreadable(keytab, error))?;
            Credential::Kerberos {
                principal: settings
                    .principal
                    .clone()
                    .ok_or_else(|| needs("principal"))?,
            }
        }
        #[cfg(not(feature = "kerberos"))]
        IdentityMode::Kerberos => return Err(needs("a build with `--features kerberos`")),
    }))
}
