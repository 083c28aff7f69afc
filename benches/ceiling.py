"""A Flight server that answers every query from memory, to show what the client alone allows."""

import sys
from typing import Any

import pyarrow as pa
from pyarrow import flight


class Ceiling(flight.FlightServerBase):  # type: ignore[misc]
    def __init__(self, table: pa.Table) -> None:
        super().__init__("grpc://127.0.0.1:0")
        self.table = table

    def get_flight_info(self, _: Any, descriptor: flight.FlightDescriptor) -> flight.FlightInfo:
        if b"CommandStatementQuery" not in descriptor.command:
            raise NotImplementedError
        return flight.FlightInfo(self.table.schema, descriptor, [flight.FlightEndpoint(b"all", [])])

    def do_get(self, *_: Any) -> flight.RecordBatchStream:
        return flight.RecordBatchStream(self.table)


if __name__ == "__main__":
    with pa.OSFile(sys.argv[1]) as file, Ceiling(pa.ipc.open_file(file).read_all()) as server:
        print(server.port, flush=True)
        sys.stdin.read()
