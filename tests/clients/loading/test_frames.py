"""pandas and polars on a default ADBC connection."""

import datetime as dt
import decimal

import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import LARGE_MESSAGES


@pytest.fixture
def connection(gateway, name):
    with gateway.connect(autocommit=False, db_kwargs=LARGE_MESSAGES) as opened:
        yield opened


def test_a_million_row_frame_comes_back_equal(connection, name):
    rows, random, table = 1_000_000, np.random.default_rng(1), name()
    frame = pd.DataFrame(
        {
            "id": np.arange(rows),
            "ratio": random.normal(size=rows),
            "flag": random.random(rows) < 0.5,
            "seen": pd.to_datetime(random.integers(0, 2**50, rows), unit="us").as_unit("us"),
            "label": pd.Series(random.choice(["plain", "Ünïcödé", "日本語🙂", ""], rows)),
        }
    )
    frame.loc[::7, ["ratio", "seen", "label"]] = None
    assert frame.to_sql(table, connection, index=False) == rows
    back = pd.read_sql(f"SELECT * FROM {table}", connection)
    pd.testing.assert_frame_equal(back.sort_values("id", ignore_index=True), frame)


def test_to_sql_replaces_appends_and_fails_as_asked(connection, name):
    table = name()
    pd.DataFrame({"old": [1]}).to_sql(table, connection, index=False)
    frame = pd.DataFrame({"n": [1, 2]})
    with pytest.raises(ValueError, match="already exists"):
        frame.to_sql(table, connection, index=False)
    frame.to_sql(table, connection, index=False, if_exists="replace")
    frame.to_sql(table, connection, index=False, if_exists="append")
    assert sorted(pd.read_sql(table, connection)["n"]) == [1, 1, 2, 2]
    frame.to_sql(table, connection, index=False, if_exists="delete_rows")
    assert len(pd.read_sql(table, connection)) == 2


def test_a_failed_replace_leaves_the_old_table(connection, name, db):
    table = name()
    pd.DataFrame({"old": [1]}).to_sql(table, connection, index=False)
    with pytest.raises((Error, pd.errors.DatabaseError)):
        pd.DataFrame({"x": [np.inf]}).to_sql(table, connection, index=False, if_exists="replace")
    connection.rollback()
    assert db.column(f"SELECT old FROM {table}") == [1]


def test_pandas_categories_nulls_and_durations(connection, name):
    table = name()
    frame = pd.DataFrame(
        {
            "kind": pd.Categorical(["a", None]),
            "nothing": [None, None],
            "took": pd.to_timedelta([1500, None], unit="ms").as_unit("ms"),
        }
    )
    frame.to_sql(table, connection, index=False)
    back = pd.read_sql(f"SELECT * FROM {table} WHERE kind = 'a'", connection)
    assert back["took"].tolist() == [1500] and back["nothing"].isna().all()


def test_read_sql_takes_a_statement_longer_than_any_name(connection):
    assert pd.read_sql("SELECT 1 AS n -- " + "[%_" * 3000, connection)["n"].tolist() == [1]


def test_polars_round_trip(connection, name):
    table = name()
    frame = pl.DataFrame(
        {
            "n": [1, 2],
            "text": ["a string that is too long to sit inside its view", None],
            "blob": [b"\x00\xff", None],
            "kind": pl.Series(["x", "y"], dtype=pl.Categorical),
            "at": [dt.time(1, 2, 3, 456789), None],
            "price": pl.Series([decimal.Decimal("1.25"), None], dtype=pl.Decimal(10, 2)),
        }
    )
    with connection.cursor() as cursor:
        assert cursor.adbc_ingest(table, frame) == 2
    connection.commit()
    back = pl.read_database(f"SELECT * FROM {table} ORDER BY n", connection)
    polars.testing.assert_frame_equal(back, frame.with_columns(pl.col("kind").cast(pl.String)))


def test_polars_write_database(connection, name, db):
    table = name()
    for mode in ("fail", "append", "replace", "append"):
        pl.DataFrame({"n": [1]}).write_database(table, connection, if_table_exists=mode)
    assert db.arrow(f"SELECT * FROM {table}") == pa.table({"n": [1, 1]})
