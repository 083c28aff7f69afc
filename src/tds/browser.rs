//! Asks the SQL Server Browser for a named instance's port (MC-SQLR 2.2.3 and 2.2.5).

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::UdpSocket;

use crate::error::{Kind, Result};

const ASK_FOR_INSTANCE: u8 = 0x04;
const RESPONSE: u8 = 0x05;
const TRIES: usize = 3;

pub async fn port_of(browsers: &[SocketAddr], instance: &str) -> Result<u16> {
    let request = [&[ASK_FOR_INSTANCE], instance.as_bytes(), &[0]].concat();
    for browser in browsers.iter().cycle().take(TRIES * browsers.len()) {
        if let Ok(Ok(Some(port))) =
            tokio::time::timeout(Duration::from_secs(1), ask(*browser, &request)).await
        {
            return Ok(port);
        }
    }
    Err(Kind::Unavailable.error(format!(
        "the SQL Server Browser gave no TCP port for instance {instance:?}; start that service and open its UDP port, \
         or give the port as Server=host,port"
    )))
}

async fn ask(browser: SocketAddr, request: &[u8]) -> std::io::Result<Option<u16>> {
    let any = if browser.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
    socket.connect(browser).await?;
    socket.send(request).await?;
    let mut response = [0; 2048];
    let length = socket.recv(&mut response).await?;
    let [RESPONSE, _, _, text @ ..] = &response[..length] else {
        return Ok(None);
    };
    let text = String::from_utf8_lossy(text);
    let fields: Vec<&str> = text.split(';').collect();
    Ok(fields
        .as_chunks::<2>()
        .0
        .iter()
        .find(|[key, _]| *key == "tcp")
        .and_then(|[_, port]| port.parse().ok()))
}
