//! The socket that clients connect to: TCP, or a Unix socket.

use std::io;

use tokio::net::{TcpListener, TcpStream};
#[cfg(unix)]
use tokio::net::{UnixListener, UnixStream};
use tokio_util::either::Either;

use crate::config::Listen;

#[cfg(unix)]
pub type ClientStream = Either<TcpStream, UnixStream>;
#[cfg(not(unix))]
pub type ClientStream = Either<TcpStream, TcpStream>;

pub enum ClientSocket {
    Tcp(TcpListener),
    #[cfg(unix)]
    Unix(UnixListener),
}

impl ClientSocket {
    /// Also where it is, with the port that the system chose.
    pub async fn bind(listen: &Listen) -> io::Result<(Self, Listen)> {
        match listen {
            Listen::Tcp(address) => {
                let listener = TcpListener::bind(address).await?;
                let bound = Listen::Tcp(listener.local_addr()?);
                Ok((Self::Tcp(listener), bound))
            }
            #[cfg(unix)]
            Listen::Unix(path) => {
                use std::os::unix::fs::FileTypeExt;
                // A gateway that has ended leaves its socket behind. Any other file stays.
                let is_socket = path
                    .symlink_metadata()
                    .is_ok_and(|file| file.file_type().is_socket());
                let is_refused =
                    |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
                if is_socket && UnixStream::connect(path).await.is_err_and(is_refused) {
                    std::fs::remove_file(path)?;
                }
                Ok((Self::Unix(UnixListener::bind(path)?), listen.clone()))
            }
            #[cfg(not(unix))]
            Listen::Unix(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Also the client's address, for the log.
    pub async fn accept(&self) -> io::Result<(ClientStream, String)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, address) = listener.accept().await?;
                Ok((Either::Left(stream), address.to_string()))
            }
            #[cfg(unix)]
            Self::Unix(listener) => Ok((Either::Right(listener.accept().await?.0), "unix".into())),
        }
    }
}
