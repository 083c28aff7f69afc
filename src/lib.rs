//! An Arrow Flight SQL gateway for SQL Server and Azure SQL.
//!
//! The product is the `mssql-flight` program. This library has no API of its own.

mod admin;
mod auth;
mod catalog;
mod cli;
mod columns;
mod config;
mod error;
mod flight;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod load;
mod metrics;
mod pool;
mod query;
mod secret;
mod session;
mod socket;
mod sync;
mod tds;
mod tsql;

#[doc(hidden)]
pub use cli::main;
