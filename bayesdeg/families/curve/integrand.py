"""The integral over a unit's effects, and its exact gradient, written as programs for `kernels.likelihood`.

With z the unit's standard normal scores, h(z) is the log density of its readings less z²/2. Newton's method finds the
mode m of h. With C Cᵀ the inverse of the Gauss-Newton curvature there, the likelihood is |C| Σ w exp(h(m + C x)) over
the nodes x. This is adaptive Gauss-Hermite quadrature (Pinheiro and Bates, "Approximations to the log-likelihood
function in the nonlinear mixed-effects model"). The gradient allows for how m and C move with the parameters, so it is
that of the sum itself, however few the nodes.

Readings that pin down fewer things than there are effects leave a thin, curved ridge. Each x is therefore bent by the
later ones, as the curvature at m suggests. A long rule goes further, and follows the ridge: given the later x, it seeks
the mode of the earlier ones, and slides and stretches them to fit. Any slide and stretch give the same integral, so the
gradient takes them as constants.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.families.curve.algebra import Triangle, Vector, backward, cholesky, dot, forward, orthonormal
from bayesdeg.families.curve.assembly import Assembly, Program
from bayesdeg.families.curve.curve import Curve
from bayesdeg.families.curve.row_graph import RowGraph
from bayesdeg.tracer.derivatives import derivative, gradient
from bayesdeg.tracer.graph import depends_on
from bayesdeg.tracer.operations import NORMAL, SURE, chain, log_cdf, log_density, total, where

_MOST_STEPS, _EXPLORING_STEPS = 100.0, 12.0
_ROUGHLY = 0.03  # at a mode, in squared sds
_STRAIGHT = 0.1  # the largest bends, in sds, with which a walk need not follow the ridge
_NOWHERE = -1e300  # the height of a point at which the curve does not exist


def _choose(test: Any, first: Sequence[Any], second: Sequence[Any]) -> Vector:
    return [where(test, a, b) for a, b in zip(first, second, strict=True)]


def _leading(count: Any, vector: Sequence[Any]) -> Vector:
    """The first `count` entries, and then zeros."""
    return [where(count - i, entry, 0.0) for i, entry in enumerate(vector)]


def _assign(variables: Sequence[Any], values: Sequence[Any] | float) -> dict[Any, Any]:
    return dict(zip(variables, [values] * len(variables) if isinstance(values, float) else values, strict=True))


def _axes(curve: Curve, theta: Vector, z: Vector) -> list[Vector]:
    """A rotation of the scores, after which the first moves one parameter alone, the second one more, and so on.

    Parameters in which the curve is linear come first: a line in one of those meets a ridge just once.
    """
    graph = RowGraph()
    given = {name: graph.variable() for name in (*curve.names, *curve.columns, "t")}
    value, plain = curve.term.evaluate(given), np.eye(len(z)).tolist()
    is_curved = [depends_on([derivative(value, given[name])], [given[name]]) for name in curve.varying]
    order = sorted(range(len(z)), key=is_curved.__getitem__)
    if not curve.correlated:
        return [plain[i] for i in order]
    levels = curve.levels(theta, z, [0.0] * len(curve.lot_varying))
    rows = [[derivative(levels[name], score) for score in z] for name in curve.varying]
    rows = [_choose(np.abs(row[i]) - 1e-100, row, plain[i]) for i, row in enumerate(rows)]  # an sd may be zero
    return orthonormal([rows[i] for i in reversed(order)])[::-1]


@dataclass(frozen=True)
class _Point:
    """A unit at the scores z."""

    z: Vector
    mean: Any  # g(f) of each reading
    weight: Any  # each reading's share in the Gauss-Newton curvature
    height: Any  # h, less the terms that do not depend on z

    def curvature(self, variables: Sequence[Any]) -> Triangle:
        """Gauss and Newton's, with the prior's; it is always positive definite."""
        tangents = [derivative(self.mean, variable) for variable in variables]
        return [
            [total(self.weight * one * other) + (i == j) for j, other in enumerate(tangents[: i + 1])]
            for i, one in enumerate(tangents)
        ]

    @property
    def score(self) -> Vector:
        return [derivative(self.height, variable) for variable in self.z]

    def newton(self, vector: Sequence[Any], least: Any, free: Any) -> Vector:
        """The vector over the true curvature; or over Gauss and Newton's, if the true one is below `least` of that.

        Only the first `free` of the scores take part.
        """
        safe = cholesky(self.curvature(self.z))
        true = cholesky([[-derivative(own, other) for other in self.z[: i + 1]] for i, own in enumerate(self.score)])
        usable: Any = 1.0
        for i, (own, other) in enumerate(zip(true, safe, strict=True)):
            usable = where(free - i, where(own[-1] - least * other[-1], usable, 0.0), usable)
        root = [_choose(where(free - i, usable, 0.0), *rows) for i, rows in enumerate(zip(true, safe, strict=True))]
        return backward(root, _leading(free, forward(root, vector)))


class Integrand:
    """The variables, in the order of `kernels.likelihood.THETA` and its siblings, and a method for each program."""

    def __init__(self, curve: Curve, censored: bool) -> None:
        self._curve, self._censored, self._graph = curve, censored, RowGraph()
        size, lot_size, new = len(curve.varying), len(curve.lot_varying), self._variables
        self._theta, self._lot, self._start = new(curve.scalar_count), new(lot_size), new(size)
        self._clock, self._y, self._real, *self._columns = readings = new(3 + len(curve.columns) + 2 * censored, True)
        *self._x, self._first, self._second = point = new(size + 2)
        self._busy, self._lost, self._free, self._tempering, self._close, self._curved = new(6)
        self._slide, self._stretch = new(max(size - 1, 0)), new(max(size - 1, 0))
        self._value, self._found = self._graph.variable(), new(size + size * size)
        self._information, self._gradient = new(lot_size**2), new(lot_size + len(self._theta))
        self._gradient += new(1, True)
        self._walker, self._z, self._step = new(size), new(size), new(size)
        self._mode, self._root, self._axes = new(size), new(size * size), _axes(curve, self._theta, self._z)
        self._height, self._best, self._mass, self._walker_height = new(4)
        self._bends = [(i, j, k) for i, j, k in itertools.combinations_with_replacement(range(size), 3) if i < j]
        self._shape = [*self._root, *new(len(self._bends))]  # C by rows, and then the b of each bend
        self._in_mode, self._in_shape = new(size), new(len(self._shape))
        self._inputs = [*self._lot, *self._theta, self._clock]  # those of the gradient

        self._sigma, nu = curve.noise(self._theta)
        self._nu = nu if curve.error == "student_t" else self._graph.wrap(NORMAL)
        self._side: Any = 0.0
        if censored:
            low, high = self._columns[-2:]
            self._side = where(high - self._y, where(self._y - low, 0.0, -1.0), 1.0)
        self._exact = self._real * (1 - self._side * self._side)

        self.result_count = 1 + size + size**2 + lot_size**2 + lot_size + len(self._theta)
        self.groups = [self._theta, [*self._lot, *self._start], readings, point, [self._busy], [self._lost]]
        self.groups += [[self._value], self._gradient[-1:], self._walker, [self._free], [self._curved]]
        programs = [self._clear(), self._begin(), self._search(), self._keep(), self._centre()]
        programs += [self._aim(), self._settle()]
        programs += [self._node(False), self._finish(False), self._node(True), self._finish(True), self._walk()]
        self.assembly = Assembly(self._graph, [*self._theta, *self._lot, *readings], programs)
        self.linked = functools.lru_cache(maxsize=4)(functools.partial(self.assembly.linked, variables=self.groups))

    def _variables(self, count: int, has_rows: bool = False) -> Vector:
        return [self._graph.variable(has_rows) for _ in range(count)]

    def _unrotated(self, z: Vector) -> Vector:
        """The scores as `Curve.levels` takes them, and as all that leaves these programs has them."""
        return [dot(z, column) for column in zip(*self._axes, strict=True)]

    def _at(self, z: Vector, tempering: Any = None) -> _Point:
        """A search multiplies nu by a `tempering`, and takes a curvature so high that its steps do not overshoot."""
        curve, nu = self._curve, self._nu * (1.0 if tempering is None else tempering)
        parameters = curve.natural(curve.levels(self._theta, self._unrotated(z), self._lot))
        mean = curve.g(curve.value(parameters, self._clock, dict(zip(curve.columns, self._columns, strict=False))))
        residual = (curve.g(self._y) - mean) / self._sigma
        square, weight = residual * residual, self._exact
        if self._censored:  # about the curvature of ln Φ
            margin = where(self._side * self._side, -self._side * residual, SURE)
            weight = weight + self._real / (1 + np.exp(1.7 * margin - 0.56))
        if curve.error == "normal":
            height = -0.5 * total(self._exact * square)
        else:
            height = -0.5 * (nu + 1) * total(self._exact * np.log1p(square / nu))
            weight = weight / (nu + square) * ((nu + 1) * ((nu + 1) / (nu + 3) if tempering is None else 1.0))
        if self._censored:
            height = height + total(self._real * log_cdf(margin, self._nu))
        return _Point(z, mean, weight / (self._sigma * self._sigma), height - 0.5 * dot(z, z))

    def is_linear(self, in_lots: bool) -> bool:
        """Whether the effects of units, or of both units and lots, have exactly normal posteriors."""
        effects = [*self._z, *self._lot * in_lots]
        tangents = [derivative(self._at(self._z).mean, effect) for effect in effects]
        is_normal = self._curve.error == "normal" and not self._censored
        return not effects or (is_normal and not depends_on(tangents, effects))

    def _clear(self) -> Program:
        return _assign(self._mode, 0.0) | {self._best: _NOWHERE}

    def _begin(self) -> Program:
        """`quadrature.searches` explains a search's two numbers. `_busy` counts down the steps that it may take."""
        starts = [dot(axis, self._start) + x for axis, x in zip(self._axes, self._x, strict=True)]
        starts = _choose(self._first, starts, _choose(-self._first, self._mode, self._z))
        steps, close = self._if_exploring(_EXPLORING_STEPS, _MOST_STEPS), self._if_exploring(_ROUGHLY, 1e-7)
        return self._set_out(starts, steps, close, self._second) | {self._free: float(len(starts))}

    def _set_out(self, start: Vector, steps: Any, close: Any, tempering: Any) -> dict[Any, Any]:
        limits = {self._busy: steps, self._close: close, self._tempering: tempering}
        return _assign(self._z, start) | _assign(self._step, 0.0) | {self._height: _NOWHERE} | limits

    def _if_exploring(self, then: Any, otherwise: Any) -> Any:
        """Student errors take many rough searches, and one exact one."""
        return otherwise if self._curve.error == "normal" else where(-self._first, otherwise, then)

    def _search(self) -> Program:
        """Try the step. If it gains, take it and plan the next, and otherwise shorten it."""
        if not self._z:
            return {}
        trial = [z + step for z, step in zip(self._z, self._step, strict=True)]
        point = self._at(trial, self._tempering if self._curve.error == "student_t" else 1.0)
        whitened = _leading(self._free, forward(cholesky(point.curvature(trial)), point.score))
        distance = dot(whitened, whitened)  # from the mode, in squared sds
        newton = point.newton(point.score, where(distance - 9.0, np.inf, 0.2), self._free)
        gain = point.height - self._height + 1e-12 * (1 + np.abs(point.height))
        gains = self._busy * where(gain, where(1e300 - dot(newton, newton), 1.0, 0.0), 0.0)
        far = where(distance - self._close, 1.0, 0.0)
        reached = [z + (1 - far) * step for z, step in zip(trial, newton, strict=True)]
        moving = where(dot(self._step, self._step) - 1e-22, 1.0, 0.0)
        return {
            **_assign(self._z, _choose(gains, reached, self._z)),
            **_assign(self._step, _choose(gains, newton, [0.3 * step for step in self._step])),
            self._height: where(gains, point.height, self._height),
            self._busy: where(self._busy, (self._busy - 1) * where(gains, far, moving), 0.0),
        }

    def _keep(self) -> Program:
        is_higher = where(self._second - 1.0, 0.0, self._height - self._best - where(-self._first, -1.0, 1e-6))
        best = where(is_higher, self._height, self._best)
        kept = _assign(self._mode, _choose(is_higher, self._z, self._mode))
        return kept | {self._best: best, self._lost: where(best - _NOWHERE, 0.0, 1.0)}

    def _scale(self, point: _Point) -> tuple[Vector, Any]:
        """C and the bends, and ln |C|. C is upper triangular, so the earlier of x run across any ridge."""
        root, size = cholesky(point.curvature(point.z)), len(point.z)
        columns = [backward(root, [float(i == j) for i in range(size)]) for j in range(size)]
        first = [derivative(point.mean, z) for z in point.z]
        second = [[derivative(first[min(a, b)], point.z[max(a, b)]) for a in range(size)] for b in range(size)]
        bends = [
            total(point.weight * dot(columns[i], first) * dot(columns[j], [dot(columns[k], row) for row in second]))
            * (-0.5 if j == k else -1.0)
            for i, j, k in self._bends
        ]
        by_rows = [column[i] for i in range(size) for column in columns]
        return by_rows + bends, -np.log(math.prod(row[-1] for row in root))

    def _centre(self) -> Program:
        point = self._at(self._mode)
        sums = _assign([self._mass, *self._gradient, *self._in_mode, *self._in_shape], 0.0)
        heights, shape = {self._best: point.height, self._walker_height: point.height}, self._scale(point)[0]
        bends = shape[len(self._root) :]
        ridge = self._unfitted() | {self._curved: where(dot(bends, bends) - _STRAIGHT**2, 1.0, 0.0)}
        return sums | heights | ridge | _assign(self._shape, shape) | _assign(self._walker, self._unrotated(self._mode))

    def _unfitted(self) -> dict[Any, Any]:
        return _assign(self._slide, 0.0) | _assign(self._stretch, 1.0)

    def _scores(self, plain: Vector, slides: Vector) -> Vector:
        size = len(plain)
        x = [slide + stretch * own for slide, stretch, own in zip(slides, self._stretch, plain, strict=False)]
        x += plain[-1:]
        for (i, j, k), bend in zip(self._bends, self._shape[size * size :], strict=True):
            x[i] = x[i] + bend * (plain[j] * plain[k])
        return [m + dot(self._root[size * i + i :], x[i:]) for i, m in enumerate(self._mode)]

    def _placed(self) -> tuple[Vector, Any]:
        """The scores at x, and h there with the logarithm of the stretches."""
        z = self._scores(self._x, self._slide)
        return z, self._at(z).height + np.log(math.prod(self._stretch))

    def _on_axis(self) -> tuple[Vector, Vector]:
        """The scores where the first `_free` of x are zero, and the slides. They start afresh for each last x."""
        slides = _choose(len(self._slide) - self._free, self._slide, [0.0] * len(self._slide))
        return self._scores([where(self._free - i, 0.0, x) for i, x in enumerate(self._x)], slides), slides

    def _aim(self) -> Program:
        """Begin a search for the ridge, in the first `_free` of the scores. Censored readings alone make none."""
        steps = where(total(self._exact), 2 * _EXPLORING_STEPS, 0.0)
        return self._set_out(self._on_axis()[0], steps, _ROUGHLY, 1.0) if self._slide else {}

    def _settle(self) -> Program:
        """Slide to where that search ended, and stretch the last of its scores to the ridge's width there."""
        size, (start, slides) = len(self._z), self._on_axis()
        transposed = [self._root[i::size][: i + 1] for i in range(size)]
        moves = backward(transposed, [z - own for z, own in zip(self._z, start, strict=True)])
        program = _assign(self._slide, [slide + move for slide, move in zip(slides, moves, strict=False)])
        for i, row in enumerate(cholesky(self._at(self._z).curvature(self._z[:-1]))):
            stretch = where(self._height - _NOWHERE, where(row[-1], 1 / (row[-1] * transposed[i][i]), 1.0), 1.0)
            program[self._stretch[i]] = where(self._free - i, stretch, self._stretch[i])
        return program

    def _node(self, with_gradient: bool) -> Program:
        """A node's first number is the logarithm of its weight."""
        height = self._placed()[1]
        mass = chain(np.exp(np.minimum(height - self._best + self._first, 600.0)), where(height - _NOWHERE, 1.0, 0.0))
        program = {self._mass: self._mass + mass}
        if with_gradient:
            sums = [*self._gradient, *self._in_mode, *self._in_shape]
            parts = gradient(mass * height, [*self._inputs, *self._mode, *self._shape], held=[mass])
            program |= {own: own + part for own, part in zip(sums, parts, strict=True)}
        return program

    def _finish(self, with_gradient: bool) -> Program:
        curve, point = self._curve, self._at(self._mode)
        (shape, log_size), y = self._scale(point), self._y
        jacobian = {"none": 0.0, "log": -np.log(y), "sqrt": -np.log(2 * np.sqrt(y))}[curve.transform]
        each = log_density(self._graph.wrap(0.0), self._nu) - np.log(self._sigma)
        constant = total(self._exact) * each + total(where(self._exact, jacobian, 0.0))
        value = constant + log_size + self._best + np.log(self._mass)
        program = {self._value: where(value - _NOWHERE, value, -np.inf)} | self._unfitted()
        size = len(self._mode)
        root = zip(*(self._unrotated(self._root[j::size]) for j in range(size)), strict=True)
        program |= _assign(self._found, [*self._unrotated(self._mode), *itertools.chain(*root)])
        if not with_gradient:
            return program
        # What the value gains as C moves; and as m moves, which it does so that the score stays zero.
        moved = constant + log_size + dot(self._in_shape, shape) / self._mass
        in_mode = [a / self._mass + b for a, b in zip(self._in_mode, gradient(moved, self._mode), strict=True)]
        pull = point.newton(in_mode, 1e-3, float(len(in_mode)))
        parts = gradient(moved + dot(pull, point.score), self._inputs, held=pull)
        program |= {own: own / self._mass + part for own, part in zip(self._gradient, parts, strict=True)}
        return program | _assign(self._information, self._lot_information(point))

    def _lot_information(self, point: _Point) -> Vector:
        """The curvature in the lot's effects, once the unit's own are integrated out."""
        own, joint = len(self._mode), cholesky(point.curvature([*self._mode, *self._lot]))
        rows = [row[own:] for row in joint[own:]]
        return [dot(one, other) - (i == j) for i, one in enumerate(rows) for j, other in enumerate(rows)]

    def _walk(self) -> Program:
        """A proposal's first number is the logarithm of its density, less that at zero; its second is ln U."""
        z, height = self._placed()
        taken = height - self._first - self._second - self._walker_height
        moved = _assign(self._walker, _choose(taken, self._unrotated(z), self._walker))
        return moved | {self._walker_height: where(taken, height - self._first, self._walker_height)}


integrand = functools.lru_cache(maxsize=64)(Integrand)
