"""Whether the likelihood of censored lives has a maximum. Each question is a small linear programme."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from bayesdeg.core.collinearity import entangled
from bayesdeg.core.draws import evenly
from bayesdeg.families.life.sample import Sample
from bayesdeg.numerics.jit import Floats, Ints

_MOST_INFLATION = 5.0
_FEW_LIMITS = 200  # of each side; a programme of many thousands takes minutes, and some of them usually settle it


def _tightest_ends(log_y: Floats, conditions: Ints, count: int) -> tuple[Floats, Floats]:
    """In each condition, the latest lower end and the earliest upper end of ln life."""
    latest, earliest = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(latest, conditions, log_y[:, 0])
    np.minimum.at(earliest, conditions, log_y[:, 1])
    return latest, earliest


def _some_first(*sides: np.ndarray) -> Iterator[list[Ints]]:
    """The conditions marked on each side: a spread of them if they are many, and then all."""
    every = [np.flatnonzero(side) for side in sides]
    if max(map(len, every)) > _FEW_LIMITS:
        yield [own[evenly(len(own), min(len(own), _FEW_LIMITS))] for own in every]
    yield every


def _runs_away(derivatives: Floats, latest: Floats, earliest: Floats) -> bool:
    """Whether the locations can move without limit in a direction in which the likelihood only rises.

    `derivatives` is over (condition, parameter). A failure holds its location down, and time on test holds it up.
    """
    held_up, held_down = np.isfinite(latest), np.isfinite(earliest)
    if not derivatives.shape[1] or (held_up == held_down).all():
        return False
    rank = np.linalg.matrix_rank(derivatives[held_up | held_down])
    for up, down in _some_first(held_up, held_down):
        limits = np.vstack([-derivatives[up], derivatives[down]])
        is_held = not linprog(limits.sum(axis=0), A_ub=limits, b_ub=np.zeros(len(limits)), bounds=(-1, 1)).fun < -1e-6
        if is_held and np.linalg.matrix_rank(limits) >= rank:  # then more limits can free no direction
            break
    return not is_held


def _fits_without_scatter(derivatives: Floats, locations: Floats, latest: Floats, earliest: Floats) -> bool:
    """Whether one life for each condition can agree with every unit, so that the likelihood rises as sigma falls."""
    if (latest > earliest).any():
        return False
    below, above = locations - latest + 1e-9, earliest - locations + 1e-9
    if not derivatives.shape[1]:
        return not ((below < 0) | (above < 0)).any()
    for up, down in _some_first(np.isfinite(below), np.isfinite(above)):
        limits, room = np.vstack([-derivatives[up], derivatives[down]]), np.r_[below[up], above[down]]
        if not linprog(np.zeros(derivatives.shape[1]), A_ub=limits, b_ub=room, bounds=(None, None)).success:
            return False
    return True


@dataclass(frozen=True)
class Linearised:
    """One mode's location in each condition at a guess, and its derivatives in the parameters that move it."""

    names: list[str]
    locations: Floats
    derivatives: Floats  # over (condition, parameter)

    def entangled(self, conditions: Ints | slice = slice(None)) -> list[str]:
        """The parameters that these conditions cannot tell apart."""
        mixed = entangled(self.derivatives[conditions]) if self.names else np.zeros(0, bool)
        return [name for name, is_mixed in zip(self.names, mixed, strict=True) if is_mixed]

    def inflated(self, sizes: Floats) -> tuple[list[str], float]:
        """The parameters whose effects a design of these sizes nearly confuses, and the most that an error grows."""
        varying = np.ptp(self.derivatives, axis=0) > 1e-9 * np.abs(self.derivatives).max(axis=0, initial=0.0)
        if varying.sum() < 2 or self.entangled():
            return [], 1.0
        covariance = np.cov(self.derivatives[:, varying].T, aweights=sizes, ddof=0)
        inflation = np.sqrt(np.diag(np.linalg.pinv(covariance)) * np.diag(covariance))
        return np.array(self.names)[varying][inflation > _MOST_INFLATION].tolist(), inflation.max()

    def why_no_maximum(self, sample: Sample, kept: np.ndarray, is_logged: bool, has_sigma: bool) -> str:
        """Why the likelihood of the `kept` rows, of which some failed, has no maximum; or "" if it has one."""
        if mixed := self.entangled(np.unique(sample.condition_of[kept])):
            return f"These lives cannot tell apart {', '.join(mixed)}."
        y, unit = np.column_stack([sample.lower, sample.upper])[kept], 1.0 if is_logged else sample.times.max()
        with np.errstate(divide="ignore"):
            y = np.log(y) if is_logged else np.where(y > 0, y / unit, -np.inf)
        ends, derivatives = _tightest_ends(y, sample.condition_of[kept], len(self.locations)), self.derivatives / unit
        if _runs_away(derivatives, *ends):
            return (
                "Too few stress conditions have both a failure and time survived, so the likelihood rises for ever "
                "as the life at the others moves away."
            )
        if has_sigma and _fits_without_scatter(derivatives, self.locations / unit, *ends):
            return "The failures are too few to show any scatter, so the likelihood rises as sigma falls to zero."
        return ""
