"""The result of the default analysis."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.laws.profile import Stress
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.requirement import Requirement, probability_met
from bayesdeg.selection.average import Average
from bayesdeg.selection.choice import Choice


class Answer(Average):
    """What `bd.fit` returns. It predicts like any result, from its `members` in the shares `weights`."""

    _kind = "answer"

    def __init__(self, members: Mapping[str, Posterior], record: Mapping[str, Any], mle: MLEFit | None = None) -> None:
        """`record` also has the `question`, the `title`, the `choice`, the `cautions` and the answer in `words`."""
        self._mle = mle
        super().__init__(members, record)

    @property
    def leader(self) -> Posterior:
        """The member with the most weight. Its model is the one that the report checks and plots."""
        return self._members[str(self.weights.idxmax())]

    @property
    def cautions(self) -> list[str]:
        """What to know before relying on the answer to the question that `bd.fit` was asked."""
        return list(self._record["cautions"])

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were tried, the best first."""
        return Choice.from_record(self._record["choice"]).table

    @property
    def idata(self) -> xr.DataTree:
        """The ArviZ tree of the `leader`."""
        return self.leader.idata

    def diagnose(self) -> Diagnosis:
        """`.ok` if the sampler converged for every member."""
        if len(self._members) == 1:
            return self.leader.diagnose()
        found = {name: member.diagnose() for name, member in self._members.items()}
        problems = tuple(f"{name}: {problem}" for name, own in found.items() for problem in own.problems)
        verdict = "The sampler did not converge for every model." if problems else "Every model's fit converged."
        return Diagnosis(verdict, problems, self._notes, self.leader.diagnose().figures)

    def requirement(
        self,
        time: float,
        reliability: float,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
    ) -> Requirement:
        """The probability that a reliability is met.

        Parameters
        ----------
        time, reliability
            The requirement: R(`time`) is at least `reliability`.
        threshold, stress, step
            As for `life`.

        Returns
        -------
        Requirement
            With `.probability`, and its Monte Carlo error `.mcse`.
        """
        return probability_met(self, time, reliability, threshold=threshold, stress=stress, step=step)

    def report(self, path: str | os.PathLike[str], **settings: Any) -> Path:
        """Write the report as one HTML file.

        Parameters
        ----------
        path
            The file to write.
        **settings
            As for `Posterior.report`. The threshold, the stress and the level are those given to `bd.fit`, unless
            they are given here.

        Returns
        -------
        Path
        """
        record = self._record
        more = {"headline": self, "choice": Choice.from_record(record["choice"])}
        own = {"title": record["title"], "mle": self._mle, **record["question"]}
        return shortcuts.write_report(self.leader, path, more, **own | settings)

    def _headline(self) -> str:
        return f"{self._record['words']} {self.diagnose().verdict}"

    def _lines(self) -> list[str]:
        models = [f"{name}: {member.model.describe()}" for name, member in self._members.items()]
        return [*models, *self.diagnose().problems, *(f"Caution: {caution}" for caution in self.cautions)]
