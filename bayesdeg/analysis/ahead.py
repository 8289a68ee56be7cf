"""On a first run, a second process compiles the kernels that the default analysis will need later."""

from __future__ import annotations

import atexit
import contextlib
import functools
import gc
import subprocess
import sys
from pathlib import Path

from joblib import cpu_count

from bayesdeg.numerics.cache import marker


@functools.cache
def compile_ahead() -> None:
    """Start the second process, unless an earlier one has finished or there is only one core."""
    if (done := marker("ahead")) is not None and not done.exists() and cpu_count() > 1:
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(OSError):
            here = Path(__file__).parents[2]  # so that it finds this very package, and none of the user's modules
            process = subprocess.Popen([sys.executable, "-m", __name__], cwd=here, **streams)  # type: ignore[call-overload]
            atexit.register(process.wait)
            atexit.register(process.kill)


def _compile() -> None:
    """The analysis compiles the paths' likelihoods itself. These are the rest, in the order in which it needs them."""
    from bayesdeg.families.base.plan import Plan
    from bayesdeg.families.curve.model import CurveModel
    from bayesdeg.families.path.model import PathModel
    from bayesdeg.inference.nuts.target_kernel import callbacks, graph_entry

    path, plan = PathModel(time_scale="linear", initial=0, rate="fixed"), Plan(units=2, interval=1, duration=2)
    path.at({"mu_a": 1, "sigma": 1}).life(0.1, threshold=1)

    curve, params = CurveModel(shape="linear", initial=0, varying=["k"]), {"k": 1, "sd_k": 0.1, "sigma_eps": 1}
    curve.log_likelihood(curve.simulate(params, plan, 0), params)

    graph_entry()
    callbacks()
    path.simulate({"mu_a": 1, "sigma": 1}, plan, 0)


if __name__ == "__main__":
    gc.disable()  # the process is brief, and the compiler makes many objects
    _compile()
    if done := marker("ahead"):
        done.touch()
