"""The curve model's likelihood and life, the slow way: plain Python curves, dense grids and simulation."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

_G = {
    "none": (lambda y: y, np.ones_like),
    "log": (np.log, np.reciprocal),
    "sqrt": (np.sqrt, lambda y: 0.5 / np.sqrt(y)),
}


def unit_values(model, params, scores, lot_scores=()):
    """Each parameter of units with these standard normal scores, which are over (effect, ...)."""
    names = model.varying
    correlation = [
        [params.get(f"corr_{a}_{b}", params.get(f"corr_{b}_{a}", 1.0 * (a == b))) for a in names] for b in names
    ]
    effects = np.tensordot(np.linalg.cholesky(correlation), scores, 1) if names else []
    shifts = {name: params[f"sd_{name}"] * effect for name, effect in zip(names, effects, strict=True)}
    for name, score in zip(model.lot_varying, lot_scores, strict=False):
        shifts[name] = shifts.get(name, 0.0) + params[f"lot_sd_{name}"] * score
    return params | {k: params[k] * np.exp(s) if k in model.positive else params[k] + s for k, s in shifts.items()}


def _grid(size, points):
    axis, step = np.linspace(-7, 7, points, retstep=True)
    scores = np.reshape(np.meshgrid(*[axis] * size), (size, points**size))
    return scores, (stats.norm.logpdf(scores) + np.log(step)).sum(axis=0)


def _unit(model, curve, params, rows, points, lot_scores=()):
    scores, log_weights = _grid(len(model.varying), points)
    values = unit_values(model, params, scores[..., None], lot_scores)
    (g, jacobian), y, sides = _G[model.transform], rows["value"].to_numpy(), np.asarray(rows.get("censored", 0.0))
    law = stats.t(params["nu"]) if model.error == "student_t" else stats.norm()
    with np.errstate(all="ignore"):
        r = (g(y) - g(curve(rows["clock"].to_numpy(), **values))) / params["sigma_eps"] + np.zeros(
            (len(log_weights), 1)
        )
        terms = law.logpdf(r) + np.log(jacobian(y) / params["sigma_eps"])
        censored = np.broadcast_to(sides, y.shape) != 0
        terms[:, censored] = law.logsf((sides * r)[:, censored])
    return logsumexp(np.nan_to_num(terms.sum(axis=1), nan=-np.inf) + log_weights)


def log_likelihood(model, curve, params, frame, points, lot_points=41):
    """`curve(τ, **parameters)` is f. The frame has the readings to score, and τ in `clock` if it is not the time."""
    frame = frame if "clock" in frame else frame.assign(clock=frame["time"])

    def of_units(rows, lot_scores=()):
        return sum(_unit(model, curve, params, own, points, lot_scores) for _, own in rows.groupby("unit"))

    if not model.lot_varying:
        return of_units(frame)
    scores, log_weights = _grid(len(model.lot_varying), lot_points)
    return sum(logsumexp([of_units(rows, own) for own in scores.T] + log_weights) for _, rows in frame.groupby("lot"))


def failed_shares(model, curve, params, threshold, clocks, count=2**16):
    """The share of simulated units that have reached the threshold at any of the ascending clocks so far."""
    points = stats.norm.ppf(stats.qmc.Sobol(len(model.varying) + len(model.lot_varying) + 1, rng=1).random(count)).T
    values = unit_values(model, params, points[: len(model.varying)], points[len(model.varying) : -1])
    law, g = stats.t(params["nu"]) if model.error == "student_t" else stats.norm(), _G[model.transform][0]
    errors = params["sigma_eps"] * law.ppf(stats.norm.cdf(points[-1])) * (model.destructive is True)
    sign, failed, shares = np.sign(threshold - curve(0.0, **params)), np.zeros(count, dtype=bool), []
    for clock in clocks:
        with np.errstate(all="ignore"):
            failed |= ~(sign * (g(curve(clock, **values)) + errors - g(threshold)) < 0)
        shares.append(failed.mean())
    return np.array(shares)
