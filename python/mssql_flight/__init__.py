"""A client for the mssql-flight gateway, thin over the ADBC Flight SQL driver."""

from typing import TYPE_CHECKING

from .connection import connect, execute
from .options import OptionError
from .writing import write

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

__all__ = ["OptionError", "connect", "execute", "register", "write"]


def register(spark: "SparkSession") -> None:
    """Makes `format("mssql_flight")` known to a Spark session."""
    from .spark import MssqlFlight  # pyspark is an extra

    spark.dataSource.register(MssqlFlight)
