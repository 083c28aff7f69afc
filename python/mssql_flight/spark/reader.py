"""Reads, on the executors."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pyarrow as pa
from pyspark.sql.datasource import DataSourceReader, InputPartition
from pyspark.sql.types import StructType

from ..connection import open_connection
from ..profile import Profile
from .job import current_task, turn_of
from .read_types import arrow_type, positions, to_spark
from .relation import Relation


@dataclass
class _Part(InputPartition):
    #: None for the whole statement. Its ticket would work once only, so the task runs it.
    ticket: bytes | None = field(repr=False)


class Reader(DataSourceReader):
    def __init__(self, profile: Profile, relation: Relation, schema: StructType) -> None:
        self._profile, self._relation = profile, relation
        self._schema = pa.schema(
            pa.field(each.name, arrow_type(each.dataType), each.nullable) for each in schema
        )
        if relation.columns is not None:
            positions(relation.columns, self._schema)

    def _sql(self) -> str:
        return self._relation.select(self._schema.names)

    def partitions(self) -> list[InputPartition]:
        if not self._relation.partitioning:
            return [_Part(None)]
        with open_connection(self._profile) as connection:
            return [_Part(ticket) for ticket in self._relation.partitions(connection, self._sql())]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        assert isinstance(partition, _Part)
        turn = turn_of(current_task())
        with open_connection(self._profile, turn) as connection, connection.cursor() as cursor:
            if partition.ticket is None:
                cursor.execute(self._sql())
            else:
                cursor.adbc_read_partition(partition.ticket)
            batches = cursor.fetch_record_batch()
            indices = positions(batches.schema, self._schema)
            for batch in batches:
                yield to_spark(batch, indices, self._schema)
