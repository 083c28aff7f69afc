"""Modes, targets, column mapping and the options of a load, by their effect at the server."""

import threading

import flightsql
import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from database import OWN_LEVEL, Database
from processes import wait_until

ONE = {"n": [1]}
LEVELS = {
    "READ_UNCOMMITTED": 1,
    "READ_COMMITTED": 2,
    "REPEATABLE_READ": 3,
    "SERIALIZABLE": 4,
    "SNAPSHOT": 5,
}


def test_the_four_modes(db, name):
    table = name()
    with pytest.raises(Error, match=table):
        db.load(table, ONE, "append")
    db.load(table, ONE, "create")
    with pytest.raises(Error, match="ALREADY_EXISTS"):
        db.load(table, ONE, "create")
    db.load(table, ONE, "append")
    db.load(table, ONE, "create_append")
    assert db.count(table) == 3
    db.load(table, {"other": ["x"]}, "replace")
    assert db.arrow(f"SELECT * FROM {table}").to_pydict() == {"other": ["x"]}
    for mode in ("create_append", "replace"):
        assert db.load(name(), ONE, mode) == 1


def test_truncate_keeps_the_table(db, table):
    name = table("n int NOT NULL PRIMARY KEY")
    db.load(name, {"n": [7]})
    object_id = db.value("SELECT OBJECT_ID(?)", [name])
    db.load(name, ONE, "replace", truncate=True)
    assert db.column(f"SELECT n FROM {name}") == [1]
    assert db.value("SELECT OBJECT_ID(?)", [name]) == object_id


@pytest.mark.parametrize("truncate", [True, False])
def test_a_failed_replace_leaves_the_old_rows(db, table, truncate):
    name = table("n float")
    db.load(name, {"n": [7.0]})
    with pytest.raises(Error, match="row 2"):
        db.load(name, {"n": [1.0, float("nan")]}, "replace", truncate=truncate, batchsize=1)
    assert db.column(f"SELECT n FROM {name}") == [7]


def test_a_failed_create_leaves_no_table(db, name):
    with pytest.raises(Error, match="NaN"):
        db.load(table := name(), {"n": [float("nan")]}, "create")
    assert not db.exists(table)


def test_a_duplicate_key_in_a_late_batch_stores_nothing(db, table):
    name = table("n int NOT NULL PRIMARY KEY")
    with pytest.raises(Error, match="ALREADY_EXISTS.*2627"):
        db.load(name, {"n": [1, 2, 3, 1]}, batchsize=2)
    assert db.count(name) == 0


def test_a_failing_source_never_commits(db, table, gateway):
    name = table("n bigint")

    def batches():
        yield from [pa.record_batch({"n": range(50_000)})] * 3
        raise RuntimeError("the source broke")

    for _ in range(5):
        with pytest.raises((Error, RuntimeError)):
            db.load(
                name, pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches())
            )
    gateway.wait_until_no_connection_is_held()
    assert db.count(name) == 0


def test_a_failed_load_leaves_the_clients_transaction_usable(gateway, db, table):
    name = table("n tinyint")
    with Database(gateway.connect(autocommit=False)) as client:
        client.load(name, ONE)
        with pytest.raises(Error, match="row 3"):
            client.load(name, {"n": [2, 3, -1]}, batchsize=1)
        client.connection.commit()
    assert db.column(f"SELECT n FROM {name}") == [1]


def test_columns_map_by_name_in_any_order_and_case(db, table):
    name = table("a int, [select] varchar(5), [two words.x] int, [it's] int")
    db.load(name, {"IT'S": [3], "Two Words.X": [2], "SELECT": ["s"], "A": [1]})
    assert db.rows(f"SELECT * FROM {name}") == [(1, "s", 2, 3)]


@pytest.mark.not_on_babelfish("has no ]] in names")
def test_names_stay_names(db, name):
    table, column = name(stem="x]; DROP TABLE y--'.\""), 'a]"[b'
    db.load(table, {column: [1]}, "create")
    db.load(table, {column: [2]}, insertMode="rows")
    assert sorted(db.arrow(f"SELECT * FROM [{table.replace(']', ']]')}]")[column].to_pylist()) == [
        1,
        2,
    ]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ({"a": [1], "c": [1]}, 'no column "c"'),
        ({"b": [1]}, 'no column "a", and it is NOT NULL'),
        ({"a": [1], "A": [1]}, "given twice"),
        ({"a": [1], "twice": [2]}, "filled by the server"),
        ({"a": [1], "id": [2]}, "keepIdentity"),
    ],
)
def test_a_mismatch_is_refused_before_any_row_is_sent(own, data, reason):
    simulator, _, db = own
    db.run("CREATE TABLE t (id int IDENTITY, a int NOT NULL, b int, twice AS a * 2)")
    with pytest.raises(Error, match=reason):
        db.load("t", data)
    assert simulator.requests("bulk") == []


def test_columns_that_the_server_fills_may_be_left_out(db, table):
    name = table(
        "id int IDENTITY(10,1), n int NOT NULL, twice AS n * 2, fixed int NOT NULL DEFAULT 7"
    )
    db.load(name, ONE)
    assert db.rows(f"SELECT * FROM {name}") == [(10, 1, 2, 7)]


@pytest.mark.not_on_babelfish("has no temporal tables, and rowversion is off")
def test_rowversion_and_period_columns_may_be_left_out(db, table):
    name = table(
        "n int, version rowversion, since datetime2 GENERATED ALWAYS AS ROW START NOT NULL, "
        "until datetime2 GENERATED ALWAYS AS ROW END HIDDEN NOT NULL, "
        "PERIOD FOR SYSTEM_TIME (since, until)"
    )
    db.load(name, ONE)
    [(n, version, year)] = [
        (n, len(v), u.year) for n, v, u in db.rows(f"SELECT n, version, until FROM {name}")
    ]
    assert (n, version, year) == (1, 8, 9999)


@pytest.mark.parametrize("mode", ["bulk", "rows"])
def test_keep_identity(db, table, mode):
    name = table("id int IDENTITY, n int")
    db.load(name, {"id": [50], "n": [1]}, keepIdentity=False, insertMode=mode)
    db.load(name, {"id": [50], "n": [2]}, bulkCopyKeepIdentity=True, insertMode=mode)
    assert db.rows(f"SELECT * FROM {name} ORDER BY n") == [(1, 1), (50, 2)]


def test_columns_with_capitals_keep_their_defaults_and_collations(db, table):
    name = table("Word varchar(5) COLLATE Greek_CI_AS NOT NULL, Fixed int NOT NULL DEFAULT 7")
    db.load(name, {"word": ["λ"]})
    assert db.rows(f"SELECT * FROM {name}") == [("λ", 7)]


def test_keep_nulls(db, table):
    name = table("id int, n int DEFAULT 7")
    db.load(name, {"id": [1], "n": pa.nulls(1)})
    db.load(name, {"id": [2], "n": pa.nulls(1)}, keepNulls=False)
    assert db.column(f"SELECT n FROM {name} ORDER BY id") == [None, 7]


def test_constraints_are_checked_by_default(db, table):
    parent = table("id int NOT NULL PRIMARY KEY")
    child = table(f"parent int REFERENCES {parent}(id), n int CHECK (n > 0)")
    for data in ({"parent": [5]}, {"n": [-1]}):
        with pytest.raises(Error, match="547"):
            db.load(child, data)
    assert db.count(child) == 0


def test_constraints_can_be_skipped(db, table):
    assert db.load(table("n int CHECK (n > 0)"), {"n": [-1]}, checkConstraints=False) == 1


def test_triggers_fire_unless_turned_off(db, table):
    audit, name = table("n int"), table("n int")
    db.run(
        f"CREATE TRIGGER {name}_log ON {name} AFTER INSERT AS "
        f"INSERT INTO {audit} SELECT n FROM inserted"
    )
    assert db.load(name, ONE) == 1
    db.load(name, {"n": [2]}, fireTriggers=False)
    assert db.column(f"SELECT n FROM {audit}") == [1]


def test_a_view_is_a_target(db, table, name):
    base, view = table("n int, fixed int NOT NULL DEFAULT 7"), name("VIEW")
    db.run(f"CREATE VIEW {view} AS SELECT n, fixed FROM {base}")
    db.load(view, ONE)
    assert db.rows(f"SELECT * FROM {base}") == [(1, 7)]


def test_temporary_targets(db, gateway):
    db.load("scratch", {"n": [1], "s": ["é"]}, "create", {"temporary": True})
    db.load("#scratch", {"n": [2]}, "create_append")
    assert db.column("SELECT n FROM #scratch ORDER BY n") == [1, 2]
    db.run("CREATE TABLE #narrow (s varchar(5))")
    db.load("#narrow", {"s": ["é"]})
    assert db.value("SELECT s FROM #narrow") == "é"
    with Database(gateway.connect()) as other, pytest.raises(Error, match="#scratch"):
        other.count("#scratch")


def test_a_schema_target(db, name):
    schema = name("SCHEMA")
    db.run(f"CREATE SCHEMA {schema}")
    db.load("t", ONE, "create", {"db_schema_name": schema})
    assert db.count(f"{schema}.t") == 1
    db.run(f"DROP TABLE {schema}.t")


@pytest.mark.parametrize("autocommit", [True, False])
def test_a_catalog_target_leaves_the_session_where_it_was(own, autocommit):
    _, gateway, db = own
    with Database(gateway.connect(autocommit=autocommit)) as client:
        client.load("t", ONE, "create", {"catalog_name": "other"})
        assert client.value("SELECT DB_NAME()") == "demo"
        if not autocommit:
            client.connection.commit()
    assert db.count("other.dbo.t") == 1 and not db.exists("t")


def test_create_table_column_types(db, name):
    types = "[Full Name] varchar(3), price decimal(6, 2) NOT NULL"
    db.load(
        table := name(),
        {"full name": ["abc"], "price": [1.5]},
        "create",
        createTableColumnTypes=types,
    )
    schema = db.connection.adbc_get_table_schema(table)
    assert schema.field(0).metadata[b"ARROW:FLIGHT:SQL:PRECISION"] == b"3"
    assert (schema.field(1).type, schema.field(1).nullable) == (pa.decimal128(6, 2), False)
    for types in ("typo int", "n int); COMMIT; --"):
        with pytest.raises(Error, match="createTableColumnTypes"):
            db.load(name(), ONE, "create", createTableColumnTypes=types)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ([("n", pa.int32(), False)], "requires every column"),
        ([("n", pa.int64(), False), ("s", pa.string())], "int in the table but Int64"),
        ([("n", pa.int32(), True), ("s", pa.string())], "NOT NULL in the table but nullable"),
    ],
)
def test_schema_check(db, table, fields, reason):
    name = table("n int NOT NULL, s varchar(5) NULL")
    row = [{"n": 1, "s": "a"}]
    with pytest.raises(Error, match=reason):
        db.load(name, pa.Table.from_pylist(row, pa.schema(fields)), schemaCheckEnabled=True)
    assert db.load(name, pa.Table.from_pylist(row, pa.schema(fields))) == 1
    exact = pa.schema([("n", pa.int32(), False), ("s", pa.string())])
    assert db.load(name, pa.Table.from_pylist(row, exact), schemaCheckEnabled=True) == 1


def test_column_metadata_maps_by_position(db, table):
    name = table("a int, b varchar(5)")
    db.load(name, {"x": ["é"], "y": [1]}, columnMetadata="b varchar(5), a int")
    assert db.rows(f"SELECT * FROM {name}") == [(1, "é")]
    with pytest.raises(Error, match="lists 1 columns, but the data has 2"):
        db.load(name, {"x": ["é"], "y": [1]}, columnMetadata="b varchar(5)")


def test_what_the_server_is_sent(own):
    simulator, _, db = own
    db.load("t", {"n": range(25)}, "create", createTableOptions="WITH (DATA_COMPRESSION = PAGE)")
    db.load(
        "t",
        {"n": range(25)},
        batchsize=10,
        tableLock=True,
        allowEncryptedValueModifications=True,
        keepNulls=False,
    )
    db.load("t", {"n": range(3)}, insertMode="rows")
    sent = [event["sql"] for event in simulator.requests("batch", "rpc")]
    assert "CREATE TABLE [t] ([n] bigint NULL) WITH (DATA_COMPRESSION = PAGE)" in sent
    assert [event["rows"] for event in simulator.requests("bulk")] == [25, 10, 10, 5]
    assert list(dict.fromkeys(sql for sql in sent if sql.startswith("INSERT"))) == [
        "INSERT BULK [t] ([n] bigint) WITH (CHECK_CONSTRAINTS, FIRE_TRIGGERS, KEEP_NULLS, TABLOCK)",
        "INSERT BULK [t] ([n] bigint) WITH (CHECK_CONSTRAINTS, FIRE_TRIGGERS, TABLOCK, "
        "ALLOW_ENCRYPTED_VALUE_MODIFICATIONS, ROWS_PER_BATCH = 10)",
        "INSERT INTO [t] ([n]) VALUES (@P1)",
    ]


def test_the_default_batch_is_a_full_row_group(own):
    simulator, _, db = own
    db.run("CREATE TABLE t (n bit); EXEC sim_discard 't'")
    db.load("t", {"n": pa.repeat(True, 1_100_000)})
    assert [event["rows"] for event in simulator.requests("bulk")] == [1_048_576, 51_424]


@pytest.mark.parametrize(("level", "number"), LEVELS.items())
def test_a_load_runs_at_its_isolation_level_and_leaves_none(db, table, server, level, number):
    if server.kind != "simulator" and number > 2:
        pytest.skip("other servers must be set up for this level")
    audit, name = table("seen int"), table("n int")
    db.run(f"CREATE TRIGGER {name}_log ON {name} AFTER INSERT AS INSERT INTO {audit} {OWN_LEVEL}")
    db.load(name, ONE, mssqlIsolationLevel=level)
    assert (db.value(f"SELECT seen FROM {audit}"), db.value(OWN_LEVEL)) == (number, 2)


def test_bulk_copy_timeout_stores_nothing(gateway, db, table):
    name, resume = table("n bigint"), threading.Event()

    def batches():
        yield pa.record_batch(ONE)
        resume.wait(2)
        yield pa.record_batch(ONE)

    with pytest.raises(Error, match="bulkCopyTimeout"):
        db.load(
            name,
            pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches()),
            bulkCopyTimeout=0.5,
        )
    wait_until(lambda: gateway.metric("pool_connections_in_use") == 0)
    assert db.count(name) == 0


def test_options_outrank_each_other_in_order(start_simulator, start_gateway):
    simulator = start_simulator(init_sql=["CREATE TABLE t (n int)"])
    data = pa.table({"n": range(5)})
    with flightsql.Client(start_gateway(simulator, option="batchsize=4")) as client:

        def first_batch(descriptor, **headers):
            before = len(simulator.requests("bulk"))
            client.put(descriptor, data, **headers)
            return simulator.requests("bulk")[before]["rows"]

        assert first_batch(flightsql.ingest("t")) == 4
        assert client.set_options(BULKCOPYBATCHSIZE="3") == {}
        assert first_batch(flightsql.ingest("t")) == 3
        assert first_batch(flightsql.ingest("t"), batchsize=2, unknown="ignored") == 2
        assert first_batch(flightsql.ingest("t", BatchSize=1), batchsize=2) == 1
        with pytest.raises(
            pa.ArrowInvalid, match='unknown option "tablelok"; did you mean tableLock'
        ):
            client.put(flightsql.ingest("t", tablelok=True), data)
        with pytest.raises(
            pa.ArrowInvalid, match='option tableLock: expected true or false, not "maybe"'
        ):
            client.put(flightsql.ingest("t"), data, tablelock="maybe")
