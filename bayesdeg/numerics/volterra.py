"""First passage of a·D(t) + σ·B(t) through a gap g, where D is any increasing curve.

The rate a is normal or lognormal, and g is normal given a.

Given a, the distribution F solves the Volterra equation

    L(t) = ∫ K(t, s) dF(s),

where L is the chance of having met the boundary's tangent at t, and K is that chance for a path that stood on the
boundary at s. It is exact, and K ≈ 1, so a coarse grid serves. It is linear in L, so g is integrated out of L.
The rate is integrated on a lattice. When the noise is small F is nearly a step in a, which no lattice resolves:
a normal curve with that step is integrated exactly, and the lattice sums only what is left. Its rates are taken
eight at a time, as `simd`.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics import free_path, normal_simd
from bayesdeg.numerics.dose import scale_value
from bayesdeg.numerics.dose_curve import LARGEST_DOSE, Curve, dose_at, extremes, stop_at_kink
from bayesdeg.numerics.free_path import Law, rate_at, tangent
from bayesdeg.numerics.jit import Floats, jit_inner
from bayesdeg.numerics.normal import cdf, density, line_crossing, probit
from bayesdeg.numerics.normal_simd import any_positive, lesser
from bayesdeg.numerics.simd import WIDTH, Simd, inline, load, store, total, where_positive

# The mean of the gap and its sd given the rate, σ, and the law of the rate.
type Path = tuple[float, float, float, Law]

TIME, FAILED, OFFSET = range(3)  # rows of the table; OFFSET is probit(F) less `free_score`
MOST_NODES = 6000
# A past cell: the time and dose at its beginning, end and middle; its noise up to now, and its rise over that; its
# mass, and that for each rate.
_BEGIN, _BEGIN_DOSE, _END, _END_DOSE, _MIDDLE, _DOSE, _NOISE, _RISE, _WEIGHT, _MASSES = range(10)
_SCORE, _SHARE, _RATE, _GAP, _STARTED, _FAILED, _CROSSED = range(7)  # rows of the lattice
_KINK_MASS = 0.002  # steps of stress are resolved down to those in which about this share of the units fails
_FAR = 6.5  # standard deviations beyond which nothing is resolved
_CELL_NODES, _CELL_WEIGHTS = (np.polynomial.legendre.leggauss(3) + np.array([[1.0], [0.0]])) / 2
_GAP_NODES, _GAP_WEIGHTS = (np.polynomial.legendre.leggauss(20) + np.array([[1.0], [0.0]])) / 2


@inline
def _spread(path: Path, time: float) -> float:
    """The sd of the distance to the threshold, given the rate; never quite zero."""
    gap, gap_sd, sigma, _ = path
    return math.sqrt(sigma * sigma * time + gap_sd * gap_sd + 1e-20 * gap * gap)


@inline
def free_score(path: Path, time: float, dose: float) -> float:
    """The z-score of being past the threshold at `time`, for a path that is not stopped there."""
    return free_path.free_score(path[3], dose, path[0], _spread(path, time))


@inline
def _failed_at_start(gap: float, gap_sd: float) -> float:
    return cdf(-gap / gap_sd) if gap_sd > 0 else 0.0


@jit_inner
def _lattice(path: Path, slow_rate: float, fineness: float) -> Floats:
    """Trapezoid nodes in z and their weights, then each one's rate, mean gap and share of units that start past it.

    Normal rates crowd near zero down to `slow_rate`, where noise rules. Idle nodes of no weight pad the SIMD width.
    """
    gap, gap_sd, _, law = path
    mean, sd, pull, width = law
    spacing = min(0.7, 0.12 / math.sqrt(width)) if width > 0 else 1.0
    if gap < 4.5 * math.hypot(gap_sd, pull):  # which units start past the threshold turns on z
        spacing = min(spacing, max(gap_sd / abs(pull), 0.04))
    negligible = min(3e-4 * sd / max(density(mean / sd), 1e-300), max(0.5 * abs(mean), sd))
    core, relative, absolute = (
        max(slow_rate, negligible),
        np.inf if width > 0 else 0.3 / fineness,
        sd * spacing / fineness,
    )
    low, high = mean - 5.3 * sd, mean + 5.3 * sd
    first = math.asinh(low / core) / relative + low / absolute
    count = int(math.asinh(high / core) / relative + high / absolute - first) + 2 if sd > 0 else 1
    nodes, mass = np.zeros((_CROSSED + 1, -(-count // WIDTH) * WIDTH)), 0.0
    for k in range(count):
        high = low + absolute
        for _ in range(20):
            middle = 0.5 * (low + high)
            if math.asinh(middle / core) / relative + middle / absolute < first + k:
                low = middle
            else:
                high = middle
        z = (low - mean) / sd if sd > 0 else 0.0
        nodes[_SCORE, k], nodes[_RATE, k], nodes[_GAP, k] = z, rate_at(law, z), gap - pull * z
        nodes[_SHARE, k] = density(z) / (1 / (relative * math.hypot(low, core)) + 1 / absolute) if sd > 0 else 1.0
        mass += nodes[_SHARE, k]
    for k in range(nodes.shape[1]):
        nodes[_SHARE, k] /= mass
        nodes[_STARTED, k] = _failed_at_start(nodes[_GAP, k], gap_sd) if k < count else 1.0
    return nodes


@inline
def _tangent_crossing(path: Path, time: float, gap: float, rise: float, dose_rate: float, at_start: float) -> float:
    """L(t) for one rate and its mean gap, over the units that start short of the threshold."""
    _, gap_sd, sigma, _ = path
    spread = _spread(path, time)
    if sigma == 0:
        return cdf((max(rise, 0.0) - gap) / spread) - at_start
    if at_start < 1e-6:
        return line_crossing((rise - gap) / spread, 2 * dose_rate * spread / sigma**2)
    noise = sigma * math.sqrt(time)
    lead = 2 * dose_rate * noise / sigma**2
    edge = max(rise - 5 * noise, 0.0)  # below this gap the path has surely crossed, and only the mirror term varies
    total = cdf((edge - gap) / gap_sd) - at_start
    for panel in range(2):
        low = max(0.0 if panel == 0 else edge, gap - 5.5 * gap_sd)
        high = min(edge if panel == 0 else max(rise + 5 * noise, noise), gap + 5.5 * gap_sd)
        if high <= low or (panel == 0 and lead > 3):
            continue
        for q in range(len(_GAP_NODES)):
            own_gap = low + (high - low) * _GAP_NODES[q]
            weight = (high - low) * _GAP_WEIGHTS[q] * density((own_gap - gap) / gap_sd) / gap_sd
            total += weight * (line_crossing((rise - own_gap) / noise, lead) - (1 - panel))
    return total


@inline
def _overshoot(
    curve: Curve, stepped: bool, sigma: float, rate: float, time: float, dose: float, dose_rate: float
) -> float:
    """Roughly how far the highest point so far lies above the path's end, for a unit that fails about now."""
    if sigma == 0:
        return 0.0
    if not stepped:
        return 1 / math.hypot(2 * rate * dose_rate / sigma**2, 1.25 / (sigma * math.sqrt(time)))
    total, lag, noise = 0.0, time * math.exp(-0.25), 0.0
    for _ in range(50):  # Kac's formula for the mean maximum, on a logarithmic grid of lags
        noise = sigma * math.sqrt(lag)
        z = rate * (dose - dose_at(curve, time - lag)) / noise
        total += 0.5 * noise * (density(z) - z * cdf(-z))
        if noise < 0.05 * total:
            return total + 0.7 * noise
        lag *= math.exp(-0.5)
    return total


@inline
def _first_time(path: Path, curve: Curve, end: float) -> float:
    """A time before which next to no unit fails."""
    gap, rest_sd, sigma, law = path
    gap_sd, mean, sd = math.hypot(rest_sd, law[2]), law[0], (rate_at(law, _FAR) - law[0]) / _FAR
    room = max(gap - _FAR * gap_sd, 1e-5 * gap_sd)
    time, shrunk = min(1.0, 0.5 * end), False
    while time > 1e-280:
        dose = dose_at(curve, time)
        if max(mean, 0.0) * dose + _FAR * math.hypot(sigma * math.sqrt(time), sd * dose) > room:
            time, shrunk = time / 2, True
        elif shrunk or 2 * time >= end:
            break
        else:
            time *= 2
    return time


@inline
def _next_time(
    path: Path, curve: Curve, time: float, dose: float, step: float, longest: float, tolerance: float, end: float
) -> tuple[float, float]:
    """The next grid time and its step in ln t: short enough that neither the z-score nor ln D moves far."""
    score = min(max(free_score(path, time, dose), -_FAR), _FAR)
    step = min(2 * step, longest)
    while True:
        later = min(time * math.exp(step), end)
        later_dose = dose_at(curve, later)
        later_score = min(max(free_score(path, later, later_dose), -_FAR), _FAR)
        allowed = tolerance * (1 + max(min(abs(score), abs(later_score)) - 3, 0.0))
        dose_matters = 1e-7 * abs(path[0]) < rate_at(path[3], 3.0) * later_dose
        excess = abs(later_score - score) / allowed
        if dose_matters and dose > 0:
            excess = max(excess, math.log(later_dose / dose) / (2 * longest))
        if excess <= 1 or step < 1e-12:
            return later, step
        step *= max(0.9 / excess, 0.25)


@inline
def _merge_old_cells(cells: Floats, count: int, time: float, dose: float, blur: float) -> int:
    """Join neighbours that are narrow beside their age in time and dose, so that the past costs little.

    `blur`·√lag is the dose that the noise hides over a lag. Returns how many cells are left.
    """
    kept = 0
    for j in range(1, count):
        lag = time - cells[j, _END]
        room = 0.1 * max(dose - cells[j, _END_DOSE], blur * math.sqrt(lag))
        if cells[j, _END] - cells[kept, _BEGIN] < 0.06 * lag and cells[j, _END_DOSE] - cells[kept, _BEGIN_DOSE] < room:
            share = cells[j, _WEIGHT] / (cells[kept, _WEIGHT] + cells[j, _WEIGHT])
            cells[kept, _END], cells[kept, _END_DOSE] = cells[j, _END], cells[j, _END_DOSE]
            for column in (_MIDDLE, _DOSE):
                cells[kept, column] += share * (cells[j, column] - cells[kept, column])
            for column in range(_WEIGHT, cells.shape[1]):
                cells[kept, column] += cells[j, column]
        else:
            kept += 1
            for column in range(cells.shape[1] if kept < j else 0):
                cells[kept, column] = cells[j, column]
    return min(kept + 1, count)


@inline
def _new_failures(
    rate: Simd, lead: Simd, shortfall: Simd, near: Floats, cells: Floats, past: int, column: int, least: Simd
) -> Simd:
    """Solve the equation for the mass in the newest cell. `shortfall` is L less the mass so far."""
    kernel = rate * 0.0
    for q in range(len(_CELL_NODES)):
        crossed = normal_simd.line_crossing(rate * (near[1, q] / near[0, q]), lead * near[0, q])
        kernel = kernel + 2.0 * _CELL_NODES[q] * _CELL_WEIGHTS[q] * crossed
    for j in range(past):
        mass, z, gap = load(cells, j * cells.shape[1] + column), rate * cells[j, _RISE], lead * cells[j, _NOISE]
        unsure = where_positive(5.0 - z, 1.0, lesser(z - gap, 14.0 - gap * (z - 0.5 * gap)))  # else K is 1
        counts = where_positive(mass - least, unsure, 0.0)
        if any_positive(counts):
            shortfall = shortfall + where_positive(counts, mass * (1.0 - normal_simd.line_crossing(z, gap)), 0.0)
    return shortfall / where_positive(1e300 - kernel, where_positive(kernel - 0.1, kernel, 0.1), 1.0)


@inline
def _advance(
    path: Path,
    straight: bool,
    time: float,
    dose: float,
    dose_rate: float,
    nodes: Floats,
    near: Floats,
    cells: Floats,
    past: int,
) -> float:
    """Fill cell `past` with each rate's mass, add it to those that have failed, and return its mean over the rates."""
    sigma, spread, count, mean_mass = path[2], _spread(path, time), nodes.shape[1], 0.0
    for k in range(0, count, WIDTH):
        rate, started = load(nodes, _RATE * count + k), load(nodes, _STARTED * count + k)
        failed, z = load(nodes, _FAILED * count + k), (rate * dose - load(nodes, _GAP * count + k)) / spread
        left, lead = 1.0 - started - failed, where_positive(rate, rate * dose_rate, 0.0) * (2.0 / (sigma * sigma))
        open_, mass = lesser(left - 1e-9, z + (_FAR + 1.0)), failed * 0.0
        if any_positive(open_):
            if sigma > 0 and not any_positive(lesser(open_, started - 1e-6)):
                crossed = normal_simd.line_crossing(z, lead * spread)
            else:
                store(nodes, _CROSSED * count + k, open_)
                for own in range(k, k + WIDTH):
                    if nodes[_CROSSED, own] > 0:
                        rise, drift = nodes[_RATE, own] * dose, max(nodes[_RATE, own] * dose_rate, 0.0)
                        nodes[_CROSSED, own] = _tangent_crossing(
                            path, time, nodes[_GAP, own], rise, drift, nodes[_STARTED, own]
                        )
                crossed = load(nodes, _CROSSED * count + k)
            mass, curved = crossed - failed, lesser(open_, crossed - 1e-9)
            if straight:
                curved = where_positive(rate * -1.0, curved, 0.0)
            if sigma > 0 and any_positive(curved):
                least = where_positive(curved, 1e-6 * failed, np.inf)
                solved = _new_failures(rate, lead, mass, near, cells, past, _MASSES + k, least)
                mass = where_positive(curved, solved, mass)
            mass = where_positive(open_, where_positive(mass, lesser(mass, left), 0.0), 0.0)
            store(nodes, _FAILED * count + k, failed + mass)
            mean_mass += total(load(nodes, _SHARE * count + k) * mass)
        store(cells, past * cells.shape[1] + _MASSES + k, mass)
    return mean_mass


@inline
def _remainder(nodes: Floats, offset: float, slope: float) -> float:
    """The lattice's mean of F less the control, Φ(offset + slope·z)."""
    count, remainder = nodes.shape[1], 0.0
    for k in range(0, count, WIDTH):
        failed = load(nodes, _STARTED * count + k) + load(nodes, _FAILED * count + k)
        control = normal_simd.cdf(offset + slope * load(nodes, _SCORE * count + k))
        remainder += total(load(nodes, _SHARE * count + k) * (failed - control))
    return remainder


@jit_inner
def solve(
    path: Path, curve: Curve, straight: bool, end: float, fineness: float, until: float, enough: float, table: Floats
) -> int:
    """Fill `table` with F on a grid of its own, up to time `until` or F = `enough`, and return the grid's length.

    The grid does not depend on where it stops, so every question about one path gets a consistent answer.
    """
    gap, gap_sd, sigma, law = path
    mean, sd, pull, log_sd = law
    if log_sd > 0 and pull < 0 and gap < 4.5 * math.hypot(gap_sd, pull):
        fineness *= 3  # slow units that start high fail too, and the free score follows only one of the two groups
    stepped, size = len(curve[3]) > 1, math.hypot(gap, math.hypot(gap_sd, pull))
    noise_time = (size / sigma) ** 2  # when noise alone could cover the gap
    slow_dose = max(scale_value(curve[0], noise_time, curve[2]), scale_value(curve[0], 900 * noise_time, curve[2]) / 30)
    nodes = _lattice(path, size / (extremes(curve[4])[1] * slow_dose), fineness * (1.5 if stepped else 1.0))
    near, cells = np.empty((2, len(_CELL_NODES))), np.empty((MOST_NODES, _MASSES + nodes.shape[1]))

    time = _first_time(path, curve, end)
    dose = dose_at(curve, time)
    _record(path, table, 0, time, dose, _failed_at_start(gap, math.hypot(gap_sd, pull)))
    step, pace, control_offset, control_slope, control_spread = 1.0, 0.0, 0.0, 0.0, 1.0
    count, past = 1, 0
    while count < MOST_NODES and time < min(until, end) and table[FAILED, count - 1] < enough:
        if dose >= LARGEST_DOSE or (abs(mean) + sd) * dose > 1e11 * (size + sigma * math.sqrt(time)):
            break  # every unit has failed or can no longer fail
        longest = min(max(0.2 * (0.03 / max(pace, 1e-12)) ** (1 / 3), 0.2), 1.5) / fineness
        spread = _spread(path, time)
        share = spread / math.hypot(spread, tangent(law, dose, gap, spread)[1])
        tolerance = (min(max(0.4 * share, 0.02), 0.1) if stepped else 0.25) / fineness
        before, dose_before = time, dose
        time, step = _next_time(path, curve, time, dose, step, longest, tolerance, end)
        if stepped and sigma > 0 and pace > 1e-4 and count < MOST_NODES - 1000:
            short = min(_KINK_MASS / fineness / pace, 1.0)
            time, at_kink = stop_at_kink(curve, before, time, before * math.exp(short))
            if at_kink and math.log(time / before) > 3 * short:  # cells narrow towards a kink, and widen after it
                time = math.sqrt(before * time)
            elif at_kink:
                step = min(step, 0.5 * short)
        dose, width = dose_at(curve, time), time - before

        for q in range(len(_CELL_NODES)):  # K has a square root at s = t, so the last cell is integrated in √(t − s)
            lag = width * _CELL_NODES[q] ** 2
            near[0, q], near[1, q] = sigma * math.sqrt(lag), dose - dose_at(curve, time - lag)
        # Any line gives a true equation. Under steps of stress, the chord follows the trend and not the last step.
        dose_rate = (dose - dose_before) / width if stepped else near[1, 0] / (width * _CELL_NODES[0] ** 2)
        dose_rate = dose_rate if math.isfinite(dose_rate) else 0.0
        past = _merge_old_cells(cells, past, time, dose, sigma * dose / size) if stepped else past
        for j in range(past):
            cells[j, _NOISE] = sigma * math.sqrt(time - cells[j, _MIDDLE])
            cells[j, _RISE] = (dose - cells[j, _DOSE]) / cells[j, _NOISE]
        if count == 1 or time <= noise_time:
            control_spread = _spread(path, time)
            control_gap = gap - _overshoot(curve, stepped, sigma, size / max(dose, 1e-300), time, dose, dose_rate)
            control_offset, control_slope = tangent(law, dose, control_gap, control_spread)

        weight = 1e-300 + _advance(path, straight, time, dose, dose_rate, nodes, near, cells, past)
        remainder = _remainder(nodes, control_offset / control_spread, control_slope / control_spread)
        cells[past, _BEGIN], cells[past, _END], cells[past, _MIDDLE] = before, time, before + 0.5 * width
        cells[past, _DOSE], cells[past, _WEIGHT] = dose_at(curve, before + 0.5 * width), weight
        cells[past, _BEGIN_DOSE], cells[past, _END_DOSE] = dose_before, dose
        past += 1
        if stepped and share < 0.05 and sigma * math.sqrt(time) < 0.1 * size and time <= noise_time:
            remainder = 0.0  # one rate's failures all fall within a cell, so the control is better than the lattice
        control = cdf(control_offset / math.hypot(control_spread, control_slope))
        failed = min(max(control + remainder, table[FAILED, count - 1]), 1.0)
        pace = max((failed - table[FAILED, count - 1]) / math.log(time / before), 0.5 * pace)
        _record(path, table, count, time, dose, failed)
        count += 1
    return count


@inline
def _record(path: Path, table: Floats, node: int, time: float, dose: float, failed: float) -> None:
    table[TIME, node], table[FAILED, node] = time, failed
    table[OFFSET, node] = probit(min(max(failed, 1e-12), 1 - 1e-12)) - _clipped_score(path, time, dose)


@inline
def _clipped_score(path: Path, time: float, dose: float) -> float:
    return min(max(free_score(path, time, dose), -7.0), 7.0)


@inline
def interpolate(path: Path, curve: Curve, table: Floats, cell: int, time: float) -> float:
    """F between grid times `cell` − 1 and `cell`, by interpolating probit(F) less `free_score`, which is smooth."""
    share = math.log(time / table[TIME, cell - 1]) / math.log(table[TIME, cell] / table[TIME, cell - 1])
    offset = table[OFFSET, cell - 1] + share * (table[OFFSET, cell] - table[OFFSET, cell - 1])
    failed = cdf(_clipped_score(path, time, dose_at(curve, time)) + offset)
    return min(max(failed, table[FAILED, cell - 1]), table[FAILED, cell])
