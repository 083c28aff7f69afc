"""Drivers that share no code with this project accept the simulator as a SQL Server."""

import ctypes.util
import sys
import time
from datetime import UTC, date, datetime
from datetime import time as clock
from decimal import Decimal
from uuid import UUID

import mssql_python
import pyarrow as pa
import pytds
import pytds.login
import pytest
from needs import need
from pytds import tds_types
from pytds.tds_base import Column

GUID = "6F9619FF-8B86-D011-B42D-00C04FC964FF"

# The type, a literal, and what Microsoft's driver must read back.
VALUES = [
    ("bit", "1", True),
    ("tinyint", "255", 255),
    ("smallint", "-32768", -32768),
    ("int", "-2147483648", -(2**31)),
    ("bigint", "9223372036854775807", 2**63 - 1),
    ("real", "1.5", 1.5),
    ("float", "-1.25e300", -1.25e300),
    ("decimal(10,2)", "123.456", Decimal("123.46")),
    ("numeric(38,0)", "-" + "9" * 38, Decimal("-" + "9" * 38)),
    ("money", "922337203685477.5807", Decimal("922337203685477.5807")),
    ("smallmoney", "-3.5", Decimal("-3.5")),
    ("date", "'0001-01-01'", date(1, 1, 1)),
    ("time(3)", "'16:33:33.1236'", clock(16, 33, 33, 124000)),
    ("smalldatetime", "'2079-06-06 23:58:30'", datetime(2079, 6, 6, 23, 59)),
    ("datetime", "'1753-01-01 16:33:33.126'", datetime(1753, 1, 1, 16, 33, 33, 127000)),
    ("datetime2(6)", "'9999-12-31 23:59:59.999999'", datetime.max),
    (
        "datetimeoffset(0)",
        "'2020-01-02 11:30:11+02:00'",
        datetime(2020, 1, 2, 9, 30, 11, tzinfo=UTC),
    ),
    ("char(4)", "'ab'", "ab  "),
    ("varchar(9)", "'abc'", "abc"),
    ("varchar(max)", "REPLICATE(CAST('x' AS varchar(max)), 70000)", "x" * 70000),
    ("text", "'old'", "old"),
    ("nchar(3)", "N'日本'", "日本 "),
    ("nvarchar(9)", "N'a😀'", "a😀"),
    ("nvarchar(max)", "''", ""),
    ("ntext", "N'ελληνικά'", "ελληνικά"),
    ("xml", "N'<a>é</a>'", "<a>é</a>"),
    ("uniqueidentifier", f"'{GUID}'", UUID(GUID)),
    ("sql_variant", "CAST(1.5 AS decimal(4,2))", Decimal("1.50")),
    ("binary(3)", "0x01", b"\x01\0\0"),
    ("varbinary(max)", "0x0102", b"\x01\x02"),
    ("image", "0xFF", b"\xff"),
    ("geography", "0xE610", b"\xe6\x10"),
]

COLLATED_TEXT = {
    "SQL_Latin1_General_CP437_CI_AS": "╬é",
    "SQL_Latin1_General_CP850_CI_AS": "øÐ",
    "Thai_CI_AS": "ไทย",
    "Japanese_CI_AS": "日本語",
    "Chinese_PRC_CI_AS": "汉语",
    "Korean_Wansung_CI_AS": "한국",
    "Chinese_Taiwan_Stroke_CI_AS": "漢語",
    "Polish_CI_AS": "żółć",
    "Cyrillic_General_CI_AS": "язык",
    "Greek_CI_AS": "λόγος",
    "Turkish_CI_AS": "ğış",
    "Hebrew_CI_AS": "עברית",
    "Arabic_CI_AS": "عربي",
    "Estonian_CI_AS": "ąčū",
    "Vietnamese_CI_AS": "đơư",
    "Latin1_General_100_CI_AS_SC_UTF8": "é😀",
}


def microsoft(sim, encrypt="yes", autocommit=True):
    has_loader = sys.platform != "linux" or ctypes.util.find_library("ltdl")
    need(has_loader, "libltdl (the package libltdl7), which mssql-python loads,")
    return mssql_python.connect(
        f"Server=127.0.0.1,{sim.port};UID=demo;PWD=demo;"
        f"Encrypt={encrypt};TrustServerCertificate=yes",
        autocommit=autocommit,
    )


def python_tds(sim, **options):
    defaults = {"user": "demo", "password": "demo", "autocommit": True, "login_timeout": 5}
    return pytds.connect("127.0.0.1", port=sim.port, **defaults | options)


def rows(cursor, sql, *parameters):
    cursor.execute(sql, *parameters)
    return [tuple(row) for row in cursor.fetchall()]


def error_number(action, *arguments, **options):
    with pytest.raises(pytds.DatabaseError) as raised:
        action(*arguments, **options)
    return raised.value.number


def column(name, sql_type, nullable=True):
    return Column(name, type=sql_type, flags=Column.fNullable if nullable else 0)


@pytest.fixture
def sim(start_simulator):
    return start_simulator()


@pytest.fixture
def cursor(sim):
    with python_tds(sim) as connection:
        yield connection.cursor()


@pytest.mark.parametrize("nullability", ["NULL", "NOT NULL"])
def test_microsofts_driver_reads_every_type(sim, nullability):
    cursor = microsoft(sim).cursor()
    for number, (sql_type, literal, expected) in enumerate(VALUES):
        cursor.execute(f"CREATE TABLE t{number} (v {sql_type} {nullability})")
        cursor.execute(f"INSERT t{number} VALUES ({literal})")
        assert rows(cursor, f"SELECT v FROM t{number}") == [(expected,)], sql_type
        if nullability == "NULL":
            cursor.execute(f"UPDATE t{number} SET v = NULL")
            assert rows(cursor, f"SELECT v, 1, v FROM t{number}") == [(None, 1, None)], sql_type


def test_code_pages_are_the_ones_that_drivers_expect(cursor):
    for collation, text in COLLATED_TEXT.items():
        sql = f"SELECT CAST(N'{text}' COLLATE {collation} AS varchar(20))"
        assert rows(cursor, sql) == [(text,)], collation


def test_parameters_come_back_unchanged(sim):
    cursor = microsoft(sim).cursor()
    for value in [7, 2**40, 1.5, Decimal("-1.25"), "é" * 9000, b"\0" * 9000, date.max, None]:
        assert rows(cursor, "SELECT ?", [value]) == [(value,)]


@pytest.mark.parametrize(
    ("server", "client", "extent"),
    [("optional", "no", "login"), ("optional", "yes", "full"), ("required", "no", "full")],
)
def test_encryption_is_negotiated(start_simulator, server, client, extent):
    sim = start_simulator(encryption=server)
    assert rows(microsoft(sim, client).cursor(), "SELECT 1") == [(1,)]
    assert sim.requests()[0]["tls"] == extent


def test_a_login_is_refused_or_redirected(start_simulator):
    replica = start_simulator(databases=["replica"])
    route = {"host": "127.0.0.1", "port": replica.port, "read_only_only": True}
    sim = start_simulator(route_to=route)
    assert error_number(python_tds, sim, password="wrong") == 18456
    assert rows(python_tds(sim).cursor(), "SELECT DB_NAME()") == [("demo",)]
    assert rows(python_tds(sim, readonly=True).cursor(), "SELECT DB_NAME()") == [("replica",)]


def test_an_ntlm_response_is_verified(start_simulator, monkeypatch):
    sim = start_simulator(ntlm_logins={"CORP\\ada": "right"})
    answer = pytds.tds_session._TdsSession.process_auth

    def answer_in_an_sspi_packet(session):
        # python-tds would label it LOGIN7, which MS-TDS does not allow.
        session._writer.begin_packet(0x11)
        answer(session)

    monkeypatch.setitem(pytds.tds_session._token_map, 0xED, answer_in_an_sspi_packet)

    def log_in(password):
        return python_tds(sim, auth=pytds.login.SpnegoAuth("CORP\\ada", password, protocol="ntlm"))

    sql = "SELECT SUSER_SNAME() WHERE %s = 1"
    assert rows(log_in("right").cursor(), sql, (1,)) == [("CORP\\ada",)]
    with pytest.raises(pytds.Error, match="Login failed"):
        log_in("wrong")


def test_a_transaction_is_private_and_makes_writers_wait(sim, cursor):
    cursor.execute("CREATE TABLE t (n int)")
    writer = microsoft(sim, autocommit=False)
    writer.cursor().execute("INSERT t VALUES (1)")
    assert rows(cursor, "SELECT COUNT(*) FROM t") == [(0,)]
    cursor.execute("SET LOCK_TIMEOUT 20")
    assert error_number(cursor.execute, "INSERT t VALUES (2)") == 1222
    writer.commit()
    assert rows(cursor, "SELECT n FROM t") == [(1,)]


def test_a_timeout_interrupts_the_statement(sim):
    connection = microsoft(sim)
    connection.timeout = 1
    cursor, start = connection.cursor(), time.monotonic()
    with pytest.raises(mssql_python.OperationalError):
        cursor.execute("WAITFOR DELAY '00:01:00'")
    assert rows(cursor, "SELECT 2") == [(2,)]
    assert time.monotonic() - start < 30


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT 7 / 2, -7 % 4, 1.0 / 3, '1' + 2", [(3, -3, Decimal("0.333333"), 3)]),
        ("SELECT 1 WHERE 'a_C ' LIKE 'A!_[b-d]' ESCAPE '!' AND 'a' = 'A '", [(1,)]),
        ("SELECT LEN('ab '), DATALENGTH(N'ab '), ISNULL(NULL, 1), -ABS(-2)", [(2, 6, 1, -2)]),
        ("SELECT UPPER(LEFT('abc', 2)) + REPLACE('aXa', 'x', NCHAR(233))", [("ABaéa",)]),
        (
            "SELECT SUBSTRING('abc', 0, 3), CONCAT(1, NULL, 'a'), COALESCE(NULL, 2)",
            [("ab", "1a", 2)],
        ),
        ("SELECT DATEDIFF(second, '2020-01-01', '2020-01-02')", [(86400,)]),
        ("SELECT CAST(SERVERPROPERTY('ProductVersion') AS char(2))", [("16",)]),
        ("SELECT DATEADD(month, 1, CAST('20200131' AS date))", [(date(2020, 2, 29),)]),
        (
            (
                "WITH n AS (SELECT 1 i UNION ALL SELECT i + 1 FROM n WHERE i < 5) "
                "SELECT i % 2, SUM(i) FROM n GROUP BY i % 2 ORDER BY 2 DESC"
            ),
            [(1, 9), (0, 6)],
        ),
        (
            (
                "SELECT TOP (2) a.x, b.x, ROW_NUMBER() OVER (ORDER BY a.x DESC) "
                "FROM (VALUES (2), (3), (1)) a (x) "
                "LEFT JOIN (SELECT 2 x) b ON b.x = a.x ORDER BY a.x"
            ),
            [(1, None, 3), (2, 2, 2)],
        ),
        (
            (
                "CREATE TABLE #t (id int IDENTITY(5, 5), n int DEFAULT 2, twice AS n * 2) "
                "INSERT #t OUTPUT inserted.* DEFAULT VALUES"
            ),
            [(5, 2, 4)],
        ),
        (
            (
                "SET NOCOUNT ON CREATE TABLE t (n int) BEGIN TRAN INSERT t VALUES (1) SAVE TRAN s "
                "DROP TABLE t ROLLBACK TRAN s COMMIT SELECT n, @@TRANCOUNT FROM t"
            ),
            [(1, 0)],
        ),
        (
            (
                "CREATE TABLE p (a int, b int, PRIMARY KEY (b, a)) "
                "SELECT c.name, TYPE_NAME(c.user_type_id) FROM sys.indexes i "
                "JOIN sys.index_columns k ON k.object_id = i.object_id AND k.index_id = i.index_id "
                "JOIN sys.columns c ON c.object_id = k.object_id AND c.column_id = k.column_id "
                "WHERE i.object_id = OBJECT_ID('p') ORDER BY k.key_ordinal"
            ),
            [("b", "int"), ("a", "int")],
        ),
    ],
)
def test_queries_give_sql_servers_answers(cursor, sql, expected):
    assert rows(cursor, sql) == expected


@pytest.mark.parametrize(
    ("sql", "number"),
    [
        ("SELECT 1 +", 102),
        ("SELECT missing", 207),
        ("SELECT * FROM missing", 208),
        ("SELECT CAST('x' AS int)", 245),
        ("SELECT * FROM (SELECT 1 n ORDER BY n) d", 1033),
        ("EXEC missing", 2812),
        ("COMMIT", 3902),
        ("SELECT 2147483647 + 1", 8115),
        ("SELECT 1 / n FROM (VALUES (1), (0)) v (n)", 8134),
        ("THROW 50001, 'no', 1", 50001),
    ],
)
def test_errors_have_sql_servers_numbers(cursor, sql, number):
    assert error_number(rows, cursor, sql) == number


def test_data_survives_a_restart(start_simulator, tmp_path):
    script = ["CREATE TABLE t (n int PRIMARY KEY, f float)", "INSERT t VALUES (1, 0.1)"]
    start_simulator(data_dir=str(tmp_path), init_sql=script)
    cursor = python_tds(start_simulator(data_dir=str(tmp_path))).cursor()
    assert rows(cursor, "SELECT * FROM t") == [(1, 0.1)]
    assert error_number(cursor.execute, "INSERT t VALUES (1, 0)") == 2627


class TestBulkCopy:
    COLUMNS = (
        column("id", tds_types.IntType(), nullable=False),
        column("name", tds_types.NVarCharType(size=20)),
    )

    @pytest.fixture(autouse=True)
    def table(self, cursor):
        cursor.execute(
            "CREATE TABLE t (id int PRIMARY KEY CHECK (id > 0), name nvarchar(4) DEFAULT 'none')"
            "CREATE TABLE audit (id int)"
        )
        cursor.execute("CREATE TRIGGER a ON t AFTER INSERT AS INSERT audit SELECT id FROM inserted")

    def load(self, cursor, data, columns=COLUMNS, **hints):
        cursor.copy_to(table_or_view="t", columns=columns, data=data, **hints)

    def test_without_hints_it_skips_checks_and_triggers_and_fills_nulls(self, cursor):
        self.load(cursor, [(-1, "é"), (2, None)])
        assert rows(cursor, "SELECT * FROM t ORDER BY id") == [(-1, "é"), (2, "none")]
        assert rows(cursor, "SELECT * FROM audit") == []

    def test_hints_take_effect(self, cursor):
        self.load(cursor, [(1, None)], keep_nulls=True, fire_triggers=True, tablock=True)
        assert rows(cursor, "SELECT * FROM t JOIN audit ON audit.id = t.id") == [(1, None, 1)]
        assert error_number(self.load, cursor, [(-1, "a")], check_constraints=True) == 547

    @pytest.mark.parametrize(
        ("bad_row", "number"), [((None, "a"), 515), ((1, "b"), 2627), ((2, "too long"), 2628)]
    )
    def test_a_bad_row_stores_nothing(self, cursor, bad_row, number):
        assert error_number(self.load, cursor, [(1, "a"), bad_row]) == number
        assert rows(cursor, "SELECT * FROM t") == []

    def test_the_metadata_must_copy_the_targets_nullability(self, cursor):
        assert error_number(self.load, cursor, [(1,)], [column("id", tds_types.IntType())]) == 4816

    def test_microsofts_driver_loads_arrow(self, sim, cursor):
        table = pa.table({"id": pa.array([1, 2], pa.int32()), "name": ["a", "é"]})
        microsoft(sim).cursor().bulkcopy_arrow("t", table)
        assert rows(cursor, "SELECT * FROM t ORDER BY id") == [(1, "a"), (2, "é")]

    def test_a_discarding_table_only_counts(self, sim, cursor):
        cursor.execute("EXEC sim_discard 't'")
        self.load(cursor, [(1, "a")] * 3)
        assert [event["rows"] for event in sim.requests() if event["kind"] == "bulk"] == [3]
        assert rows(cursor, "SELECT * FROM t") == []


def test_a_replayed_table_repeats_its_rows(start_simulator):
    sim = start_simulator(
        init_sql=["SELECT n INTO t FROM (VALUES (1), (2), (3)) v (n) EXEC sim_replay 't', 100000"]
    )
    table = microsoft(sim).cursor().execute("SELECT * FROM t").arrow()
    assert table["n"].to_pylist() == ([1, 2, 3] * 33334)[:100000]
