"""Statements as written, their parameters, counts and errors, and stopping them."""

import datetime as dt
import threading
import time
from decimal import Decimal

import flightsql
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import WAIT, Database
from processes import wait_until
from pyarrow import flight

STREAM_ERRORS = (Error, pa.ArrowException, OSError)


@pytest.mark.parametrize(
    "sql",
    [
        "WITH c AS (SELECT 1 AS n UNION ALL SELECT 2) SELECT n FROM c ORDER BY n; -- why?",
        "SELECT 1 AS n INTO #t; INSERT INTO #t VALUES (2); SELECT n FROM #t ORDER BY n",
        "DECLARE @x int; SET @x = 1; PRINT 'hello'; SELECT @x AS n UNION ALL SELECT 2 /* ? */",
        "EXEC('SELECT 1 AS n UNION ALL SELECT 2')",
    ],
)
def test_a_batch_runs_as_written(db, sql):
    assert db.column(sql) == [1, 2]


def test_a_procedure_with_a_temp_table(db, name):
    procedure = name("PROCEDURE")
    db.run(
        f"CREATE PROCEDURE {procedure} @n int AS BEGIN SELECT @n AS n INTO #t; SELECT n FROM #t END"
    )
    assert db.value(f"EXEC {procedure} ?", [5]) == 5


@pytest.mark.parametrize(
    "sql", ["INSERT INTO {} VALUES (1)", "INSERT INTO {} OUTPUT inserted.n VALUES (1)"]
)
def test_a_statement_runs_once_fetched_or_not(db, table, sql):
    name = table("n int")
    for number in range(40):
        with db.cursor() as cursor:
            cursor.execute(sql.format(name))
            if number % 2 and "OUTPUT" in sql:
                assert cursor.fetchall() == [(1,)]
    assert db.count(name) == 40


def test_a_large_unfetched_output_still_commits(gateway, db, table, big):
    copy = table("n int, pad varchar(1000)")
    with flightsql.Client(gateway) as client:
        transaction = client.begin()
        client.info(f"INSERT INTO {copy} OUTPUT inserted.pad SELECT * FROM {big}", transaction)
        client.end(transaction)
    assert db.count(copy) == 40_000


def test_an_error_behind_an_unfetched_output_fails_the_commit(gateway, db, table, big):
    copy = table("n int, pad varchar(1000)")
    with flightsql.Client(gateway) as client:
        sql = f"INSERT INTO {copy} OUTPUT inserted.pad SELECT * FROM {big}; SELECT 1 / 0"
        client.info(sql, transaction := client.begin())
        with pytest.raises(pa.ArrowException, match="nothing was committed"):
            client.end(transaction)
    assert db.count(copy) == 0


def test_an_unfetched_result_frees_its_connection(server, start_gateway, big):
    with flightsql.Client(start_gateway(server, pool_size=1)) as client:
        unfetched = client.info(f"SELECT * FROM {big}")
        assert client.value("SELECT 7") == 7
        with pytest.raises(pa.ArrowException, match="the result is gone"):
            client.fetch(unfetched)
    gateway = start_gateway(server, result_timeout=0.5)
    with flightsql.Client(gateway) as client:
        client.info(f"SELECT * FROM {big}")
        gateway.wait_until_no_connection_is_held()


def test_batches_stay_under_four_mebibytes(gateway, big):
    with flightsql.Client(gateway) as client:
        batches = client.query(f"SELECT * FROM {big}").to_batches()
    assert sum(map(len, batches)) == 40_000 and max(batch.nbytes for batch in batches) < 4 << 20


def test_a_server_that_cannot_describe(start_simulator, start_gateway):
    with Database(start_gateway(start_simulator(legacy=True)).connect(autocommit=False)) as db:
        db.load("t", {"n": [1]}, "replace")
        db.connection.commit()
        assert db.column("INSERT INTO t OUTPUT inserted.n VALUES (?)", [2]) == [2]
        db.connection.commit()
        assert db.column("SELECT n FROM t WHERE n > ? ORDER BY n", [0]) == [1, 2]
        assert db.connection.adbc_get_table_schema("t").names == ["n"]


def test_row_counts(db, table, name):
    audit, counted, quiet = table("n int"), table("n int"), name("PROCEDURE")
    db.run(
        f"CREATE TRIGGER {counted}_log ON {counted} AFTER INSERT AS "
        f"INSERT INTO {audit} VALUES (1), (2), (3)"
    )
    assert db.run(f"INSERT INTO {counted} VALUES (1), (2)") == 2
    assert db.run(f"UPDATE {counted} SET n = 0 WHERE n = 99") == 0
    assert db.run(f"SELECT * FROM {audit}; DELETE FROM {audit} WHERE n = 1") == 1
    with db.cursor() as cursor:
        cursor.execute(f"INSERT INTO {counted} VALUES (?)", [1])
        assert cursor.rowcount == 1
    assert db.run(f"CREATE PROCEDURE {quiet} AS BEGIN SET NOCOUNT ON; DELETE FROM {audit} END") == 0
    assert db.run(f"EXEC {quiet}") == -1


def test_an_error_has_its_number_state_line_and_code(db, table, gateway):
    with pytest.raises(
        Error, match=r"INVALID_ARGUMENT.*Msg 50000, Level 16, State 7, Line 2: no good"
    ) as raised:
        db.run("PRINT 'one'\nRAISERROR('no good', 16, 7)")
    request_id = str(raised.value).split("(request ")[1][:16]
    assert request_id in gateway.log()
    name = table("n int NOT NULL PRIMARY KEY")
    with pytest.raises(Error, match="ALREADY_EXISTS.*Msg 2627"):
        db.run(f"INSERT INTO {name} VALUES (1), (1)")


@pytest.mark.not_on_babelfish("has no number for a missing table")
def test_a_missing_table_is_not_found(db):
    with pytest.raises(Error, match="NOT_FOUND.*Msg 208"):
        db.arrow("SELECT * FROM no_such_table")


def test_an_error_after_some_rows_ends_the_stream(db, big):
    with pytest.raises(STREAM_ERRORS, match="Msg 8134"):
        db.arrow(f"SELECT pad, 1 / (n - 39000) AS ratio FROM {big}")


@pytest.mark.parametrize("first", ["SELECT 1", "SELECT * FROM {}"])
def test_a_second_result_set_is_an_error_and_the_batch_still_ends(db, table, big, first):
    after = table("n int")
    with pytest.raises(STREAM_ERRORS, match="second result set"):
        db.arrow(f"{first.format(big)}; SELECT 2; INSERT INTO {after} VALUES (1)")
    assert db.count(after) == 1


@pytest.mark.parametrize(
    "value",
    [
        1,
        -(2**63),
        1.5,
        True,
        "it's ? -- é🙂",
        "x" * 5000,
        b"\0\x01",
        Decimal("-1.25"),
        dt.date(2020, 1, 2),
        dt.time(1, 2, 3, 4),
        dt.datetime(2020, 1, 2, 3, 4, 5, 6),
        None,
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_parameter_comes_back(db, server, value):
    if server.kind == "babelfish" and isinstance(value, str):
        value = value.replace("🙂", "")  # It returns a bare nvarchar parameter as varchar.
    assert db.rows("SELECT '?' AS [a?], /* ? /* ? */ ? */ ? AS b -- ?", [value]) == [("?", value)]


def test_parameters_are_sent_as_parameters(own):
    simulator, _, db = own
    assert db.value("SELECT ? AS v", ["private'text"]) == "private'text"
    assert not any("private" in event["sql"] for event in simulator.requests("batch", "rpc"))


def test_the_wrong_number_of_parameters(db):
    with pytest.raises(Error, match="2 parameter markers, but 1"):
        db.arrow("SELECT ?, ?", [1])


def test_null_binds_to_any_column(db, table):
    name = table("b varbinary(5), d date")
    db.arrow(f"INSERT INTO {name} VALUES (?, ?)", [None, None])
    assert db.rows(f"SELECT * FROM {name}") == [(None, None)]


@pytest.mark.parametrize("rows", [5, 500])
def test_a_batch_of_parameters_is_atomic(db, table, rows):
    name = table("n int NOT NULL PRIMARY KEY, s varchar(5) NULL DEFAULT 'x'")
    sql, good = (
        f"INSERT INTO {name} (n, s) VALUES (?, ?)",
        [(n, None if n else "é") for n in range(rows)],
    )
    with db.cursor() as cursor:
        with pytest.raises(Error, match="2627"):
            cursor.executemany(sql, [*good, good[0]])
        assert db.count(name) == 0
        cursor.executemany(sql, good)
        assert cursor.rowcount == rows
        cursor.executemany(f"UPDATE {name} SET n = n + 1000 WHERE n = ?", [(0,), (1,), (-1,)])
        assert cursor.rowcount == 2
    assert db.value(f"SELECT COUNT(s) FROM {name}") == 1


def test_only_a_large_plain_insert_goes_by_bulk_copy(own):
    simulator, _, db = own
    db.run("CREATE TABLE t (n int, d date)")
    numbers = [(n,) for n in range(100)]
    with db.cursor() as cursor:
        cursor.executemany("INSERT INTO t (n) VALUES (?)", numbers[:3])
        cursor.executemany("INSERT INTO t (n) VALUES (? + 1)", numbers)
        cursor.executemany("INSERT INTO t (d) VALUES (?)", [("2020-01-02",)] * 100)
        assert simulator.requests("bulk") == []
        cursor.executemany("insert dbo.[t] (N) values (?);", numbers)
    assert [event["rows"] for event in simulator.requests("bulk")] == [100]
    assert db.count("t") == 303


def test_a_warm_select_takes_two_round_trips(own):
    simulator, gateway, _ = own
    with Database(gateway.connect(autocommit=False)) as db:
        before = len(simulator.requests())
        for _ in range(10):
            assert db.value("SELECT 1") == 1
        assert len(simulator.requests()) - before == 20


def test_schemas_without_running(gateway, db, table):
    name = table("n int NOT NULL, price decimal(6,2)")
    with flightsql.Client(gateway) as client:
        assert client.schema(f"SELECT * FROM {name}").types == [pa.int32(), pa.decimal128(6, 2)]
        assert client.schema(f"INSERT INTO {name} VALUES (1, 1)").types == []
    with db.cursor() as cursor:
        assert cursor.adbc_prepare(
            f"SELECT 1 FROM {name} WHERE price > ? AND n IN (?, ?)"
        ).types == [
            pa.decimal128(6, 2),
            pa.int32(),
            pa.int32(),
        ]
    assert db.count(name) == 0


@pytest.mark.not_on_babelfish("does not hear a cancellation while it waits for a lock")
def test_query_timeout_stops_a_blocked_statement(gateway, db, table):
    name = table("n int")
    db.run(f"INSERT INTO {name} VALUES (1)")
    with Database(gateway.connect(autocommit=False)) as holder:
        holder.run(f"UPDATE {name} SET n = 2")
        with pytest.raises(Error, match="TIMEOUT.*queryTimeout"):
            db.run(f"UPDATE {name} SET n = 3", queryTimeout=0.3)
    gateway.wait_until_no_connection_is_held()
    assert db.value(f"SELECT n FROM {name}") == 1


@pytest.mark.parametrize("way", ["queryTimeout", "deadline", "cancel"])
def test_stopping_reaches_the_server_and_the_next_result_is_its_own(
    start_simulator, start_gateway, way
):
    simulator = start_simulator(init_sql=["CREATE TABLE t (n int)"])
    gateway, sql = (
        start_gateway(simulator, pool_size=1),
        f"{WAIT}; INSERT INTO t VALUES (1); SELECT 1",
    )
    with (
        Database(gateway.connect()) as db,
        db.cursor(queryTimeout=0.3 if way == "queryTimeout" else 0) as cursor,
    ):
        if way == "deadline":
            cursor.adbc_statement.set_options(
                **{"adbc.flight.sql.rpc.timeout_seconds.query": "0.3"}
            )

        def cancel():
            wait_until(lambda: any(event["sql"] == sql for event in simulator.requests("batch")))
            cursor.adbc_cancel()

        if way == "cancel":
            threading.Thread(target=cancel).start()
        with pytest.raises(Error):
            cursor.execute(sql)
        assert db.value("SELECT COUNT(*) + 7 FROM t") == 7
    assert len(simulator.requests("attention")) == len(simulator.requests("login")) == 1


@pytest.mark.parametrize("way", ["CancelFlightInfo", "stream"])
def test_a_result_can_be_stopped_half_way(server, start_gateway, big, way):
    gateway = start_gateway(server, pool_size=1)
    with flightsql.Client(gateway) as client:
        info = client.info(
            f"SELECT a.pad FROM {big} AS a CROSS JOIN (SELECT TOP 20 n FROM {big}) AS b"
        )
        reader = client.open(info.endpoints[0])
        reader.read_chunk()
        if way == "stream":
            reader.cancel()
        else:
            assert client.cancel(info) == 1
        # Not read_all, which turns a cancel by the client itself into a KeyboardInterrupt.
        with pytest.raises((flight.FlightCancelledError, pa.ArrowCancelled)):
            list(reader)
        assert client.value("SELECT 7") == 7
        assert gateway.metric("read_rows_total") < 400_000


def test_a_slow_reader_does_not_use_up_the_query_timeout(gateway, big):
    with flightsql.Client(gateway) as client:
        info = client.info(f"SELECT * FROM {big}", queryTimeout=3)
        time.sleep(3.2)
        assert len(client.fetch(info)) == 40_000
