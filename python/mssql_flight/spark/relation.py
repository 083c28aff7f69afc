"""What a read selects from: a table or a query, its columns, and the SQL for a part of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
from adbc_driver_manager import Error
from adbc_driver_manager.dbapi import Connection

from ..connection import cursor_with, open_connection
from ..names import TableName, find, quote, unquote
from ..options import OptionError
from .job import Job

_HINTS = re.compile(r"\s+(?:WITH\s*)?\(([\w\s,]+)\)\s*\Z", re.IGNORECASE)
_PARTITIONING = ("partitionColumn", "numPartitions", "lowerBound", "upperBound")


def columns_of(connection: Connection, source: str, prefix: str = "") -> pa.Schema:
    with connection.cursor() as cursor:
        return cursor.execute(f"{prefix}SELECT TOP 0 * FROM {source}").fetch_arrow_table().schema


@dataclass(frozen=True)
class Relation:
    prefix: str
    #: The statement for all of it.
    whole: str
    #: What follows FROM in a statement for a part. None for a query that cannot be nested.
    source: str | None
    partitioning: dict[str, str]
    columns: pa.Schema | None = None
    why_undescribed: str = ""

    @classmethod
    def describe(cls, job: Job) -> "Relation":
        table, query = job.own.get("dbtable"), job.own.get("query")
        if bool(table) == bool(query):
            raise OptionError("a read needs one of the options dbtable and query")
        prefix = f"{job.own['prepareQuery']}\n" if "prepareQuery" in job.own else ""
        if query:
            # The line break ends a trailing comment.
            source = f"({query.rstrip().rstrip(';')}\n) AS spark_query"
        else:
            source = _table_source(table or "")
        whole = prefix + (query or f"SELECT * FROM {source}")
        relation = cls(prefix, whole, source, _partitioning(job.own))
        with open_connection(job.profile) as connection:
            try:
                relation = replace(relation, columns=columns_of(connection, source, prefix))
            except Error:
                if table:
                    raise
                relation = relation._described_as_written(connection)
            if relation.partitioning:
                # Nested under a list of columns, a TOP would escape the gateway's check.
                replace(
                    relation, partitioning=relation.partitioning | {"numPartitions": "1"}
                ).partitions(connection, whole)
        return relation

    def _described_as_written(self, connection: Connection) -> "Relation":
        """For WITH, ORDER BY, procedures and batches."""
        try:
            with connection.cursor() as cursor:
                # Not prepared: there the gateway puts a placeholder for what it cannot describe.
                cursor.adbc_statement.set_sql_query(self.whole)
                columns = pa.schema(cursor.adbc_statement.execute_schema())
        except Error as error:
            return replace(self, source=None, why_undescribed=str(error))
        if not columns.names:
            raise OptionError("the query returns no rows; run it with mssql_flight.execute()")
        return replace(self, source=None, columns=columns)

    def select(self, wanted: Sequence[str]) -> str:
        """A statement for at least these columns."""
        if self.source is None or self.columns is None:
            return self.whole
        names = self.columns.names
        if column := self.partitioning.get("partitionColumn"):
            wanted = [*wanted, unquote(column.strip())]
        kept = {find(name, names) for name in wanted}
        if None in kept or len(kept) == len(names):
            return self.whole
        listed = ", ".join(quote(name) for index, name in enumerate(names) if index in kept)
        return f"{self.prefix}SELECT {listed} FROM {self.source}"

    def partitions(self, connection: Connection, sql: str) -> list[bytes]:
        with cursor_with(connection, self.partitioning) as cursor:
            return cursor.adbc_execute_partitions(sql)[0]


def _table_source(dbtable: str) -> str:
    if dbtable.lstrip().startswith("("):
        return f"{dbtable}\n"
    if hints := _HINTS.search(dbtable):
        return f"{TableName.parse(dbtable[: hints.start()])} WITH ({hints[1]})"
    return str(TableName.parse(dbtable))


def _partitioning(own: dict[str, str]) -> dict[str, str]:
    given = {name: own[name] for name in _PARTITIONING if name in own}
    # To Spark's JDBC source, numPartitions alone is a ceiling, which one partition meets.
    if given.keys() <= {"numPartitions"}:
        return {}
    if not {"partitionColumn", "numPartitions"} <= given.keys():
        raise OptionError("a partitioned read needs both partitionColumn and numPartitions")
    return given
