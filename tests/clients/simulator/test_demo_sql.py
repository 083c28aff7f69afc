"""What a newcomer tries on the demo gives SQL Server's answer, or a refusal that says so."""

from datetime import date, datetime, time
from decimal import Decimal

import pyarrow as pa
import pytds
import pytest
from processes import Simulator

SAMPLE = """
    CREATE TABLE t (id int PRIMARY KEY, n int, word varchar(9), day date)
    INSERT t VALUES (1, 10, 'a', '2024-12-31'), (2, 20, 'b', '2025-01-02'), (3, 20, 'c', '20250304')
"""
MOMENT = "CAST('2025-01-02T15:04:05.007' AS datetime)"
ZONED = "CAST('2025-01-02 15:04:05.120 +01:30' AS datetimeoffset(3))"
REFUSAL = "is not supported by the demo's simulator; a real SQL Server may accept it"
SUBSET = "the demo's simulator knows only a subset of T-SQL"


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    started = Simulator(tmp_path_factory.mktemp("demo_sql"), init_sql=[SAMPLE])
    yield started
    started.stop()


@pytest.fixture
def ask(simulator):
    """Runs a batch on the simulator, in a transaction that is never committed."""
    with pytds.connect("127.0.0.1", port=simulator.port, user="demo", password="demo") as link:
        cursor = link.cursor()

        def last_result(sql):
            cursor.execute(sql)
            rows, has_more = None, True
            while has_more:
                if cursor.description:
                    rows = [tuple(row) for row in cursor.fetchall()]
                has_more = cursor.nextset()
            return rows

        yield last_result


def failure(ask, sql):
    with pytest.raises(pytds.DatabaseError) as raised:
        ask(sql)
    return raised.value.number, raised.value.text


@pytest.mark.parametrize(
    ("style", "text"),
    [
        (1, "01/02/25"),
        (101, "01/02/2025"),
        (2, "25.01.02"),
        (102, "2025.01.02"),
        (3, "02/01/25"),
        (103, "02/01/2025"),
        (4, "02.01.25"),
        (104, "02.01.2025"),
        (5, "02-01-25"),
        (105, "02-01-2025"),
        (6, "02 Jan 25"),
        (106, "02 Jan 2025"),
        (7, "Jan 02, 25"),
        (107, "Jan 02, 2025"),
        (10, "01-02-25"),
        (110, "01-02-2025"),
        (11, "25/01/02"),
        (111, "2025/01/02"),
        (12, "250102"),
        (112, "20250102"),
        (23, "2025-01-02"),
    ],
)
@pytest.mark.not_on_babelfish("misreads styles 6 and 7")
def test_a_date_style_works_in_both_directions(db, style, text):
    sql = f"SELECT CONVERT(varchar(30), {MOMENT}, {style}), CONVERT(date, '{text}', {style})"
    assert db.rows(sql) == [(text, date(2025, 1, 2))]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (f"CONVERT(varchar(30), {MOMENT}, 0)", "Jan  2 2025  3:04PM"),
        (f"CONVERT(varchar(30), {MOMENT}, 100)", "Jan  2 2025  3:04PM"),
        (f"CONVERT(varchar(30), {MOMENT}, 8)", "15:04:05"),
        (f"CONVERT(varchar(30), {MOMENT}, 108)", "15:04:05"),
        (f"CONVERT(varchar(30), {MOMENT}, 20)", "2025-01-02 15:04:05"),
        (f"CONVERT(varchar(30), {MOMENT}, 120)", "2025-01-02 15:04:05"),
        (f"CONVERT(varchar(7), {MOMENT}, 120)", "2025-01"),
        (f"CONVERT(varchar(30), {MOMENT}, 21)", "2025-01-02 15:04:05.007"),
        (f"CONVERT(varchar(30), {MOMENT}, 121)", "2025-01-02 15:04:05.007"),
        (f"CONVERT(varchar(30), {MOMENT}, 126)", "2025-01-02T15:04:05.007"),
        (f"CONVERT(varchar(30), {MOMENT}, 127)", "2025-01-02T15:04:05.007"),
        ("CONVERT(varchar(30), CAST('20250102' AS datetime), 126)", "2025-01-02T00:00:00"),
        ("CONVERT(varchar(30), CAST('20250102' AS date), 103)", "02/01/2025"),
        ("CONVERT(varchar(30), CAST('20250102' AS date), 120)", "2025-01-02"),
        ("CONVERT(varchar(30), CAST('15:04:05' AS time), 108)", "15:04:05"),
        (f"CONVERT(varchar(40), {ZONED}, 121)", "2025-01-02 15:04:05.120 +01:30"),
        (f"CONVERT(varchar(40), {ZONED}, 126)", "2025-01-02T15:04:05.120+01:30"),
        (f"CONVERT(varchar(40), {ZONED}, 127)", "2025-01-02T13:34:05.120Z"),
        ("CONVERT(datetime, 'Jan  2 2025  3:04PM', 100)", datetime(2025, 1, 2, 15, 4)),
        ("CONVERT(datetime, '02/01/2025 15:04:05', 103)", datetime(2025, 1, 2, 15, 4, 5)),
        ("CONVERT(datetime, '2025-01-02 15:04:05', 120)", datetime(2025, 1, 2, 15, 4, 5)),
        ("CONVERT(datetime, '2025-01-02T15:04:05', 126)", datetime(2025, 1, 2, 15, 4, 5)),
        ("CONVERT(datetime, '2025-01-02T15:04:05Z', 127)", datetime(2025, 1, 2, 15, 4, 5)),
        ("CONVERT(time(0), '15:04:05', 108)", time(15, 4, 5)),
        ("CONVERT(date, '31/12/49', 3)", date(2049, 12, 31)),
        ("CONVERT(date, '01/01/50', 3)", date(1950, 1, 1)),
        (f"CONVERT(date, {MOMENT}, 103)", date(2025, 1, 2)),
        ("TRY_CONVERT(date, '13/01/2025', 103)", date(2025, 1, 13)),
        ("TRY_CONVERT(date, '13/01/2025', 101)", None),
        ("TRY_CONVERT(date, '13/01/25', 103)", None),
        ("TRY_CONVERT(date, 'soon', 103)", None),
        ("CAST('1/2/25' AS date)", date(2025, 1, 2)),
        ("CAST('January 2, 2025' AS date)", date(2025, 1, 2)),
        ("CAST('12:30 AM' AS time(0))", time(0, 30)),
        ("CONVERT(varchar(9), 0x4A6F, 0)", "Jo"),
        ("CONVERT(varchar(9), 0x4A6F, 1)", "0x4A6F"),
        ("CONVERT(varchar(9), 0x4A6F, 2)", "4A6F"),
        ("CONVERT(varbinary(9), 'Jo', 0)", b"Jo"),
        ("CONVERT(varbinary(9), '0x4a6F', 1)", b"Jo"),
        ("CONVERT(varbinary(9), '4A6F', 2)", b"Jo"),
        ("TRY_CONVERT(varbinary(9), '4A6F', 1)", None),
    ],
)
@pytest.mark.not_on_babelfish("departs from the documented ISO 8601 and binary styles")
def test_convert_honours_its_style(db, expression, expected):
    assert db.value(f"SELECT {expression}") == expected


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        ("year yy yyyy", 2023),
        ("quarter qq q", 4),
        ("month mm m", 12),
        ("dayofyear dy y", 365),
        ("day dd d", 31),
        ("week wk ww", 53),
        ("iso_week isowk isoww", 52),
        ("weekday dw", 1),
        ("hour hh", 23),
        ("minute mi n", 14),
        ("second ss s", 15),
        ("millisecond ms", 678),
        ("microsecond mcs", 678901),
        ("nanosecond ns", 678901000),
        ("tzoffset tz", -150),
    ],
)
def test_datepart_gives_an_int_in_local_time(db, spellings, expected):
    moment = "CAST('2023-12-31 23:14:15.678901 -02:30' AS datetimeoffset)"
    for part in spellings.split():
        column = db.arrow(f"SELECT DATEPART({part}, {moment})").column(0)
        assert (column.type, column.to_pylist()) == (pa.int32(), [expected]), part


@pytest.mark.parametrize(("first", "week", "weekday"), [(1, 1, 7), (3, 2, 5), (7, 2, 1)])
def test_weeks_follow_datefirst(db, first, week, weekday):
    db.run(f"SET DATEFIRST {first}")
    day = "CAST('20240107' AS date)"
    sql = f"SELECT DATEPART(week, {day}), DATEPART(weekday, {day})"
    assert db.rows(sql) == [(week, weekday)]


@pytest.mark.parametrize(
    ("expression", "arrow_type", "expected"),
    [
        (f"YEAR({MOMENT})", pa.int32(), 2025),
        ("MONTH('2025-03-04')", pa.int32(), 3),
        ("DAY(CAST('2025-03-04' AS date))", pa.int32(), 4),
        ("YEAR(0)", pa.int32(), 1900),
        ("YEAR(CAST(NULL AS date))", pa.int32(), None),
        (f"DATEPART(ms, {MOMENT})", pa.int32(), 7),
        ("ROUND(1250, -2)", pa.int32(), 1300),
        ("ROUND(-1250, -2)", pa.int32(), -1300),
        ("ROUND(1299, -2, 1)", pa.int32(), 1200),
        ("ROUND(7, 2)", pa.int32(), 7),
        ("ROUND(CAST(255 AS tinyint), -1)", pa.int32(), 260),
        ("ROUND(CAST(15 AS bigint), -1)", pa.int64(), 20),
        ("ROUND(CAST(2.345 AS decimal(6,3)), 2)", pa.decimal128(6, 3), Decimal("2.35")),
        ("ROUND(CAST(-2.349 AS decimal(6,3)), 2, 1)", pa.decimal128(6, 3), Decimal("-2.34")),
        ("ROUND(CAST(651.5 AS decimal(6,3)), -2)", pa.decimal128(6, 3), 700),
        ("ROUND(CAST(651.5 AS decimal(6,3)), -50)", pa.decimal128(6, 3), 0),
        ("ROUND(CAST(2.955 AS money), 2)", pa.decimal128(19, 4), Decimal("2.96")),
        ("ROUND(CAST(2.5 AS smallmoney), 0)", pa.decimal128(19, 4), 3),
        ("ROUND(2.5e0, 0)", pa.float64(), 3),
        ("ROUND(-0.125e0, 2)", pa.float64(), -0.13),
        ("ROUND(1987.6e0, -2, 1)", pa.float64(), 1900),
        ("ROUND(1e300, 2)", pa.float64(), 1e300),
        ("ROUND(CAST(1.5 AS real), 0)", pa.float64(), 2),
        ("ROUND(1.5e0, NULL)", pa.float64(), None),
    ],
)
@pytest.mark.not_on_babelfish("gives ROUND other types")
def test_functions_give_sql_servers_values_and_types(db, expression, arrow_type, expected):
    column = db.arrow(f"SELECT {expression}").column(0)
    assert (column.type, column.to_pylist()) == (arrow_type, [expected])


def test_information_schema_lists_tables_and_views(db, table, name):
    base, view = table("n int"), name("VIEW", "v")
    db.run(f"CREATE VIEW {view} AS SELECT TABLE_NAME FROM INFORMATION_SCHEMA.COLUMNS")
    here = db.value("SELECT DB_NAME()")
    wanted = f"WHERE TABLE_NAME IN ('{base}', '{view}') ORDER BY TABLE_NAME"
    assert db.rows(f"SELECT * FROM INFORMATION_SCHEMA.TABLES {wanted}") == [
        (here, "dbo", base, "BASE TABLE"),
        (here, "dbo", view, "VIEW"),
    ]
    assert db.column(f"SELECT TABLE_NAME FROM {view} {wanted}") == [base, view]


@pytest.mark.not_on_babelfish("gives decimal no radix")
def test_information_schema_describes_columns(db, table):
    name = table(
        "a int NOT NULL, b decimal(9,2), c float, d nvarchar(7), e varbinary(max), f time(3)"
    )
    assert db.rows(
        "SELECT COLUMN_NAME, ORDINAL_POSITION, IS_NULLABLE, DATA_TYPE, CHARACTER_MAXIMUM_LENGTH, "
        "CHARACTER_OCTET_LENGTH, NUMERIC_PRECISION, NUMERIC_PRECISION_RADIX, NUMERIC_SCALE, "
        f"DATETIME_PRECISION FROM INFORMATION_SCHEMA.COLUMNS WHERE TABLE_NAME = '{name}' ORDER BY 2"
    ) == [
        ("a", 1, "NO", "int", None, None, 10, 10, 0, None),
        ("b", 2, "YES", "decimal", None, None, 9, 10, 2, None),
        ("c", 3, "YES", "float", None, None, 53, 2, None, None),
        ("d", 4, "YES", "nvarchar", 7, 14, None, None, None, None),
        ("e", 5, "YES", "varbinary", -1, -1, None, None, None, None),
        ("f", 6, "YES", "time", None, None, None, None, None, 3),
    ]
    assert db.arrow("SELECT TOP 0 * FROM INFORMATION_SCHEMA.COLUMNS").num_columns == 23


@pytest.mark.parametrize(
    ("sql", "count", "values"),
    [
        ("UPDATE {t} SET n = s.n FROM {s} s WHERE s.id = {t}.id", 2, [10, 20, 3]),
        ("UPDATE {t} SET n = {s}.n FROM {t} JOIN {s} ON {s}.id = {t}.id", 2, [10, 20, 3]),
        ("UPDATE a SET a.n = a.n + b.n FROM {s} b JOIN {t} a ON b.id = a.id", 2, [11, 22, 3]),
        ("UPDATE {t} SET n = b.n FROM {t} a JOIN {s} b ON b.id = a.id", 2, [10, 20, 3]),
        ("UPDATE a SET n = b.n FROM {t} a LEFT JOIN {s} b ON b.id = a.id", 3, [10, 20, None]),
        ("UPDATE a SET n = b.n FROM {t} a JOIN {t} b ON b.id = a.id - 1", 2, [1, 1, 2]),
        ("UPDATE a SET n = v.n FROM {t} a JOIN (VALUES (3, 7)) v (i, n) ON i = id", 1, [1, 2, 7]),
        ("DELETE a FROM {t} a JOIN {s} b ON b.id = a.id", 2, [3]),
        ("DELETE FROM {t} FROM {s} b WHERE b.id = {t}.id AND b.n = 10", 1, [2, 3]),
    ],
)
def test_a_change_chooses_its_rows_by_a_join(db, table, sql, count, values):
    target, source = table("id int, n int"), table("id int, n int")
    db.run(f"INSERT INTO {target} VALUES (1, 1), (2, 2), (3, 3)")
    db.run(f"INSERT INTO {source} VALUES (1, 10), (2, 20), (2, 20), (4, 40)")
    assert db.run(sql.format(t=target, s=source)) == count
    assert db.column(f"SELECT n FROM {target} ORDER BY id") == values


def test_a_caught_error_ends_its_result_set(simulator):
    with pytds.connect("127.0.0.1", port=simulator.port, user="demo", password="demo") as link:
        cursor = link.cursor()
        cursor.execute(
            "BEGIN TRY SELECT 1 / v FROM (VALUES (0)) t(v) END TRY "
            "BEGIN CATCH SELECT ERROR_NUMBER(), ERROR_MESSAGE() END CATCH"
        )
        assert cursor.fetchall() == []
        assert cursor.nextset()
        assert cursor.fetchall() == [(8134, "Divide by zero error encountered.")]


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        (
            "SELECT YEAR(t.day), COUNT(DISTINCT n) FROM t GROUP BY year(DAY) ORDER BY 1",
            [(2024, 1), (2025, 1)],
        ),
        ("SELECT DISTINCT n, n + 1 FROM t ORDER BY t.n DESC, N + 1", [(20, 21), (10, 11)]),
        ("SELECT CAST('$1,234.50' AS money)", [(Decimal("1234.5"),)]),
        ("SELECT 1 FROM t HAVING 1 = 1", [(1,)]),
        ("SELECT COUNT(*) FROM t a, t b RIGHT JOIN t c ON 1 = 0", [(9,)]),
        ("SELECT COUNT(*) FROM t WITH (NOLOCK, INDEX(1)) OPTION (MAXDOP 1, RECOMPILE)", [(3,)]),
        ("SELECT CONVERT(varchar(5), 0x4A6F, 1)", [("0x4A",)]),
        ("SELECT CONVERT(datetime, '2025-02-01', 103)", [(datetime(2025, 1, 2),)]),
        (
            "SELECT UPPER(N'aß'), RIGHT(N'a😀', 2), QUOTENAME(REPLICATE('x', 129))",
            [("Aß", "😀", None)],
        ),
        ("SELECT MIN(w), MAX(w) FROM (VALUES (N'é'), (N'z'), (N'~')) v (w)", [("~", "z")]),
        ("SELECT COUNT(*) FROM t WHERE N'a ' LIKE 'a'", [(0,)]),
        (
            "SELECT 1 WHERE CAST(0xFF AS uniqueidentifier) "
            "< CAST('00000000-0000-0000-0000-000000000001' AS uniqueidentifier)",
            [(1,)],
        ),
        (
            "UPDATE a SET n = 0 OUTPUT deleted.n, inserted.n, b.word "
            "FROM t a JOIN t b ON b.id = a.id + 2",
            [(10, 0, "c")],
        ),
        (
            "CREATE TABLE i (n int IDENTITY) INSERT i DEFAULT VALUES "
            "EXEC ('INSERT i DEFAULT VALUES') SELECT SCOPE_IDENTITY(), @@IDENTITY",
            [(1, 2)],
        ),
        (
            "CREATE TABLE d (a int DEFAULT 7, b nchar DEFAULT (N'x'), c date DEFAULT GETDATE()) "
            "SELECT COLUMN_DEFAULT, CHARACTER_SET_NAME FROM INFORMATION_SCHEMA.COLUMNS "
            "WHERE TABLE_NAME = 'd'",
            [("((7))", None), ("(N'x')", "UNICODE"), ("(getdate())", None)],
        ),
        (
            "BEGIN TRY EXEC ('SELECT * FROM missing') END TRY "
            "BEGIN CATCH SELECT ERROR_NUMBER() END CATCH",
            [(208,)],
        ),
        (
            "BEGIN TRY RAISERROR('%s 5%% %d', 16, 1, '%d', 2) END TRY "
            "BEGIN CATCH SELECT ERROR_MESSAGE() END CATCH",
            [("%d 5% 2",)],
        ),
        ("SET LANGUAGE N'us_english' SET DATEFORMAT mdy SET ANSI_NULLS ON SELECT 1", [(1,)]),
    ],
)
def test_the_finer_points_are_sql_servers(ask, sql, expected):
    assert ask(sql) == expected


@pytest.mark.parametrize(
    ("sql", "number"),
    [
        ("SELECT * FROM system_log", 208),
        ("SELECT missing FROM t", 207),
        ("BEGIN TRY SELECT * FROM missing END TRY BEGIN CATCH SELECT 1 END CATCH", 208),
        ("SELECT CONVERT(date, '01/13/2025', 103)", 241),
        ("SELECT CAST('2025-02-30' AS datetime)", 242),
        ("SELECT CONVERT(varbinary(9), '4A6', 2)", 8114),
        ("SELECT TRY_CAST(1 AS date)", 529),
        ("SELECT TRY_CAST(1 / 0 AS int)", 8134),
        ("SELECT ROUND(9.5, 0)", 8115),
        ("SELECT DATEPART(fortnight, day) FROM t", 155),
        ("SELECT DATEPART(hour, day) FROM t", 9810),
        ("SELECT DATEADD(hour, 1, day) FROM t", 9810),
        ("SELECT day FROM t GROUP BY YEAR(day)", 8120),
        ("SELECT DISTINCT n FROM t ORDER BY id", 145),
        ("SELECT CAST(day AS time) FROM t", 529),
        ("SELECT SUM(COUNT(*)) FROM t", 130),
        ("UPDATE t SET n = 1 FROM t a, t b", 8154),
    ],
)
def test_wrong_sql_is_not_blamed_on_the_simulator(ask, sql, number):
    actual, text = failure(ask, sql)
    assert actual == number and "simulator" not in text


@pytest.mark.parametrize(
    ("sql", "thing"),
    [
        ("SELECT FORMAT(day, 'yyyy') FROM t", "FORMAT"),
        ("SELECT DATENAME(month, day) FROM t", "DATENAME"),
        ("SELECT STRING_AGG(word, ',') FROM t", "STRING_AGG"),
        ("SELECT STRING_AGG(word, ',') WITHIN GROUP (ORDER BY id) FROM t", "STRING_AGG"),
        ("SELECT LTRIM(word, 'a') FROM t", "LTRIM with these arguments"),
        ("SELECT SUBSTRING(0x010203, 2, 1)", "SUBSTRING with these arguments"),
        ("SELECT RANK() OVER (ORDER BY n) FROM t", "RANK with OVER"),
        ("SELECT SUM(n) OVER () FROM t", "SUM with OVER"),
        ("SELECT (SELECT SUM(t.n)) FROM t", "outer query"),
        ("SELECT dbo.f(1)", "dbo.f"),
        ("SELECT * FROM STRING_SPLIT('a,b', ',')", "STRING_SPLIT"),
        ("SELECT @@LANGUAGE", "@@LANGUAGE"),
        ("SELECT SERVERPROPERTY('MachineName')", "MachineName"),
        ("SELECT GETDATE() - 1", "- operator"),
        ("SELECT DATEADD(ns, 100, SYSDATETIME())", "DATEADD by ns"),
        ("SELECT CONVERT(varchar, GETDATE(), 131)", "style 131"),
        ("SELECT TRY_CONVERT(date, '1/1/1446', 131)", "style 131"),
        ("SELECT CONVERT(varchar, $1234.5, 1)", "style 1 from money"),
        ("SELECT CONVERT(varchar, 1e0, 2)", "style 2 from float"),
        ("SELECT TRY_CAST(GETDATE() AS int)", "datetime to int"),
        ("SELECT TRY_CAST('Jan 2025' AS date)", "Jan 2025"),
        ("SELECT CAST('{}' AS json)", "json"),
        ("SELECT 'a' COLLATE French_CI_AI", "French_CI_AI"),
        ("SELECT * FROM sys.dm_exec_requests", "sys.dm_exec_requests"),
        ("SELECT create_date FROM sys.tables", "create_date"),
        ("SELECT * FROM sysobjects", "sysobjects"),
        ("SELECT * FROM INFORMATION_SCHEMA.ROUTINES", "INFORMATION_SCHEMA.ROUTINES"),
        ("sp_help 't'", "sp_help"),
        ("SET DATEFORMAT ymd", "DATEFORMAT ymd"),
        ("SET LANGUAGE German", "LANGUAGE German"),
        ("SET ROWCOUNT 1", "ROWCOUNT"),
        ("SET TEXTSIZE 10", "TEXTSIZE"),
        ("SET ANSI_NULLS OFF", "ANSI_NULLS"),
        ("SET QUOTED_IDENTIFIER OFF", "QUOTED_IDENTIFIER"),
        ("SET SHOWPLAN_XML ON", "SHOWPLAN_XML"),
        ("SELECT * FROM t WITH (READPAST)", "READPAST"),
        ("SELECT * FROM t WITH (ROWLOCK NOWAIT)", "NOWAIT"),
        ("CREATE UNIQUE INDEX i ON t (id) WITH (IGNORE_DUP_KEY = ON)", "IGNORE_DUP_KEY"),
        ("CREATE TABLE h (n int) WITH (SYSTEM_VERSIONING = ON)", "SYSTEM_VERSIONING"),
        ("ALTER TABLE t ADD i int IDENTITY", "identity"),
        ("RAISERROR('%5d', 16, 1, 2)", "RAISERROR"),
        ("BEGIN TRY SELECT SQRT(4) END TRY BEGIN CATCH SELECT 0 END CATCH", "SQRT"),
        *(
            (
                "CREATE TABLE c (id int REFERENCES t ON DELETE CASCADE ON UPDATE CASCADE) "
                f"INSERT c VALUES (1) {change}",
                "cascading",
            )
            for change in ["DELETE t", "UPDATE t SET id = 4 - id"]
        ),
    ],
)
def test_a_refusal_names_what_the_simulator_lacks(ask, sql, thing):
    _, text = failure(ask, sql)
    assert thing in text and REFUSAL in text


@pytest.mark.parametrize(
    ("sql", "number"),
    [
        ("SELECT 1 +", 102),
        ("SELECT TOP 50 PERCENT * FROM t", 156),
        ("SELECT TOP 2 WITH TIES * FROM t ORDER BY n", 156),
        ("SELECT * FROM t PIVOT (SUM(n) FOR word IN (a, b)) p", 156),
        ("SELECT * FROM t CROSS APPLY (SELECT n + 1 m) x", 156),
        ("SELECT * FROM t FOR JSON AUTO", 156),
        ("SELECT * FROM t TABLESAMPLE (50 PERCENT)", 102),
        ("SELECT n FROM t EXCEPT SELECT 10", 156),
        ("SELECT n FROM t GROUP BY n WITH ROLLUP", 102),
        ("SELECT SYSDATETIME() AT TIME ZONE 'UTC'", 102),
        ("MERGE t USING t s ON 1 = 0 WHEN MATCHED THEN DELETE;", 156),
        ("CREATE UNIQUE INDEX i ON t (n) WHERE n < 20", 156),
        ("DECLARE @t TABLE (n int)", 156),
    ],
)
def test_a_syntax_error_admits_that_the_sql_may_be_right(ask, sql, number):
    actual, text = failure(ask, sql)
    assert actual == number and text.startswith("Incorrect syntax near") and SUBSET in text
