"""A load by many writers, whose rows appear at once and once only."""

import base64
import itertools
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

import pyarrow as pa

from .actions import act
from .connection import open_connection
from .ingest import Mode, ingest
from .names import TableName
from .profile import Profile

#: A stage is a plain heap with the data's own column names. An empty value unsets an option.
_FOR_A_STAGE = {"schemaCheckEnabled": "false", "columnMetadata": "", "tableLock": "true"}


@dataclass(frozen=True)
class Attempt:
    partition: int
    attempt: int
    rows: int


@dataclass(frozen=True)
class StagedLoad:
    profile: Profile
    schema: pa.Schema
    handle: str = field(repr=False)

    @classmethod
    def begin(
        cls,
        profile: Profile,
        table: TableName,
        schema: pa.Schema,
        mode: Mode,
        staging_schema: str | None,
    ) -> "StagedLoad":
        request = {
            "catalog": table.catalog,
            "schema": table.schema,
            "table": table.table,
            "staging_schema": staging_schema,
            "mode": mode,
            "arrow_schema": base64.b64encode(schema.serialize()).decode(),
        }
        return cls(profile, schema, act(profile, "BeginLoad", request)["load"])

    def stage(
        self, partition: int, attempt: int, batches: Iterable[pa.RecordBatch], turn: int
    ) -> Attempt | None:
        """None where there is no batch, which spares the server a table."""
        rest = iter(batches)
        if (first := next(rest, None)) is None:
            return None
        request = {"load": self.handle, "partition": partition, "attempt": attempt}
        made = act(self.profile, "StageLoad", request, turn)
        stage = TableName(made["catalog"], made["schema"], made["table"])
        with open_connection(self.profile.with_options(_FOR_A_STAGE), turn) as connection:
            all_batches = itertools.chain([first], rest)
            rows = ingest(connection, stage, self.schema, all_batches, "append", {})
        return Attempt(partition, attempt, rows)

    def commit(self, attempts: Iterable[Attempt | None]) -> int:
        chosen = [asdict(attempt) for attempt in attempts if attempt]
        return int(
            act(self.profile, "CommitLoad", {"load": self.handle, "attempts": chosen})["rows"]
        )

    def abort(self) -> None:
        act(self.profile, "AbortLoad", {"load": self.handle})
