"""What Spark calls to plan a read or a write."""

import warnings
from functools import cached_property

from pyspark.sql.datasource import DataSource, DataSourceReader, DataSourceWriter
from pyspark.sql.types import StructType

from ..options import OptionError, is_true
from .job import Job
from .read_types import spark_schema
from .reader import Reader
from .relation import Relation
from .writer import plan_write


class MssqlFlight(DataSource):
    @classmethod
    def name(cls) -> str:
        return "mssql_flight"

    # Spark pickles the source after schema(), so later steps do not ask the server again.
    @cached_property
    def _job(self) -> Job:
        return Job.of(self.options)

    @cached_property
    def _relation(self) -> Relation:
        return Relation.describe(self._job)

    def schema(self) -> StructType:
        relation = self._relation
        if relation.columns is None:
            raise OptionError(
                f"the query cannot be described without running it: {relation.why_undescribed}\n"
                "If it is valid, as with a temp table, give its columns with .schema(...)"
            )
        return spark_schema(relation.columns)

    def reader(self, schema: StructType) -> DataSourceReader:
        # Spark keeps one plan for all scans of a loaded DataFrame, so a filter pushed for one
        # would take rows from the others, and it gives us no sign of that.
        if is_true(self._job.own, "pushDownPredicate"):
            warnings.warn(
                "pushDownPredicate has no effect: Spark reuses a Python source's filtered plan for "
                "other scans, which would lose rows. Write the WHERE clause in the option query.",
                stacklevel=2,
            )
        return Reader(self._job.profile, self._relation, schema)

    def writer(self, schema: StructType, overwrite: bool) -> DataSourceWriter:
        return plan_write(self._job, schema, overwrite)
