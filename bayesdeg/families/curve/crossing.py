"""The clock at which a unit's curve first reaches a threshold, also if it turns back or blows up."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdeg.families.curve.assembly import Assembly
from bayesdeg.families.curve.curve import FIRST_CLOCK, LAST_CLOCK, Curve
from bayesdeg.families.curve.kernels import crossing as kernel
from bayesdeg.families.curve.row_graph import RowGraph
from bayesdeg.laws.formula import Term
from bayesdeg.numerics.jit import Floats, Ints, pack
from bayesdeg.tracer.operations import where

_FIRST, _LAST = math.log(FIRST_CLOCK), math.log(LAST_CLOCK)
LOG_CLOCKS = np.arange(_FIRST, _LAST, 0.25)
_PILOTS, _MOST_SCANNED = 128, 400


@functools.lru_cache(maxsize=32)
def _programs(curve: Curve) -> tuple[Ints, Floats]:
    """The programs that search for a crossing between `low`, short of it, and `high`, past it or the curve's end."""
    graph = RowGraph()
    *parameters, threshold, sign = inputs = [graph.variable(True) for _ in range(len(curve.names + curve.columns) + 2)]
    low, high, at_low, at_high, life = (graph.variable(True) for _ in range(5))
    point, values = graph.variable(), dict(zip(curve.names + curve.columns, parameters, strict=True))

    def margin(log_clock: Any) -> Any:
        return sign * (curve.lasting_value(values, np.exp(log_clock), {}) - threshold)

    def narrowed(trial: Any) -> dict[Any, Any]:
        own = margin(trial)
        is_short, is_inside = where(-own, 1.0, 0.0), where(high - trial, 1.0, 0.0)
        raises, lowers = is_inside * is_short, is_inside - is_short
        return {
            low: where(raises, trial, low),
            at_low: where(raises, own, at_low),
            high: where(lowers, trial, high),
            at_high: where(lowers, own, at_high),
        }

    at_first = margin(graph.wrap(_FIRST))
    begin = {low: _FIRST, at_low: at_first, high: where(-at_first, 2 * _LAST, _FIRST), at_high: np.nan}
    share = at_low / (at_low - at_high)
    # A curve that ends has failed if it was still closing in, and not if it had long stopped and merely overflows.
    ended = where(at_low - margin(low - 0.01) + 1e-6 * at_low, low, np.inf)
    found = where(low - _LAST + 1.0, np.inf, where(share + 1.0, low + share * (high - low), ended))
    finish = {life: where(-at_first, found, -np.inf)}
    assembly = Assembly(graph, inputs, [begin, narrowed(point), narrowed(0.5 * (low + high)), finish])
    code, places = assembly.linked(kernel.ROWS, [inputs, [point], [life]])
    return pack([*code, places]), assembly.constants


def _is_monotone(term: Term) -> bool:
    """Whether t enters once, through functions that never turn back. A pole ends a curve, so it does no harm."""
    moving = [operand for operand in term.operands if "t" in operand.names]
    is_even = term.operation == "**" and term.operands[0].value != "t" and term.operands[1].value in range(2, 65, 2)
    turns = bool(moving) and (is_even or term.operation in ("abs", "sin", "cos", "cosh"))
    return len(moving) <= 1 and not turns and all(map(_is_monotone, moving))


def _scanned(curve: Curve, inputs: Floats) -> Floats:
    """A grid of ln τ that is fine wherever one of a sample of the curves turns back from the threshold."""
    if _is_monotone(curve.term):
        return np.array([_LAST])
    pilots = inputs[:, np.random.default_rng(0).permutation(inputs.shape[1])[:_PILOTS], None]
    values = dict(zip(curve.names + curve.columns, pilots, strict=False))
    with np.errstate(all="ignore"):
        heights = pilots[-1] * curve.lasting_value(values, np.exp(LOG_CLOCKS), {})
        steps = np.diff(heights)
        signs = np.where(np.abs(steps) > 1e-12 * np.abs(heights[:, 1:]), np.sign(steps), 0.0)
    latest = np.maximum.accumulate(np.where(signs != 0, np.arange(signs.shape[1]), 0), axis=1)
    peaks = LOG_CLOCKS[1:-1][(np.diff(np.take_along_axis(signs, latest, axis=1)) == -2).any(axis=0)]
    if not len(peaks):
        return np.array([_LAST])
    fine = peaks[0] - 1.5 + 0.05 * np.arange(_MOST_SCANNED)
    return np.r_[
        fine[fine < peaks[-1] + 1.5], LOG_CLOCKS[(fine[-1] < LOG_CLOCKS) & (peaks[-1] + 1.5 > LOG_CLOCKS)][::4], _LAST
    ]


def log_crossings(curve: Curve, values: Mapping[str, Any], threshold: Any, sign: int) -> Floats:
    """ln τ of the first crossing: −∞ for a unit that starts past the threshold, and ∞ for one that never gets there.

    `values` are the parameters and the formula's stresses; they and the threshold are broadcast together.
    """
    columns = np.broadcast_arrays(*(values[name] for name in curve.names + curve.columns), threshold, sign)
    inputs = np.array(columns, dtype=float).reshape(len(columns), -1)
    return kernel.first_crossings(*_programs(curve), inputs, _scanned(curve, inputs)).reshape(columns[0].shape)
