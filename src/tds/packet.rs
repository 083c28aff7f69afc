//! Packets (MS-TDS 2.2.3): a message's payload in, and out, of its eight-byte headers.

use std::io::IoSlice;

use super::transport::Transport;
use crate::error::{Error, Kind, Result};

pub const BATCH: u8 = 0x01;
pub const RPC: u8 = 0x03;
pub const REPLY: u8 = 0x04;
pub const ATTENTION: u8 = 0x06;
pub const BULK_LOAD: u8 = 0x07;
pub const LOGIN7: u8 = 0x10;
pub const SSPI: u8 = 0x11;
pub const PRELOGIN: u8 = 0x12;

const HEADER: usize = 8;
const END_OF_MESSAGE: u8 = 0x01;
const RESET_CONNECTION: u8 = 0x08;
pub const SIZE_BEFORE_LOGIN: usize = 4096;
/// No login message comes near this.
const MOST_WHOLE_MESSAGE: usize = 1 << 20;

/// Joins the bodies of a message's packets in place, so that a row split between two lies whole.
#[derive(Default)]
pub struct Inbox {
    /// Consumed bytes, then payload from `start` to `end`, then unread packets from `raw` on.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    raw: usize,
    left_in_packet: usize,
    is_last_packet: bool,
}

impl Inbox {
    pub fn payload(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
    }

    /// Whether all of the message has arrived.
    pub fn is_complete(&self) -> bool {
        self.is_last_packet && self.left_in_packet == 0
    }

    /// Where to append bytes from the socket, before calling `unpack`.
    pub fn space(&mut self) -> &mut Vec<u8> {
        self.buffer.drain(self.end..self.raw);
        self.buffer.drain(..self.start);
        (self.end, self.start) = (self.end - self.start, 0);
        self.raw = self.end;
        &mut self.buffer
    }

    /// Stops at the end of the message, since another can follow an attention.
    pub fn unpack(&mut self) -> Result<()> {
        loop {
            let count = self.left_in_packet.min(self.buffer.len() - self.raw);
            self.buffer
                .copy_within(self.raw..self.raw + count, self.end);
            self.raw += count;
            self.end += count;
            self.left_in_packet -= count;
            let header = self.buffer[self.raw..]
                .first_chunk::<HEADER>()
                .filter(|_| !self.is_last_packet);
            let Some(&[kind, status, high, low, ..]) = header else {
                return Ok(());
            };
            if !matches!(kind, REPLY | PRELOGIN | LOGIN7 | SSPI) {
                return Err(Error::protocol(format_args!(
                    "a packet of type 0x{kind:02X}"
                )));
            }
            let length = usize::from(u16::from_be_bytes([high, low]));
            self.left_in_packet = length
                .checked_sub(HEADER)
                .ok_or_else(|| Error::protocol("a packet shorter than its header"))?;
            self.is_last_packet = status & END_OF_MESSAGE != 0;
            self.raw += HEADER;
        }
    }

    pub fn next_message(&mut self) -> Result<()> {
        (self.start, self.is_last_packet) = (self.end, false);
        // An idle connection should not hold on to the room that its largest row took.
        self.space().shrink_to_fit();
        self.unpack()
    }

    /// The whole message, once it has arrived.
    pub fn take_message(&mut self) -> Result<Option<Vec<u8>>> {
        if self.payload().len() > MOST_WHOLE_MESSAGE {
            return Err(Error::protocol("a login message of over a megabyte"));
        }
        if !self.is_complete() {
            return Ok(None);
        }
        let message = self.payload().to_vec();
        self.next_message().map(|()| Some(message))
    }
}

/// Cuts one message into packets.
pub struct Outgoing {
    kind: u8,
    packet_size: usize,
    first_status: u8,
    number: u8,
}

impl Outgoing {
    pub fn new(kind: u8, packet_size: usize, reset: bool) -> Self {
        Self {
            kind,
            packet_size,
            first_status: if reset { RESET_CONNECTION } else { 0 },
            number: 1,
        }
    }

    /// Packets for as much of `payload` as fills them, or for all of it if `is_end`. Only a
    /// message's last packet may be short.
    pub fn pack<'a>(&mut self, payload: &'a [u8], is_end: bool) -> Vec<Packet<'a>> {
        let room = self.packet_size - HEADER;
        let (mut rest, mut packets) = (payload, Vec::new());
        while is_end || rest.len() > room {
            let (body, after) = rest.split_at(room.min(rest.len()));
            let status = std::mem::take(&mut self.first_status)
                | if after.is_empty() { END_OF_MESSAGE } else { 0 };
            let [high, low] = ((HEADER + body.len()) as u16).to_be_bytes();
            packets.push(Packet {
                header: [self.kind, status, high, low, 0, 0, self.number, 0],
                body,
            });
            self.number = self.number.wrapping_add(1);
            rest = after;
            if rest.is_empty() {
                break;
            }
        }
        packets
    }
}

pub struct Packet<'a> {
    pub header: [u8; HEADER],
    pub body: &'a [u8],
}

/// Messages over a transport.
pub struct Link {
    pub transport: Transport,
    pub inbox: Inbox,
    pub packet_size: usize,
    /// Of its TLS session, until the login has used it.
    pub channel_binding: Option<Vec<u8>>,
}

impl Link {
    pub fn new(transport: Transport) -> Self {
        Self {
            transport,
            inbox: Inbox::default(),
            packet_size: SIZE_BEFORE_LOGIN,
            channel_binding: None,
        }
    }

    pub async fn send(&mut self, kind: u8, payload: &[u8], reset: bool) -> Result<()> {
        self.write(&Outgoing::new(kind, self.packet_size, reset).pack(payload, true))
            .await
    }

    pub async fn write(&mut self, packets: &[Packet<'_>]) -> Result<()> {
        let mut records: Vec<_> = packets
            .iter()
            .map(|packet| [IoSlice::new(&packet.header), IoSlice::new(packet.body)])
            .collect();
        self.transport.write(&mut records).await.map_err(lost)
    }

    /// Reads more of the current message. Safe to cancel.
    pub async fn fill(&mut self) -> Result<()> {
        if self.inbox.is_complete() {
            return Err(Error::protocol("it ends in the middle of a token"));
        }
        self.transport
            .read(self.inbox.space())
            .await
            .map_err(lost)?;
        self.inbox.unpack()
    }

    pub async fn receive(&mut self) -> Result<Vec<u8>> {
        loop {
            match self.inbox.take_message()? {
                Some(message) => return Ok(message),
                None => self.fill().await?,
            }
        }
    }
}

pub fn lost(error: std::io::Error) -> Error {
    Kind::Unavailable.error(format!("the connection to SQL Server was lost: {error}"))
}
