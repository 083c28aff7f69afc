"""Option names. The gateway ignores headers that it does not know, so they are checked here."""

import difflib
from collections.abc import Iterable, Mapping

from .foreign import IGNORED, REFUSED

OptionValue = str | int | float | bool | None


class OptionError(ValueError):
    """An option is unknown, has a bad value or cannot be honoured."""


def fold(name: str) -> str:
    """`tableLock`, `table_lock` and `Table Lock` are one name."""
    return name.replace("_", "").replace(" ", "").lower()


def spellings(*options: str) -> dict[str, str]:
    """Maps each spelling in `name|alias|...` to the name."""
    return {fold(each): option.split("|")[0] for option in options for each in option.split("|")}


#: What the gateway accepts with any one call.
CALL = spellings(
    "databaseName|database|catalog|initialCatalog",
    "queryTimeout|commandTimeout",
    "bulkCopyTimeout",
    "partitionColumn",
    "lowerBound",
    "upperBound",
    "numPartitions",
    "timestampUnit",
    "resultCompression",
    "batchsize|bulkCopyBatchSize",
    "tableLock|bulkCopyTableLock",
    "checkConstraints|bulkCopyCheckConstraints",
    "fireTriggers|bulkCopyFireTriggers",
    "keepNulls|bulkCopyKeepNulls",
    "keepIdentity|bulkCopyKeepIdentity",
    "allowEncryptedValueModifications|bulkCopyAllowEncryptedValueModifications",
    "mssqlIsolationLevel|isolationLevel",
    "truncate",
    "schemaCheckEnabled",
    "createTableColumnTypes",
    "createTableOptions",
    "columnMetadata",
    "insertMode",
)

#: Those, and what chooses the server, the login and the way to the gateway.
CONNECTION = CALL | spellings(
    "url",
    "serverName|server|dataSource|address|addr|networkAddress",
    "portNumber|port",
    "instanceName",
    "applicationIntent",
    "applicationName|app",
    "encrypt",
    "trustServerCertificate",
    "hostNameInCertificate",
    "connectTimeout|loginTimeout|connectionTimeout|timeout",
    "authentication",
    "user|userName|userId|uid",
    "password|pwd",
    "accessToken",
    "clientToken",
    "gatewayCa",
    "gatewayCert",
    "gatewayKey",
    "gatewayHostName",
)


def checked(
    given: Iterable[tuple[str, OptionValue]], known: Mapping[str, str] = CONNECTION
) -> dict[str, str]:
    """The options as text under their own names. No error repeats a value, which may be secret."""
    options: dict[str, str] = {}
    for spelling, value in given:
        if value is None:
            continue
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if name := known.get(fold(spelling)):
            if options.setdefault(name, text) != text:
                raise OptionError(f"option {name} is given twice, with different values")
        else:
            _refuse_unless_harmless(spelling, text, known)
    return options


def _refuse_unless_harmless(spelling: str, text: str, known: Mapping[str, str]) -> None:
    folded = fold(spelling)
    if folded in IGNORED:
        return
    if refusal := REFUSED.get(folded):
        if text.strip().lower() in refusal.harmless:
            return
        raise OptionError(f"option {refusal.name} is not supported: {refusal.remedy}")
    if folded in CONNECTION:
        raise OptionError(f"option {CONNECTION[folded]} cannot be given here; give it to connect()")
    close = difflib.get_close_matches(folded, known, n=1, cutoff=0.7)
    hint = f"; did you mean {known[close[0]]}?" if close else ""
    raise OptionError(f"unknown option {spelling[:64]!r}{hint}")


def is_true(options: Mapping[str, str], name: str) -> bool:
    text = options.get(name, "false").strip().lower()
    if text not in ("true", "yes", "1", "false", "no", "0"):
        raise OptionError(f"option {name}: expected true or false")
    return text in ("true", "yes", "1")


def headers(options: Mapping[str, str]) -> dict[str, str]:
    """gRPC itself puts the value of a `-bin` header in base64."""

    def is_plain(text: str) -> bool:
        return text.isascii() and text.isprintable() and text == text.strip()

    return {
        name.lower() + ("" if is_plain(text) else "-bin"): text for name, text in options.items()
    }
