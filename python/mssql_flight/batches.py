"""Cuts batches to a size that suits one message."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

CHUNK_BYTES = 8 << 20
CHUNK_ROWS = 1 << 16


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
