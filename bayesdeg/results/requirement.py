"""The probability that a reliability requirement is met."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesdeg.core.display import Parts, Shown
from bayesdeg.core.errors import InputError, require_fraction, require_number
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.results.intervals import as_times
from bayesdeg.results.protocol import Trait
from bayesdeg.results.setting import in_words

if TYPE_CHECKING:
    from bayesdeg.results.result import Result


@dataclass(frozen=True, repr=False)
class Requirement(Shown):
    """The `probability` that R(`time`) ≥ `reliability`, with its Monte Carlo standard error `mcse`.

    It is the share of the `draws` that meet it. Unless they are a posterior's, it is a level of confidence.
    """

    time: float
    reliability: float
    stress: str
    probability: float
    mcse: float
    draws: int
    interval: str

    def __float__(self) -> float:
        return self.probability

    def _parts(self, is_wide: bool) -> Parts:
        return [self._sentence()]

    def _sentence(self) -> str:
        asked = f"R({self.time:g}) ≥ {self.reliability:.12g}{' at ' * bool(self.stress)}{in_words(self.stress)}"
        if self.interval == "none":
            return f"{asked} is {'met' if self.probability else 'not met'} at these parameters, taken as exact."
        if self.probability in (0, 1):
            met = f"{'all' if self.probability else 'none'} of {self.draws:,} {self.interval} draws"
            return f"{asked} is met in {met} (Monte Carlo error {self.mcse:.1g})."
        kind = "confidence" if re.search("asymptotic|bootstrap|subsample|parametric", self.interval) else "probability"
        figure = f"{self.probability:.{max(3, int(-np.log10(self.mcse)) + 1)}f}"
        return f"{asked} is met with {self.interval} {kind} {figure} (Monte Carlo error {self.mcse:.1g})."


def _effective_size(met: np.ndarray, margins: np.ndarray, chains: int | None) -> float:
    """The effective sample size of the indicator `met`. Independent draws, with no `chains`, count in full.

    If every draw gives the same answer, its autocorrelation is undefined. Whether `margins` is above its median is then
    used in its place.
    """
    from arviz_stats.base import array_stats

    if chains is None or len(met) < 4 * chains or not np.ptp(margins):
        return len(met)
    if met.all() or not met.any():
        met = margins > np.median(margins)
    return float(np.fmin(array_stats.ess(met.astype(float).reshape(chains, -1), method="mean"), len(met)))


def probability_met(
    result: Result,
    time: float,
    reliability: float,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    lot: str | None = None,
) -> Requirement:
    times, required = as_times(require_number("time", time)), require_fraction("reliability", reliability)
    own = result._in_lot(lot) if lot is not None or Trait.LOTS in result.model.traits else result
    question = result._asked(threshold, stress, step)
    lifetime, stress = own._lifetime(question), question.stress
    result._life_attrs(question, lifetime)  # it warns if the data contradict the model
    lifetime.schedule.check_times(times)
    failed = lifetime.failure(own._draws, times)[0][:, 0]
    if np.isnan(failed).any():
        raise InputError(f"The reliability at time {time:g} cannot be computed for {np.isnan(failed).sum()} draws.")
    met = failed <= 1 - required
    size = _effective_size(met, failed, result._chains)
    # Adding a draw on either side keeps the error above zero when all agree.
    share = (met.mean() * size + 1) / (size + 2)
    error = float(np.sqrt(share * (1 - share) / size)) if len(met) > 1 else 0.0
    return Requirement(
        float(times[0]), required, describe_stress(stress), float(met.mean()), error, len(met), result.interval
    )
