"""A replace that fails keeps the old rows, whatever the program does next."""

import contextlib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from adbc_driver_manager import Error
from database import Database

import mssql_flight

GOOD = pd.DataFrame({"x": [2.0]})
BAD = {
    "refused value": lambda: pd.DataFrame({"x": [np.inf]}),
    "refused type": lambda: pd.DataFrame({"x": [pd.Period("2024-01")]}),
    "not convertible": lambda: pd.DataFrame({"x": ["A1", 7]}),
    "over the driver's limit": lambda: pd.DataFrame({"x": np.zeros(3_000_000)}),
    "empty": lambda: GOOD.head(0),
}
FAILURES = (Error, pd.errors.DatabaseError, TypeError)
MODES = pytest.mark.parametrize("mode", ["replace", "delete_rows"])


@pytest.fixture
def old(db, table):
    db.load(target := table("x float"), {"x": [1.0]})
    return target


@pytest.fixture
def stock(gateway, name):
    with gateway.connect(autocommit=False) as opened:
        yield opened


def rows(db, target):
    return db.column(f"SELECT x FROM {target}", queryTimeout=10)


@MODES
@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize("is_same_table", [False, True])
def test_the_next_to_sql_does_not_commit_it(stock, db, name, old, mode, bad, is_same_table):
    with pytest.raises(FAILURES):
        BAD[bad]().to_sql(old, stock, index=False, if_exists=mode)
    other = old if is_same_table else name()
    with pytest.raises(FAILURES) as caught:
        GOOD.to_sql(other, stock, index=False, if_exists="append")
    assert "dropped or emptied" in f"{caught.value} {caught.value.__cause__}"
    assert rows(db, old) == [1.0]
    stock.rollback()
    GOOD.to_sql(old, stock, index=False, if_exists=mode)
    assert rows(db, old) == [2.0]


@pytest.mark.parametrize(
    "clearing",
    [
        "TRUNCATE TABLE {}",
        "delete [{}];",
        "DROP TABLE IF EXISTS dbo.{}",
        "DELETE FROM {} SELECT 1 WHERE 1 = 0",
    ],
)
def test_a_transaction_that_cleared_the_table_cannot_commit(stock, db, old, clearing):
    Database(stock).run(clearing.format(old.upper()))
    with pytest.raises(Error, match="rolled back to keep the old rows"):
        Database(stock).load(old, {"x": [np.inf]}, "create_append")
    with pytest.raises(Error, match="nothing was committed"):
        stock.commit()
    assert rows(db, old) == [1.0]


def test_other_work_survives_a_refused_load(stock, db, table, old):
    client, other = Database(stock), table("x float")
    client.run(f"DELETE FROM {old}")
    client.run(f"DELETE FROM {other} WHERE x = 5")
    with pytest.raises(Error, match="row 1"):
        client.load(other, {"x": [np.inf]})
    stock.commit()
    assert rows(db, old) == []


def test_a_drop_that_is_meant_commits(stock, db, name, old):
    assert pd.io.sql.has_table(old, stock)
    Database(stock).run(f'DROP TABLE "{old}"')
    stock.commit()
    GOOD.to_sql(made := name(), stock, index=False)
    Database(stock).run(f'DROP TABLE "{made}"')
    GOOD.to_sql(name(), stock, index=False)
    assert not db.exists(old) and not db.exists(made)


def test_polars_keeps_the_old_rows(stock, db, name, old):
    with pytest.raises(Error):
        pl.DataFrame({"x": [np.inf]}).write_database(old, stock, if_table_exists="replace")
    with contextlib.suppress(Error):
        pl.DataFrame({"x": [2.0]}).write_database(name(), stock)
    assert rows(db, old) == [1.0]


@MODES
@pytest.mark.parametrize("bad", ["refused value", "refused type", "not convertible"])
@pytest.mark.parametrize("autocommit", [True, False])
def test_our_own_connection_keeps_the_old_rows(gateway, db, old, mode, bad, autocommit):
    login = dict(zip(("user", "password"), gateway.login, strict=True))
    with mssql_flight.connect(gateway.url, autocommit=autocommit, **login) as connection:
        with pytest.raises(FAILURES):
            BAD[bad]().to_sql(old, connection, index=False, if_exists=mode)
        assert rows(db, old) == [1.0]
        connection.rollback()
        GOOD.to_sql(old, connection, index=False, if_exists="append")
        assert sorted(rows(db, old)) == [1.0, 2.0]
        GOOD.to_sql(old, connection, index=False, if_exists=mode)
        assert rows(db, old) == [2.0]
        connection.execute(f'DROP TABLE "{old}"').close()
        connection.commit()
        assert not db.exists(old)
