//! Where the gateway listens for clients.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::value::{Value, expected};

#[derive(Debug, Clone)]
pub enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Listen {
    /// Whether only this machine can reach it.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().is_loopback(),
            Self::Unix(_) => true,
        }
    }
}

impl Value for Listen {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let schemes = ["grpc+unix://", "unix://", "unix:"];
        let path = schemes
            .iter()
            .find_map(|scheme| text.strip_prefix(scheme))
            .unwrap_or(text);
        match path.starts_with('/') {
            true if cfg!(unix) => Ok(Self::Unix(path.into())),
            _ => SocketAddr::parse(text).map(Self::Tcp).map_err(|_| {
                expected("an address such as 127.0.0.1:31433, or unix:/run/mssql-flight.sock")
            }),
        }
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
