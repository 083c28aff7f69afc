//! ADO.NET connection strings and `jdbc:sqlserver://` URLs. No error repeats a secret from one.

use std::fmt;

use secrecy::SecretString;

use super::GivenOptions;
use super::value::Value;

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
    fn read(&mut self, text: &str) -> Result<(), String> {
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
                .all(|c| c.is_ascii_alphanumeric() || "-_.:".contains(c)) =>
            {
                host.to_owned()
            }
            _ => return Err("the server's name is not a host name or an IP address".into()),
        };
        self.port = port.or(self.port);
        self.instance = instance.map(str::to_owned).or(self.instance.take());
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

fn parse_port(text: &str) -> Result<u16, String> {
    text.trim()
        .parse()
        .map_err(|_| "the server's port is not a number from 0 to 65535".to_owned())
}

#[derive(Clone, Default)]
pub struct ConnectionString {
    pub address: Address,
    pub options: GivenOptions,
    pub user: Option<String>,
    pub password: Option<SecretString>,
}

/// Properties that tune a direct driver and change no result, so that a pasted string still works.
const IGNORED: &[&str] = &[
    "driver",
    "persistsecurityinfo",
    "multipleactiveresultsets",
    "pooling",
    "minpoolsize",
    "maxpoolsize",
    "multisubnetfailover",
    "packetsize",
    "connectretrycount",
    "connectretryinterval",
    "workstationid",
    "responsebuffering",
    "selectmethod",
    "sendstringparametersasunicode",
    "usebulkcopyforbatchinsert",
];

impl Value for ConnectionString {
    fn parse(text: &str) -> Result<Self, String> {
        const JDBC: &str = "jdbc:sqlserver://";
        let (mut parsed, mut rest) = (Self::default(), text.trim());
        let is_jdbc = rest
            .get(..JDBC.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(JDBC));
        if is_jdbc || !rest.contains('=') {
            let after_scheme = &rest[if is_jdbc { JDBC.len() } else { 0 }..];
            let (address, properties) = after_scheme.split_once(';').unwrap_or((after_scheme, ""));
            parsed.address.read(address)?;
            rest = properties;
        }
        let mut follows_secret = false;
        while let Some((key, value)) = next_property(&mut rest, is_jdbc)? {
            // What follows a secret may be the rest of it, cut at an unquoted semicolon.
            parsed.set(key, value).map_err(|why| match follows_secret {
                true => "a property after the password is not valid; put a password that holds ';' in {braces}".into(),
                false => why,
            })?;
            follows_secret = ["password", "pwd"]
                .iter()
                .any(|secret| key.eq_ignore_ascii_case(secret));
        }
        if parsed.address.host.is_empty() {
            return Err(
                "it names no server; write Server=host,1433 or jdbc:sqlserver://host:1433".into(),
            );
        }
        Ok(parsed)
    }
}

impl ConnectionString {
    fn set(&mut self, key: &str, value: String) -> Result<(), String> {
        let compact = key.replace(' ', "").to_ascii_lowercase();
        let mut option = |name: &str| {
            self.options
                .add(name, &value)
                .map_err(|error| error.message)
        };
        match compact.as_str() {
            "server" | "datasource" | "address" | "addr" | "networkaddress" | "servername" => {
                self.address.read(&value)?
            }
            "port" | "portnumber" => self.address.port = Some(parse_port(&value)?),
            "instancename" => self.address.instance = Some(value.to_ascii_lowercase()),
            "user" | "userid" | "uid" | "username" => self.user = Some(value),
            "password" | "pwd" => self.password = Some(value.into()),
            "initialcatalog" => option("databaseName")?,
            "app" => option("applicationName")?,
            "connectiontimeout" | "timeout" => option("connectTimeout")?,
            "commandtimeout" => option("queryTimeout")?,
            "integratedsecurity" | "trusted_connection" if bool::parse(&value) == Ok(false) => {}
            "integratedsecurity" | "trusted_connection" | "authenticationscheme" => {
                return Err(format!(
                    "{key} is not supported: log in as DOMAIN\\user, or run the gateway with --identity kerberos"
                ));
            }
            "url" | "accesstoken" => {
                return Err(format!("{key} cannot stand inside a connection string"));
            }
            ignored if IGNORED.contains(&ignored) => {}
            other => option(other)?,
        }
        Ok(())
    }
}

fn next_property<'a>(
    rest: &mut &'a str,
    is_jdbc: bool,
) -> Result<Option<(&'a str, String)>, String> {
    let text = rest.trim_start_matches(|c: char| c == ';' || c.is_whitespace());
    if text.is_empty() {
        return Ok(None);
    }
    let (key, text) = (text.split_once('=').filter(|(key, _)| !key.contains(';')))
        .ok_or("a property has no '='; put a value that holds ';' in {braces}")?;
    let text = text.trim_start();
    let close = match text.chars().next() {
        Some('{') => '}',
        Some(quote @ ('"' | '\'')) if !is_jdbc => quote,
        _ => {
            let (value, after) = text.split_once(';').unwrap_or((text, ""));
            *rest = after;
            return Ok(Some((key.trim(), value.trim_end().to_owned())));
        }
    };
    let (mut value, mut text) = (String::new(), &text[1..]);
    loop {
        let (part, after) = text
            .split_once(close)
            .ok_or("a quoted value is not closed")?;
        value.push_str(part);
        match after.strip_prefix(close) {
            Some(after_doubled) => text = after_doubled,
            None => {
                *rest = after;
                return Ok(Some((key.trim(), value)));
            }
        }
        value.push(close);
    }
}
