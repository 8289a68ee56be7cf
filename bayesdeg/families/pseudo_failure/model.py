"""The pseudo-failure-time method: extrapolate each unit's path to the threshold, and treat the times as lives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_number,
    require_positive,
    require_word_or_number,
    warn,
)
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.families.base.baseline import Initial, common_start
from bayesdeg.families.base.readings_model import DIRECTIONS
from bayesdeg.families.life.model import LifeModel
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.families.pseudo_failure import times as pseudo_times
from bayesdeg.laws.catalogue import as_time_scale, scale_of
from bayesdeg.laws.profile import Stress
from bayesdeg.readings import Lives, Readings, read
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.trend import trend
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Draws, Lifetime

_CENSORED = {
    pseudo_times.NEVER: "never reach the threshold by their own path, and count as still working at their last reading"
    " or the horizon",
    pseudo_times.BEYOND: "reach the threshold only after the horizon, and count as still working then",
    pseudo_times.STARTS_PAST: "start past the threshold by their own path, and count as failed by their first reading",
    pseudo_times.TOO_FEW: "have too few readings for a path, and count as their readings show them",
}


class _PseudoProblem(LifeProblem):
    @property
    def notes(self) -> list[str]:
        return [*self.data.notes, *super().notes]


@documented(MODELS)
class PseudoFailureModel(LifeModel):
    """Fit start ± rate·Λ(t) to each unit by least squares, and a life distribution to the times at which they cross.

    It is fitted to readings like any model, and is meant for comparison: it takes the extrapolated times as exact.

    Parameters
    ----------
    threshold
        The reading at which a unit fails. A fit answers for this threshold only.
    time_scale, direction
        As for the path model.
    initial
        A number, "fitted" for each unit's own start, or "auto": the common reading at t = 0 if there is one.
    beta
        The time scale's shape: each unit's "own", one "common" to all, or a number.
    horizon
        A path that has not crossed by this time counts as still working then, and is extrapolated no further.
    distribution, stress, interactions, fixed, priors
        As for the life model.
    """

    kind = "pseudo_failure"
    needs_threshold = True
    threshold: float
    time_scale: str
    initial: Initial
    direction: str
    beta: str | float
    horizon: float | None

    def __init__(
        self,
        *,
        threshold: float | None = None,
        time_scale: str = "linear",
        initial: Initial = "auto",
        direction: str = "auto",
        beta: str | float = "own",
        horizon: float | None = None,
        distribution: str = "lognormal",
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if threshold is None:
            raise InputError("Pseudo-failure times need a threshold: the reading at which a unit has failed.")
        self._set(
            threshold=require_number("threshold", threshold),
            time_scale=as_time_scale(time_scale),
            initial=require_word_or_number("initial", initial, ("auto", "fitted")),
            direction=require_choice("direction", direction, DIRECTIONS),
            beta=require_word_or_number("beta", beta, ("own", "common")),
            horizon=require_positive("horizon", horizon),
        )
        if not isinstance(beta, str):
            require_positive("beta", beta)
        if beta != "own" and not scale_of(self.time_scale).has_beta:
            raise InputError(f'The {time_scale} time scale has no beta. Leave it out, or use time_scale="power".')
        super().__init__(
            distribution=distribution, stress=stress, interactions=interactions, fixed=fixed, priors=priors
        )

    def _settings(self) -> dict[str, Any]:
        keys = ("threshold", "time_scale", "initial", "direction", "beta", "horizon")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None} | super()._settings()

    @property
    def life_model(self) -> LifeModel:
        """The model of the pseudo-failure times themselves."""
        return LifeModel(**super()._settings(), fixed=self.fixed, priors=self.prior_overrides)

    def _with_start(self, data: Any) -> Self:
        if isinstance(data, Lives):
            return self
        frame, initial = read(data).require_exact().to_frame(), self.initial
        if initial == "auto":
            initial = "fitted" if (common := common_start(frame)) is None else common
        return self._with(
            initial=initial, direction=trend(frame, initial) if self.direction == "auto" else self.direction
        )

    def crossings(self, data: Any) -> pd.DataFrame:
        """Each unit's path and its `outcome`. It failed between `lower` and `upper`, which are equal if it crosses."""
        data = read(data)
        model = self._with_start(data)
        paths = pseudo_times.UnitPaths(data.to_frame(), self.time_scale, model.initial)
        return paths.crossings(self.threshold, -1 if model.direction == "down" else 1, self.beta, self.horizon)

    def lives(self, data: Any) -> Lives:
        """The pseudo-failure times as the life distribution gets them. A fit's `data` are these."""
        if isinstance(data, Lives):
            return data
        data = read(data)
        stresses, table = self._constant_stresses(data), self.crossings(data)
        if (table["outcome"] == pseudo_times.TOO_FEW).all():
            raise InputError(
                f"No unit of {data.source} has enough readings for a path of its own. Give `initial` or `beta` as a "
                "number, or use bd.PathModel, which pools the units."
            )
        if (table["outcome"] == pseudo_times.STARTS_PAST).mean() > 0.5:
            raise InputError(
                f"The paths go {self._with_start(data).direction}, and most start past {self.threshold:g}: the "
                "threshold is on the wrong side. Check it, or give `direction`."
            )
        rows = table[["lower", "upper"]].assign(count=1).join(stresses)
        rows = rows[table["last_reading"] > 0]  # a unit that is known to have lasted to time 0 adds nothing
        return Lives(rows, source=data.source, time_label=data.labels["time"], notes=self._notes(table))

    def _constant_stresses(self, data: Readings) -> pd.DataFrame:
        history = data.stress_history(self.stress).query("time > 0").drop(columns="time").groupby("unit")
        for column, counts in history.nunique().items():
            if counts.max() > 1:
                raise InputError(
                    f"{column} changes within unit {counts.idxmax()!r}, and a pseudo-failure time needs one stress "
                    "for each unit. Use bd.PathModel, which follows the changes."
                )
        return history.first().rename(columns=data.stress_column)

    def _notes(self, table: pd.DataFrame) -> list[str]:
        crossed = table[table["outcome"] == pseudo_times.CROSSES]
        ratios = crossed["upper"] / crossed["last_reading"]
        how_far = f"; {(ratios > 1).sum()} lie beyond the readings, by up to {ratios.max():.3g} times"
        notes = [
            f"{len(crossed)} of {len(table)} units have a pseudo-failure time{how_far * bool((ratios > 1).any())}. "
            "They are taken as exact, so the intervals leave out the doubt about "
            + ("the common beta and " if self.beta == "common" else "")
            + "the paths' shape, and noise in the readings passes for scatter in life."
        ]
        for outcome, words in _CENSORED.items():
            if units := table.index[table["outcome"] == outcome].tolist():
                text = f"Censored: {len(units)} of {len(table)} units ({listing(units)}) {words}."
                notes.append(Note("censored_units", Severity.CAUTION, text))
        if "beta" in table and (units := table.index[table["beta_on_bound"]].tolist()):
            notes.append(
                f"beta is at an end of its range for {len(units)} of {len(table)} units ({listing(units)}). Try "
                'another time scale, or beta="common".'
            )
        return notes

    def resolve(self, data: Any) -> Self:
        return LifeModel.resolve(self._with_start(data), self.lives(data))

    def _problem(self, data: Any) -> LifeProblem:
        lives = self.lives(data)
        return _PseudoProblem(self._with_start(data).resolve(lives), lives)

    def reduced(self, data: Any) -> tuple[LifeModel, Lives]:
        return self.life_model, self.lives(data)

    def _prepared(self, data: Any) -> tuple[Self, Lives]:
        lives = self.lives(data)
        if censored := with_code(lives.notes, "censored_units"):
            warn(" ".join(censored), ModelWarning)
        return self._with_start(data), lives

    def fit(self, data: Any, **settings: Any) -> Posterior:
        """The posterior of the life distribution, given the pseudo-failure times.

        Parameters
        ----------
        **settings
            `draws`, `tune`, `chains`, `seed` and the rest, as for any model's `fit`.
        """
        return LifeModel.fit(*self._prepared(data), **settings)

    def fit_mle(self, data: Any, method: str = "auto", seed: int | None = None, **options: Any) -> MLEFit:
        """The classical method. Resampling it draws whole units' pseudo-failure times."""
        return LifeModel.fit_mle(*self._prepared(data), method, seed, **options)

    def lifetime(self, draws: Draws, threshold: float | None, stress: Stress, step: float | None) -> Lifetime:
        """`step` is ignored, as it is for any path that is watched continuously."""
        if threshold != self.threshold:
            raise InputError(
                f"These pseudo-failure times are for the threshold {self.threshold:g}, not {threshold:g}. Fit "
                f"model.replace(threshold={threshold:g}) to the readings."
            )
        return super().lifetime(draws, None, stress, None)

    def describe(self) -> str:
        """The model in a sentence."""
        start = "its own start" if isinstance(self.initial, str) else f"{self.initial:g}"
        scale = scale_of(self.time_scale)
        shape = {"own": " with its own beta", "common": " with a common beta"}.get(str(self.beta))
        return (
            f"Pseudo-failure times: each unit's path from {start}, as {scale.formula}"
            f"{(shape or f' with beta = {self.beta:g}') * scale.has_beta}, is extrapolated to {self.threshold:g}. "
            + super().describe()
        )
