"""The multi-phase model written plainly, apart from the package: dense matrices, fixed meshes, small steps."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

SCALES = {
    "linear": lambda t, beta: t,
    "power": lambda t, beta: t**beta,
    "exponential": lambda t, beta: np.expm1(beta * t),
    "log": lambda t, beta: np.log1p(beta * t),
    "saturating": lambda t, beta: 1 - np.exp(-beta * t),
    "hyperbolic": lambda t, beta: t / (t + beta),
}


def moments(scales, params, times, changes):
    """The mean and covariance of rising readings, and each phase's dose, for each row of change times."""
    edges = np.column_stack([np.zeros(len(changes)), changes, np.full(len(changes), np.inf)])
    mean, doses = np.full((len(changes), len(times)), float(params.get("mu_y0", 0))), []
    cov = params.get("sigma_y0", 0) ** 2 + params.get("sigma_eps", 0) ** 2 * np.eye(len(times))
    for k, scale in enumerate(scales, 1):
        spent = np.maximum(np.minimum(times, edges[:, k, None]) - np.minimum(edges[:, k - 1, None], 1e300), 0)
        dose = SCALES[scale](spent, params.get(f"beta_{k}"))
        mean, doses = mean + params[f"mu_a_{k}"] * dose, [*doses, dose]
        cov = cov + params[f"sigma_a_{k}"] ** 2 * dose[:, :, None] * dose[:, None, :]
        cov = cov + params[f"sigma_{k}"] ** 2 * np.minimum(spent[:, :, None], spent[:, None, :])
    return mean, cov, doses


def log_density(scales, params, times, y, changes):
    mean, cov, _ = moments(scales, params, times, changes)
    residual = (y - mean)[..., None]
    squares = (residual * np.linalg.solve(cov, residual)).sum(axis=(1, 2))
    return -0.5 * (squares + np.linalg.slogdet(cov)[1] + len(y) * np.log(2 * np.pi))


def _mesh(start, times, panels):
    """Gauss–Legendre nodes between `start` and the last reading, on panels that shrink towards every reading."""
    ends = np.unique(np.r_[start, times[times > start]])
    graded = 0.5 ** np.arange(2, 2 + min(panels, 36)) * 2 / panels
    cuts = np.unique(np.r_[np.linspace(0, 1, panels + 1), graded, 1 - graded])
    edges = np.unique(ends[:-1, None] + np.diff(ends)[:, None] * cuts)
    x, w = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def change_nodes(scales, params, times, planned=(), panels=100):
    """Rows of change times (infinite if not seen), and their log prior weights."""
    rows, weights = np.array([planned], dtype=float), np.zeros(1)
    for k in range(len(planned) + 1, len(scales)):
        gamma = params[f"tau_shape_{k}"], 0, params[f"tau_scale_{k}"]
        new_rows, new_weights = [], []
        for row, weight in zip(rows, weights, strict=True):
            start = row[-1] if len(row) else 0.0
            nodes, widths = _mesh(start, times, panels)
            unseen = stats.gamma.logsf(max(times[-1] - start, 0), *gamma)
            new_rows.append(np.column_stack([np.tile(row, (len(nodes) + 1, 1)), np.r_[nodes, np.inf]]))
            with np.errstate(divide="ignore"):
                new_weights.append(weight + np.r_[np.log(widths) + stats.gamma.logpdf(nodes - start, *gamma), unseen])
        rows, weights = np.concatenate(new_rows), np.concatenate(new_weights)
    return rows, weights


def log_likelihood(scales, params, frame, planned=(), panels=100):
    total = 0.0
    for _, unit in frame.groupby("unit"):
        times, y = unit["time"].to_numpy(), unit["value"].to_numpy()
        changes, weights = change_nodes(scales, params, times, planned, panels)
        total += logsumexp(weights + log_density(scales, params, times, y, changes))
    return total


def reliability(scales, params, threshold, times, paths, steps, seed, planned=()):
    """Rising paths in small even steps, each weighted by the chance that no bridge between two steps crossed."""
    rng, grid = np.random.default_rng(seed), np.unique(np.r_[np.linspace(0, max(times), steps + 1), times])
    lengths = [
        rng.gamma(params[f"tau_shape_{k}"], params[f"tau_scale_{k}"], paths)
        for k in range(len(planned) + 1, len(scales))
    ]
    lengths = [*np.diff([0, *planned]), *lengths, np.inf]
    rates = [rng.normal(params[f"mu_a_{k}"], params[f"sigma_a_{k}"], paths) for k in range(1, len(scales) + 1)]
    gap = threshold - rng.normal(params.get("mu_y0", 0), params.get("sigma_y0", 0), paths)
    alive, drift, clock, survival = 1.0 * (gap > 0), 0.0, 0.0, {}
    for time in grid:
        start, new_drift, new_clock = 0.0, 0.0, 0.0
        for k, scale in enumerate(scales, 1):
            spent = np.clip(time - start, 0, lengths[k - 1])
            new_drift = new_drift + rates[k - 1] * SCALES[scale](spent, params.get(f"beta_{k}"))
            new_clock, start = new_clock + params[f"sigma_{k}"] ** 2 * spent, start + lengths[k - 1]
        variance = np.maximum(new_clock - clock, 1e-200)
        later = gap - (new_drift - drift) - np.sqrt(variance) * rng.standard_normal(paths)
        alive *= -np.expm1(-2 * np.maximum(gap, 0) * np.maximum(later, 0) / variance)
        gap, drift, clock, survival[time] = later, new_drift, new_clock, alive.mean()
    return np.array([survival[time] for time in times])
