"""Independent jobs on all cores."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Sequence

import numpy as np
from joblib import Parallel, cpu_count, delayed

_WORKER_START_SECONDS = 2.5


def run_batches[T, R](work: Callable[[Sequence[T]], list[R]], jobs: Sequence[T], cores: int | None = None) -> list[R]:
    """Return `work(jobs)`, computed in batches. A job carries its own seed, so `cores` changes no number.

    By default workers start only if the first jobs show that they will repay the time they take to start.
    """
    results = work(jobs[:1])  # also compiles, so that the workers find the cache filled
    started = time.perf_counter()
    results += work(jobs[1:3])
    rest = jobs[3:]
    serial_seconds = (time.perf_counter() - started) / 2 * len(rest)
    if cores is None:
        cores = cpu_count() if serial_seconds > 2 * _WORKER_START_SECONDS else 1
    if cores == 1 or len(rest) < 2:
        return results + work(rest)
    edges = np.linspace(0, len(rest), min(8 * cores, len(rest)) + 1).astype(int)
    batches = Parallel(n_jobs=cores)(delayed(work)(rest[start:stop]) for start, stop in itertools.pairwise(edges))
    return results + [result for batch in batches for result in batch]
