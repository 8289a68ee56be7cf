"""Independent jobs, here or on workers. A job carries its own seed, so where it runs changes no number."""

from __future__ import annotations

import functools
import queue
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from bayesdeg.core.errors import BayesdegWarning, FitError, InputError, require_count, warn
from bayesdeg.core.progress import stage
from bayesdeg.inference.workers import DaskWorkers, LocalWorkers, Relay, Task, is_a_worker

if TYPE_CHECKING:
    from distributed import Client

type Executor = int | Client | None
type Work[T, R] = Callable[[Sequence[T]], list[R]]

_WORTH_WORKERS_SECONDS = 5.0  # twice what they take to start
_BATCH_SECONDS = 1.0  # long enough to hide a batch's overhead, short enough to lose little when stopped
_MOST_RESTARTS = 2


def require_executor(executor: Any, cores: Any = None) -> Executor:
    """The checked `executor` argument, or `cores`, which is another name for a number of them."""
    if cores is not None:
        if executor is not None:
            raise InputError("Give executor or cores, not both: executor=4 means four cores.")
        return require_count("cores", cores)
    dask = sys.modules.get("distributed")  # whoever has a client has imported it
    if dask is not None and isinstance(executor, dask.Client):
        if executor.asynchronous or executor.status != "running":
            raise InputError("The Dask client must be open, and not asynchronous.")
        return executor
    try:
        return None if executor is None else require_count("executor", executor)
    except InputError:
        raise InputError(f"executor must be a number of cores or a distributed.Client, not {executor!r}.") from None


def one_by_one[T, R](function: Callable[[T], R]) -> Work[T, R]:
    """The `work` of jobs that share no preparation."""
    return functools.partial(_apply, function)


def _apply[T, R](function: Callable[[T], R], jobs: Sequence[T]) -> list[R]:
    return [function(job) for job in jobs]


def run_batches[T, R](work: Work[T, R], jobs: Sequence[T], executor: Executor = None) -> list[R]:
    """Return `work(jobs)`, computed in batches."""
    with stage("Refitting", len(jobs)) as refits:
        results = dict(refits.counting(as_finished(work, jobs, executor)))
    return [results[index] for index in range(len(jobs))]


def as_finished[T, R](work: Work[T, R], jobs: Sequence[T], executor: Executor = None) -> Generator[tuple[int, R]]:
    """Yield each job's index and result as it finishes, so that a long study can save as it goes.

    `work` turns any run of jobs into their results. A batch is about a second's work, or one job. By default local
    workers start only once the first jobs show that they will repay it. Leaving the loop stops the rest.
    """
    executor = require_executor(executor)
    if not isinstance(executor, int | None):
        yield from _on_workers(work, jobs, 0, 1, DaskWorkers(executor))
        return
    # A pool's worker may not have children, and any other child process would wait for them before it could end.
    cores, done, size = 1 if is_a_worker() else executor or cpu_count(), 0, 1
    while done < len(jobs):  # the first job always runs here: it compiles, so that workers find the cache filled
        batch, started = jobs[done : done + size], time.perf_counter()
        results = work(batch)
        seconds = time.perf_counter() - started
        yield from zip(range(done, done + len(batch)), results, strict=True)
        left = len(jobs) - done - len(batch)
        worth_it = executor is not None or (done > 0 and seconds / len(batch) * left > _WORTH_WORKERS_SECONDS)
        done, size = done + len(batch), _next_size(len(batch), seconds)
        if worth_it and cores > 1 and left > 1:
            yield from _on_workers(work, jobs, done, size, LocalWorkers(cores))
            return


def _next_size(size: int, seconds: float) -> int:
    return max(1, int(size * _BATCH_SECONDS / max(seconds, _BATCH_SECONDS / 4)))


def _on_workers[T, R](
    work: Work[T, R], jobs: Sequence[T], start: int, size: int, workers: LocalWorkers | DaskWorkers
) -> Iterator[tuple[int, R]]:
    """Keep each worker supplied with two batches, from job `start` on."""
    running: dict[Any, range] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    relay, restarts = Relay(), 0

    def submit(span: range) -> None:
        future = workers.submit(Task(work, jobs[span.start : span.stop]))
        running[future] = span
        future.add_done_callback(finished.put)

    try:
        while running or start < len(jobs):
            slots = 2 * workers.count()
            while start < len(jobs) and len(running) < slots:
                span = range(start, start + max(1, min(size, (len(jobs) - start) // slots)))
                submit(span)
                start = span.stop
            try:
                future = finished.get(timeout=0.5)  # on Windows, Ctrl-C cannot end a wait that has no limit
            except queue.Empty:
                continue
            if future not in running:
                continue
            try:
                outcome = future.result()
            except BrokenExecutor as error:  # Dask replaces a lost worker's tasks itself; a local pool dies with it
                if error.__cause__:  # nothing died: a job or its result could not be unpickled, and never will be
                    cause = str(error.__cause__).strip('"\n').splitlines()[-1]
                    raise FitError(f"The work cannot be shared with workers ({cause}). Use executor=1.") from error
                restarts += 1
                if restarts > _MOST_RESTARTS:
                    raise FitError("Workers keep dying, perhaps for lack of memory. Try executor=1.") from error
                warn("A worker died, perhaps for lack of memory. Its jobs are being run again.", BayesdegWarning)
                spans = list(running.values())
                workers.stop(running)
                running.clear()
                for span in spans:
                    submit(span)
                continue
            span = running.pop(future)
            size = _next_size(len(span), outcome.seconds)
            relay.show(outcome)
            yield from zip(span, outcome.results, strict=True)
    except BaseException:
        workers.stop(running)
        raise
