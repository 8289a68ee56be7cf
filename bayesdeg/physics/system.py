"""Mechanisms, life tests and degradation fits combined into one reliability curve."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import ConvergenceWarning, InputError, require_choice, require_number, warn
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import as_note
from bayesdeg.families.base.model import as_table
from bayesdeg.families.life.family import LifeFamily
from bayesdeg.laws.profile import Stress
from bayesdeg.physics.series_model import Part, SeriesModel
from bayesdeg.results.composite import naming
from bayesdeg.results.diagnosis import Diagnosed, Diagnosis
from bayesdeg.results.from_draws.causes import first_shares
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.reported import Reported
from bayesdeg.results.requirement import Requirement, probability_met
from bayesdeg.results.result import Result

INDEPENDENCE = (
    "The parts are taken to fail independently, and the doubts about different results to be independent too. A "
    "cause that they share, such as an uncertain temperature, is not modelled. All must use one unit of time."
)


@documented(RESULTS)
class System(Reported):
    """Parts in series, from `series`. It answers `reliability` and `life` like any result, with no threshold."""

    _kind = "system"
    _model: SeriesModel

    def weak_link(self, by: float | None = None, *, stress: Stress = None, level: float = 0.9) -> pd.DataFrame:
        """The chance that each part is the first to fail, given that the system fails (by time `by`, if given).

        The likeliest comes first. `lower` and `upper` hold the doubt about the parameters.

        Parameters
        ----------
        by
            The time by which the system has failed; by default any.

        Returns
        -------
        pandas.DataFrame
            `probability`, `lower` and `upper`, for each part.
        """
        ends, lifetime = tail_probabilities(level, "two"), self._model.lifetime(self._draws, None, stress, None)
        if by is not None:
            if require_number("by", by) <= 0:
                raise InputError(f"by must be a positive time, not {by:g}.")
            lifetime.schedule.check_times(np.array([by]))
        by = lifetime.schedule.end if by is None else by
        chances = lifetime.first_failures(self._draws, by)
        centre = chances if self._point is None or len(chances) == 1 else lifetime.first_failures(self._point, by)
        if (found := first_shares(chances, centre)) is None:
            raise InputError(f"No part has any chance of failing by time {by:g}, so there is no weak link.")
        estimate, shares = found
        lower, upper = np.quantile(shares, ends, axis=0)
        table = pd.DataFrame(
            {"probability": estimate, "lower": lower, "upper": upper},
            index=pd.Index(list(self._model.parts), name="part"),
        )
        return table.sort_values("probability", ascending=False)

    def requirement(self, time: float, reliability: float, *, stress: Stress = None) -> Requirement:
        """The `.probability` that R(`time`) ≥ `reliability`, over the doubt about every part's parameters."""
        return probability_met(self, time, reliability, stress=stress)

    def part(self, name: str) -> Result:
        """One part alone, as if no other could fail.

        Parameters
        ----------
        name
            The part or failure mode.

        Returns
        -------
        Result
            It answers as the part's own model does, so it takes that model's threshold and stress.
        """
        names = self._model.names(require_choice("part", name, self._model.parts))
        params = None if self._point is None else {own: self.params[column] for own, column in names.items()}
        draws = {own: self._draws[column] for own, column in names.items()}
        return Result(
            self._model.parts[name].source, None, params=params, draws=draws, record={"interval": self.interval}
        )

    def without(self, *names: str) -> System:
        """The system if some parts could no longer fail, as when a failure mode has been designed out.

        Parameters
        ----------
        *names
            The parts or failure modes to remove.

        Returns
        -------
        System
            The other parts, with the same draws.
        """
        removed = [require_choice("part", name, self._model.parts) for name in names]
        model = SeriesModel({name: part for name, part in self._model.parts.items() if name not in removed})
        params = None if self._point is None else self.params
        return System(model, None, params=params, draws=self._draws, notes=self._notes, record=self._record)

    def diagnose(self) -> Diagnosis:
        """`.ok` if the fit of every part was."""
        problems = tuple(self._record["problems"])
        verdict = (
            "A part's fit did not converge: do not rely on this system."
            if problems
            else "Every part is either stated or from a fit that converged."
        )
        return Diagnosis(verdict, problems, self._notes)

    def _headline(self) -> str:
        return f"System, with 90% intervals ({self.interval}). {self.diagnose().verdict}"


def failure_modes(result: Result) -> System:
    """The failure modes of a fit, as the parts of a series system.

    Parameters
    ----------
    result
        Of a `LifeModel` with `modes=True`.

    Returns
    -------
    System
        Its `weak_link()` gives each mode's share of the failures, `without(mode)` the life if that mode were removed,
        and `part(mode)` the life by that mode alone.
    """
    if not isinstance(result, Result) or not isinstance(result.model, LifeFamily) or "" in result.model.parts:
        raise InputError("failure_modes takes a result of bd.LifeModel(modes=True).")
    model = SeriesModel({mode: Part(own) for mode, own in result.model.parts.items()})
    problems = list(result.diagnose().problems) if isinstance(result, Diagnosed) else []
    record = {"interval": result._record.get("drawn_as", result.interval), "problems": problems}
    params = None if result._point is None else result.params
    return System(model, None, params=params, draws=result._draws, notes=result.notes, record=record)


def _paired_rows(results: list[Result]) -> dict[int, np.ndarray]:
    """For each result, by its `id`: which of its draws goes with each draw of the system.

    Different results are shuffled independently. One that serves as two parts has the same draws in both.
    """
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
        with naming(name, "Part"):
            if not isinstance(part.source, Result):
                raise InputError("A part must be a result, such as model.fit(data), model.prior() or model.at(params).")
            part.source.model.checked_threshold(part.threshold)
    model = SeriesModel({name: dataclasses.replace(part, source=part.source.model) for name, part in named.items()})
    results: dict[str, Result] = {name: part.source for name, part in named.items()}
    rows = _paired_rows(list(results.values()))
    draws: dict[str, np.ndarray] = {}
    params: dict[str, float] = {}
    notes, problems = [INDEPENDENCE], []
    for name, result in results.items():
        draws |= {column: result._draws[own][rows[id(result)]] for own, column in model.names(name).items()}
        params |= {model.names(name)[own]: value for own, value in result.params.items()}
        notes += [note.of(name) for note in map(as_note, result.notes) if note != INDEPENDENCE]
        if isinstance(result, Diagnosed):
            problems += [as_note(problem).of(name) for problem in result.diagnose().problems]
    labels = {result.data.labels["time"] for result in results.values() if result.data is not None} - {"time"}
    if len(labels) > 1:
        notes.append(f"The parts' times are headed {', '.join(map(repr, sorted(labels)))}. Check that the units agree.")
    if problems:
        warn(" ".join(problems), ConvergenceWarning)
    kinds = dict.fromkeys(
        result._record.get("drawn_as", result.interval) for result in results.values() if result.interval != "none"
    )
    has_point = all(result._point is not None for result in results.values())
    record = {"interval": " and ".join(kinds) or "none", "problems": problems}
    return System(model, None, params=params if has_point else None, draws=draws, notes=notes, record=record)
