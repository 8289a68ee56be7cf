import numpy as np

from bayesdeg.inference.nuts.compiled_graph import graph_entry


def named_at(target, z):
    """What nutpie stores of a draw: for each piece, the graph's named variables and then its term of the density."""
    z, named = np.array(z, dtype=float), np.empty(target.named_shape)
    graph_entry()[1](target.table.ctypes.data, z.ctypes.data, None, named.ctypes.data)
    return named
