"""Whether the likelihood of censored lives has a maximum. Each question is a small linear programme."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from bayesdeg.numerics.jit import Floats, Ints


def tightest_ends(log_y: Floats, conditions: Ints, count: int) -> tuple[Floats, Floats]:
    """In each condition, the latest lower end and the earliest upper end of ln life."""
    latest, earliest = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(latest, conditions, log_y[:, 0])
    np.minimum.at(earliest, conditions, log_y[:, 1])
    return latest, earliest


def runs_away(slopes: Floats, latest: Floats, earliest: Floats) -> bool:
    """Whether the locations can move for ever in a way that no unit contradicts, and some favour.

    `slopes` is over (condition, parameter). A failure holds its location down, and time on test holds it up.
    """
    held_up, held_down = np.isfinite(latest), np.isfinite(earliest)
    if not slopes.shape[1] or (held_up == held_down).all():
        return False
    limits = np.vstack([-slopes[held_up], slopes[held_down]])
    return bool(linprog(limits.sum(axis=0), A_ub=limits, b_ub=np.zeros(len(limits)), bounds=(-1, 1)).fun < -1e-6)


def fits_without_scatter(slopes: Floats, locations: Floats, latest: Floats, earliest: Floats) -> bool:
    """Whether one life for each condition can agree with every unit, so that the likelihood rises as sigma falls."""
    if (latest > earliest).any():
        return False
    limits, room = np.vstack([-slopes, slopes]), np.r_[locations - latest, earliest - locations] + 1e-9
    limits, room = limits[np.isfinite(room)], room[np.isfinite(room)]
    if not slopes.shape[1]:
        return bool((room >= 0).all())
    return bool(linprog(np.zeros(slopes.shape[1]), A_ub=limits, b_ub=room, bounds=(None, None)).success)
