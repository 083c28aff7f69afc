//! The server's side of TDS, from the socket to decoded requests.

mod authentication;
pub mod browser;
pub mod connection;
pub mod decode;
pub mod encode;
mod login;
pub mod reader;
#[cfg(test)]
mod tests;
pub mod tls;
pub mod tokens;
pub mod wire;
