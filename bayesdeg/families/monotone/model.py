"""The gamma and inverse Gaussian processes: damage that only accumulates."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    require_choice,
    require_number,
    require_positive,
    require_word_or_number,
)
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.space import Support
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.clock import step_rates
from bayesdeg.families.base.model import as_table
from bayesdeg.families.base.readings_model import OwnPaths
from bayesdeg.families.monotone.lifetime import MonotoneLifetime, ProcessInUse
from bayesdeg.families.monotone.problem import MonotoneProblem
from bayesdeg.families.monotone.process import GammaProcess, InverseGaussianProcess, Process, Rates
from bayesdeg.families.monotone.prognosis import MonotonePrognosis
from bayesdeg.families.monotone.steps import Steps, first_readings, own_starts
from bayesdeg.families.path.lifetime import check_threshold
from bayesdeg.families.path.model import PathModel
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.trend import trend
from bayesdeg.results.intervals import as_points
from bayesdeg.results.protocol import Draws, Lifetime, Trait

_SHARED = ("time_scale", "initial", "direction", "exposure", "stress", "interactions")


@documented(MODELS)
class MonotoneModel(OwnPaths):
    """Independent positive increments of mean mu_a·ΔD and variance sigma²·ΔD, where D is the path model's dose."""

    _alpha_of = "rate"
    process: ClassVar[Process]
    wiener: PathModel  # with the same mean and variance; it holds all that concerns the dose
    time_scale: str
    rate: str
    stress_scales: str
    exposure: str
    resolution: float | None
    starts: tuple[float, ...]

    def __init__(
        self,
        *,
        time_scale: str = "power",
        initial: Initial = "auto",
        rate: str = "fixed",
        direction: str = "auto",
        exposure: str | None = None,
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        stress_scales: str = "clock",
        resolution: float | None = None,
        starts: Sequence[float] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        """
        Parameters
        ----------
        time_scale, direction, exposure, stress, interactions, fixed, priors
            As for `bd.PathModel`.
        initial
            A number, or "auto": each unit's reading at t = 0, else 0.
        rate
            "fixed", or "random" with mean `mu_a` and sd `sigma_a` over units.
        stress_scales
            "clock": stress makes the process run faster, so that a harsher path is smoother for its size. "rate":
            stress multiplies the whole path, scatter and all, as a unit's own rate does. That needs constant stress.
        resolution
            The step to which the readings were rounded. Ties need it.
        starts
            The levels at which a new unit may start, if not all at one. A fit takes them from the readings at t = 0.
        """
        require_word_or_number("initial", initial, ("auto",))
        levels = () if starts is None else tuple(require_number("A start", x) for x in as_points("starts", starts))
        if levels and initial != "auto":
            raise InputError("Give `initial` if all units start at one level, or else `starts`; not both.")
        self._set(
            rate=require_choice("rate", rate, ("fixed", "random")),
            stress_scales=require_choice("stress_scales", stress_scales, ("clock", "rate")),
            resolution=require_positive("resolution", resolution),
            starts=levels,
        )
        wiener = PathModel(
            time_scale=time_scale,
            initial=float(np.mean(levels)) if levels else initial,
            rate="normal" if rate == "random" else "fixed",
            noise_clock="dose",
            direction=direction,
            exposure=exposure,
            stress=stress,
            interactions=interactions,
        )
        self._set(**_through(wiener))._set_known(fixed, priors)

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        """The Wiener process is told too, since its problem decides which parameters are free."""
        wiener = copy.copy(self.wiener)._set(initial=0.0)
        wiener._set_known(fixed, priors)
        self._set(**_through(wiener._set(initial=self.wiener.initial)))
        super()._set_known(fixed, priors)

    @property
    def acceleration(self) -> Acceleration:
        return self.wiener.acceleration

    @property
    def traits(self) -> set[Trait]:
        return {Trait.MEAN_RATE, Trait.OWN_PATH} | ({Trait.OWN_STARTS} if self.starts else set())

    def on_path_scale(self) -> Self:
        return self

    def _settings(self) -> dict[str, Any]:
        keys, scales = ("time_scale", "initial", "rate", "direction", "exposure"), self.stress_scales
        own = {
            "resolution": self.resolution,
            "starts": list(self.starts),
            "stress_scales": scales != "clock" and scales,
        }
        return self._spec_of(*keys, **own) | ({"initial": "auto"} if self.starts else {})

    def replace(self, **changes: Any) -> Self:
        if self.exposure == PathModel(time_scale=self.time_scale).exposure:
            changes.setdefault("exposure", None)  # so that it follows a new time scale
        return super().replace(**({"starts": None} if "initial" in changes else {}) | changes)

    def _supports(self) -> dict[str, Support]:
        return self.wiener._with(initial=0.0)._supports() | {"sigma": Support.POSITIVE}

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        checked = self.wiener._with(initial=0.0)._check_params(params)
        Support.POSITIVE.check("sigma", checked["sigma"])
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        as_table("params", params)
        return self._with(**_through(self.wiener._for_params({})))

    def _starts_of(self, frame: pd.DataFrame) -> pd.Series:
        if self.initial == "auto" or self.starts:
            return own_starts(frame)
        return pd.Series(self.initial, frame["unit"].unique())

    def resolve(self, data: Any) -> Self:
        data = read(data).require_exact()
        frame, initial, levels = data.to_frame(), self.initial, self.starts
        starts = self._starts_of(frame)
        if initial == "auto" or (levels and not set(starts) <= set(levels)):  # a refit to some units keeps them all
            differ = np.ptp(starts) > 1e-14 * starts.abs().max()
            initial, levels = (float(np.mean(starts)), tuple(starts)) if differ else (float(starts.iloc[0]), ())
        direction = self.direction
        if direction == "auto":  # a unit that was read more than once shows its way, even if its start is wrong
            read_twice = frame.groupby("unit")["value"].nunique().max() > 1
            direction = trend(frame, "random" if read_twice or len(first_readings(frame)) else initial)
        wiener = self.wiener._with(initial=initial, direction=direction).resolve(data)
        return self._with(starts=levels, **_through(wiener))

    def checked_steps(self, data: Readings, starts: pd.Series) -> Steps:
        """The increments of the readings, unless one goes backwards or stands still.

        Parameters
        ----------
        starts
            Each unit's start.
        """
        steps = Steps(data.to_frame(), starts, self.sign)
        steps.check(self.process.name, self.resolution)
        return steps

    def kernel_settings(self, cells: int, is_rough: bool = False) -> list[int]:
        """In the order of `kernels.likelihood.PROCESS` and its siblings.

        Parameters
        ----------
        cells
            Into how many cells a rounded reading's bin is cut.
        is_rough
            Whether a random rate is integrated with fewer nodes.
        """
        return [self.process.code, cells, int(not self.starts), int(self.stress_scales == "rate"), int(is_rough)]

    def require_steady(self, is_steady: bool) -> None:
        if self.stress_scales == "rate" and not is_steady:
            raise InputError(
                'stress_scales="rate" needs a constant stress, for each tested unit and in use. Under a stress that '
                'changes, use stress_scales="clock" or bd.PathModel.'
            )

    def rates_under(self, draws: Draws, stress: Mapping[str, Any]) -> Rates:
        """Over the draws, at the last step of `stress`, each of whose columns is over step or (draw, step)."""
        sigma = draws["sigma"]
        if self.stress_scales == "rate":
            last = {column: levels[..., -1:] for column, levels in stress.items()}
            sigma = sigma * np.sqrt(step_rates(self.acceleration, draws, self.acceleration.transform(last), 1)[:, 0])
        return Rates.of(*np.broadcast_arrays(draws["mu_a"], draws.get("sigma_a", 0.0), sigma))

    def problem(self, data: Any) -> MonotoneProblem:
        data = read(data)
        model = self.resolve(data)
        starts = model._starts_of(data.to_frame())
        return MonotoneProblem(model, data, starts, model.checked_steps(data, starts))

    def _simulated(self, params: Mapping[str, float], design: Readings, rng: np.random.Generator) -> pd.DataFrame:
        starts = pd.Series(rng.choice(self.starts or [self.initial], len(design.units)), list(design.units))
        frame = design.to_frame(stress_rows=True)
        frame["value"] += frame["unit"].map(starts)
        self._check_params(params)
        if (later := frame["value"].notna() & (frame["time"] > 0)).any():
            frame.loc[later, "value"] = self._drawn(MonotoneProblem(self, design, starts, None), params, rng)
        return frame

    def _start_in_words(self) -> str:
        if self.starts:
            return f"each unit's own start ({min(self.starts):g} to {max(self.starts):g})"
        return "each unit's start" if self.initial == "auto" else f"{self.initial:g}"

    def describe(self) -> str:
        """The model in a sentence."""
        rate = f"each unit at its own {self.process.mixing} rate" if self.rate == "random" else "all at one rate"
        paths = (
            f"{self._course(self._start_in_words())} as {scale_of(self.time_scale).formula}, {rate}, in "
            f"{self.process.name} increments"
            + (f", and are read to the nearest {self.resolution:g}" if self.resolution else "")
        )
        scaled = ["stress scales the rate, and the scatter with it"] * (self.stress_scales == "rate")
        return "; ".join([paths, *self.acceleration.clauses(), *scaled]) + "."

    def meanings(self) -> dict[str, str]:
        meanings = self.wiener.meanings()
        if self.starts:
            meanings["mu_a"] = meanings["mu_a"].rpartition(" from ")[0] + f" from {self._start_in_words()}"
        return meanings | {
            "sigma_a": f"sd of the rate between units, whose law is {self.process.mixing}",
            "sigma": "sd of a path after one unit of dose"
            + " at the stress of mu_a" * (self.stress_scales == "rate")
            + ", as a root mean square over units" * (self.rate != "fixed"),
        }

    def derived(self, draws: Draws) -> dict[str, Floats]:
        return self.wiener.derived(draws)

    def _power_of_time(self, beta: float | None) -> float:
        return self.wiener._power_of_time(beta)

    def lifetime(self, draws: Draws, threshold: float, stress: Stress, step: float | None) -> Lifetime:
        unit = ProcessInUse(self, stress)
        check_threshold(self.wiener, draws, threshold)
        return MonotoneLifetime(unit, threshold)

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        return ProcessInUse(self, stress).band(draws, times, as_read)

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        return self.wiener.typical_paths(draws, times, stress)

    def prognosis(self, data: Any) -> MonotonePrognosis:
        """Units given their own readings, as `results.protocol.Prognosis` has it."""
        return MonotonePrognosis(self, read(data).require_exact())


def _through(wiener: PathModel) -> dict[str, Any]:
    return {"wiener": wiener} | {name: getattr(wiener, name) for name in _SHARED}


_SETTINGS = MODELS | {
    "initial": 'The start: a number, or "auto" for each unit\'s reading at t = 0, else 0.',
    "rate": '"fixed", or "random" over units.',
    "stress": 'A law for each stress column, such as `{"temp_C": bd.Arrhenius()}`.',
    "stress_scales": '"clock" if stress speeds up the increments, or "rate" if it multiplies the whole path.',
    "resolution": "The step to which the readings were rounded, in their unit. Ties need it.",
    "starts": "The levels at which a new unit may start. A fit sets them if its units differ at t = 0.",
}


@documented(_SETTINGS)
class GammaModel(MonotoneModel):
    """The gamma process: independent gamma increments of mean mu_a·ΔD and variance sigma²·ΔD.

    A random rate scales a unit's whole path, and is inverse gamma with mean `mu_a` and sd `sigma_a`. sigma² is then
    the mean over units of their own variances, so a path has the variance sigma²·D + sigma_a²·D².

    Examples
    --------
    >>> model = bd.GammaModel(time_scale="linear", initial=0)
    >>> known = model.at({"mu_a": 0.002, "sigma": 0.012})
    >>> round(known.life(0.5, threshold=10)["estimate"].item(), -2)
    5000.0
    """

    kind, process = "gamma", GammaProcess()


@documented(_SETTINGS)
class InverseGaussianModel(MonotoneModel):
    """The inverse Gaussian process: independent inverse Gaussian increments of mean mu_a·ΔD and variance sigma²·ΔD.

    A random rate scales a unit's whole path, and is inverse Gaussian with mean `mu_a` and sd `sigma_a`. sigma² is
    then the mean over units of their own variances, so a path has the variance sigma²·D + sigma_a²·D².

    Examples
    --------
    >>> model = bd.InverseGaussianModel(time_scale="linear", initial=0)
    >>> known = model.at({"mu_a": 0.002, "sigma": 0.012})
    >>> round(known.life(0.5, threshold=10)["estimate"].item(), -2)
    5000.0
    """

    kind, process = "inverse_gaussian", InverseGaussianProcess()
