"""One curve fitted to all units' readings by least squares, from many starts. It gives the real fit its start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesdeg.numerics.jit import Floats

type Residuals = Callable[[Floats], Floats]  # from (point, variable) to (point, reading)
_STEP = 1e-6
_MARGIN = 6.0  # in log-likelihood: a minimum this near the best is worth following up
_MOST_MINIMA = 4


class PooledFit:
    """Minimises n ln(scatter) + Σ (u / width)² / 2 over the variables u.

    The scatter is the root mean square of the n residuals or, if `robust`, their mean absolute value. The penalty keeps
    a variable finite where the readings do not determine it.
    """

    def __init__(self, residuals: Residuals, widths: Floats, robust: bool) -> None:
        self._residuals, self._widths, self._robust = residuals, widths, robust

    def _scatter(self, residuals: Floats) -> Floats:
        return 1e-12 + (np.abs(residuals).mean(axis=1) if self._robust else np.sqrt((residuals**2).mean(axis=1)))

    def _loss(self, points: Floats, residuals: Floats) -> Floats:
        loss = residuals.shape[1] * np.log(self._scatter(residuals)) + ((points / self._widths) ** 2).sum(axis=1) / 2
        return np.where(np.isfinite(loss), loss, np.inf)

    def jacobian(self, points: Floats, residuals: Floats) -> Floats:
        """Over (point, variable, reading)."""
        count, size = points.shape
        moved = self._residuals((points[:, None] + _STEP * np.eye(size)).reshape(count * size, size))
        differences = moved.reshape(count, size, residuals.shape[1]) - residuals[:, None]
        return np.where(np.isfinite(differences), differences / _STEP, 0.0)

    def _descend(self, points: Floats, steps: int) -> tuple[Floats, Floats]:
        """Levenberg and Marquardt's method, on all the points side by side."""
        points, residuals, damping = points.copy(), self._residuals(points), np.full(len(points), 1e-2)
        loss, busy = self._loss(points, residuals), np.arange(len(points))
        for _ in range(steps):
            own, left = points[busy], residuals[busy]
            jacobian, scatter = self.jacobian(own, left), self._scatter(left)[:, None]
            weighted = (
                jacobian / (scatter * (np.maximum(np.abs(left), 0.1 * scatter) if self._robust else scatter))[:, None]
            )
            gradient = (weighted @ left[..., None])[..., 0] + own / self._widths**2
            curvature = np.nan_to_num(weighted @ jacobian.mT, posinf=1e200, neginf=-1e200)
            diagonal = self._widths**-2 + (damping[busy, None] + 1e-12) * (
                np.einsum("pii->pi", curvature) + left.shape[1]
            )
            curvature += diagonal[..., None] * np.eye(own.shape[1])
            trial = own - np.linalg.solve(curvature, np.nan_to_num(gradient)[..., None])[..., 0]
            trial_residuals = self._residuals(trial)
            gain = loss[busy] - self._loss(trial, trial_residuals)
            better = gain > 0
            points[busy[better]], residuals[busy[better]] = trial[better], trial_residuals[better]
            loss[busy[better]] -= gain[better]
            damping[busy] *= np.where(better, 0.15, 8.0)
            if not len(busy := busy[~((np.abs(gain) < 1e-5) & (damping[busy] < 1e-3)) & (damping[busy] < 1e8)]):
                break
        return points, loss

    def minima(self, favourite: Floats, others: Floats, followed: int) -> Floats:
        """The distinct minima, best first. The one from the `favourite` start is preferred in a close call.

        The best `followed` of the other starts get a few steps, and the best quarter of those many more.
        """
        with np.errstate(all="ignore"):
            points = np.vstack([favourite, others])
            loss, bonus = self._loss(points, self._residuals(points)), 2.0
            has_favourite = np.isfinite(loss[0])
            for kept, steps in ((followed, 10), (followed // 4, 80)):
                order = np.argsort(np.where((np.arange(len(loss)) == 0) & has_favourite, -np.inf, loss))[: kept + 1]
                if not len(order := order[np.isfinite(loss[order])]):
                    return points[:0]
                points, loss = self._descend(points[order], steps)
        loss[0] -= bonus * has_favourite
        found: list[Floats] = []
        for index in np.argsort(loss):
            is_new = all((np.abs(points[index] - other) > 0.3).any() for other in found)
            if is_new and loss[index] < loss.min() + _MARGIN:
                found.append(points[index])
        return np.array(found[:_MOST_MINIMA])
