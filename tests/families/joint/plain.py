"""The joint model written out plainly: paths k·τ^b with lognormal k, on a fine grid of times."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesdeg as bd

OVEN = {"temp_C": {"law": "arrhenius", "ref": [60, 100]}}
POWER = bd.CurveModel(shape="power", initial=0, varying=["k"], stress=OVEN)
MODEL = bd.JointModel({"wear": POWER, "leak": POWER}, sudden="weibull")
PARAMS = {
    **{"wear: k": 0.02, "wear: b": 0.8, "wear: sd_k": 0.3, "wear: alpha_temp_C": 1.2, "wear: sigma_eps": 0.3},
    **{"leak: k": 3e-4, "leak: b": 1.4, "leak: sd_k": 0.4, "leak: alpha_temp_C": 0.6, "leak: sigma_eps": 0.4},
    **{"sudden: mu": 9.0, "sudden: sigma": 0.7, "sudden: alpha_temp_C": 0.3},
    **{"sudden: gamma_wear": 0.6, "sudden: gamma_leak": -0.1, "corr_wear_k_leak_k": 0.7},
}
LIMITS = {"wear": 6, "leak": 6}
LINE = bd.CurveModel(shape="linear", initial=0, varying=["k"])
LINES = bd.JointModel({"wear": LINE, "leak": LINE}, sudden="weibull")
LINE_PARAMS = {
    **{"wear: k": 0.004, "wear: sd_k": 0.3, "wear: sigma_eps": 0.12, "corr_wear_k_leak_k": 0.85},
    **{"leak: k": 0.0037, "leak: sd_k": 0.3, "leak: sigma_eps": 0.12},
    **{"sudden: mu": np.log(25_000), "sudden: sigma": 1.0, "sudden: gamma_wear": 0.7, "sudden: gamma_leak": 0.0},
}


def speed(params, part, temp_c):
    share = (1 / 333.15 - 1 / (np.asarray(temp_c) + 273.15)) / (1 / 333.15 - 1 / 373.15)
    return np.exp(params.get(f"{part}: alpha_temp_C", 0.0) * share) + 0 * share


def effects(params, count, rng):
    r = params["corr_wear_k_leak_k"]
    return rng.multivariate_normal([0, 0], [[1, r], [r, 1]], count).T


def course(params, scores, times, temp_c):
    """Both paths, the hazard and its integral, over (unit, time). `temp_c` acts up to each time, which starts at 0."""
    clocks = {
        part: np.cumsum(speed(params, part, temp_c) * np.diff(times, prepend=0)) for part in ("wear", "leak", "sudden")
    }
    paths = {
        part: params[f"{part}: k"]
        * np.exp(params[f"{part}: sd_k"] * z)[:, None]
        * clocks[part] ** params.get(f"{part}: b", 1)
        for part, z in zip(("wear", "leak"), scores, strict=True)
    }
    link = np.exp(sum(params[f"sudden: gamma_{part}"] * path for part, path in paths.items()).clip(max=300))
    baseline = (clocks["sudden"] / np.exp(params["sudden: mu"])) ** (1 / params["sudden: sigma"])
    total = np.pad(np.cumsum(np.diff(baseline) * (link[:, 1:] + link[:, :-1]) / 2, axis=1), ((0, 0), (1, 0)))
    rate = baseline / params["sudden: sigma"] / np.maximum(clocks["sudden"], 1e-300) * speed(params, "sudden", temp_c)
    return paths, rate * link, total


def first_time(values, level, times):
    """When each rising row reaches its level."""
    gaps = values - np.reshape(level, (-1, 1))
    after, rows = (gaps >= 0).argmax(axis=1), np.arange(len(gaps))
    low, high = gaps[rows, after - 1], gaps[rows, after]
    with np.errstate(all="ignore"):
        return np.where(after > 0, times[after - 1] + np.diff(times)[after - 1] * low / (low - high), np.inf)


def lives(params, scores, times, temp_c, rng, since=0):
    """Over (wear, leak or sudden; unit), for units that are working at `times[since]`."""
    paths, _, total = course(params, scores, times, temp_c)
    ends = [first_time(paths[part], LIMITS[part], times) for part in paths]
    return np.array([*ends, first_time(total, total[:, since] + rng.exponential(size=len(total)), times)])


def log_density(params, scores, rows):
    """Of one unit's rows of time, wear, leak, temp_C and died, at each pair of scores."""
    times = np.union1d(np.linspace(0, 1, 1001) ** 2 * rows["time"].max(), rows["time"])
    paths, hazard, total = course(
        params, scores, times, rows["temp_C"].to_numpy()[np.searchsorted(rows["time"], times)]
    )
    at = np.searchsorted(times, rows["time"])
    read = sum(
        np.nansum(stats.norm.logpdf(rows[k].to_numpy(), paths[k][:, at], params[f"{k}: sigma_eps"]), axis=1)
        for k in paths
    )
    return read - total[:, -1] + (np.log(hazard[:, -1]) if rows["died"].any() else 0.0)


def log_likelihood(params, rows):
    grid, r = np.linspace(-5.5, 5.5, 56), params["corr_wear_k_leak_k"]
    scores = np.reshape(np.meshgrid(grid, grid), (2, -1))
    prior = stats.multivariate_normal.logpdf(scores.T, cov=[[1, r], [r, 1]])
    return np.log(np.exp(prior + log_density(params, scores, rows)).sum() * np.diff(grid)[0] ** 2)


def awkward():
    """A survivor, a death, a change of oven, a unit with no leak reading, and one that died unread."""
    rows = [
        *[("A", 300, 1.7, 0.8, 60, 0), ("A", 600, np.nan, 2.5, 60, 0), ("A", 800, 4.1, 3.2, 60, 0)],
        *[("B", 100, 2.4, 0.5, 100, 0), ("B", 200, 4.0, 1.6, 100, 0), ("B", 260, np.nan, np.nan, 100, 1)],
        *[("C", 250, 1.5, 0.3, 60, 0), ("C", 350, 3.1, 1.4, 100, 0), ("C", 390, np.nan, np.nan, 100, 1)],
        *[("D", 150, 1.8, np.nan, 80, 0), ("D", 300, 3.4, np.nan, 80, 0), ("E", 90, np.nan, np.nan, 80, 1)],
        *[
            ("F", 200, 1.9, 0.9, 80, 0),
            ("F", 400, 3.5, 2.0, 80, 0),
            ("G", 150, 2.2, 0.6, 100, 0),
            ("G", 250, 3.6, 1.2, 100, 0),
        ],
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "wear", "leak", "temp_C", "died"]).astype({"time": float})


def read(frame):
    return bd.read(frame, value=["wear", "leak"], died="died")


def line_test(units, seed, params=LINE_PARAMS):
    """Units read every 200 up to 1,000, as a frame."""
    rng, times, rows = np.random.default_rng(seed), np.linspace(0, 1000, 1001), []
    scores = effects(params, units, rng)
    paths, deaths = course(params, scores, times, 60)[0], lives(params, scores, times, 60, rng)[2]
    for unit, death in enumerate(deaths):
        for time in (time for time in range(200, 1001, 200) if time < death):
            rows.append(
                (f"U{unit}", time, *(paths[k][unit, time] + rng.normal(0, params[f"{k}: sigma_eps"]) for k in paths), 0)
            )
        rows += [(f"U{unit}", death, np.nan, np.nan, 1)] * bool(death < 1000)
    return pd.DataFrame(rows, columns=["unit", "time", "wear", "leak", "died"])
