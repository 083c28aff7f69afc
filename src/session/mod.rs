//! A client's login, options, transaction and pinned connection, and the work done in its name.

mod admission;
mod call;
mod gateway;
mod line;
mod loads;
mod prepared;
mod producer;
mod registry;
mod replacement;
mod results;
mod statements;
pub(crate) mod ticket;
mod transactions;

pub use admission::{Authorization, Peer, Presented, Purpose, SESSION_TOKEN_PREFIX};
pub use call::Call;
pub use gateway::Gateway;
pub use prepared::Prepared;
pub use results::ResultStream;
pub use statements::Rows;
pub use ticket::Ticket;
