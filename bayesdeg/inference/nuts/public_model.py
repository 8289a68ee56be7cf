"""A `Target` as a model for nutpie, by the public interfaces alone.

The target is wrapped in a PyTensor Op, in a PyMC model of one flat vector z, which nutpie compiles. That takes some
seconds, once in a process for each length of z.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from bayesdeg.core.settings import pymc_defaults
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.inference.nuts.target_kernel import TABLE_LENGTH, gradient_and_density


class _GradientAndDensity(Op):
    """From z and a target's table to the gradient, followed by the log density. Only that last has a derivative."""

    __props__ = ()

    def make_node(self, z: Any, table: Any) -> Apply:
        return Apply(self, [z, table], [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        outputs[0][0] = gradient_and_density(*inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0][-1] * outputs[0][:-1], grad_undefined(self, 1, inputs[1])]


numba_funcify.register(_GradientAndDensity)(lambda *given, **named: gradient_and_density)


@functools.cache
@pymc_defaults()
def _compiled(size: int, start_spread: float) -> Any:
    table = pytensor.shared(np.zeros(TABLE_LENGTH, dtype=np.int64), name="table")  # pm.Data would cut it to 32 bits
    with pm.Model(model=None) as graph:
        pm.Potential("density", _GradientAndDensity()(pm.Flat("z", shape=size), table)[-1])
    start = {"z": pm.Normal.dist(0, start_spread, shape=size)}
    return nutpie.compile_pymc_model(graph, initial_points=start, jitter_rvs=set(), freeze_model=False)


def public_model(target: Target, start_spread: float) -> Any:
    """Its chains start at normal points of that sd. It holds the target's addresses, so the target must outlive it."""
    return _compiled(target.size, start_spread).with_data(table=target.table)
