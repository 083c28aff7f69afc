//! The SQL Server Browser, which tells clients the port of a named instance.

use std::net::UdpSocket;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crate::server::Server;

const CLNT_UCAST_INST: u8 = 4;
const SVR_RESP: u8 = 5;

pub fn answer(server: &Server, socket: &UdpSocket, instance: &str, port: u16) {
    let request = [&[CLNT_UCAST_INST], instance.as_bytes()].concat();
    let text = format!(
        "ServerName;SIM;InstanceName;{instance};IsClustered;No;Version;16.0.1000.6;tcp;{port};;"
    );
    let response = [
        &[SVR_RESP][..],
        &(text.len() as u16).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat();
    let _ = socket.set_read_timeout(Some(Duration::from_millis(100)));
    let mut buffer = [0; 64];
    while !server.stopping.load(Ordering::SeqCst) {
        let Ok((length, client)) = socket.recv_from(&mut buffer) else {
            continue;
        };
        let received = &buffer[..length];
        // A request for another instance gets no answer at all.
        if received
            .strip_suffix(&[0])
            .unwrap_or(received)
            .eq_ignore_ascii_case(&request)
        {
            let _ = socket.send_to(&response, client);
        }
    }
}
