"""A unit's likelihood with its random effects integrated out, and its gradient, as programs for `kernels.likelihood`.

The effects are written as standard normal scores z. The *height* h(z) is the log density of the unit's readings given
z, less |z|²/2. The likelihood is the integral of exp h, by adaptive Gauss-Hermite quadrature (Pinheiro and Bates,
"Approximations to the log-likelihood function in the nonlinear mixed-effects model"):

    L = |C| Σ w exp h(m + C x), over the nodes x with weights w.

m is the mode of h, and C Cᵀ is the inverse of the Gauss-Newton curvature there. The gradient allows for how m and C
move with the parameters, so it is the exact gradient of this sum, however few the nodes.

If the readings fix fewer quantities than there are effects, exp h is a thin, curved *ridge*, which a straight grid of
nodes would miss. Two changes of variable move the nodes onto it, and leave the integral as it is:

    bend:               x_i → x_i + Σ b_ijk x_j x_k, for i < j ≤ k, with b from the curve's second derivatives at m
    slide and stretch:  x_i → slide_i + stretch_i x_i, from a search for the ridge with the later x held still

Only rules with many nodes slide and stretch. Since any such values give the same integral, the gradient treats them as
constants.

Nothing here computes a number. Each step builds expressions, and `where(test, a, b)`, which is a if test > 0, stands in
for `if`, because eight units run each program side by side.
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

_MOST_STEPS, _EXPLORING_STEPS = 100.0, 12.0  # of an exact search, and of a rough one
_ROUGHLY = 0.03  # the distance from the mode, in squared sds, at which a rough search stops
_STRAIGHT = 0.1  # with bends below this, in sds, the Metropolis chain need not search for the ridge
_NOWHERE = -1e300  # the height of a point at which the curve does not exist


def _choose(test: Any, first: Sequence[Any], second: Sequence[Any]) -> Vector:
    """`where`, entry by entry."""
    return [where(test, a, b) for a, b in zip(first, second, strict=True)]


def _leading(count: Any, vector: Sequence[Any]) -> Vector:
    """The first `count` entries, and then zeros."""
    return [where(count - i, entry, 0.0) for i, entry in enumerate(vector)]


def _assign(variables: Sequence[Any], values: Sequence[Any] | float) -> dict[Any, Any]:
    """A program that sets these variables to these values, or all of them to one number."""
    return dict(zip(variables, [values] * len(variables) if isinstance(values, float) else values, strict=True))


def _axes(curve: Curve, theta: Vector, z: Vector) -> list[Vector]:
    """Axes for the scores, such that the first moves one parameter alone, the second one more, and so on.

    Parameters in which the curve is linear come first, because a line along one of them crosses a ridge only once.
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
    """A unit's curve and height at the scores z."""

    z: Vector
    mean: Any  # g(f) of each reading
    weight: Any  # W: each reading's weight in the Gauss-Newton curvature
    height: Any  # h, less the terms that do not depend on z

    def curvature(self, variables: Sequence[Any]) -> Triangle:
        """Jᵀ W J + I, with J the Jacobian of `mean`: the Gauss-Newton form of −∇²h, always positive definite."""
        tangents = [derivative(self.mean, variable) for variable in variables]
        return [
            [total(self.weight * one * other) + (i == j) for j, other in enumerate(tangents[: i + 1])]
            for i, one in enumerate(tangents)
        ]

    @property
    def score(self) -> Vector:
        """∇h."""
        return [derivative(self.height, variable) for variable in self.z]

    def newton(self, vector: Sequence[Any], least: Any, free: Any) -> Vector:
        """Solve (−∇²h) step = vector in the first `free` scores. The step is zero in the others.

        The Gauss-Newton curvature is used instead if the true one is too flat: that is, if a diagonal entry of its
        Cholesky factor is below `least` times that of Gauss-Newton.
        """
        safe = cholesky(self.curvature(self.z))
        true = cholesky([[-derivative(own, other) for other in self.z[: i + 1]] for i, own in enumerate(self.score)])
        usable: Any = 1.0
        for i, (own, other) in enumerate(zip(true, safe, strict=True)):
            usable = where(free - i, where(own[-1] - least * other[-1], usable, 0.0), usable)
        root = [_choose(where(free - i, usable, 0.0), *rows) for i, rows in enumerate(zip(true, safe, strict=True))]
        return backward(root, _leading(free, forward(root, vector)))


class Integrand:
    """The programs for one kind of curve, and the variables through which they pass their results.

    A method that returns a `Program` writes one. For each group of units, `kernels.likelihood.integrate` runs them in
    this order:

    1. `_clear`. Then for each starting point: `_begin`, `_search` until no unit is busy, and `_keep`.
    2. `_centre`, which works out C and the bends at the best mode.
    3. For each node: perhaps `_aim`, `_search` and `_settle`, to find the ridge; and then `_node`.
    4. `_finish`. After that, `_walk` for each Metropolis step, if draws of the effects are wanted.
    """

    def __init__(self, curve: Curve, censored: bool) -> None:
        self._curve, self._censored, self._graph = curve, censored, RowGraph()
        size, lot_size, new = len(curve.varying), len(curve.lot_varying), self._variables
        # The kernel finds a variable by its offset in one of `groups`, so the order in which they are made matters.
        # Inputs: theta's scalars, the scores of the unit's lot, and where to look for the mode.
        self._theta, self._lot, self._start = new(curve.scalar_count), new(lot_size), new(size)
        # For each reading: τ, y, 1 or 0 for a real row or padding, the formula's stresses, and any censoring limits.
        self._clock, self._y, self._real, *self._columns = readings = new(3 + len(curve.columns) + 2 * censored, True)
        # A row of a table from `quadrature`: a start, a node or a proposal, and two numbers that go with it.
        *self._x, self._first, self._second = point = new(size + 2)
        # A search's steps left; whether no mode is found yet; how many scores it may move; its factor on nu; and its
        # tolerance. Then whether the ridge is so curved that the Metropolis chain must follow it.
        self._busy, self._lost, self._free, self._tempering, self._close, self._curved = new(6)
        self._slide, self._stretch = new(max(size - 1, 0)), new(max(size - 1, 0))
        # Results: ln L; m and C; the curvature in the lot's scores; and the gradient in `_inputs`.
        self._value, self._found = self._graph.variable(), new(size + size * size)
        self._information, self._gradient = new(lot_size**2), new(lot_size + len(self._theta))
        self._gradient += new(1, True)
        # The Metropolis chain's state; a search's position and its planned step; m and C.
        self._walker, self._z, self._step = new(size), new(size), new(size)
        self._mode, self._root, self._axes = new(size), new(size * size), _axes(curve, self._theta, self._z)
        # h at `_z`; h at the mode; the sum over the nodes; and the chain's h less its proposal's log density.
        self._height, self._best, self._mass, self._walker_height = new(4)
        self._bends = [(i, j, k) for i, j, k in itertools.combinations_with_replacement(range(size), 3) if i < j]
        self._shape = [*self._root, *new(len(self._bends))]  # C by rows, and then the b of each bend
        self._in_mode, self._in_shape = new(size), new(len(self._shape))  # the gradient of `_mass` in those
        self._inputs = [*self._lot, *self._theta, self._clock]

        self._sigma, nu = curve.noise(self._theta)
        self._nu = nu if curve.error == "student_t" else self._graph.wrap(NORMAL)
        self._side: Any = 0.0  # -1 for a reading censored at its lower limit, 1 at its upper, and 0 if it is exact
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
        """From scores along `_axes`, which the programs use, to those that `Curve.levels` and all callers use."""
        return [dot(z, column) for column in zip(*self._axes, strict=True)]

    def _at(self, z: Vector, tempering: Any = None) -> _Point:
        """The unit at the scores z.

        A search passes `tempering`, which multiplies nu. With Student errors it then gets the weights of iteratively
        reweighted least squares, whose steps do not overshoot, in place of the Fisher information.
        """
        curve, nu = self._curve, self._nu * (1.0 if tempering is None else tempering)
        parameters = curve.natural(curve.levels(self._theta, self._unrotated(z), self._lot))
        mean = curve.g(curve.value(parameters, self._clock, dict(zip(curve.columns, self._columns, strict=False))))
        residual = (curve.g(self._y) - mean) / self._sigma
        square, weight = residual * residual, self._exact
        if self._censored:  # its weight is a logistic approximation to the curvature of −ln Φ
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
        """Forget the mode of the previous group of units."""
        return _assign(self._mode, 0.0) | {self._best: _NOWHERE}

    def _begin(self) -> Program:
        """Start a search for the mode. `quadrature.searches` explains `_first` and `_second`."""
        starts = [dot(axis, self._start) + x for axis, x in zip(self._axes, self._x, strict=True)]
        starts = _choose(self._first, starts, _choose(-self._first, self._mode, self._z))
        steps, close = self._if_exploring(_EXPLORING_STEPS, _MOST_STEPS), self._if_exploring(_ROUGHLY, 1e-7)
        return self._set_out(starts, steps, close, self._second) | {self._free: float(len(starts))}

    def _set_out(self, start: Vector, steps: Any, close: Any, tempering: Any) -> dict[Any, Any]:
        """Start any search: from `start`, for at most `steps` steps, until the squared distance left is `close`."""
        limits = {self._busy: steps, self._close: close, self._tempering: tempering}
        return _assign(self._z, start) | _assign(self._step, 0.0) | {self._height: _NOWHERE} | limits

    def _if_exploring(self, then: Any, otherwise: Any) -> Any:
        """`then` in the many rough searches that Student errors need, and `otherwise` in an exact search."""
        return otherwise if self._curve.error == "normal" else where(-self._first, otherwise, then)

    def _search(self) -> Program:
        """One damped Newton step. If the planned step raises h, take it and plan the next; otherwise shorten it."""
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
        """Keep the search's end as the mode, if it is the highest so far. A tempered search does not count."""
        is_higher = where(self._second - 1.0, 0.0, self._height - self._best - where(-self._first, -1.0, 1e-6))
        best = where(is_higher, self._height, self._best)
        kept = _assign(self._mode, _choose(is_higher, self._z, self._mode))
        return kept | {self._best: best, self._lost: where(best - _NOWHERE, 0.0, 1.0)}

    def _scale(self, point: _Point) -> tuple[Vector, Any]:
        """C by rows followed by the bends; and ln |C|. C is upper triangular, so the earlier x run across a ridge."""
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
        """Place the rule at the mode, set the sums over nodes to zero, and start the Metropolis chain there."""
        point = self._at(self._mode)
        sums = _assign([self._mass, *self._gradient, *self._in_mode, *self._in_shape], 0.0)
        heights, shape = {self._best: point.height, self._walker_height: point.height}, self._scale(point)[0]
        bends = shape[len(self._root) :]
        ridge = self._unfitted() | {self._curved: where(dot(bends, bends) - _STRAIGHT**2, 1.0, 0.0)}
        return sums | heights | ridge | _assign(self._shape, shape) | _assign(self._walker, self._unrotated(self._mode))

    def _unfitted(self) -> dict[Any, Any]:
        """No slide and no stretch."""
        return _assign(self._slide, 0.0) | _assign(self._stretch, 1.0)

    def _scores(self, plain: Vector, slides: Vector) -> Vector:
        """z = m + C x, where x is the `plain` node after sliding, stretching and bending."""
        size = len(plain)
        x = [slide + stretch * own for slide, stretch, own in zip(slides, self._stretch, plain, strict=False)]
        x += plain[-1:]
        for (i, j, k), bend in zip(self._bends, self._shape[size * size :], strict=True):
            x[i] = x[i] + bend * (plain[j] * plain[k])
        return [m + dot(self._root[size * i + i :], x[i:]) for i, m in enumerate(self._mode)]

    def _placed(self) -> tuple[Vector, Any]:
        """The scores of the node `_x`; and h there, plus the log Jacobian of the stretches."""
        z = self._scores(self._x, self._slide)
        return z, self._at(z).height + np.log(math.prod(self._stretch))

    def _on_axis(self) -> tuple[Vector, Vector]:
        """Where a search for the ridge starts: the scores of the node with its first `_free` entries set to zero.

        It also returns the slides used. They are the previous node's, or zero if the last entry of x has changed.
        """
        slides = _choose(len(self._slide) - self._free, self._slide, [0.0] * len(self._slide))
        return self._scores([where(self._free - i, 0.0, x) for i, x in enumerate(self._x)], slides), slides

    def _aim(self) -> Program:
        """Start a search for the ridge in the first `_free` scores. A unit with only censored readings has none."""
        steps = where(total(self._exact), 2 * _EXPLORING_STEPS, 0.0)
        return self._set_out(self._on_axis()[0], steps, _ROUGHLY, 1.0) if self._slide else {}

    def _settle(self) -> Program:
        """Slide the nodes to where that search ended, and stretch the free scores to the ridge's width there."""
        size, (start, slides) = len(self._z), self._on_axis()
        transposed = [self._root[i::size][: i + 1] for i in range(size)]
        moves = backward(transposed, [z - own for z, own in zip(self._z, start, strict=True)])
        program = _assign(self._slide, [slide + move for slide, move in zip(slides, moves, strict=False)])
        for i, row in enumerate(cholesky(self._at(self._z).curvature(self._z[:-1]))):
            stretch = where(self._height - _NOWHERE, where(row[-1], 1 / (row[-1] * transposed[i][i]), 1.0), 1.0)
            program[self._stretch[i]] = where(self._free - i, stretch, self._stretch[i])
        return program

    def _node(self, with_gradient: bool) -> Program:
        """Add one node's term w exp(h − h(m)) to `_mass`, and perhaps its gradient to the sums. `_first` is ln w."""
        height = self._placed()[1]
        mass = chain(np.exp(np.minimum(height - self._best + self._first, 600.0)), where(height - _NOWHERE, 1.0, 0.0))
        program = {self._mass: self._mass + mass}
        if with_gradient:
            sums = [*self._gradient, *self._in_mode, *self._in_shape]
            parts = gradient(mass * height, [*self._inputs, *self._mode, *self._shape], held=[mass])
            program |= {own: own + part for own, part in zip(sums, parts, strict=True)}
        return program

    def _finish(self, with_gradient: bool) -> Program:
        """Turn the sums into the results: ln L with all its constants, m and C, and perhaps the gradient."""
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
        # Add the change in ln L through C and the bends, and through m. Since ∇h(m) = 0 for all parameters, the
        # implicit function theorem gives dm = (−∇²h)⁻¹ d(∇h).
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
        """One step of an independence Metropolis sampler of the unit's effects, with the proposal `_x`.

        `_first` is the log density of the proposal, less that at zero. `_second` is the log of a uniform number.
        """
        z, height = self._placed()
        taken = height - self._first - self._second - self._walker_height
        moved = _assign(self._walker, _choose(taken, self._unrotated(z), self._walker))
        return moved | {self._walker_height: where(taken, height - self._first, self._walker_height)}


integrand = functools.lru_cache(maxsize=64)(Integrand)
