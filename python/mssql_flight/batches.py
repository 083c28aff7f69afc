"""Turns any Arrow-compatible frame into batches of a size that suits one message."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

CHUNK_BYTES = 8 << 20
CHUNK_ROWS = 1 << 16


def _repeats_column(frame: Any, name: object) -> bool:
    return name in frame and bool(
        frame.index.get_level_values(name).array.equals(frame[name].array)
    )


def reader_of(data: Any) -> tuple[pa.RecordBatchReader, int | None]:
    """The data as a stream, and its number of rows where that costs nothing to know."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame):
        # A named index is data. An unnamed one is what sorting or filtering left behind.
        named = [n for n in data.index.names if n is not None and not _repeats_column(data, n)]
        data = pa.Table.from_pandas(
            data.reset_index(named) if named else data, preserve_index=False
        )
    elif isinstance(data, Mapping):
        data = pa.table(dict(data))
    elif hasattr(data, "scanner"):
        data = data.scanner().to_reader()
    elif hasattr(data, "scan_batches"):
        data = data.to_reader()

    if isinstance(data, pa.RecordBatchReader):
        return data, None
    if hasattr(data, "__arrow_c_stream__"):
        rows = len(data) if hasattr(data, "height") or hasattr(data, "num_rows") else None
        return pa.RecordBatchReader.from_stream(data), rows
    if isinstance(data, Iterable) and isinstance(
        first := next(rest := iter(data), None), pa.RecordBatch
    ):
        return pa.RecordBatchReader.from_batches(first.schema, itertools.chain([first], rest)), None
    raise TypeError(
        f"cannot write a {type(data).__name__}: give a pandas or polars DataFrame, a dict of "
        "columns, an Arrow table, dataset or stream, or one or more record batches"
    )


def plain_schema(schema: pa.Schema) -> pa.Schema:
    """Without views and dictionaries, each of whose slices would carry all of the values."""
    return pa.schema([_plain_field(field) for field in schema])


def _plain_field(field: pa.Field) -> pa.Field:
    return field.with_type(_plain_type(field.type))


def _plain_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _plain_type(kind.value_type)
    if pa.types.is_string_view(kind):
        return pa.large_string()
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    if pa.types.is_large_list(kind):
        return pa.large_list(_plain_field(kind.value_field))
    if pa.types.is_struct(kind):
        return pa.struct([_plain_field(field) for field in kind])
    return kind


def chunks(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """The rows in `schema`, which is the plain form of their own. No chunk is empty."""
    for batch in batches:
        if not plain_schema(batch.schema).equals(schema):
            raise ValueError(f"a batch has columns\n{batch.schema}\nbut the first had\n{schema}")
        for start in range(0, batch.num_rows, CHUNK_ROWS):
            columns = batch.slice(start, CHUNK_ROWS).columns
            plain = [_plain_array(*each) for each in zip(columns, schema.types, strict=True)]
            yield from _halved(pa.record_batch(plain, schema=schema))


def _plain_array(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        # pyarrow cannot take from a dictionary of views.
        return array.dictionary.cast(kind).take(array.indices)
    return array if array.type == kind else array.cast(kind)


def _halved(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    if batch.nbytes > CHUNK_BYTES and batch.num_rows > 1:
        halves = batch.slice(0, batch.num_rows // 2), batch.slice(batch.num_rows // 2)
        # Halves that share their buffers are no smaller than the whole.
        if sum(half.nbytes for half in halves) < 1.5 * batch.nbytes:
            for half in halves:
                yield from _halved(half)
            return
    yield batch
