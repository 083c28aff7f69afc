//! A socket whose TLS can start, and stop, in the middle of the conversation, as TDS needs.

use std::io::{self, BufRead, IoSlice, Write};

use rustls::ClientConnection;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Large enough that system calls cost little, small enough to stay in the second-level cache.
const READ_SIZE: usize = 256 << 10;

pub struct Transport {
    socket: TcpStream,
    tls: Option<Box<ClientConnection>>,
    ciphertext: Vec<u8>,
}

impl Transport {
    pub fn new(socket: TcpStream) -> Self {
        Self {
            socket,
            tls: None,
            ciphertext: Vec::new(),
        }
    }

    /// `tls` has finished its handshake.
    pub fn start_tls(&mut self, mut tls: ClientConnection) {
        tls.set_buffer_limit(None);
        self.tls = Some(Box::new(tls));
    }

    pub fn stop_tls(&mut self) {
        self.tls = None;
    }

    /// Appends at least one byte. Safe to cancel.
    pub async fn read(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            return read_some(&mut self.socket, out).await;
        };
        let before = out.len();
        while out.len() == before {
            self.ciphertext.clear();
            read_some(&mut self.socket, &mut self.ciphertext).await?;
            let mut rest = &self.ciphertext[..];
            while !rest.is_empty() && tls.read_tls(&mut rest)? > 0 {
                tls.process_new_packets().map_err(io::Error::other)?;
                let mut reader = tls.reader();
                while let Ok(plaintext @ [_, ..]) = reader.fill_buf() {
                    out.extend_from_slice(plaintext);
                    let length = plaintext.len();
                    reader.consume(length);
                }
            }
        }
        Ok(())
    }

    /// Each pair is one packet, which SQL Server expects in a TLS record of its own.
    pub async fn write(&mut self, packets: &mut [[IoSlice<'_>; 2]]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            let mut slices = packets.as_flattened_mut();
            IoSlice::advance_slices(&mut slices, 0);
            while !slices.is_empty() {
                match self.socket.write_vectored(slices).await? {
                    0 => return Err(io::ErrorKind::WriteZero.into()),
                    count => IoSlice::advance_slices(&mut slices, count),
                }
            }
            return Ok(());
        };
        self.ciphertext.clear();
        for packet in packets {
            // With no buffer limit, rustls takes all that it is given.
            if tls.writer().write_vectored(packet)? < packet[0].len() + packet[1].len() {
                return Err(io::ErrorKind::WriteZero.into());
            }
            while tls.wants_write() {
                tls.write_tls(&mut self.ciphertext)?;
            }
        }
        self.socket.write_all(&self.ciphertext).await
    }

    /// Past any TLS: for the handshake itself.
    pub async fn write_bare(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.socket.write_all(bytes).await
    }

    /// An idle server sends nothing, so anything readable means that it has hung up.
    pub fn is_quiet(&self) -> bool {
        let peeked =
            socket2::SockRef::from(&self.socket).peek(&mut [std::mem::MaybeUninit::uninit()]);
        peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    pub fn release_buffer(&mut self) {
        self.ciphertext = Vec::new();
    }
}

async fn read_some(socket: &mut TcpStream, out: &mut Vec<u8>) -> io::Result<()> {
    out.reserve(READ_SIZE);
    match socket.take(READ_SIZE as u64).read_buf(out).await? {
        0 => Err(io::Error::new(
            io::ErrorKind::UnexpectedEof,
            "the server closed it",
        )),
        _ => Ok(()),
    }
}
