"""Partitioned reads and staged loads, as any Flight client has them."""

import base64
import datetime as dt
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import flightsql
import pyarrow as pa
import pytest
from database import Database

START = dt.datetime(2020, 1, 1)
ROWS = pa.table({"n": [1, 2, 3]})


@pytest.fixture
def client(gateway):
    with flightsql.Client(gateway) as opened:
        yield opened


@pytest.fixture
def replicas(server, start_gateway, tmp_path, cleanup):
    (key := tmp_path / "ticket.key").write_text("a shared key of thirty-two characters")
    return [
        cleanup.enter_context(flightsql.Client(start_gateway(server, ticket_key_file=key)))
        for _ in range(2)
    ]


@pytest.mark.parametrize("has_bounds", [False, True])
@pytest.mark.parametrize(
    ("sql_type", "value"),
    [
        ("int", lambda n: n - 50),
        ("bigint", lambda n: (n - 50) * 10**17),
        ("decimal(10,3)", lambda n: Decimal(n) / 8),
        ("money", lambda n: Decimal(n) / 4),
        ("date", lambda n: START.date() + dt.timedelta(n)),
        ("datetime", lambda n: START + dt.timedelta(milliseconds=n * 7)),
        ("datetime2(6)", lambda n: START + dt.timedelta(microseconds=n)),
        ("datetimeoffset(3)", lambda n: START.replace(tzinfo=dt.UTC) + dt.timedelta(hours=n)),
    ],
)
def test_every_row_comes_exactly_once(client, db, table, sql_type, value, has_bounds):
    name = table(f"id int, v {sql_type}")
    db.load(name, {"id": range(103), "v": [value(n) for n in range(100)] + [None] * 3})
    bounds = {"lowerBound": value(20), "upperBound": value(80)} if has_bounds else {}
    info = client.info(
        f"SELECT * FROM {name}; -- all", partitionColumn="V", numPartitions=4, **bounds
    )
    parts = [client.open(endpoint).read_all() for endpoint in info.endpoints]
    assert len(parts) == 4 and all(len(part) > 10 and part.schema == info.schema for part in parts)
    assert sorted(pa.concat_tables(parts)["id"].to_pylist()) == list(range(103))


def test_a_cte_and_an_empty_table_through_adbc(db, table):
    name, options = table("n int"), {"partitionColumn": "m", "numPartitions": 3}
    sql = f"WITH c AS (SELECT n AS m FROM {name}) SELECT m FROM c"
    assert db.column(sql, **options) == []
    db.load(name, {"n": range(30)})
    assert sorted(db.column(sql, **options)) == list(range(30))


@pytest.mark.parametrize(
    ("sql", "column", "reason"),
    [
        ("SELECT * FROM {} ORDER BY n", "n", "ORDER BY"),
        ("SELECT TOP 5 * FROM {}", "n", "TOP"),
        ("SELECT 1; SELECT * FROM {}", "n", "one SELECT"),
        ("INSERT INTO {} (n) OUTPUT inserted.n VALUES (1)", "n", "changes nothing"),
        ("SELECT * FROM {}", "s", "must be an integer"),
        ("SELECT * FROM {}", "n; DROP TABLE x", "there is no column"),
    ],
)
def test_what_cannot_be_partitioned(client, table, sql, column, reason):
    with pytest.raises(pa.ArrowInvalid, match=reason):
        client.info(
            sql.format(table("n int, s varchar(5)")), partitionColumn=column, numPartitions=2
        )


def test_tickets_can_be_retried_on_any_replica_with_the_key(replicas, client, db, table):
    db.load(name := table("n int"), ROWS)
    info = replicas[0].info(f"SELECT n FROM {name}", partitionColumn="n", numPartitions=2)
    assert name.encode() not in info.endpoints[0].ticket.ticket
    for replica in [*replicas, *replicas]:
        assert sorted(replica.fetch(info)["n"].to_pylist()) == [1, 2, 3]
    with pytest.raises(pa.ArrowException, match="ticket-key-file"):
        client.fetch(info)


def test_a_ticket_expires(server, start_gateway, table):
    with flightsql.Client(start_gateway(server, ticket_lifetime=1)) as client:
        info = client.info(f"SELECT n FROM {table('n int')}", partitionColumn="n", numPartitions=2)
        time.sleep(2.1)
        with pytest.raises(pa.ArrowException, match="ticket has expired"):
            client.fetch(info)


def begin(client, table, data=ROWS, mode="append", **options):
    schema = base64.b64encode(data.schema.serialize()).decode()
    return client.json_action(
        "BeginLoad", table=table, mode=mode, arrow_schema=schema, options=options
    )["load"]


def stage(client, load, partition, attempt=0, data=ROWS):
    target = client.json_action("StageLoad", load=load, partition=partition, attempt=attempt)
    rows = client.put(flightsql.ingest(target["table"]), data)
    return {"partition": partition, "attempt": attempt, "rows": rows}


def stages(db):
    return db.value(
        "SELECT COUNT(*) FROM sys.tables WHERE name LIKE 'mssql!_flight!_stage%' ESCAPE '!'"
    )


def test_retries_and_repeated_commits_add_nothing_on_any_replica(replicas, db, table):
    name, before = (
        table("id int IDENTITY, n int NOT NULL, twice AS n * 2, fixed int NOT NULL DEFAULT 7"),
        stages(db),
    )
    load = begin(replicas[0], name)
    with ThreadPoolExecutor(4) as pool:
        attempts = list(pool.map(lambda n: stage(replicas[n % 2], load, n // 2, n % 2), range(4)))
    stage(replicas[1], load, 0, 0)
    assert db.count(name) == 0
    with ThreadPoolExecutor(2) as pool:
        commits = pool.map(
            lambda r: r.json_action("CommitLoad", load=load, attempts=attempts[::3]), replicas
        )
        assert list(commits) == [{"rows": 6}] * 2
    assert db.rows(f"SELECT COUNT(DISTINCT id), SUM(twice), SUM(fixed) FROM {name}") == [
        (6, 24, 42)
    ]
    assert stages(db) == before
    for action, body in (("StageLoad", {"partition": 9, "attempt": 0}), ("AbortLoad", {})):
        with pytest.raises(pa.ArrowException, match="already committed"):
            replicas[0].json_action(action, load=load, **body)


@pytest.mark.parametrize("truncate", ["true", "false"])
def test_overwrite_replaces_the_rows_only_at_commit(client, db, table, truncate):
    db.load(name := table("n int"), {"n": [9]})
    load = begin(client, name, mode="replace", truncate=truncate)
    attempt = stage(client, load, 0)
    with pytest.raises(pa.ArrowException, match="holds 3 rows, not 4"):
        client.json_action("CommitLoad", load=load, attempts=[attempt | {"rows": 4}])
    with pytest.raises(pa.ArrowException, match="attempt 0 of partition 1 is not staged"):
        client.json_action("CommitLoad", load=load, attempts=[attempt, attempt | {"partition": 1}])
    assert db.column(f"SELECT n FROM {name}") == [9]
    client.json_action("CommitLoad", load=load, attempts=[attempt])
    assert db.column(f"SELECT n FROM {name} ORDER BY n") == [1, 2, 3]


def test_a_server_whose_catalog_changes_names(start_simulator, start_gateway):
    setup = "CREATE TABLE t (Word varchar(5) COLLATE Greek_CI_AS NOT NULL, Fixed int DEFAULT 7)"
    gateway = start_gateway(start_simulator(babelfish=True, init_sql=[setup]))
    with flightsql.Client(gateway) as client, Database(gateway.connect()) as db:
        load = begin(client, "t", data := pa.table({"Word": ["λ"]}))
        attempt = stage(client, load, 1234, 123456789012, data)
        client.json_action("CommitLoad", load=load, attempts=[attempt])
        assert db.rows("SELECT * FROM t") == [("λ", 7)] and stages(db) == 0


def test_stages_with_long_names_are_dropped(client, db, table):
    load, before = begin(client, table("n int")), stages(db)
    attempts = [stage(client, load, 2**32 - 1, 2**64 - 1 - n) for n in range(2)]
    assert client.json_action("CommitLoad", load=load, attempts=attempts[1:]) == {"rows": 3}
    assert stages(db) == before


@pytest.mark.parametrize(("keep", "expected"), [("true", 50), ("false", 1)])
def test_a_staged_identity(client, db, table, keep, expected):
    name, data = (
        table("id int IDENTITY, s varchar(5) COLLATE Greek_CI_AS"),
        pa.table({"id": [50], "S": ["λ"]}),
    )
    load = begin(client, name, data, keepIdentity=keep)
    client.json_action("CommitLoad", load=load, attempts=[stage(client, load, 0, data=data)])
    assert db.rows(f"SELECT * FROM {name}") == [(expected, "λ")]


def test_two_attempts_of_one_partition_cannot_both_be_committed(client, db, table):
    load = begin(client, name := table("n int"))
    attempts = [stage(client, load, 0, attempt) for attempt in range(2)]
    with pytest.raises(pa.ArrowException, match="partition 0 has two attempts"):
        client.json_action("CommitLoad", load=load, attempts=attempts)
    client.json_action("AbortLoad", load=load)
    assert db.count(name) == 0


@pytest.mark.parametrize("sql_type", ["datetime", "smalldatetime"])
def test_bounds_may_lie_outside_the_columns_type(db, table, sql_type):
    db.load(name := table(f"d {sql_type}"), {"d": [START, None]})
    bounds = {"lowerBound": "0001-01-01", "upperBound": "9999-12-31"}
    with db.cursor(partitionColumn="d", numPartitions=8, **bounds) as cursor:
        assert len(cursor.execute(f"SELECT * FROM {name}").fetch_arrow_table()) == 2


def test_abort_leaves_nothing(client, db, name):
    table, before = name(), stages(db)
    load = begin(client, table, mode="create")
    attempt = stage(client, load, 0)
    for _ in range(2):
        client.json_action("AbortLoad", load=load)
    with pytest.raises(pa.ArrowException, match="load is unknown"):
        client.json_action("CommitLoad", load=load, attempts=[attempt])
    assert stages(db) == before and not db.exists(table)


def test_dead_jobs_are_swept(server, start_gateway, db, table):
    name = table("n int")
    with flightsql.Client(start_gateway(server, staged_load_lifetime=1)) as client:
        dead = begin(client, name)
        attempt = stage(client, dead, 0)
        time.sleep(1.3)
        client.json_action("AbortLoad", load=begin(client, name))
        assert stages(db) == 0
        with pytest.raises(pa.ArrowException, match="swept"):
            client.json_action("CommitLoad", load=dead, attempts=[attempt])
