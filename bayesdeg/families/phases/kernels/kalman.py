"""The likelihood of one unit's readings given its change points: a Kalman filter, run for eight sets of them at once.

A phase's rate matters only during that phase, so the state is the level and the present rate, however many phases
there are. With the rate as mu_a + sigma_a·z, the level is LEVEL + SLOPE·(z − Z_MEAN) + N(0, LEVEL_VAR). In that form
no variance is ever a difference, so a steep or quiet phase loses no digits. Readings are signed so that they rise.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.dose import scale_beta_derivative, scale_time_derivative, scale_value
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import (
    WIDTH,
    Simd,
    element,
    exponent,
    inline,
    load,
    mantissa,
    spread,
    store,
    weighted,
    where_positive,
)

# `theta` holds these, and then those of each phase in turn.
SHARED = ("mu_y0", "sigma_y0", "sigma_eps")
PER_PHASE = ("mu_a", "sigma_a", "beta", "sigma", "tau_shape", "tau_scale")
MU_Y0, SIGMA_Y0, SIGMA_EPS, PHASES = range(4)
MU_A, SIGMA_A, BETA, SIGMA, SHAPE, SCALE, STRIDE = range(7)

# A *history* stores the filter's state before each reading of a phase. A *tape* stores it at each step of `run`, for
# the gradient. A row of either holds a SIMD vector of each of these.
_LEVEL, LEVEL_VAR, _SLOPE, _Z_MEAN, _Z_VAR = range(0, 5 * WIDTH, WIDTH)
LOG_DENSITY, ELAPSED, _DOSE, ROW = range(5 * WIDTH, 9 * WIDTH, WIDTH)
_STEP_BETA_DERIVATIVE, _STEP_TIME, _STEP_DOSE = LOG_DENSITY, ELAPSED, _DOSE  # a tape's use of the last three
_IN_DOSE, _IN_TIME = _LEVEL, LEVEL_VAR  # what `pull_back` leaves there: the derivatives in a step's dose and time
LOG_TWO_PI = math.log(2 * math.pi)

type State = tuple[Simd, Simd, Simd, Simd, Simd]
type Phase = tuple[int, float, float, float, float]  # the time scale, mu_a, sigma_a, beta and sigma²


@inline
def phase_of(theta: Floats, scales: Ints, index: int) -> Phase:
    at = PHASES + STRIDE * index
    return scales[index], theta[at + MU_A], theta[at + SIGMA_A], theta[at + BETA], theta[at + SIGMA] ** 2


@inline
def first_state(theta: Floats) -> State:
    return spread(theta[MU_Y0]), spread(theta[SIGMA_Y0] ** 2), spread(0.0), spread(0.0), spread(1.0)


@inline
def _dose(phase: Phase, elapsed: Simd) -> Simd:
    return where_positive(elapsed, scale_value(phase[0], elapsed, phase[3]), 0.0)


@inline
def advance(state: State, phase: Phase, dose: Simd, time: Simd) -> State:
    level, level_var, slope, z_mean, z_var = state
    rise_sd = phase[2] * dose
    return level + (phase[1] * dose + rise_sd * z_mean), level_var + phase[4] * time, slope + rise_sd, z_mean, z_var


@inline
def observe(state: State, y: float, error_var: float) -> tuple[State, Simd, Simd]:
    """The state after a reading, the reading's squared standardised surprise, and its variance."""
    level, level_var, slope, z_mean, z_var = state
    given_rate = level_var + error_var
    variance = given_rate + slope * slope * z_var
    precision, kept, surprise = 1.0 / variance, error_var / given_rate, y - level
    pull = surprise * precision
    z_mean, z_var = z_mean + z_var * slope * pull, z_var * given_rate * precision
    return (y - error_var * pull, level_var * kept, slope * kept, z_mean, z_var), surprise * pull, variance


@inline
def _change(state: State) -> State:
    level, level_var, slope, _, z_var = state
    return level, level_var + slope * slope * z_var, spread(0.0), spread(0.0), spread(1.0)


@inline
def write_state(rows: Floats, at: int, state: State, first: Simd, second: Simd, third: Simd) -> None:
    for field, vector in enumerate((state[0], state[1], state[2], state[3], state[4], first, second, third)):
        store(rows, at + WIDTH * field, vector)


@inline
def read_state(rows: Floats, at: int) -> State:
    level, level_var, slope = load(rows, at + _LEVEL), load(rows, at + LEVEL_VAR), load(rows, at + _SLOPE)
    return level, level_var, slope, load(rows, at + _Z_MEAN), load(rows, at + _Z_VAR)


@inline
def record_phase(
    state: State,
    log_density: Simd,
    start: Simd,
    phase: Phase,
    error_var: float,
    times: Floats,
    y: Floats,
    first: int,
    history: Floats,
    at: int,
) -> None:
    """Filter a phase from its start to the last reading, storing the state before reading j in row j from `at`."""
    elapsed = dose = spread(0.0)
    for j in range(first, len(y)):
        write_state(history, at + ROW * j, state, log_density, elapsed, dose)
        now = times[j] - start
        now_dose = _dose(phase, now)
        state, square, variance = observe(advance(state, phase, now_dose - dose, now - elapsed), y[j], error_var)
        log_density, elapsed, dose = log_density - 0.5 * (square + np.log(variance) + LOG_TWO_PI), now, now_dose
    write_state(history, at + ROW * len(y), state, log_density, elapsed, dose)


@inline
def leave_phase(phase: Phase, history: Floats, at: int, duration: Simd) -> State:
    """The state at the start of the next phase, from the one element of a history's row that is at `at`."""
    state = (
        spread(history[at + _LEVEL]),
        spread(history[at + LEVEL_VAR]),
        spread(history[at + _SLOPE]),
        spread(history[at + _Z_MEAN]),
        spread(history[at + _Z_VAR]),
    )
    dose, time = _dose(phase, duration) - history[at + _DOSE], duration - history[at + ELAPSED]
    return _change(advance(state, phase, dose, time))


@inline
def finish(state: State, start: Simd, phase: Phase, error_var: float, times: Floats, y: Floats, first: int) -> Simd:
    """The log density of the readings from `first` on, all in one phase."""
    elapsed = dose = squares = twos = spread(0.0)
    product = spread(1.0)  # of the variances, less its powers of two: that saves a logarithm for each reading
    for j in range(first, len(y)):
        now = times[j] - start
        now_dose = _dose(phase, now)
        state, square, variance = observe(advance(state, phase, now_dose - dose, now - elapsed), y[j], error_var)
        elapsed, dose, squares, product = now, now_dose, squares + square, product * variance
        product, twos = mantissa(product), twos + exponent(product)
    return -0.5 * (squares + np.log(product) + math.log(2.0) * twos + LOG_TWO_PI * (len(y) - first))


@jit_inner
def new_tape(readings: int, phases: int) -> tuple[Floats, Ints]:
    """Room for each step of `run`: its vectors, and its phase and reading (−1 for a step that ends in a change)."""
    return np.empty((readings + phases, ROW)), np.empty((readings + phases, 2), dtype=np.int64)


@jit
def run(
    theta: Floats, scales: Ints, times: Floats, y: Floats, durations: Floats, tape: Floats, steps: Ints, out: Floats
) -> int:
    """Put the log density of the readings in `out`, fill the tape, and return its length.

    `durations` holds a vector for each phase but the last, whose changes all lie between the same two readings.
    """
    state, error_var, index, j, count = first_state(theta), theta[SIGMA_EPS] ** 2, 0, 0, 0
    start = elapsed = dose = beta_derivative = log_density = spread(0.0)
    while j < len(y):
        phase = phase_of(theta, scales, index)
        ends = index + 1 < len(scales) and element(start, 3) + durations[WIDTH * index + 3] < times[j]
        now = load(durations, WIDTH * index) if ends else times[j] - start
        now_dose = _dose(phase, now)
        now_derivative = where_positive(now, scale_beta_derivative(phase[0], now, phase[3], now_dose), 0.0)
        state = advance(state, phase, now_dose - dose, now - elapsed)
        write_state(tape, ROW * count, state, now_derivative - beta_derivative, now - elapsed, now_dose - dose)
        steps[count, 0], steps[count, 1] = index, -1 if ends else j
        count += 1
        if ends:
            state, start, index = _change(state), start + now, index + 1
            elapsed = dose = beta_derivative = spread(0.0)
        else:
            state, square, variance = observe(state, y[j], error_var)
            log_density -= 0.5 * (square + np.log(variance) + LOG_TWO_PI)
            elapsed, dose, beta_derivative, j = now, now_dose, now_derivative, j + 1
    store(out, 0, log_density)
    return count


@inline
def pull_back_reading(d_state: State, state: State, y: float, error_var: float, weight: Simd) -> tuple[State, Simd]:
    """The derivatives in the state before a reading, and in its error's variance. Its log density counts `weight`."""
    (level, level_var, slope, _, z_var), (d_level, d_level_var, d_slope, d_z_mean, d_z_var) = state, d_state
    given_rate = level_var + error_var
    precision, inverse = 1.0 / (given_rate + slope * slope * z_var), 1.0 / given_rate
    pull, kept = (y - level) * precision, error_var * inverse
    d_pull = d_z_mean * z_var * slope - d_level * error_var
    d_kept = d_slope * slope + d_level_var * level_var
    d_variance = 0.5 * weight * (pull * pull - precision)
    d_variance -= precision * (d_pull * pull + d_z_var * z_var * given_rate * precision)
    d_given_rate = d_variance + d_z_var * z_var * precision - d_kept * kept * inverse
    before = (
        weight * pull - d_pull * precision,
        d_level_var * kept + d_given_rate,
        d_slope * kept + z_var * (d_z_mean * pull + 2.0 * d_variance * slope),
        d_z_mean,
        d_z_var * given_rate * precision + slope * (d_z_mean * pull + d_variance * slope),
    )
    return before, d_given_rate + d_kept * inverse - d_level * pull


@inline
def pull_back_change(d_level: Simd, d_level_var: Simd, state: State) -> State:
    slope, z_var = state[2], state[4]
    return d_level, d_level_var, 2.0 * d_level_var * slope * z_var, spread(0.0), d_level_var * slope * slope


@inline
def pull_back_advance(d_state: State, state: State, phase: Phase, dose: Simd) -> tuple[State, Simd, Simd, Simd]:
    """The derivatives in the state before a step, and in mu_a, sigma_a and the step's dose."""
    d_level, d_level_var, d_slope, d_z_mean, d_z_var = d_state
    d_reach = d_level * state[3] + d_slope
    before = d_level, d_level_var, d_slope, d_z_mean + d_level * (phase[2] * dose), d_z_var
    return before, d_level * dose, d_reach * dose, d_level * phase[1] + d_reach * phase[2]


@jit
def pull_back(
    theta: Floats, scales: Ints, y: Floats, tape: Floats, steps: Ints, count: int, shares: Floats, gradient: Floats
) -> None:
    """Add the gradient in theta of the log density that `run` taped, summed over the elements with weights `shares`."""
    error_var, weights = theta[SIGMA_EPS] ** 2, load(shares, 0)
    # Each d_* is the derivative of the log density in that quantity.
    d_mu = d_sd = d_beta = d_noise_var = d_error_var = zero = spread(0.0)
    d_state = zero, zero, zero, zero, zero
    for step in range(count - 1, -1, -1):
        at, index, j = ROW * step, steps[step, 0], steps[step, 1]
        phase = phase_of(theta, scales, index)
        state = read_state(tape, at)
        if j < 0:
            d_state = pull_back_change(d_state[0], d_state[1], state)
        else:
            d_state, in_error_var = pull_back_reading(d_state, state, y[j], error_var, spread(1.0))
            d_error_var += in_error_var
        d_state, in_mu, in_sd, in_dose = pull_back_advance(d_state, state, phase, load(tape, at + _STEP_DOSE))
        d_mu, d_sd = d_mu + in_mu, d_sd + in_sd
        d_beta += in_dose * load(tape, at + _STEP_BETA_DERIVATIVE)
        d_noise_var += d_state[1] * load(tape, at + _STEP_TIME)
        store(tape, at + _IN_DOSE, in_dose)
        store(tape, at + _IN_TIME, d_state[1] * phase[4])
        if step == 0 or steps[step - 1, 0] != index:
            own = PHASES + STRIDE * index
            gradient[own + MU_A] += weighted(weights, d_mu)
            gradient[own + SIGMA_A] += weighted(weights, d_sd)
            gradient[own + BETA] += weighted(weights, d_beta)
            gradient[own + SIGMA] += 2 * theta[own + SIGMA] * weighted(weights, d_noise_var)
            d_mu = d_sd = d_beta = d_noise_var = spread(0.0)
    gradient[MU_Y0] += weighted(weights, d_state[0])
    gradient[SIGMA_Y0] += 2 * theta[SIGMA_Y0] * weighted(weights, d_state[1])
    gradient[SIGMA_EPS] += 2 * theta[SIGMA_EPS] * weighted(weights, d_error_var)


@jit_inner
def pull_back_times(
    theta: Floats, scales: Ints, tape: Floats, steps: Ints, count: int, shares: Floats, in_times: Floats
) -> None:
    """After `pull_back`: add the derivative in each reading's time, with the phases' durations held."""
    for node in range(WIDTH):
        elapsed = dose = 0.0
        for step in range(count if shares[node] > 0 else 0):
            index, j = steps[step, 0], steps[step, 1]
            elapsed, dose = elapsed + tape[step, _STEP_TIME + node], dose + tape[step, _STEP_DOSE + node]
            if j < 0:
                elapsed = dose = 0.0
            elif elapsed > 0:  # a later reading lengthens this step, and shortens the next
                in_dose, in_time = tape[step, _IN_DOSE + node], tape[step, _IN_TIME + node]
                if step + 1 < count:
                    in_dose, in_time = (
                        in_dose - tape[step + 1, _IN_DOSE + node],
                        in_time - tape[step + 1, _IN_TIME + node],
                    )
                pace = scale_time_derivative(scales[index], elapsed, theta[PHASES + STRIDE * index + BETA], dose)
                in_times[j] += shares[node] * (in_dose * pace + in_time)


@inline
def surprises(theta: Floats, y: Floats, tape: Floats, steps: Ints, count: int, out: Floats) -> None:
    """The standardised one-step prediction error of each reading, for the first SIMD element of a tape."""
    for step in range(count):
        if steps[step, 1] >= 0:
            variance = tape[step, LEVEL_VAR] + theta[SIGMA_EPS] ** 2 + tape[step, _SLOPE] ** 2 * tape[step, _Z_VAR]
            out[steps[step, 1]] = (y[steps[step, 1]] - tape[step, _LEVEL]) / math.sqrt(variance)
