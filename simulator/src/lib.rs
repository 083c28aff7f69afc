//! A stand-in for SQL Server that speaks TDS 7.4 and runs a subset of T-SQL in memory.
//!
//! The layers, bottom to top; each imports only from those before it:
//!
//! 1. `config`, `error` and `sync`.
//! 2. `types`: data types, values and conversions.
//! 3. `store`: committed objects and locks; `tds`: packets, tokens and TLS.
//! 4. `sql`: the parser; `server`: what connections share.
//! 5. `engine`: sessions, which run statements and write their results.
//! 6. `connection`: the login and the loop over requests; `browser`: instance look-up.

mod browser;
mod config;
mod connection;
mod engine;
mod error;
mod server;
mod sql;
mod store;
mod sync;
mod tds;
mod types;

use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};

pub use config::Config;
use server::Server;
use sync::locked;

/// Parsing and evaluation recurse once per level of nesting, up to the parser's limit.
const STACK_BYTES: usize = 64 << 20;

/// A running simulator, which stops when dropped.
pub struct Simulator {
    server: Arc<Server>,
    address: SocketAddr,
    browser_port: Option<u16>,
    listeners: Vec<JoinHandle<()>>,
}

impl Simulator {
    /// Runs `init_sql` and starts to listen.
    pub fn start(config: Config) -> io::Result<Self> {
        if !config.listen.ip().is_loopback() {
            return Err(io::Error::other(
                "the simulator listens on loopback addresses only",
            ));
        }
        let listener = TcpListener::bind(config.listen)?;
        let address = listener.local_addr()?;
        let server = Arc::new(Server::new(config)?);
        engine::initialize(&server)?;

        let mut simulator = Self {
            server: server.clone(),
            address,
            browser_port: None,
            listeners: Vec::new(),
        };
        if let Some(browser) = server.config.browser.clone() {
            let socket = UdpSocket::bind((address.ip(), browser.port))?;
            simulator.browser_port = Some(socket.local_addr()?.port());
            let server = server.clone();
            simulator.listeners.push(thread::spawn(move || {
                browser::answer(&server, &socket, &browser.instance, address.port());
            }));
        }
        simulator
            .listeners
            .push(thread::spawn(move || accept(&server, &listener)));
        Ok(simulator)
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The certificate that clients should trust.
    pub fn certificate_pem(&self) -> &str {
        &self.server.identity.trusted_pem
    }

    /// The UDP port of the SQL Server Browser, if one was configured.
    pub fn browser_port(&self) -> Option<u16> {
        self.browser_port
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.server.stopping.store(true, Ordering::SeqCst);
        // Only a connection wakes a thread that is blocked in accept.
        if TcpStream::connect(self.address).is_ok() {
            for listener in self.listeners.drain(..) {
                let _ = listener.join();
            }
        }
        for socket in locked(&self.server.sockets).values() {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

fn accept(server: &Arc<Server>, listener: &TcpListener) {
    for socket in listener.incoming() {
        if server.stopping.load(Ordering::SeqCst) {
            return;
        }
        let started = socket.and_then(|socket| {
            let spid = server.admit(&socket)?;
            let server = server.clone();
            thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn(move || connection::serve(&server, socket, spid))
        });
        if let Err(error) = started {
            tracing::warn!(%error, "the simulator could not accept a connection");
        }
    }
}

/// Serves the JSON configuration at `config_path` until standard input closes.
///
/// The ports go to standard output as one JSON line.
pub fn serve(config_path: &Path) -> io::Result<()> {
    let simulator = Simulator::start(serde_json::from_slice(&std::fs::read(config_path)?)?)?;
    let ports = serde_json::json!({
        "port": simulator.address().port(),
        "browser_port": simulator.browser_port(),
    });
    writeln!(io::stdout(), "{ports}")?;
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}
