"""connect(), execute() and write()."""

import datetime
import io
import ipaddress
import os
import re
import subprocess
import sys
import traceback

import adbc_driver_manager
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
import tokens
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from processes import ROOT, free_port, wait_until
from proxy import Proxy

import mssql_flight
from mssql_flight import OptionError, batches, execute, frames, options, vocabulary, write

SECRET = "s3cret-value"
BY_WRITERS = pytest.mark.parametrize("writers", [1, 3])


def connect(gateway, **more):
    user, password = gateway.login
    return mssql_flight.connect(gateway.url, user=user, password=password, **more)


def value(connection, sql):
    with connection.cursor() as cursor:
        return cursor.execute(sql).fetchone()[0]


@pytest.fixture
def profile(gateway):
    def make(gateway=gateway.url, **given):
        return vocabulary.profile_of(gateway, options.as_text(given.items()))

    return make


def in_batches(rows, size=10):
    return pa.table({"id": pa.array(range(rows), pa.int32())}).to_batches(size)


def stages(db):
    return set(db.column("SELECT name FROM sys.tables WHERE name LIKE 'mssql_flight_stage%'"))


@pytest.fixture
def connection(gateway):
    with connect(gateway) as opened:
        yield opened


def test_importing_the_package_imports_no_spark():
    code = "import sys, mssql_flight; print('pyspark' in sys.modules)"
    environment = os.environ | {"PYTHONPATH": str(ROOT / "python")}
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment).strip() == b"False"
    )


def test_every_option_of_the_gateway_is_known_under_the_same_name(profile):
    declared = (ROOT / "src/config/options.rs").read_text().split("\noptions! {")[1].split("}")[0]
    names = [re.findall(r'"(\w+)"', line) for line in declared.splitlines() if '"' in line]
    assert len(names) > 30
    for spellings in names:
        assert {name for each in spellings for name in profile(**{each.lower(): "x"}).options} == {
            spellings[0]
        }


def test_pandas_and_polars_read_and_write_over_the_connection(connection, name):
    target = name()
    pd.DataFrame({"id": [1, 2]}).to_sql(target, connection, index=False)
    pl.DataFrame({"id": [3]}).write_database(target, connection, if_table_exists="append")
    sql = f"SELECT id FROM {target} ORDER BY id"
    assert pd.read_sql(sql, connection)["id"].tolist() == [1, 2, 3]
    assert pl.read_database(sql, connection)["id"].to_list() == [1, 2, 3]


def test_execute_returns_counts_and_keeps_parameters_as_values(connection, db, name):
    target, text = name(), "x'); DROP TABLE t; --"
    execute(connection, f"CREATE TABLE {target} (id int, note nvarchar(50))")
    assert execute(connection, f"INSERT INTO {target} VALUES (1, NULL), (2, NULL)") == 2
    assert execute(connection, f"UPDATE {target} SET note = ? WHERE id = ?", [text, 2]) == 1
    assert db.rows(f"SELECT * FROM {target} ORDER BY id") == [(1, None), (2, text)]


def test_without_autocommit_a_write_joins_the_transaction(gateway, db, table):
    target = table("id int")
    with connect(gateway, autocommit=False) as connection:
        write(connection, target, {"id": [1]})
        connection.rollback()
        write(connection, target, {"id": [2]})
        connection.commit()
        with pytest.raises(OptionError, match="autocommit"):
            write(connection, target, {"id": [3]}, writers=2)
    assert db.column(f"SELECT id FROM {target}") == [2]


@pytest.mark.parametrize(
    "make",
    [
        lambda data: data,
        lambda data: data.to_pydict(),
        lambda data: data.to_batches()[0],
        lambda data: iter(data.to_batches(1)),
        lambda data: data.to_reader(),
        lambda data: pyarrow.dataset.dataset(data),
        lambda data: pyarrow.dataset.dataset(data).scanner(),
        lambda data: data.to_pandas().iloc[[2, 0, 1]],
        lambda data: data.to_pandas().set_index("id"),
        lambda data: data.to_pandas().astype({"note": "category"}),
        lambda data: pl.from_arrow(data),
        lambda data: pl.from_arrow(data).cast({"note": pl.Categorical}),
    ],
)
def test_any_kind_of_frame_is_written(connection, db, name, make):
    target, data = name(), pa.table({"id": [1, 2, 3], "note": ["é" * 20, None, ""]})
    assert write(connection, target, make(data)) == 3
    assert db.arrow(f"SELECT * FROM {target} ORDER BY id").to_pydict() == data.to_pydict()


@BY_WRITERS
def test_a_frame_larger_than_a_message_is_chunked(server, start_gateway, db, name, writers):
    target, rows = name(), 3001
    frame = pl.DataFrame(
        {
            "id": range(rows),
            "flag": [None if i % 7 == 0 else i % 3 == 0 for i in range(rows)],
            "blob": [None if i % 11 == 0 else i.to_bytes(4, "big") * 1500 for i in range(rows)],
        }
    )
    with connect(start_gateway(server, max_message_size="9MiB")) as connection:
        assert write(connection, target, frame, writers=writers) == rows
    assert pl.from_arrow(db.arrow(f"SELECT * FROM {target}")).sort("id").equals(frame)


def test_a_row_above_the_drivers_default_message_size_goes_both_ways(connection, name):
    target, blob = name(), os.urandom(17 << 20)
    write(connection, target, {"blob": [blob]})
    assert value(connection, f"SELECT blob FROM {target}") == blob


def test_chunks_of_skewed_and_nested_rows_are_small_and_complete(monkeypatch):
    monkeypatch.setattr(batches, "CHUNK_BYTES", 4000)
    texts = ["x" * (1000 if i < 20 else 20) for i in range(500)]
    frame = pl.DataFrame({"text": texts, "list": [[text] for text in texts]})
    reader, rows = frames.reader_of(frame)
    chunks = list(batches.chunks(reader, batches.plain_schema(reader.schema)))
    assert max(chunk.nbytes for chunk in chunks) <= 4000
    assert rows == 500 and pl.from_arrow(pa.Table.from_batches(chunks)).equals(frame)


@BY_WRITERS
def test_modes(connection, db, name, writers):
    target = name()
    with pytest.raises(adbc_driver_manager.Error):
        write(connection, target, in_batches(5), "append", writers=writers)
    assert write(connection, target, in_batches(50), "create", writers=writers) == 50
    with pytest.raises(adbc_driver_manager.Error, match="already exists"):
        write(connection, target, in_batches(5), "create", writers=writers)
    assert write(connection, target, in_batches(5), "append", writers=writers) == 5
    assert db.count(target) == 55
    empty = pa.table({"other": pa.array([], pa.int32())})
    assert write(connection, target, empty, "replace", writers=writers) == 0
    assert db.arrow(f"SELECT * FROM {target}").to_pydict() == {"other": []}


@BY_WRITERS
def test_a_failing_source_stores_nothing_and_raises_its_own_error(connection, db, table, writers):
    def failing():
        yield from in_batches(100)
        raise ZeroDivisionError("the source broke")

    target, before = table("id int"), stages(db)
    with pytest.raises(ZeroDivisionError, match="the source broke"):
        write(connection, target, failing(), writers=writers)
    assert db.count(target) == 0 and stages(db) <= before


@BY_WRITERS
def test_a_refused_value_stores_nothing(connection, db, table, writers):
    target, before = table("id tinyint"), stages(db)
    with pytest.raises(adbc_driver_manager.Error, match="id"):
        write(connection, target, in_batches(300), writers=writers)
    assert db.count(target) == 0 and stages(db) <= before


def test_a_batch_with_other_columns_than_the_first_is_refused(connection, db, table):
    target = table("a int, b int")
    swapped = [pa.record_batch({"a": [1], "b": [2]}), pa.record_batch({"b": [2], "a": [1]})]
    with pytest.raises(ValueError, match="the first had"):
        write(connection, target, swapped)
    assert db.count(target) == 0


@BY_WRITERS
def test_odd_names_and_options_outside_ascii_arrive(connection, db, name, writers):
    target = name(stem="a b.c'; --")
    types = "größe decimal(9,2),\n id int"
    data = {"größe": [1.5], "id": [1]}
    write(connection, f"dbo.[{target}]", data, writers=writers, create_table_column_types=types)
    assert db.arrow(f"SELECT * FROM [{target}]").schema.types == [pa.decimal128(9, 2), pa.int32()]


def test_several_writers_follow_the_connection_to_another_database(own):
    simulator, gateway, db = own
    with connect(gateway) as connection:
        execute(connection, "USE other")
        assert write(connection, "t", in_batches(100), writers=2) == 100
    assert db.value("SELECT COUNT(*) FROM t", databaseName="other") == 100
    assert sum(event["rows"] for event in simulator.requests("bulk")) == 100
    assert not db.exists("t")


def test_no_session_is_left_open(start_simulator, start_gateway):
    gateway = start_gateway(start_simulator())
    with connect(gateway) as connection:
        write(connection, "t", in_batches(100), writers=3)
        assert gateway.metric("sessions") == 1
    assert wait_until(lambda: gateway.metric("sessions") == 0)


@pytest.mark.parametrize(
    ("is_terminal", "progress", "shows"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_progress_bar(connection, name, monkeypatch, is_terminal, progress, shows):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    write(connection, name(), {"id": [1, 2]}, progress=progress)
    assert ("100%" in screen.getvalue()) == shows


def test_a_pasted_jdbc_url_gives_the_login_and_the_database(start_simulator, start_gateway):
    simulator = start_simulator(databases=["demo", "other"], logins={"ada": "p;a}ß"})
    url = (
        f"jdbc:sqlserver://127.0.0.1:{simulator.port};user=ada;password={{p;a}}}}ß}};"
        "databaseName=other;encrypt=true;sendTimeAsDatetime=false;loginTimeout=30;"
    )
    with mssql_flight.connect(start_gateway(simulator).url, url=url) as connection:
        assert value(connection, "SELECT SUSER_SNAME() + ' ' + DB_NAME()") == "ada other"
        assert write(connection, "t", in_batches(20), writers=2) == 20


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"url": "db.example"}, {"url": "serverName={db.example}"}),
        (
            {"url": "Data Source=tcp:h,1;Initial Catalog='a;''b';Integrated Security=false"},
            {"url": "serverName={tcp:h,1}", "databaseName": "a;'b"},
        ),
        (
            {"url": "jdbc:sqlserver://h;database=a", "DATABASENAME": "b", "port": 2},
            {"url": "serverName={h};portNumber={2}", "databaseName": "b"},
        ),
        ({"bulk_copy_table_lock": True, "driver": "x", "truncate": None}, {"tableLock": "true"}),
    ],
)
def test_options_are_sent_under_their_own_names(profile, given, expected):
    assert profile(**given).options == expected


def test_an_address_without_a_scheme_is_in_the_clear_only_on_loopback(profile):
    assert profile("localhost, [::1]:5, h:6, grpc://h").addresses == (
        "grpc://localhost:31433",
        "grpc://[::1]:5",
        "grpc+tls://h:6",
        "grpc://h:31433",
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tablelok": SECRET}, "did you mean tableLock"),
        ({"keytab": SECRET}, "--identity kerberos, --principal and --keytab"),
        ({"trustStorePassword": SECRET}, "--server-ca"),
        ({"authentication": "ActiveDirectoryMSI"}, "--identity managed"),
        ({"password": SECRET, "pwd": "other"}, "given twice"),
        ({"password": SECRET}, "needs a user"),
        ({"url": f"jdbc:sqlserver://h;password=a;{SECRET}"}, "braces"),
        ({"url": f"jdbc:sqlserver://h;password=a;{SECRET}=b"}, "braces"),
        ({"url": f"jdbc:sqlserver://h;password={{{SECRET}"}, "braces"),
        ({"url": f"jdbc:postgresql://h?password={SECRET}"}, "jdbc:sqlserver://"),
        ({"gateway": f"grpc://ada:{SECRET}@localhost"}, "host:port"),
        ({"gatewayKey": SECRET}, "PEM file"),
        ({"gateway": "grpc://localhost", "gatewayHostName": "h"}, r"grpc\+tls"),
    ],
)
def test_a_bad_option_is_explained_without_its_value(profile, given, message):
    with pytest.raises(OptionError, match=message) as caught:
        profile(**given)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_repr_holds_no_secret(profile):
    assert SECRET not in repr(profile(user="ada", password=SECRET, accessToken=SECRET))
    assert SECRET not in repr(profile(clientToken=SECRET))


def test_bad_arguments_are_refused_before_anything_is_sent(connection):
    with pytest.raises(OptionError, match="not a table's name"):
        write(connection, "t; DROP TABLE u", {"id": [1]})
    with pytest.raises(OptionError, match="mode must be"):
        write(connection, "t", {"id": [1]}, "overwrite")
    with pytest.raises(TypeError, match="cannot write a list"):
        write(connection, "t", [1, 2])
    with pytest.raises(OptionError, match=r"give it to connect\(\)"):
        execute(connection, "SELECT 1", user="other")


@pytest.mark.parametrize("is_ours", [True, False])
def test_the_gateway_reads_the_options_of_one_call(gateway, db, table, is_ours):
    target = table("id int, kept int")
    with (
        connect(gateway, truncate=False)
        if is_ours
        else gateway.connect(tableLock=False) as connection
    ):
        with pytest.raises(
            OptionError, match='^unknown option "truncat"; did you mean truncate\\?$'
        ):
            write(connection, target, {"id": [1]}, "replace", truncat=True)
        with pytest.raises(OptionError, match="given twice"):
            execute(connection, "SELECT 1", query_timeout=1, commandTimeout=2)
        spelt = {"TRUNCATE": True, "bulk_copy_table_lock": True, "fetchsize": 5}
        write(connection, target, {"id": [1]}, "replace", **spelt)
    assert db.rows(f"SELECT * FROM {target}") == [(1, None)]


def test_a_refused_login_is_tried_once_and_its_password_is_not_shown(own):
    simulator, gateway, _ = own
    before = len(simulator.requests("login"))
    with pytest.raises(adbc_driver_manager.Error, match="Login failed") as caught:
        mssql_flight.connect(f"{gateway.url},{gateway.url}", user="demo", password=SECRET)
    assert SECRET not in str(caught.value)
    assert len(simulator.requests("login")) == before + 1


def test_access_tokens(start_simulator, start_gateway):
    gateway = start_gateway(start_simulator(token_key=tokens.KEY))
    with mssql_flight.connect(gateway.url, access_token=tokens.token("ada")) as connection:
        assert value(connection, "SELECT SUSER_SNAME()") == "ada"
        assert write(connection, "t", in_batches(20), writers=2) == 20
    forged = tokens.token(key="another key")
    with pytest.raises(adbc_driver_manager.Error, match="UNAUTHENTICATED") as caught:
        mssql_flight.connect(gateway.url, access_token=forged)
    assert forged not in str(caught.value)


def test_a_gateway_that_is_down_is_passed_over(gateway, name):
    user, password = gateway.login
    both = f"127.0.0.1:{free_port()},{gateway.url}"
    with mssql_flight.connect(both, user=user, password=password) as connection:
        assert write(connection, name(), in_batches(100), writers=2) == 100


def self_signed(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.timezone.utc)
    subject = x509.Name.from_rfc4514_string("CN=test")
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day, pem = datetime.timedelta(days=1), serialization.Encoding.PEM
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(host, critical=False).sign(key, hashes.SHA256())
    (folder / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return str(folder / "cert.pem"), str(folder / "key.pem")


def test_mutual_tls_and_a_client_token_reach_every_writer(start_simulator, start_gateway, tmp_path):
    (cert, key), token = self_signed(tmp_path), "t" * 40
    (tmp_path / "tokens").write_text(token)
    simulator = start_simulator()
    gateway = start_gateway(
        simulator,
        server=f"{simulator.connection_string()};User Id=demo;Password=demo",
        identity="sql",
        client_token_file=tmp_path / "tokens",
        tls_cert=cert,
        tls_key=key,
        tls_client_ca=cert,
    )
    tls = {"gateway_ca": cert, "gateway_cert": cert, "gateway_key": key}
    with mssql_flight.connect(f"127.0.0.1:{gateway.port}", client_token=token, **tls) as connection:
        assert write(connection, "t", in_batches(20), writers=2) == 20


def test_a_url_of_another_form_is_refused_without_showing_it(profile):
    with pytest.raises(OptionError, match="ADO.NET") as caught:
        profile(url=f"mysql+pyodbc://sa:{SECRET}@host/db?driver=ODBC")
    assert SECRET not in str(caught.value)


def test_an_index_that_is_also_a_column_is_written_once(connection, db, table):
    frame = pd.DataFrame({"id": [1, 2]}).set_index("id", drop=False)
    assert write(connection, name := table("id int"), frame) == db.count(name) == 2
    with pytest.raises(ValueError, match="already exists"):
        write(connection, name, frame.assign(id=[3, 4]))


def test_several_writers_stage_in_another_schema(own):
    simulator, gateway, db = own
    db.run("CREATE SCHEMA scratch")
    with mssql_flight.connect(gateway.url, user="demo", password="demo") as connection:
        assert write(connection, "t", in_batches(20), writers=2, staging_schema="scratch") == 20
    assert any("BULK [scratch]." in event["sql"] for event in simulator.requests("batch"))
    assert sorted(db.column("SELECT name FROM sys.tables")) == ["mssql_flight_loads", "t"]
    assert db.exists("scratch.mssql_flight_loads")


def test_a_commit_whose_reply_is_lost_is_asked_again(start_simulator, start_gateway):
    simulator = start_simulator()
    with Proxy(simulator.port) as proxy:
        settings = simulator.settings(proxy.port) | {"option": "encrypt=false"}
        gateway = start_gateway(simulator, **settings)
        with mssql_flight.connect(gateway.url, user="demo", password="demo") as connection:

            def cut_the_next_commit(going, data):
                if going == "up" and "'committed'".encode("utf-16-le") in data:
                    proxy.on_text("COMMIT", Proxy.CUT_AFTER)

            proxy.fault = cut_the_next_commit
            assert write(connection, "t", in_batches(20), writers=2) == 20
            assert proxy.tripped.is_set() and value(connection, "SELECT COUNT(*) FROM t") == 20
