//! The TCP options that the sockets on both sides share.

use std::io;

use tokio::net::TcpStream;

pub fn tune(socket: &TcpStream) -> io::Result<()> {
    // Loopback has no congestion, yet BBR would pace it with a timer for each packet. Reno is the
    // one algorithm that any process may choose.
    #[cfg(target_os = "linux")]
    if socket
        .peer_addr()
        .is_ok_and(|peer| peer.ip().to_canonical().is_loopback())
    {
        let _only_speed_is_lost = socket2::SockRef::from(socket).set_tcp_congestion(b"reno");
    }
    socket.set_nodelay(true)
}
