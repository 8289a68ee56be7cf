"""Small problems with known answers, which `inference.internals` tries on releases that we have not tested.

`python -m bayesdeg.inference.nuts.trials NAME` runs one, and fails if it does.
"""

from __future__ import annotations

import sys

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.settings import pymc_defaults
from bayesdeg.inference.nuts.chains import precompiled_model
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, Target


@pymc_defaults()
def interpret_a_graph() -> None:
    """The interpreter must give PyMC's own log density and gradient, on the priors and operations that we use."""
    with pm.Model(coords={"axis": range(2)}) as graph:
        scalars = [
            pm.HalfNormal("sd", 2),
            pm.Beta("share", 2, 3),
            pm.Uniform("place", -1, 2),
            pm.LogNormal("power", 0, 0.5),
            pm.Truncated("effect", pm.StudentT.dist(4), lower=0),
        ]
        offsets = pm.Normal("offsets", dims="axis")[pm.Data("index", [1, 0, 1])]
        theta = pt.concatenate([pt.stack(scalars), pt.exp(scalars[0] * offsets)])
        pm.Potential("likelihood", -(theta**2 @ pm.Data("weights", np.arange(8.0))))
    z = np.linspace(-0.5, 0.8, 7)
    point = dict(zip((variable.name for variable in graph.value_vars), [*z[:5], z[5:]], strict=True))
    value, gradient = Target(CompiledGraph(graph))(z)
    np.testing.assert_allclose(value, graph.compile_logp(mode="FAST_COMPILE")(point), rtol=1e-6)
    np.testing.assert_allclose(gradient, graph.compile_dlogp(mode="FAST_COMPILE")(point), rtol=1e-6)


@pymc_defaults()
def sample_by_callbacks() -> None:
    """nutpie must sample a standard normal through our C functions, and store its draws and their log densities."""
    with pm.Model() as graph:
        pm.Normal("x")
    model = precompiled_model(Target(CompiledGraph(graph)))
    trace = nutpie.sample(model, seed=1, chains=2, tune=200, draws=1000, progress_bar=False)
    x = trace["posterior"]["named"].to_numpy()[..., 0]
    np.testing.assert_allclose(trace["sample_stats"]["logp"], -(x**2 + np.log(2 * np.pi)) / 2, rtol=1e-6)
    np.testing.assert_allclose([x.mean(), x.std()], [0, 1], atol=0.2)


if __name__ == "__main__":
    {trial.__name__: trial for trial in (interpret_a_graph, sample_by_callbacks)}[sys.argv[1]]()
