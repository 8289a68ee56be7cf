"""How much the reader takes: far above real use, and below what would exhaust a laptop's memory."""

from bayesdeg.core.errors import InputError

LIMITS = {
    "bytes": 250_000_000,
    "bytes when unpacked": 500_000_000,
    "lines": 10_000_000,
    "cells": 30_000_000,
    "readings": 5_000_000,
}


def require_within(source: str, count: int, what: str) -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{source} is too large: the limit is {LIMITS[what]:,} {what}. Keep only the rows and columns you need."
        )
