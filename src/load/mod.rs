//! Ingest: Arrow batches into a table, all or nothing.

mod bulk;
mod create;
mod fragment;
mod ingest;
mod plan;
mod rows;
mod staged;
mod target;
mod upload;

pub use bulk::{can_honour, copy};
pub use ingest::{IfExists, Ingest, Mode};
pub use plan::{Plan, find_column};
pub use rows::run_per_row;
pub use staged::{Attempt, StagedLoad};
pub use target::Target;
pub use upload::Upload;
