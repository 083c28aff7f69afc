"""T-SQL names: reading them as users write them, and quoting them."""

import re
from dataclasses import dataclass

from .options import OptionError

NAME = r'(?:\[(?:[^\]]|\]\])+\]|"(?:[^"]|"")+"|[\w@#$]+)'
_TABLE = re.compile(rf"(?:(?:({NAME})\s*\.\s*)?({NAME})?\s*\.\s*)?({NAME})")


def quote(name: str) -> str:
    return f"[{name.replace(']', ']]')}]"


def unquote(name: str) -> str:
    close = {"[": "]", '"': '"'}.get(name[:1])
    return name[1:-1].replace(close * 2, close) if close else name


def find(name: str, names: list[str]) -> int | None:
    """The exact name, or else the only one that differs just in letter case."""
    if name in names:
        return names.index(name)
    alike = [index for index, each in enumerate(names) if each.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class TableName:
    catalog: str | None
    schema: str | None
    table: str

    @classmethod
    def parse(cls, text: str) -> "TableName":
        if not (found := _TABLE.fullmatch(text.strip())):
            raise OptionError(
                f"{text[:200]!r} is not a table's name; write [database.][schema.]table, "
                "with [brackets] around a part that holds spaces or punctuation"
            )
        catalog, schema, table = found.groups()
        return cls(catalog and unquote(catalog), schema and unquote(schema), unquote(table))

    def __str__(self) -> str:
        parts = (self.catalog, self.schema, self.table)
        return ".".join(quote(part) if part else "" for part in parts).lstrip(".")
