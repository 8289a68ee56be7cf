"""Coordinates in which a posterior is nearly a standard normal, so that NUTS takes few, long steps.

Each step is a change of variables with its exact Jacobian, so it can cost speed but not correctness.

- Everything is centred on the mode, and multiplied by the inverse Cholesky factor of the covariance there.
- PyMC samples the logarithm of an sd. If the data allow an sd of zero, the density of that logarithm has a long flat
  tail (a *shelf*) on one side and falls steeply on the other, and chains stick. Such an sd is sampled as softplus(u)
  instead, in units of its own mode.
- One variable, such as a knee, may move the others' mode and spread. It is called the *pivot*. The others are then
  centred and whitened at a grid of its values, and the maps are interpolated.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pymc as pm

from bayesdeg.core.errors import FitError
from bayesdeg.core.prior import Prior
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, Target
from bayesdeg.inference.nuts.whitening_kernel import NODES
from bayesdeg.inference.point.local_search import Loss, covariance_root, curvature, descend
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

_SD_UNIT = 0.25  # of the mode: an sd moves like its logarithm below about this, and like itself above
_PIVOT_SCALE = 1.5  # about the sd of the logit of a uniform variable
_PLAIN_SCALE = 2.3  # in sds; a step beyond the last node would leave a narrow ridge, and diverge
_SHELF_DEPTH = 7.0  # in log density; chains do not visit a deeper shelf
_WIDEST = 3.0
_MOST_PIVOTED = 200  # variables; with more, whitening along a pivot costs more than the likelihood


class Pivot(NamedTuple):
    """The place of the variable along which the others are whitened anew, and the scale on which it is sampled."""

    place: int
    kind: Literal["logit", "log sd", "plain"]


def choose_pivot(problem: Problem, graph: pm.Model, size: int) -> Pivot | None:
    """A parameter that declares itself the pivot; or else, with errors in the stress, their sd or the stress effect."""
    free, effects = problem.space.free, [problem.model.acceleration.effect_name(own.column) for own in problem.offsets]
    if declared := [index for index, parameter in enumerate(free) if parameter.pivot]:
        return Pivot(declared[0], "logit")
    if size >= _MOST_PIVOTED:
        return None
    if any(isinstance(offsets.sd, Prior) for offsets in problem.offsets):  # that sd sets the spread of its offsets
        return Pivot(len(free), "log sd" if graph.value_vars[len(free)].name.endswith("_log__") else "logit")
    # The data fix a stress effect times the applied stress, so with errors in that stress the two lie on a bent ridge.
    return next((Pivot(index, "plain") for index, parameter in enumerate(free) if parameter.name in effects), None)


class Whitening:
    """The affine maps that whiten a graph's posterior around one mode. With several `modes`, `mode` says which."""

    def __init__(
        self,
        graph: CompiledGraph,
        start: Floats,
        is_log_sd: np.ndarray,
        pivot: Pivot | None = None,
        modes: Floats | None = None,
        mode: int = 0,
    ) -> None:
        size = len(start)
        self._target = Target(graph, modes=modes, first_mode=mode)
        self.log_units, self.pivot = self._target.log_units[0], pivot.place if pivot and size > 1 else None
        affine = self._map_near(start)
        shelved = np.array(
            [is_log_sd[index] and index != self.pivot and self._has_shelf(affine, index) for index in range(size)]
        )
        if shelved.any():
            self.log_units[:] = np.where(shelved, affine[-1] + np.log(_SD_UNIT), np.nan)
            affine = self._map_near(np.where(shelved, np.log(np.expm1(1 / _SD_UNIT)), affine[-1]))
        self.maps = affine[None]
        if pivot and size > 1:
            self.maps = self._maps_along(*pivot, affine)

    def _loss_from(self, start: Floats, held: int | None, top: float = 0.0) -> tuple[Loss, np.ndarray, Floats]:
        """The loss of a step from `start`, as `top` minus the log density; the variables that move; their limits."""
        free = np.arange(len(start)) != held

        def loss(step: Floats) -> tuple[float, Floats]:
            u = start.copy()
            u[free] += step
            value, gradient = self._target(u)
            return top - value, -gradient[free]

        return loss, free, np.tile([-np.inf, np.inf], (free.sum(), 1))

    def _map_near(self, start: Floats, held: int | None = None) -> Floats:
        """The Cholesky factor of the covariance at the mode nearest to `start`, with that mode as a last row.

        The variable `held`, if any, keeps its value.
        """
        loss, free, everywhere = self._loss_from(start, held)
        mode = descend(loss, np.zeros(free.sum()), everywhere, tolerance=1e-10)
        if not np.isfinite(mode.loss):
            raise FitError("The posterior density is zero at the starting point. Check the priors against the data.")
        root = covariance_root(curvature(loss, mode.z, everywhere), _WIDEST)
        triangle = np.linalg.qr(root, mode="r").T  # the Cholesky factor of root², without squaring
        affine = np.vstack([np.eye(len(start)), start])
        affine[:-1][np.ix_(free, free)] = triangle * np.sign(np.diag(triangle))
        affine[-1, free] += mode.z
        return affine

    def _has_shelf(self, affine: Floats, index: int) -> bool:
        """Whether the data allow this sd to be near zero. If not, its logarithm is the better variable."""
        mode, sds = affine[-1], np.linalg.norm(affine[:-1], axis=1)
        small = mode - 3.0 * (np.arange(len(mode)) == index)
        loss, free, everywhere = self._loss_from(small, index, top=self._target(mode)[0])
        depth = descend(loss, np.zeros(free.sum()), everywhere, sds[free], tolerance=1e-3).loss
        return bool(depth < 3.0 + _SHELF_DEPTH)  # 3 is the Jacobian's share

    def _maps_along(self, pivot: int, kind: str, affine: Floats) -> Floats:
        along, mode = np.empty((len(NODES), *affine.shape)), affine[-1]
        middle, scale = {
            "logit": (0.0, _PIVOT_SCALE),
            "log sd": (mode[pivot] - 0.5, _PIVOT_SCALE / 2),
            "plain": (mode[pivot], _PLAIN_SCALE * np.linalg.norm(affine[pivot])),
        }[kind]
        places = middle + scale * NODES
        nearest = int(np.abs(places - mode[pivot]).argmin())
        for nodes in (range(nearest, len(places)), range(nearest - 1, -1, -1)):
            start = mode.copy()
            for node in nodes:
                start[pivot] = places[node]
                along[node] = self._map_near(start, held=pivot)
                start = along[node, -1].copy()
        along[:, pivot, pivot], along[:, -1, pivot] = scale, middle
        return along
