"""Independent jobs on all the cores of this process. It pays where their time goes in kernels, which free the GIL."""

from __future__ import annotations

import contextvars
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from joblib import cpu_count

from bayesdeg.core.progress import stage

MANY_READINGS = 600  # with fewer, a fit's time goes in Python, and threads would only wait for one another
_in_a_thread = contextvars.ContextVar("in_a_thread", default=False)


def in_threads[T, R](work: Callable[[T], R], jobs: Sequence[T], text: str, is_worth_it: bool = True) -> list[R]:
    """The results in order. A job that has jobs of its own does them one by one, since the cores are taken."""

    def one(job: T) -> R:
        _in_a_thread.set(True)
        return work(job)

    with stage(text, len(jobs)) as progress:
        if len(jobs) < 2 or not is_worth_it or _in_a_thread.get() or (cores := cpu_count()) < 2:
            return [work(job) for job in progress.counting(jobs)]
        if sys.version_info < (3, 12, 3):  # ArviZ imports JAX lazily, SciPy looks at it, and a second thread would fail
            getattr(sys.modules.get("jax"), "Array", None)
        pool = ThreadPoolExecutor(cores)
        try:
            futures = [pool.submit(contextvars.copy_context().run, one, job) for job in jobs]
            return [future.result() for future in progress.counting(futures)]
        finally:
            pool.shutdown(cancel_futures=True)
