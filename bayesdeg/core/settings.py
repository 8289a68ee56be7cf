"""Settings that hold for a while. The user's settings of the libraries are left as they were."""

from __future__ import annotations

import atexit
import contextlib
import contextvars
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bayesdeg.core.files import is_writable

IS_ROUGH = contextvars.ContextVar("is_rough", default=False)


def roomy[F: Callable[..., Any]](function: F) -> F:
    """For a function whose calls go deep, and often: a compiler spends a sixth of its time without this.

    CPython keeps frames in blocks of 16 kB, and maps and frees one each time that a call crosses the end of the last.
    A huge frame gets a block twice its size, which holds all those that follow.
    """
    function.__code__ = function.__code__.replace(co_stacksize=2**16)
    return function


@contextlib.contextmanager
def rough_lives() -> Iterator[None]:
    """For a check that needs lives only to a few percent: those that are simulated may take fewer paths."""
    token = IS_ROUGH.set(True)
    try:
        yield
    finally:
        IS_ROUGH.reset(token)


@contextlib.contextmanager
def pymc_defaults() -> Iterator[None]:
    """Use the default settings of PyTensor and ArviZ, whatever the user's are. All work with PyMC is done inside it.

    Under `floatX=float32` PyMC would cast data to float32 and indices to int16. The samplers name their draws'
    dimensions by ArviZ's settings.
    """
    import numpy as np
    import pytensor
    from arviz_base import rc_context

    with (
        pytensor.config.change_flags(floatX="float64", cast_policy="custom"),
        rc_context({"data.sample_dims": ("chain", "draw")}),
        np.errstate(under="ignore"),
    ):
        yield


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread during a fit. Its matrices are small, and idle threads spin on the chains' cores."""
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="blas")
    # Skip pools that are already at one thread. If another fit set that, we would restore it after that fit ended.
    with pools.select(filepath=[pool["filepath"] for pool in pools.info() if pool["num_threads"] != 1]).limit(limits=1):
        yield


def provide_compile_folder() -> None:
    """PyTensor cannot be imported unless it can write to its cache. If it cannot, it gets one for this process."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), os.path.expanduser("~")
    chosen = re.findall(r"compiledir=['\"]?([^,'\"]+)", flags)
    has_settings_file = "PYTENSORRC" in os.environ or os.path.exists(os.path.join(home, ".pytensorrc"))
    if "pytensor" in sys.modules or (has_settings_file and not chosen):
        return
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    folders = [os.path.expanduser(one) for one in chosen] or [f"{local}/PyTensor" if local else f"{home}/.pytensor"]
    if not all(is_writable(Path(folder)) for folder in folders):
        scratch = Path(tempfile.mkdtemp(prefix="bayesdeg-")).as_posix()
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir='{scratch}',compiledir='{scratch}/compiled'"
