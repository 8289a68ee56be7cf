"""The result of a point estimator."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import ConvergenceWarning, InputError, warn
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import Note, Severity, code_of
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.protocol import Draws
from bayesdeg.results.reported import Reported

_MOST_FAILED = 0.05


@dataclass(frozen=True)
class Replicates:
    draws: Draws
    record: dict[str, Any]
    notes: list[str]


@documented(RESULTS)
class MLEFit(Reported):
    """A point estimate from `model.fit_mle`. Its intervals are asymptotic until it is resampled."""

    _kind = "mle"

    @property
    def method(self) -> str:
        return self._record["method"]

    @property
    def log_likelihood(self) -> float:
        return self._record["log_likelihood"]

    @property
    def n_parameters(self) -> int:
        """How many parameters were estimated; fixed ones do not count."""
        return len(self._model.parameter_names) - len(self._model.fixed)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def converged(self) -> bool:
        return self._record["converged"]

    @property
    def _has_converged(self) -> bool:
        return self.converged

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The parameters whose estimate is on a bound, such as an sd of zero."""
        return tuple(self._record["on_bound"])

    @property
    def details(self) -> dict[str, Any]:
        """What the method reports of its run."""
        return copy.deepcopy(self._record["details"])

    @property
    def own_estimator(self) -> tuple[str, dict[str, Any]] | None:
        """The method and options that `resample` repeats, if the estimate is not a maximum of the likelihood."""
        return None if self._record.get("repeat") is None else (self.method, self._record["repeat"])

    @property
    def resampling(self) -> dict[str, Any]:
        """How it was resampled: `n`, `seed`, `failed`, `on_bound` and `widening`. Empty if it was not."""
        return copy.deepcopy(self._record.get("resampling", {}))

    @property
    def failed_refits(self) -> int:
        """How many resampled refits failed, and are missing from the intervals."""
        return self.resampling.get("failed", 0)

    def resample(
        self,
        kind: str = "bootstrap",
        n: int = 1000,
        seed: int | None = None,
        *,
        executor: Any = None,
        cores: int | None = None,
        widen: bool = True,
    ) -> MLEFit:
        """Return the same estimate, with intervals from `n` refits.

        "bootstrap" draws whole units with replacement within each stress level. "subsample" draws 63.2% of them
        without, and widens the deviations by √(b / (n − b)) unless `widen` is false. "parametric" simulates the
        same test from the estimate. `executor` is a number of cores (as is `cores`) or a Dask client; by default all
        local cores are used. The numbers are the same.

        Parameters
        ----------
        kind
            "bootstrap", "subsample" or "parametric".
        n
            How many refits to make.
        widen
            Whether to widen the subsamples' deviations to those of the whole test.

        Returns
        -------
        MLEFit
            Refits that failed are left out, and counted in `failed_refits`.
        """
        found: Replicates = self._model.replicates(
            self, kind=kind, n=n, seed=seed, executor=executor, cores=cores, widen=widen
        )
        notes = list(found.notes)
        if failed := found.record["failed"]:
            text = f"{failed} of {n} refits failed and are left out, so the intervals may be too narrow."
            notes.append(
                Note(
                    "resampling",
                    Severity.CAUTION,
                    f'{text} Compare with resample("parametric") and with the posterior.',
                )
            )
            warn(notes[-1], ConvergenceWarning)
        own_notes = self._record.get("notes_before_resampling", list(self._notes))
        changes = {
            "interval": found.record["interval"],
            "drawn_as": found.record["interval"],
            "resampling": found.record,
            "notes_before_resampling": own_notes,
        }
        notes = [note for note in own_notes if code_of(note) != "asymptotic"] + notes
        return MLEFit(
            self._model, self._data, params=self.params, draws=found.draws, notes=notes, record=self._record | changes
        )

    def profile(self) -> MLEFit:
        """The same estimate, with profile-likelihood intervals, which JMP and Minitab call likelihood-ratio intervals.

        An interval holds every value that a likelihood-ratio test would not reject. With few failures it keeps its
        stated probability far better than the asymptotic one. It is found anew for each life, reliability, rate or
        parameter asked for. Predictions for particular units, and systems, still use the draws of this fit.

        Returns
        -------
        MLEFit
        """
        if self.own_estimator or not self.converged:
            raise InputError(
                "A profile interval needs a maximum of the likelihood. Use fit_mle with its default method."
            )
        record = self._record | {"interval": "profile", "drawn_as": self._record.get("drawn_as", self.interval)}
        notes = [note for note in self._notes if code_of(note) != "asymptotic"]
        return MLEFit(self._model, self._data, params=self.params, draws=self._draws, notes=notes, record=record)

    @functools.cached_property
    def _region(self) -> Any:
        return self.model.likelihood_region(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_region"}

    def _ends_of(
        self, drawn: Floats, again: Callable[[Draws, slice], Floats], most: float = np.inf
    ) -> Callable[[float], Floats]:
        if self.interval != "profile":
            return super()._ends_of(drawn, again, most)
        there, back = (logit, expit) if most == 1 else (np.log, np.exp)

        def end(index: int, probability: float) -> float:
            return self._region.end(
                lambda draws: there(again(draws, slice(index, index + 1))[:, 0].clip(0, most)), probability
            )

        return lambda probability: back(np.array([end(index, probability) for index in range(drawn.shape[1])]))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """As `Result.summary`, and whether each estimate is `on_bound`."""
        table = super().summary(level)
        for name in table.index[table["sd"] > 0] if self.interval == "profile" else ():
            for key, probability in zip(("lower", "upper"), tail_probabilities(level, "two"), strict=True):
                table.loc[name, key] = self._region.end(functools.partial(self._quantity, name), probability)
        return table

    def _quantity(self, name: str, draws: Draws) -> Floats:
        return draws[name] if name in draws else self._model.derived(draws)[name]

    def diagnose(self) -> Diagnosis:
        """`.ok` if the optimiser converged and at most 5% of any refits failed."""
        problems = []
        if not self.converged:
            problems.append(
                f"The {self.method} optimiser stopped short of a maximum. Try another method or a simpler model."
            )
        if self.failed_refits > _MOST_FAILED * self.resampling.get("n", 0):
            problems.append(f"{self.failed_refits} refits failed. Use the posterior, or a simpler model.")
        verdict = "The estimate is not reliable." if problems else "The optimiser converged."
        figures = {"converged": self.converged, "on_bound": list(self.on_bound), "failed_refits": self.failed_refits}
        return Diagnosis(verdict, tuple(problems), self._notes, figures)

    def _summary_columns(self, draws: Draws) -> pd.DataFrame:
        return pd.DataFrame({"on_bound": {name: name in self.on_bound for name in draws}})

    def _headline(self) -> str:
        return (
            f"{'Point estimate' if self.own_estimator else 'Maximum likelihood'} ({self.method}), with "
            f"{'no' if self.interval == 'none' else f'90% {self.interval}'} intervals. Log-likelihood "
            f"{self.log_likelihood:.2f}, AIC {self.aic:.2f}. {self.diagnose().verdict}"
        )
