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
    """Compile the kernels in the order in which they are needed. The analysis compiles the earliest ones itself."""
    from bayesdeg.families.monotone.model import InverseGaussianModel
    from bayesdeg.families.path.model import PathModel

    for kind in (InverseGaussianModel, PathModel):
        known = kind(time_scale="linear", initial=0, rate="fixed").at({"mu_a": 1, "sigma": 1})
        known.paths([1.0])
        known.life(0.1, threshold=1)

    from bayesdeg.inference.nuts.chains import callbacks
    from bayesdeg.inference.nuts.compiled_graph import graph_entry

    graph_entry()
    callbacks()


if __name__ == "__main__":
    gc.disable()  # the process is brief, and the compiler makes many objects
    _compile()
    if done := marker("ahead"):
        done.touch()
