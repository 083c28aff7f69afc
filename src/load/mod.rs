//! Ingest: Arrow batches into a table, all or nothing.

mod bulk;
mod create;
mod ingest;
mod plan;
mod rows;
mod staged;
mod target;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::stream::BoxStream;

pub use bulk::{can_honour, copy};
pub use ingest::{IfExists, Ingest, Mode};
pub use plan::{Plan, find_column};
pub use rows::run_per_row;
pub use staged::{Attempt, StagedLoad};
pub use target::Target;

/// What a client sends. The stream ends without an error only if the client sent all that it meant to.
pub struct Upload {
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, crate::error::Result<RecordBatch>>,
}
