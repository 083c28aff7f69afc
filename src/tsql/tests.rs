//! What the lexer makes of statements.

use super::*;

fn traits(sql: &str) -> Traits {
    Statement::new(sql.into()).traits
}

#[test]
fn markers_are_found_only_in_code() {
    let statement =
        Statement::new("SELECT 'a''?', [b]]?], \"?\", /* /* ? */ ? */ TOP?-- ?\r,?".into());
    assert_eq!(
        statement.substituted(|index| format!("@{index}")),
        "SELECT 'a''?', [b]]?], \"?\", /* /* ? */ ? */ TOP @0 -- ?\r, @1 "
    );
}

#[test]
fn whatever_may_return_rows_is_a_query() {
    for sql in [
        "select 1",
        "(SELECT 1) UNION (SELECT 2)",
        ";WITH c AS (SELECT 1 AS n) SELECT n FROM c",
        "sp_who",
        "UPDATE t SET n = 1 EXEC p",
        "DELETE t OUTPUT deleted.n",
        "INSERT t OUTPUT inserted.n INTO log OUTPUT inserted.n VALUES (1)",
        "SET NOCOUNT ON INSERT INTO t OUTPUT inserted.id VALUES (1)",
        "INSERT t VALUES (1) SELECT SCOPE_IDENTITY()",
        "INSERT INTO t (SELECT 1); SELECT * FROM t",
        "INSERT INTO t (SELECT 1) SELECT * FROM t",
        "BULK INSERT t FROM 'f' SELECT 1",
        "SELECT 1 AS n INTO #t SELECT * FROM #t",
        "SELECT 1 INSERT INTO t VALUES (1)",
        "IF 1 = 1 SELECT 1",
        "DECLARE @x int; SELECT @x",
        "DBCC CHECKDB",
    ] {
        assert!(traits(sql).may_return_rows, "{sql}");
    }
}

#[test]
fn what_surely_returns_none_is_an_update() {
    for sql in [
        "",
        "INSERT INTO t SELECT 1 UNION ALL SELECT 2",
        "WITH c AS (SELECT 1 AS n) INSERT t SELECT n FROM c",
        "UPDATE t SET output = (SELECT 1)",
        "DELETE t OUTPUT deleted.n INTO log",
        "SELECT * INTO copy FROM t",
        "DECLARE @x int; SELECT @x = 1",
        "IF EXISTS (SELECT 1) DROP TABLE t",
        "CREATE OR ALTER PROC p AS SELECT 1",
        "GRANT SELECT ON t TO u",
    ] {
        assert!(!traits(sql).may_return_rows, "{sql}");
    }
}

#[test]
fn only_a_plain_read_may_be_stopped_early() {
    assert!(
        !traits("SELECT classification, [delete], 'DROP', send FROM #t -- UPDATE").must_finish()
    );
    for sql in [
        "SELECT NEXT VALUE FOR s",
        "EXEC p",
        "SELECT 1; COMMIT",
        "SET ROWCOUNT 5; SELECT 1; SET ROWCOUNT 0",
    ] {
        assert!(traits(sql).must_finish(), "{sql}");
    }
}

#[test]
fn state_pins_a_connection() {
    for sql in [
        "CREATE TABLE [#t] (n int)",
        "set nocount on",
        "USE other",
        "EXECUTE AS USER = 'u'",
        "EXEC sp_set_session_context 'k', 1",
    ] {
        assert!(traits(sql).leaves_session_state, "{sql}");
    }
    for sql in [
        "UPDATE t SET language = 'en'",
        "SELECT '#t' OPTION (USE HINT('x'))",
        "CREATE PROC p AS SET NOCOUNT ON",
    ] {
        assert!(!traits(sql).leaves_session_state, "{sql}");
    }
}

#[test]
fn a_plain_insert_has_nothing_but_markers() {
    let insert = PlainInsert::parse("insert [a.b].\"t\" (x, [y]]]) values (?, ?);").unwrap();
    assert_eq!(
        (insert.table.to_string(), insert.columns.unwrap()),
        (
            "[a.b].[t]".to_owned(),
            vec!["x".to_owned(), "y]".to_owned()]
        )
    );
    for sql in [
        "INSERT t VALUES (?, 1)",
        "INSERT t VALUES (?), (?)",
        "INSERT t VALUES (?); DELETE t",
        "INSERT d.s.t VALUES (?)",
    ] {
        assert_eq!(PlainInsert::parse(sql), None, "{sql}");
    }
}

#[test]
fn markers_take_hints_from_their_neighbours() {
    use MarkerHint::*;
    let hints = MarkerHints::of(
        "SELECT TOP (?) CAST(? AS decimal(5, 1)), ? FROM s.t AS a JOIN u ON ? >= u.[x] WHERE a.n BETWEEN ? AND ?",
    );
    assert_eq!(
        hints.markers,
        [
            Type("int"),
            Type("decimal(5, 1)"),
            Unknown,
            Column("u.[x]"),
            Column("a.n"),
            Column("a.n")
        ]
    );
    assert_eq!(hints.tables, ["s.t AS a", "u"]);
}

#[test]
fn a_subquery_keeps_its_cte_and_hints_outside() {
    let statement = Statement::new(
        "WITH c AS (SELECT 1 AS n) SELECT n FROM c OPTION (RECOMPILE); -- end".into(),
    );
    assert_eq!(
        Subquery::of(&statement).unwrap().select("*", "n < 5"),
        "WITH c AS (SELECT 1 AS n) SELECT * FROM (SELECT n FROM c) AS partitioned WHERE n < 5 OPTION (RECOMPILE)"
    );
}

#[test]
fn patterns_keep_only_flight_sqls_wildcards() {
    assert_eq!(
        like_pattern("a[b]!%%_\\_\\\\\\x").unwrap(),
        "a![b]!!%_!_\\\\x"
    );
    assert_eq!(like_pattern(&"x".repeat(129)), None);
}

#[test]
fn the_tables_that_a_batch_drops_or_empties() {
    for (sql, expected) in [
        ("DROP TABLE IF EXISTS db..a, [s].[b c]", "[a] [s].[b c]"),
        (
            "truncate table \"s\".\"t\"; DELETE u WITH (TABLOCK)",
            "[s].[t] [u]",
        ),
        ("DELETE FROM a DELETE FROM b WHERE n = 1", "[a]"),
        (
            "DELETE TOP (5) FROM a; DELETE a FROM a JOIN b ON 1 = 1; DROP VIEW v; DELETE",
            "",
        ),
    ] {
        let names: Vec<String> = cleared_tables(sql)
            .iter()
            .map(TableName::to_string)
            .collect();
        assert_eq!(names.join(" "), expected);
    }
}
