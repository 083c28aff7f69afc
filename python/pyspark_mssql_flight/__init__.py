"""Spark registers the `DefaultSource` of every module whose name starts with `pyspark_`."""

from mssql_flight.spark import MssqlFlight as DefaultSource

__all__ = ["DefaultSource"]
