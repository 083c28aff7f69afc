"""A read's or a write's options, split into the data source's own and the gateway's."""

from collections.abc import Mapping
from dataclasses import dataclass

from pyspark import TaskContext

from ..options import CONNECTION, OptionError, checked, spellings
from ..profile import Profile

_OWN = spellings(
    "gateway",
    "dbtable",
    "query|queryCustom",
    "prepareQuery",
    "pushDownPredicate",
    "reliabilityLevel",
    "stagingSchema",
    # Sent only with the statement that is to be partitioned.
    "partitionColumn",
    "numPartitions",
    "lowerBound",
    "upperBound",
)


@dataclass(frozen=True)
class Job:
    profile: Profile
    own: dict[str, str]

    @classmethod
    def of(cls, given: Mapping[str, str]) -> "Job":
        options = checked(given.items(), CONNECTION | _OWN)
        own = {name: options.pop(name) for name in _OWN.values() if name in options}
        if "gateway" not in own:
            raise OptionError("option gateway is required, such as grpc+tls://host:31433")
        # Said either way, since the operator may have chosen another default.
        if options.setdefault("timestampUnit", "us").lower() != "us":
            raise OptionError("option timestampUnit: Spark keeps microseconds; remove it")
        return cls(Profile.of(own.pop("gateway"), options), own)


def current_task() -> TaskContext:
    task = TaskContext.get()
    if task is None:
        raise RuntimeError("this runs only in a Spark task")
    return task


def turn_of(task: TaskContext) -> int:
    """Spreads tasks over the gateways, and sends a retry to another than the one that failed."""
    return task.partitionId() + task.attemptNumber()
