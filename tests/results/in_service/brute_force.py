"""A unit's future by plain conditional simulation, apart from the package: dense matrices and small steps."""

import itertools

import numpy as np
from scipy.special import softmax

from tests.families.phases.brute_force import SCALES

INVERSES = {
    "linear": lambda value, beta: value,
    "power": lambda value, beta: value ** (1 / beta),
    "exponential": lambda value, beta: np.log1p(value) / beta,
    "log": lambda value, beta: np.expm1(value) / beta,
}


def doses_on(grid, temperature, model, params):
    """Step by step. `temperature(t)` acts at t, by the Arrhenius law with ref 40 to 120."""
    scale, inverse, beta, doses = SCALES[model.time_scale], INVERSES[model.time_scale], params.get("beta"), [0.0]
    for before, now in itertools.pairwise(grid):
        share = (1 / 313.15 - 1 / (temperature((before + now) / 2) + 273.15)) / (1 / 313.15 - 1 / 393.15)
        rate = np.exp(params.get("alpha_temp_C", 0.0) * share)
        if model.exposure == "age":
            doses.append(doses[-1] + rate * (scale(now, beta) - scale(before, beta)))
        else:
            doses.append(rate * scale(inverse(doses[-1] / rate, beta) + now - before, beta))
    return np.array(doses)


def first_crossings(paths, grid, threshold, variances, rng):
    """Of rising paths. `variances` are of the noise in each cell, if a crossing within one counts."""
    gaps = threshold - paths
    crossed = gaps[:, 1:] <= 0
    if variances is not None:
        crossed |= 2 * gaps[:, 1:] * gaps[:, :-1] < variances * rng.standard_exponential(crossed.shape)
    cell = crossed.argmax(axis=1)
    within = 0.0 if variances is None else rng.random(len(cell))
    times = np.where(crossed.any(axis=1), grid[cell + 1] - within * np.diff(grid)[cell], np.inf)
    return np.where(gaps[:, 0] <= 0, 0.0, times)


def path_futures(model, params, readings, grid, threshold, temperature=lambda t: 40.0, paths=12_000):
    """Lives from new, and latent paths on `grid`, which holds the readings' times. Rates are drawn by importance."""
    rng, sign, p = np.random.default_rng(0), model.sign, {"sigma_a": 0, "sigma_y0": 0, "rho": 0, "H": 0.5} | params
    scale, unscale = (np.log, np.exp) if getattr(model, "transform", None) == "log" else (np.array, np.array)
    start = p["mu_y0"] if "mu_y0" in p else scale(model.initial)
    doses = doses_on(grid, temperature, model, p)
    clock = doses if model.noise_clock == "dose" else grid
    powers, apart = clock ** (2 * p["H"]), np.abs(clock[:, None] - clock) ** (2 * p["H"])
    cov = p["sigma_y0"] ** 2 * (1 - p["rho"] ** 2) + p.get("sigma", 0) ** 2 * (powers[:, None] + powers - apart) / 2
    at, y = np.abs(grid[:, None] - readings["time"].to_numpy()).argmin(axis=0), scale(readings["value"].to_numpy())
    precision = np.linalg.inv(cov[np.ix_(at, at)] + p.get("sigma_eps", 0) ** 2 * np.eye(len(at)))

    z = np.linspace(-7, 7, 20_001)
    rates = p["mu_a"] + p["sigma_a"] * z
    if model.rate == "lognormal":
        variance = np.log(1 + (p["sigma_a"] / p["mu_a"]) ** 2)
        rates = np.exp(np.log(p["mu_a"]) - variance / 2 + np.sqrt(variance) * z)
    starts = start + p["rho"] * p["sigma_y0"] * z
    missed = y - starts[:, None] - sign * rates[:, None] * doses[at]
    own = rng.choice(len(z), paths, p=softmax(-0.5 * (z**2 + np.sum(missed @ precision * missed, axis=1))))

    gain = cov[:, at] @ precision
    sizes, axes = np.linalg.eigh(cov - gain @ cov[at])
    noise = rng.standard_normal((paths, len(grid))) @ (axes * np.sqrt(sizes.clip(0))).T
    latent = starts[own, None] + sign * rates[own, None] * doses + missed[own] @ gain.T + noise
    variances = None if model.noise == "fractional" else p.get("sigma", 0) ** 2 * np.diff(clock)
    return first_crossings(sign * latent, grid, sign * scale(threshold), variances, rng), unscale(latent)


def phase_futures(model, params, readings, grid, threshold, tries=200_000, paths=12_000):
    """Lives, rising latent paths and change times: new units, picked by how near they pass to the readings."""
    rng, p, last = np.random.default_rng(0), params, readings["time"].max()
    durations = [np.full(tries, gap) for gap in np.diff([0, *model.change_times])]
    durations += [rng.gamma(p[f"tau_shape_{k}"], p[f"tau_scale_{k}"], tries) for k in model.random_phases]
    edges = np.cumsum([np.zeros(tries), *durations, np.full(tries, np.inf)], axis=0)
    rates = np.array([rng.normal(p[f"mu_a_{k}"], p[f"sigma_a_{k}"], tries) for k in model.phases])

    def follow(start, times, edges, rates):
        drift = variance = 0.0
        for k, scale in enumerate(model.time_scales):
            spent = np.clip(times, edges[k, :, None], edges[k + 1, :, None]) - edges[k, :, None]
            drift = drift + rates[k, :, None] * SCALES[scale](spent, p.get(f"beta_{k + 1}"))
            variance = variance + p[f"sigma_{k + 1}"] ** 2 * spent
        steps = np.diff(drift) + np.sqrt(np.diff(variance)) * rng.standard_normal((len(start), len(times) - 1))
        return np.cumsum(np.column_stack([start, steps]), axis=1), np.diff(variance)

    past = grid[grid <= last]
    so_far, past_variances = follow(rng.normal(p["mu_y0"], p["sigma_y0"], tries), past, edges, rates)
    missed = so_far[:, np.searchsorted(past, readings["time"])] - readings["value"].to_numpy()
    weights = softmax(-0.5 * np.sum(missed**2, axis=1) / p["sigma_eps"] ** 2)
    assert 1 / np.sum(weights**2) > 3000
    own = rng.choice(tries, paths, p=weights)
    future, variances = follow(so_far[own, -1], grid[grid >= last], edges[:, own], rates[:, own])
    latent, variances = np.hstack([so_far[own], future[:, 1:]]), np.hstack([past_variances[own], variances])
    return first_crossings(latent, grid, threshold, variances, rng), latent, edges[1:-1, own].T
