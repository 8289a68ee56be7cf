"""Plain, slow versions of the path model, written from its definition. They share no code with the package."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.linalg import solve_banded

SHAPES = {
    "power": (lambda t, b: t**b, lambda d, b: d ** (1 / b)),
    "linear": (lambda t, b: t, lambda d, b: d),
    "exponential": (lambda t, b: np.expm1(b * t), lambda d, b: np.log1p(d) / b),
    "log": (lambda t, b: np.log1p(b * t), lambda d, b: np.expm1(d) / b),
}
LEVELLING = {
    "saturating": (lambda t, b: 1 - np.exp(-b * t), lambda d, b: -np.log(1 - d) / b),
    "hyperbolic": (lambda t, b: t / (t + b), lambda d, b: b * d / (1 - d)),  # the tests' own time scale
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
    shape, inverse = (SHAPES | LEVELLING)[spec["time_scale"]]
    by_age = spec.get("exposure", "age" if spec["time_scale"] == "exponential" else "") == "age"
    beta, dose, before, out = params.get("beta"), 0.0, 0.0, []
    for time, e in zip(times, rates(spec, params, stress, len(times)), strict=True):
        if by_age:
            dose += e * (shape(time, beta) - shape(before, beta))
        elif dose < e or spec["time_scale"] in SHAPES:  # else it is beyond what this stress could ever give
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


def rate_of(spec, params, z):
    """A unit's rate, from its standard normal score."""
    mean, sd = params["mu_a"], params.get("sigma_a", 0)
    if spec.get("rate") != "lognormal":
        return mean + sd * z
    return mean**2 / np.hypot(mean, sd) * np.exp(np.sqrt(np.log(1 + (sd / mean) ** 2)) * z)


def given_score(spec, params, rows, z):
    """The mean over (score of the rate, row), and the covariance, of one unit's readings given that score."""
    rho, start_sd = params.get("rho", 0), params.get("sigma_y0", 0)
    start, covariance, signed = moments(
        spec, params | {"mu_a": 0, "sigma_a": 0, "sigma_y0": start_sd * np.sqrt(1 - rho**2)}, rows
    )
    return start + (rho * start_sd * z)[:, None] + np.outer(rate_of(spec, params, z), signed), covariance


def joint_density(spec, params, rows, z):
    """ln of the density of one unit's readings and of each score."""
    means, covariance = given_score(spec, params, rows, z)
    y = rows["value"].to_numpy()
    scored = ~np.isnan(y) & ~((rows["time"] == 0) & (rows["value"] == spec["initial"])).to_numpy()
    root = np.linalg.cholesky(covariance[np.ix_(scored, scored)])
    white = (y - means)[:, scored] @ np.linalg.inv(root).T
    return stats.norm.logpdf(z) - 0.5 * (white**2).sum(axis=1) - np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum()


def quadrature_log_likelihoods(spec, params, frame, nodes=8001):
    """By a sum over an even grid of scores, which closes in until the integrand fills it."""
    out = {}
    for unit, rows in frame.groupby("unit"):
        low, high, rows = -60.0, 60.0, rows.sort_values("time", kind="stable")
        while True:
            z, step = np.linspace(low, high, nodes, retstep=True)
            density = joint_density(spec, params, rows, z)
            first, last = np.flatnonzero(density > density.max() - 40)[[0, -1]]
            if last - first > nodes // 4:
                break
            low, high = z[first] - step, z[last] + step
        out[unit] = special.logsumexp(density) + np.log(step)
    return pd.Series(out)


def simulated_reliability(spec, params, threshold, grid, stress, paths=100_000, seed=0):
    """R on `grid` from Brownian paths, with the chance of a crossing between grid times from the bridge."""
    rng = np.random.default_rng(seed)
    sign = -1 if spec.get("direction") == "down" else 1
    dose = doses(spec, params, grid, stress)
    variance = params.get("sigma", 0) ** 2 * np.diff(dose if spec.get("noise_clock") == "dose" else grid, prepend=0)
    rest, z, rho = rng.normal(size=paths), rng.normal(size=paths), params.get("rho", 0)
    start = params.get("sigma_y0", 0) * (rho * z - sign * np.sqrt(1 - rho**2) * rest)
    gap, rate = sign * (threshold - params.get("mu_y0", spec["initial"]) - start), rate_of(spec, params, z)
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


def small_failure(spec, params, threshold, rows, paths=40_000, seed=0):
    """F at the last of the rows' times, and its standard error, by paths tilted to end at the threshold.

    Fractional paths are seen at those times only, and Brownian ones between them too. The rate is normal.
    """
    rng, sign = np.random.default_rng(seed), -1 if spec.get("direction") == "down" else 1
    mean, covariance, _ = moments(spec, params | {"sigma_eps": 0}, rows)
    values, vectors = np.linalg.eigh(covariance)
    root, gap = vectors * np.sqrt(np.maximum(values, 0)), sign * (threshold - mean)
    tilt = root[-1] * gap[-1] / covariance[-1, -1]
    normals = tilt + rng.standard_normal((paths, len(mean)))
    left = np.maximum(gap - normals @ root.T, 0)
    alive = (left > 0).all(axis=1)
    if spec.get("noise", "brownian") == "brownian":
        variance = params["sigma"] ** 2 * np.diff(rows["time"])
        alive = np.prod(-np.expm1(-2 * left[:, 1:] * left[:, :-1] / variance), axis=1)
    failed = (1 - alive) * np.exp(0.5 * tilt @ tilt - normals @ tilt)
    return failed.mean(), failed.std() / np.sqrt(paths)
