"""Finds Apache's Flight SQL JDBC driver, which tests/run gets from Maven."""

import shutil
from pathlib import Path

from needs import need

VERSION = "18.3.0"
JAVA_OPTIONS = ["--add-opens=java.base/java.nio=ALL-UNNAMED"]


def driver_jar():
    folder = Path.home() / ".m2/repository/org/apache/arrow/flight-sql-jdbc-driver" / VERSION
    jar = folder / f"flight-sql-jdbc-driver-{VERSION}.jar"
    need(shutil.which("java") and jar.exists(), "Java or the Flight SQL JDBC driver")
    return jar
