"""Takes a JDBC URL or an ADO.NET string apart, since the gateway refuses one that holds a login."""

import re
from collections.abc import Iterator

from .options import CONNECTION, OptionError, checked, fold

_JDBC = "jdbc:sqlserver://"
_BRACED = r"\{(?:[^}]|\}\})*\}"
_QUOTED = r""" "(?:[^"]|"")*" | '(?:[^']|'')*' """
_SECRETS = ("password", "accessToken", "clientToken")
_ADDRESS = ("serverName", "portNumber", "instanceName")
_ALLOWED = {
    spelling: name
    for spelling, name in CONNECTION.items()
    if name != "url" and not name.startswith("gateway")
}


def with_url_resolved(options: dict[str, str]) -> dict[str, str]:
    """Lifts the properties of `url` to options, under those given, and leaves it the address."""
    merged = _parse(options.get("url", "")) | options
    merged.pop("url", None)
    address = {name: merged.pop(name) for name in _ADDRESS if name in merged}
    if address:
        merged["url"] = ";".join(
            f"{name}={{{value.replace('}', '}}')}}}" for name, value in address.items()
        )
    return merged


def _parse(url: str) -> dict[str, str]:
    rest = url.strip()
    is_jdbc = rest.lower().startswith(_JDBC)
    if is_jdbc:
        rest = rest[len(_JDBC) :]
    elif rest.lower().startswith("jdbc:"):
        raise OptionError(f"option url must start with {_JDBC}; the gateway's goes in gateway")
    elif re.match(r"[\w+.-]+://", rest):
        # Not echoed, since such a URL holds its password before the host.
        raise OptionError(f"option url must be a {_JDBC} URL, an ADO.NET string or a host name")
    pairs = []
    first, _, others = rest.partition(";")
    if "=" not in first:
        rest = others
        if first.strip():
            pairs.append(("serverName", first.strip()))
    follows_secret = False
    for key, value in _properties(rest, is_jdbc):
        try:
            checked([(key, value)], _ALLOWED)
        except OptionError as error:
            # What follows a secret may be the rest of it, cut at a semicolon.
            if follows_secret and str(error).startswith("unknown"):
                raise OptionError(
                    "option url: a property after the password is unknown; "
                    "put a password that holds ';' in {braces}"
                ) from None
            raise OptionError(f"option url: {error}") from None
        follows_secret |= CONNECTION.get(fold(key)) in _SECRETS
        pairs.append((key, value))
    return checked(pairs, _ALLOWED)


def _properties(text: str, is_jdbc: bool) -> Iterator[tuple[str, str]]:
    quoted = _BRACED if is_jdbc else f"{_BRACED} | {_QUOTED}"
    pattern = re.compile(rf"([^=;]+) = \s* (?: ({quoted}) \s* | ([^;]*) ) (?: ; | \Z)", re.VERBOSE)
    while text := text.lstrip("; \t\r\n"):
        found = pattern.match(text)
        if not found or (found[3] or "").startswith("{"):
            raise OptionError(
                "option url: expected name=value; put a value that holds ';' in {braces}"
            )
        key, enclosed, bare = found.groups()
        if enclosed:
            yield key.strip(), enclosed[1:-1].replace(enclosed[-1] * 2, enclosed[-1])
        else:
            yield key.strip(), bare.strip()
        text = text[found.end() :]
