//! One bb8 pool for each login and endpoint. A connection returns to its pool clean, or is closed.

mod cleanup;
mod dialer;
mod lease;
mod pools;
mod route;

#[cfg(test)]
pub use cleanup::Cleanup;
pub use dialer::Dialer;
pub use lease::Lease;
pub use pools::Pools;
pub use route::{Route, endpoint_for};
