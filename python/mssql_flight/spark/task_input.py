"""Tells the end of a partition from the end of a task that failed while it produced the rows.

The JVM then closes the worker's socket, which Arrow's stream reader takes for a normal end. Spark
offers no way to ask, and a writer that believed it would commit part of a partition.
"""

import inspect
import io
import selectors
from collections.abc import Iterator

import pyarrow as pa


def whole_or_error(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    # Looked up now, since the driver pulls batches from a thread of its own.
    connection = _connection_to_jvm()

    def checked() -> Iterator[pa.RecordBatch]:
        yield from batches
        if connection and _is_closed(connection):
            raise EOFError("the task ended before all of its rows had arrived")

    return checked()


def _connection_to_jvm() -> "io.BufferedReader | None":
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals.get("__name__") in ("pyspark.worker", "__main__"):
            if isinstance(found := frame.f_locals.get("infile"), io.BufferedReader):
                return found
        frame = frame.f_back
    return None


def _is_closed(connection: io.BufferedReader) -> bool:
    with selectors.DefaultSelector() as selector:
        selector.register(connection, selectors.EVENT_READ)
        return bool(selector.select(timeout=0)) and connection.peek(1) == b""
