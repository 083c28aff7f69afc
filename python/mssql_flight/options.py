"""Options as text. What their names mean is the gateway's to say."""

import json
from collections.abc import Collection, Iterable, Mapping

OptionValue = str | int | float | bool | None
#: Names as the user spelt them, and their values.
Given = list[tuple[str, str]]

CALL_OPTIONS = "call-options"


class OptionError(ValueError):
    """An option is unknown, has a bad value or cannot be honoured."""


def as_text(options: Iterable[tuple[str, OptionValue]]) -> Given:
    return [
        (name, str(value).lower() if isinstance(value, bool) else str(value))
        for name, value in options
        if value is not None
    ]


def _fold(name: str) -> str:
    return name.replace("_", "").replace(" ", "").lower()


def split_off(given: Given, names: Collection[str]) -> tuple[dict[str, str], Given]:
    """The options that have one of these names, in any letter case or snake_case, and the rest."""
    by_spelling = {_fold(name): name for name in names}
    own: dict[str, str] = {}
    for spelling, text in given:
        if (name := by_spelling.get(_fold(spelling))) and own.setdefault(name, text) != text:
            raise OptionError(f"option {name} is given twice, with different values")
    return own, [each for each in given if _fold(each[0]) not in by_spelling]


def for_one_call(given: Given) -> dict[str, str]:
    """Options that the gateway reads and checks with the call that carries them."""
    if not given:
        return {}
    # A gateway that predates the header would ignore it, so each also goes in one of its own.
    singly = {_fold(name): text for name, text in given if name.isascii() and _fold(name).isalnum()}
    singly.pop("authorization", None)
    return singly | {CALL_OPTIONS: json.dumps(given)}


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
