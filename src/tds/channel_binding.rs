//! The `tls-unique` channel binding (RFC 5929), by which Extended Protection ties a login to its
//! TLS session. It is the client's Finished message, which rustls does not show, so it is derived.

use std::sync::Mutex;

use rustls::{KeyLog, SupportedCipherSuite};
use secrecy::{ExposeSecret, SecretSlice};

use crate::sync::lock;

const CHANGE_CIPHER_SPEC: u8 = 20;
const HANDSHAKE: u8 = 22;

/// Is handed the master secret of one handshake.
#[derive(Debug, Default)]
pub(super) struct MasterSecret(Mutex<Option<SecretSlice<u8>>>);

impl KeyLog for MasterSecret {
    fn will_log(&self, label: &str) -> bool {
        label == "CLIENT_RANDOM"
    }

    fn log(&self, label: &str, _client_random: &[u8], secret: &[u8]) {
        if self.will_log(label) {
            *lock(&self.0) = Some(secret.to_vec().into());
        }
    }
}

impl MasterSecret {
    /// `records` are those of a full handshake, both ways and in order. None in TLS 1.3, which has
    /// no such binding.
    pub fn take_binding(&self, suite: SupportedCipherSuite, mut records: &[u8]) -> Option<Vec<u8>> {
        let (SupportedCipherSuite::Tls12(suite), Some(secret)) = (suite, lock(&self.0).take())
        else {
            return None;
        };
        let mut transcript = suite.common.hash_provider.start();
        while let (&[kind, _, _, high, low], rest) = records.split_first_chunk()?
            && kind != CHANGE_CIPHER_SPEC
        {
            let body;
            (body, records) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
            if kind == HANDSHAKE {
                transcript.update(body);
            }
        }
        let mut finished = [0; 12];
        let (label, hash) = (b"client finished", transcript.finish());
        (suite.prf_provider).for_secret(
            &mut finished,
            secret.expose_secret(),
            label,
            hash.as_ref(),
        );
        Some([b"tls-unique:", &finished[..]].concat())
    }
}
