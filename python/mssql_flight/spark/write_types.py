"""Spark's batches in the types that their target columns need."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql.types import StructType

from ..batches import chunks
from ..options import OptionError
from .read_types import arrow_type

_WITHOUT_ZONE = ("smalldatetime", "datetime", "datetime2", "date", "time")
_OFFSET = re.compile(r"(?:GMT|UTC|UT)?([+-])(\d\d?):?(\d\d)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_MICROSECOND = timedelta(microseconds=1)
_YEAR_2037 = (datetime(2037, 1, 1, tzinfo=timezone.utc) - _EPOCH) // _MICROSECOND
#: The calendar repeats itself, weekdays included, every 400 years.
_CYCLE = timedelta(days=146_097) // _MICROSECOND


def sent_schema(schema: StructType, sql_types: list[str | None]) -> pa.Schema:
    """`sql_types` holds the name of each column's type in the table, where it is settled."""
    fields = []
    for field, sql_type in zip(schema, sql_types, strict=True):
        if (name := field.dataType.typeName()) in ("variant", "geometry", "geography"):
            raise OptionError(f"column {field.name!r} is a {name}; convert it to text or binary")
        kind = arrow_type(field.dataType)
        if pa.types.is_timestamp(kind) and sql_type in _WITHOUT_ZONE:
            kind = pa.timestamp("us")
        elif pa.types.is_string(kind) and sql_type == "time":
            kind = pa.time64("ns")
        fields.append(pa.field(field.name, kind, field.nullable))
    return pa.schema(fields)


def from_spark(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    converted = (
        pa.record_batch(list(map(_convert, batch.columns, schema)), schema=schema)
        for batch in batches
    )
    return chunks(converted, schema)


def _convert(array: pa.Array, field: pa.Field) -> pa.Array:
    try:
        if pa.types.is_timestamp(array.type) and array.type.tz and not field.type.tz:
            return wall_clock(array)
        if pa.types.is_time(field.type) and not pa.types.is_time(array.type):
            moments = pc.binary_join_element_wise("1970-01-01", array.cast(pa.string()), "T")
            return moments.cast(pa.timestamp("ns")).cast(field.type)
        return array.cast(field.type)
    except pa.ArrowInvalid as error:
        raise ValueError(f"column {field.name!r}: {error}") from None


def wall_clock(instants: pa.Array) -> pa.Array:
    """What Spark shows for these instants. It labels them with the session's time zone."""
    zone = "UTC" if instants.type.tz == "Z" else instants.type.tz
    if offset := _OFFSET.fullmatch(zone):
        zone = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    micros = instants.cast(pa.int64())
    if offset or zone in ("UTC", "Etc/UTC") or (pc.max(micros).as_py() or 0) < _YEAR_2037:
        return pc.local_timestamp(micros.cast(pa.timestamp("us", zone)))
    # Arrow knows no daylight saving after the last change that the zone's file lists.
    rules = ZoneInfo(zone)

    def local(at: int) -> int:
        alike = at if at < _YEAR_2037 else _YEAR_2037 + (at - _YEAR_2037) % _CYCLE
        # Kept clear of year 1, where the dates of Python end; no zone changed that early.
        moment = _EPOCH + max(alike, -4 * _CYCLE) * _MICROSECOND
        return at + (moment.astimezone(rules).utcoffset() or timedelta()) // _MICROSECOND

    return pa.array([at if at is None else local(at) for at in micros.to_pylist()], "timestamp[us]")
