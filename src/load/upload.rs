//! The rows that a client sends.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::stream::BoxStream;

/// The stream ends without an error only if the client sent all that it meant to.
pub struct Upload {
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, crate::error::Result<RecordBatch>>,
}
