"""Flight actions with JSON bodies, which ADBC cannot send."""

import base64
import contextlib
import json
from typing import Any

import pyarrow as pa
from adbc_driver_manager import AdbcStatusCode, DatabaseError, OperationalError
from pyarrow import flight

from .options import headers
from .profile import Profile

_FAILURES = (flight.FlightError, pa.ArrowException, OSError)
#: gRPC's UNAVAILABLE, and its UNKNOWN, which the gateway gives for a commit whose reply was lost.
_UNANSWERED = (flight.FlightUnavailableError, flight.FlightServerError)


def act(profile: Profile, name: str, body: dict[str, Any], turn: int | None = None) -> Any:
    """Tries each gateway until one answers, so the action must be safe to repeat."""
    message = ""
    for address in profile.in_turn(turn):
        try:
            return json.loads(_send(profile, address, name, json.dumps(body).encode()))
        except _FAILURES as error:
            message = f"{name}: {str(error).split('. gRPC client debug context')[0]}"
            if not isinstance(error, _UNANSWERED):
                raise DatabaseError(message, status_code=AdbcStatusCode.UNKNOWN) from None
    raise OperationalError(message, status_code=AdbcStatusCode.IO)


def _send(profile: Profile, address: str, name: str, body: bytes) -> bytes:
    sent = headers(profile.options)
    if profile.user:
        login = base64.b64encode(f"{profile.user}:{profile.password}".encode()).decode()
        sent["authorization"] = f"Basic {login}"
    elif profile.client_token:
        sent["authorization"] = f"Bearer {profile.client_token}"
    pairs = [(key.encode(), value.encode()) for key, value in sent.items()]
    with flight.FlightClient(
        address,
        tls_root_certs=profile.tls.ca,
        cert_chain=profile.tls.certificate,
        private_key=profile.tls.key,
        override_hostname=profile.tls.host_name,
        # The session belongs to the TCP connection, which gRPC would share between threads.
        generic_options=[("grpc.use_local_subchannel_pool", 1)],
    ) as client:
        [result] = client.do_action((name, body), flight.FlightCallOptions(headers=pairs))
        # After a failure, the session ends with the connection.
        with contextlib.suppress(*_FAILURES):
            closing = flight.FlightCallOptions(timeout=10, headers=pairs)
            list(client.do_action(("CloseSession", b""), closing))
        return bytes(result.body.to_pybytes())
