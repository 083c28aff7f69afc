//! Whether the gateway should be sent work, and gRPC's health service, which says so.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::BoxStream;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::Health;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::config::GivenOptions;
use crate::error::{Kind, Result};
use crate::session::Gateway;
use crate::tds::{self, Interrupt};

/// However many ask, the server is probed at most this often.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Readiness {
    gateway: Arc<Gateway>,
    last: tokio::sync::Mutex<Option<(Instant, Result<()>)>>,
}

impl Readiness {
    pub fn new(gateway: Arc<Gateway>) -> Arc<Self> {
        Arc::new(Self {
            gateway,
            last: Default::default(),
        })
    }

    /// Ready while the gateway is not draining and its default server answers.
    pub async fn check(&self) -> Result<()> {
        if self.gateway.draining.is_cancelled() {
            return Err(Kind::Unavailable.error("the gateway is shutting down"));
        }
        let mut last = self.last.lock().await;
        if let Some((_, outcome)) = last
            .as_ref()
            .filter(|(when, _)| when.elapsed() < PROBE_INTERVAL)
        {
            return outcome.clone();
        }
        let (endpoint, _) = self.gateway.resolve(&GivenOptions::default())?;
        let limit = Interrupt::default().within(Some(PROBE_TIMEOUT), "the wait for SQL Server");
        let outcome = limit
            .guard(tds::probe(&endpoint, &self.gateway.pools.dialer.trust))
            .await;
        *last = Some((Instant::now(), outcome.clone()));
        outcome
    }

    async fn response(&self, service: &str) -> HealthCheckResponse {
        let status = match service {
            "" | "arrow.flight.protocol.FlightService" if self.check().await.is_ok() => {
                ServingStatus::Serving
            }
            "" | "arrow.flight.protocol.FlightService" => ServingStatus::NotServing,
            _ => ServingStatus::ServiceUnknown,
        };
        HealthCheckResponse {
            status: status.into(),
        }
    }
}

pub(super) struct HealthService(pub Arc<Readiness>);

#[tonic::async_trait]
impl Health for HealthService {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        match self.0.response(&request.get_ref().service).await {
            response if response.status() == ServingStatus::ServiceUnknown => {
                Err(Status::not_found("there is no such service"))
            }
            response => Ok(Response::new(response)),
        }
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let state = (self.0.clone(), request.into_inner().service, None);
        let changes = futures::stream::unfold(state, async |(readiness, service, last)| {
            loop {
                let response = readiness.response(&service).await;
                if last != Some(response) {
                    return Some((Ok(response), (readiness, service, Some(response))));
                }
                tokio::time::sleep(PROBE_INTERVAL).await;
            }
        });
        Ok(Response::new(changes.boxed()))
    }
}
