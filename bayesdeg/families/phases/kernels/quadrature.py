"""One unit's likelihood, integrated over its change points by adaptive Gauss–Legendre panels.

The integrand has a kink at every reading, so each interval between readings is a panel of its own, and "not changed
yet" is a closed-form term. The panel with the largest possible error is always the next to be evaluated or halved:
- before it is evaluated, that error is a strict bound on its mass, so most intervals are never looked at;
- after, it comes from the decay of the integrand's Legendre coefficients;
- and if the logarithm of the integrand rises steeply towards a gap between nodes, from the peak that may hide there.
Panels only ever halve, so the nodes stay put as the parameters move, and the gradient is that of the sum itself.

Each further change point is the same integral, nested inside every node of the one before.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.kalman import (
    ELAPSED,
    LOG_DENSITY,
    PHASES,
    ROW,
    SCALE,
    SHAPE,
    SIGMA,
    SIGMA_EPS,
    STRIDE,
    finish,
    first_state,
    leave_phase,
    phase_of,
    record_phase,
)
from bayesdeg.families.phases.kernels.lines import finish_line, line_ceiling, record_backwards
from bayesdeg.laws.time_scales import LINEAR
from bayesdeg.numerics.gamma import log_survival
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import WIDTH, Simd, inline, load, spread, store, total, where_positive

_NEGLIGIBLE = 14.0  # a node this far below the total, in logarithms, is forgotten
_MORE_NODES = 3.0  # about the logarithm of the factor by which a further change point multiplies the nodes
_MOST_HALVINGS = 300  # of one integral; only absurd parameters need a tenth of them
_SAFETY = math.log(300.0)  # weights a skipped panel's bound against the pessimistic Legendre error estimate

_roots, _weights = np.polynomial.legendre.leggauss(WIDTH)
_NODES, _WEIGHTS = (_roots + 1) / 2, _weights / 2
_LAST_TERMS = np.concatenate([(2 * n + 1) * np.polynomial.Legendre.basis(n)(_roots) for n in (WIDTH - 2, WIDTH - 1)])
_gaps = np.diff(np.r_[0.0, _NODES, 1.0])
# The rise of the line through two neighbouring nodes across the next gap, and the previous, over its rise between them.
_SECANT_AFTER, _SECANT_BEFORE = _gaps[2:] / _gaps[1:-1], _gaps[:-2] / _gaps[1:-1]

# A panel: the reading that ends its interval, its ends in (0, 1), and the range of the nodes' rows that it wrote.
_READING, _LOW, _HIGH, _MASS, _ERROR, _EVALUATED, _FIRST_ROW, _END_ROW, _PANEL = range(9)
# An integral in progress. `_OUTER` is the log weight of the enclosing node, and `_PEAK` its own largest panel.
_START, _OUTER, _PEAK, _LOG_GAMMA_CONSTANT, _REALS = range(5)
_PANELS, _CURRENT, _NODE, _OWN_NODE, _ROWS_BEFORE, _COUNTS = range(6)
# Simd of its current panel.
_DURATION, _LOG_WEIGHT, _LOG_PRIOR, _LOG_MASS, _PANEL_SIZE = range(0, 5 * WIDTH, WIDTH)

type Workspace = tuple[Floats, Floats, Floats, Floats, Ints, Floats]


@jit_inner
def new_workspace(readings: int, phases: int) -> Workspace:
    return (
        np.empty(phases * (readings + 1) * ROW),
        np.empty((phases, readings + 1)),
        np.empty((phases, readings + 1 + _MOST_HALVINGS, _PANEL)),
        np.empty((phases, _REALS)),
        np.empty((phases, _COUNTS), dtype=np.int64),
        np.empty((phases, _PANEL_SIZE)),
    )


@jit_inner
def new_nodes(phases: int) -> Floats:
    """A row holds a vector of each phase's duration but the last's, one of log mass, and the largest of those."""
    return np.empty((64, WIDTH * phases + 1))


@jit_inner
def _grown(nodes: Floats) -> Floats:
    more = np.empty((2 * len(nodes), nodes.shape[1]))
    for row in range(len(nodes)):
        for column in range(nodes.shape[1]):
            more[row, column] = nodes[row, column]
    return more


@inline
def _write_nodes(nodes: Floats, row: int, vectors: Floats, counts: Ints, level: int, ended: bool, peak: float) -> None:
    """Keep the current panel of the integral at `level`. Unless its phase has `ended`, the duration is infinite."""
    at, changes = row * nodes.shape[1], len(vectors) - 1
    for outer in range(level):
        store(nodes, at + WIDTH * outer, spread(vectors[outer, _DURATION + counts[outer + 1, _OWN_NODE]]))
    for inner in range(level, changes):
        store(nodes, at + WIDTH * inner, load(vectors, _PANEL_SIZE * inner + _DURATION) if ended else spread(np.inf))
    store(nodes, at + WIDTH * changes, load(vectors, _PANEL_SIZE * level + _LOG_MASS))
    nodes[row, -1] = peak


@inline
def _write_single(nodes: Floats, row: int, vectors: Floats, counts: Ints, level: int, log_mass: float) -> None:
    store(vectors, _PANEL_SIZE * level + _LOG_MASS, spread(log_mass - math.log(WIDTH)))
    _write_nodes(nodes, row, vectors, counts, level, False, log_mass)


@inline
def _fill_ceilings(theta: Floats, times: Floats, phases: int, level: int, work: Workspace, line_at: int) -> None:
    """An upper bound on the log density of the readings from j on, if phase `level` ends just before reading j.

    `line_at` is where the history of the next phase begins if it was filtered backwards, and else negative.
    """
    history, ceilings, quietest = work[0], work[1], np.inf
    for later in range(level + 1, phases):
        quietest = min(quietest, theta[PHASES + STRIDE * later + SIGMA] ** 2)
    either, error_var, after = min(quietest, theta[PHASES + STRIDE * level + SIGMA] ** 2), theta[SIGMA_EPS] ** 2, 0.0
    for earlier in range(level):
        either = min(either, theta[PHASES + STRIDE * earlier + SIGMA] ** 2)
    known_step = own = later_on = -1.0
    for j in range(len(times) - 1, -1, -1):
        step = times[j] - (times[j - 1] if j > 0 else 0.0)
        if step != known_step:
            known_step, own = step, -0.5 * math.log(2 * math.pi * (either * step + error_var))
            later_on = -0.5 * math.log(2 * math.pi * (quietest * step + error_var))
        ceilings[level, j] = after + own if line_at < 0 else line_ceiling(history, line_at + ROW * j, either * step)
        after += later_on


@inline
def _place(low: float, high: float, begins: float, ends: float, shape: float) -> tuple[Simd, Simd]:
    """The nodes and log weights of the part (low, high) of an interval.

    They crowd towards both ends, where t^beta and the variance of a quiet phase have their singularities.
    """
    u = low + (high - low) * load(_NODES, 0)
    share = u * u * (3.0 - 2.0 * u)
    log_weights = np.log(6 * (high - low) * (ends - begins) * u * (1.0 - u) * load(_WEIGHTS, 0))
    if begins == 0 and shape < 1.5:  # the gamma density is singular at zero too
        power = float(math.ceil(1.5 / max(shape, 0.04)))
        log_weights += math.log(power) + (power - 1) * np.log(share)
        share = share**power
    return begins + (ends - begins) * share, log_weights


@inline
def _assess(vectors: Floats, level: int) -> tuple[float, float, float]:
    """The logarithms of the current panel's mass, of its possible error, and of its largest node."""
    peak = -np.inf
    for node in range(_LOG_MASS, _LOG_MASS + WIDTH):
        vectors[level, node] = vectors[level, node] if vectors[level, node] > -1e300 else -1e300  # also NaN
        peak = max(peak, vectors[level, node])
    if not -1e300 < peak < np.inf:
        return -np.inf, -np.inf, -np.inf
    masses = np.exp(load(vectors, _PANEL_SIZE * level + _LOG_MASS) - peak)
    mass = total(masses)
    roughness = (abs(total(masses * load(_LAST_TERMS, 0))) + abs(total(masses * load(_LAST_TERMS, WIDTH)))) / mass
    log_mass = peak + math.log(mass)
    error = log_mass + 2 * math.log(roughness + 1e-300)

    before = highest = hidden = vectors[level, _LOG_MASS] - vectors[level, _LOG_WEIGHT]
    for node in range(WIDTH - 1):
        after = vectors[level, _LOG_MASS + node + 1] - vectors[level, _LOG_WEIGHT + node + 1]
        rise = after - before
        hidden = max(hidden, after + _SECANT_AFTER[node] * rise, before - _SECANT_BEFORE[node] * rise)
        before, highest = after, max(highest, after)
    if hidden > highest + 2:
        error = max(error, hidden + vectors[level, _LOG_WEIGHT + WIDTH // 2] + _SAFETY)
    return log_mass, error, peak


@inline
def _open(theta: Floats, times: Floats, first: int, level: int, work: Workspace) -> None:
    """Start the integral over the end of phase `level`, with a bound on the mass of each interval."""
    history, ceilings, panels, reals, counts, _ = work
    shape, scale = theta[PHASES + STRIDE * level + SHAPE], theta[PHASES + STRIDE * level + SCALE]
    at, count, m = level * (len(times) + 1) * ROW + counts[level, _OWN_NODE], 0, len(times)
    for j in range(first, m + 1):
        bound = reals[level, _OUTER] + history[at + ROW * j + LOG_DENSITY] + _SAFETY
        if j < m:
            begins, ends = history[at + ROW * j + ELAPSED], times[j] - reals[level, _START]
            if not ends > begins:
                continue
            likeliest = min(max((shape - 1) * scale, begins, 1e-300), ends)
            density = reals[level, _LOG_GAMMA_CONSTANT] + (shape - 1) * math.log(likeliest) - likeliest / scale
            bound += ceilings[level, j] + min(density + math.log(ends - begins), 0.0)
        panels[level, count, _READING], panels[level, count, _LOW], panels[level, count, _HIGH] = j, 0.0, 1.0
        panels[level, count, _MASS], panels[level, count, _ERROR], panels[level, count, _EVALUATED] = -np.inf, bound, 0
        count += 1
    counts[level, _PANELS], counts[level, _CURRENT], reals[level, _PEAK] = count, -1, -np.inf


@inline
def _choose(level: int, log_tolerance: float, elsewhere: float, work: Workspace, nodes: Floats) -> int:
    """The panel to evaluate next, halving one if need be; −1 if the integral is done.

    An integral that is small beside the mass found `elsewhere` needs only its order of magnitude.
    """
    _, _, panels, reals, counts, _ = work
    count, worst, error, peak = counts[level, _PANELS], -1, -np.inf, -np.inf
    for panel in range(count):
        peak = max(peak, panels[level, panel, _MASS])
        if panels[level, panel, _ERROR] > error:
            worst, error = panel, panels[level, panel, _ERROR]
    reals[level, _PEAK] = peak
    if not error > max(peak + log_tolerance, min(peak + 1.0, elsewhere + log_tolerance - 2.0)):
        return -1
    if panels[level, worst, _EVALUATED] == 0:
        return worst
    if count == panels.shape[1]:
        return -1
    for row in range(int(panels[level, worst, _FIRST_ROW]), int(panels[level, worst, _END_ROW])):
        nodes[row, -1] = -np.inf
    panels[level, worst, _MASS], panels[level, worst, _ERROR], panels[level, worst, _EVALUATED] = -np.inf, np.inf, 0
    for field in range(_PANEL):
        panels[level, count, field] = panels[level, worst, field]
    middle = 0.5 * (panels[level, worst, _LOW] + panels[level, worst, _HIGH])
    panels[level, worst, _HIGH] = panels[level, count, _LOW] = middle
    counts[level, _PANELS] += 1
    return worst


@inline
def _close(
    level: int, elsewhere: float, negligible: float, work: Workspace, nodes: Floats, rows: int
) -> tuple[float, int]:
    """The logarithm of a finished integral, and the count of rows once its negligible ones are dropped."""
    _, _, panels, reals, counts, _ = work
    peak, mass, kept = reals[level, _PEAK], 0.0, counts[level, _ROWS_BEFORE]
    for panel in range(counts[level, _PANELS]):
        if panels[level, panel, _MASS] > peak - 40:
            mass += math.exp(panels[level, panel, _MASS] - peak)
    for row in range(kept, rows):
        if nodes[row, -1] > max(peak, elsewhere - 2.0) - negligible:
            for column in range(nodes.shape[1]):
                nodes[kept, column] = nodes[row, column]
            kept += 1
    return peak + math.log(mass) if mass > 0 else -np.inf, kept


@jit
def integrate(
    theta: Floats,
    scales: Ints,
    planned: Floats,
    tolerance: float,
    times: Floats,
    y: Floats,
    work: Workspace,
    nodes: Floats,
) -> tuple[float, Floats, int]:
    """Return a unit's log-likelihood, the nodes (`nodes` itself, unless they outgrew it) and their count of rows.

    `planned` are the known durations of the first phases. The nodes' masses are the change points' posterior.
    """
    history, _, panels, reals, counts, vectors = work
    phases, m, top, error_var = len(scales), len(y), len(planned), theta[SIGMA_EPS] ** 2
    block, log_tolerance = (m + 1) * ROW, math.log(tolerance)

    state, log_density, start, first = first_state(theta), 0.0, 0.0, 0
    for level in range(top + 1):
        phase, at, counts[level, _OWN_NODE] = phase_of(theta, scales, level), level * block, 0
        record_phase(state, spread(log_density), spread(start), phase, error_var, times, y, first, history, at)
        if level < top:
            start, vectors[level, _DURATION] = start + planned[level], planned[level]
            while first < m and times[first] <= start:
                first += 1
        if first == m or level == phases - 1:
            log_density = history[at + ROW * m + LOG_DENSITY]
            _write_single(nodes, 0, vectors, counts, level, log_density)
            return log_density, nodes, 1
        if level < top:
            log_density = history[at + ROW * first + LOG_DENSITY]
            state = leave_phase(phase, history, at + ROW * first, spread(planned[level]))

    line_at = (phases - 1) * block if scales[-1] == LINEAR else -1
    if line_at >= 0:
        record_backwards(phase_of(theta, scales, phases - 1), error_var, times, y, history, line_at)
    for level in range(top, phases - 1):
        shape, scale = theta[PHASES + STRIDE * level + SHAPE], theta[PHASES + STRIDE * level + SCALE]
        reals[level, _LOG_GAMMA_CONSTANT] = -math.lgamma(shape) - shape * math.log(scale)
        _fill_ceilings(theta, times, phases, level, work, line_at if level == phases - 2 else -1)

    # Numba cannot cache a function that calls itself, so the nested integrals keep their own stack.
    level, rows, opening = top, 0, True
    negligible = _NEGLIGIBLE + _MORE_NODES * (phases - 2 - top)
    reals[top, _START], reals[top, _OUTER] = start, 0.0
    while True:
        if opening:
            counts[level, _ROWS_BEFORE], opening = rows, False
            _open(theta, times, first, level, work)
        if rows == len(nodes):
            nodes = _grown(nodes)
        panel = counts[level, _CURRENT]
        if panel >= 0 and counts[level, _NODE] < WIDTH:
            node, first = counts[level, _NODE], int(panels[level, panel, _READING])
            reals[level + 1, _START] = reals[level, _START] + vectors[level, _DURATION + node]
            reals[level + 1, _OUTER] = vectors[level, _LOG_PRIOR + node]
            counts[level + 1, _OWN_NODE], level, opening = node, level + 1, True
            continue
        if panel >= 0:
            mass, error, peak = _assess(vectors, level)
            if level == phases - 2:
                _write_nodes(nodes, rows, vectors, counts, level, True, peak)
                rows += 1
            too_narrow = panels[level, panel, _HIGH] - panels[level, panel, _LOW] < 1e-9
            panels[level, panel, _MASS], panels[level, panel, _ERROR] = mass, -np.inf if too_narrow else error
            panels[level, panel, _END_ROW], counts[level, _CURRENT] = rows, -1
            continue

        elsewhere = -np.inf
        for outer in range(top, level):
            elsewhere = max(elsewhere, reals[outer, _PEAK])
        panel = _choose(level, log_tolerance, elsewhere, work, nodes)
        if panel < 0:
            mass, rows = _close(level, elsewhere, negligible, work, nodes, rows)
            if level == top:
                return mass, nodes, rows
            level -= 1
            vectors[level, _LOG_MASS + counts[level, _NODE]] = mass
            counts[level, _NODE] += 1
            continue

        shape, scale = theta[PHASES + STRIDE * level + SHAPE], theta[PHASES + STRIDE * level + SCALE]
        j, start, own = int(panels[level, panel, _READING]), reals[level, _START], _PANEL_SIZE * level
        at = level * block + ROW * j + counts[level, _OWN_NODE]
        begins, log_density = history[at + ELAPSED], history[at + LOG_DENSITY]
        panels[level, panel, _EVALUATED], panels[level, panel, _FIRST_ROW] = 1, rows
        if j == m:
            mass = reals[level, _OUTER] + log_density + log_survival(shape, begins / scale)
            panels[level, panel, _MASS], panels[level, panel, _ERROR] = mass if mass < np.inf else -np.inf, -np.inf
            _write_single(nodes, rows, vectors, counts, level, mass)
            rows += 1
            continue

        low, high = panels[level, panel, _LOW], panels[level, panel, _HIGH]
        duration, log_weights = _place(low, high, begins, times[j] - start, shape)
        duration = where_positive(duration, duration, 1e-300)
        log_gamma = reals[level, _LOG_GAMMA_CONSTANT] + (shape - 1) * np.log(duration) - duration * (1 / scale)
        log_prior = reals[level, _OUTER] + log_weights + log_gamma
        store(vectors, own + _DURATION, duration)
        store(vectors, own + _LOG_WEIGHT, log_weights)
        store(vectors, own + _LOG_PRIOR, log_prior)
        state = leave_phase(phase_of(theta, scales, level), history, at, duration)
        phase, counts[level, _CURRENT] = phase_of(theta, scales, level + 1), panel
        if level == phases - 2:
            if line_at >= 0:
                rest = finish_line(state, times[j] - start - duration, phase, history, line_at + ROW * j)
            else:
                rest = finish(state, start + duration, phase, error_var, times, y, j)
            store(vectors, own + _LOG_MASS, log_prior + log_density + rest)
            counts[level, _NODE] = WIDTH
        else:
            inner = (level + 1) * block
            record_phase(state, spread(log_density), start + duration, phase, error_var, times, y, j, history, inner)
            counts[level, _NODE] = 0
