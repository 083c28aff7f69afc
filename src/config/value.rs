//! How the text of a setting or option becomes a value.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use secrecy::SecretString;

use super::echo::echo;

pub trait Value: Sized {
    const MAY_HOLD_SECRET: bool = false;

    /// The error names what was expected, and never repeats `text`.
    fn parse(text: &str) -> Result<Self, String>;

    /// With an error that also shows `text`, where that is safe.
    fn read(text: &str) -> Result<Self, String> {
        Self::parse(text).map_err(|why| match Self::MAY_HOLD_SECRET {
            true => why,
            false => format!("{why}, not {}", echo(text)),
        })
    }
}

pub(super) fn expected(what: &str) -> String {
    format!("expected {what}")
}

impl Value for String {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }
}

impl Value for SecretString {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.into())
    }
}

impl Value for PathBuf {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.into())
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "true" | "yes" | "1" => Ok(true),
            "false" | "no" | "0" => Ok(false),
            _ => Err(expected("true or false")),
        }
    }
}

macro_rules! from_str {
    ($($type:ty: $what:literal,)+) => {$(
        impl Value for $type {
            fn parse(text: &str) -> Result<Self, String> {
                text.trim().parse().map_err(|_| expected($what))
            }
        }
    )+};
}

from_str! {
    u16: "a port number",
    u32: "a whole number, 0 or more",
    NonZeroUsize: "a whole number, 1 or more",
    tracing::Level: "error, warn, info, debug or trace",
}

impl Value for SocketAddr {
    fn parse(text: &str) -> Result<Self, String> {
        let resolved = text
            .trim()
            .to_socket_addrs()
            .ok()
            .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
        resolved.ok_or_else(|| expected("an address such as 127.0.0.1:31433"))
    }
}

fn with_unit(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, factor) = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    number
        .trim()
        .parse::<f64>()
        .ok()
        .map(|number| number * factor)
        .filter(|value| *value >= 0.0)
}

impl Value for Duration {
    fn parse(text: &str) -> Result<Self, String> {
        // Bounded, so that adding it to the clock cannot overflow.
        const CENTURY: f64 = 3.2e9;
        with_unit(
            text,
            &[
                ("", 1.0),
                ("ms", 0.001),
                ("s", 1.0),
                ("m", 60.0),
                ("h", 3600.0),
            ],
        )
        .map(|seconds| Duration::from_secs_f64(seconds.min(CENTURY)))
        .ok_or_else(|| expected("a time in seconds, such as 30"))
    }
}

#[derive(Debug, Clone, Copy)]
pub struct ByteSize(pub usize);

impl Value for ByteSize {
    fn parse(text: &str) -> Result<Self, String> {
        let units = [
            ("", 1.0),
            ("KiB", 1024.0),
            ("MiB", 1_048_576.0),
            ("GiB", 1_073_741_824.0),
            ("KB", 1e3),
            ("MB", 1e6),
            ("GB", 1e9),
        ];
        with_unit(text, &units)
            .filter(|bytes| (1024.0..1e13).contains(bytes))
            .map(|bytes| Self(bytes as usize))
            .ok_or_else(|| expected("a size of 1KiB or more, such as 64MiB"))
    }
}

/// An enum whose variants are spelt in any letter case, with or without spaces and underscores.
/// The first spelling is the documented one.
macro_rules! choice {
    ($(#[$meta:meta])* $name:ident { $($variant:ident = $spelling:literal $(| $alias:literal)*,)+ }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name { $($variant),+ }

        impl $crate::config::value::Value for $name {
            fn parse(text: &str) -> Result<Self, String> {
                $(if [$spelling $(, $alias)*].iter().any(|s| $crate::config::echo::fold(s) == $crate::config::echo::fold(text.trim())) {
                    return Ok(Self::$variant);
                })+
                Err($crate::config::value::expected(&format!("one of {}", [$($spelling),+].join(", "))))
            }
        }
    };
}
pub(super) use choice;
