"""Share the units among groups so that the variance of one life is least."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.planning.information import whitening

# The best plan for one life may be unable to fit the model, as when it puts two stresses on one line. This much
# weight on the other parameters picks, among plans that are as good, one that can (Escobar and Meeker's splitting).
_OTHER_PARAMETERS = 3e-4
_TOLERANCE = 1e-5


class Allocation[G: Hashable]:
    """A c-optimal design: the shares w that minimise gᵀ·(Σ w·I)⁻¹·g, summed over the draws.

    I is `information(group)`, that of one unit, and g is the `gradient` of ln life. Both are whitened by the
    information of equal shares among `groups`. Only the `usable` draws count: those under which that plan determines
    the life.
    """

    def __init__(self, information: Callable[[G], Floats], gradient: Floats, groups: Sequence[G]) -> None:
        self._information, self._known = information, {group: information(group) for group in groups}
        is_finite = np.isfinite(gradient).all(axis=1)
        gradient = np.where(is_finite[:, None], gradient, 0.0)
        transform, is_fixed = whitening(np.mean(list(self._known.values()), axis=0), gradient)
        self.usable = is_fixed & is_finite
        self._transform = transform[self.usable]
        self._known = {group: self._whitened(own) for group, own in self._known.items()}
        gradient = np.einsum("dij,di->dj", self._transform, gradient[self.usable])
        is_open, identity = ~self._transform.any(axis=1), np.eye(gradient.shape[1])
        self._floor = identity * (is_open[:, None, :] + 1e-12)
        sizes = (gradient**2).sum(axis=1)[:, None, None]
        others = _OTHER_PARAMETERS * sizes * identity * ~is_open[:, None, :] / len(identity)
        self._aim = (gradient[:, :, None] * gradient[:, None, :] + others) / sizes.sum()

    def _whitened(self, information: Floats) -> Floats:
        return self._transform.mT @ information[self.usable] @ self._transform

    def _stacked(self, groups: Sequence[G]) -> Floats:
        for group in groups:
            if group not in self._known:
                self._known[group] = self._whitened(self._information(group))
        return np.array([self._known[group] for group in groups])

    def _loss(self, shares: Floats, stacked: Floats) -> tuple[float, Floats]:
        """The variance relative to that under equal shares; and minus its derivative in the information matrix."""
        inverse = np.linalg.inv(np.tensordot(shares, stacked, 1) + self._floor)
        return float(np.vdot(inverse, self._aim)), inverse @ self._aim @ inverse

    def loss(self, shares: Mapping[G, float]) -> float:
        return self._loss(np.array(list(shares.values())), self._stacked(list(shares)))[0]

    def _best_shares(self, groups: list[G], start: Floats, least: Floats, is_free: np.ndarray) -> Floats:
        stacked = self._stacked(groups)

        def objective(shares: Floats) -> tuple[float, Floats]:
            loss, gain = self._loss(shares.clip(1e-12), stacked)
            return np.log(loss), -np.tensordot(stacked, gain, 3) / loss

        whole = {"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like}
        bounds = [(max(low, 1e-7), 1 if free else low) for low, free in zip(least, is_free, strict=True)]
        found = minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=whole, tol=1e-10).x
        return min(found / found.sum(), start, key=lambda shares: objective(shares)[0])

    def best(
        self, groups: Sequence[G], least: Mapping[G, float] | None = None, start: Mapping[G, float] | None = None
    ) -> dict[G, float]:
        """The best shares. `least` has lower limits; a group in it that is not offered otherwise gets exactly that.

        By the equivalence theorem a plan is optimal once moving a unit to any other group would gain nothing. So the
        group that would gain most is added, until none would.
        """
        least, offered = least or {}, {*(start or ()), *groups}
        groups = list(dict.fromkeys([*(start or ()), *least, *groups]))
        is_free = np.array([group in offered for group in groups])
        stacked, floor = self._stacked(groups), np.array([least.get(group, 0.0) for group in groups])
        if start:
            shares = np.array([start.get(group, 0.0) for group in groups])
        else:
            free = is_free / is_free.sum()
            for _ in range(60):  # the multiplicative algorithm, to thin the groups out
                free *= np.sqrt(np.tensordot(stacked, self._loss(floor + (1 - floor.sum()) * free, stacked)[1], 3))
                free /= free.sum()
            free[np.argsort(-free)[40:]] = 0
            shares = floor + (1 - floor.sum()) * free / free.sum()
        active = np.flatnonzero(shares)
        for _ in range(50):
            own = self._best_shares([groups[i] for i in active], shares[active], floor[active], is_free[active])
            shares = np.zeros(len(groups))
            shares[active] = own
            gains = is_free * np.tensordot(stacked, self._loss(shares, stacked)[1], 3)
            active, best = np.flatnonzero(shares > 1e-5), int(gains.argmax())
            if best in active or gains[best] <= (1 + _TOLERANCE) * gains @ (shares - floor) / (1 - floor.sum()):
                break
            active = np.append(active, best)
            shares[best] = 1e-3
            shares[active] /= shares[active].sum()
        kept = np.flatnonzero(shares > 1e-4)
        return {groups[i]: shares[i] / shares[kept].sum() for i in kept}

    def whole_units(self, shares: Mapping[G, float], units: int, least: Mapping[G, float]) -> dict[G, int]:
        """Round the shares, then move one unit at a time for as long as that helps."""
        groups, stacked = list(shares), self._stacked(list(shares))
        floor = np.array([max(round(least[group] * units), 1) if group in least else 0 for group in groups])
        counts: Ints = np.maximum(np.floor(units * np.array(list(shares.values()))).astype(int), floor)
        is_held = np.array([np.isclose(shares[group], least.get(group, -1), rtol=1e-3) for group in groups])
        one = np.eye(len(groups), dtype=int)

        def loss(counts: Ints) -> float:
            is_allowed = (counts >= floor).all() and (counts == floor)[is_held].all()
            return self._loss(counts / units, stacked)[0] if is_allowed else np.inf

        while (excess := counts.sum() - units) != 0:
            counts = min(counts - np.sign(excess) * one, key=loss)
        for _ in range(100):
            moved = min((counts + gain - lose for gain, lose in itertools.product(one, one)), key=loss)
            if not loss(moved) < loss(counts):
                break
            counts = moved
        return {group: int(count) for group, count in zip(groups, counts, strict=True) if count}
