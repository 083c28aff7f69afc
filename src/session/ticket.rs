//! What a ticket for a statement's rows holds. A partition's is sealed, so that any replica can trust it.

use std::collections::BTreeMap;
use std::path::Path;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use crate::config::read_secret;
use crate::error::{Error, Kind, Result};
use crate::secret::{Digest, Id, random_bytes};

const SHORTEST_KEY: usize = 32;

pub enum Ticket {
    /// The statement has run, and returned no result set.
    NoRows,
    /// Rows that wait in this process, to be fetched once.
    Open(Id),
    Sealed(Vec<u8>),
}

impl Ticket {
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::NoRows => vec![0],
            Self::Open(id) => [&[1], &id.0[..]].concat(),
            Self::Sealed(sealed) => [&[2], &sealed[..]].concat(),
        }
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        match bytes {
            [0] => Some(Self::NoRows),
            [1, id @ ..] => Id::from_bytes(id).map(Self::Open),
            [2, sealed @ ..] => Some(Self::Sealed(sealed.to_vec())),
            _ => None,
        }
        .ok_or_else(|| Error::invalid("the ticket is not one that this gateway gave"))
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Partition {
    pub sql: String,
    pub options: BTreeMap<String, String>,
    /// A digest of the schema that FlightInfo announced.
    pub schema: String,
    /// In seconds since 1970.
    pub expires: i64,
}

pub struct Sealer(LessSafeKey);

impl Sealer {
    /// Without a key file, tickets work only on this process.
    pub fn new(key_file: Option<&Path>) -> Result<Self> {
        let key = match key_file.map(read_secret).transpose()? {
            Some(secret) if secret.expose_secret().len() < SHORTEST_KEY => {
                return Err(Error::invalid(format!(
                    "the key must have {SHORTEST_KEY} characters or more; `openssl rand -hex 32` makes one"
                )));
            }
            Some(secret) => Digest::of(&[b"ticket key", secret.expose_secret().as_bytes()]).0,
            None => random_bytes()?,
        };
        UnboundKey::new(&AES_256_GCM, &key)
            .map(|key| Self(LessSafeKey::new(key)))
            .map_err(|_| Kind::Internal.error("the ticket key has the wrong length"))
    }

    /// `owner` is authenticated with the contents, and is not among them.
    pub fn seal(&self, partition: &Partition, owner: Digest) -> Result<Ticket> {
        let failed = || Kind::Internal.error("a ticket could not be sealed");
        let nonce = random_bytes::<NONCE_LEN>()?;
        let mut sealed = serde_json::to_vec(partition).map_err(|_| failed())?;
        self.0
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(owner.0),
                &mut sealed,
            )
            .map_err(|_| failed())?;
        Ok(Ticket::Sealed([&nonce[..], &sealed].concat()))
    }

    pub fn open(&self, mut sealed: Vec<u8>, owner: Digest, now: i64) -> Result<Partition> {
        let partition: Option<Partition> =
            sealed.split_first_chunk_mut().and_then(|(nonce, rest)| {
                let json = self
                    .0
                    .open_in_place(
                        Nonce::assume_unique_for_key(*nonce),
                        Aad::from(owner.0),
                        rest,
                    )
                    .ok()?;
                serde_json::from_slice(json).ok()
            });
        match partition {
            Some(partition) if now <= partition.expires => Ok(partition),
            Some(_) => Err(Kind::Precondition.error("the ticket has expired; run the query again")),
            None => Err(Kind::PermissionDenied.error(
                "the ticket is not valid here: it was given to another login, or by a gateway with another ticket-key-file",
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(sealer: &Sealer, owner: Digest) -> Vec<u8> {
        let partition = Partition {
            sql: "SELECT 'private'".into(),
            options: BTreeMap::new(),
            schema: String::new(),
            expires: 100,
        };
        sealer.seal(&partition, owner).unwrap().to_bytes()[1..].to_vec()
    }

    #[test]
    fn a_ticket_opens_only_for_its_owner_and_until_it_expires() {
        let (sealer, owner) = (Sealer::new(None).unwrap(), Digest::of(&[b"one"]));
        let ticket = sealed(&sealer, owner);
        assert_eq!(
            sealer.open(ticket.clone(), owner, 100).unwrap().sql,
            "SELECT 'private'"
        );
        assert_eq!(
            sealer.open(ticket.clone(), owner, 101).unwrap_err().kind,
            Kind::Precondition
        );
        assert_eq!(
            sealer
                .open(ticket, Digest::of(&[b"other"]), 0)
                .unwrap_err()
                .kind,
            Kind::PermissionDenied
        );
    }

    #[test]
    fn a_ticket_hides_its_sql_and_shows_any_change() {
        let (sealer, owner) = (Sealer::new(None).unwrap(), Digest::of(&[]));
        let ticket = sealed(&sealer, owner);
        assert!(!String::from_utf8_lossy(&ticket).contains("private"));
        for index in 0..ticket.len() {
            let mut changed = ticket.clone();
            changed[index] ^= 1;
            assert!(sealer.open(changed, owner, 0).is_err());
            assert!(sealer.open(ticket[..index].to_vec(), owner, 0).is_err());
        }
    }
}
