"""Flight actions with JSON bodies, which ADBC cannot send."""

import base64
import contextlib
import json
import re
import ssl
from typing import Any

import pyarrow as pa
from adbc_driver_manager import AdbcStatusCode, DatabaseError, OperationalError
from pyarrow import flight

from .options import Given, OptionError, headers
from .profile import Profile

_FAILURES = (flight.FlightError, pa.ArrowException, OSError)
#: gRPC's UNAVAILABLE, and its UNKNOWN, which the gateway gives for a commit whose reply was lost.
_UNANSWERED = (flight.FlightUnavailableError, flight.FlightServerError)
_READ_OPTIONS = "ReadOptions"
#: A gateway that lacks it asks for a login first.
_UNKNOWN_ACTION = (pa.ArrowNotImplementedError, flight.FlightUnauthenticatedError)
_FRAMING = re.compile(rf"^{_READ_OPTIONS}: (?:.*?with message: )?| \(request \w+\).*$")


def act(profile: Profile, name: str, body: dict[str, Any], turn: int | None = None) -> Any:
    """Tries each gateway until one answers, so the action must be safe to repeat."""
    message = ""
    for address in profile.in_turn(turn):
        try:
            return json.loads(_send(profile, address, name, json.dumps(body).encode()))
        except _FAILURES as error:
            message = f"{name}: {str(error).split('. gRPC client debug context')[0]}"
            if name == _READ_OPTIONS and isinstance(error, pa.ArrowInvalid):
                raise OptionError(_FRAMING.sub("", message)) from None
            if name == _READ_OPTIONS and isinstance(error, _UNKNOWN_ACTION):
                message = f"the gateway at {address} is older than this package; upgrade it first"
            elif not isinstance(error, _UNANSWERED):
                raise DatabaseError(message, status_code=AdbcStatusCode.UNKNOWN) from None
    raise OperationalError(message, status_code=AdbcStatusCode.IO)


def read_options(profile: Profile, given: Given, **how: object) -> dict[str, str]:
    """The options under their own names, with any connection string taken apart."""
    return dict(act(profile, _READ_OPTIONS, {"options": given, **how})["options"])


def _trusted(profile: Profile, address: str) -> str | None:
    """gRPC has roots of its own, and ADBC uses the system's."""
    if profile.tls.ca or not address.startswith("grpc+tls"):
        return profile.tls.ca
    roots = ssl.create_default_context().get_ca_certs(binary_form=True)
    return "".join(map(ssl.DER_cert_to_PEM_cert, roots)) or None


def _send(profile: Profile, address: str, name: str, body: bytes) -> bytes:
    sent = headers(profile.options)
    if profile.user:
        login = base64.b64encode(f"{profile.user}:{profile.password}".encode()).decode()
        sent["authorization"] = f"Basic {login}"
    elif profile.client_token:
        sent["authorization"] = f"Bearer {profile.client_token}"
    pairs = [(key.encode(), value.encode()) for key, value in sent.items()]
    # The session belongs to the TCP connection, which gRPC would share between threads.
    settings: list[tuple[str, object]] = [("grpc.use_local_subchannel_pool", 1)]
    if address.startswith("grpc+unix"):
        # It would send the socket's path, which is no valid authority.
        settings.append(("grpc.default_authority", "localhost"))
    with flight.FlightClient(
        address,
        tls_root_certs=_trusted(profile, address),
        cert_chain=profile.tls.certificate,
        private_key=profile.tls.key,
        override_hostname=profile.tls.host_name,
        generic_options=settings,
    ) as client:
        [result] = client.do_action((name, body), flight.FlightCallOptions(headers=pairs))
        # After a failure, the session ends with the connection.
        if name != _READ_OPTIONS:
            with contextlib.suppress(*_FAILURES):
                closing = flight.FlightCallOptions(timeout=10, headers=pairs)
                list(client.do_action(("CloseSession", b""), closing))
        return bytes(result.body.to_pybytes())
