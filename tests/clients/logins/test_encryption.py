"""TLS on both sides, which servers can be reached, and `check`."""

import shutil
import socket
import ssl
import subprocess
import time

import flightsql
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from certificates import issue
from database import Database
from processes import ROOT, free_port, run_binary
from tokens import KEY, token

LOCAL = ["DNS:localhost", "IP:127.0.0.1"]


@pytest.fixture
def ca(tmp_path):
    return issue(tmp_path, "ca")


def works(gateway, *login, **options):
    with Database(gateway.connect(*login, **options)) as db:
        return db.value("SELECT 1") == 1


def with_certificate(start_simulator, files, **config):
    return start_simulator(cert_file=files[0], key_file=files[1], **config)


@pytest.mark.parametrize(
    ("server_mode", "encrypt", "covered"),
    [
        ("optional", "true", "full"),
        ("optional", "false", "login"),
        ("required", "false", "full"),
        ("none", "false", "none"),
        ("strict", "strict", "strict"),
    ],
)
def test_each_mode_carries_a_load_and_a_read(
    start_simulator, start_gateway, server_mode, encrypt, covered
):
    simulator = start_simulator(
        encryption=server_mode, max_packet_size=4096 if covered == "none" else 32767
    )
    gateway = start_gateway(simulator, server=f"{simulator.connection_string()};Encrypt={encrypt}")
    with Database(gateway.connect()) as db:
        db.load("t", {"n": range(50_000)}, "create")
        assert db.column("SELECT n FROM t ORDER BY n") == list(range(50_000))
    assert simulator.requests("login")[0]["tls"] == covered
    assert gateway.get("/readyz")[0] == 200


def test_no_silent_downgrade(start_simulator, start_gateway):
    simulator = start_simulator(encryption="none", token_key=KEY)
    with pytest.raises(Error, match="does not offer encryption"):
        works(start_gateway(simulator))
    with pytest.raises(Error, match="will not be sent an access token"):
        works(start_gateway(simulator, option="encrypt=false"), token())
    assert simulator.requests("login") == []


def test_an_unknown_certificate_is_refused(start_simulator, start_gateway):
    simulator = start_simulator()
    with pytest.raises(Error, match="UnknownIssuer.*--server-ca"):
        works(start_gateway(simulator, server_ca=None))
    assert simulator.requests("login") == []


def test_the_certificate_of_a_fresh_server(start_simulator, start_gateway, tmp_path):
    files = issue(tmp_path, "SSL_Self_Signed_Fallback", key="rsa:2048", extra=["-sha1"])
    simulator = with_certificate(start_simulator, files)
    assert works(start_gateway(simulator, server_ca=None, option="trustServerCertificate=true"))
    assert works(start_gateway(simulator, server_ca=None, option="encrypt=false"))
    assert works(start_gateway(simulator, server_ca=files[0]))


@pytest.mark.parametrize(
    ("issued_to", "expected", "is_accepted"),
    [
        ("sql.corp.test", None, False),
        ("sql.corp.test", "sql.corp.test", True),
        ("sql.corp.test", "other.corp.test", False),
        ("*.database.windows.net", "*.database.windows.net", True),
        ("one.database.windows.net", "*.database.windows.net", False),
    ],
)
def test_host_name_in_certificate(
    start_simulator, start_gateway, ca, tmp_path, issued_to, expected, is_accepted
):
    simulator = with_certificate(start_simulator, issue(tmp_path, "sql", [f"DNS:{issued_to}"], ca))
    gateway = start_gateway(
        simulator, server_ca=ca[0], option=expected and f"hostNameInCertificate={expected}"
    )
    if is_accepted:
        assert works(gateway)
    else:
        with pytest.raises(Error, match="set hostNameInCertificate"):
            works(gateway)


def test_a_client_may_tighten_and_loosens_only_by_permission(start_simulator, start_gateway):
    simulator = start_simulator()
    strong, lenient = (
        start_gateway(simulator),
        start_gateway(simulator, allow_weaker_encryption=True),
    )
    for option, value in (
        ("encrypt", False),
        ("trustServerCertificate", True),
        ("hostNameInCertificate", "localhost"),
    ):
        with pytest.raises(Error, match=f"option {option} would weaken"):
            works(strong, **{option: value})
        assert works(lenient, **{option: value})
    with pytest.raises(Error, match="would weaken"):
        works(
            strong,
            db_kwargs={
                "adbc.flight.sql.rpc.call_header.url": simulator.connection_string()
                + ";Encrypt=false"
            },
        )
    assert works(start_gateway(simulator, option="encrypt=false"), encrypt=True)
    assert simulator.requests("login")[-1]["tls"] == "full"
    with pytest.raises(Error, match="UnknownIssuer"):
        works(
            start_gateway(simulator, server_ca=None, option="trustServerCertificate=true"),
            trustServerCertificate=False,
        )


def test_url_picks_a_listed_server_and_dials_no_other(start_simulator, start_gateway):
    first, second, unlisted = (
        start_simulator(databases=["demo", name]) for name in ("one", "two", "three")
    )
    gateway = start_gateway(
        first,
        server=[first.connection_string(), second.connection_string()],
        option="trustServerCertificate=true",
    )
    with flightsql.Client(gateway) as client:
        assert (
            client.value(
                "SELECT DB_NAME()", url=f"jdbc:sqlserver://127.0.0.1:{second.port};databaseName=two"
            )
            == "two"
        )
        for url in (
            f"jdbc:sqlserver://127.0.0.1:{unlisted.port}",
            f"jdbc:sqlserver://127.0.0.1:{first.port};portNumber={unlisted.port}",
        ):
            with pytest.raises(pa.ArrowException, match="not a server that the operator listed"):
                client.value("SELECT 1", url=url)
    assert unlisted.requests() == []


@pytest.mark.parametrize("holds_new_name", [True, False])
def test_a_redirect_is_followed_and_its_certificate_checked(
    start_simulator, start_gateway, ca, tmp_path, holds_new_name
):
    worker = with_certificate(
        start_simulator, issue(tmp_path, "worker", LOCAL[not holds_new_name :], ca)
    )
    route = {"host": "localhost\\worker", "port": worker.port}
    gateway = start_gateway(
        with_certificate(start_simulator, issue(tmp_path, "front", LOCAL, ca), route_to=route),
        server_ca=ca[0],
    )
    if holds_new_name:
        assert works(gateway) and worker.requests("batch")
    else:
        with pytest.raises(Error, match="not valid for name"):
            works(gateway)


def test_read_only_routing(start_simulator, start_gateway):
    replica = start_simulator(init_sql=["CREATE TABLE only_on_replica (n int)"])
    primary = start_simulator(
        route_to={"host": "127.0.0.1", "port": replica.port, "read_only_only": True}
    )
    gateway = start_gateway(primary, option="trustServerCertificate=true")
    for intent, is_there in (("ReadOnly", True), ("ReadWrite", False)):
        with Database(gateway.connect(applicationIntent=intent)) as db:
            assert db.exists("only_on_replica") == is_there


def test_a_named_instance(start_simulator, start_gateway):
    simulator = start_simulator(browser={"instance": "SQLEXPRESS"})
    assert works(
        start_gateway(
            simulator, server="Server=127.0.0.1\\SQLExpress", browser_port=simulator.browser_port
        )
    )


def test_mutual_tls_admits_to_the_gateways_identity(server, start_gateway, ca, tmp_path):
    certificate, key = issue(tmp_path, "gateway", LOCAL, ca)
    own = {"identity": "sql", "sql_user": server.user, "sql_password": server.password}
    gateway = start_gateway(server, tls_cert=certificate, tls_key=key, tls_client_ca=ca[0], **own)

    def settings(client):
        files = {"tls_root_certs": ca[0]} | dict(
            zip(("mtls_cert_chain", "mtls_private_key"), client, strict=False)
        )
        return {
            f"adbc.flight.sql.client_option.{name}": file.read_text()
            for name, file in files.items()
        }

    assert works(gateway, (), db_kwargs=settings(issue(tmp_path, "client", LOCAL, ca)))
    for stranger in ((), issue(tmp_path, "stranger", LOCAL, issue(tmp_path, "other-ca"))):
        with pytest.raises(Error):
            works(gateway, (), db_kwargs=settings(stranger))


def test_certificates_are_reloaded_and_a_bad_one_keeps_the_old(server, start_gateway, ca, tmp_path):
    live = issue(tmp_path, "old", LOCAL, ca)
    gateway = start_gateway(server, tls_cert=live[0], tls_key=live[1])

    def served():
        time.sleep(0.6)
        context = ssl.create_default_context(cafile=ca[0])
        with (
            socket.create_connection(("127.0.0.1", gateway.port)) as raw,
            context.wrap_socket(raw, server_hostname="localhost") as tls,
        ):
            return tls.getpeercert()["subject"][0][0][1]

    new = issue(tmp_path, "new", LOCAL, ca)
    shutil.copy(new[0], live[0])
    assert served() == "old" and "keeping the old TLS certificate" in gateway.log()
    shutil.copy(new[1], live[1])
    assert served() == "new"


def test_the_development_certificates(start_simulator, start_gateway, tmp_path):
    subprocess.run([ROOT / "certs/make", tmp_path], check=True, capture_output=True)
    simulator = with_certificate(
        start_simulator, (tmp_path / "sqlserver.pem", tmp_path / "sqlserver.key")
    )
    gateway = start_gateway(
        simulator,
        server_ca=tmp_path / "ca.pem",
        tls_cert=tmp_path / "gateway.pem",
        tls_key=tmp_path / "gateway.key",
    )
    assert works(
        gateway,
        db_kwargs={
            "adbc.flight.sql.client_option.tls_root_certs": (tmp_path / "ca.pem").read_text()
        },
    )


def test_check_passes(server):
    settings = [f"--{key.replace('_', '-')}={value}" for key, value in server.settings().items()]
    result = run_binary(
        "check",
        *settings,
        f"--sql-user={server.user}",
        env={"MSSQL_FLIGHT_SQL_PASSWORD": server.password},
    )
    assert result.returncode == 0, result.stdout
    assert [line.split()[:2] for line in result.stdout.splitlines()[1:]] == [
        ["ok", step] for step in ("DNS", "TCP", "TLS", "login", "query")
    ]


@pytest.mark.parametrize(
    ("server_string", "step", "advice"),
    [
        # A name with an empty label fails before any resolver is asked.
        ("Server=no..host", "DNS", "check the server's name"),
        ("Server=127.0.0.1,{closed}", "TCP", "check that SQL Server is running"),
        ("Server=127.0.0.1,{port}", "TLS", "TrustServerCertificate=true"),
        ("Server=127.0.0.1,{port};Encrypt=strict", "TLS", "Encrypt=strict needs"),
        (
            "Server=127.0.0.1,{port};Encrypt=false;UID=demo;PWD=wrong-secret",
            "login",
            "check the user and password",
        ),
        (
            "Server=127.0.0.1,{port};Encrypt=false;UID=demo;PWD=demo;Database=none",
            "login",
            "check the database's name",
        ),
    ],
)
def test_check_names_the_step_that_fails(start_simulator, server_string, step, advice):
    result = run_binary(
        "check",
        "--server",
        server_string.format(port=start_simulator().port, closed=free_port()),
        "--option=connectTimeout=2",
    )
    last = result.stdout.splitlines()[-1]
    assert result.returncode == 1 and last.split()[:2] == ["FAILED", step] and advice in last
    assert "wrong-secret" not in result.stdout + result.stderr
