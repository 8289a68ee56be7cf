"""A PyMC graph's log density as a C function of one vector, with nothing compiled for the graph itself."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs

from bayesdeg.inference.nuts import target_kernel as target
from bayesdeg.inference.tape.recording import Recording, Traced
from bayesdeg.inference.tape.tracing import trace
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.numerics.pointers import likelihood_entry

_ROWS_AT_ONCE = 32


class CompiledGraph:
    """A graph's priors and deterministics, recorded as the scalar operations that `target_kernel` interprets.

    `kernel` is the module with the observed variable's likelihood, whose last inputs are theta, layout and reals.
    """

    def __init__(self, graph: pm.Model, kernel: str | None = None) -> None:
        named = [*graph.free_RVs, *graph.deterministics]
        inputs = (
            [*graph.observed_RVs[0].owner.inputs[-3:], graph.rvs_to_values[graph.observed_RVs[0]]] if kernel else []
        )
        outputs = [*named, *graph.potentials, *inputs]
        shared = [variable for variable in graph_inputs(outputs) if isinstance(variable, SharedVariable)]
        log_prior = graph.logp(vars=[*graph.free_RVs, *graph.potentials])
        log_prior, *valued = clone_replace([log_prior, *graph.replace_rvs_by_values(outputs)])  # rewriting is in place
        log_prior = rewrite_graph(log_prior, include=("canonicalize", "stabilize"))
        self._scalars = [(rv, graph.rvs_to_transforms[rv]) for rv in graph.free_RVs if not rv.ndim]

        shapes = [
            [len(graph.coords[dim]) for dim in graph.named_vars_to_dims.get(rv.name, ())] for rv in graph.free_RVs
        ]
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
        self.size = int(ends[-1])
        recording = Recording(self.size)
        given = {variable: variable.get_value(borrow=True) for variable in shared}
        for variable, shape, start, end in zip(graph.value_vars, shapes, ends, ends[1:], strict=False):
            given[variable] = Traced(recording, np.arange(start, end).reshape(shape))
        prior, *traced = trace(recording, [log_prior, *valued], given)
        self._named = {variable.name: recording.places(array) for variable, array in zip(named, traced, strict=False)}
        named_places = np.concatenate([places.ravel() for places in self._named.values()])
        self.fields: dict[int, Any] = {
            target.ENTRY: target.graph_entry()[0].address,
            target.SIZE: self.size,
            target.PRIOR_PLACE: int(recording.places(prior)),
            target.NAMED_PLACES: named_places,
            target.NAMED: len(named_places),
        }
        if kernel:
            theta, (layout, reals, y) = recording.places(traced[-4]).ravel(), traced[-3:]
            sizes = (len(theta), *y.shape, layout.size, reals.size)
            self.fields |= dict(zip(range(target.THETAS, target.Y), sizes, strict=True)) | {
                target.LIKELIHOOD: likelihood_entry(kernel).address,
                target.THETA_PLACES: theta,
                target.Y: np.ascontiguousarray(y, dtype=float),
                target.WEIGHTS: np.ones(len(y)),
                target.LAYOUT: np.ascontiguousarray(layout, dtype=np.int64),
                target.REALS: np.ascontiguousarray(reals, dtype=float),
            }
        code, values = recording.code, recording.values
        self.fields |= {target.CODE: code, target.ROWS: len(code), target.VALUES: values, target.PLACES: len(values)}

    def unconstrain(self, point: Mapping[str, float]) -> Floats:
        """The vector at these values of the free variables; not finite where one is outside its prior.

        The vectors, which follow the scalars, are at zero.
        """
        given, unconstrained = {}, []
        for rv, transform in self._scalars:
            given[value := rv.type()] = np.array(point.get(rv.name, np.nan), dtype=float)
            unconstrained.append(transform.forward(value, *rv.owner.inputs) if transform else value)
        scalars = trace(Recording(0), unconstrained, given)
        return np.pad(np.array(scalars, dtype=float), (0, self.size - len(scalars)))

    def split(self, named: Floats) -> dict[str, Floats]:
        """Each named variable, from all of them side by side on the last axis."""
        columns = np.split(named, np.cumsum([places.size for places in self._named.values()])[:-1], axis=-1)
        return {
            name: column.reshape(named.shape[:-1] + places.shape).copy()
            for (name, places), column in zip(self._named.items(), columns, strict=True)
        }


class Target:
    """What NUTS samples: a graph's log density in whitened variables z, as a table that compiled code reads.

    It is a sum over pieces, one for each mode (see `modes`), and by default it has one piece in which z is the graph's
    own vector x. `maps`, over (piece, node, row, column), `log_units`, over (piece, variable), and `pivot` take z to x
    (see `whitening_kernel`). `modes` define the pieces' shares, of which the first piece has number `first_mode`.
    """

    def __init__(
        self,
        graph: CompiledGraph,
        maps: Floats | None = None,
        log_units: Floats | None = None,
        pivot: int | None = None,
        modes: Floats | None = None,
        first_mode: int = 0,
    ) -> None:
        self.size = size = graph.size
        self.maps = np.ascontiguousarray(np.eye(size + 1, size)[None, None] if maps is None else maps)
        self.log_units = np.full((1, size), np.nan) if log_units is None else np.ascontiguousarray(log_units)
        fields = graph.fields | {
            target.MAPS: self.maps,
            target.PIECES: len(self.maps),
            target.LOG_UNITS: self.log_units,
            target.PIVOT: -1 if pivot is None else pivot,
            target.FIRST_MODE: first_mode,
        }
        if modes is not None:
            fields |= {target.MODES: np.ascontiguousarray(modes), target.MODE_COUNT: len(modes)}
        self._hold(fields)

    def _hold(self, fields: dict[int, Any]) -> Self:
        self._fields = fields  # it keeps alive the arrays at the table's addresses
        self.table = np.zeros(target.TABLE_LENGTH, dtype=np.int64)
        for index, field in fields.items():
            self.table[index] = field.ctypes.data if isinstance(field, np.ndarray) else field
        self.named_shape = (len(self.maps), fields[target.NAMED] + 1)
        self._z, self._out = np.zeros(self.size), np.empty(self.size + 1)
        self._addresses = [array.ctypes.data for array in (self.table, self._z, self._out)]
        return self

    def replace(self, fields: dict[int, Any]) -> Self:
        return copy.copy(self)._hold(self._fields | fields)

    def with_likelihood(self, kernel: str, reals: Floats) -> Self:
        entry = likelihood_entry(kernel).address
        return self.replace({target.LIKELIHOOD: entry, target.REALS: reals, target.REALS_LENGTH: len(reals)})

    def central_theta(self) -> Floats:
        """The likelihood's input in the first piece, where z is zero."""
        places = self._fields[target.THETA_PLACES]
        asked = self.replace({target.NAMED_PLACES: places, target.NAMED: len(places)})
        return asked.named_at(np.zeros(self.size))[0, :-1]

    def named_at(self, z: Floats) -> Floats:
        """For each piece, the graph's named variables at z, and then the log of its term of the density."""
        self._z[:], named = z, np.empty(self.named_shape)
        target.graph_entry()[1](*self._addresses[:2], None, named.ctypes.data)
        return named

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        self._z[:] = z
        target.graph_entry()[1](*self._addresses, None)
        return float(self._out[-1]), self._out[:-1].copy()

    def at_each(self, z: Floats) -> tuple[Floats, Floats]:
        """The log densities and gradients at the rows of z, which the cores share."""

        def work(some: slice) -> Floats:
            out = np.empty((len(z[some]), self.size + 1))
            target.evaluate_rows(self.table, np.array(z[some], dtype=float, order="C"), out)
            return out

        out = over_draws(work, len(z), _ROWS_AT_ONCE, "the full density")
        return out[:, -1], out[:, :-1]

    def log_densities(self, z: Floats) -> Floats:
        """At the rows of z, without the cost of the likelihood's gradient."""
        return self.replace({target.VALUE_ONLY: 1}).at_each(z)[0]
