"""What one unit's readings say of its rate, for many draws of the path model's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.families.unit_history import UnitHistory, count_of
from bayesdeg.kernels.jit import Floats
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.path import PathModel


class PathUnit:
    def __init__(self, model: PathModel, history: UnitHistory, draws: Draws) -> None:
        def column(name: str) -> Floats:
            absent: Any = {"mu_y0": model.initial, "H": 0.5}.get(name, 0.0)
            return np.array(draws[name] if name in draws else np.full(count_of(draws), absent), dtype=float)[:, None]

        doses = history.doses(model, draws, history.times)
        clock = doses if model.noise_clock == "dose" else np.broadcast_to(history.times, doses.shape)
        powers, hurst = clock ** (2 * column("H")), column("H")[..., None]
        shared = powers[:, None] + powers[..., None] - np.abs(clock[:, None] - clock[..., None]) ** (2 * hurst)
        covariance = (column("sigma_y0") ** 2)[..., None] + (column("sigma") ** 2)[..., None] * shared / 2
        factor = np.linalg.cholesky(covariance + (column("sigma_eps") ** 2)[..., None] * np.eye(doses.shape[1]))
        left = history.values - column("mu_y0") - model.sign * column("mu_a") * doses
        white = np.linalg.solve(factor, np.stack([left, column("sigma_a") * doses], axis=-1))
        left, pull = white[..., 0], white[..., 1]
        information, score = (np.cumsum(terms, axis=1) - terms for terms in (pull * pull, pull * left))
        widening = np.sqrt(1 + pull**2 / (1 + information))
        self._residuals = (left - pull * score / (1 + information)) / widening
        self._sds = np.diagonal(factor, axis1=1, axis2=2) * widening

    def log_likelihood(self) -> Floats:
        return -(0.5 * (np.log(2 * np.pi) + self._residuals**2) + np.log(self._sds)).sum(axis=1)

    def residuals(self) -> Floats:
        return self._residuals
