"""Settings, probes, metrics, logs, draining and limits."""

import json
import signal
import socket
import subprocess
import sys
import time

import flightsql
import grpc
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import Database
from processes import BINARY, clean_environment, run_binary, wait_until
from pyarrow import flight

TABLE = ["CREATE TABLE t (n bigint)"]
ENDLESS = [
    "CREATE TABLE endless (n int, pad varchar(100))",
    "INSERT INTO endless VALUES (1, REPLICATE('x', 100))",
    "EXEC sim_replay 'endless', 3000000",
]


def test_the_demo_and_its_snippet():
    assert "Bulk-wrote 50000 rows" in run_binary("demo", "--once", "--listen=127.0.0.1:0").stdout
    assert "only on loopback" in run_binary("demo", "--listen=0.0.0.0:0").stderr
    with subprocess.Popen(
        [BINARY, "demo", "--listen=127.0.0.1:0"],
        stdout=subprocess.PIPE,
        text=True,
        env=clean_environment(),
    ) as demo:
        printed = "".join(iter(demo.stdout.readline, "Serving until Ctrl-C.\n"))
        pasted = subprocess.run(
            [sys.executable, "-c", printed[printed.index("import pandas") :]],
            capture_output=True,
            text=True,
        )
        demo.send_signal(signal.SIGINT)
    assert "| Espresso" in printed and "2025-01-05" in pasted.stdout and demo.returncode == 0


def test_help_groups_the_flags_and_says_what_to_type():
    shown = run_binary("serve", "--help").stdout
    limits = shown[shown.index("Limits:") : shown.index("Timeouts:")]
    assert "--pool-size <COUNT>" in limits and "--max-message-size <SIZE>" in limits
    assert "--server <CONNECTION_STRING>" in shown and "<VALUE>" not in shown


def test_every_mistake_is_reported_at_start_up(tmp_path):
    (config := tmp_path / "gateway.toml").write_text(
        'pool-sise = 3\nlog_format = "xml"\n[option]\ntablelok = true\n'
    )
    server = "--server=Server=db;Password=top;secret"
    result = run_binary(
        "serve",
        f"--config={config}",
        server,
        "--pool-wait=soon",
        "--server-ca=missing.pem",
        env={"MSSQL_FLIGHT_LISSEN": "x"},
    )
    assert result.returncode == 2 and "secret" not in result.stderr
    for part in (
        "did you mean pool-size?",
        "one of text, json",
        "did you mean tableLock?",
        "--pool-wait: expected",
        "did you mean MSSQL_FLIGHT_LISTEN?",
        "missing.pem",
        "{braces}",
    ):
        assert part in result.stderr
    assert "--pool-size" in run_binary("serve", "--pool-sise=3").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_saved_on_windows(start_simulator, start_gateway, tmp_path, encoding):
    simulator = start_simulator(logins={"ada": "pässword "})
    config, password, ca = tmp_path / "gateway.toml", tmp_path / "password", tmp_path / "ca.pem"
    settings = "identity = 'sql'\nsql-user = 'ada'\n"
    settings += f"sql-password-file = '{password}'\nserver-ca = '{ca}'\n"
    for path, text in (
        (config, settings),
        (password, "pässword \n"),
        (ca, simulator.ca_file.read_text()),
    ):
        path.write_text(text, encoding, newline="\r\n")
    with Database(start_gateway(simulator, config=config, server_ca=None).connect(())) as db:
        assert db.value("SELECT SUSER_SNAME()") == "ada"


def grpc_health(gateway):
    """1 is SERVING and 2 is NOT_SERVING."""
    with grpc.insecure_channel(
        f"127.0.0.1:{gateway.port}", [("grpc.enable_http_proxy", 0)]
    ) as channel:
        return flightsql.decode(channel.unary_unary("/grpc.health.v1.Health/Check")(b""))[1][0]


def test_the_gateway_starts_first_and_recovers_by_itself(start_simulator, start_gateway, tmp_path):
    simulator = start_simulator(data_dir=tmp_path / "data")
    simulator.stop()
    gateway = start_gateway(simulator)
    assert (gateway.get("/healthz")[0], gateway.get("/readyz")[0], grpc_health(gateway)) == (
        200,
        503,
        2,
    )
    with pytest.raises(Error, match="cannot connect"):
        gateway.connect()
    simulator.start()
    wait_until(lambda: gateway.get("/readyz")[0] == 200)
    with Database(gateway.connect()) as db:
        assert (db.value("SELECT 1"), grpc_health(gateway)) == (1, 1)
        simulator.stop()
        simulator.start()
        assert db.value("SELECT 2") == 2


def test_only_transient_logins_are_retried(start_simulator, start_gateway):
    simulator = start_simulator(fail_logins={"count": 3, "number": 40613})
    gateway = start_gateway(simulator)
    gateway.connect().close()
    with pytest.raises(Error, match="18456"):
        gateway.connect(("demo", "wrong"))
    assert [event.get("error") for event in simulator.requests("login")] == [40613] * 3 + [
        None,
        18456,
    ]


def test_metrics(own):
    _, gateway, db = own
    db.load("t", {"n": range(100)}, "create")
    db.arrow("SELECT * FROM t")
    with pytest.raises(Error):
        db.run("DROP TABLE missing")
    exact = {
        "written_rows_total": 100,
        'errors_total{kind="not_found"}': 1,
        'calls_total{method="DoPut"}': 2,
        "pools": 1,
        "sessions": 1,
        "statement_seconds_count": 3,
    }
    assert {name: gateway.metric(name) for name in exact} == exact
    for name in ("read_rows_total", "read_bytes_total", "written_bytes_total"):
        assert gateway.metric(name) >= 100
    assert gateway.metric('call_seconds_count{method="DoGet"}') >= 1


@pytest.mark.parametrize("log_sql", [False, True])
def test_one_log_line_per_statement(start_simulator, start_gateway, log_sql):
    gateway = start_gateway(start_simulator(), log_format="json", log_sql=log_sql)
    with Database(gateway.connect()) as db:
        db.value("SELECT 'private\nvalue'")
        with pytest.raises(Error) as raised:
            db.run("SELECT CAST('private' AS int)")
    good, bad = [
        line
        for line in map(json.loads, gateway.log().splitlines())
        if line["message"] == "statement"
    ]
    assert (good["outcome"], good["rows"], bad["number"]) == ("ok", 1, 245)
    assert bad["request_id"] in str(raised.value)
    assert ("private" in gateway.log()) == log_sql


def test_users_text_cannot_forge_a_log_line(start_simulator, start_gateway):
    gateway = start_gateway(start_simulator(), log_sql=True)
    with Database(gateway.connect()) as db:
        db.value("SELECT '\nforged'")
    with pytest.raises(Error):
        gateway.connect(("x\nforged", "y"))
    assert "forged" in gateway.log() and "\nforged" not in gateway.log()


def test_sigterm_lets_running_work_and_transactions_finish(start_simulator, start_gateway):
    simulator = start_simulator(init_sql=TABLE + ENDLESS)
    gateway = start_gateway(simulator)
    with flightsql.Client(gateway) as reader, flightsql.Client(gateway) as writer:
        stream = reader.open(reader.info("SELECT * FROM endless").endpoints[0])
        writer.update("INSERT INTO t VALUES (1)", transaction := writer.begin())
        gateway.process.terminate()
        wait_until(lambda: gateway.get("/readyz")[0] == 503)
        with pytest.raises(flight.FlightUnavailableError, match="shutting down"):
            reader.value("SELECT 1")
        writer.update("INSERT INTO t VALUES (2)", transaction)
        writer.end(transaction)
        assert sum(len(chunk.data) for chunk in stream) == 3_000_000
        assert gateway.process.wait(10) == 0
    with Database(start_gateway(simulator).connect()) as db:
        assert db.count("t") == 2


def test_the_drain_has_a_deadline(start_simulator, start_gateway):
    simulator = start_simulator(init_sql=TABLE)
    gateway = start_gateway(simulator, drain_timeout=0.3)
    with flightsql.Client(gateway) as client:
        client.update("INSERT INTO t VALUES (1)", client.begin())
        gateway.process.terminate()
        assert gateway.process.wait(10) == 0
    with Database(start_gateway(simulator).connect()) as db:
        assert db.count("t") == 0


def test_a_quiet_connection_is_pinged(own):
    """HTTP/2 by hand, since no client shows pings. It takes the interval, 30 seconds."""
    with (
        socket.create_connection(("127.0.0.1", own[1].port), timeout=40) as raw,
        raw.makefile("rb") as frames,
    ):
        raw.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000040000000000"))
        kinds = []
        while 6 not in kinds:
            header = frames.read(9)
            frames.read(int.from_bytes(header[:3]))
            kinds.append(header[3])
    assert kinds[0] == 4


@pytest.fixture
def limited(start_simulator, start_gateway, cleanup):
    def start(**settings):
        gateway = start_gateway(
            start_simulator(init_sql=TABLE + ENDLESS), pool_wait=0.3, **settings
        )
        return gateway, cleanup.enter_context(flightsql.Client(gateway))

    return start


@pytest.mark.parametrize(
    ("settings", "codec", "named"),
    [
        ({"max_message_size": "1MiB"}, None, "max-message-size"),
        ({"max_message_size": "1MiB"}, "zstd", "after decompression"),
        ({"max_bytes_in_flight": "1MiB"}, None, "max-bytes-in-flight"),
        ({"max_bytes_in_flight": "1MiB"}, "lz4", "max-bytes-in-flight"),
    ],
)
def test_upload_limits(limited, settings, codec, named):
    gateway, client = limited(**settings)
    data = pa.table({"n": pa.repeat(1, 500_000)})
    with pytest.raises(pa.ArrowException, match=named):
        client.put(flightsql.ingest("t"), data, ipc=pa.ipc.IpcWriteOptions(compression=codec))
    assert (
        client.put(flightsql.ingest("t"), data.slice(0, 10))
        == client.value("SELECT COUNT(*) FROM t")
        == 10
    )
    wait_until(lambda: gateway.metric("bytes_in_flight") == 0)


def test_limits_on_statements(limited):
    _, client = limited(
        max_sql_length="1KiB", max_nesting=2, max_prepared_statements=2, max_message_size="1MiB"
    )
    for length in (2000, 2_000_000):
        with pytest.raises(pa.ArrowException, match="max-sql-length"):
            client.value("SELECT 1" + " " * length)
    with pytest.raises(pa.ArrowException, match="max-nesting"):
        client.put(flightsql.ingest("deep", create=True), pa.table({"v": [[[[1]]]]}))
    with pytest.raises(pa.ArrowException, match="a row is larger than max-message-size"):
        client.value("SELECT REPLICATE(CAST('x' AS varchar(max)), 3000000)")
    client.prepare("SELECT 1"), client.prepare("SELECT 2")
    with pytest.raises(pa.ArrowException, match="max-prepared-statements"):
        client.prepare("SELECT 3")


@pytest.mark.parametrize("limit", ["max_sessions", "pool_size", "max_connections"])
def test_limits_on_sessions_and_connections(limited, limit):
    gateway, first = limited(**{limit: 1})
    first.update("INSERT INTO t VALUES (1)", transaction := first.begin())
    with (
        pytest.raises(pa.ArrowException, match=limit.replace("_", "-")),
        flightsql.Client(gateway) as second,
    ):
        second.value("SELECT 1")
    first.end(transaction)
    assert limit == "max_sessions" or gateway.metric("pool_waits_total") == 1


def test_the_limit_on_client_connections(limited):
    gateway, client = limited(max_client_connections=1)
    with socket.create_connection(("127.0.0.1", gateway.port), timeout=10) as extra:
        assert extra.recv(1) == b""
    assert client.value("SELECT 1") == 1 and "max-client-connections" in gateway.log()


def test_a_stalled_reader_loses_its_connection_and_hears_why(limited):
    gateway, client = limited(stall_timeout=0.5)
    stream = client.open(client.info("SELECT * FROM endless").endpoints[0])
    gateway.wait_until_no_connection_is_held()
    with pytest.raises(flight.FlightTimedOutError, match="stall-timeout"):
        stream.read_all()


def test_a_stalled_upload_is_rolled_back(limited):
    gateway, client = limited(stall_timeout=0.5)
    batch = pa.record_batch({"n": [1]})
    writer, _ = client.start_put(flightsql.ingest("t"), batch.schema)
    writer.write_batch(batch)
    time.sleep(1)
    with pytest.raises(flight.FlightTimedOutError, match="stall-timeout"):
        writer.close()
    assert client.value("SELECT COUNT(*) FROM t") == 0


@pytest.mark.parametrize(
    "junk",
    [
        b"",
        b"\xff" * 9,
        flightsql.pack("CommandStatementSubstraitPlan"),
        flightsql.pack("TicketStatementQuery", (1, b"\x02short")),
    ],
)
def test_junk_gets_an_error(gateway, junk):
    with flightsql.Client(gateway) as client:
        for call in (
            lambda: client.client.get_flight_info(
                flight.FlightDescriptor.for_command(junk), client.options()
            ),
            lambda: client.client.do_get(flight.Ticket(junk), client.options()).read_all(),
            lambda: client.action("EndTransaction", junk),
            lambda: client.action("CommitLoad", junk),
        ):
            with pytest.raises(pa.ArrowException, match=r"\(request "):
                call()
