//! The yardstick for benches/run: rows per CPU second through tiberius's own row API.
//!
//! Arguments: the simulator's port, a replayed table, and a discarding table of the same shape.

use cpu_time::ProcessTime;
use futures::TryStreamExt;
use tiberius::{AuthMethod, Client, Config, EncryptionLevel, TokenRow};
use tokio::net::TcpStream;
use tokio_util::compat::TokioAsyncWriteCompatExt;

/// Of the rows that are kept, and written over and over.
const SAMPLE: usize = 10_000;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [port, source, sink] = &arguments[..] else {
        eprintln!("benches/run runs this");
        return Ok(());
    };
    let mut config = Config::new();
    config.encryption(EncryptionLevel::NotSupported);
    config.authentication(AuthMethod::sql_server("demo", "demo"));
    config.packet_size(32767);
    let socket = TcpStream::connect(("127.0.0.1", port.parse()?)).await?;
    socket.set_nodelay(true)?;
    // As the gateway does on loopback.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_congestion(b"reno")?;
    let mut client = Client::connect(config, socket.compat_write()).await?;

    let (started, mut sample, mut rows) = (ProcessTime::now(), Vec::new(), 0);
    let mut stream = client
        .simple_query(format!("SELECT * FROM {source}"))
        .await?
        .into_row_stream();
    while let Some(row) = stream.try_next().await? {
        rows += 1;
        if sample.len() < SAMPLE {
            let mut kept = TokenRow::new();
            row.into_iter().for_each(|value| kept.push(value));
            sample.push(kept);
        }
    }
    drop(stream);
    let read = rows as f64 / started.elapsed().as_secs_f64();

    // The API takes each row by value, so a caller builds one per row, as this clone does.
    let started = ProcessTime::now();
    let mut load = client.bulk_insert(sink).await?;
    for row in sample.iter().cycle().take(rows) {
        load.send(row.clone()).await?;
    }
    let written = load.finalize().await?.total();
    println!(
        "{}",
        serde_json::json!({ "rows": rows, "read": read, "write": written as f64 / started.elapsed().as_secs_f64() })
    );
    Ok(())
}
