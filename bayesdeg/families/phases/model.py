"""The multi-phase model: Wiener phases joined at gamma-distributed or planned change points."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    require_choice,
    require_flag,
    require_number,
    require_positive,
    require_word_or_number,
)
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.space import Support, Values
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.base.model import as_table
from bayesdeg.families.base.readings_model import DIRECTIONS, STARTS, ReadingsModel
from bayesdeg.families.path.lifetime import check_threshold
from bayesdeg.families.path.model import PathModel
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.families.phases.closed_form import ClosedFormLifetime
from bayesdeg.families.phases.kernels.kalman import PER_PHASE, SHARED
from bayesdeg.families.phases.lifetime import PhaseLifetime, mixture_moments
from bayesdeg.families.phases.problem import PhaseProblem
from bayesdeg.families.phases.prognosis import PhasePrognosis
from bayesdeg.laws.catalogue import as_time_scale, scale_of
from bayesdeg.laws.profile import Schedule, Stress, describe_stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.results.protocol import Draws, Lifetime, Trait

_LIFETIMES: dict[str, Callable[..., Lifetime]] = {"exact": PhaseLifetime, "closed_form": ClosedFormLifetime}
_SILENT = (
    "With sigma_{k} = 0 and no measurement error, the readings of phase {k} would have to lie exactly on a curve. "
    "Set measurement_error=True, or let sigma_{k} be positive."
)


def _as_tuple(name: str, given: Any, example: str) -> tuple[Any, ...]:
    if not (isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)):
        raise InputError(f"{name} must be a list such as {example}, not {given!r}.")
    return tuple(given)


@documented(MODELS)
class MultiPhaseModel(ReadingsModel):
    """In phase k, which starts at τ, X(t) = X(τ) ± a_k·Λ_k(t − τ) + σ_k·B(t − τ). It is read as y = X(t) + ε.

    Each unit has its own normal rates a_k, and its phase k lasts Gamma(`tau_shape_k`, scale `tau_scale_k`). This is
    Eq. 1 of Wang, Zhang, Liu and Wu (2020), doi:10.1109/ACCESS.2020.3044681, with measurement error and a random start.

    Parameters
    ----------
    time_scales
        Λ of each phase in turn: "power", "linear", "exponential", "log", "saturating" or a `bd.TimeScale` of your own.
    change_times
        The times of the first changes, if they are planned and so known. The changes after them are random.
    initial, measurement_error, direction, fixed, priors
        As for `PathModel`. Every `mu_a_k` is positive.
    stress, interactions
        As for `CurveModel`: stress speeds the whole clock, and so the drift, the noise and the changes of phase alike.
        The parameters are those at the low end of each `ref`.
    first_passage
        "exact", or "closed_form" to predict with the paper's Propositions 1 to 3, as a comparator.

    Examples
    --------
    >>> model = bd.MultiPhaseModel(time_scales=["linear", "linear"], change_times=[100], initial=0)
    >>> model.simulate(dict.fromkeys(model.parameter_names, 0.1), bd.Plan(units=2, interval=50, duration=200)).units
    ('U1', 'U2')
    """

    kind = "multi_phase"
    time_scales: tuple[str, ...]
    change_times: tuple[float, ...]
    measurement_error: bool
    first_passage: str

    def __init__(
        self,
        *,
        time_scales: Sequence[str] = ("power", "linear"),
        change_times: Sequence[float] = (),
        initial: Initial = "auto",
        measurement_error: bool = False,
        direction: str = "auto",
        first_passage: str = "exact",
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        scales = _as_tuple("time_scales", time_scales, '["power", "linear"]')
        times = tuple(
            require_number("A change time", time) for time in _as_tuple("change_times", change_times, "[500]")
        )
        if len(times) >= len(scales):
            raise InputError(
                f"time_scales must list one time scale for each phase: at least {len(times) + 1}, not {len(scales)}."
            )
        if any(later <= earlier for earlier, later in itertools.pairwise((0, *times))):
            raise InputError(f"change_times must be positive and increasing, not {list(times)}.")
        self._set(
            time_scales=tuple(as_time_scale(scale) for scale in scales),
            change_times=times,
            initial=require_word_or_number("initial", initial, STARTS),
            measurement_error=require_flag("measurement_error", measurement_error),
            direction=require_choice("direction", direction, DIRECTIONS),
            first_passage=require_choice("first_passage", first_passage, _LIFETIMES),
        )
        self._set_stress(stress, interactions, reserved=("unit", "time", "value"))
        if self.stress and times:
            raise InputError("Under stress each unit changes phase at its own pace, so no change can be planned.")
        for column in (column for column, law in self.stress.items() if law.error_sd):
            raise InputError(f"A multi-phase model takes {column} as exact. Leave its error_sd out.")
        self._set_known(fixed, priors)

    @property
    def phases(self) -> range:
        """The phases' numbers, from 1."""
        return range(1, len(self.time_scales) + 1)

    @property
    def random_phases(self) -> range:
        """The numbers of the phases whose duration is gamma distributed."""
        return self.phases[len(self.change_times) : -1]

    @property
    def traits(self) -> set[Trait]:
        starts = {Trait.OWN_STARTS, Trait.NORMAL_STARTS} if self.initial == "random" else set()
        return starts | ({Trait.CHANGE_POINTS} if len(self.phases) > 1 else set())

    def one_phase(self, time_scale: str = "linear") -> PathModel:
        """The path model with the same start, direction, stress laws and measurement error."""
        effects = self.acceleration.supports()
        return PathModel(
            time_scale=time_scale,
            initial=self.initial,
            measurement_error=self.measurement_error,
            direction=self.direction,
            stress=self.stress,
            interactions=self.interactions,
            fixed={name: value for name, value in self.fixed.items() if name in (*SHARED, *effects)},
            priors={name: prior for name, prior in self.prior_overrides.items() if name in effects},
        )

    def _settings(self) -> dict[str, Any]:
        passage = self.first_passage != "exact" and self.first_passage
        own = self._spec_of(
            "initial", "measurement_error", "direction", change_times=list(self.change_times), first_passage=passage
        )
        return {"time_scales": list(self.time_scales)} | own

    def _supports(self) -> dict[str, Support]:
        supports = {"mu_y0": Support.REAL} if isinstance(self.initial, str) else {}
        supports |= {"sigma_y0": Support.SPREAD} if self.initial in ("auto", "random") else {}
        for k, scale in enumerate(self.time_scales, 1):
            for name in PER_PHASE:
                absent = k not in self.random_phases if name.startswith("tau") else False
                if not absent and (name != "beta" or scale_of(scale).has_beta):
                    supports[f"{name}_{k}"] = Support.SPREAD if name.startswith("sigma") else Support.POSITIVE
        return (
            supports | self.acceleration.supports() | ({"sigma_eps": Support.SPREAD} if self.measurement_error else {})
        )

    def theta_parts(self, values: Values) -> list[Any]:
        """The kernels' parameters, with a stand-in for each that the model lacks. The start is signed to rise."""
        start = values.get("mu_y0", values.get("initial", self.initial))
        per_phase = [values.get(f"{name}_{k}", 1.0) for k in self.phases for name in PER_PHASE]
        return [values.get("sign", self.sign) * start, *(values.get(name, 0.0) for name in SHARED[1:]), *per_phase]

    def _like(self, resolved: PathModel) -> Self:
        return self._with(initial=resolved.initial, direction=resolved.direction, stress=resolved.stress)

    def _for_params(self, params: Mapping[str, float]) -> Self:
        return self._like(self.one_phase()._for_params(as_table("params", params)))

    def resolve(self, data: Any) -> Self:
        return self._like(self.one_phase().resolve(data))

    def _silent_phases(self, known: Mapping[str, float]) -> list[int]:
        """The phases whose readings would have no scatter at all."""
        has_error = self.measurement_error and known.get("sigma_eps") != 0
        return [k for k in self.phases if known.get(f"sigma_{k}") == 0 and not has_error]

    def _require_scatter(self) -> Self:
        if silent := self._silent_phases(self.fixed):
            raise InputError(_SILENT.format(k=silent[0]))
        return self

    def problem(self, data: Any) -> PhaseProblem:
        single = self._require_scatter().one_phase().problem(data)
        return PhaseProblem(self._like(single.model), single)

    def log_likelihood(self, data: Any, params: Mapping[str, float]) -> float:
        """The exact log-likelihood, with the rates, the start and the change points integrated out."""
        problem = self.problem(data)
        params = problem.model._check_params(params)
        value = problem.log_likelihood(params)
        if silent := self._silent_phases(params):  # harmless if the readings barely reach those phases
            faint = 1e-6 * max(params[f"sigma_{k}"] for k in self.phases)
            if not abs(problem.log_likelihood(params | {f"sigma_{k}": faint for k in silent}) - value) < 1e-3:
                raise InputError(_SILENT.format(k=silent[0]))
        return value

    def quadrature_error(self, data: Any, params: Mapping[str, float]) -> float:
        """How far a much finer quadrature over the change points moves the log-likelihood that fits work with."""
        problem = self.problem(data)
        return problem.quadrature_error(problem.model._check_params(params))

    def _simulated(self, params: Mapping[str, float], design: Readings, rng: np.random.Generator) -> pd.DataFrame:
        single, frame = self.one_phase(), design.to_frame(stress_rows=True)
        problem = PhaseProblem(self, PathProblem(single, design, single._rows(design)))
        frame.loc[frame["value"].notna(), "value"] = self._drawn(problem, params, rng)
        return frame

    def describe(self) -> str:
        """The model in a sentence."""
        ends = [f"until t = {time:g}" for time in self.change_times]
        ends += ["for a gamma-distributed time"] * len(self.random_phases)
        shapes = [f"as {scale_of(scale).formula}" for scale in self.time_scales]
        course = ", then ".join(" ".join(words).strip() for words in zip(shapes, [*ends, ""], strict=True))
        return (
            f"{self._course()} {course}. Each phase starts its clock at zero, and has its own normal rate and "
            "Brownian noise"
            + "; readings have measurement error" * self.measurement_error
            + "".join(f"; {clause}".replace(" acts ", " speeds the clock ") for clause in self.acceleration.clauses())
            + "; life is by the paper's closed forms" * (self.first_passage == "closed_form")
            + "."
        )

    def meanings(self) -> dict[str, str]:
        meanings, at = self.one_phase().meanings(), describe_stress(self.acceleration.baseline)
        for k, scale in enumerate(self.time_scales, 1):
            meanings |= {
                f"mu_a_{k}": f"mean rate in phase {k}, going {self.direction}",
                f"sigma_a_{k}": f"sd of the rate in phase {k} between units",
                f"beta_{k}": f"shape of phase {k}, {scale_of(scale).formula}",
                f"sigma_{k}": f"sd of the noise after one unit of time in phase {k}",
                f"tau_shape_{k}": f"shape of the gamma duration of phase {k}",
                f"tau_scale_{k}": f"scale of the gamma duration of phase {k}",
                f"tau_mean_{k}": f"mean duration of phase {k}",
                f"tau_sd_{k}": f"sd of the duration of phase {k} between units",
            }
        own = (name for name in meanings if at and name.rpartition("_")[2].isdigit())
        return meanings | {name: f"{meanings[name]}, at {at}" for name in own}

    def derived(self, draws: Draws) -> dict[str, Floats]:
        """The mean and sd of each random duration, and the activation energies of life."""
        return super().derived(draws) | {
            f"tau_{moment}_{k}": draws[f"tau_shape_{k}"] ** power * draws[f"tau_scale_{k}"]
            for k in self.random_phases
            for moment, power in (("mean", 1.0), ("sd", 0.5))
        }

    def _clock(self, stress: Stress) -> StressClock:
        return StressClock(self.acceleration, Schedule.of(stress, self.stress))

    def lifetime(self, draws: Draws, threshold: float, stress: Stress, step: float | None) -> Lifetime:
        check_threshold(self.one_phase(), draws, threshold)
        require_positive("step", step)
        return _LIFETIMES[self.first_passage](self, threshold, self._clock(stress))

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        """A path is normal only given its change points, so each draw has a row for each of several sets of them."""
        (clock := self._clock(stress)).schedule.check_times(times)
        return mixture_moments(self, draws, clock.clock(draws, times), as_read)

    def prognosis(self, data: Any) -> PhasePrognosis:
        """Units given their own readings, as `results.protocol.Prognosis` has it."""
        data = read(data).require_exact()
        return PhasePrognosis(self._require_scatter()._settled(data), data)
