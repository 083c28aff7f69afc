//! Where a SQL Server is.

use std::fmt;
use std::net::Ipv6Addr;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Address {
    /// In lower case.
    pub host: String,
    pub port: Option<u16>,
    /// In lower case. A port, where there is one, makes it unnecessary.
    pub instance: Option<String>,
}

impl Address {
    pub const DEFAULT_PORT: u16 = 1433;

    /// None for a named instance whose port the SQL Server Browser must be asked for.
    pub fn known_port(&self) -> Option<u16> {
        self.port
            .or(self.instance.is_none().then_some(Self::DEFAULT_PORT))
    }

    pub fn is_same_server(&self, other: &Self) -> bool {
        self.host == other.host
            && self.known_port() == other.known_port()
            && (self.known_port().is_some() || self.instance == other.instance)
    }

    /// `host`, `host\instance` or `[::1]`, with a port after a comma or a colon.
    pub(super) fn read(&mut self, text: &str) -> Result<(), String> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_prefix("tcp:").unwrap_or(&text);
        let has_colon_port = text.matches(':').count() == 1 || text.contains("]:");
        let (rest, port) = match text
            .rsplit_once(',')
            .or(text.rsplit_once(':').filter(|_| has_colon_port))
        {
            Some((rest, port)) => (rest, Some(parse_port(port)?)),
            None => (text, None),
        };
        let (host, instance) = rest
            .split_once('\\')
            .map_or((rest, None), |(host, name)| (host, Some(name)));
        self.host = match host.trim().trim_matches(['[', ']']) {
            "." | "(local)" => "localhost".to_owned(),
            host if host
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
                || host.parse::<Ipv6Addr>().is_ok() =>
            {
                host.to_owned()
            }
            _ => return Err("the server's name is not a host name or an IP address".into()),
        };
        self.port = port.or(self.port);
        instance.map_or(Ok(()), |name| self.read_instance(name))
    }

    /// Addresses are printed, so nothing that may be a stray piece of a login passes for one.
    pub(super) fn read_instance(&mut self, name: &str) -> Result<(), String> {
        let is_valid = |c: char| c.is_alphanumeric() || "_$#- ".contains(c);
        if !name.chars().all(is_valid) {
            return Err("the server's instance is not a valid name".into());
        }
        self.instance = Some(name.to_ascii_lowercase());
        Ok(())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.known_port() {
            Some(port) => write!(f, "{},{port}", self.host),
            None => write!(
                f,
                "{}\\{}",
                self.host,
                self.instance.as_deref().unwrap_or_default().escape_debug()
            ),
        }
    }
}

pub(super) fn parse_port(text: &str) -> Result<u16, String> {
    text.trim()
        .parse()
        .map_err(|_| "the server's port is not a number from 0 to 65535".to_owned())
}
