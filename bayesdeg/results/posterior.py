"""The result of sampling."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import thinning
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import Note, Severity, ranked
from bayesdeg.core.prior import OutsidePrior
from bayesdeg.core.vectors import scalar
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Ints
from bayesdeg.readings import Readings
from bayesdeg.results import storage
from bayesdeg.results.diagnosis import Diagnosis, diagnose_chains, mixing_table
from bayesdeg.results.from_draws.of_units import LOG_LIKELIHOOD, UnitDraws
from bayesdeg.results.from_draws.quantities import flattened
from bayesdeg.results.from_draws.sampled import OBSERVED, beside_parameters, groups_in, put_observed, with_others
from bayesdeg.results.protocol import Draws, Predictor
from bayesdeg.results.reported import Reported
from bayesdeg.results.requirement import Requirement, probability_met

if TYPE_CHECKING:
    from bayesdeg.checks.predictive import PredictiveCheck
    from bayesdeg.checks.residuals import ResidualCheck
    from bayesdeg.checks.sensitivity import PriorSensitivity

_COSTLY_DRAWS = 250  # among which the best is sought, if the likelihood is slow


def offset_name(name: str, label: str | float) -> str:
    return f"{name}[{label if isinstance(label, str) else f'{label:.10g}'}]"


@documented(RESULTS)
class Posterior(Reported):
    """Posterior draws, from `model.fit` or `model.posterior`.

    Parameters
    ----------
    idata
        The draws, as an ArviZ tree.
    """

    _kind = "posterior"

    def __init__(
        self,
        model: Predictor,
        data: Readings | None,
        idata: xr.DataTree,
        *,
        notes: Iterable[str],
        record: Mapping[str, Any],
    ) -> None:
        posterior = idata["posterior"]
        self._sampled, self._shape = idata, (posterior.sizes["chain"], posterior.sizes["draw"])
        self._chains = self._shape[0]
        draws = {name: np.full(np.prod(self._shape), value) for name, value in model.fixed.items()}
        draws |= {
            name: scalar(posterior, name).to_numpy().flatten() for name in model.parameter_names if name not in draws
        }
        super().__init__(model, data, params=None, draws=draws, notes=notes, record={**record, "interval": "posterior"})
        self._of_units = UnitDraws(model, data, self._columns(), {"start": self.params, **record})

    @property
    def idata(self) -> xr.DataTree:
        """The ArviZ tree. Each unit's `Y0` and `a` are in its posterior, and its log-likelihood is per unit.

        With lots, that is given the rest of the unit's lot, as `az.loo` needs. `az.psense` needs the joint one, which
        is in `prior_sensitivity().idata`. What is over the units is worked out when its values are first read.
        """
        return self._sampled if self._is_whole else self._with_units

    @functools.cached_property
    def _with_units(self) -> xr.DataTree:
        groups, variables = groups_in(self._sampled), self._of_units.variables(self._shape)
        posterior = groups["posterior"]
        coords = {dim: posterior[dim] for dim in ("chain", "draw", "unit")}
        put_observed(groups, LOG_LIKELIHOOD, xr.Dataset({OBSERVED: variables.pop(LOG_LIKELIHOOD)}, coords))
        # An explicit graph's own draws of the units' effects are kept.
        groups["posterior"] = posterior.assign({name: own for name, own in variables.items() if name not in posterior})
        return xr.DataTree.from_dict(groups)

    @property
    def _is_whole(self) -> bool:
        """Whether the tree came with all that it will have, as from a file."""
        return "start" not in self._record or OBSERVED in self._sampled.children.get(LOG_LIKELIHOOD, ())

    @property
    def priors(self) -> pd.DataFrame:
        """The model's table of priors when it was sampled."""
        return pd.DataFrame.from_dict(self._record["priors"], orient="index").rename_axis("parameter")

    @functools.cached_property
    def _mixing(self) -> pd.DataFrame:
        scalars = self._sampled["posterior"].to_dataset().data_vars.items()
        free = {
            name: draws.reshape(self._shape) for name, draws in self._draws.items() if name not in self._model.fixed
        }
        others = {str(name): v.to_numpy() for name, v in scalars if v.dims == ("chain", "draw")}
        every = free | others | self._stress_errors()
        if self._record.get("handed_back"):  # what the analyst's own graph held constant is no sign of a stuck chain
            priors = getattr(self._model, "prior_overrides", {})
            own = {name for name in free if not isinstance(priors.get(name), OutsidePrior)}
            every = {name: draws for name, draws in every.items() if name in own or np.ptp(draws)}
        return mixing_table(every)

    def _stress_errors(self) -> dict[str, np.ndarray]:
        """Each offset of a stress, and any sd of them, over (chain, draw)."""
        found = {}
        for name, variable in self._sampled["posterior"].to_dataset().data_vars.items():
            if str(name).startswith("error_sd_"):
                found[str(name)] = variable.to_numpy()
            elif variable.ndim == 3 and f"offset_{variable.dims[2]}" == f"{name}_set_point":
                for index, label in enumerate(variable[variable.dims[2]].to_numpy().tolist()):
                    found[offset_name(str(name), label)] = variable.to_numpy()[..., index]
        return found

    def _other_draws(self) -> dict[str, np.ndarray]:
        return {name: draws.ravel() for name, draws in self._stress_errors().items()}

    def diagnose(self) -> Diagnosis:
        """A verdict and what to do next. `.ok` needs R-hat <= 1.01, ESS >= 400 and under 0.5% of draws divergent."""
        stats = self._sampled.children.get("sample_stats")
        diverging = stats["diverging"].to_numpy() if stats is not None and "diverging" in stats else None
        return diagnose_chains(self._mixing, diverging, self._shape, self._notes)

    @functools.cached_property
    def _has_converged(self) -> bool:
        return self.diagnose().ok

    def requirement(
        self,
        time: float,
        reliability: float,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        lot: str | None = None,
    ) -> Requirement:
        """The posterior `.probability` that R(`time`) ≥ `reliability`, and its Monte Carlo error `.mcse`.

        If lots differ, it is that a new lot meets the requirement, unless `lot` names one that was tested.
        """
        return probability_met(self, time, reliability, threshold=threshold, stress=stress, step=step, lot=lot)

    def predictive_check(self, *, replicates: int = 1000, seed: int | None = 0) -> PredictiveCheck:
        """Run the test again on simulated units, and say how the real data differ from those.

        The answer has `.ok`, `.table`, `.plot()`, and `.idata` for ArviZ.
        """
        return shortcuts.predictive_check(self, replicates, seed)

    def residual_check(self, *, seed: int | None = 0) -> ResidualCheck:
        """Whitened residuals at the draw that fits best, and whether they look like standard normal noise.

        A reading's residual is its error of prediction from the unit's earlier ones, as a normal score. The answer
        has `.ok`, `.table`, `.plot()` and `.residuals`.
        """
        return shortcuts.residual_check(self.model.problem(self.data), self._best_draw(), seed, self._if_unconverged())

    def prior_sensitivity(
        self,
        p: float = 0.1,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
    ) -> PriorSensitivity:
        """How `life(p)` changes as the priors are made weaker or stronger, by reweighting the draws.

        The answer has `.ok`, `.table`, `.by_prior`, `.plot()`, and `.idata` for ArviZ.
        """
        return shortcuts.prior_sensitivity(self, p, self._asked(threshold, stress, step, level))

    def _columns(self) -> dict[str, np.ndarray]:
        """The parameters as columns, and any stress offsets and their sds, with a row for each draw."""
        sampled = self._sampled["posterior"]
        errors = [f"{kind}_{column}" for column in self._model.stress for kind in ("offset", "error_sd")]
        found = self._draws | {name: sampled[name].to_numpy() for name in errors if name in sampled}
        return {name: draws.reshape(np.prod(self._shape), -1) for name, draws in found.items()}

    @functools.cached_property
    def _joint_log_likelihood(self) -> np.ndarray:
        """For each draw. With lots, those of the units are each given the rest of the lot, and do not sum to it."""
        return self._of_units.totals()

    @functools.cached_property
    def _best_row(self) -> int:
        if not self._of_units.problem.is_costly:
            return int(self._joint_log_likelihood.argmax())
        some = thinning(count := self._shape[0] * self._shape[1], _COSTLY_DRAWS)
        return range(count)[some][self._of_units.totals(some).argmax()]

    def _best_draw(self) -> dict[str, Any]:
        """The one of the highest likelihood. The medians of correlated parameters need not fit together."""
        best = self._best_row
        return {
            name: column[best] if name.startswith("offset_") else column[best].item()
            for name, column in self._columns().items()
        }

    def _if_unconverged(self) -> tuple[str, ...]:
        return () if self.diagnose() else ("The sampler did not converge, so this check is in doubt too.",)

    def _summary_columns(self, draws: Draws) -> pd.DataFrame:
        return pd.DataFrame({"mean": {name: column.mean() for name, column in draws.items()}}).join(self._mixing)

    def _quantities(self) -> xr.Dataset:
        others = beside_parameters(self, self._sampled["posterior"].to_dataset())[0]
        return with_others(super()._quantities(), flattened(others))

    def _sources(self) -> tuple[list[Any], Ints, Ints]:
        rows = self._chain_rows.ravel()
        return [self], 0 * rows, rows

    def _groups(self) -> dict[str, xr.Dataset]:
        """What is over many units is not saved. It is worked out again if it is read."""
        groups = groups_in(self.idata)
        if not (self._is_whole or self._of_units.are_few):
            groups[LOG_LIKELIHOOD] = groups[LOG_LIKELIHOOD].drop_vars(OBSERVED)
            unsaved = set(self._of_units.names) - set(self._sampled["posterior"])
            groups["posterior"] = groups["posterior"].drop_vars(unsaved, errors="ignore")
        return {name: group for name, group in groups.items() if len(group) or name != LOG_LIKELIHOOD}

    @classmethod
    def _restore(cls, model: Predictor, saved: storage.Saved) -> Posterior:
        idata = xr.DataTree.from_dict(saved.groups)
        notes = list(saved.header["notes"])
        # Gamma and inverse Gaussian models once sampled their fixed parameters too.
        drawn = {name: scalar(saved.groups["posterior"], name) for name in model.fixed}
        if ignored := [name for name, own in drawn.items() if own is not None and own.min() < own.max()]:
            text = f"An earlier version fitted this as if {' and '.join(ignored)} were not fixed. Its lives are wrong."
            notes = ranked([*notes, Note("fixed_ignored", Severity.GRAVE, text, "Fit it again.")])
        return cls(model, saved.data, idata, notes=notes, record=saved.header["record"])

    def _headline(self) -> str:
        return f"Posterior, with 90% intervals. {self.diagnose().verdict}"
