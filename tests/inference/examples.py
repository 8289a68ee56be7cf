import numpy as np
import pymc as pm

from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, graph_entry


def named_at(target, z):
    """What nutpie stores of a draw: for each piece, the graph's named variables and then its term of the density."""
    z, named = np.array(z, dtype=float), np.empty(target.named_shape)
    graph_entry()[1](target.table.ctypes.data, z.ctypes.data, None, named.ctypes.data)
    return named


def graph_of(log_density, size=3):
    """A density of so many free variables."""
    with pm.Model(coords={"axis": range(size)}) as graph:
        pm.Potential("density", log_density(pm.Flat("x", dims="axis")))
    return CompiledGraph(graph)
