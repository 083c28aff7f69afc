//! The HTTP/2 server and its tuning.

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::flight_service_server::FlightServiceServer;
use tokio_util::sync::CancellationToken;
use tonic_health::pb::health_server::HealthServer;

use super::frames::ReadyBody;
use super::health::HealthService;
use super::service::Service;
use super::{ClientSocket, ClientTls, Readiness, body, listener};
use crate::error::{Kind, Result};
use crate::session::Gateway;

/// What an upload may have in flight. It is also what a stalled one holds.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 64 << 20;
const FRAME_SIZE: u32 = 1 << 20;
const STREAMS_PER_CONNECTION: u32 = 1024;
/// Room for an access token with many groups, and a wide table's column types.
const HEADER_BYTES: u32 = 256 << 10;
/// Below the idle timeouts of common load balancers.
const PING_INTERVAL: Duration = Duration::from_secs(30);
/// A client that does not answer in this time is gone, and its work is rolled back.
const PING_TIMEOUT: Duration = Duration::from_secs(120);

/// Serves until `stop`, and then until the calls in progress have ended.
pub async fn serve(
    gateway: Arc<Gateway>,
    readiness: Arc<Readiness>,
    socket: ClientSocket,
    tls: Option<ClientTls>,
    stop: CancellationToken,
) -> Result<()> {
    let (sender, mut accepted) = tokio::sync::mpsc::channel(16);
    let accepting = listener::accept(
        socket,
        tls,
        gateway.settings.max_client_connections.get(),
        sender,
    );
    let incoming = futures::stream::poll_fn(move |cx| {
        accepted
            .poll_recv(cx)
            .map(|next| next.map(std::io::Result::Ok))
    });
    // `body` applies the limits, with errors that name them.
    let flight =
        FlightServiceServer::new(Service(gateway.clone())).max_decoding_message_size(usize::MAX);
    let serving = tonic::transport::Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(FRAME_SIZE)
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .http2_max_header_list_size(HEADER_BYTES)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_TIMEOUT))
        .layer(tower::util::MapRequestLayer::new(move |request| {
            body::watched(&gateway, request)
        }))
        .layer(tower::util::MapResponseLayer::new(ReadyBody::install))
        .add_service(flight)
        .add_service(HealthServer::new(HealthService(readiness)))
        .serve_with_incoming_shutdown(incoming, stop.cancelled_owned());
    tokio::select! {
        served = serving => served.map_err(|error| Kind::Internal.error(format!("the Flight server failed: {error}"))),
        () = accepting => Ok(()),
    }
}
