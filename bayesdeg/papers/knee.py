"""Does the mechanism change with temperature? The answer by subsampling, and the Bayesian one."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, ModelWarning, require_number
from bayesdeg.core.notes import with_code
from bayesdeg.inference.parallel import Executor, require_executor
from bayesdeg.laws.stress_laws import Arrhenius
from bayesdeg.laws.transition import KNEE, ArrheniusTransition
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Predictor
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups

_SURE, _LIKELY = 0.99, 0.95
_EDGE_SHARE, _EDGE_MASS = 0.05, 0.3


def knee_column(model: Predictor) -> str | None:
    return next((column for column, law in model.laws.items() if isinstance(law, ArrheniusTransition)), None)


def _require_knee(result: Result) -> str:
    column = knee_column(result.model) if isinstance(result, Result) and result.data is not None else None
    if column is None:
        raise InputError(
            "This needs a fit of a model with the arrhenius_transition law, such as bd.papers.transition()."
        )
    return column


def percent(probability: float) -> str:
    return "over 99.9%" if probability > 0.999 else "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


@dataclass(frozen=True, repr=False)
class KneeEvidence:
    """Posterior probabilities about the two Arrhenius slopes, and the knee's median and interval in `symbol`."""

    p_signs_differ: float
    p_high_smaller: float
    estimate: float
    lower: float
    upper: float
    level: float
    at_edge: bool  # whether the knee piles up at the end of the range that the temperatures can resolve
    symbol: str = "°C"

    @property
    def has_knee(self) -> bool:
        """Whether one slope is the smaller with a probability of at least 99%."""
        return max(self.p_high_smaller, 1 - self.p_high_smaller) >= _SURE

    def __repr__(self) -> str:
        if self.has_knee:
            verdict = "The data show a change of mechanism."
        elif max(self.p_high_smaller, 1 - self.p_high_smaller) >= _LIKELY:
            verdict = "The data suggest a change of mechanism, but do not establish one."
        else:
            verdict = "The data do not show a change of mechanism: one Arrhenius line may serve."
        where = f"{self.estimate:.3g} {self.symbol} ({self.level:.0%} interval {self.lower:.3g} to {self.upper:.3g})"
        edge = " It piles up at the end of the range that these temperatures can resolve, and may lie beyond."
        return (
            f"{verdict} The probability that the high slope is the smaller is {percent(self.p_high_smaller)}, and that "
            f"the slopes differ in sign {percent(self.p_signs_differ)}. "
            f"{'The knee is' if self.has_knee else 'If there is a knee, it is'} at {where}.{edge * self.at_edge}"
        )


@documented()
def knee_evidence(posterior: Posterior, level: float = 0.9) -> KneeEvidence:
    """Whether the posterior of a transition model has a knee, and where. It prints as a verdict in words."""
    column = _require_knee(posterior)
    if not isinstance(posterior, Posterior):
        raise InputError(
            "Probabilities need a posterior, from model.fit(data). For an MLE, use bd.determine_mechanism."
        )
    draws = posterior._draws
    energies = posterior.model.acceleration.activation_energies(draws)
    low, high, knee = energies[column], energies[f"high_{column}"], draws[KNEE]
    place = np.asarray(posterior._sampled["posterior"].to_dataset().get("knee_position", 0.5))
    at_edge = max((place < _EDGE_SHARE).mean().item(), (place > 1 - _EDGE_SHARE).mean().item()) > _EDGE_MASS
    lower, estimate, upper = np.quantile(knee, np.insert(tail_probabilities(level, "two"), 1, 0.5)).tolist()
    symbol = posterior.model.stress[column].symbol
    return KneeEvidence(
        float(np.mean(low * high < 0)), float(np.mean(high < low)), estimate, lower, upper, level, at_edge, symbol
    )


@dataclass(frozen=True, repr=False)
class Mechanism(Shown):
    """`table` has a row for the `fits` below and above `split`; `bayesian` is None unless a posterior was given."""

    split: float
    table: pd.DataFrame
    fits: Mapping[str, MLEFit]
    bayesian: KneeEvidence | None
    notes: tuple[str, ...]

    _style: ClassVar = {"float_format": "{:.3g}".format}

    def _parts(self, is_wide: bool) -> Parts:
        return [self.table, *([f"Posterior: {self.bayesian}"] if self.bayesian else []), *noted(self.notes)]


def _side(fit: MLEFit, column: str, level: float) -> dict[str, Any]:
    assert fit.data is not None
    name, table = f"alpha_{column}", fit.summary(level)
    slope, widened = fit.params[name], fit.draws[name].to_numpy()
    raw = slope + (widened - slope) / fit.resampling["widening"]
    tested = np.unique(fit.data.stress_history(column).query("time > 0")[column])
    return {
        "temperatures": ", ".join(f"{value:g}" for value in tested),
        "alpha": slope,
        "lower": table.loc[name, "lower"],
        "upper": table.loc[name, "upper"],
        "Ea_eV": table.loc[f"Ea_rate_eV_{column}", "estimate"],
        "sign": "+" if slope > 0 else "−",
        "confidence": np.mean(widened * slope > 0),
        "paper_confidence": np.mean(raw * slope > 0),
        "failed_refits": fit.failed_refits,
    }


@documented()
def determine_mechanism(
    result: Result,
    split: float | None = None,
    *,
    n: int = 1000,
    level: float = 0.9,
    seed: int | None = None,
    executor: Executor = None,
) -> Mechanism:
    """Fit one Arrhenius line below `split` and one from it up, with the confidence in each slope's sign.

    This is section II.C of the transition paper. `result` is any fit of a transition model. `confidence` is the share
    of `n` widened subsamples that keep the sign; `paper_confidence` is that of the raw ones, which overstates it.

    Parameters
    ----------
    split
        The temperature that parts the two lines. Choose it before seeing the data.
    n
        How many subsamples to refit.
    """
    column, model, data, notes = _require_knee(result), result.model, result.data, []
    assert data is not None
    executor = require_executor(executor)
    law = model.stress[column]
    if split is None:
        split = result.params[KNEE]
        notes.append(
            f"The split, {split:.3g} {law.symbol}, is the fitted knee; choosing it so flatters the confidence."
        )
    split, groups = require_number("split", split), stress_groups(data, [column])
    temperatures = {group.units: group.stress[column] for group in groups if isinstance(group.stress, Mapping)}
    if len(temperatures) < len(groups):
        raise InputError(
            f"{column} changes within units, so they cannot be split by it. Use bd.knee_evidence(posterior)."
        )
    own = law.supports(column)
    plain = model.replace(
        stress={**model.stress, column: Arrhenius(ref=law.ref, scale=law.scale)},
        fixed={name: value for name, value in model.fixed.items() if name not in own},
        priors=None,
    )
    fits = {}
    for side, where in (("low", f"below {split:g} {law.symbol}"), ("high", f"from {split:g} {law.symbol} up")):
        levels = [units for units, value in temperatures.items() if (value < split) == (side == "low")]
        if len(levels) < 2:
            raise InputError(f"A slope needs two temperatures, and there {'is one' if levels else 'are none'} {where}.")
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the table shows how sure it is
                fits[side] = plain.fit_mle(data.select(sum(levels, ()))).resample(
                    "subsample", n, seed, executor=executor
                )
        except InputError as error:
            raise InputError(f"The units {where} cannot be fitted alone. {error}") from None
        notes += [f"{side}: {note}" for note in with_code(fits[side].notes, "resampling")]
    table = pd.DataFrame.from_dict({side: _side(fit, column, level) for side, fit in fits.items()}, orient="index")
    return Mechanism(
        split, table, fits, knee_evidence(result, level) if isinstance(result, Posterior) else None, tuple(notes)
    )
