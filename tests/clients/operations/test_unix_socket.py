"""`--listen unix:PATH`."""

import tempfile
from pathlib import Path

import pytest
from database import Database
from processes import run_binary

import mssql_flight


@pytest.fixture
def path():
    # A socket's path has about 100 bytes at most, which pytest's folders can pass.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "flight.sock"


def test_adbc_and_the_package_dial_it_and_it_survives_a_kill(server, start_gateway, name, path):
    start_gateway(server, listen=f"unix:{path}").stop()
    gateway, target = start_gateway(server, listen=f"unix:{path}"), name()
    assert gateway.url == f"grpc+unix://{path}"
    login = {"user": server.user, "password": server.password, "query_timeout": 60}
    with mssql_flight.connect(gateway.url, **login) as connection:
        assert mssql_flight.write(connection, target, {"n": range(10)}, writers=2) == 10
    with Database(gateway.connect()) as db:
        assert db.count(target) == 10


def test_neither_a_live_socket_nor_another_file_is_taken(server, start_gateway, path):
    gateway = start_gateway(server, listen=path)
    (other := path.with_name("notes")).write_text("kept")
    for taken in (path, other):
        result = run_binary("serve", "--server=127.0.0.1,1", f"--listen=unix:{taken}")
        assert result.returncode == 1 and "cannot listen on" in result.stderr
    with Database(gateway.connect()) as db:
        assert db.value("SELECT 1") == 1 and other.read_text() == "kept"
