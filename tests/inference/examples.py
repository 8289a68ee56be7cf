import pymc as pm

from bayesdeg.inference.nuts.compiled_graph import CompiledGraph


def graph_of(log_density, size=3):
    """A density of so many free variables."""
    with pm.Model(coords={"axis": range(size)}) as graph:
        pm.Potential("density", log_density(pm.Flat("x", dims="axis")))
    return CompiledGraph(graph)
