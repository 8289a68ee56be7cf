"""A PyMC graph's log density as a compiled function of one unconstrained vector.

nutpie's own route rebuilds two uncached callbacks for every model. This one is cached on disk by PyTensor, and in
memory by the graph's structure, so a second fit of the same structure compiles nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from bayesdeg.kernels.jit import Floats


def _lengths(graph: pm.Model) -> list[Any]:
    """The length of each free variable that is a vector, as a shared variable; None for a scalar."""
    return [graph.dim_lengths[graph.named_vars_to_dims[rv.name][0]] if rv.ndim else None for rv in graph.free_RVs]


class _Structure:
    """The compiled functions of one graph, which take its data as arguments."""

    def __init__(self, graph: pm.Model, outputs: list[Any], shared: list[Any]) -> None:
        self.outputs, self.inputs = outputs, [*graph.value_vars, *shared]
        x, data = pt.dvector("x"), [variable.type() for variable in shared]
        swaps, at = dict(zip(shared, data, strict=True)), 0
        for variable, length in zip(graph.value_vars, _lengths(graph), strict=True):
            swaps[variable] = x[at] if length is None else x[at : at + swaps[length]]
            at = at + (1 if length is None else swaps[length])
        logp, *named = clone_replace(outputs, swaps)  # a whole copy, since rewriting works in place
        logp = rewrite_pregrad(logp)
        compiled = pm.compile([x, *data], [logp, pt.grad(logp, x)], mode="NUMBA", on_unused_input="ignore")
        self.logp = compiled.vm.jit_fn  # the wrapper around it is slow, and not thread-safe

        # These two run once per fit, so they are not worth compiling.
        plain = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        draws = pt.dmatrix("draws")
        self.expand = pm.compile([draws, *data], vectorize_graph(named, {x: draws}), **plain)
        natural, unconstrained = pt.dvector("natural"), []
        for index, variable in enumerate(variable for variable in graph.free_RVs if not variable.ndim):
            transform = graph.rvs_to_transforms[variable]
            unconstrained.append(
                transform.forward(natural[index], *variable.owner.inputs) if transform else natural[index]
            )
        self.unconstrain = pm.compile([natural], pt.stack(unconstrained), **plain)


_STRUCTURES: list[_Structure] = []


class CompiledGraph:
    def __init__(self, graph: pm.Model) -> None:
        self._scalars = [variable.name for variable in graph.free_RVs if not variable.ndim]
        lengths = [length for length in _lengths(graph) if length is not None]
        self.size = len(self._scalars) + sum(int(length.get_value()) for length in lengths)
        named = [*graph.free_RVs, *graph.deterministics]
        self._names = [variable.name for variable in named]
        outputs = [graph.logp(), *graph.replace_rvs_by_values(named)]
        shared = [variable for variable in graph_inputs([*outputs, *lengths]) if isinstance(variable, SharedVariable)]
        inputs = [*graph.value_vars, *shared]
        for structure in _STRUCTURES:
            alike = [v.type for v in structure.inputs] == [v.type for v in inputs] and len(structure.outputs) == len(
                outputs
            )
            if alike and equal_computations(structure.outputs, outputs, structure.inputs, inputs):
                break
        else:
            structure = _Structure(graph, outputs, shared)
            _STRUCTURES.append(structure)
        self._structure = structure
        self._data = tuple(np.array(variable.get_value(borrow=True), order="C") for variable in shared)

    def logp(self, x: Floats) -> tuple[Any, Floats]:
        """The log density and its gradient."""
        return self._structure.logp(x, *self._data)

    def unconstrain(self, point: Mapping[str, float]) -> Floats:
        """The vector at these values of the free variables; not finite where one is outside its prior.

        The vectors, which follow the scalars, are at zero.
        """
        with np.errstate(all="ignore"):
            scalars = self._structure.unconstrain(np.array([point.get(name, np.nan) for name in self._scalars]))
        return np.pad(scalars, (0, self.size - len(scalars)))

    def expand(self, draws: Floats) -> dict[str, Floats]:
        """Every named variable, from vectors over (chain, draw, variable)."""
        columns = self._structure.expand(draws.reshape(-1, draws.shape[-1]), *self._data)
        return {
            name: column.reshape(*draws.shape[:2], *column.shape[1:])
            for name, column in zip(self._names, columns, strict=True)
        }
