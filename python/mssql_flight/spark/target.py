"""Finds the SQL type that each column of a DataFrame is written to."""

import re

from ..connection import open_connection
from ..names import NAME, TableName, find, unquote
from ..profile import Profile
from .read_types import sql_type_of
from .relation import columns_of

_DEFINITION = re.compile(rf"\s*({NAME})\s*({NAME})")
_PIECE = re.compile(rf"{NAME}|'[^']*'|.", re.DOTALL)


def sql_types(
    profile: Profile, table: TableName, names: list[str], keeps_table: bool
) -> list[str | None]:
    """None where the gateway will choose the type, or refuse the column."""
    listed = _definitions(profile.options.get("columnMetadata", ""))
    if len(listed) == len(names):
        return [sql_type for _, sql_type in listed]
    known = keeps_table and _existing(profile, table)
    known = known or _definitions(profile.options.get("createTableColumnTypes", ""))
    indices = (find(name, [column for column, _ in known]) for name in names)
    return [None if index is None else known[index][1] for index in indices]


def _definitions(text: str) -> list[tuple[str, str]]:
    """What stands in parentheses is left out, since a constraint names columns there."""
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and depth == 0:
            items.append("")
        elif depth == 0:
            items[-1] += piece
    found = filter(None, map(_DEFINITION.match, items))
    return [(unquote(each[1]), unquote(each[2]).lower()) for each in found]


def _existing(profile: Profile, table: TableName) -> list[tuple[str, str]]:
    if table.catalog:
        profile = profile.with_options({"databaseName": table.catalog})
    name = str(TableName(None, table.schema, table.table))
    with open_connection(profile) as connection:
        with connection.cursor() as cursor:
            [(found,)] = cursor.execute("SELECT OBJECT_ID(?)", [name]).fetchall()
        if found is None:
            return []
        return [(field.name, sql_type_of(field)) for field in columns_of(connection, name)]
