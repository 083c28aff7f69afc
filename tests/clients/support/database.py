"""Short ways to run SQL and load data over one ADBC connection."""

import pyarrow as pa
from processes import headers

LARGE_MESSAGES = {"adbc.flight.sql.client_option.with_max_msg_size": str(1 << 30)}
OWN_LEVEL = "SELECT transaction_isolation_level FROM sys.dm_exec_sessions WHERE session_id = @@SPID"
WAIT = "WAITFOR DELAY '00:01:00'"


class Database:
    def __init__(self, connection):
        self.connection = connection

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()

    def cursor(self, **options):
        cursor = self.connection.cursor()
        cursor.adbc_statement.set_options(**headers(**options))
        return cursor

    def run(self, sql, **options):
        """Runs a plain update and returns its row count."""
        with self.cursor(**options) as cursor:
            cursor.adbc_statement.set_sql_query(sql)
            return cursor.adbc_statement.execute_update()

    def arrow(self, sql, parameters=None, **options):
        with self.cursor(**options) as cursor:
            cursor.execute(sql, parameters)
            return cursor.fetch_arrow_table()

    def rows(self, sql, parameters=None, **options):
        table = self.arrow(sql, parameters, **options)
        return list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    def column(self, sql, parameters=None, **options):
        return self.arrow(sql, parameters, **options).column(0).to_pylist()

    def value(self, sql, parameters=None, **options):
        [value] = self.column(sql, parameters, **options)
        return value

    def count(self, table):
        return self.value(f"SELECT COUNT(*) FROM {table}")

    def exists(self, table):
        return self.value("SELECT OBJECT_ID(?)", [table]) is not None

    def load(self, table, data, mode="append", target=None, **options):
        """`target` holds adbc_ingest's catalog_name, db_schema_name and temporary."""
        with self.cursor(**options) as cursor:
            data = pa.table(data) if isinstance(data, dict) else data
            return cursor.adbc_ingest(table, data, mode=mode, **(target or {}))
