//! A client's Arrow IPC messages, checked before they are decoded.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_flight::{FlightData, IpcMessage, SchemaAsIpc};
use arrow_ipc::Message;
use arrow_ipc::writer::IpcWriteOptions;
use arrow_schema::{DataType, Schema, SchemaRef};
use bytes::Bytes;

use crate::error::{Error, Kind, Result};

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the upload is not valid Arrow IPC: {why}"))
}

fn message(header: &[u8]) -> Result<Message<'_>> {
    arrow_ipc::root_as_message(header)
        .map_err(|error| malformed(error.to_string().lines().next().unwrap_or_default()))
}

/// The arrow crates assert in a few places where they could return an error.
fn without_panic<T>(decode: impl FnOnce() -> Result<T, arrow_schema::ArrowError>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode))
        .map_err(|_| malformed("its buffers contradict its header"))?
        .map_err(malformed)
}

pub fn read_schema(header: &[u8], most_nesting: usize) -> Result<SchemaRef> {
    let schema = message(header)?
        .header_as_schema()
        .ok_or_else(|| malformed("it does not start with a schema"))?;
    if schema.endianness() != arrow_ipc::Endianness::Little {
        return Err(malformed("it is big-endian"));
    }
    let schema = without_panic(|| arrow_ipc::convert::try_fb_to_schema(schema))?;
    match schema
        .fields()
        .iter()
        .find(|field| nesting(field.data_type()) > most_nesting)
    {
        Some(field) => Err(Kind::Limit.error(format!(
            "column {:?} nests deeper than max-nesting, {most_nesting}",
            field.name()
        ))),
        None => Ok(Arc::new(schema)),
    }
}

fn nesting(data_type: &DataType) -> usize {
    use DataType::*;
    match data_type {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _) => 1 + nesting(item.data_type()),
        Struct(fields) => {
            1 + fields
                .iter()
                .map(|field| nesting(field.data_type()))
                .max()
                .unwrap_or(0)
        }
        Union(fields, _) => {
            1 + fields
                .iter()
                .map(|(_, field)| nesting(field.data_type()))
                .max()
                .unwrap_or(0)
        }
        Dictionary(_, values) => nesting(values),
        RunEndEncoded(_, values) => nesting(values.data_type()),
        _ => 0,
    }
}

/// How many bytes a compressed message will take, or 0. Also checks that its buffers lie in its body.
pub fn inflated_size(data: &FlightData) -> Result<usize> {
    let message = message(&data.data_header)?;
    let batch = message
        .header_as_record_batch()
        .or_else(|| message.header_as_dictionary_batch()?.data());
    let batch = batch.ok_or_else(|| {
        malformed("a message after the schema is neither a batch nor a dictionary")
    })?;
    let is_negative = |node: &arrow_ipc::FieldNode| {
        node.length() < 0 || !(0..=node.length()).contains(&node.null_count())
    };
    if batch.length() < 0 || batch.nodes().into_iter().flatten().any(is_negative) {
        return Err(malformed("a length is negative"));
    }
    let mut total = 0usize;
    for buffer in batch.buffers().into_iter().flatten() {
        let range = usize::try_from(buffer.offset())
            .ok()
            .zip(usize::try_from(buffer.length()).ok());
        let bytes = range.and_then(|(offset, length)| data.data_body.get(offset..)?.get(..length));
        let bytes = bytes.ok_or_else(|| malformed("a buffer lies outside its message"))?;
        if batch.compression().is_some() && !bytes.is_empty() {
            let prefix = bytes
                .first_chunk()
                .ok_or_else(|| malformed("a compressed buffer has no length"))?;
            total = total.saturating_add(
                usize::try_from(i64::from_le_bytes(*prefix)).unwrap_or(bytes.len()),
            );
        }
    }
    Ok(total)
}

pub struct Decoder {
    schema: SchemaRef,
    dictionaries: HashMap<i64, ArrayRef>,
}

impl Decoder {
    pub fn new(schema: SchemaRef) -> Self {
        Self {
            schema,
            dictionaries: HashMap::new(),
        }
    }

    /// Deltas add to a dictionary, so these can outgrow any one message.
    pub fn dictionary_bytes(&self) -> usize {
        self.dictionaries
            .values()
            .map(|values| values.to_data().get_slice_memory_size().unwrap_or(0))
            .sum()
    }

    /// None for a dictionary. Call `inflated_size` first.
    pub fn decode(&mut self, data: FlightData) -> Result<Option<RecordBatch>> {
        let (message, body) = (message(&data.data_header)?, Buffer::from(data.data_body));
        let version = message.version();
        without_panic(|| {
            if let Some(dictionary) = message.header_as_dictionary_batch() {
                arrow_ipc::reader::read_dictionary(
                    &body,
                    dictionary,
                    &self.schema,
                    &mut self.dictionaries,
                    &version,
                )?;
            }
            let read = |batch| {
                arrow_ipc::reader::read_record_batch(
                    &body,
                    batch,
                    self.schema.clone(),
                    &self.dictionaries,
                    None,
                    &version,
                )
            };
            message.header_as_record_batch().map(read).transpose()
        })
    }
}

/// As FlightInfo and action results carry a schema.
pub fn schema_bytes(schema: &Schema) -> Result<Bytes> {
    Ok(IpcMessage::try_from(SchemaAsIpc::new(schema, &IpcWriteOptions::default()))?.0)
}
