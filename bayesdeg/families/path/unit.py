"""One unit of the path model given its readings, for many draws of the parameters. Its path is signed to rise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.draws import count_of, take
from bayesdeg.families.base.brownian_unit import Walk
from bayesdeg.families.base.clock import Dose
from bayesdeg.families.base.unit_history import UnitHistory
from bayesdeg.families.path.effects import UnitEffects
from bayesdeg.families.path.kernels.likelihood import SCALARS
from bayesdeg.families.path.problem import value_of
from bayesdeg.families.path.residuals import lognormal_residuals, normal_residuals
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel


def fractional_covariance(clock: Floats, hurst: Any) -> Floats:
    """Of B_H at the times on the last axis, in a form that keeps its digits when they are decades apart."""
    powers = clock ** (2 * hurst)
    (early, late), (early_power, late_power) = (
        (np.minimum(each[..., None], each[..., None, :]), np.maximum(each[..., None], each[..., None, :]))
        for each in (clock, powers)
    )
    with np.errstate(divide="ignore"):
        apart = np.expm1(2 * np.asarray(hurst)[..., None] * np.log1p(-early / np.maximum(late, 1e-300)))
    return (early_power - late_power * apart) / 2


def root_of(covariance: Floats) -> Floats:
    """The Cholesky factor, also where two times all but coincide."""
    diagonal, lifted = np.arange(covariance.shape[-1]), covariance.copy()
    lifted[..., diagonal, diagonal] = covariance[..., diagonal, diagonal] * (1 + 1e-12) + 1e-200
    return np.linalg.cholesky(lifted)


class PathUnit:
    def __init__(self, model: PathModel, history: UnitHistory, draws: Draws) -> None:
        self.model, self.history, self.draws, self.rows = model, history, draws, count_of(draws)
        self.start_mean = model.sign * self.column("mu_y0")
        # The start is start_mean + start_pull·z, for the rate's score z, plus an independent rest.
        self.start_pull = model.sign * self.column("rho") * self.column("sigma_y0")
        self.start_var = np.maximum(self.column("sigma_y0") ** 2 - self.start_pull**2, 0.0)
        self.values = model.sign * model.to_path_scale(history.values)

    @property
    def size(self) -> int:
        """How many numbers the work on one draw holds."""
        return len(self.values) ** 2 if self.model.noise == "fractional" else 4 * len(self.values)

    def part(self, rows: Any) -> PathUnit:
        return PathUnit(self.model, self.history, take(self.draws, rows))

    def column(self, name: str) -> Floats:
        return np.full(self.rows, value_of(name, self.draws, self.model.path_initial), dtype=float)[:, None]

    def past(self, times: Floats) -> tuple[Floats, Floats]:
        """The dose and the noise's clock over (draw, time)."""
        doses = self.history.past.doses(self.draws, times)
        return doses, doses if self.model.noise_clock == "dose" else np.broadcast_to(times, doses.shape)

    def future(self, future: Dose, ahead: Floats) -> tuple[Floats, Floats]:
        """What the dose and the noise's clock gain after the last reading."""
        doses = self.history.doses_ahead(self.draws, future, ahead)
        return doses, doses if self.model.noise_clock == "dose" else np.broadcast_to(ahead, doses.shape)

    def walk(self, clock: Floats, read: Any) -> Walk:
        return Walk(self.column("sigma") ** 2 * clock, read, self.start_var[:, 0], self.column("sigma_eps")[:, 0] ** 2)

    def reading_covariance(self, noise: Floats) -> Floats:
        """Given the rate, from the covariance of noise whose sigma is 1."""
        sigma, error = (self.column(name)[..., None] for name in ("sigma", "sigma_eps"))
        return self.start_var[..., None] + sigma**2 * noise + error**2 * np.eye(noise.shape[-1])

    def _whitened(self, rate: Any) -> Floats:
        """S^(−1/2) times each of: the change less rate·D, the dose D, and ones. Over (those three, draw, reading)."""
        doses, clock = self.past(self.history.times)
        columns = np.stack(np.broadcast_arrays(self.values - self.start_mean - rate * doses, doses, 1.0))
        if self.model.noise != "fractional":
            return self.walk(clock, np.ones(len(self.values), dtype=bool)).filter(columns)[0]
        root = root_of(self.reading_covariance(fractional_covariance(clock, self.column("H"))))
        return np.linalg.solve(root, columns.transpose(1, 2, 0)).transpose(2, 0, 1)

    def residuals(self) -> Floats:
        """Each reading's normal score given the earlier ones, at the first draw."""
        mean, sd = self.column("mu_a"), self.column("sigma_a")
        left, dose, ones = self._whitened(mean)[:, 0]
        of_rate = lognormal_residuals if self.model.rate == "lognormal" else normal_residuals
        return self.model.sign * of_rate(mean[0, 0], sd[0, 0], left, dose, self.start_pull[0] * ones)

    def effects(self, scores: Floats) -> tuple[Floats, Floats]:
        """The mean start and the rate given the readings, over (draw, path), from two sets of normal scores."""
        change, dose, ones = self._whitened(0.0)
        products = dose * dose, dose * ones, ones * ones, change * dose, change * ones
        thetas, evidence = np.hstack([self.column(name) for name in SCALARS]), np.sum(products, axis=-1).T[:, None]
        rates, z = UnitEffects(thetas, self.model.sign, self.model.rate == "lognormal", evidence).rates(scores)
        return self.start_mean + self.start_pull * z, rates
