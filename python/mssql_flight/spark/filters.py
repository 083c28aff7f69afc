"""Spark's filters as T-SQL conditions that keep every row Spark would keep, and maybe more."""

import math
import sys
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
from pyspark.sql import datasource as spark

from ..names import find, quote
from .read_types import sql_type_of
from .reader import Reader

_OPERATORS: dict[type, str] = {
    spark.EqualTo: "=",
    spark.EqualNullSafe: "=",
    spark.LessThan: "<",
    spark.LessThanOrEqual: "<=",
    spark.GreaterThan: ">",
    spark.GreaterThanOrEqual: ">=",
}
#: SQL Server can run out of resources while it plans a long list.
_LONGEST_LIST = 1000
#: Spark sees datetime rounded to the millisecond, and datetime2 without its seventh digit.
_MARGIN = timedelta(milliseconds=4)
#: PySpark rounds a filter's decimal to Python's default precision.
_DECIMAL_DIGITS = 28
#: A filter's value passes through Java's old calendar, which can move earlier ones.
_FIRST_YEAR = 1901


class FilteringReader(Reader):
    def pushFilters(self, filters: list[spark.Filter]) -> list[spark.Filter]:
        if (columns := self._relation.columns) is not None:
            self._conditions = [sql for each in filters if (sql := condition(each, columns))]
        # The server only narrows the rows down; Spark has the last word on each.
        return filters


def condition(wanted: spark.Filter, columns: pa.Schema) -> str | None:
    inner = wanted.child if isinstance(wanted, spark.Not) else wanted
    path: tuple[str, ...] = getattr(inner, "attribute", ())
    if len(path) != 1 or (index := find(path[0], columns.names)) is None:
        return None
    field = columns.field(index)
    if inner is wanted:
        return _positive(wanted, field)
    # The opposite of a superset is a subset. Nor does = treat NULL as <=> does.
    if _is_exact(field) and not isinstance(inner, spark.EqualNullSafe):
        positive = _positive(inner, field)
        return positive and f"NOT ({positive})"
    return None


def _is_exact(field: pa.Field) -> bool:
    """Whether SQL Server compares these values just as Spark does."""
    is_a = pa.types
    tests = (is_a.is_boolean, is_a.is_integer, is_a.is_floating, is_a.is_decimal, is_a.is_date)
    return any(test(field.type) for test in tests)


def _positive(wanted: spark.Filter, field: pa.Field) -> str | None:
    column = quote(field.name)
    if isinstance(wanted, spark.IsNull):
        return f"{column} IS NULL"
    if isinstance(wanted, spark.IsNotNull):
        return f"{column} IS NOT NULL"
    if isinstance(wanted, spark.In):
        literals = [text for value in wanted.value if (text := _literal(value, field))]
        is_whole = 0 < len(literals) == len(wanted.value) <= _LONGEST_LIST
        return f"{column} IN ({', '.join(literals)})" if is_whole else None
    operator, value = _OPERATORS.get(type(wanted)), getattr(wanted, "value", None)
    if operator and isinstance(value, datetime):
        return _around(field, operator, value) if value.year >= _FIRST_YEAR else None
    # Equal text is equal under every collation, but each has an order of its own.
    if operator == "=" or (operator and _is_exact(field)):
        literal = _literal(value, field)
        return literal and f"{column} {operator} {literal}"
    return None


def _literal(value: object, field: pa.Field) -> str | None:
    kind = field.type
    if isinstance(value, int) and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return str(int(value))
    if isinstance(value, Decimal) and pa.types.is_decimal(kind):
        return f"{value:f}" if len(value.as_tuple().digits) < _DECIMAL_DIGITS else None
    if isinstance(value, float) and pa.types.is_floating(kind):
        is_normal = math.isfinite(value) and (value == 0 or abs(value) >= sys.float_info.min)
        return f"CAST({value:.16e} AS float)" if is_normal else None
    if type(value) is date and pa.types.is_date(kind) and value.year >= _FIRST_YEAR:
        return f"CAST('{value.isoformat()}' AS date)"
    # U+FFFD stands for what could not be decoded, and T-SQL drops a backslash before a line break.
    if isinstance(value, str) and value.isprintable() and "\ufffd" not in value:
        quoted = "'" + value.replace("'", "''") + "'"
        if sql_type_of(field) in ("nchar", "nvarchar"):
            return f"N{quoted}"
        # Only ASCII is the same in every code page.
        if sql_type_of(field) in ("char", "varchar") and value.isascii():
            return quoted
    return None


def _around(field: pa.Field, operator: str, value: datetime) -> str | None:
    if not pa.types.is_timestamp(field.type) or bool(field.type.tz) != bool(value.tzinfo):
        return None
    sql_type = "datetimeoffset" if value.tzinfo else "datetime2"
    try:
        value = value.astimezone(timezone.utc) if value.tzinfo else value
        limits = {">": value - _MARGIN, "<": value + _MARGIN}
    except OverflowError:
        return None
    return " AND ".join(
        f"{quote(field.name)} {side} CAST('{limit.isoformat()}' AS {sql_type})"
        for side, limit in limits.items()
        if operator[0] in (side, "=")
    )
