"""Plain, slow versions of the path model, written from its definition. They share no code with the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import solve_banded

SHAPES = {
    "power": (lambda t, b: t**b, lambda d, b: d ** (1 / b)),
    "linear": (lambda t, b: t, lambda d, b: d),
    "exponential": (lambda t, b: np.expm1(b * t), lambda d, b: np.log1p(d) / b),
    "log": (lambda t, b: np.log1p(b * t), lambda d, b: np.expm1(d) / b),
}
TRANSFORMS = {
    "arrhenius": lambda s: -1 / (s + 273.15),
    "arrhenius_transition": lambda s: -1 / (s + 273.15),
    "reciprocal": lambda s: -1 / s,
    "power": np.log,
    "exponential": lambda s: s,
}


def rates(spec, params, stress, count):
    total, scaled = np.zeros(count), {}
    for column, law in spec.get("stress", {}).items():
        g = TRANSFORMS[law["law"]]
        x, lo, hi = g(np.asarray(stress[column], float)), g(law["ref"][0]), g(law["ref"][1])
        scaled[column], alpha = (x - lo) / (hi - lo), params[f"alpha_{column}"]
        if law["law"] == "arrhenius_transition":
            k = g(params["T_threshold"])
            total += np.where(
                x < k, alpha * (x - lo) / (k - lo), alpha + params[f"alpha_high_{column}"] * (x - k) / (hi - k)
            )
        else:
            total += alpha * scaled[column]
    for a, b in spec.get("interactions", ()):
        total += params[f"alpha_{a}_x_{b}"] * scaled[a] * scaled[b]
    return np.exp(total)


def doses(spec, params, times, stress):
    """The dose at each time, where each time's stress acts over the interval before it."""
    shape, inverse = SHAPES[spec["time_scale"]]
    by_age = spec.get("exposure", "age" if spec["time_scale"] == "exponential" else "") == "age"
    beta, dose, before, out = params.get("beta"), 0.0, 0.0, []
    for time, e in zip(times, rates(spec, params, stress, len(times)), strict=True):
        if by_age:
            dose += e * (shape(time, beta) - shape(before, beta))
        else:
            dose = e * shape(inverse(dose / e, beta) + time - before, beta)
        before = time
        out.append(dose)
    return np.array(out)


def moments(spec, params, rows):
    """The mean and covariance of one unit's readings, and its signed dose."""
    times = rows["time"].to_numpy(float)
    dose = doses(spec, params, times, rows)
    clock, h2 = dose if spec.get("noise_clock") == "dose" else times, 2 * params.get("H", 0.5)
    noise = 0.5 * (clock[:, None] ** h2 + clock**h2 - np.abs(clock[:, None] - clock) ** h2)
    covariance = params.get("sigma_y0", 0) ** 2 + params.get("sigma_a", 0) ** 2 * np.outer(dose, dose)
    covariance += params.get("sigma", 0) ** 2 * noise + params.get("sigma_eps", 0) ** 2 * np.eye(len(times))
    signed = -dose if spec.get("direction") == "down" else dose
    return params.get("mu_y0", spec["initial"]) + params["mu_a"] * signed, covariance, signed


def unit_log_likelihoods(spec, params, frame):
    out = {}
    for unit, rows in frame.groupby("unit"):
        rows = rows.sort_values("time", kind="stable")
        mean, covariance, _ = moments(spec, params, rows)
        y = rows["value"].to_numpy()
        scored = ~np.isnan(y) & ~((rows["time"] == 0) & (rows["value"] == spec["initial"])).to_numpy()
        out[unit] = stats.multivariate_normal(mean[scored], covariance[np.ix_(scored, scored)]).logpdf(y[scored])
    return pd.Series(out)


def log_likelihood(spec, params, frame):
    return unit_log_likelihoods(spec, params, frame).sum()


def simulated_reliability(spec, params, threshold, grid, stress, paths=100_000, seed=0):
    """R on `grid` from Brownian paths, with the chance of a crossing between grid times from the bridge."""
    rng = np.random.default_rng(seed)
    sign = -1 if spec.get("direction") == "down" else 1
    dose = doses(spec, params, grid, stress)
    variance = params.get("sigma", 0) ** 2 * np.diff(dose if spec.get("noise_clock") == "dose" else grid, prepend=0)
    gap = sign * (threshold - params.get("mu_y0", spec["initial"])) + params.get("sigma_y0", 0) * rng.normal(size=paths)
    rate = params["mu_a"] + params.get("sigma_a", 0) * rng.normal(size=paths)
    alive, out = (gap > 0).astype(float), []
    for rise, var in zip(np.diff(dose, prepend=0), variance, strict=True):
        before, gap = gap, gap - rate * rise - np.sqrt(var) * rng.normal(size=paths)
        alive *= -np.expm1(-2 * np.maximum(before, 0) * np.maximum(gap, 0) / var) if var else gap > 0
        out.append(alive.mean())
    return np.array(out)


def diffusion_failure(gap, rise, sigma, grid, far, cells=4000):
    """F on `grid` for one rate, by Crank-Nicolson on the density of the distance to the threshold."""
    x = np.linspace(0, far, cells + 1)[1:-1]
    h = x[0]
    density = stats.norm.pdf(x, gap - rise(grid[0]), sigma * np.sqrt(grid[0]))
    out = [0.0]
    for before, time in itertools.pairwise(grid):
        spread, drift = sigma**2 * (time - before) / (4 * h * h), (rise(time) - rise(before)) / (4 * h)
        up, down = spread + drift, spread - drift
        rhs = (1 - 2 * spread) * density + up * np.r_[density[1:], 0] + down * np.r_[0, density[:-1]]
        later = solve_banded((1, 1), np.outer([-up, 1 + 2 * spread, -down], np.ones(len(x))), rhs)
        out.append(out[-1] + up * h * (density[0] + later[0]))
        density = later
    return np.array(out)
