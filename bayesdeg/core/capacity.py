"""Arrays that may be too large for the machine."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError


def memory() -> float:
    """The bytes that this machine or its container has. Infinite on Windows, which refuses what it cannot give."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def table_of_draws(what: str, draws: int, units: int, copies: int = 2) -> NDArray[np.float64]:
    """An empty array over (draw, unit), if the memory holds as many `copies` as its user will make."""
    if 8 * draws * units * copies <= memory():
        with contextlib.suppress(MemoryError):
            return np.empty((draws, units))
    raise InputError(
        f"{what} for {draws:,} draws of {units:,} units takes {8e-9 * draws * units:.3g} GB, which is too much for "
        "this machine's memory. Take a part, as with .isel(draw=slice(None, None, 10)), or fit with fewer draws. "
        "bd.compare and bd.stack work in pieces."
    )
