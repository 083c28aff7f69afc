"""What one borrower of a connection leaves, on the test server and with Babelfish's faults."""

import pytest
from adbc_driver_manager import Error
from database import Database

import mssql_flight


@pytest.fixture(params=["server", "babelfish mode"])
def only_connection(request, server, start_simulator, start_gateway):
    """A gateway whose clients all share one connection."""
    target = server if request.param == "server" else start_simulator(babelfish=True)
    return start_gateway(target, pool_size=1)


@pytest.mark.parametrize("by", ["statement", "staged load"])
def test_identity_insert_does_not_reach_the_next_borrower(only_connection, name, by):
    target, gateway = name(), only_connection
    with Database(gateway.connect()) as first:
        first.run(f"CREATE TABLE {target} (id int IDENTITY, n int)")
        if by == "statement":
            first.run(f"SET IDENTITY_INSERT {target} ON")
    if by == "staged load":
        user, password = gateway.login
        with mssql_flight.connect(gateway.url, user=user, password=password) as connection:
            data = {"id": [5], "n": [0]}
            mssql_flight.write(connection, target, data, writers=2, keepIdentity=True)
    with Database(gateway.connect()) as second:
        with pytest.raises(Error, match="IDENTITY_INSERT|non-DEFAULT"):
            second.run(f"INSERT INTO {target} (id, n) VALUES (9, 1)")
        assert second.run(f"INSERT INTO {target} (n) VALUES (1)") == 1


def test_a_session_with_a_temp_table_loads_again_after_a_duplicate_key(only_connection, name):
    with Database(only_connection.connect()) as db:
        db.run("CREATE TABLE #kept (n int)")
        db.run(f"CREATE TABLE {(target := name())} (id int PRIMARY KEY)")
        with pytest.raises(Error, match="(?i)duplicate key"):
            db.load(target, {"id": [1, 1]})
        assert db.load(target, {"id": [1, 2]}) == 2
        assert db.load("#kept", {"n": [3]}) == 1
        assert sorted(db.column(f"SELECT id FROM {target}")) + db.column("SELECT n FROM #kept") == [
            1,
            2,
            3,
        ]


def test_a_result_that_catch_selects_is_its_value_or_a_second_result(only_connection, name):
    sql = "BEGIN TRY SELECT 1 / v FROM {} END TRY BEGIN CATCH SELECT ERROR_NUMBER() END CATCH"
    with Database(only_connection.connect()) as db:
        db.load(stored := name(), {"v": [1, 0]}, "create")
        with pytest.raises(Error, match="second result set"):
            db.rows(sql.format(stored))
        # A server that works the constant out beforehand never begins the first result.
        try:
            assert db.value(sql.format("(VALUES (0)) t(v)")) == 8134
        except Error as error:
            assert "second result set" in str(error)
        assert db.value("SELECT 1") == 1
