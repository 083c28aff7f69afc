"""Every kind of login, and what one identity can and cannot reach of another's."""

import base64
import time

import entra as mock
import flightsql
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import Database
from kdc import REALM, Kdc
from processes import free_port, run_binary, wait_until
from proxy import Proxy
from pyarrow import flight
from tokens import KEY, token

import mssql_flight

WHO = "SELECT SUSER_SNAME()"
LOGINS = {"demo": "demo", "ada": "sql-pass:wörd"}
NTLM = ("CORP\\grace", "ntlm-password")
CLIENT_TOKEN = "a-client-token-of-the-gateway"


@pytest.fixture
def simulator(start_simulator):
    return start_simulator(
        logins=LOGINS, ntlm_logins=dict([NTLM]), token_key=KEY, init_sql=["CREATE TABLE t (n int)"]
    )


@pytest.fixture
def entra():
    with mock.Entra() as server:
        yield server


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / f"secret{len(list(tmp_path.iterdir()))}").write_text(text + "\n")
        return path

    return write


def who(gateway, login=None, **options):
    with Database(gateway.connect(login, **options)) as db:
        return db.value(WHO)


def test_a_wrong_password_never_gets_a_warm_connection(gateway, server):
    assert who(gateway) == server.user
    with pytest.raises(Error, match="UNAUTHENTICATED.*18456"):
        who(gateway, (server.user, "wrong"))
    with pytest.raises(Error, match="UNAUTHENTICATED.*no login"):
        who(gateway, ())


def test_every_mode_logs_in_and_leaks_no_secret(simulator, start_gateway, entra, file, tmp_path):
    """Each mode is also made to fail, all at trace level."""
    shared = {
        "log_level": "trace",
        "log_sql": True,
        "authority": entra.authority,
        "client_id": "app",
    }
    forward, access_token = start_gateway(simulator, **shared), token("alan")
    seen, gateways = [], [forward]
    secrets = [
        access_token,
        LOGINS["ada"],
        NTLM[1],
        mock.PASSWORD,
        mock.SECRET,
        mock.ASSERTION,
        mock.HEADER,
        CLIENT_TOKEN,
        "bad-secret",
    ]

    def refused(gateway, login, **options):
        with pytest.raises(Error, match="UNAUTHENTICATED") as raised:
            who(gateway, login, **options)
        seen.append(str(raised.value))

    for login, options, name, method in [
        (("ada", LOGINS["ada"]), {}, "ada", "sql"),
        (NTLM, {}, NTLM[0], "ntlm"),
        (access_token, {}, "alan", "token"),
        ((), {"accessToken": access_token}, "alan", "token"),
        (
            ("eve@corp", mock.PASSWORD),
            {"authentication": "ActiveDirectoryPassword"},
            "eve@corp",
            "token",
        ),
        (
            ("robot", mock.SECRET),
            {"authentication": "ActiveDirectoryServicePrincipal"},
            "robot",
            "token",
        ),
    ]:
        assert who(forward, login, **options) == name
        assert simulator.requests("login")[-1]["auth"] == method or name == "alan"
        if isinstance(login, tuple) and login:
            refused(forward, (login[0], "bad-secret"), **options)
    refused(forward, forged := token("alan", key="another key"))

    platform = {"IDENTITY_ENDPOINT": entra.managed, "IDENTITY_HEADER": mock.HEADER}
    own = [
        ({"identity": "sql", "sql_user": "ada", "sql_password_file": file(LOGINS["ada"])}, "ada"),
        (
            {
                "identity": "sql",
                "sql_user": "ada",
                "env": {"MSSQL_FLIGHT_SQL_PASSWORD": LOGINS["ada"]},
            },
            "ada",
        ),
        ({"identity": "service-principal", "client_secret_file": file(mock.SECRET)}, "app"),
        ({"identity": "workload", "federated_token_file": file(mock.ASSERTION)}, "app"),
        ({"identity": "managed", "managed_identity_endpoint": entra.managed}, "app"),
        (
            {
                "identity": "managed",
                "managed_identity_endpoint": entra.managed,
                "env": platform,
                "client_id": None,
            },
            "system",
        ),
    ]
    for settings, name in own:
        gateways.append(
            start_gateway(simulator, client_token_file=file(CLIENT_TOKEN), **shared | settings)
        )
        assert (
            who(gateways[-1], CLIENT_TOKEN) == who(gateways[-1], ("anyone", CLIENT_TOKEN)) == name
        )
        for login in ((), "bad-secret", ("demo", "demo")):
            refused(gateways[-1], login)

    with flightsql.Client(forward) as client:
        client.value(WHO)
        secrets.append(client.headers[0][1].decode().split()[1])
    secrets += [
        forged,
        *entra.issued,
        base64.b64encode(f"ada:{LOGINS['ada']}".encode()).decode()[:16],
    ]
    everything = "\n".join(
        seen + [gateway.log() + gateway.get("/metrics")[1] for gateway in gateways]
    )
    assert WHO in everything and "AADSTS50126" in everything
    assert [secret for secret in secrets if secret in everything] == []


def test_workload_identity_from_the_platforms_variables(simulator, start_gateway, entra, file):
    env = {
        "AZURE_AUTHORITY_HOST": entra.host + "/",
        "AZURE_TENANT_ID": "tenant",
        "AZURE_CLIENT_ID": "pod",
        "AZURE_FEDERATED_TOKEN_FILE": str(file(mock.ASSERTION)),
    }
    assert who(start_gateway(simulator, identity="workload", env=env), ()) == "pod"


@pytest.mark.parametrize("offered", ["secret", "federation", "endpoint"])
def test_active_directory_default_takes_what_the_environment_offers(
    simulator, start_gateway, entra, file, offered
):
    env = {
        "AZURE_AUTHORITY_HOST": entra.host,
        "AZURE_TENANT_ID": "tenant",
        "AZURE_CLIENT_ID": "app",
    }
    env |= {
        "secret": {"AZURE_CLIENT_SECRET": mock.SECRET},
        "federation": {"AZURE_FEDERATED_TOKEN_FILE": str(file(mock.ASSERTION))},
        "endpoint": {"IDENTITY_ENDPOINT": entra.managed, "IDENTITY_HEADER": mock.HEADER},
    }[offered]
    text = f'{simulator.connection_string()};Authentication="Active Directory Default";'
    gateway = start_gateway(simulator, server=text, env=env)
    assert who(gateway, ()) == "app"
    with Database(mssql_flight.connect(gateway.url, url=text)) as db:
        assert db.value("SELECT SUSER_SNAME()") == "app"


def test_tokens_are_cached_and_renewed_before_they_expire(simulator, start_gateway, entra):
    entra.lifetime, entra.failures = 4, [503]
    gateway = start_gateway(simulator, identity="managed", managed_identity_endpoint=entra.managed)
    assert [who(gateway, (), applicationName=name) for name in "ab"] == ["system"] * 2
    assert len(entra.issued) == 1
    time.sleep(2.1)
    assert who(gateway, (), applicationName="c") == "system"
    assert len(entra.issued) == 2


def test_kerberos_with_its_ticket_renewed(start_simulator, start_gateway, tmp_path):
    with Kdc(tmp_path, ticket_seconds=4) as kdc:
        port = free_port()
        service = kdc.keytab("sql.keytab", f"MSSQLSvc/127.0.0.1:{port}")
        simulator = start_simulator(
            listen=f"127.0.0.1:{port}",
            kerberos_keytab=service,
            env=kdc.env | {"KRB5_KTNAME": str(service)},
        )
        keytab = kdc.keytab("gateway.keytab", "first", "gateway")
        settings = {"identity": "kerberos", "keytab": keytab, "env": kdc.env, "log_level": "trace"}
        gateway = start_gateway(simulator, principal=f"gateway@{REALM}", **settings)
        assert who(gateway, ()) == f"gateway@{REALM}"
        time.sleep(5.5)
        assert who(gateway, (), applicationName="a new pool") == f"gateway@{REALM}"
        assert [event["auth"] for event in simulator.requests("login")] == ["kerberos"] * 2
        assert "YII" not in gateway.log()
        with pytest.raises(Error, match="UNAUTHENTICATED.*no Kerberos ticket"):
            who(start_gateway(simulator, principal=f"nobody@{REALM}", **settings), ())


def test_an_expired_token_is_refused_beside_warm_connections_and_can_be_swapped(
    simulator, start_gateway
):
    gateway = start_gateway(simulator)
    with Database(gateway.connect(token(lifetime=3), autocommit=False)) as db:
        db.load("t", {"n": [1]})
        time.sleep(3.1)
        with pytest.raises(Error, match="UNAUTHENTICATED.*expired"):
            db.value(WHO)
        with pytest.raises(Error, match="another identity"):
            db.value(WHO, accessToken=token("someone else"))
        with pytest.raises(Error, match="UNAUTHENTICATED"):
            db.value(WHO, accessToken=token(key="another key"))
        db.connection.adbc_connection.set_options(
            **{"adbc.flight.sql.rpc.call_header.authorization": f"Bearer {token()}"}
        )
        db.load("t", {"n": [2]})
        db.connection.commit()
    with Database(gateway.connect()) as db:
        assert db.count("t") == 2


def test_a_token_can_be_swapped_as_a_session_option(simulator, start_gateway):
    with flightsql.Client(start_gateway(simulator), token(lifetime=3)) as client:
        client.update("CREATE TABLE #mine (n int)")
        client.headers = [(b"authorization", f"Bearer {token()}".encode())]
        assert client.value("SELECT COUNT(*) FROM #mine") == 0
        assert client.set_options(accessToken=token()) == {}
        assert client.set_options(accessToken=token("someone else")) == {"accessToken": 2}
        assert "accessToken" not in client.get_options()


def test_a_token_clients_ingest_joins_its_transaction_across_a_reconnect(simulator, start_gateway):
    gateway, shared = start_gateway(simulator), token()
    with (
        Proxy(gateway.port) as proxy,
        Database(
            gateway.connect(shared, autocommit=False, url=f"grpc://127.0.0.1:{proxy.port}")
        ) as db,
    ):
        db.run("DROP TABLE t")
        proxy.cut(*proxy.sockets)
        time.sleep(0.3)
        db.load("t", {"other": [1]}, "create")
        db.connection.rollback()
    with Database(gateway.connect(shared)) as other:
        assert other.arrow("SELECT * FROM t").column_names == ["n"]


def test_a_changed_password_stops_working(simulator, start_gateway):
    gateway = start_gateway(simulator, login_recheck=0.5)
    with (
        Database(gateway.connect(("ada", LOGINS["ada"]))) as ada,
        Database(gateway.connect()) as admin,
    ):
        ada.run("CREATE TABLE #pins (n int)")
        admin.run("ALTER LOGIN ada WITH PASSWORD = 'changed'")
        time.sleep(0.6)
        with pytest.raises(Error, match="UNAUTHENTICATED"):
            ada.value(WHO)
    assert who(gateway, ("ada", "changed")) == "ada"


def test_handles_and_tickets_work_only_for_their_identity(simulator, start_gateway):
    gateway = start_gateway(simulator)
    with (
        flightsql.Client(gateway) as owner,
        flightsql.Client(gateway, ("ada", LOGINS["ada"])) as other,
    ):
        plain = owner.info("SELECT 1")
        sealed = owner.info("SELECT n FROM t", partitionColumn="n", numPartitions=2)
        prepared = flightsql.command(
            "CommandPreparedStatementQuery", (1, owner.prepare("SELECT 1")[1][0])
        )
        schema = base64.b64encode(pa.schema({"n": pa.int32()}).serialize()).decode()
        load = owner.json_action("BeginLoad", table="t", arrow_schema=schema)["load"]
        transaction = owner.begin()
        for attempt in (
            lambda: other.fetch(plain),
            lambda: other.fetch(sealed),
            lambda: other.client.get_flight_info(prepared, other.options()),
            lambda: other.end(transaction),
            lambda: other.json_action("CommitLoad", load=load, attempts=[]),
        ):
            with pytest.raises(pa.ArrowException, match="login|unknown"):
                attempt()
        assert other.cancel(plain) == 3
        assert len(owner.fetch(plain)) == 1
    with (
        flightsql.Client(gateway, "mfs_" + "0" * 64) as guesser,
        pytest.raises(flight.FlightUnauthenticatedError),
    ):
        guesser.value("SELECT 1")


def test_pools_are_bounded_and_idle_ones_go(simulator, start_gateway):
    gateway = start_gateway(simulator, max_pools=3, max_connections=2, pool_idle_timeout=1.5)
    for number in range(8):
        with Database(gateway.connect(applicationName=f"app {number}")) as db:
            assert db.value("SELECT APP_NAME()") == f"app {number}"
        assert gateway.metric("pools") <= 3 and gateway.metric("pool_connections") <= 2
    wait_until(lambda: gateway.metric("pools") == simulator.open_connections() == 0)


def test_an_open_address_needs_tls_and_client_authentication():
    own = ["--identity=sql", "--sql-user=u", "--sql-password=p"]
    result = run_binary("serve", "--server=127.0.0.1,1", "--listen=0.0.0.0:0", *own)
    assert result.returncode == 2
    assert (
        "allow-plaintext" in result.stderr and "client-token-file or tls-client-ca" in result.stderr
    )
