//! Turns what a call presents into a verified caller, a session and a route. Nothing gets by without it.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};

use super::state::{Key, Session};
use super::{Authorization, Call, Gateway, Presented};
use crate::auth::{AccessToken, Credential};
use crate::config::{Authentication, CONNECTION_OPTIONS, GivenOptions, Options};
use crate::error::{Error, Kind, Result};
use crate::pool::{Route, endpoint_for};
use crate::secret::{Digest, random_bytes};
use crate::sync::lock;
use crate::tds::{Endpoint, Interrupt};

pub const SESSION_TOKEN_PREFIX: &str = "mfs_";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    NewWork,
    /// Still allowed while the gateway drains.
    Finishing,
}

fn token_digest(token: &str) -> Digest {
    Digest::of(&[token.as_bytes()])
}

fn new_token() -> Result<String> {
    Ok(format!(
        "{SESSION_TOKEN_PREFIX}{}",
        hex::encode(random_bytes::<32>()?)
    ))
}

impl Call {
    /// The same call with options that outrank its headers.
    pub async fn with_options(self: Arc<Self>, higher: &GivenOptions) -> Result<Arc<Self>> {
        if higher.iter().next().is_none() {
            return Ok(self);
        }
        let presented = Presented {
            options: self.presented.options.clone().under(higher),
            ..self.presented.clone()
        };
        let mut call = self.gateway.admit(presented, Purpose::Finishing).await?;
        call.interrupt = self.interrupt.clone();
        Ok(Arc::new(call))
    }

    /// A token for a session that is so far known only by its connection. ADBC adopts it, and so
    /// keeps its transaction if it reconnects, where an ingest would otherwise commit by itself.
    pub fn make_resumable(&self) -> Result<Option<String>> {
        if self.presented.session_token.is_some() || lock(&self.session.state).alias.is_some() {
            return Ok(None);
        }
        let token = new_token()?;
        self.gateway
            .sessions
            .add_alias(token_digest(&token), &self.session);
        Ok(Some(token))
    }
}

impl Gateway {
    pub async fn admit(self: &Arc<Self>, presented: Presented, purpose: Purpose) -> Result<Call> {
        self.admit_as(presented, purpose, None).await
    }

    /// Starts a session, and returns the token that stands for it.
    pub async fn shake_hands(self: &Arc<Self>, presented: Presented) -> Result<String> {
        if let Some(token) = presented
            .session_token
            .as_ref()
            .map(|token| token.expose_secret().to_owned())
        {
            return self.admit(presented, Purpose::NewWork).await.map(|_| token);
        }
        let token = new_token()?;
        let kept = presented.options.only(CONNECTION_OPTIONS);
        let call = self
            .admit_as(
                presented,
                Purpose::NewWork,
                Some(Key::Token(token_digest(&token))),
            )
            .await?;
        lock(&call.session.state).options = kept;
        Ok(token)
    }

    async fn admit_as(
        self: &Arc<Self>,
        presented: Presented,
        purpose: Purpose,
        new_key: Option<Key>,
    ) -> Result<Call> {
        let (key, owner, credential, session) = match &presented.session_token {
            Some(token) => {
                let session = self
                    .sessions
                    .get(Key::Token(token_digest(token.expose_secret())))
                    .filter(|session| session.certificate == presented.peer.certificate);
                let session = session.ok_or_else(|| {
                    Kind::Unauthenticated
                        .error("the session has expired or was closed (see session-timeout); connect again")
                })?;
                let current = lock(&session.state).credential.clone();
                let credential = match (
                    presented.options.parsed()?.access_token,
                    &presented.authorization,
                    &current,
                ) {
                    (Some(token), ..) => successor(&session, token)?,
                    (None, Authorization::Bearer(token), Credential::Token(_)) => {
                        successor(&session, token.clone())?
                    }
                    _ => current,
                };
                (session.key, session.owner, credential, Some(session))
            }
            None => {
                let (owner, credential) = self.identify(&presented)?;
                let key = new_key.unwrap_or(Key::Connection {
                    peer: presented.peer.id,
                    owner,
                });
                (key, owner, credential, self.sessions.get(key))
            }
        };
        if self.draining.is_cancelled()
            && purpose == Purpose::NewWork
            && !session.as_ref().is_some_and(|s| s.is_in_transaction())
        {
            return Err(Kind::Unavailable.error("the gateway is shutting down; try again"));
        }
        let session_options = session
            .as_ref()
            .map(|session| lock(&session.state).options.clone())
            .unwrap_or_default();
        let given = session_options.under(&presented.options);
        let (endpoint, options) = self.resolve(&given)?;
        let (route, interrupt) = (
            Route::new(endpoint, credential.clone(), &options),
            Interrupt::default(),
        );
        let server = self.pools.verify(&route, &interrupt).await?;
        let session = match session {
            Some(session) => session,
            None => self.sessions.insert(
                Session::new(key, owner, credential.clone(), &presented.peer),
                self.settings.max_sessions.get(),
            )?,
        };
        lock(&session.state).credential = credential;
        session.touch(Some(&presented.peer));
        Ok(Call {
            gateway: self.clone(),
            session,
            presented,
            given,
            options,
            route,
            server,
            interrupt,
        })
    }

    /// A client's options, laid over the operator's for the server that they choose.
    pub fn resolve(&self, given: &GivenOptions) -> Result<(Endpoint, Options)> {
        let servers = &self.settings.server;
        let server = match given.url() {
            Some(url) if url.user.is_some() || url.password.is_some() => {
                return Err(Error::invalid(
                    "option url must hold no user or password; give them as the connection's own",
                ));
            }
            Some(url) => servers
                .iter()
                .find(|server| server.address.is_same_server(&url.address))
                .ok_or_else(|| {
                    Kind::PermissionDenied.error(format!(
                        "option url names {}, which is not a server that the operator listed",
                        url.address
                    ))
                })?,
            None => servers
                .first()
                .ok_or_else(|| Kind::Internal.error("no server is set"))?,
        };
        let options = self.settings.defaults_for(server).under(given).parsed()?;
        Ok((endpoint_for(&self.settings, server, &options)?, options))
    }

    /// The owner of what the call makes, and the login that it will use.
    fn identify(&self, presented: &Presented) -> Result<(Digest, Credential)> {
        let (own, certificate) = (self.own_identity.as_ref(), presented.peer.certificate);
        let listed = match &presented.authorization {
            Authorization::Basic {
                password: secret, ..
            }
            | Authorization::Bearer(secret) => {
                own.and_then(|own| own.owner_of(secret.expose_secret()))
            }
            Authorization::None => None,
        };
        if own.is_some_and(|own| own.requires_token()) && listed.is_none() && certificate.is_none()
        {
            return Err(Kind::Unauthenticated.error(
                "send one of the gateway's client tokens, as a Bearer header or as the password",
            ));
        }
        let (_, options) = self.resolve(&presented.options)?;
        let forwarded = match (options.access_token, presented.authorization.clone()) {
            (Some(token), _) => Some(Credential::Token(AccessToken::new(token))),
            _ if listed.is_some() => None,
            (None, Authorization::Bearer(token)) => {
                Some(Credential::Token(AccessToken::new(token)))
            }
            (None, Authorization::Basic { user, password }) => Some(Credential::from_password(
                user,
                password,
                options.authentication,
            )?),
            (None, Authorization::None) => None,
        };
        match (forwarded, own) {
            (Some(credential), _) => Ok((credential.owner(), credential)),
            (None, Some(own)) => Ok((
                listed.or(certificate).unwrap_or(Digest::of(&[b"loopback"])),
                own.credential.clone(),
            )),
            (None, None)
                if options
                    .authentication
                    .is_some_and(Authentication::is_ambient) =>
            {
                Err(Kind::Unauthenticated
                    .error(Authentication::NEEDS_OWN_IDENTITY)
                    .context("option authentication"))
            }
            (None, None) => Err(Kind::Unauthenticated
                .error("no login was given; send a user and password, or an access token")),
        }
    }
}

/// A fresh token for a session. It still has to pass a login.
pub(super) fn successor(session: &Session, token: SecretString) -> Result<Credential> {
    let credential = Credential::Token(AccessToken::new(token));
    match credential.owner() == session.owner {
        true => Ok(credential),
        false => Err(Kind::PermissionDenied
            .error("accessToken names another identity than the session's; connect again")),
    }
}
