"""One all-or-nothing upload."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

import pyarrow as pa
from adbc_driver_manager import Error
from adbc_driver_manager.dbapi import Connection

from .connection import cursor_with
from .names import TableName

Mode = Literal["append", "create", "create_append", "replace"]


def ingest(
    connection: Connection,
    table: TableName,
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    mode: Mode,
    options: Mapping[str, str],
) -> int:
    failure: BaseException | None = None

    def watched() -> Iterator[pa.RecordBatch]:
        nonlocal failure
        try:
            # The driver sends nothing, not even the command, for a stream with no batch.
            rest = iter(batches)
            first = next(rest, None)
            yield pa.RecordBatch.from_pylist([], schema) if first is None else first
            yield from rest
        except BaseException as error:
            failure = error
            raise

    with cursor_with(connection, options) as cursor:
        try:
            return cursor.adbc_ingest(
                table.table,
                pa.RecordBatchReader.from_batches(schema, watched()),
                mode,
                catalog_name=table.catalog,
                db_schema_name=table.schema,
            )
        except Error:
            # The driver reduces an exception of the source to text.
            if failure is None:
                raise
    raise failure
