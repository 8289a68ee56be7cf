"""`if_continued` beside really going on with the test and fitting again.

    python benchmarks/continuing_study.py [simulated] [real] [--refits N]

simulated  The rest of a test is drawn here, in plain NumPy, from the posterior of the data in hand and of each unit.
           The default is given the paths of such a posterior too, though it expects that a path may quicken.
real       Corpus sets are cut at half their length, and then given whole. It needs BAYESDEG_REFERENCE_DATA.

A width is ln of the upper end over the lower, for B10. The cost is the processor time over that of one fit.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from real_trials import corpus_sets

import bayesdeg as bd

QUIET, END, UNITS, THRESHOLD = {"seed": 1, "progress": False}, 8, 12, 30.0
WIENER = bd.PathModel(time_scale="power", initial=0, measurement_error=False)
ROOT = bd.CurveModel(shape="power", initial=0, varying=["k"])
WEIBULL = bd.LifeModel(stress={"temp_C": "arrhenius"})


def width_of(result: Any, **asked: Any) -> float:
    life = result.life(0.1, **asked)
    return float(np.log(life["upper"] / life["lower"]))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started, done = time.process_time(), work()
    return done, time.process_time() - started


def as_readings(values: np.ndarray) -> bd.Readings:
    """From values over (unit, time), read at 0, 1, 2 and so on."""
    return bd.read(pd.DataFrame(values).stack().rename_axis(["unit", "time"]).rename("value").reset_index())


def wiener_paths(own: dict[str, float], seen: np.ndarray, end: int, units: int, rng: Any) -> np.ndarray:
    clock, sigma = np.arange(end + 1.0) ** own["beta"], own["sigma"]
    paths = []
    for path in [*seen, *np.zeros((units, 1))]:
        precision = own["sigma_a"] ** -2 + clock[len(path) - 1] / sigma**2
        rate = rng.normal((own["mu_a"] / own["sigma_a"] ** 2 + path[-1] / sigma**2) / precision, precision**-0.5)
        steps = np.diff(clock[len(path) - 1 :])
        paths.append(np.r_[path, path[-1] + np.cumsum(rng.normal(rate * steps, sigma * np.sqrt(steps)))])
    return np.array(paths)


def curve_paths(own: dict[str, float], seen: np.ndarray, end: int, units: int, rng: Any) -> np.ndarray:
    shape, scores = np.arange(end + 1.0) ** own["b"], np.linspace(-6, 6, 4001)
    rates, paths = own["k"] * np.exp(own["sd_k"] * scores), []
    for path in [*seen, *np.zeros((units, 0))]:
        errors = (path - rates[:, None] * shape[: len(path)]) / own["sigma_eps"]
        logs = -0.5 * (scores**2 + (errors**2).sum(axis=1))
        rate = rng.choice(rates, p=(weights := np.exp(logs - logs.max())) / weights.sum())
        paths.append(np.r_[path, rng.normal(rate * shape[len(path) :], own["sigma_eps"])])
    return np.array(paths)


def motor_lives(own: dict[str, float], posterior: Any, end: float | None, units: int, rng: Any) -> pd.DataFrame:
    rows, known = posterior.data.one_per_row().to_frame(), posterior.model.at(own)
    rows["end"] = end or rows.groupby("temp_C")["lower"].transform("max")
    rows = pd.concat([rows, *[rows.assign(lower=0.0, upper=np.inf)] * (units // len(rows))], ignore_index=True)
    scales = {
        heat: known.life(1 - np.exp(-1), stress={"temp_C": heat})["estimate"].item() for heat in {*rows["temp_C"]}
    }
    scale, is_working = rows["temp_C"].map(scales), np.isinf(rows["upper"])
    lives = scale * ((rows["lower"] / scale) ** (1 / own["sigma"]) + rng.exponential(size=len(rows))) ** own["sigma"]
    lives = lives.where(is_working, rows["lower"])
    return pd.DataFrame(
        {"time": lives.clip(upper=rows["end"]), "failed": lives <= rows["end"], "temp_C": rows["temp_C"]}
    )


def compared(name: str, fit: Any, data: Any, rest: Any, plans: list[tuple], asked: dict, refits: int) -> list[dict]:
    """`rest` gives the whole data from a random generator, the end and the further units."""
    fit(data).if_continued(units=1, futures=1, **asked)  # anything that must be compiled
    (result, cost), rows, rng = timed(lambda: fit(data)), [], np.random.default_rng(0)
    for end, units in plans:
        outlook, seconds = timed(lambda: result.if_continued(end, units, **asked))  # noqa: B023
        real = np.median([width_of(fit(rest(rng, end, units)), **asked) for _ in range(refits)])
        said = np.log(outlook.width)
        widths = {"width now": np.log(outlook.width_now), "expected": said, "by refits": real, "ratio": said / real}
        rows.append({"test": name, "time": end or "", "units": units, **widths, "cost, fits": seconds / cost})
    return rows


def simulated(refits: int) -> list[dict[str, Any]]:
    rows, asked, rng = [], {"threshold": THRESHOLD}, np.random.default_rng(1)
    plans = [(3 * END, 0), (None, 3 * UNITS), (2 * END, UNITS)]
    for name, model, paths, truth in (
        ("Wiener", WIENER, wiener_paths, {"mu_a": 1.0, "sigma_a": 0.2, "beta": 0.9, "sigma": 0.3}),
        ("curve", ROOT, curve_paths, {"k": 2.0, "sd_k": 0.15, "b": 0.7, "sigma_eps": 0.3}),
    ):
        seen = paths(truth, np.zeros((0, 1)), END, UNITS, rng)
        draws = model.fit(data := as_readings(seen), **QUIET).draws

        def rest(
            rng: Any, end: int | None, units: int, paths: Any = paths, seen: Any = seen, draws: Any = draws
        ) -> Any:
            return as_readings(paths(draws.iloc[rng.integers(len(draws))].to_dict(), seen, end or END, units, rng))

        rows += compared(name, lambda own, model=model: model.fit(own, **QUIET), data, rest, plans, asked, refits)
        rows += compared(
            f"{name}, default", lambda own: bd.fit(own, **asked, **QUIET), data, rest, plans, asked, refits // 4
        )
    motors = WEIBULL.fit(bd.example_data("motors"), **QUIET)

    def lives(rng: Any, end: float | None, units: int) -> Any:
        return motor_lives(motors.draws.iloc[rng.integers(len(motors.draws))].to_dict(), motors, end, units, rng)

    plans, asked = [(20_000, 0), (None, 120), (12_000, 40)], {"stress": {"temp_C": 130}}
    return rows + compared("motors", lambda own: WEIBULL.fit(own, **QUIET), motors.data, lives, plans, asked, refits)


def real() -> list[dict[str, Any]]:
    rows = []
    for frame, about in corpus_sets("corpus", "life"):
        frame = frame[["unit", "time", "value", *about["stresses"]]].dropna()
        ends = frame.groupby(about["stresses"] or 0 * frame["time"])["time"].max()
        if ends.min() < 0.8 * ends.max():  # its levels did not all go on
            continue
        last = frame.loc[frame.groupby("unit")["time"].idxmax()].sort_values("value")
        furthest = last.iloc[-1 if about["direction"] == "rising" else 0]
        asked = {"threshold": last["value"].median(), "stress": furthest[about["stresses"]].to_dict() or None}
        try:
            half, whole = (bd.fit(frame[frame["time"] <= share * ends.max()], **asked, **QUIET) for share in (0.5, 1))
            outlook = half.if_continued(ends.max())
        except (bd.InputError, bd.FitError) as error:
            print(f"{about['name']}: {error}")
            continue
        said, found = np.log(outlook.width), width_of(whole)
        widths = {"width at half": np.log(outlook.width_now), "expected": said, "found": found, "ratio": said / found}
        rows.append({"set": about["name"], **widths})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["simulated", "real"])
    parser.add_argument("--refits", type=int, default=32)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in given.studies:
        print_table(simulated(given.refits) if study == "simulated" else real())
