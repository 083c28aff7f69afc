"""Transactions, savepoints, and what a session keeps to itself."""

import time

import flightsql
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import OWN_LEVEL, WAIT, Database
from processes import wait_until


def test_commit_and_rollback_cover_statements_and_loads(gateway, db, table):
    name = table("n int")
    with Database(gateway.connect(autocommit=False)) as client:
        for end, kept in ((client.connection.rollback, 0), (client.connection.commit, 3)):
            client.run(f"INSERT INTO {name} VALUES (1)")
            client.load(name, {"n": [2]})
            client.arrow(f"INSERT INTO {name} VALUES (?)", [3])
            assert client.count(name) == 3
            end()
            assert db.count(name) == kept
        client.load(name, {"n": [4]})
    gateway.wait_until_no_connection_is_held()
    assert db.count(name) == 3


def test_a_reused_cursor_joins_the_next_transaction(gateway, db, table):
    name = table("n int")
    with gateway.connect(autocommit=False) as connection, connection.cursor() as cursor:
        for n, end in ((1, connection.commit), (2, connection.rollback), (3, connection.commit)):
            cursor.execute(f"INSERT INTO {name} VALUES (?)", [n])
            end()
    assert db.column(f"SELECT n FROM {name} ORDER BY n") == [1, 3]


def test_an_empty_transaction_holds_no_connection(server, start_gateway):
    gateway = start_gateway(server, pool_size=1, pool_wait=2)
    clients = [Database(gateway.connect(autocommit=False)) for _ in range(3)]
    assert [client.value("SELECT 1") for client in clients] == [1, 1, 1]
    gateway.wait_until_no_connection_is_held()
    for client in clients:
        client.connection.close()


def test_savepoints(gateway, db, table):
    name = table("n int")
    with flightsql.Client(gateway) as client:
        transaction = client.begin()
        client.update(f"INSERT INTO {name} VALUES (1)", transaction)
        first = client.savepoint(transaction)
        client.update(f"INSERT INTO {name} VALUES (2)", transaction)
        second = client.savepoint(transaction)
        client.end_savepoint(first, rollback=True)
        with pytest.raises(pa.ArrowException, match="savepoint is unknown"):
            client.end_savepoint(second, rollback=True)
        client.update(f"INSERT INTO {name} VALUES (3)", transaction)
        client.end_savepoint(first, rollback=False)
        client.end(transaction)
        with pytest.raises(pa.ArrowException, match="transaction is unknown"):
            client.update(f"INSERT INTO {name} VALUES (4)", transaction)
    assert db.column(f"SELECT n FROM {name} ORDER BY n") == [1, 3]


def test_a_commit_fails_after_the_server_rolled_back(gateway, db, table):
    name = table("n int NOT NULL PRIMARY KEY")
    with Database(gateway.connect(autocommit=False)) as client:
        client.run(f"SET XACT_ABORT ON; INSERT INTO {name} VALUES (1)")
        with pytest.raises(Error, match="2627"):
            client.run(f"INSERT INTO {name} VALUES (1)")
        with pytest.raises(Error, match="rolled back"):
            client.run(f"INSERT INTO {name} VALUES (2)")
        client.connection.rollback()
        client.run(f"SET XACT_ABORT ON; INSERT INTO {name} VALUES (3)")
        client.connection.commit()

        client.run(f"SET XACT_ABORT ON; INSERT INTO {name} VALUES (4)")
        with pytest.raises(Error, match="2627"):
            client.run(f"INSERT INTO {name} VALUES (4)")
        with pytest.raises(Error, match="nothing was committed"):
            client.connection.commit()
    assert db.column(f"SELECT n FROM {name}") == [3]


def test_an_idle_transaction_is_rolled_back_and_its_commit_says_so(
    server, start_gateway, db, table
):
    name, gateway = table("n int"), start_gateway(server, idle_transaction_timeout=0.3)
    with Database(gateway.connect(autocommit=False)) as client:
        client.run(f"INSERT INTO {name} VALUES (1)")
        gateway.wait_until_no_connection_is_held()
        with pytest.raises(Error, match="idle-transaction-timeout"):
            client.connection.commit()
    assert db.count(name) == 0


def test_an_idle_session_expires_with_a_rollback(server, start_gateway, db, table):
    name, gateway = table("n int"), start_gateway(server, session_timeout=0.5)
    with flightsql.Client(gateway) as client:
        client.update(f"INSERT INTO {name} VALUES (1)", transaction := client.begin())
        wait_until(lambda: gateway.metric("sessions") == 0)
        with pytest.raises(pa.ArrowException, match="session has expired"):
            client.end(transaction)
    gateway.wait_until_no_connection_is_held()
    assert db.count(name) == 0


def test_a_transaction_in_plain_sql(gateway, db, table):
    name = table("n int")
    db.run("BEGIN TRANSACTION")
    db.run(f"INSERT INTO {name} VALUES (1)")
    db.run("ROLLBACK")
    gateway.wait_until_no_connection_is_held()
    assert db.count(name) == 0


def test_a_second_statement_beside_an_open_result_never_hangs(gateway, big):
    with flightsql.Client(gateway) as client:
        reader = client.open(client.info(f"SELECT * FROM {big}").endpoints[0])
        assert client.value("SELECT 1") == 1
        assert len(reader.read_all()) == 40_000

        client.update("CREATE TABLE #pins (n int)")
        huge = f"SELECT a.pad FROM {big} AS a CROSS JOIN (SELECT TOP 5 n FROM {big}) AS b"
        reader = client.open(client.info(huge).endpoints[0])
        with pytest.raises(pa.ArrowException, match="still in use by another statement"):
            client.value("SELECT 1")
        assert len(reader.read_all()) == 200_000
        assert client.value("SELECT COUNT(*) FROM #pins") == 0
        client.action("CloseSession")


def test_a_client_keeps_its_state_and_the_next_gets_none(server, start_gateway):
    gateway = start_gateway(server, pool_size=1)
    state = "SELECT CAST(@@DATEFIRST AS int), @@TRANCOUNT, OBJECT_ID('tempdb..#mine')"
    with Database(gateway.connect()) as first:
        clean = first.rows(state)
        for sql in (
            "CREATE TABLE #mine (n int)",
            "SET DATEFIRST 3",
            "SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED",
        ):
            first.run(sql)
        first.run("BEGIN TRANSACTION")
        assert (first.rows(state)[0][:2], first.count("#mine"), first.value(OWN_LEVEL)) == (
            (3, 1),
            0,
            1,
        )
    with Database(gateway.connect()) as second:
        assert (second.rows(state), second.value(OWN_LEVEL)) == (clean, 2)


def test_use_stays_in_its_session(server, start_gateway):
    gateway = start_gateway(server, pool_size=1)
    with Database(gateway.connect()) as first:
        first.run("USE master")
        assert first.value("SELECT DB_NAME()") == "master"
    with Database(gateway.connect()) as second:
        assert second.value("SELECT DB_NAME()") == server.database


@pytest.mark.parametrize("is_pinned", [False, True])
def test_the_current_database(db, server, is_pinned):
    if is_pinned:
        db.run("SET DATEFIRST 3")
    assert (db.connection.adbc_current_catalog, db.connection.adbc_current_db_schema) == (
        server.database,
        "dbo",
    )
    db.connection.adbc_current_catalog = "master"
    assert db.value("SELECT DB_NAME()") == db.connection.adbc_current_catalog == "master"
    assert db.value("SELECT DB_NAME()", databaseName=server.database) == server.database
    assert db.value("SELECT DB_NAME()") == "master"


def test_session_options_are_set_listed_erased_and_checked(gateway):
    with flightsql.Client(gateway) as client:
        refused = client.set_options(
            QUERYTIMEOUT="9", nonsense="1", tableLock="maybe", catalog="no_such_db"
        )
        assert refused == {"nonsense": 1, "tableLock": 2, "catalog": 2}
        assert client.get_options()["queryTimeout"] == "9"
        client.set_options(queryTimeout=None)
        assert "queryTimeout" not in client.get_options()
        client.action("CloseSession")
        with pytest.raises(pa.ArrowException, match="expired or was closed"):
            client.value("SELECT 1")


def test_a_timeout_that_ends_the_transaction_fails_its_commit(own):
    _, gateway, db = own
    db.run("CREATE TABLE t (n int)")
    with Database(gateway.connect(autocommit=False)) as client:
        client.run("SET XACT_ABORT ON; INSERT INTO t VALUES (1)")
        with pytest.raises(Error, match="queryTimeout"):
            client.run(WAIT, queryTimeout=0.2)
        with pytest.raises(Error, match="nothing was committed"):
            client.connection.commit()
    assert db.count("t") == 0


def test_a_server_that_does_not_report_transactions(start_simulator, start_gateway):
    simulator = start_simulator(babelfish=True, init_sql=["CREATE TABLE t (n decimal(5))"])
    gateway = start_gateway(simulator)
    with Database(gateway.connect(autocommit=False)) as client:
        client.load("t", {"n": [1]})
        client.connection.commit()
        client.run("INSERT INTO t VALUES (2); ROLLBACK")
        with pytest.raises(Error, match="nothing was committed"):
            client.connection.commit()
    with Database(gateway.connect()) as db:
        for sql in ("BEGIN TRANSACTION", "INSERT INTO t VALUES (3)", "COMMIT"):
            db.run(sql)
        assert db.column("DECLARE @n int; SELECT n FROM t ORDER BY n") == [1, 3]
    assert not any("sp_describe" in event["sql"] for event in simulator.requests("rpc"))


def test_triggers_fire_on_a_server_whose_bulk_copy_skips_them(start_simulator, start_gateway):
    setup = [
        "CREATE TABLE t (n int); CREATE TABLE audit (n int)",
        "CREATE TRIGGER log ON t AFTER INSERT AS INSERT INTO audit SELECT n FROM inserted",
    ]
    with Database(start_gateway(start_simulator(babelfish=True, init_sql=setup)).connect()) as db:
        db.load("t", {"n": [1, 2]})
        assert db.count("audit") == 2


def test_reads_join_a_transaction_once_the_session_has_set_its_level(gateway):
    with Database(gateway.connect(autocommit=False)) as client:
        client.run("SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
        client.value("SELECT 1")
        with pytest.raises(Error, match="in a transaction"):
            client.arrow("SELECT 1 AS n", partitionColumn="n", numPartitions=2)
        client.connection.commit()


def test_a_session_that_blocks_itself_gets_an_error(server, start_gateway, table):
    name = table("n int")
    with flightsql.Client(start_gateway(server, pool_wait=0.5)) as client:
        client.update(f"INSERT INTO {name} VALUES (1)")
        client.update(f"UPDATE {name} SET n = 2", transaction := client.begin())
        with pytest.raises(pa.ArrowException, match="(?i)lock.* time"):
            client.update(f"UPDATE {name} SET n = 3")
        client.end(transaction)
        assert client.value(f"SELECT n FROM {name}") == 2


def test_a_session_is_told_once_that_its_state_was_lost(
    start_simulator, start_gateway, tmp_path, cleanup
):
    simulator = start_simulator(data_dir=tmp_path / "data")
    db = cleanup.enter_context(Database(start_gateway(simulator).connect()))
    db.run("CREATE TABLE #mine (n int)")
    simulator.stop()
    simulator.start()
    time.sleep(0.1)
    with pytest.raises(Error, match="lost its temp tables"):
        db.run("PRINT 1")
    assert db.value("SELECT 1") == 1
