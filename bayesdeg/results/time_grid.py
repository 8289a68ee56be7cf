"""Times at which to draw reliability curves when none are given."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesdeg.core.errors import ModelWarning
from bayesdeg.laws.profile import Profile
from bayesdeg.readings import Readings
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result


def default_times(results: Sequence[Result], lives: Sequence[xr.Dataset], question: Question) -> np.ndarray:
    """Times that show the curves fall: even steps from zero, or even ratios where lives span decades."""
    stress = results[0]._asked(**question.of_life).stress
    if isinstance(stress, Profile) and not stress.repeat:
        return np.linspace(0, stress.length, 101)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        ends = [
            Result(r.model, None, params=r.params, notes=r.notes).life(
                [0.01, 0.9], **r._asked(**question.of_life).of_life
            )
            for r in results
        ]
    known = np.concatenate(
        [*(life.to_dataarray().to_numpy().ravel() for life in lives), *(end["estimate"] for end in ends)]
    )
    known = known[np.isfinite(known) & (known > 0)]
    if not len(known):
        tested = [result.data.to_frame()["time"].max() for result in results if isinstance(result.data, Readings)]
        return np.geomspace(1, 1e4, 101) * max(tested, default=1.0) / 10
    if known.max() > 30 * known.min():
        return np.geomspace(known.min() / 3, min(2 * known.max(), 1e9 * known.min()), 101)
    end, step = 1.25 * known.max(), ends[0].attrs.get("step")
    if step:  # use times of inspection only, or the curve's steps would be sampled unevenly
        return np.arange(0, end + step, step * np.ceil(end / step / 150))
    return np.linspace(0, end, 101)
