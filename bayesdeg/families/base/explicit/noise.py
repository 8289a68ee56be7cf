"""Readings of a Gaussian process about each unit's path. PyMC has no such distribution for paths of unequal lengths."""

from __future__ import annotations

import functools
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesdeg.families.base.explicit.design import GraphDesign, accumulated, as_table, from_zero, increments
from bayesdeg.results.posterior import OBSERVED


def _root(clock: Any, places: Any, sigma: Any, sigma_eps: Any, *hurst: Any, may_share: bool) -> tuple[Any, Any]:
    """The Cholesky factor of each unit's covariance, and whether each reading has any scatter.

    A cell with none, as after a unit's last reading, is given the variance 1. If the units `may_share` their clock,
    and do, there is one factor for them all.
    """
    scatters = (sigma**2 * clock + sigma_eps**2) > 0
    clocks, is_read = as_table(clock, places)[0], as_table(pt.ones_like(clock), places)[0]
    if may_share:
        count = pt.where(pt.all(pt.eq(clocks, clocks[0]) & (is_read > 0)), 1, clocks.shape[0])
        clocks, is_read = clocks[:count], is_read[:count]

    def variance(span: Any) -> Any:
        return sigma**2 * (from_zero(lambda x: x ** (2 * hurst[0]), span) if hurst else span)

    own, between = variance(clocks), variance(pt.abs(clocks[:, :, None] - clocks[:, None, :]))
    is_used = (is_read > 0) & (own + sigma_eps**2 > 0)
    noise = 0.5 * (own[:, :, None] + own[:, None, :] - between) * (is_used[:, :, None] & is_used[:, None, :])
    errors = pt.where(is_used, sigma_eps**2, 1.0)[:, :, None] * pt.eye(clocks.shape[1])
    return pt.linalg.cholesky(noise + errors), scatters


def _through(operation: Any, root: Any, values: Any, places: Any) -> Any:
    """Apply each factor to the values of the units that share it."""
    table, cells = as_table(values, places)
    return operation(root, table.reshape((root.shape[0], -1, table.shape[1])).mT).mT.reshape(table.shape)[cells]


def _correlated_logp(misses: Any, clock: Any, places: Any, *spreads: Any, may_share: bool) -> Any:
    root, scatters = _root(clock, places, *spreads, may_share=may_share)
    scores = _through(functools.partial(pt.linalg.solve_triangular, lower=True), root, misses * scatters, places)
    sds = pt.diagonal(root, axis1=1, axis2=2)[as_table(clock, places)[1][0] % root.shape[0], places]
    return (pm.logp(pm.Normal.dist(), scores) - pt.log(sds)) * scatters


def _independent_logp(misses: Any, clock: Any, places: Any, sigma: Any, *_: Any) -> Any:
    variance = sigma**2 * increments(clock, places)
    step = pm.Normal.dist(0.0, pt.sqrt(pt.where(variance > 0, variance, 1.0)))
    return pm.logp(step, increments(misses, places)) * (variance > 0)


def add_wiener_readings(
    design: GraphDesign, path: Any, clock: Any, sigma: Any, hurst: Any, sigma_eps: Any, log: bool = False
) -> None:
    """y, or its `log`, is path + σ·B(clock) + ε. B is Brownian if `hurst` is None, and ε is 0 if `sigma_eps` is None.

    The log density of each reading is given its unit's earlier ones.
    """
    may_share = clock is design.time
    spreads = [sigma, 0.0 if sigma_eps is None else sigma_eps, *([] if hurst is None else [hurst])]
    has_independent_steps = hurst is None and sigma_eps is None
    of_misses = _independent_logp if has_independent_steps else functools.partial(_correlated_logp, may_share=may_share)

    def logp(y: Any, path: Any, *others: Any) -> Any:
        return of_misses(pt.log(y) - path, *others) - pt.log(y) if log else of_misses(y - path, *others)

    def draw(path: Any, clock: Any, places: Any, *rest: Any) -> Any:
        *spreads, size = rest
        scores = pm.Normal.dist(size=size)
        if hurst is None:
            noise = accumulated(spreads[0] * pt.sqrt(pt.maximum(increments(clock, places), 0.0)) * scores, places)
            noise += spreads[1] * pm.Normal.dist(size=size)
        else:
            root, scatters = _root(clock, places, *spreads, may_share=may_share)
            noise = _through(pt.matmul, root, scores, places) * scatters
        return pt.exp(path + noise) if log else path + noise

    pm.CustomDist(
        OBSERVED,
        path,
        clock,
        design.places(),
        *spreads,
        dist=draw,
        logp=logp,
        class_name="Wiener" if hurst is None else "FractionalWiener",
        observed=design.readings,
        dims=design.reading,
    )
