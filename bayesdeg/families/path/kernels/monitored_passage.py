"""First passage of fractional paths that are looked at every `step`, by conditional Monte Carlo.

A path's deviation from its mean is η·v(t) plus an independent remainder, for one standard normal η and a positive v.
Given the remainder, the chance of failure by t is Φ of a running maximum: η is integrated exactly. η is the unit's
rate; where rates differ too little to matter, it is the whole deviation at the median life. That takes a
path that is linear in independent normals. With a lognormal rate, or one correlated with the start, the paths instead
take their rates from a weighted lattice, and η is the rest of the deviation.

A *look* is one inspection. A small chance of failure by rough noise rests on the few paths with a high peak. The same
few dominate the expected number of looks at which a path is past the threshold, which is known exactly. So that number
is a control variate: its estimate is tabulated as `SEEN`, and its true value as `EXPECTED`.

Time is cut into *spans* that grow fourfold. Every span uses the same *bank* of simulated noise, `STEPS` values a path,
rescaled by self-similarity, so memory and cost do not grow with the horizon. A span with more looks than that is
*thinned* to `STEPS` of them, and the threshold is lowered by the mean height of the peaks that thinning misses. A
span's results are tabulated at some of its looks, the *marks*.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayesdeg.numerics.dose_curve import Curve, dose_at, new_curve, step_table, time_of_dose
from bayesdeg.numerics.free_path import Law, free_score, rate_at
from bayesdeg.numerics.jit import Floats, jit, jit_inner, jit_sums
from bayesdeg.numerics.normal import cdf
from bayesdeg.numerics.simd import inline

STEPS = 2048
LAST_LOOK = 2.0**50
LOOK, FAILED, VARIANCE, THINNING, SEEN, EXPECTED, ROWS = range(7)  # rows of a span's table
RARE = 0.02  # the chance of being past the threshold, up to which SEEN and EXPECTED are kept
_DOSE, _CLOCK, _SHIFT, _LOOK, _PROGRESS = range(5)  # rows of the grid
_FAR = 6.5
# (2·Φ(−x))^(−1/32) on 0 <= x <= 8, highest power first. Unlike a table or exp, it vectorises.
# It gives Φ to 1e-5 of itself.
_TAIL_ROOT = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.exp(-(np.log(2) + log_ndtr(-x)) / 32), 9, domain=[0, 8])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .astype(np.float32)
)

START, RATE, LATTICE, LATTICE_WEIGHT = range(4)  # rows of the paths' own numbers: two normals, and a weighted z

# The mean of the gap and its sd given the rate, σ, H and the law of the rate.
type Path = tuple[float, float, float, float, Law]


@inline
def _score(path: Path, dose: float, clock: float, peak_sds: float) -> float:
    """The z-score of being past the threshold, if the path is raised by `peak_sds` times the noise's sd."""
    gap, gap_sd, sigma, hurst, law = path
    noise = sigma * clock**hurst
    return free_score(law, dose, gap - peak_sds * noise, math.hypot(gap_sd, noise) + 1e-10 * abs(gap))


@jit
def missed_height(hurst: float, sigma: float, drift: float, clock: float, fine: float, coarse: float) -> float:
    """How much higher a path's peak is when looked at every `fine` than every `coarse`, on average.

    Each halving of the spacing h adds about σ·h^H times a factor that depends on how many looks compete for the peak
    before the drift outruns the noise. The factor is fitted to simulation, to about a quarter where many compete.
    """
    window = min((sigma / max(drift, 1e-300)) ** (1 / (1 - hurst)), clock)
    total, spacing = 0.0, coarse
    while spacing > 1.001 * fine and window > 0:
        ratio = min(spacing / fine, 2.0)
        middle = spacing / math.sqrt(ratio)
        rivals = window / middle
        crowd = -np.expm1(-2 * hurst * np.log1p(rivals)) / (2 * hurst)
        rare = min((middle / window) ** (1 - hurst), 30.0)
        factor = 0.6 * (1 - hurst) ** 0.65 * math.exp(-(0.4 + hurst) * rare * rare) / math.sqrt(1 + crowd)
        total += math.log(ratio) * factor * middle**hurst
        spacing /= ratio
    return sigma * total


@inline
def _span_end(curve: Curve, on_dose: bool, step: float, done: float) -> float:
    if not on_dose:
        return 4 * done if done else STEPS / 64
    fourfold = time_of_dose(curve, 4 * dose_at(curve, max(done, 1.0) * step))  # never, if the dose levels off
    return max(np.floor(fourfold / step) if fourfold < np.inf else 2 * done, done + 1)


@inline
def _lay_grid(path: Path, curve: Curve, on_dose: bool, step: float, done: float, last: float, grid: Floats) -> int:
    """Fill `grid` with the looks up to `last` at which a unit may first fail, and return how many there are."""
    stride = np.ceil(last / STEPS)
    count = int(np.ceil(last / stride))
    first, stop, peak_sds = count, count, math.sqrt(2 * math.log(last + 1))
    for probe in range(count - 1, -1, -max(count // 64, 1)):
        look = last - stride * (count - 1 - probe)
        dose = dose_at(curve, look * step)
        clock = dose if on_dose else look * step
        if _score(path, dose, clock, 0.3 * peak_sds) > -_FAR:
            first = max(probe - max(count // 64, 1), 0)
        if look > done and _score(path, dose, clock, 0.0) > _FAR:
            stop = probe + 1
    spacing, score = dose_at(curve, last * step) / STEPS, 0.0
    for index in range(first, stop):
        j, look = index - first, last - stride * (count - 1 - index)
        dose = dose_at(curve, look * step)
        clock = dose if on_dose else look * step
        grid[_LOOK, j], grid[_DOSE, j], grid[_CLOCK, j] = look, dose, clock
        # The table's marks are spread evenly in this, so they crowd where the curve is steep.
        score, earlier = min(max(_score(path, dose, clock, 0.0), -_FAR), _FAR), score
        gained = abs(score - earlier) + 2 * stride / look if j and look > done else 0.0
        grid[_PROGRESS, j] = gained + (grid[_PROGRESS, j - 1] if j else 0.0)
        if j % 32 == 0 and (stride > 1 or on_dose):  # the shift varies slowly
            back = min(max(32 * stride, 1.0), look)
            rise = (dose - dose_at(curve, (look - back) * step)) / back
            fine = rise if on_dose else step
            coarse = max(stride * fine, spacing) if on_dose else stride * step
            drift = abs(path[0]) / dose * rise / fine
            grid[_SHIFT, j] = missed_height(path[3], path[2], drift, clock, fine, coarse) if fine > 0 else 0.0
        else:
            grid[_SHIFT, j] = grid[_SHIFT, j - 1] if j else 0.0
    return max(stop - first, 0)


@jit_sums
def _raise_peaks(peaks: np.ndarray, below: np.ndarray, above: np.ndarray, own: np.ndarray, terms: np.ndarray) -> None:
    """Update the running maximum at one look, for each path and its antithetic mirror image."""
    for p in range(len(below)):
        deviation = terms[1] * below[p] + terms[2] * above[p] + terms[3] * own[0, p] + terms[4] * own[1, p] - own[2, p]
        peaks[0, p] = max(peaks[0, p], terms[0] + deviation)
        peaks[1, p] = max(peaks[1, p], terms[0] - deviation)


@jit_sums
def _raise_lattice_peaks(
    peaks: np.ndarray, below: np.ndarray, above: np.ndarray, own: np.ndarray, terms: np.ndarray
) -> None:
    """The same, where a path and its image share a rate, and the part of the start that goes with it."""
    for p in range(len(below)):
        deviation = terms[1] * below[p] + terms[2] * above[p] + terms[3] * own[0, p] - own[2, p]
        shared = terms[0] + terms[4] * own[1, p] + terms[3] * own[3, p]
        peaks[0, p] = max(peaks[0, p], shared + deviation)
        peaks[1, p] = max(peaks[1, p], shared - deviation)


@inline
def _chance(peak: Any) -> float:
    """Φ, of a number in single precision."""
    x, c = min(abs(peak), np.float32(8.0)), _TAIL_ROOT
    root = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    root = ((((root * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8]) * x + c[9]
    root *= root
    root *= root
    root *= root
    root *= root
    tail = np.float64(np.float32(0.5) / (root * root))
    return 1.0 - tail if peak > 0 else tail


@jit_sums
def _mean_chance(peaks: np.ndarray, weights: np.ndarray, pairs: Floats) -> tuple[float, float]:
    """The weighted mean of Φ(peak) over the paths, and its variance; from neighbours, which suits a lattice too."""
    total = mass = squares = 0.0
    for p in range(len(pairs)):
        pairs[p] = 0.5 * (_chance(peaks[0, p]) + _chance(peaks[1, p]))
        total, mass = total + weights[p] * pairs[p], mass + weights[p]
    for p in range(len(pairs) - 1):
        change = weights[p] * (pairs[p + 1] - pairs[p])
        squares += change * change
    return total / mass, 0.5 * squares / (mass * mass)


@jit_inner
def _monitor(
    path: Path,
    grid: Floats,
    count: int,
    done: float,
    unit: float,
    banks: tuple,
    share: float,
    normals: np.ndarray,
    table: Floats,
) -> None:
    """Fill the table at looks after `done`. `unit` is the clock's length of one step of the bank."""
    gap, gap_sd, sigma, hurst, law = path
    on_lattice = law[2] != 0 or law[3] > 0
    mean, sd, (below, above) = rate_at(law, 0.0), 0.0 if on_lattice else law[1], banks
    anchor = 0
    while anchor < count - 1 and mean * grid[_DOSE, anchor] < gap:
        anchor += 1
    anchor_node = min(max(round(grid[_CLOCK, anchor] / unit), 1), STEPS)
    anchor_rate, anchor_noise = sd * grid[_DOSE, anchor], sigma * grid[_CLOCK, anchor] ** hurst
    whole = 1.0 if anchor_rate < 2 * math.hypot(gap_sd, anchor_noise) else 0.0
    size = math.hypot(anchor_rate, whole * math.hypot(gap_sd, anchor_noise))
    length = abs(gap) + gap_sd  # starts are held in this unit, to suit single precision
    own = np.empty((5, below.shape[1]), dtype=np.float32)  # each path's start, rate and η; its pull·z and weight
    peaks, pairs = np.empty((2, below.shape[1]), dtype=np.float32), np.empty(below.shape[1])
    for p in range(below.shape[1]):
        noise = (1 - share) * below[anchor_node - 1, p] + share * above[anchor_node - 1, p]
        start, rate, z = gap_sd * normals[START, p], normals[RATE, p], normals[LATTICE, p]
        own[0, p], own[1, p], own[3, p], own[4, p] = start / length, rate, law[2] * z / length, 1.0
        own[2, p] = (anchor_rate * rate + whole * (start + anchor_noise * noise)) / size if size else 0.0
        if on_lattice:
            own[1, p], own[4, p] = rate_at(law, z) / mean - 1, normals[LATTICE_WEIGHT, p]
        peaks[0, p] = peaks[1, p] = -np.inf
        if gap_sd > 0:  # a unit that starts past the threshold has failed at once
            pull = whole * gap_sd * gap_sd / size
            deviation, left = start - pull * own[2, p], gap - law[2] * z
            peaks[0, p], peaks[1, p] = (deviation - left) / (pull + 1e-30), (-deviation - left) / (pull + 1e-30)
    terms, marks, mark, due = np.empty(5, dtype=np.float32), table.shape[1], 0, 0.0
    alone, seen, expected = np.empty((2, below.shape[1]), dtype=np.float32), 1e-300, 1e-300
    for j in range(count):
        dose, node = grid[_DOSE, j], min(max(round(grid[_CLOCK, j] / unit), 1), STEPS)
        noise, pull = sigma * grid[_CLOCK, j] ** hurst, anchor_rate * sd * dose
        if whole:
            ratio = (node / anchor_node) ** hurst
            apart = (abs(node - anchor_node) / anchor_node) ** (2 * hurst)
            pull += gap_sd * gap_sd + anchor_noise * noise * (ratio * ratio + 1 - apart) / (2 * ratio)
        pull = max(pull / size if size else 0.0, 1e-12 * abs(gap))
        terms[0] = min(max((mean * dose - gap + grid[_SHIFT, j]) / pull, -1e30), 1e30)
        terms[1], terms[2] = (1 - share) * noise / pull, share * noise / pull
        terms[3], terms[4] = length / pull, min((mean if on_lattice else sd) * dose / pull, 1e30)
        if on_lattice:
            _raise_lattice_peaks(peaks, below[node - 1], above[node - 1], own, terms)
        else:
            _raise_peaks(peaks, below[node - 1], above[node - 1], own, terms)
        spread = math.hypot(math.hypot(gap_sd, law[1] * dose), noise) + 1e-300
        past = cdf((mean * dose - gap + grid[_SHIFT, j]) / spread) if whole and not on_lattice else 0.0
        if 1e-10 < past < RARE:
            for p in range(len(pairs)):
                alone[0, p] = alone[1, p] = -np.inf
            _raise_peaks(alone, below[node - 1], above[node - 1], own, terms)
            seen, expected = seen + _mean_chance(alone, own[4], pairs)[0], expected + past
        if j == count - 1 or (
            grid[_LOOK, j] > done and mark < marks - 1 and (grid[_PROGRESS, j] >= due or count <= marks)
        ):
            due = grid[_PROGRESS, j] + grid[_PROGRESS, count - 1] / (marks - 2)
            table[LOOK, mark] = grid[_LOOK, j]
            table[FAILED, mark], table[VARIANCE, mark] = _mean_chance(peaks, own[4], pairs)
            table[THINNING, mark] = grid[_SHIFT, j] / spread
            table[SEEN, mark], table[EXPECTED, mark] = seen, expected
            mark += 1
    for later in range(mark, table.shape[1]):
        for row in range(ROWS):
            table[row, later] = table[row, mark - 1]


@jit
def monitor_span(
    paths: Floats,
    on_dose: bool,
    scale: int,
    by_age: bool,
    betas: Floats,
    durations: Floats,
    rates: Floats,
    repeat: bool,
    step: float,
    last_look: float,
    done: Floats,
    banks: tuple,
    shares: Floats,
    normals: np.ndarray,
    marks: int,
) -> Floats:
    """Each draw's next span after `done` looks in which a unit may fail, as tables over (draw, row, mark).

    The last mark is the span's end. `banks` hold standardised noise over (step, path) at an H below and above each
    draw's, and `shares` say how far it lies between them. On the time clock they may end at `last_look`.
    """
    tables, grid = np.zeros((len(paths), ROWS, marks + 1)), np.empty((5, STEPS))
    steps = step_table(len(durations), repeat)
    for draw in range(len(paths)):
        gap, gap_sd, sigma, mean, sd, pull, width, hurst = paths[draw]
        path, table, last, count = (gap, gap_sd, sigma, hurst, (mean, sd, pull, width)), tables[draw], done[draw], 0
        before = last
        curve = new_curve(scale, by_age, betas[draw], durations, rates[draw], repeat, steps)
        while count == 0 and last < last_look:
            before, last = last, min(_span_end(curve, on_dose, step, last), last_look)
            count = _lay_grid(path, curve, on_dose, step, before, last, grid)
        if count == 0:
            table[LOOK, :], table[FAILED, :] = last, cdf(-gap / math.hypot(gap_sd, pull)) if gap_sd > 0 else 0.0
            continue
        unit = dose_at(curve, last * step) / STEPS if on_dose else np.ceil(last / STEPS) * step
        _monitor(path, grid, count, before, unit, banks, shares[draw], normals, table[:, :marks])
        for row in range(ROWS):
            table[row, marks] = last if row == LOOK else table[row, marks - 1]
    return tables
