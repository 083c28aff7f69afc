//! Accepts clients' connections, within a bound, and tells each call which one it came on.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::either::Either;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::server::Connected;

use super::ClientTls;
use super::gather::Gathered;
use super::socket::{ClientSocket, ClientStream};
use crate::secret::Digest;
use crate::session::Peer;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// h2 and rustls would each read a few KiB at a time.
const READ_SIZE: usize = 256 << 10;

type Socket = BufReader<ClientStream>;

pub struct Accepted {
    stream: Gathered<Either<Socket, Box<tokio_rustls::server::TlsStream<Socket>>>>,
    peer: Peer,
    _close_on_drop: DropGuard,
    _permit: OwnedSemaphorePermit,
}

/// Each TLS handshake has a task of its own, so that a slow client holds up no other.
pub async fn accept(
    listener: ClientSocket,
    tls: Option<ClientTls>,
    most: usize,
    accepted: mpsc::Sender<Accepted>,
) {
    let permits = Arc::new(Semaphore::new(most.min(Semaphore::MAX_PERMITS)));
    for id in 0.. {
        let (socket, address) = match listener.accept().await {
            Ok(connection) => connection,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(permit) = permits.clone().try_acquire_owned() else {
            tracing::warn!(%address, "refused a client: all that max-client-connections allows ({most}) are connected");
            continue;
        };
        let (acceptor, accepted) = (tls.as_ref().map(ClientTls::acceptor), accepted.clone());
        let open = async move {
            if let Either::Left(tcp) = &socket {
                crate::socket::tune(tcp)?;
            }
            let socket = BufReader::with_capacity(READ_SIZE, socket);
            let Some(acceptor) = acceptor else {
                return Ok((Either::Left(socket), None));
            };
            let stream = tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket)).await??;
            let certificate = stream
                .get_ref()
                .1
                .peer_certificates()
                .and_then(<[_]>::first)
                .map(|leaf| Digest::of(&[b"certificate", leaf]));
            io::Result::Ok((Either::Right(Box::new(stream)), certificate))
        };
        tokio::spawn(async move {
            match open.await {
                Ok((stream, certificate)) => {
                    let closed = CancellationToken::new();
                    let peer = Peer {
                        id,
                        closed: closed.clone(),
                        certificate,
                    };
                    let _ = accepted
                        .send(Accepted {
                            stream: Gathered::new(stream),
                            peer,
                            _close_on_drop: closed.drop_guard(),
                            _permit: permit,
                        })
                        .await;
                }
                // A TCP probe connects and leaves.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                Err(error) => tracing::info!(%address, %error, "a client's TLS handshake failed"),
            }
        });
    }
}

impl Connected for Accepted {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Accepted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Accepted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
