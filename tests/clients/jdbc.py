"""Finds Apache's Flight SQL JDBC driver, which tests/run gets from Maven."""

import os
import shutil
import warnings
from pathlib import Path

import pytest

VERSION = "18.3.0"
JAVA_OPTIONS = ["--add-opens=java.base/java.nio=ALL-UNNAMED"]


def need(is_present, what):
    """Skips, loudly, or under CI fails."""
    if not is_present:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{what} is missing, and CI may not skip")
        warnings.warn(f"NOT TESTED: {what} is missing", stacklevel=2)
        pytest.skip(f"{what} is missing")


def driver_jar():
    folder = Path.home() / ".m2/repository/org/apache/arrow/flight-sql-jdbc-driver" / VERSION
    jar = folder / f"flight-sql-jdbc-driver-{VERSION}.jar"
    need(shutil.which("java") and jar.exists(), "Java or the Flight SQL JDBC driver")
    return jar
