"""A new unit of the path model in use: its dose, its path and its life."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.draws import take, thinning
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.clock import Dose
from bayesdeg.families.path.band import logged_band, lognormal_band
from bayesdeg.families.path.kernels.lognormal_rate import log_moments
from bayesdeg.families.path.problem import value_of
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.first_passage import first_passage
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.results.protocol import Draws, WrongSideError

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel

_CHECKED_DRAWS = 8


def typical_start(model: PathModel, draws: Draws) -> float:
    """On the scale of the readings."""
    return float(model.from_path_scale(np.median(draws["mu_y0"]) if "mu_y0" in draws else model.path_initial))


def check_threshold(model: PathModel, draws: Draws, threshold: float) -> None:
    if model.transform == "log" and threshold <= 0:
        raise InputError(f'With transform="log" a path stays positive, so it never reaches {threshold:g}.')
    start = typical_start(model, draws)
    if model.sign * (threshold - start) <= 0:
        raise WrongSideError(threshold, start, model.sign)


class PathInUse(Dose):
    """The model under one stress in use."""

    def __init__(self, model: PathModel, stress: Stress) -> None:
        super().__init__(model, Schedule.of(stress, model.stress))
        self.model = model
        self.is_normal = model.rate != "lognormal" and not model.correlated  # start and rate are independent normals

    def column(self, draws: Draws, name: str) -> Floats:
        return np.full(len(draws["mu_a"]), value_of(name, draws, self.model.path_initial), dtype=float)

    def moments(self, draws: Draws, times: Floats, as_read: bool) -> tuple[Floats, Floats]:
        """Means and sds over (row, time), of equally likely normals. A skewed path takes many rows for each draw."""
        self.schedule.check_times(times)
        model, doses = self.model, self.doses(draws, times)
        mu_y0, sigma_y0, mu_a, sigma_a, sigma, hurst, sigma_eps, rho = (
            self.column(draws, name)[:, None]
            for name in ("mu_y0", "sigma_y0", "mu_a", "sigma_a", "sigma", "H", "sigma_eps", "rho")
        )
        noise = sigma * (doses if model.noise_clock == "dose" else times) ** hurst
        rest = np.hypot(sigma_y0 * np.sqrt(1 - rho**2), np.hypot(noise, as_read * sigma_eps))
        if model.rate == "lognormal":
            band = lognormal_band(mu_y0, rho * sigma_y0, model.sign * mu_a * doses, log_moments(mu_a, sigma_a)[1], rest)
        else:
            band = mu_y0 + model.sign * mu_a * doses, np.hypot(rest, rho * sigma_y0 + model.sign * sigma_a * doses)
        return logged_band(*band) if model.transform == "log" else band

    def gaps(self, draws: Draws, threshold: float) -> Floats:
        """How far the mean start is from the threshold, on the scale of the path."""
        return self.model.sign * (self.model.to_path_scale(threshold) - self.column(draws, "mu_y0"))

    def paths(self, draws: Draws, threshold: float) -> Floats:
        """Rows of the gap's mean and sd, the rate's mean and sd, and sigma, for formulas that take those as normal."""
        if not self.is_normal or self.model.transform != "none":
            raise InputError("This formula needs a normal rate, an independent start and no transform.")
        names = ("sigma_y0", "mu_a", "sigma_a", "sigma")
        return np.column_stack([self.gaps(draws, threshold), *(self.column(draws, name) for name in names)])

    def laws(self, draws: Draws, threshold: float) -> Floats:
        """Rows of the gap's mean, its sd given the rate, sigma, and a `numerics.free_path.Law`."""
        sigma_y0, sigma, mean, sd, rho = (
            self.column(draws, name) for name in ("sigma_y0", "sigma", "mu_a", "sigma_a", "rho")
        )
        varies = sd > 1e-9 * mean
        sd, rho = sd * varies, rho * varies
        width = log_moments(mean, sd)[1] if self.model.rate == "lognormal" else 0 * sd
        rest, pull = sigma_y0 * np.sqrt(1 - rho**2), self.model.sign * rho * sigma_y0
        return np.column_stack([self.gaps(draws, threshold), rest, sigma, mean, sd, pull, width])


class BrownianLifetime:
    """First passage of a path that is monitored continuously. The error is the change on a grid twice as fine."""

    def __init__(self, service: PathInUse, threshold: float) -> None:
        self._service, self._threshold, self.schedule = service, threshold, service.schedule
        self.attrs: dict[str, Any] = {"monitoring": "continuous"}

    def _solve(self, draws: Draws, points: Floats, invert: bool, fineness: float = 1.0) -> Floats:
        service, end = self._service, min(self.schedule.end, LAST_TIME)

        def work(which: slice) -> Floats:
            some = take(draws, which)
            paths, on_dose = service.laws(some, self._threshold), service.model.noise_clock == "dose"
            return first_passage(paths, on_dose, *service.curve(some), end, fineness, points, invert)

        return over_draws(work, len(draws["mu_a"]), service.chunk)

    def _solve_twice(self, draws: Draws, points: Floats, invert: bool) -> tuple[Floats, Floats, Floats]:
        answer = self._solve(draws, points, invert)
        checked = thinning(len(answer), _CHECKED_DRAWS)
        return answer, answer[checked], self._solve(take(draws, checked), points, invert, fineness=2.0)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        answer, coarse, fine = self._solve_twice(draws, np.minimum(times, LAST_TIME), invert=False)
        return answer, float(np.abs(coarse - fine).max())

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        answer, coarse, fine = self._solve_twice(draws, p, invert=True)
        finite = np.isfinite(coarse) & np.isfinite(fine) & (fine > 0)
        return answer, float(np.abs(coarse[finite] / fine[finite] - 1).max(initial=0.0))
