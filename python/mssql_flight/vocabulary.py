"""Has the gateway read a user's options, and raises its objections as `OptionError`."""

import contextlib
import re
from collections.abc import Collection, Iterator

from adbc_driver_manager import Error

from .actions import read_options
from .options import CALL_OPTIONS, Given, OptionError, split_off
from .profile import LOGIN_OPTIONS, TLS_OPTIONS, Profile


def profile_of(gateway: str, given: Given, own_names: Collection[str] = ()) -> Profile:
    """`own_names` are options that the caller has kept back, to be offered for a misspelling."""
    tls, given = split_off(given, TLS_OPTIONS)
    way = Profile.of(gateway, tls)
    login, others = split_off(given, LOGIN_OPTIONS)
    if not others:
        return way.logged_in(login)
    return way.logged_in(read_options(way, given, client_names=[*TLS_OPTIONS, *own_names]))


def call_options(profile: Profile, given: Given) -> dict[str, str]:
    return read_options(profile, given, for_call=True) if given else {}


@contextlib.contextmanager
def checking_call_options() -> Iterator[None]:
    try:
        yield
    except Error as error:
        if objection := re.search(rf"{CALL_OPTIONS}: (.*) \(request \w+\)", str(error)):
            raise OptionError(objection[1]) from None
        raise
