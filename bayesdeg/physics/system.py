"""Mechanisms, life tests and degradation fits combined into one reliability curve."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core import shortcuts
from bayesdeg.core.errors import ConvergenceWarning, InputError, require_number, warn
from bayesdeg.families.base.model import as_table
from bayesdeg.laws.profile import Stress
from bayesdeg.physics.series_model import Part, SeriesModel, naming
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.protocol import checked_threshold
from bayesdeg.results.result import Result

INDEPENDENCE = (
    "The parts are taken to fail independently, and the doubts about different results to be independent too. A "
    "cause that they share, such as an uncertain temperature, is not modelled. All must use one unit of time."
)


class System(Result):
    """Parts in series, from `series`. It answers `reliability` and `life` like any result, with no threshold."""

    _kind = "system"
    _model: SeriesModel

    def weak_link(self, by: float | None = None, *, stress: Stress = None, level: float = 0.9) -> pd.DataFrame:
        """The chance that each part is the first to fail, given that the system fails (by time `by`, if given).

        The likeliest comes first. `lower` and `upper` hold the doubt about the parameters.
        """
        ends, lifetime = tail_probabilities(level, "two"), self._model.lifetime(self._draws, None, stress, None)
        if by is not None:
            if require_number("by", by) <= 0:
                raise InputError(f"by must be a positive time, not {by:g}.")
            lifetime.schedule.check_times(np.array([by]))
        by = lifetime.schedule.end if by is None else by
        chances = lifetime.first_failures(self._draws, by)
        centre = chances if self._point is None or len(chances) == 1 else lifetime.first_failures(self._point, by)
        if not centre.sum(axis=1).max() > 1e-250:
            raise InputError(f"No part has any chance of failing by time {by:g}, so there is no weak link.")
        failing = chances[chances.sum(axis=1) > 1e-250]
        lower, upper = np.quantile(failing / failing.sum(axis=1, keepdims=True), ends, axis=0)
        table = pd.DataFrame(
            {"probability": centre.sum(axis=0) / centre.sum(), "lower": lower, "upper": upper},
            index=pd.Index(list(self._model.parts), name="part"),
        )
        return table.sort_values("probability", ascending=False)

    def diagnose(self) -> Diagnosis:
        """`.ok` if the fit of every part was."""
        problems = tuple(self._record["problems"])
        verdict = (
            "A part's fit did not converge: do not rely on this system."
            if problems
            else "Every part is either stated or from a fit that converged."
        )
        return Diagnosis(verdict, problems, self._notes)

    def report(self, path: str | os.PathLike[str], **settings: Any) -> Path:
        """Write the report as one HTML file, as `Posterior.report` does."""
        return shortcuts.write_report(self, path, **settings)

    def _headline(self) -> str:
        return f"System, with 90% intervals ({self.interval}). {self.diagnose().verdict}"


def _paired_rows(results: list[Result]) -> dict[int, np.ndarray]:
    """Which draw of each result goes with each draw of the system. A result that is used twice keeps its draws
    together, since the doubt about it is the same doubt."""
    sizes = {id(result): len(result.draws) for result in results}
    rng, count = np.random.default_rng(0), max(sizes.values())
    return {key: rng.permutation(np.resize(rng.permutation(size), count)) for key, size in sizes.items()}


def series(parts: Mapping[str, Result | Part]) -> System:
    """A system that fails when any of its named parts does; competing mechanisms of one part are such a system.

    A part is any result. Wrap it in `Part` to give its threshold, its own stress or a count. Stresses that the parts
    leave open are given when the system is asked.
    """
    named = {name: p if isinstance(p, Part) else Part(p) for name, p in as_table("parts", parts).items()}
    for name, part in named.items():
        with naming(name):
            if not isinstance(part.source, Result):
                raise InputError("A part must be a result, such as model.fit(data), model.prior() or model.at(params).")
            checked_threshold(part.source.model, part.threshold)
    model = SeriesModel({name: dataclasses.replace(part, source=part.source.model) for name, part in named.items()})
    results: dict[str, Result] = {name: part.source for name, part in named.items()}
    rows = _paired_rows(list(results.values()))
    draws: dict[str, np.ndarray] = {}
    params: dict[str, float] = {}
    notes, problems = [INDEPENDENCE], []
    for name, result in results.items():
        draws |= {column: result._draws[own][rows[id(result)]] for own, column in model.names(name).items()}
        params |= {model.names(name)[own]: value for own, value in result.params.items()}
        notes += [f"{name}: {note}" for note in result.notes if note != INDEPENDENCE]
        if hasattr(result, "diagnose"):
            problems += [f"{name}: {problem}" for problem in result.diagnose().problems]
    labels = {result.data.labels["time"] for result in results.values() if result.data is not None} - {"time"}
    if len(labels) > 1:
        notes.append(f"The parts' times are headed {', '.join(map(repr, sorted(labels)))}. Check that the units agree.")
    if problems:
        warn(" ".join(problems), ConvergenceWarning)
    kinds = dict.fromkeys(result.interval for result in results.values() if result.interval != "none")
    has_point = all(result._point is not None for result in results.values())
    record = {"interval": " and ".join(kinds) or "none", "problems": problems}
    return System(model, None, params=params if has_point else None, draws=draws, notes=notes, record=record)
