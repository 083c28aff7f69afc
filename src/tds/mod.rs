//! The wire to SQL Server: sockets, TLS, packets and tokens.

mod browser;
mod connection;
mod dial;
mod interrupt;
mod login;
pub(crate) mod packet;
pub(crate) mod prelogin;
mod records;
mod request;
#[cfg(test)]
pub(crate) mod tests;
mod tls;
pub(crate) mod token;
mod transaction;
mod transport;

pub use connection::{Connection, ServerInfo};
pub use dial::{Endpoint, Step, connect, probe, secure};
pub use interrupt::Interrupt;
pub use login::Login;
pub use records::Record;
pub use request::Parameters;
pub use tls::{Trust, provider, read_certificates};
pub use transaction::Atomic;
