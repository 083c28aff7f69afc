"""Runs the gateway and its peers in turn, and prints medians and ratios."""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import chart
import flightsql
import psutil
import pyarrow as pa
import workloads
from adbc_driver_flightsql import dbapi
from certificates import issue
from database import Database
from peers import Peers
from processes import ROOT, Gateway, RealServer, Simulator
from workloads import Workload

US = "mssql-flight"
SECTIONS = ("peers", "cpu", "shapes", "streams", "memory", "latency", "server")


class Cost(NamedTuple):
    """Milliseconds for a million rows: on the clock, then of each process's CPU."""

    wall: float
    client: float
    gateway: float
    simulator: float


def report(what: str, figure: str) -> None:
    print(f"{what:<58}{figure}", flush=True)


def millions(speed: float) -> str:
    return f"{speed / 1e6:.2f} M rows/s"


def read(db: Database, table: str, **options: object) -> int:
    return len(db.arrow(f"SELECT * FROM {table}", **options))


def stream(db: Database, table: str) -> int:
    with db.cursor() as cursor:
        cursor.execute(f"SELECT * FROM {table}")
        return sum(map(len, cursor.fetch_record_batch()))


class Bench:
    def __init__(self, stack: ExitStack, rows: int, rounds: int) -> None:
        self.stack, self.rounds = stack, rounds
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.simulator = Simulator(self.folder / "simulator")
        stack.callback(self.simulator.stop)
        self.gateway, self.db = self.start(self.simulator)
        self.main = [self.install(workloads.lineitem(rows)), self.install(workloads.events(rows))]

    def start(self, server: Any, encrypted: bool = False) -> tuple[Gateway, Database]:
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        settings = server.settings() | {"option": f"encrypt={encrypted}"}
        if encrypted:
            self.ca = issue(folder, "ca")
            settings["tls_cert"], settings["tls_key"] = issue(
                folder, "gateway", ["IP:127.0.0.1"], self.ca
            )
        gateway = Gateway(folder, (server.user, server.password), **settings)
        self.stack.callback(gateway.stop)
        return gateway, self.connect(gateway)

    def connect(self, gateway: Gateway) -> Database:
        is_encrypted = gateway.url.startswith("grpc+tls")
        trust = (
            {"adbc.flight.sql.client_option.tls_root_certs": self.ca[0].read_text()}
            if is_encrypted
            else {}
        )
        return self.stack.enter_context(Database(gateway.connect(db_kwargs=trust)))

    def install(self, workload: Workload) -> Workload:
        name = workload.name
        for table in (name, f"{name}_sink"):
            self.db.run(f"CREATE TABLE {table} ({workload.definition})")
        self.db.load(name, workload.sample)
        self.db.run(f"EXEC sim_replay '{name}', {workload.rows}; EXEC sim_discard '{name}_sink'")
        return workload

    def race(self, contenders: dict[str, Callable[[], int]], rows: int) -> dict[str, float]:
        """Median rows per second. The contenders take turns of a second or more."""
        speeds: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(self.rounds):
            for name, contender in contenders.items():
                turn_ends = time.perf_counter() + 1
                while (started := time.perf_counter()) < turn_ends:
                    assert contender() == rows, f"{name} lost rows"
                    speeds[name].append(rows / (time.perf_counter() - started))
        return {name: statistics.median(found) for name, found in speeds.items()}

    def ceiling(self, data: pa.Table) -> Database:
        with pa.ipc.new_file(path := self.folder / "ceiling.arrow", data.schema) as file:
            file.write_table(data)
        command = [sys.executable, str(Path(__file__).with_name("ceiling.py")), str(path)]
        server = self.stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        assert server.stdout
        connection = dbapi.connect(
            f"grpc://127.0.0.1:{int(server.stdout.readline())}", autocommit=True
        )
        return self.stack.enter_context(Database(connection))

    def peers(self) -> None:
        peers, panels = Peers(self.simulator), {}
        for workload in self.main:
            name, data = workload.name, self.db.arrow(f"SELECT * FROM {workload.name}")
            direct = peers.readers(name)
            ours = {
                "ceiling": partial(read, self.ceiling(data), name),
                US: partial(read, self.db, name),
            }
            reads = self.race(ours | direct, len(data))
            sink = f"{name}_sink"
            writers = {
                US: partial(self.db.load, sink, data),
                "mssql-python": partial(peers.write, sink, data),
            }
            writes = self.race(dict(writers), len(data))
            panels |= {f"Read {name}": reads, f"Write {name}": writes}
            for verb, speeds in (("read", reads), ("write", writes)):
                for contender, speed in speeds.items():
                    report(f"{verb} {name}: {contender}", millions(speed))
            report(
                f"read {name}: against the fastest peer",
                f"{reads[US] / max(reads[peer] for peer in direct):.1f}x",
            )
            report(f"read {name}: against the ceiling", f"{reads[US] / reads['ceiling']:.0%}")
            report(
                f"write {name}: against mssql-python", f"{writes[US] / writes['mssql-python']:.1f}x"
            )
        chart.draw(panels, ROOT / "docs/performance.png")

    def cpu(self) -> None:
        """The whole gateway process, with both of its sockets, against tiberius with one."""
        for workload in self.main:
            name, data = workload.name, self.db.arrow(f"SELECT * FROM {workload.name}")
            command = [os.environ["TIBERIUS_ROWS"], str(self.simulator.port), name, f"{name}_sink"]
            work = {
                "read": partial(read, self.db, name),
                "write": partial(self.db.load, f"{name}_sink", data),
                "ceiling": partial(read, self.ceiling(data), name),
            }
            theirs, costs = [], {verb: list[Cost]() for verb in work}
            for _ in range(self.rounds):
                theirs.append(json.loads(subprocess.check_output(command)))
                for verb in work:
                    costs[verb].append(self.cost(work[verb]))
            for verb in work:
                cost = Cost(*map(statistics.median, zip(*costs[verb], strict=True)))
                report(
                    f"{verb} {name}: ms for a million rows",
                    f"{cost.wall:.0f}; CPU: client {cost.client:.0f}, "
                    f"gateway {cost.gateway:.0f}, simulator {cost.simulator:.0f}",
                )
                if verb != "ceiling":
                    speed = 1e9 / cost.gateway
                    yardstick = statistics.median(run[verb] for run in theirs)
                    report(
                        f"{verb} {name}: M rows per CPU second, tiberius's, ratio",
                        f"{speed / 1e6:.2f}  {yardstick / 1e6:.2f}  {speed / yardstick:.1f}x",
                    )

    def cost(self, work: Callable[[], int]) -> Cost:
        pids = os.getpid(), self.gateway.process.pid, self.simulator.process.pid

        def clocks() -> list[float]:
            return [time.perf_counter(), *(sum(psutil.Process(p).cpu_times()[:2]) for p in pids)]

        before, rows = clocks(), 0
        # A process's clock ticks a hundred times a second.
        while time.perf_counter() < before[0] + 2:
            rows += work()
        return Cost(
            *((now - then) * 1e9 / rows for now, then in zip(clocks(), before, strict=True))
        )

    def shapes(self) -> None:
        peers, rows = Peers(self.simulator), self.main[0].rows
        for workload in map(
            self.install, (workloads.wide(rows // 10), workloads.large_values(rows // 1000))
        ):
            name, data = workload.name, self.db.arrow(f"SELECT * FROM {workload.name}")
            contenders = {
                f"read {name}: {US}": partial(read, self.db, name),
                f"read {name}: mssql-python": peers.readers(name)["mssql-python"],
                f"write {name}: {US}": partial(self.db.load, f"{name}_sink", data),
                f"write {name}: mssql-python": partial(peers.write, f"{name}_sink", data),
            }
            for what, speed in self.race(contenders, len(data)).items():
                report(what, f"{speed * data.nbytes / len(data) / 1e6:.0f} MB/s")

    def streams(self) -> None:
        data = self.db.arrow("SELECT * FROM lineitem")
        for label, gateway in (
            ("TLS off", self.gateway),
            ("TLS on", self.start(self.simulator, True)[0]),
        ):
            for count in (1, 4, 16):
                clients = [self.connect(gateway) for _ in range(count)]

                def together(
                    work: Callable[[Database], int], clients: list[Database] = clients
                ) -> int:
                    with ThreadPoolExecutor(len(clients)) as pool:
                        return sum(pool.map(work, clients))

                contenders: dict[str, Callable[[], int]] = {
                    "read": partial(together, lambda db: stream(db, "lineitem")),
                    "write": partial(together, lambda db: db.load("lineitem_sink", data)),
                }
                for verb, speed in self.race(contenders, count * len(data)).items():
                    report(f"{verb} lineitem: {label}, {count} at once", millions(speed))
        for codec in ("lz4", "zstd"):
            before = self.gateway.metric("read_bytes_total")
            read(self.db, "lineitem", resultCompression=codec)
            share = (self.gateway.metric("read_bytes_total") - before) / data.nbytes
            speed = self.race(
                {codec: partial(read, self.db, "lineitem", resultCompression=codec)}, len(data)
            )[codec]
            report(f"read lineitem: {codec}", f"{millions(speed)}, {share:.0%} of the bytes")

    def memory(self) -> None:
        data, workload = self.db.arrow("SELECT * FROM lineitem"), self.main[0]
        for times in (1, 10):
            name = self.install(
                Workload(
                    f"lineitem{times}", workload.definition, workload.sample, workload.rows * times
                )
            ).name
            work: dict[str, Callable[[Database], int]] = {
                "read": partial(stream, table=name),
                "write": partial(
                    Database.load, table=f"{name}_sink", data=pa.concat_tables([data] * times)
                ),
            }
            for verb in work:
                peaks = [self.peak_memory(work[verb]) for _ in range(self.rounds)]
                report(
                    f"peak memory: {verb} {workload.rows * times:,} rows",
                    f"{statistics.median(peaks):.0f} MB, at most {max(peaks):.0f}",
                )

    def peak_memory(self, work: Callable[[Database], int]) -> float:
        """In MB, of a gateway that does nothing else."""
        gateway, db = self.start(self.simulator)
        work(db)
        status = Path(f"/proc/{gateway.process.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6

    def latency(self) -> None:
        cursor, ceiling = Peers(self.simulator).cursor, self.ceiling(pa.table({"n": [1]}))
        bare = self.stack.enter_context(flightsql.Client(self.gateway))
        contenders: dict[str, Callable[[], int]] = {
            "ADBC through the gateway": lambda: len(self.db.arrow("SELECT 1")),
            "ADBC from the ceiling": lambda: len(ceiling.arrow("SELECT 1")),
            "pyarrow.flight through the gateway": lambda: len(bare.query("SELECT 1")),
            "mssql-python": lambda: len(cursor.execute("SELECT 1").fetchall()),
        }
        for name, per_second in self.race(contenders, 1).items():
            report(f"SELECT 1: {name}", f"{1000 / per_second:.2f} ms")
        before = len(self.simulator.requests())
        self.db.arrow("SELECT 1")
        report("SELECT 1: round trips to the server", str(len(self.simulator.requests()) - before))

    def server(self) -> None:
        """On a server that stores the rows, each measured once."""
        if not (connection_string := os.environ.get("MSSQL_FLIGHT_TEST_SERVER")):
            return report("a real server", "skipped: MSSQL_FLIGHT_TEST_SERVER is not set")
        server = RealServer(connection_string)
        db, peers = self.start(server)[1], Peers(server)
        report("a real server", db.value("SELECT @@VERSION").splitlines()[0])
        for workload in self.main:
            name, data = (
                f"bench_{workload.name}_{os.getpid()}",
                self.db.arrow(f"SELECT * FROM {workload.name}"),
            )
            db.run(f"CREATE TABLE {name} ({workload.definition})")
            self.stack.callback(db.run, f"DROP TABLE {name}")
            speeds = {}
            for what, work in {
                "one INSERT per row": partial(db.load, name, workload.sample, insertMode="rows"),
                "bulk write": partial(db.load, name, data, "replace", truncate=True),
                "read": partial(read, db, name),
                "read by mssql-python": peers.readers(name)["mssql-python"],
            }.items():
                started = time.perf_counter()
                speeds[what] = work() / (time.perf_counter() - started)
                report(f"{workload.name}: {what}", f"{speeds[what]:,.0f} rows/s")
            report(
                f"{workload.name}: bulk against one INSERT per row",
                f"{speeds['bulk write'] / speeds['one INSERT per row']:.1f}x",
            )


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        bench = Bench(stack, arguments.rows, arguments.rounds)
        for section in arguments.only:
            getattr(bench, section)()


if __name__ == "__main__":
    main()
