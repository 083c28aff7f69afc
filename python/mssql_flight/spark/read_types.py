"""The gateway's Arrow types as Spark's."""

import inspect

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type
from pyspark.sql.types import DataType, StructField, StructType

from ..names import find
from ..options import OptionError


def sql_type_of(field: pa.Field) -> str:
    return str((field.metadata or {}).get(b"ARROW:FLIGHT:SQL:TYPE_NAME", b"").decode())


def arrow_type(kind: DataType) -> pa.DataType:
    # Older releases of Spark 4 take no zone, and use UTC.
    if "timezone" in inspect.signature(to_arrow_type).parameters:
        return to_arrow_type(kind, timezone="UTC")
    return to_arrow_type(kind)


def _held_as(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_uint8(kind):
        return pa.int16()
    # Spark's TIME is off by default, and lacks the seventh digit.
    return pa.string() if pa.types.is_time(kind) else kind


def spark_schema(columns: pa.Schema) -> StructType:
    """All nullable, as from Microsoft's connector: schemaCheckEnabled compares nullability."""
    return StructType(
        [
            StructField(
                field.name, from_arrow_type(_held_as(field.type), prefer_timestamp_ntz=True)
            )
            for field in columns
        ]
    )


def positions(columns: pa.Schema, wanted: pa.Schema) -> list[int]:
    """Where each wanted column is. Refuses a type that could not hold its values unchanged."""
    found = []
    for position, field in enumerate(wanted):
        index = position if columns.names == wanted.names else find(field.name, columns.names)
        if index is None:
            raise OptionError(f"there is no column {field.name!r}; there are {columns.names}")
        held = _held_as(columns.field(index).type)
        if held != field.type and not all(map(pa.types.is_integer, (held, field.type))):
            spark_type = from_arrow_type(held, prefer_timestamp_ntz=True).simpleString()
            raise OptionError(
                f"column {field.name!r} is read as {spark_type}; "
                "give it that type in the schema and cast it afterwards"
            )
        found.append(index)
    return found


def to_spark(batch: pa.RecordBatch, indices: list[int], wanted: pa.Schema) -> pa.RecordBatch:
    arrays = []
    for index, field in zip(indices, wanted, strict=True):
        array = batch.column(index)
        if array.null_count and not field.nullable:
            raise ValueError(f"column {field.name!r} holds NULL, which the schema forbids")
        converted = array.cast(field.type)
        if array.type == pa.time64("ns"):
            converted = pc.utf8_slice_codeunits(converted, 0, len("00:00:00.0000000"))
        arrays.append(converted)
    return pa.record_batch(arrays, schema=wanted)
