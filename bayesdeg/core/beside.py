"""Python's own work on a second core, in a forked copy of this process. Threads cannot do that, for the GIL."""

from __future__ import annotations

import contextlib
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

from joblib import cpu_count

_may_fork = False


def allow_forks() -> None:
    """For the command alone: a caller's process may have threads that hold locks. Only Linux forks safely."""
    global _may_fork
    _may_fork = sys.platform == "linux"


def _send[R](work: Callable[[], R], to_parent: Connection) -> None:
    with contextlib.suppress(BaseException), warnings.catch_warnings(record=True) as given:
        found = work()
        if not given:
            to_parent.send(found)


@contextlib.contextmanager
def beside[R](work: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Start `work`, and give a function that waits for its result. What it changes in memory may be lost.

    Unless a copy ends it with no error or warning, that function does the work here. So both reach the user as usual.
    """
    if not _may_fork or cpu_count() < 2 or multiprocessing.parent_process():
        yield work
        return
    from_child, to_parent = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_send, args=(work, to_parent))

    def result() -> R:
        with contextlib.suppress(EOFError, OSError):
            return from_child.recv()
        return work()

    try:
        with to_parent, contextlib.suppress(OSError), warnings.catch_warnings():  # memory may not allow a copy
            warnings.filterwarnings("ignore", "This process .* is multi-threaded")  # the libraries' threads are idle
            child.start()
        yield result
    finally:
        from_child.close()
        if child.pid:
            child.kill()
            child.join()
