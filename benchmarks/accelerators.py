"""What each of the package's own accelerators saves of a whole wait, in processor time.

    python benchmarks/accelerators.py [CASE ...] [--without ACCELERATOR ...]
    python benchmarks/accelerators.py --first-run CASE

Each case runs in a fresh process, whose time from its start is the wait, with any compiling left out. The posteriors
that it sampled are then sampled again: as they were, and without each accelerator in turn. The saving is the
difference, as a share of the wait without that accelerator; a run is stopped once that passes a half. Run it twice, so
that the caches are filled. The cases from the corpus of real tests need BAYESDEG_REFERENCE_DATA.

`--first-run` starts with empty caches, and times the disk cache and the process that compiles ahead. That process runs
before the analysis here, so the saving given is its compiling time, as if a second core had hidden all of it.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from common import print_table

import bayesdeg as bd

ROOT = Path(__file__).resolve().parent.parent


def default(file: str, threshold: float, **stress: float) -> Callable[[], Any]:
    return lambda: bd.fit(ROOT / "data" / file, threshold=threshold, stress=stress or None, progress=False)


def corpus(name: str, threshold: float, relative: bool = False, **stress: float) -> dict[str, Callable[[], Any]]:
    def run() -> Any:
        import pandas as pd

        frame = pd.read_csv(Path(folder, "corpus/sets", f"{name}.csv"))[["unit", "time", "value", *stress]]
        if relative:
            frame["value"] /= frame.sort_values("time").groupby("unit")["value"].transform("first")
        return bd.fit(bd.read(frame, stress=list(stress)), threshold=threshold, stress=stress or None, progress=False)

    return {name: run} if (folder := os.environ.get("BAYESDEG_REFERENCE_DATA", "")) else {}


def named(name: str) -> Callable[[], Any]:
    def run() -> Any:
        from bayesdeg.analysis.spec import load_analysis

        analysis = load_analysis(ROOT / "models" / f"{name}.toml")
        return bd.from_spec(analysis.model).fit(analysis.read(), seed=1, progress=False)

    return run


def three_phases() -> Any:
    from multi_phase_simulated import THREE, THREE_PARAMS, simulate

    return THREE.fit(simulate(THREE, THREE_PARAMS, 12, 12, 0), seed=1, progress=False)


def paris() -> Any:
    formula = "0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)"
    model = bd.CurveModel(formula, varying=["C", "q"], correlated=True, transform="log")
    return model.fit(bd.example_data("alloy_a"), seed=1, progress=False)


def fleet() -> Any:
    from paper_cases import grid
    from scale import MODEL, TRUTH

    design = grid(1000, np.linspace(0, 2000, 100))
    data = MODEL.simulate(TRUTH, design.assign(temp_C=80 + 20 * (design["unit"] % 3)), seed=1)
    return MODEL.fit(data, seed=1, progress=False)


def rounded() -> Any:
    model = bd.GammaModel(time_scale="linear", initial=0, rate="random")
    plan = bd.Plan(units=15, interval=250, duration=4000)
    frame = model.simulate({"mu_a": 2e-3, "sigma_a": 4e-4, "sigma": 0.01}, plan, seed=1).to_frame()
    return model.replace(resolution=0.5).fit(frame.assign(value=0.5 * (frame["value"] / 0.5).round()), seed=1)


CASES = {
    "alloy_a": default("alloy_a.csv", 1.6),
    "memory": default("memory_simulated.csv", 5, temp_C=40),
    "accelerometers": default("accelerometers_simulated.csv", 300),
    "films": default("films_simulated.csv", 10.5, temp_C=20, rh_pct=30),
    **corpus("battery_hust", 0.9),
    **corpus("battery_xjtu", 1.65),
    **corpus("battery_naumann_calendar", 0.8, relative=True, temp_C=25),
    **corpus("led_lm80_fp", 0.9, temp_C=55, current_mA=350),
    **corpus("milk_thiamin", 0.5, relative=True, temp_C=100),
    **corpus("salmonella_heat", 3.5, temp_C=55),
    **{name: named(name) for name in ("transition", "fractional", "step_stress", "multi_phase")},
    "three_phases": three_phases,
    "paris": paris,
    "rounded": rounded,
    "fleet": fleet,
}


def _ahead() -> None:
    from bayesdeg.analysis import ahead

    ahead._compile()


STEPS = CASES | {"ahead": _ahead}


def _centred_only(graph: Any, starts: list[np.ndarray], *others: Any) -> Any:
    from bayesdeg.inference.nuts.compiled_graph import Target

    return Target(graph, np.vstack([np.eye(graph.size), starts[0]])[None, None])


def _finest(exact: Any, *others: Any, **named: Any) -> Any:
    return exact


def _compiled_by_nutpie(problem: Any, graph: Any, starts: list[dict[str, float]]) -> Callable[..., Any]:
    import nutpie

    names = [rv.name for rv in graph.free_RVs if rv.name in starts[0]]
    model = nutpie.compile_pymc_model(graph, initial_points={name: starts[0][name] for name in names})

    def sample(seed: int, **settings: Any) -> Any:
        trace = nutpie.sample(model, seed=seed, progress_bar=False, **settings)
        draws = {name: own.to_numpy() for name, own in trace["posterior"].items()}
        return draws, trace["sample_stats"].to_dataset()

    return sample


# What to put in the place of each name to switch an accelerator off.
SWITCHES: dict[str, dict[str, Any]] = {
    "polynomial": {"inference.nuts.surrogates.with_polynomial": lambda target: None},
    "fixed_nodes": {"families.phases.problem.PhaseProblem.near": lambda problem, theta: ()},
    "rough_quadrature": {f"families.{name}.problem.cheapest": _finest for name in ("curve", "phases", "monotone")},
    "whitening": {"inference.nuts.modes.overlay": _centred_only},
    "interpreter": {"inference.nuts.sampling._nutpie_sampler": _compiled_by_nutpie},
}


@contextlib.contextmanager
def without(accelerator: str) -> Iterator[None]:
    with contextlib.ExitStack() as patches:
        for name, stand_in in SWITCHES.get(accelerator, {}).items():
            patches.enter_context(mock.patch(f"bayesdeg.{name}", stand_in))
        yield


def measure(case: str, accelerators: list[str]) -> dict[str, Any]:
    from numba.core import event

    from bayesdeg.families.base.model import Model
    from bayesdeg.inference.workers import _CompileClock

    compiling = _CompileClock()
    event.register("numba:compile", compiling)
    with (
        mock.patch.object(Model, "fit", autospec=True, side_effect=Model.fit) as fit,
        mock.patch("bayesdeg.analysis.default.compile_ahead"),
    ):
        STEPS[case]()
    row = {"case": case, "wait, s": time.process_time() - compiling.seconds, "compiling, s": compiling.seconds}
    if not accelerators:
        return row

    def sampling(accelerator: str, at_most: float = 0.0) -> float:
        started = time.process_time()
        signal.signal(signal.SIGPROF, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_PROF, at_most)
        try:
            with without(accelerator):
                for call in fit.call_args_list:
                    Model.fit(*call.args, **call.kwargs)
        except KeyboardInterrupt:
            if not at_most or signal.getitimer(signal.ITIMER_PROF)[0]:  # the user's own
                raise
            return np.inf
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        return time.process_time() - started

    wait, with_all = row["wait, s"], sampling("")
    savings = {name: sampling(name, at_most=with_all + wait) - with_all for name in accelerators}
    return row | {
        name: f"{saved / (wait + saved):.0%}" if saved < np.inf else "over 50%" for name, saved in savings.items()
    }


def in_a_process(case: str, accelerators: list[str], **environment: str) -> dict[str, Any]:
    command = [sys.executable, __file__, case, "--here", "--without", *accelerators]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def first_run(case: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as empty:
        ahead, rest = (in_a_process(step, [], NUMBA_CACHE_DIR=empty) for step in ("ahead", case))
    compiling = ahead["compiling, s"] + rest["compiling, s"]
    wait = rest["wait, s"] + compiling
    savings = {"disk cache": compiling, "compiling ahead": ahead["compiling, s"]}
    return {"case": case, "wait, s": wait} | {name: f"{saved / wait:.0%}" for name, saved in savings.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--without", nargs="*", default=list(SWITCHES), choices=list(SWITCHES))
    parser.add_argument("--first-run", action="store_true")
    parser.add_argument("--here", action="store_true", help="measure one case in this process")
    asked = parser.parse_args()
    if asked.here:
        warnings.simplefilter("ignore", bd.BayesdegWarning)
        print(json.dumps(measure(asked.cases[0], asked.without)))
    else:
        print_table([first_run(case) if asked.first_run else in_a_process(case, asked.without) for case in asked.cases])


if __name__ == "__main__":
    main()
