//! TLS to clients, from files that may be replaced while the gateway runs.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::config::{Settings, read_text};
use crate::error::{Error, Result};
use crate::secret::Digest;
use crate::sync::lock;
use crate::tds::{provider, read_certificates};

const CHECK_INTERVAL: Duration = Duration::from_millis(500);

struct Files {
    certificate: PathBuf,
    key: PathBuf,
    client_ca: Option<PathBuf>,
}

struct Loaded {
    config: Arc<ServerConfig>,
    /// Of the files as last seen, good or bad.
    contents: Digest,
    checked: Instant,
}

pub struct ClientTls {
    files: Files,
    loaded: Mutex<Loaded>,
}

impl ClientTls {
    pub fn from_settings(settings: &Settings) -> Result<Option<Self>> {
        let (Some(certificate), Some(key)) = (settings.tls_cert.clone(), settings.tls_key.clone())
        else {
            return Ok(None);
        };
        let files = Files {
            certificate,
            key,
            client_ca: settings.tls_client_ca.clone(),
        };
        let loaded = Loaded {
            contents: files.contents(),
            config: files.load()?,
            checked: Instant::now(),
        };
        Ok(Some(Self {
            files,
            loaded: Mutex::new(loaded),
        }))
    }

    /// For a new connection: with the files as they are now, unless those are bad.
    pub(super) fn acceptor(&self) -> TlsAcceptor {
        let mut loaded = lock(&self.loaded);
        if loaded.checked.elapsed() >= CHECK_INTERVAL {
            loaded.checked = Instant::now();
            let contents = self.files.contents();
            if std::mem::replace(&mut loaded.contents, contents) != contents {
                match self.files.load() {
                    Ok(config) => {
                        loaded.config = config;
                        tracing::info!("reloaded the TLS certificate");
                    }
                    Err(error) => {
                        tracing::error!(error = ?error.message, "keeping the old TLS certificate")
                    }
                }
            }
        }
        loaded.config.clone().into()
    }
}

impl Files {
    /// Contents rather than times, which a Kubernetes secret's swapped link does not keep.
    fn contents(&self) -> Digest {
        let read = |path: Option<&PathBuf>| {
            path.and_then(|path| std::fs::read(path).ok())
                .unwrap_or_default()
        };
        Digest::of(&[
            &read(Some(&self.certificate)),
            &read(Some(&self.key)),
            &read(self.client_ca.as_ref()),
        ])
    }

    fn load(&self) -> Result<Arc<ServerConfig>> {
        let provider = provider();
        let refused = |why: &dyn std::fmt::Display| {
            Error::invalid(format!(
                "{} cannot be used with {}: {why}",
                self.certificate.display(),
                self.key.display()
            ))
        };
        let certificates = read_certificates(&self.certificate)?;
        let key =
            PrivateKeyDer::from_pem_slice(read_text(&self.key)?.as_bytes()).map_err(|_| {
                Error::invalid(format!(
                    "{} holds no unencrypted PEM private key",
                    self.key.display()
                ))
            })?;
        let verifier = match &self.client_ca {
            Some(path) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(read_certificates(path)?);
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider.clone())
                        .build();
                verifier.map_err(|error| {
                    Error::invalid(format!("{} holds no usable CA: {error}", path.display()))
                })?
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder
                    .with_client_cert_verifier(verifier)
                    .with_single_cert(certificates, key)
            })
            .map_err(|error| refused(&error))?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Arc::new(config))
    }
}
