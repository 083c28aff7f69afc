//! The operator's settings and the client's options, each declared once.

mod connection_string;
mod file;
mod options;
mod settings;
mod sources;
#[cfg(test)]
mod tests;
mod value;

pub use connection_string::{Address, ConnectionString};
pub use file::{read_secret, read_text};
pub use options::{
    Authentication, Compression, Encrypt, GivenOptions, InsertMode, Intent, Isolation, Options,
    Unit,
};
pub use settings::{IdentityMode, LogFormat, Settings};
pub use sources::{flags, load};

/// "; did you mean X?" for the closest of `known`, or nothing if none is close.
fn suggestion<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let unknown: String = unknown.to_ascii_lowercase().chars().take(64).collect();
    let likeness = |name: &str| strsim::jaro_winkler(&unknown, &name.to_ascii_lowercase());
    let nearest = known
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    nearest
        .filter(|name| likeness(name) > 0.6)
        .map(|name| format!("; did you mean {name}?"))
        .unwrap_or_default()
}
