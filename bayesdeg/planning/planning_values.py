"""What is believed before a test: a model, and one value or many draws of its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import BayesdegWarning, InputError
from bayesdeg.core.estimates import life_name
from bayesdeg.families.base.model import Model
from bayesdeg.families.life.family import LifeFamily
from bayesdeg.families.pseudo_failure.model import PseudoFailureModel
from bayesdeg.planning.information import Information, Percentile, has_formula
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.protocol import Predictor, Trait
from bayesdeg.results.result import Result
from bayesdeg.selection.average import Average

# Each pair is for the search, and for the standard error that is stated in the end.
_DRAWS = {True: (200, 1000), False: (16, 60)}  # the most draws, by whether the information has a formula
_SIMULATED = {1: (1000, 6000), 2: (3200, 18_000)}  # the units simulated in all, for one draw and for several


def single_model(result: Result) -> tuple[Result, list[str]]:
    """The result itself or, of an average over models, the member with the most weight; and a note if so."""
    if not isinstance(result, Result):
        raise InputError("Pass planning values, as model.at(params) gives them, or a fit to a pilot test.")
    if not isinstance(result, Average):
        return result, []
    name = str(result.weights.idxmax())
    note = f"The plan is for the model with the most weight, {name}. The others may prefer another."
    return result.members[name], [note] * (len(result.members) > 1)


class PlanningValues:
    """The model and the draws that a plan assumes. `names` are the parameters that the test has to estimate."""

    def __init__(self, result: Result) -> None:
        result, self.notes = single_model(result)
        self.model = model = _plannable(result.model)
        self.time_unit = unit_of_time("time" if result.data is None else result.data.labels["time"])
        on_bound = result.on_bound if isinstance(result, MLEFit) else ()
        self.result = model.at(result.params) if isinstance(result, MLEFit) else result
        self.draws = self.result._draws
        absent = [name for name in self.draws if name.startswith(("sd_", "sigma")) and not self.draws[name].any()]
        self.names = [name for name in self.draws if name not in (*model.fixed, *on_bound, *absent)]
        if not self.names:
            raise InputError(
                "Every parameter is fixed, so a test has nothing to estimate. Give the planning values to "
                "model.at(params), and keep `fixed` for what is truly known."
            )
        if known := [name for name in (*on_bound, *absent) if name not in model.fixed]:
            self.notes.append(f"The plan takes {', '.join(dict.fromkeys(known))} as known, being on a bound.")
        self.is_destructive = Trait.DESTRUCTIVE in model.traits

    def __repr__(self) -> str:
        return f"<PlanningValues: {self.model.describe()}>"

    def life(self, question: Percentile) -> float:
        with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
            found = self.result.life(question.p, **question.but(stress=question.stress or None).of_life)
        life = found["estimate"].item()
        if not 0 < life < np.inf:
            raise InputError(
                f"{life_name(question.p)} in use is {life:g} at these planning values, so no test can make it more "
                f"precise. {found.attrs.get('note', '')}".strip()
            )
        return life

    def failed(self, stress: Mapping[str, Any], time: float) -> float:
        """The share of lives that are expected to end by this time."""
        return 1 - self.result.reliability([time], stress=stress or None)["estimate"].item()

    def information(self, final: bool) -> Information:
        draws = take(self.draws, thinning(count_of(self.draws), _DRAWS[has_formula(self.model)][final]))
        simulated = _SIMULATED[min(count_of(draws), 2)][final] // count_of(draws)
        return Information(self.model, draws, self.names, simulated)


def _plannable(model: Predictor) -> Model:
    """Refuse a model whose units are not independent, or whose estimates are not normal in large tests."""
    if not isinstance(model, Model) or isinstance(model, PseudoFailureModel):
        raise InputError("A plan needs one model of lives or of readings, and not a system or pseudo-failure times.")
    if Trait.LOTS in model.traits:
        raise InputError("A plan takes its units as independent. Use a model without lot_varying.")
    if any(law is not None and law.error_sd for law in model.laws.values()):
        raise InputError("A plan takes its stresses as exact. Leave error_sd out, and judge it with bd.compare_plans.")
    if isinstance(model, LifeFamily) and "" not in model.parts:
        raise InputError("Plan for one failure mode at a time. bd.physics.failure_modes(fit) gives each.")
    if isinstance(model, LifeFamily) and model.has_t0 and "t0" not in model.fixed:
        raise InputError("An estimate of t0 has no large-sample error. Give t0 in `fixed`, or leave `location` out.")
    return model
