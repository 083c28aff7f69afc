//! A result as gRPC frames that point at its Arrow buffers. tonic's encoder would copy them twice.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_flight::{FlightData, SchemaAsIpc};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{IpcWriteOptions, StreamEncoder};
use arrow_schema::Schema;
use bytes::{BufMut, Bytes, BytesMut};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, future};
use http_body::Frame;
use http_body_util::StreamBody;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use tonic::Status;
use tonic::body::Body;

use crate::config::Compression;
use crate::error::{Kind, Result};
use crate::sync::lock;

const DATA_HEADER_TAG: u32 = 2;
const DATA_BODY_TAG: u32 = 1000;
/// A shorter buffer is cheaper to copy than to send as a frame of its own.
const LEAST_PIECE: usize = 8 << 10;

/// One gRPC message, with its length prefix.
pub type Pieces = Vec<Bytes>;

fn prefix(length: usize) -> Result<BytesMut> {
    let length = i32::try_from(length)
        .map_err(|_| Kind::Limit.error("a row is over gRPC's limit of 2 GiB"))?;
    Ok(BytesMut::from(
        &[&[0], &length.to_be_bytes()[..]].concat()[..],
    ))
}

pub struct Encoder(StreamEncoder);

impl Encoder {
    /// Also returns the schema's message.
    pub fn new(schema: &Schema, compression: Option<Compression>) -> Result<(Self, Pieces)> {
        let codec = match compression {
            Some(Compression::Lz4) => Some(CompressionType::LZ4_FRAME),
            Some(Compression::Zstd) => Some(CompressionType::ZSTD),
            Some(Compression::Off) | None => None,
        };
        let options = IpcWriteOptions::default().try_with_compression(codec)?;
        let first = FlightData::from(SchemaAsIpc::new(schema, &options)).encode_to_vec();
        let pieces = vec![prefix(first.len())?.freeze(), first.into()];
        Ok((
            Self(StreamEncoder::try_new_with_options(schema, options)?),
            pieces,
        ))
    }

    /// No result has a dictionary, so a batch is one message.
    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Pieces> {
        let mut body: VecDeque<Bytes> =
            self.0.encode(batch)?.into_iter().map(Bytes::from).collect();
        let mut header = take_header(&mut body);
        // The first batch comes after a schema, which has been sent already.
        if arrow_ipc::root_as_message(&header)
            .is_ok_and(|message| message.header_as_schema().is_some())
        {
            header = take_header(&mut body);
        }
        let body_length: usize = body.iter().map(Bytes::len).sum();
        let mut fields = Vec::new();
        prost::encoding::bytes::encode(DATA_HEADER_TAG, &header, &mut fields);
        encode_key(DATA_BODY_TAG, WireType::LengthDelimited, &mut fields);
        encode_varint(body_length as u64, &mut fields);

        let (mut pieces, mut copied) = (Vec::new(), prefix(fields.len() + body_length)?);
        copied.put_slice(&fields);
        for buffer in body {
            if buffer.len() < LEAST_PIECE {
                copied.put_slice(&buffer);
            } else {
                pieces.extend([copied.split().freeze(), buffer]);
            }
        }
        pieces.push(copied.freeze());
        pieces.retain(|piece| !piece.is_empty());
        Ok(pieces)
    }
}

/// In an IPC stream, a message is a marker, its header's length, the header and the body.
fn take_header(stream: &mut VecDeque<Bytes>) -> Vec<u8> {
    let mut take = |count: usize| {
        let mut taken = Vec::with_capacity(count);
        while let Some(mut front) = stream.pop_front_if(|_| taken.len() < count) {
            taken.put(front.split_to(front.len().min(count - taken.len())));
            if !front.is_empty() {
                stream.push_front(front);
            }
        }
        taken
    };
    let length = take(8).last_chunk().copied().map_or(0, u32::from_le_bytes);
    take(length as usize)
}

/// Rides out of the service in a response's extensions, to replace the body that tonic made.
#[derive(Clone)]
pub struct ReadyBody(Arc<Mutex<Option<Body>>>);

impl ReadyBody {
    /// The stream's first error ends it, as the call's status.
    pub fn new(messages: BoxStream<'static, Result<Pieces, Status>>) -> Self {
        let ended = messages.chain(stream::iter([Err(Status::ok(""))]));
        let frames = ended.scan(false, |has_ended, message| {
            future::ready(
                (!std::mem::replace(has_ended, message.is_err()))
                    .then(|| stream::iter(to_frames(message))),
            )
        });
        Self(Arc::new(Mutex::new(Some(Body::new(StreamBody::new(
            frames.flatten(),
        ))))))
    }

    pub fn install(mut response: http::Response<Body>) -> http::Response<Body> {
        if let Some(body) = response
            .extensions_mut()
            .remove::<Self>()
            .and_then(|ready| lock(&ready.0).take())
        {
            *response.body_mut() = body;
        }
        response
    }
}

fn to_frames(message: Result<Pieces, Status>) -> Vec<Result<Frame<Bytes>, Status>> {
    match message {
        Ok(pieces) => pieces
            .into_iter()
            .map(|piece| Ok(Frame::data(piece)))
            .collect(),
        Err(status) => {
            let mut trailers = http::HeaderMap::new();
            vec![
                status
                    .add_header(&mut trailers)
                    .map(|()| Frame::trailers(trailers)),
            ]
        }
    }
}
