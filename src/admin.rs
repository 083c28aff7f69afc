//! The operator's HTTP routes: probes and metrics.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use tokio::net::TcpListener;

use crate::flight::Readiness;
use crate::session::Gateway;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn serve(gateway: Arc<Gateway>, readiness: Arc<Readiness>, socket: TcpListener) {
    let ready = move || async move {
        match readiness.check().await {
            Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
            Err(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")),
        }
    };
    let metrics = move || async move {
        gateway.sweep();
        (
            [(header::CONTENT_TYPE, OPEN_METRICS)],
            gateway.metrics.render(),
        )
    };
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics));
    if let Err(error) = axum::serve(socket, routes).await {
        tracing::error!(%error, "the admin server failed");
    }
}
