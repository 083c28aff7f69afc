"""The Spark data source, `format("mssql_flight")`."""

from .source import MssqlFlight

__all__ = ["MssqlFlight"]
