//! The keys of connection strings and of other connectors, and what each means here.

use super::echo::fold;
use super::foreign::{IGNORED, REFUSED};
use super::options::{NAMES, name_of};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keyword {
    Server,
    Port,
    Instance,
    User,
    Password,
    ClientToken,
    /// By its own name.
    Option(&'static str),
}

/// Beside the options' own names. They are no headers, as some are too common for that.
pub(super) const SPELLINGS: &[(Keyword, &str)] = &[
    (
        Keyword::Server,
        "serverName server dataSource address addr networkAddress host",
    ),
    (Keyword::Port, "portNumber port"),
    (Keyword::Instance, "instanceName"),
    (
        Keyword::User,
        "user userName userId uid AADSecurePrincipalId",
    ),
    (Keyword::Password, "password pwd AADSecurePrincipalSecret"),
    (Keyword::ClientToken, "clientToken"),
    (Keyword::Option("databaseName"), "initialCatalog"),
    (Keyword::Option("applicationName"), "app appName"),
    (Keyword::Option("authentication"), "fedauth"),
    (
        Keyword::Option("encrypt"),
        "encryption useEncryptionForData",
    ),
    (
        Keyword::Option("connectTimeout"),
        "connectionTimeout timeout",
    ),
    (
        Keyword::Option("queryTimeout"),
        "commandTimeout generalTimeout",
    ),
];

/// Their value is another connection string.
pub(super) const NESTING: &str = "odbc_connect extendedProperties";

pub(super) enum Meaning {
    Sets(Keyword, String),
    Nests,
    Nothing,
}

fn listed(names: &'static str, folded: &str) -> Option<&'static str> {
    names.split_whitespace().find(|name| fold(name) == folded)
}

impl Keyword {
    pub fn of(key: &str) -> Option<Self> {
        let folded = fold(key);
        let spelt = SPELLINGS
            .iter()
            .find(|(_, names)| listed(names, &folded).is_some());
        (spelt.map(|(keyword, _)| *keyword)).or_else(|| name_of(&folded).map(Self::Option))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Server => "serverName",
            Self::Port => "portNumber",
            Self::Instance => "instanceName",
            Self::User => "user",
            Self::Password => "password",
            Self::ClientToken => "clientToken",
            Self::Option(name) => name,
        }
    }
}

/// None for an unknown key, and an error for one that asks for what the gateway does not do.
pub(super) fn meaning(key: &str, value: &str) -> Option<Result<Meaning, String>> {
    if let Some(keyword) = Keyword::of(key) {
        // JDBC's way to say that there is no limit.
        let is_unlimited = keyword == Keyword::Option("queryTimeout") && value.trim() == "-1";
        return Some(Ok(Meaning::Sets(
            keyword,
            if is_unlimited { "0" } else { value }.to_owned(),
        )));
    }
    let folded = fold(key);
    if listed(NESTING, &folded).is_some() {
        return Some(Ok(Meaning::Nests));
    }
    if listed(IGNORED, &folded).is_some() {
        return Some(Ok(Meaning::Nothing));
    }
    REFUSED.iter().find_map(|refusal| {
        let name = listed(refusal.names, &folded)?;
        Some(
            match value.trim().is_empty() || listed(refusal.unless, &fold(value.trim())).is_some() {
                true => Ok(Meaning::Nothing),
                false => Err(format!(
                    "option {name} is not supported: {}",
                    refusal.remedy
                )),
            },
        )
    })
}

pub(super) fn is_secret(key: &str) -> bool {
    let folded = fold(key);
    ["password", "pwd", "secret", "token", "clientkey"]
        .iter()
        .any(|end| folded.ends_with(end))
}

/// The names worth offering for a misspelt one.
pub(super) fn suggested() -> impl Iterator<Item = &'static str> {
    let options = NAMES.iter().flat_map(|names| names.iter().copied());
    options.chain(
        SPELLINGS
            .iter()
            .flat_map(|(_, names)| names.split_whitespace()),
    )
}
