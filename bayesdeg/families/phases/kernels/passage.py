"""First-passage times of multi-phase paths that are monitored continuously.

A path is simulated in long steps. A step that might hide a crossing is halved, by the Brownian bridge, until its drift
is nearly linear, and then the chance and the time of a crossing are known exactly. So there is no fixed time step, and
a unit may fail in any phase, at any time up to `LAST_TIME`.

Half of the paths are importance samples: their normal scores are shifted (*tilted*) towards the likeliest way of
failing early, and they are reweighted. Small failure probabilities then keep their relative accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.kalman import BETA, MU_A, MU_Y0, PHASES, SIGMA, SIGMA_A, SIGMA_Y0, STRIDE
from bayesdeg.numerics.bridge import crossing_share
from bayesdeg.numerics.dose import scale_inverse, scale_value
from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.jit import Floats, Ints, jit
from bayesdeg.numerics.normal import cdf
from bayesdeg.numerics.simd import inline

# A path's row of scores: its start, and then these for each phase. Any further noise comes from a pool.
DURATION_SCORE, RATE_SCORE, _NOISE_SCORES, SCORES_PER_PHASE = 1, 2, 3, 6
_OWN_NOISE = SCORES_PER_PHASE + 1 - _NOISE_SCORES
POOL_SIZE = 2**20
SCORE_GRID = np.linspace(-9.0, 9.0, 37)  # at which the logarithms of each duration are tabulated

_TILTS, _SHARES = (0.0, 1.3, 2.7, 4.0), (0.5, 0.25, 0.125, 0.125)  # each tilt in sds, and its share of paths
_STRAIGHT = 0.005  # a drift counts as linear if it bends by less than this many sds of the step's noise
_DEEPEST = 400
_LARGEST = 1e300


@inline
def _duration(table: Floats, phase: int, score: float) -> float:
    """Cubic interpolation in the table of log durations."""
    if phase == len(table):
        return np.inf
    position = (score - SCORE_GRID[0]) / (SCORE_GRID[1] - SCORE_GRID[0])
    at = min(max(int(position), 1), len(SCORE_GRID) - 3)
    x = min(max(position - at, -1.0), 2.0)
    ends = (x + 1) * table[phase, at + 2] - (x - 2) * table[phase, at - 1]
    middle = (x - 1) * table[phase, at] - x * table[phase, at + 1]
    return math.exp(ends * x * (x - 1) / 6 + middle * (x + 1) * (x - 2) / 2)


@jit
def _distance(theta: Floats, scales: Ints, gap: float, durations: Floats, time: float, loadings: Floats) -> float:
    """How many sd the path is short of the threshold at `time`. Fills each rate's sd·dose, and last the path's sd."""
    variance = theta[SIGMA_Y0] ** 2
    for phase in range(len(scales)):
        at, spent = PHASES + STRIDE * phase, max(min(time, durations[phase]), 0.0)
        dose = scale_value(scales[phase], spent, theta[at + BETA])
        gap, time, loadings[phase] = gap - theta[at + MU_A] * dose, time - spent, theta[at + SIGMA_A] * dose
        variance += loadings[phase] ** 2 + theta[at + SIGMA] ** 2 * spent
    loadings[-1] = math.sqrt(variance)
    return gap / loadings[-1]


@jit
def _aim(theta: Floats, scales: Ints, gap: float, table: Floats, radius: float, shifts: Floats) -> float:
    """Fill the shifts of the scores, of total length `radius`, that fail a unit soonest. Return the noise's tilt."""
    phases = len(scales)
    durations, loadings, soonest, tilt = np.empty(phases), np.empty(phases + 1), np.inf, 0.0
    for change in range(max(phases - 1, 1)):
        varied = SCORES_PER_PHASE * change + DURATION_SCORE
        for share in (0.0, -0.45, -0.75, -0.95, 0.45, 0.75, 0.95):
            left = radius**2
            for phase in range(phases):
                score = share * radius if phase == change else shifts[SCORES_PER_PHASE * phase + DURATION_SCORE]
                durations[phase], left = _duration(table, phase, score), left - score**2
            if left <= 0:
                continue
            low, high = -math.log(LAST_TIME), math.log(LAST_TIME)
            for _ in range(22):
                middle = 0.5 * (low + high)
                if _distance(theta, scales, gap, durations, math.exp(middle), loadings) > math.sqrt(left):
                    low = middle
                else:
                    high = middle
            distance = _distance(theta, scales, gap, durations, math.exp(high), loadings)
            if high < soonest and 0 < loadings[-1] < np.inf:
                soonest, tilt, shifts[varied] = high, max(distance, 0.0) / loadings[-1], share * radius
                shifts[0] = tilt * theta[SIGMA_Y0]
                for phase in range(phases):
                    shifts[SCORES_PER_PHASE * phase + RATE_SCORE] = tilt * loadings[phase]
    return tilt


@inline
def _noise(scores: Floats, path: int, phase: int, pool: Floats, used: int) -> float:
    """The next standard normal of a path in a phase. The first few, which matter most, are evenly spread."""
    if used < _OWN_NOISE:
        return scores[path, SCORES_PER_PHASE * phase + _NOISE_SCORES + used]
    return pool[(path * 40503 + phase * 7919 + used) & (POOL_SIZE - 1)]


@inline
def _cross(
    curve: tuple[int, float, float, float, float, float],
    gap: float,
    start: float,
    length: float,
    source: tuple[Floats, int, int, Floats],
    ahead: Floats,
) -> tuple[float, float, float]:
    """Follow one phase for `length`. Return the time spent, the dose, and the gap: 0 after a crossing."""
    scale, beta, rate, rate_sd, sigma, push = curve
    scores, path, phase, pool = source
    time = dose = 0.0
    used = depth = 0
    while time < length:
        if depth == 0:
            receding = rate <= 0 and length == LAST_TIME and time > 0 and gap > 1e4 * sigma * math.sqrt(time)
            if receding or not gap < _LARGEST:
                break  # the path can no longer cross
            by_drift = scale_inverse(scale, dose + (2.0 if time > 0 else 1.1) * gap / abs(rate), beta)
            later = min(max(min(by_drift, 2 * time + 4 * (gap / sigma) ** 2), time * (1 + 1e-6), 1e-300), length)
            step, later_dose = later - time, min(scale_value(scale, later, beta), _LARGEST)
            noise = push * step + sigma * math.sqrt(step) * _noise(scores, path, phase, pool, used)
            ahead[0, 0], ahead[0, 1], ahead[0, 2] = later, later_dose, gap - rate * (later_dose - dose) - noise
            used, depth = used + 1, 1
        later, later_dose, later_gap = ahead[depth - 1, 0], ahead[depth - 1, 1], ahead[depth - 1, 2]
        step = later - time
        variance, middle_dose = sigma * sigma * step, min(scale_value(scale, time + 0.5 * step, beta), _LARGEST)
        bow = rate * (middle_dose - 0.5 * (dose + later_dose))
        margin = 2 * max(bow, 0.0)  # a curve that bends one way strays at most twice its bow at the middle
        if not (min(gap, later_gap) > margin and (gap - margin) * (later_gap - margin) > 7 * variance):
            bent = bow * bow > _STRAIGHT**2 * (variance + (0.05 * rate_sd * middle_dose) ** 2)
            if bent and step > 1e-6 * (start + later) and depth < _DEEPEST:
                noise = 0.5 * math.sqrt(variance) * _noise(scores, path, phase, pool, used)
                ahead[depth, 0], ahead[depth, 1] = time + 0.5 * step, middle_dose
                ahead[depth, 2] = 0.5 * (gap + later_gap) - bow - noise
                used, depth = used + 1, depth + 1
                continue
            crossed = later_gap <= 0
            if not crossed:
                crossed = cdf(_noise(scores, path, phase, pool, used)) < math.exp(-2 * gap * later_gap / variance)
                used += 1
            if crossed:
                normal, other = _noise(scores, path, phase, pool, used), _noise(scores, path, phase, pool, used + 1)
                share = crossing_share(gap, later_gap, variance, normal, cdf(other))
                return time + share * step, dose + share * (later_dose - dose), 0.0
        time, dose, gap, depth = later, later_dose, later_gap, depth - 1
    return time, dose, gap


@jit
def simulate_lives(
    theta: Floats,
    scales: Ints,
    threshold: float,
    table: Floats,
    scores: Floats,
    first: int,
    pool: Floats,
    lives: Floats,
    weights: Floats,
) -> None:
    """Fill the lives and weights of the paths whose scores are the rows from `first` on.

    `threshold` is signed as `theta` is, and `table` holds log durations over (change, `SCORE_GRID`).
    """
    phases, mean_gap, count = len(scales), threshold - theta[MU_Y0], len(lives)
    shifts, tilts = np.zeros((len(_TILTS), scores.shape[1])), np.zeros(len(_TILTS))
    own, ahead = np.zeros(scores.shape[1]), np.empty((_DEEPEST, 3))
    for kind in range(1, len(_TILTS)):
        tilts[kind] = _aim(theta, scales, mean_gap, table, _TILTS[kind], shifts[kind])
    kind, kind_ends = 0, _SHARES[0] * count
    for index in range(count):
        if index >= kind_ends:
            kind, kind_ends = kind + 1, kind_ends + _SHARES[kind + 1] * count
        path = first + index
        for column in range(len(own)):
            own[column] = scores[path, column] + shifts[kind, column]
        gap, time, noise, noise_var = max(mean_gap - theta[SIGMA_Y0] * own[0], 0.0), 0.0, 0.0, 0.0
        for phase in range(phases):
            if not (0 < gap < _LARGEST and time < LAST_TIME):
                break
            at, column = PHASES + STRIDE * phase, SCORES_PER_PHASE * phase
            rate, sigma = theta[at + MU_A] + theta[at + SIGMA_A] * own[column + RATE_SCORE], theta[at + SIGMA]
            length = min(_duration(table, phase, own[column + DURATION_SCORE]), LAST_TIME)
            curve = scales[phase], theta[at + BETA], rate, theta[at + SIGMA_A], sigma, tilts[kind] * sigma * sigma
            spent, dose, later_gap = _cross(curve, gap, time, length, (scores, path, phase, pool), ahead)
            noise += gap - later_gap - rate * dose if sigma > 0 else 0.0
            gap, time, noise_var = later_gap, time + spent, noise_var + sigma * sigma * spent
        lives[index] = time if gap == 0 else np.inf

        density = _SHARES[0]  # of the mixture of tilts, over that of the model
        for other in range(1, len(_TILTS)):
            log_ratio = tilts[other] * (noise - 0.5 * tilts[other] * noise_var)
            for column in range(len(own)):
                log_ratio += shifts[other, column] * (own[column] - 0.5 * shifts[other, column])
            density += _SHARES[other] * math.exp(log_ratio) if log_ratio > -40 else 0.0
        weights[index] = 1 / density
