"""Browsing: catalogs, schemas, tables and keys."""

import flightsql
import pyarrow as pa
import pytest
from type_cases import CASES


@pytest.fixture
def client(gateway):
    with flightsql.Client(gateway) as opened:
        yield opened


def tables(client, pattern, *fields):
    return client.metadata("CommandGetTables", (3, pattern), *fields)["table_name"].to_pylist()


def test_get_objects(db, table, server):
    name = table("id int NOT NULL, price decimal(6,2)")
    catalogs = db.connection.adbc_get_objects(table_name_filter=name).read_all().to_pylist()
    [catalog] = [catalog for catalog in catalogs if catalog["catalog_name"] == server.database]
    [found] = [
        table for schema in catalog["catalog_db_schemas"] for table in schema["db_schema_tables"]
    ]
    assert (found["table_name"], found["table_type"]) == (name, "TABLE")
    assert [column["column_name"] for column in found["table_columns"]] == ["id", "price"]
    assert db.connection.adbc_get_table_types() == ["TABLE", "VIEW"]
    assert "SQL Server" in db.connection.adbc_get_info()["vendor_name"]


def test_a_listed_schema_is_the_schema_of_a_select(db, table, server):
    name = table(
        ", ".join(
            f"c{i} {case[0]} {'NOT NULL' if i % 2 else 'NULL'}" for i, case in enumerate(CASES)
        )
    )
    listed, selected = (
        db.connection.adbc_get_table_schema(name),
        db.arrow(f"SELECT * FROM {name}").schema,
    )
    assert (listed.names, listed.types) == (selected.names, selected.types)
    assert [field.nullable for field in listed] == [i % 2 == 0 for i in range(len(CASES))]
    assert server.kind == "babelfish" or listed.equals(selected, check_metadata=True)


def test_patterns_have_flight_sqls_meaning(client, db, name):
    bracket, plain, view = name(stem="p[a"), name(stem="pxa"), name("VIEW", stem="pva")
    db.run(f"CREATE TABLE [{bracket}] (n int); CREATE TABLE {plain} (n int)")
    db.run(f"CREATE VIEW {view} AS SELECT n FROM {plain}")
    assert tables(client, "p[a%") == [bracket]
    assert sorted(tables(client, "p_a\\_%")) == sorted([bracket, plain, view])
    assert tables(client, "p_a\\_%", (4, "VIEW")) == [view]
    assert tables(client, "p\\_a%") == tables(client, "' OR 1=1 --") == []
    assert (
        tables(client, plain, (1, "no_such_db"))
        == tables(client, plain, (2, "no_such_schema"))
        == []
    )


def test_another_catalog(client, db, table):
    name = table("n int")
    assert tables(client, name, (1, "master")) == []
    schemas = client.metadata("CommandGetDbSchemas", (1, "master"), (2, "db_"))
    assert schemas.to_pylist() == [{"catalog_name": "master", "db_schema_name": "dbo"}]


def test_keys(client, db, name):
    parent, child = name(), name()
    db.run(f"CREATE TABLE {parent} (a int NOT NULL, b int NOT NULL, PRIMARY KEY (b, a))")
    db.run(
        f"CREATE TABLE {child} (x int, y int, "
        f"FOREIGN KEY (y, x) REFERENCES {parent} (b, a) ON DELETE CASCADE)"
    )
    primary = client.metadata("CommandGetPrimaryKeys", (3, parent))
    assert primary.select(["column_name", "key_sequence"]).to_pydict() == {
        "column_name": ["b", "a"],
        "key_sequence": [1, 2],
    }
    imported = client.metadata("CommandGetImportedKeys", (2, "dbo"), (3, child))
    assert imported == client.metadata("CommandGetExportedKeys", (3, parent))
    assert imported == client.metadata("CommandGetCrossReference", (3, parent), (6, child))
    columns = ["pk_column_name", "fk_column_name", "key_sequence", "update_rule", "delete_rule"]
    assert [list(row.values()) for row in imported.select(columns).to_pylist()] == [
        ["b", "y", 1, 3, 0],
        ["a", "x", 2, 3, 0],
    ]
    assert len(client.metadata("CommandGetCrossReference", (3, child), (6, parent))) == 0


def test_type_info(client):
    assert client.metadata("CommandGetXdbcTypeInfo", (1, 4))["type_name"].to_pylist() == ["int"]
    assert "nvarchar" in client.metadata("CommandGetXdbcTypeInfo")["type_name"].to_pylist()


def test_a_thousand_tables_take_two_round_trips(own):
    simulator, gateway, db = own
    db.run("; ".join(f"CREATE TABLE t{n} (c{n} int)" for n in range(1000)))
    with flightsql.Client(gateway) as client:
        before = len(simulator.requests("batch", "rpc"))
        listed = client.metadata("CommandGetTables", (5, 1)).to_pylist()
    assert len(simulator.requests("batch", "rpc")) - before == 2
    names = {
        row["table_name"]: pa.ipc.read_schema(pa.py_buffer(row["table_schema"])).names
        for row in listed
    }
    assert names == {f"t{n}": [f"c{n}"] for n in range(1000)}
