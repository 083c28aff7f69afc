//! The gateway's Prometheus metrics. No label holds text from a client.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Label = [(&'static str, &'static str); 1];

fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.0005, 4.0, 11))
}

macro_rules! metrics {
    ($($(#[doc = $help:literal])+ $name:ident: $type:ty $(= $make:expr)?,)+) => {
        pub struct Metrics {
            registry: Registry,
            $($(#[doc = $help])+ pub $name: $type,)+
        }

        impl Default for Metrics {
            fn default() -> Self {
                let mut registry = Registry::with_prefix("mssql_flight");
                $(
                    let $name: $type = metrics!(@make $($make)?);
                    registry.register(stringify!($name), concat!($($help),+).trim(), $name.clone());
                )+
                Self { registry, $($name,)+ }
            }
        }
    };
    (@make) => { Default::default() };
    (@make $make:expr) => { $make };
}

metrics! {
    /// Flight calls, by method
    calls: Family<Label, Counter>,
    /// Time until a call is answered or its stream starts, by method
    call_seconds: Family<Label, Histogram, fn() -> Histogram> = Family::new_with_constructor(seconds),
    /// Errors sent to clients, by kind
    errors: Family<Label, Counter>,
    /// Time from a statement's or load's start to its end
    statement_seconds: Histogram = seconds(),
    /// Rows sent to clients
    read_rows: Counter,
    /// Arrow bytes sent to clients
    read_bytes: Counter,
    /// Rows stored by loads
    written_rows: Counter,
    /// Arrow bytes uploaded by clients
    written_bytes: Counter,
    /// Logins that SQL Server accepted
    logins: Counter,
    /// Times that a call found no free connection
    pool_waits: Counter,
    /// Time spent waiting for a free connection
    pool_wait_seconds: Histogram = seconds(),
    /// Pools
    pools: Gauge,
    /// Open connections to SQL Server
    pool_connections: Gauge,
    /// Connections to SQL Server that a call or a session holds
    pool_connections_in_use: Gauge,
    /// Sessions
    sessions: Gauge,
    /// Memory held by uploads and unsent results
    bytes_in_flight: Gauge,
}

impl Metrics {
    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
