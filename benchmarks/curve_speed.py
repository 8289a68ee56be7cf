"""A reliability curve with its band from 1,000 posterior draws, against vectorised path simulation at equal error.

    python benchmarks/curve_speed.py [transition] [storage] [fractional]

An answer's *error* is the largest absolute difference from a reference, over 50 times, of the estimate or either end of
its 90% band. For fractional paths the reference is conditional Monte Carlo in NumPy. For Brownian ones it is the solver
on a grid three times as fine.

The simulation is NumPy in single precision, on a cheap grid: the curve's times, the changes of stress and a few early
times, with the Brownian bridge between them; or the looks at a fractional path. One set of random numbers serves every
draw, which is cheaper than fresh ones at the same error, and it is given the doses for nothing. Its paths are doubled
until it is as accurate as `reliability`, or has taken `PATIENCE` times as long: the ratio is then a lower bound.

A second table compares failure probabilities near 1e-4, at the papers' parameters, with importance sampling.
"""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table, reference_or
from paper_cases import PAPERS
from scipy.special import ndtr

import bayesdeg as bd

sys.path.append(str(Path(__file__).parent.parent))
from tests import reference

PATIENCE = 40
UNITS = {"transition": 96, "fractional": 54}
YEAR = {"duration": [4380, 730, 730, 2920], "temp_C": [20, 50, 70, 20], "rh_pct": [30, 50, 50, 30]}


class Question:
    def __init__(self, paper: str, end: float, **changes: Any) -> None:
        self.paper, self.case, self.times = paper, PAPERS[paper], end * np.arange(1, 51) / 50
        self.asked, self.spec = self.case.asked | changes, self.case.model.to_spec()

    def rows(self, times: np.ndarray) -> pd.DataFrame:
        """The grid on which paths are simulated to answer for these times, with the stress up to each point."""
        stress, step = self.asked["stress"], self.asked.get("step")
        if step:
            return pd.DataFrame({"time": step * np.arange(1, round(times[-1] / step) + 1), **stress})
        grid = np.union1d(times, times[3] * 0.7 ** np.arange(1, 13))  # the path bends most at first
        if isinstance(stress, dict):
            return pd.DataFrame({"time": grid, **stress})
        changes = np.cumsum(np.tile(YEAR["duration"], int(times[-1] // 8760) + 1))
        grid = np.union1d(grid, changes[changes < times[-1]])
        season = np.searchsorted(changes, grid) % 4
        return pd.DataFrame({"time": grid, **{name: np.take(YEAR[name], season) for name in ("temp_C", "rh_pct")}})


QUESTIONS = {
    "transition": Question("transition", 100_000),
    "storage": Question("transition", 87_600, stress=bd.Profile(**YEAR, repeat=True)),
    "fractional": Question("fractional", 10_000),
}


@functools.cache
def posterior_of(paper: str) -> bd.Posterior:
    case = PAPERS[paper]
    data = reference_or(f"{paper}.csv", case.data(UNITS[paper]))
    return case.model.fit(data, draws=250, seed=1, progress=False)


def noise_root(grid: np.ndarray, params: dict[str, float]) -> np.ndarray:
    h2 = 2 * params["H"]
    covariance = (grid[:, None] ** h2 + grid**h2 - np.abs(grid[:, None] - grid) ** h2) / 2
    return (params["sigma"] * np.linalg.cholesky(covariance)).astype(np.float32)


def brownian(params: dict[str, float], gap: float, grid: np.ndarray, dose: np.ndarray, normals: np.ndarray) -> Any:
    left, rates = gap - params["sigma_y0"] * normals[0], params["mu_a"] + params["sigma_a"] * normals[1]
    alive, before, out = np.ones_like(left), np.maximum(left, 0), []
    variances = params["sigma"] ** 2 * np.diff(grid, prepend=0)
    for rise, variance, own in zip(np.diff(dose, prepend=0).tolist(), variances.tolist(), normals[2:], strict=True):
        left -= rise * rates + variance**0.5 * own
        after = np.maximum(left, 0)
        alive *= 1 - np.exp(np.maximum(before * after * (-2 / variance), -30))
        before = after
        out.append(alive.mean())
    return out


def fractional(params: dict[str, float], gap: float, grid: np.ndarray, dose: np.ndarray, normals: np.ndarray) -> Any:
    noise, rates = noise_root(grid, params) @ normals[2:], params["mu_a"] + params["sigma_a"] * normals[1]
    alive, out = np.ones(len(rates), dtype=bool), []
    for own_dose, own in zip(dose.tolist(), noise, strict=True):
        alive &= own_dose * rates + own < gap
        out.append(np.count_nonzero(alive) / len(alive))
    return out


def conditional(params: dict[str, float], gap: float, grid: np.ndarray, dose: np.ndarray, normals: np.ndarray) -> Any:
    """Each noise path and its mirror image give the rate at which a unit would just have failed."""
    noise = noise_root(grid, params) @ normals[2:]
    critical = np.minimum.accumulate((gap - np.hstack([noise, -noise])) / dose[:, None])
    return ndtr((critical - params["mu_a"]) / params["sigma_a"]).mean(axis=1)


def curves(survival: np.ndarray) -> np.ndarray:
    return np.vstack([survival.mean(axis=0), np.quantile(survival, [0.05, 0.95], axis=0)])


def simulator(question: Question, posterior: bd.Posterior) -> Callable[..., np.ndarray]:
    rows, draws = question.rows(question.times), posterior.draws.to_dict("records")
    grid, threshold = rows["time"].to_numpy(float), question.asked["threshold"]
    doses = [reference.doses(question.spec, params, grid, rows) for params in draws]

    def simulate(method: Callable[..., Any], paths: int, fresh: bool = False) -> np.ndarray:
        rng, survival = np.random.default_rng(paths), []
        for params, dose in zip(draws, doses, strict=True):
            if fresh or not survival:
                normals = rng.standard_normal((len(grid) + 2, paths), np.float32)
            survival.append(method(params, threshold - params.get("mu_y0", 0), grid, dose, normals))
        return curves(np.array(survival, dtype=float)[:, np.searchsorted(grid, question.times)])

    return simulate


def refined(question: Question, posterior: bd.Posterior) -> np.ndarray:
    draws = {name: column.to_numpy() for name, column in posterior.draws.items()}
    lifetime = posterior.model.lifetime(draws, question.asked["threshold"], question.asked["stress"], None)
    return curves(1 - lifetime._solve(draws, question.times, invert=False, fineness=3.0))


def timed(work: Callable[[], np.ndarray], truth: np.ndarray) -> dict[str, float]:
    cpu, wall = time.process_time(), time.perf_counter()
    found = work()
    return {
        "CPU, s": time.process_time() - cpu,
        "wall, s": time.perf_counter() - wall,
        "error": np.abs(found - truth).max(),
    }


def compare(name: str, paths: int = 4000) -> list[dict[str, Any]]:
    question = QUESTIONS[name]
    posterior, is_monitored = posterior_of(question.paper), "step" in question.asked
    simulate = simulator(question, posterior)
    truth = simulate(conditional, 1500, fresh=True) if is_monitored else refined(question, posterior)
    posterior.model.at(posterior.params).reliability(question.times[:1], **question.asked)  # loads the kernel
    ours = timed(lambda: posterior.reliability(question.times, **question.asked).to_dataarray().to_numpy(), truth)
    rows = [{"case": name, "method": "reliability", **ours}]
    while True:
        run = timed(functools.partial(simulate, fractional if is_monitored else brownian, paths), truth)
        ratios = {f"{clock} ratio": run[f"{clock}, s"] / ours[f"{clock}, s"] for clock in ("CPU", "wall")}
        rows.append({"case": name, "method": f"{paths} paths a draw", **run, **ratios})
        if run["error"] <= ours["error"] or ratios["CPU ratio"] > PATIENCE:
            return rows
        paths *= 2


def tail(name: str) -> dict[str, Any]:
    question = QUESTIONS[name]
    params, known = question.case.params, question.case.model.at(question.case.params)
    when = known.life(1e-4, **question.asked)["estimate"].item()
    found = 1 - known.reliability(when, **question.asked)["estimate"].item()
    copies = {key: value * np.array([1, 1 + 1e-6]) for key, value in params.items()}  # taken as a posterior's draws are
    of_draws = 1 - bd.Result(known.model, None, params=None, draws=copies).reliability(when, **question.asked)
    rows = question.rows(when * np.arange(1, 101) / 100)
    expected, error = reference.small_failure(question.spec, params, question.asked["threshold"], rows, paths=200_000)
    return {
        "case": name,
        "time": when,
        "F": found,
        "reference": expected,
        "ratio": found / expected,
        "ratio, as one of many draws": of_draws["estimate"].item() / expected,
        "±": error / expected,
    }


if __name__ == "__main__":
    names = sys.argv[1:] or list(QUESTIONS)
    print_table([row for name in names for row in compare(name)])
    print_table([tail(name) for name in names])
