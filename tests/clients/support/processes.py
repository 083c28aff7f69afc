"""Starts and stops the simulator and the gateway, on loopback only."""

import json
import os
import re
import socket
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

from adbc_driver_flightsql import dbapi

ROOT = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("MSSQL_FLIGHT_TEST_BINARY", ROOT / "target/debug/mssql-flight"))
HEADER = "adbc.flight.sql.rpc.call_header."
# With these set, the gateway could look for tokens somewhere other than a test's own mock.
CLOUD_VARIABLES = ("AZURE_", "IDENTITY_", "MSSQL_FLIGHT_")


def clean_environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith(CLOUD_VARIABLES)} | extra


def wait_until(condition, what="the condition", seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def flags(**settings):
    arguments = []
    for name, given in settings.items():
        for value in given if isinstance(given, list) else [given]:
            arguments.append(f"--{name.replace('_', '-')}={text(value)}")
    return arguments


def text(value):
    return str(value).lower() if isinstance(value, bool) else str(value)


def headers(**options):
    return {HEADER + name.lower(): text(value) for name, value in options.items()}


def run_binary(*arguments, env=None):
    return subprocess.run(
        [BINARY, *arguments],
        env=clean_environment(**(env or {})),
        capture_output=True,
        text=True,
        timeout=60,
    )


class Simulator:
    user = password = database = "demo"
    kind = "simulator"

    def __init__(self, folder, env=None, **config):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.env = folder, clean_environment(**(env or {}))
        self.ca_file, self.log_file = folder / "ca.pem", folder / "requests.jsonl"
        self.config = {"ca_out": self.ca_file, "request_log": self.log_file} | config
        self.start()

    def start(self):
        path = self.folder / "simulator.json"
        path.write_text(json.dumps(self.config, default=str))
        self.process = subprocess.Popen(
            [BINARY, "simulate", "--config", path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.env,
        )
        ports = json.loads(self.process.stdout.readline())
        self.host, self.port, self.browser_port = "127.0.0.1", ports["port"], ports["browser_port"]
        self.config["listen"] = f"127.0.0.1:{self.port}"

    def stop(self):
        self.process.kill()
        self.process.communicate()

    def connection_string(self, port=None):
        return f"Server=127.0.0.1,{port or self.port};Database=demo"

    def settings(self, port=None):
        return {"server": self.connection_string(port), "server_ca": self.ca_file}

    def requests(self, *kinds):
        lines = self.log_file.read_text().split("\n")[:-1] if self.log_file.exists() else []
        return [event for event in map(json.loads, lines) if not kinds or event["kind"] in kinds]

    def open_connections(self):
        logins = {event["spid"] for event in self.requests("login") if not event.get("error")}
        return len(logins - {event["spid"] for event in self.requests("close")})


class RealServer:
    """The server that MSSQL_FLIGHT_TEST_SERVER names. Its login becomes the clients' login."""

    kind = "sql server"

    def __init__(self, connection_string):
        pairs = (part.split("=", 1) for part in connection_string.split(";") if part.strip())
        properties = {key.replace(" ", "").lower(): value for key, value in pairs}
        self.user = properties.pop("userid", None) or properties.pop("uid")
        self.password = properties.pop("password", None) or properties.pop("pwd")
        self.database = properties["database"]
        self.host, _, port = properties.pop("server").partition(",")
        self.port = int(port or 1433)
        self.properties = ";".join(f"{key}={value}" for key, value in properties.items())

    def connection_string(self, port=None):
        address = f"127.0.0.1,{port}" if port else f"{self.host},{self.port}"
        return f"Server={address};{self.properties}"

    def settings(self, port=None):
        return {"server": self.connection_string(port)}


class Gateway:
    def __init__(self, folder, login=None, env=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.login, self.log_file = login, folder / "gateway.log"
        defaults = {"listen": "127.0.0.1:0", "admin_listen": "127.0.0.1:0"}
        with self.log_file.open("wb") as log:
            self.process = subprocess.Popen(
                [BINARY, "serve", *flags(**defaults | settings)],
                stderr=log,
                env=clean_environment(**(env or {})),
            )
        listening = re.compile(r'url"?[=:]"([^"]+)"[ ,]"?admin"?[=:]"([^"]+)"')
        wait_until(lambda: listening.search(self.log()) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()
        self.url, self.admin = listening.search(self.log()).groups()
        self.port = None if "+unix" in self.url else int(self.url.rsplit(":", 1)[1])

    def stop(self):
        self.process.kill()
        self.process.wait()
        assert "panicked" not in self.log(), self.log()

    def log(self):
        return self.log_file.read_text()

    def connect(self, login=None, autocommit=True, url=None, db_kwargs=None, **options):
        """An ADBC connection. `login` is a (user, password), a bearer token, or () for none."""
        login = self.login if login is None else login
        if isinstance(login, str):
            identity = {"adbc.flight.sql.authorization_header": f"Bearer {login}"}
        else:
            identity = dict(zip(("username", "password"), login or (), strict=False))
        arguments = identity | headers(**options) | (db_kwargs or {})
        return dbapi.connect(url or self.url, db_kwargs=arguments, autocommit=autocommit)

    def get(self, route):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://{self.admin}{route}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name):
        found = re.search(rf"^mssql_flight_{re.escape(name)} (\S+)$", self.get("/metrics")[1], re.M)
        return float(found[1]) if found else 0

    def wait_until_no_connection_is_held(self):
        wait_until(lambda: self.metric("pool_connections_in_use") == 0, "connections to come back")
