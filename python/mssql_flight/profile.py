"""All that it takes to reach the gateway, in a form that can be sent to a Spark executor."""

import ipaddress
import random
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from .options import OptionError

DEFAULT_PORT = 31433
_ADDRESS = re.compile(r"(?:(grpc|grpc\+tcp|grpc\+tls)://)?([\w.-]+|\[[\da-fA-F:.]+\])(?::(\d+))?/?")
TLS_OPTIONS = ("gatewayCa", "gatewayCert", "gatewayKey", "gatewayHostName")
LOGIN_OPTIONS = ("user", "password", "clientToken")


@dataclass(frozen=True)
class Tls:
    """PEM text rather than paths, which executors may not share."""

    ca: str | None = None
    certificate: str | None = None
    key: str | None = field(default=None, repr=False)
    host_name: str | None = None


@dataclass(frozen=True)
class Profile:
    addresses: tuple[str, ...]
    tls: Tls = field(repr=False)
    user: str | None = None
    password: str = field(default="", repr=False)
    client_token: str | None = field(default=None, repr=False)
    #: For the gateway, under their own names. They may hold an access token.
    options: dict[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, gateway: str, tls_options: dict[str, str]) -> "Profile":
        """The way to the gateway, with no login yet."""
        tls = Tls(
            _read(tls_options, "gatewayCa"),
            _read(tls_options, "gatewayCert"),
            _read(tls_options, "gatewayKey"),
            tls_options.get("gatewayHostName"),
        )
        return cls(tuple(_address(each.strip(), tls != Tls()) for each in gateway.split(",")), tls)

    def logged_in(self, named_options: dict[str, str]) -> "Profile":
        options = dict(named_options)
        user, password = options.pop("user", None), options.pop("password", "")
        client_token = options.pop("clientToken", "").strip() or None
        if password and not user:
            raise OptionError("option password needs a user")
        if user and ":" in user:
            raise OptionError("option user: Flight's login cannot carry a name with a colon")
        if user and client_token:
            raise OptionError("give a user or a clientToken, not both")
        if client_token and not (client_token.isascii() and client_token.isprintable()):
            raise OptionError("option clientToken must be printable ASCII")
        return Profile(self.addresses, self.tls, user, password, client_token, options)

    def with_options(self, options: dict[str, str]) -> "Profile":
        return replace(self, options=self.options | options)

    def in_turn(self, turn: int | None = None) -> tuple[str, ...]:
        """Every address, starting at a different one for each turn."""
        count = len(self.addresses)
        first = random.randrange(count) if turn is None else turn % count
        return self.addresses[first:] + self.addresses[:first]


def _read(options: dict[str, str], name: str) -> str | None:
    if (path := options.get(name)) is None:
        return None
    try:
        return Path(path).read_text()
    except OSError as error:
        # The value may be a key pasted in place of its path.
        raise OptionError(f"option {name} must name a PEM file: {error.strerror}") from None


def _address(text: str, has_tls_options: bool) -> str:
    if text.startswith("grpc+unix:///") and not has_tls_options:
        return text
    if not (found := _ADDRESS.fullmatch(text)):
        raise OptionError(
            "gateway must be host:port, grpc://host:port, grpc+tls://host:port or "
            "grpc+unix:///path, or several of them with commas between"
        )
    scheme, host, port = found.groups()
    if scheme is None:
        # A password leaves the machine in the clear only when the address says so.
        scheme = "grpc" if _is_loopback(host) and not has_tls_options else "grpc+tls"
    elif has_tls_options and scheme != "grpc+tls":
        raise OptionError("gatewayCa, gatewayCert, gatewayKey and gatewayHostName need grpc+tls://")
    return f"{scheme}://{host}:{port or DEFAULT_PORT}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
