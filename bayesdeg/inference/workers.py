"""Local processes and Dask workers: how a batch of jobs reaches one, behaves there and reports back.

`joblib.Parallel` would lose a whole study when one worker dies, and the warnings that the workers give.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from typing import Any, ClassVar

from joblib.externals.loky import ProcessPoolExecutor
from numba.core import event

from bayesdeg._version import __version__
from bayesdeg.core.errors import BayesdegWarning, InputError, warn

_CORE_LIMIT = "LOKY_MAX_CPU_COUNT"  # read by joblib.cpu_count, which sizes our own pools
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_IDLE_SECONDS = 60
_LONG_COMPILE_SECONDS = 5.0
# Neither PyTensor's compiler nor the warning filters are safe in threads, and a Dask worker may have several.
_ONE_TASK = threading.RLock()


@dataclass(frozen=True)
class BatchReport:
    """What a worker sends back: its batch's results, the time that it took, and the warnings that it gave."""

    results: list[Any]
    seconds: float
    compile_seconds: float
    warnings: list[tuple[str, type[Warning], str, int]]


class _CompileClock(event.Listener):
    """The processor time that Numba spends on what its cache lacks."""

    seconds, _depth, _started = 0.0, 0, 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._started = time.process_time()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.process_time() - self._started


@contextlib.contextmanager
def _on_one_core() -> Iterator[None]:
    before = os.environ.get(_CORE_LIMIT)
    os.environ[_CORE_LIMIT] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ[_CORE_LIMIT]
        else:
            os.environ[_CORE_LIMIT] = before


class Task:
    """A batch of jobs with all that it needs, so that any worker can run it, or run it again."""

    def __init__(self, work: Callable[[Sequence[Any]], list[Any]], jobs: Sequence[Any]) -> None:
        self.work, self.jobs, self.version = work, jobs, __version__

    def __call__(self) -> BatchReport:
        if self.version != __version__:
            raise InputError(f"A worker has bayesdeg {__version__}, not {self.version}. Install the same on all.")
        with (
            _ONE_TASK,
            _on_one_core(),
            warnings.catch_warnings(record=True, action="always") as caught,
            event.install_listener("numba:compile", _CompileClock()) as clock,
        ):
            started = time.perf_counter()
            results = self.work(self.jobs)
        given = dict.fromkeys((str(w.message), w.category, w.filename, w.lineno) for w in caught)
        return BatchReport(results, time.perf_counter() - started, clock.seconds, list(given))


class Relay:
    """Gives the workers' warnings to the user, each once."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, outcome: BatchReport) -> None:
        given = list(outcome.warnings)
        if outcome.compile_seconds > _LONG_COMPILE_SECONDS:
            advice = (
                "A worker had to compile. If this happens in every run, give the workers a cache that lasts: see "
                "docs/parallel.md."
            )
            given.append((advice, BayesdegWarning, "", 0))
        for message, category, filename, line in given:
            if message in self._shown:
                continue
            self._shown.add(message)
            with _ONE_TASK:  # a worker in this very process would catch it
                if issubclass(category, BayesdegWarning):
                    warn(message, category)
                else:
                    warnings.warn_explicit(message, category, filename, line)


@contextlib.contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts every process, and each would print a traceback. Children inherit a blocked signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it unblocks the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _ctrl_c_put_off() -> Iterator[None]:
    """A pool that is interrupted while it starts a process loses track of it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


class LocalWorkers:
    """Processes on this machine. They wait a minute for more work, which spares the next study their start."""

    _pools: ClassVar[dict[int, Any]] = {}

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._latest: Future[BatchReport] | None = None

    def count(self) -> int:
        return self._cores

    def submit(self, task: Task) -> Any:
        if self._cores not in self._pools:
            limits = dict.fromkeys(_THREAD_LIMITS, "1")
            self._pools[self._cores] = ProcessPoolExecutor(self._cores, timeout=_IDLE_SECONDS, env=limits)
        try:
            with _ctrl_c_put_off(), _children_deaf_to_ctrl_c():
                self._latest = self._pools[self._cores].submit(task)
        except BrokenExecutor as error:
            failed: Future[BatchReport] = Future()
            failed.set_exception(error)
            return failed
        return self._latest

    def stop(self, futures: Iterable[Any]) -> None:
        # Loky prints a traceback if it is shut down before it has queued every task.
        deadline = time.monotonic() + 1
        while self._latest and not (self._latest.running() or self._latest.done()) and time.monotonic() < deadline:
            time.sleep(0.005)
        if pool := self._pools.pop(self._cores, None):
            pool.shutdown(kill_workers=True)


def _after_fork() -> None:
    """A forked child has its parent's pools and lock, but not the threads that serve them."""
    global _ONE_TASK
    _ONE_TASK = threading.RLock()
    LocalWorkers._pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_a_worker() -> bool:
    """Whether this runs in a process of `multiprocessing`, or in a Dask task."""
    if dask := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):
            return bool(dask.get_worker())
    return multiprocessing.parent_process() is not None


class DaskWorkers:
    """The workers of the user's client, which stays theirs to close."""

    def __init__(self, client: Any) -> None:
        self._client, self._told = client, False

    def count(self) -> int:
        workers = len(self._client.nthreads())
        if not workers and not self._told:
            warn("The Dask cluster has no workers yet. The jobs wait for one.", BayesdegWarning)
        self._told = True
        return max(workers, 1)

    def submit(self, task: Task) -> Any:
        return self._client.submit(task, key=f"bayesdeg-{uuid.uuid4().hex}")

    def stop(self, futures: Iterable[Any]) -> None:
        if self._client.status == "running":
            self._client.cancel(list(futures))
