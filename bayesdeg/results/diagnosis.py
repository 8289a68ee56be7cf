"""Whether a fit converged, in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.notes import Note, Severity
from bayesdeg.numerics.jit import Floats

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005


@dataclass(frozen=True, repr=False)
class Diagnosis(Shown):
    """A verdict on a fit. It is `ok` if there are no `problems`; `notes` are cautions that do not fail it."""

    verdict: str
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def _parts(self, is_wide: bool) -> Parts:
        return [self.verdict, *(f"- {problem}" for problem in self.problems), *noted(self.notes)]


@runtime_checkable
class Diagnosed(Protocol):
    """A result that comes from fits, and so can say whether they converged. One at given parameters cannot."""

    def diagnose(self) -> Diagnosis: ...


def mixing_table(variables: Mapping[str, Floats]) -> pd.DataFrame:
    """R-hat and effective sample sizes of arrays over (chain, draw); NaN where there are too few to tell."""
    from arviz_stats.base import array_stats

    rows = {}
    for name, draws in variables.items():
        enough = draws.shape[1] >= 4 and np.ptp(draws) > 0
        # ArviZ takes a variable of tiny range for a constant, and a rate may well be 1e-20.
        draws = (draws - np.median(draws)) / np.ptp(draws) if enough else draws
        rows[name] = (
            array_stats.rhat(draws) if enough and len(draws) > 1 else np.nan,
            array_stats.ess(draws, method="bulk") if enough else np.nan,
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95)) if enough else np.nan,
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess_bulk", "ess_tail"]).astype(float)


def diagnose_chains(
    mixing: pd.DataFrame, diverging: np.ndarray | None, shape: tuple[int, int], notes: tuple[str, ...]
) -> Diagnosis:
    chains, draws = shape
    r_hat, ess = mixing["r_hat"], mixing[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False).fillna(0.0)
    divergences = None if diverging is None else int(diverging.sum())
    problems = []
    needed = int(max(np.ceil(1.5 * draws * LEAST_ESS / max(ess.min(), 20) / 1000), 1) * 1000)
    needed = max(needed, 4 * draws) if r_hat.max() > MOST_R_HAT else needed
    if r_hat.isna().any():
        text = "R-hat cannot be computed: it needs two or more chains that moved."
        problems.append(Note("r_hat", Severity.FAILURE, text, "Use the default settings."))
    elif r_hat.max() > MOST_R_HAT:
        text = f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (at most {MOST_R_HAT} is wanted)."
        cure = (
            f"Run longer, with draws={needed} and tune=2000. If it persists, the data may not determine that "
            "parameter: simplify the model, or give it a prior."
        )
        problems.append(Note("r_hat", Severity.FAILURE, text, cure))
    if ess.min() < LEAST_ESS:
        text = (
            f"The effective sample size is {ess.min():.0f} for {ess.idxmin()} (at least {LEAST_ESS} is wanted), so the "
            "ends of the intervals are noisy."
        )
        problems.append(Note("ess", Severity.FAILURE, text, f"Run longer, with draws={needed}."))
    if divergences is None:
        text = "The draws came with no record of divergences, so none could be counted."
        notes = (*notes, Note("divergences", Severity.CAUTION, text))
    elif divergences >= MOST_DIVERGENT * chains * draws:
        text = (
            f"{divergences} of {chains * draws} draws diverged (under {MOST_DIVERGENT:.1%} is wanted), so part of the "
            "posterior may be missing."
        )
        cure = "Fit with target_accept=0.99, or drop a source of variation that the data cannot see."
        problems.append(Note("divergences", Severity.FAILURE, text, cure))
    figures = {
        "chains": chains,
        "draws": draws,
        "r_hat": float(r_hat.max(skipna=False)),
        "ess_bulk": float(mixing["ess_bulk"].min(skipna=False)),
        "ess_tail": float(mixing["ess_tail"].min(skipna=False)),
        "divergences": divergences,
    }
    diverged = "" if divergences is None else f", and {divergences} of {chains * draws} draws diverged"
    verdict = (
        "The sampler did not converge: do not rely on this fit."
        if problems
        else f"The sampler converged: R-hat is at most {r_hat.max():.3f}, ESS is at least {ess.min():.0f}{diverged}."
    )
    return Diagnosis(verdict, tuple(problems), notes, figures)
