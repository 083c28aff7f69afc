"""Frames as people have them: each value is stored as it was meant, or refused by name."""

import datetime as dt
import io
import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from adbc_driver_manager import Error

import mssql_flight
from mssql_flight import OptionError, execute, write

DAY, MOMENT = dt.date(2024, 1, 2), dt.datetime(2024, 1, 3, 4, 5)
MIDNIGHT, ZONED = dt.datetime(2024, 1, 2), MOMENT.replace(tzinfo=dt.timezone.utc)
ID = uuid.UUID("12345678-1234-5678-1234-567812345678")
HOLDERS = {
    "pandas": lambda values: pd.DataFrame({"n": range(len(values)), "v": objects(values)}),
    "polars": lambda values: pl.DataFrame(
        {"n": range(len(values)), "v": pl.Series(values, dtype=pl.Object)}
    ),
    "dict": lambda values: {"n": range(len(values)), "v": values},
}


def objects(values):
    return pd.Series(values, dtype=object)


@pytest.fixture
def ours(gateway):
    user, password = gateway.login
    with mssql_flight.connect(gateway.url, user=user, password=password) as opened:
        yield opened


@pytest.fixture
def stock(gateway, name):
    with gateway.connect(autocommit=False) as opened:
        yield opened


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT 2 AS x, 'b' AS x", {"x": 2, "x_1": "b"}),
        ("SELECT 1 AS x, 'b' AS x, 3 AS X_1, 4 AS x", {"x": 1, "x_2": "b", "X_1": 3, "x_3": 4}),
        ("SELECT 10 + 2, 'b'", {"": 12, "column_1": "b"}),
        ("SELECT 1, 'b', 3 AS column_1", {"": 1, "column_1_1": "b", "column_1": 3}),
    ],
)
def test_columns_that_share_a_name_keep_their_values(stock, sql, expected):
    assert pd.read_sql(sql, stock).to_dict("records") == [expected]
    assert pl.read_database(sql, stock).rows() == [tuple(expected.values())]


def extension(name, storage):
    field = pa.field("v", storage.type, metadata={"ARROW:extension:name": name})
    return pa.table([storage], schema=pa.schema([field]))


@pytest.mark.parametrize(
    "values",
    [
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.interval_range(0, 2),
    ],
    ids=["period", "interval"],
)
def test_a_pandas_type_is_not_stored_as_its_raw_numbers(ours, stock, db, name, values):
    target, frame = name(), pd.DataFrame({"month": values})
    with pytest.raises(Error, match='column "month" holds the Arrow extension type.*astype'):
        write(ours, target, frame)
    with pytest.raises(Error, match='column "month" holds the Arrow extension type'):
        write(ours, target, frame.astype("category"))
    for connection, data in ((ours, frame.astype("category")), (stock, frame)):
        with pytest.raises(pd.errors.DatabaseError) as caught:
            data.to_sql(target, connection, index=False)
        assert 'column "month"' in str(caught.value.__cause__)
    stock.commit()
    assert not db.exists(target)


def test_an_unknown_extension_type_is_refused_at_any_depth(db, name, table):
    inner = pa.field("item", pa.int64(), metadata={"ARROW:extension:name": "acme.cents"})
    nested = pa.table({"v": pa.array([[1]], pa.list_(inner))})
    for data in (extension("acme.cents", pa.array([1])), nested):
        with pytest.raises(Error, match='column "v".*acme.cents'):
            db.load(name(), data, "create")
    with pytest.raises(Error, match="acme.cents"):
        db.rows("SELECT ?", extension("acme.cents", pa.array([1])))


def test_extension_types_with_a_meaning_are_stored_as_it(db, name):
    flags = pa.ExtensionArray.from_storage(pa.bool8(), pa.array([0, 7], pa.int8()))
    texts = pa.array(["{}", "[1]"], pa.json_())
    db.load(target := name(), {"flag": flags, "doc": texts}, "create")
    back = db.arrow(f"SELECT * FROM {target} ORDER BY flag")
    assert back.schema.types[0] == pa.bool_()
    assert back.to_pydict() == {"flag": [False, True], "doc": ["{}", "[1]"]}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(
    ("values", "stored"),
    [
        ([ID, None], [str(ID), None]),
        ([DAY, MOMENT, None], [MIDNIGHT, MOMENT, None]),
        ([MOMENT, DAY], [MOMENT, MIDNIGHT]),
        (["A1", 7, None], ["A1", "7", None]),
        ([7, "A1", 1.5, Decimal("1E+2")], ["7", "A1", "1.5", "100"]),
        ([DAY, 5], ["2024-01-02", "5"]),
        ([2**70, 1], [Decimal(2**70), Decimal(1)]),
        ([True, 2], [1, 2]),
        (["x", np.nan, pd.NaT], ["x", None, None]),
        ([np.array([1, 2]), [3]], ["[1,2]", "[3]"]),
    ],
)
def test_python_objects_keep_their_values(ours, db, name, holder, values, stored):
    write(ours, target := name(), HOLDERS[holder](values))
    assert db.column(f"SELECT v FROM {target} ORDER BY n") == stored


def test_objects_inside_lists_dicts_and_categories_keep_their_values(ours, db, name):
    frame = pd.DataFrame(
        {
            "list": [[DAY, MOMENT], None],
            "dict": [{"at": DAY}, {"at": MOMENT, "n": 1}],
            "kind": pd.Categorical(pd.Index([DAY, MOMENT], dtype=object)),
            "gaps": objects([np.nan, "a"]),
        }
    )
    write(ours, target := name(), frame)
    first, second = db.rows(f"SELECT * FROM {target} ORDER BY kind")
    assert json.loads(first[0]) == ["2024-01-02T00:00:00", "2024-01-03T04:05:00"]
    assert json.loads(second[1]) == {"at": "2024-01-03T04:05:00", "n": 1}
    assert (first[2:], second[2:], second[0]) == ((MIDNIGHT, None), (MOMENT, "a"), None)


@pytest.mark.not_on_babelfish("keeps no seventh fractional digit")
def test_a_timestamp_object_keeps_its_nanoseconds(ours, db, name):
    fine = pd.Timestamp("2024-01-01 00:00:00.000000100")
    write(ours, target := name(), pd.DataFrame({"v": objects([fine])}))
    assert db.value(f"SELECT v FROM {target}", timestampUnit="ns") == fine


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(
    "values",
    [
        [MOMENT, ZONED],
        ["a", b"b"],
        [ZONED.timetz()],
        [dt.timedelta(1), 5],
        [object()],
        [[1, "a"]],
        [{"a": True}, {"a": 2}],
    ],
    ids=["zones", "bytes", "zoned time", "duration", "object", "list", "dict"],
)
def test_objects_that_no_type_holds_are_refused_by_name(ours, db, name, holder, values):
    with pytest.raises((TypeError, ValueError), match="column 'v'"):
        write(ours, target := name(), HOLDERS[holder](values))
    assert not db.exists(target)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=2),
        ["a", "b"],
        pd.MultiIndex.from_tuples([(0, "a"), (1, "b")]),
    ],
    ids=["dates", "labels", "levels"],
)
def test_an_unnamed_index_of_labels_is_not_dropped(ours, name, index):
    with pytest.raises(ValueError, match="rename_axis.*reset_index"):
        write(ours, name(), pd.DataFrame({"n": [1, 2]}, index=index))


def test_our_connection_keeps_objects_in_pandas_and_polars_own_calls(ours, db, name):
    HOLDERS["pandas"]([DAY, MOMENT]).to_sql(dated := name(), ours, index=False)
    HOLDERS["polars"]([ID]).write_database(keyed := name(), ours)
    write(ours, generated := name(), {"n": iter([0, 1]), "v": iter([DAY, MOMENT])})
    for target in (dated, generated):
        assert db.column(f"SELECT v FROM {target} ORDER BY n") == [MIDNIGHT, MOMENT]
    assert db.column(f"SELECT v FROM {keyed}") == [str(ID)]


def test_index_levels_named_by_numbers_are_all_written(ours, db, name):
    write(ours, target := name(), pd.DataFrame([[5, "a", 1.5]]).set_index([2, 0]))
    assert db.arrow(f"SELECT * FROM {target}").to_pylist() == [{"2": 1.5, "0": 5, "1": "a"}]


def test_row_numbers_are_left_out_and_a_named_index_is_written(ours, db, name):
    frame = pd.DataFrame({"n": [3, 1, 2]}, index=pd.date_range("2024-01-02", periods=3))
    write(ours, plain := name(), frame.reset_index(drop=True).sort_values("n"))
    write(ours, dated := name(), frame.rename_axis("day").head(1))
    assert db.arrow(f"SELECT * FROM {plain}").column_names == ["n"]
    assert db.rows(f"SELECT day, n FROM {dated}") == [(MIDNIGHT, 3)]


@pytest.mark.parametrize(
    "condition", ["N'a' IN (?)", "N'a' NOT IN ((?))", "N'a' IN (N'c', ?)", "N'a' IN ?"]
)
def test_a_list_is_not_taken_for_one_value_of_in(db, condition):
    with pytest.raises(Error, match=r"parameter 1 is a list.*IN \(\?, \?\)"):
        db.rows(f"SELECT 1 AS n WHERE {condition}", [["a", "b"]])


def test_a_list_is_still_bound_as_json_elsewhere(db):
    assert db.value("SELECT ? AS v WHERE 1 IN (?, 2)", [["a", "b"], 1]) == '["a","b"]'


@pytest.mark.parametrize(
    "sql_type", ["date", "datetime2", "time", "uniqueidentifier", "varbinary(9)"]
)
@pytest.mark.parametrize("writers", [1, 2])
def test_a_blank_column_fits_any_nullable_type(ours, stock, db, table, sql_type, writers):
    frame, target = pd.read_csv(io.StringIO("n,v\n1,\n2,\n")), table(f"n int, v {sql_type}")
    frame.to_sql(target, stock, index=False, if_exists="append")
    write(ours, target, frame, writers=writers)
    write(ours, target, pl.read_csv(io.StringIO("n,v\n1,\n2,\n")), insertMode="rows")
    assert db.column(f"SELECT v FROM {target}") == [None] * 6


@pytest.mark.parametrize("rows", [1, 3, 100])
def test_a_blank_column_of_parameters_is_inserted(db, table, rows):
    target = table("n int, v date")
    with db.cursor() as cursor:
        data = pa.table({"n": range(rows), "v": pa.nulls(rows, pa.float64())})
        cursor.executemany(f"INSERT INTO {target} VALUES (?, ?)", data)
    assert db.column(f"SELECT v FROM {target}") == [None] * rows


def test_a_value_in_a_column_that_began_blank_is_refused(db, table):
    target = table("v date")
    with pytest.raises(Error, match='column "v" .date., row 5001: .*cannot take Arrow.s Float64'):
        db.load(target, {"v": [None] * 5000 + [45000.0]})
    assert db.count(target) == 0


@pytest.mark.parametrize("writers", [1, 2])
@pytest.mark.parametrize(
    "types",
    [
        "k nvarchar(20) NOT NULL, j int NOT NULL, PRIMARY KEY (k, j)",
        "CONSTRAINT pk_{0} PRIMARY KEY CLUSTERED ([K] ASC, j), k nvarchar(20), index int",
        "k nvarchar(20), UNIQUE (k, j), CHECK (j > 0), index int CONSTRAINT c{0} CHECK (1 > 0)",
    ],
)
def test_table_constraints_stand_beside_columns(ours, db, name, types, writers):
    target, data = name(), {"k": ["a", "a"], "j": [1, 2], "index": [1, 2]}
    for _ in range(2):
        options = {"writers": writers, "createTableColumnTypes": types.format(target)}
        assert write(ours, target, data, "replace", **options) == 2
    with pytest.raises(Error, match="(?i)duplicate key"):
        write(ours, target, data)


@pytest.mark.parametrize("stem", ["#scratch", "Capitals", "Long" * 20])
def test_to_sql_finds_the_table_that_it_made(stock, name, stem):
    target, frame = name(stem=stem), pd.DataFrame({"n": [1]})
    for mode, rows in [("append", 1), ("append", 2), ("replace", 1), ("delete_rows", 1)]:
        frame.to_sql(target, stock, index=False, if_exists=mode)
        assert len(pd.read_sql(target, stock)) == rows
    pl.from_pandas(frame).write_database(target, stock, if_table_exists="append")
    assert stock.adbc_get_table_schema(target).names == ["n"]


def test_an_empty_frame_makes_its_table_or_says_how_to(ours, stock, db, name):
    empty = pd.DataFrame({"n": [1]}).head(0)
    with pytest.raises(pd.errors.DatabaseError) as caught:
        empty.to_sql(name(), stock, index=False)
    assert "empty frame" in str(caught.value.__cause__)
    assert "mssql_flight.write" in str(caught.value.__cause__)
    empty.to_sql(target := name(), ours, index=False)
    assert db.count(target) == 0


@pytest.mark.parametrize(
    ("habit", "ours_is"),
    [
        ({"if_exists": "replace"}, 'mode="replace"'),
        ({"if_table_exists": "replace"}, 'mode="replace"'),
        ({"index": False}, "reset_index"),
        ({"schema": "dbo"}, "schema.table"),
        ({"dtype": {"n": "int"}}, "createTableColumnTypes"),
    ],
)
def test_an_argument_of_to_sql_is_answered_with_ours(ours, habit, ours_is):
    with pytest.raises(OptionError, match=ours_is):
        write(ours, "t", {"n": [1]}, **habit)


def test_a_parameter_of_execute_is_not_bent(ours, db, table):
    target = table("v decimal(38,0), t time")
    execute(ours, f"INSERT INTO {target} (v) VALUES (?)", [2**70])
    assert db.value(f"SELECT v FROM {target}") == 2**70
    with pytest.raises(ValueError, match="parameter 1"):
        execute(ours, f"INSERT INTO {target} (t) VALUES (?)", [ZONED.timetz()])
