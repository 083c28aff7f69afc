"""Arrow data as users bring it, and what becomes of each value."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import flightsql
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from adbc_driver_manager import Error

D, T = Decimal, dt.datetime
ID = uuid.UUID("6f9619ff-8b86-d011-b42d-00c04fc964ff")
WORDS = ["skipped", "a", None, "a long enough string to leave its view", "a"]
NOON = T(2020, 1, 2, 12, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("sql_type", "given", "stored"),
    [
        ("money NOT NULL", pa.array([3.5]), D("3.5")),
        ("decimal(10,2)", pa.array([123.456]), D("123.46")),
        ("decimal(10,2)", pa.array([D("-0.125")]), D("-0.13")),
        ("decimal(10,2)", pa.array([2.675]), D("2.67")),
        ("decimal(10,2)", pa.array([0.125]), D("0.13")),
        ("decimal(10,2)", pa.array([" 1.005 "]), D("1.01")),
        ("decimal(10,2)", pa.array([7], pa.int8()), D("7")),
        ("decimal(10,2)", pa.array([D("1.5")], pa.decimal32(5, 1)), D("1.5")),
        ("decimal(10,2)", pa.array([D("1.5")], pa.decimal64(15, 1)), D("1.5")),
        ("decimal(10,2)", pa.array([D("1.555")], pa.decimal256(70, 50)), D("1.56")),
        ("int", pa.array([-3.7]), -3),
        ("int", pa.array([D("3.7")]), 3),
        ("int", pa.array(["42"]), 42),
        ("int", pa.array([True]), 1),
        ("bit", pa.array([2]), True),
        ("bit", pa.array(["false"]), False),
        ("float", pa.array([D("0.1")]), 0.1),
        ("real", pa.array(np.array([1.5], np.float16)), 1.5),
        (
            "datetime",
            pa.array([T(2020, 1, 1, 16, 33, 33, 125000)]),
            T(2020, 1, 1, 16, 33, 33, 127000),
        ),
        ("datetime", pa.array([T(2020, 1, 1, 23, 59, 59, 999000)]), T(2020, 1, 2)),
        ("smalldatetime", pa.array([T(2020, 1, 1, 1, 1, 30)]), T(2020, 1, 1, 1, 2)),
        ("datetime2(0)", pa.array([T(1969, 12, 31, 23, 59, 59, 500000)]), T(1970, 1, 1)),
        ("datetime2(3)", pa.array([T.max]), T.max.replace(microsecond=999000)),
        ("datetime2(3)", pa.array([dt.date(2020, 1, 2)], pa.date64()), T(2020, 1, 2)),
        ("datetime2(3)", pa.array([NOON], pa.timestamp("s", "Asia/Tokyo")), T(2020, 1, 2, 12)),
        ("datetime2(3)", pa.array(["2020-01-02T03:04:05.6"]), T(2020, 1, 2, 3, 4, 5, 600000)),
        ("datetimeoffset(0)", pa.array([NOON], pa.timestamp("ns", "+02:00")), NOON),
        ("datetimeoffset(0)", pa.array(["2020-01-02 14:00:00 +02:00"]), NOON),
        ("date", pa.array([T(1969, 12, 31, 23)], pa.timestamp("ms")), dt.date(1969, 12, 31)),
        ("time(3)", pa.array([dt.time(1, 2, 3)], pa.time32("s")), dt.time(1, 2, 3)),
        ("time(3)", pa.array([dt.timedelta(hours=2)]), dt.time(2)),
        ("uniqueidentifier", pa.array([str(ID).upper()]), str(ID)),
        ("uniqueidentifier", pa.array([ID.bytes], pa.binary(16)), str(ID)),
        ("uniqueidentifier", pa.array([ID.bytes], pa.uuid()), str(ID)),
        ("varchar(40)", pa.array([ID.bytes], pa.uuid()), str(ID)),
        ("varchar(40)", pa.array([0.1 + 0.2]), "0.30000000000000004"),
        ("varchar(40)", pa.array([D("-0.05")]), "-0.05"),
        (
            "nvarchar(40)",
            pa.array([T(2020, 1, 2, 3, 4, 5)], pa.timestamp("ms")),
            "2020-01-02 03:04:05.000",
        ),
        ("varchar(2)", pa.array(["ab   "]), "ab"),
        ("varbinary(4)", pa.nulls(1), None),
    ],
)
def test_conversions(db, table, sql_type, given, stored):
    name = table(f"v {sql_type}")
    db.load(name, {"v": given})
    assert db.column(f"SELECT v FROM {name}") == [stored]


@pytest.mark.parametrize(
    ("sql_type", "good", "bad", "reason"),
    [
        ("tinyint", 1, -1, "out of range"),
        ("int", 1, 2**31, "out of range"),
        ("bigint", 1.0, 1e19, "out of range"),
        ("float", 1.0, float("nan"), "NaN or infinity"),
        ("float", 1.0, float("inf"), "NaN or infinity"),
        ("real", 1.0, 1e39, "out of range"),
        ("decimal(4,2)", 1.0, 99.995001, "out of range"),
        ("smallmoney", 1, 214749, "out of range"),
        ("int", "1", "", "not a number"),
        ("int NOT NULL", 1, None, "does not allow NULL"),
        ("varchar(3) NOT NULL", "a", None, "does not allow NULL"),
        ("nvarchar(3)", "a", "ab🙂", "too long"),
        ("varbinary(1)", b"a", b"ab", "too long"),
        ("datetime", T(2000, 1, 1), T(1752, 12, 31), "out of range"),
        ("date", "2020-01-02", "01/02/2020", "ISO 8601"),
        ("time", dt.timedelta(0), dt.timedelta(days=1), "not a time of day"),
        ("uniqueidentifier", str(ID), "nonsense", "not a UUID"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_stored(db, table, sql_type, good, bad, reason):
    name = table(f"v {sql_type}")
    data = pa.table({"v": [good] * 4999 + [bad]})
    with pytest.raises(Error, match=rf'{name}.*column "v".*row 5000: .*{reason}'):
        db.load(name, data.to_reader(max_chunksize=1500), batchsize=1000)
    assert db.count(name) == 0


def test_a_type_that_cannot_be_converted_is_refused(db, table):
    with pytest.raises(Error, match="is int, which cannot take Arrow's Date32"):
        db.load(table("v int"), {"v": [dt.date.today()]})


@pytest.mark.parametrize(
    "array",
    [
        pa.array(WORDS, pa.large_string()),
        pa.array(WORDS, pa.string_view()),
        pa.array(WORDS).dictionary_encode(),
        pa.DictionaryArray.from_arrays(
            pa.array([0, 1, 2, 3, 1], pa.uint8()), pa.array(WORDS[:4], pa.string_view())
        ),
        pc.run_end_encode(pa.array(WORDS)),
    ],
    ids=lambda array: str(array.type),
)
def test_sliced_encodings(gateway, db, name, array):
    table, data = name(), pa.table({"id": range(5), "v": array}).slice(1)
    with flightsql.Client(gateway) as client:
        assert client.put(flightsql.ingest(table, create=True), data) == 4
    assert db.column(f"SELECT v FROM {table} ORDER BY id") == WORDS[1:]


def test_run_ends_and_dictionaries_across_many_slices(gateway, db, name):
    numbers = pa.array([None if n % 900 < 70 else n // 37 for n in range(9000)])
    data = pa.table(
        {"id": range(9000), "runs": pc.run_end_encode(numbers), "keys": numbers.dictionary_encode()}
    )
    with flightsql.Client(gateway) as client:
        client.put(flightsql.ingest(table := name(), create=True), data)
    back = db.arrow(f"SELECT * FROM {table} ORDER BY id")
    assert back["runs"].to_pylist() == back["keys"].to_pylist() == numbers.to_pylist()


def test_a_table_is_made_for_any_flat_schema(db, name):
    columns = {
        "i8": (pa.array([-128], pa.int8()), "smallint"),
        "u16": (pa.array([65535], pa.uint16()), "int"),
        "u32": (pa.array([2**32 - 1], pa.uint32()), "bigint"),
        "u64": (pa.array([2**64 - 1], pa.uint64()), "decimal"),
        "wide": (pa.array([D("1.5")], pa.decimal256(50, 1)), "decimal"),
        "moment": (pa.array([T(2020, 1, 2, 3, 4, 5, 678901)]), "datetime2"),
        "zoned": (pa.array([NOON], pa.timestamp("ms", "America/Lima")), "datetimeoffset"),
        "clock": (pa.array([dt.time(1, 2, 3, 4000)], pa.time32("ms")), "time"),
        "fixed": (pa.array([b"ab"], pa.binary(2)), "binary"),
        "view": (pa.array([b"ab"], pa.binary_view()), "varbinary"),
        "nothing": (pa.nulls(1), "nvarchar"),
    }
    db.load(table := name(), {key: array for key, (array, _) in columns.items()}, mode="create")
    back = db.arrow(f"SELECT * FROM {table}")
    for key, (array, sql_type) in columns.items():
        assert back[key].to_pylist() == array.to_pylist()
        made = back.schema.field(key).metadata[b"ARROW:FLIGHT:SQL:TYPE_NAME"].decode()
        assert made.replace("numeric", "decimal") == sql_type
    assert back.schema.field("moment").metadata[b"ARROW:FLIGHT:SQL:SCALE"] == b"6"


def test_nested_values_become_json(db, name):
    data = {
        "list": [[1.5, None, float("nan")], None],
        "struct": [{"a": 'é"', "b": None}, {"a": "", "b": [1]}],
        "map": pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
        "id": [1, 2],
    }
    db.load(table := name(), data, mode="create")
    rows = db.rows(f"SELECT list, struct, map FROM {table} ORDER BY id")
    assert [[text and json.loads(text) for text in row] for row in rows] == [
        [[1.5, None, "NaN"], {"a": 'é"', "b": None}, {"k": 1}],
        [None, {"a": "", "b": [1]}, {}],
    ]


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
def test_compression_both_ways(gateway, name, codec):
    data, table = pa.table({"n": range(20_000)}), name()
    with flightsql.Client(gateway) as client:
        client.put(
            flightsql.ingest(table, create=True),
            data,
            ipc=pa.ipc.IpcWriteOptions(compression=codec),
        )
        before = gateway.metric("read_bytes_total")
        [endpoint] = client.info(f"SELECT n FROM {table} ORDER BY n").endpoints
        assert client.open(endpoint, resultCompression=codec).read_all()["n"] == data["n"]
        assert gateway.metric("read_bytes_total") - before < data.nbytes * 0.7


def test_zero_rows_still_make_the_table(db, name):
    assert (
        db.load(table := name(), pa.record_batch({"n": pa.array([], pa.int32())}), mode="create")
        == 0
    )
    assert db.arrow(f"SELECT * FROM {table}").schema.types == [pa.int32()]


def test_one_message_of_hundreds_of_mebibytes(db, table):
    name, blob = table("id int, v varbinary(max)"), b"\x01" * (100 << 10)
    assert db.load(name, pa.record_batch({"id": range(3000), "v": pa.repeat(blob, 3000)})) == 3000
    assert db.value(f"SELECT SUM(DATALENGTH(v)) FROM {name}") == 3000 * len(blob)
