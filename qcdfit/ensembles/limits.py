"""Sizes past which input is refused, before the memory for it is taken."""

from qcdfit.errors import InputError

FILES = 200_000
"""Files in one ensemble."""
KEYS = 1_000_000
"""Data sets in one file."""
CONFIGURATIONS = 10_000_000
TIMES = 100_000
VALUES = 50_000_000
"""Numbers in one correlator: configurations x times."""
AVERAGED_VALUES = 10_000_000_000
"""Numbers read from one data set, counting the axes that are averaged."""
TEXT_BYTES = 500_000_000
"""A text or JSON file, after decompression."""

BLOCK_BYTES = 2**24
"""Large arrays are read in blocks of about this size."""


def require_within(count: int, limit: int, what: str, origin: str, remedy: str) -> None:
    """Refuse `count` of `what` if it is past `limit`."""
    if count > limit:
        raise InputError(f"{origin}: {count:,} {what} are past the limit of {limit:,}. {remedy}")
