"""The multi-phase model on simulated data: recovery of the change points, false second phases, and CPU time.

Usage: python benchmarks/multi_phase_simulated.py [recovery] [one_phase] [speed] [three_phases]
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesdeg as bd

TWO = bd.papers.multi_phase()
TWO_PARAMS = {
    **{"mu_a_1": 7.0, "sigma_a_1": 0.7, "beta_1": 0.7, "sigma_1": 1.5, "tau_shape_1": 30.0, "tau_scale_1": 2.5},
    **{"mu_a_2": 0.3, "sigma_a_2": 0.06, "sigma_2": 0.7},
}
THREE = bd.papers.multi_phase(time_scales=["linear"] * 3)
THREE_PARAMS = {
    **{"mu_a_1": 2.0, "sigma_a_1": 0.2, "sigma_1": 1.0, "tau_shape_1": 25.0, "tau_scale_1": 2.0},
    **{"mu_a_2": 0.3, "sigma_a_2": 0.06, "sigma_2": 0.7, "tau_shape_2": 25.0, "tau_scale_2": 3.0},
    **{"mu_a_3": 1.5, "sigma_a_3": 0.2, "sigma_3": 1.0},
}


def simulate(model: Any, params: dict[str, float], units: int, readings: int, seed: int) -> bd.Readings:
    times = np.arange(1, readings + 1) * 192 / readings
    design = pd.DataFrame({"unit": np.repeat(np.arange(units), readings), "time": np.tile(times, units)})
    return model.simulate({name: params[name] for name in model.parameter_names}, design, seed=seed)


def timed(work: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments, **settings), time.process_time() - started


def report_recovery(title: str, fits: list[Any], params: dict[str, float]) -> None:
    truths = fits[0].model.at(params).summary()["estimate"].filter(regex="tau_(mean|sd)")
    tables = [fit.summary() for fit in fits]
    print(f"\n{title}: {sum(fit.diagnose().ok for fit in fits)} of {len(fits)} converged")
    for name, truth in truths.items():
        rows = pd.DataFrame([table.loc[name] for table in tables])
        held = ((rows["lower"] <= truth) & (truth <= rows["upper"])).sum()
        print(
            f"  {name}: true {truth:.1f}, mean estimate {rows['estimate'].mean():.1f}, mean 90% interval "
            f"{rows['lower'].mean():.1f} to {rows['upper'].mean():.1f}, which held the truth in {held}",
            flush=True,
        )


def recovery() -> None:
    sets = [simulate(TWO, TWO_PARAMS, 12, 12, seed) for seed in range(30)]
    report_recovery("two phases, 12 x 12, MLE", [TWO.fit_mle(data) for data in sets], TWO_PARAMS)
    posteriors = [TWO.fit(data, seed=1, progress=False) for data in sets[:6]]
    report_recovery("two phases, 12 x 12, posterior", posteriors, TWO_PARAMS)


def three_phases() -> None:
    fits = [timed(THREE.fit_mle, simulate(THREE, THREE_PARAMS, 12, 12, seed)) for seed in range(8)]
    report_recovery("three phases, 12 x 12, MLE", [fit for fit, _ in fits], THREE_PARAMS)
    data = fits[0][0].data
    THREE.fit(simulate(THREE, THREE_PARAMS, 2, 12, 0), draws=1, tune=10, chains=1, progress=False)  # compiles
    posterior, seconds = timed(THREE.fit, data, seed=1, progress=False)
    report_recovery("three phases, 12 x 12, posterior", [posterior], THREE_PARAMS)
    print(f"MLE {np.median([own for _, own in fits]):.1f} s, posterior {seconds:.0f} s. {posterior.diagnose()}")
    rivals = {"one": bd.papers.multi_phase("M3"), "two": bd.papers.multi_phase("M2")}
    print(bd.compare_fits(rivals | {"three": THREE}, data)[["log_likelihood", "AIC"]])
    print(bd.compare(rivals | {"three": posterior}, data, most_refits=0).to_string())


def one_phase() -> None:
    single = TWO.replace(time_scales=["power"])
    sets = [simulate(single, TWO_PARAMS, 12, 12, seed) for seed in range(30)]
    fits = [TWO.fit_mle(data) for data in sets]
    preferred = sum(fit.aic < single.fit_mle(fit.data).aic for fit in fits)
    cautioned = sum("do not clearly show" in " ".join(fit.notes) for fit in fits)
    print(f"\none phase, {len(sets)} sets: AIC prefers two in {preferred}; the fit cautions against two in {cautioned}")
    posterior = TWO.fit(sets[0], seed=1, progress=False)
    print(posterior.summary().loc[["tau_mean_1"], ["estimate", "lower", "upper"]], posterior.diagnose(), sep="\n")
    print("highest chance that a unit has changed:", bd.change_points(posterior)["changed"].max())
    print(bd.compare({"one": bd.papers.multi_phase("M3"), "two": posterior}, most_refits=0).to_string())


def gradient_seconds(model: Any, params: dict[str, float], data: bd.Readings) -> float:
    problem = model.problem(data)
    arguments = problem.theta(params), problem.y, problem.weights
    return min(timed(lambda: [problem.evaluate(*arguments) for _ in range(5)])[1] for _ in range(5)) / 5


def speed() -> None:
    TWO.fit(simulate(TWO, TWO_PARAMS, 4, 12, 0), draws=1, tune=10, chains=1, progress=False)  # compiles
    rows = {}
    for units, readings in ((8, 12), (80, 12), (8, 120)):
        data = simulate(TWO, TWO_PARAMS, units, readings, 1)
        posterior, seconds = timed(TWO.fit, data, seed=1, progress=False)
        rows[f"{units} x {readings}"] = {
            "gradient_ms": 1e3 * gradient_seconds(TWO, TWO_PARAMS, data),
            "mle_s": timed(TWO.fit_mle, data)[1],
            "posterior_s": seconds,
            "least_ess": posterior.diagnose().figures["ess_bulk"],
            "ok": posterior.diagnose().ok,
        }
    table = pd.DataFrame(rows).T.astype(float)
    print("", table.round(2), "ratios:", (table / table.iloc[0]).round(1), sep="\n")
    curve, seconds = timed(posterior.reliability, np.linspace(0, 1000, 101), threshold=220)
    print(
        f"a reliability curve from 4,000 draws: {seconds:.1f} s, numerical error {curve.attrs['numerical_error']:.1e}"
    )
    later = {"tau_shape_3": 25.0, "tau_scale_3": 1.4, "mu_a_4": 0.3, "sigma_a_4": 0.06, "sigma_4": 0.7}
    for phases in (2, 3, 4):
        model = THREE.replace(time_scales=["linear"] * phases)
        params = {name: (THREE_PARAMS | later)[name] for name in model.parameter_names}
        seconds = gradient_seconds(model, params, simulate(model, params, 4, 12, 1)) / 4
        print(f"{phases} phases: {1e3 * seconds:.3f} ms for the gradient of a unit with 12 readings")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.ConvergenceWarning)  # they are counted
    studies = {study.__name__: study for study in (recovery, one_phase, speed, three_phases)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
