"""Skips a test whose outside requirement is missing."""

import os
import warnings

import pytest


def need(is_present, what):
    """Skips, loudly, or under CI fails."""
    if not is_present:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{what} is missing, and CI may not skip")
        warnings.warn(f"NOT TESTED: {what} is missing", stacklevel=2)
        pytest.skip(f"{what} is missing")
