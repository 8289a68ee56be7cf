"""What a long wait is for, and how far it has got: one line that is redrawn in a terminal or a notebook.

The line appears only after two seconds, and is erased at the end. A pipe gets only the stages that are announced.
"""

from __future__ import annotations

import contextlib
import contextvars
import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

PATIENCE, REFRESH = 2.0, 0.25  # seconds


@dataclass
class Stage:
    text: str
    is_shown: bool = True
    total: int = 0
    done: int = 0
    inner: list[Stage] = field(default_factory=list)

    def counting[T](self, steps: Iterable[T]) -> Iterator[T]:
        for step in steps:
            yield step
            self.done += 1

    def line(self) -> str:
        count = f" {min(self.done / self.total, 1):.0%}" if self.total else ""
        return ": ".join([self.text + count, *(_lower(one.line()) for one in self.inner[:1] if one.is_shown)])


def _lower(text: str) -> str:
    return text[:1].lower() + text[1:]


_current: contextvars.ContextVar[Stage | None] = contextvars.ContextVar("stage", default=None)


def _in_terminal(text: str) -> None:
    width = shutil.get_terminal_size().columns - 1
    print(f"\r{text[:width]:{width}}\r", end="", file=sys.stderr, flush=True)


def _screen() -> Callable[[str], None] | None:
    """The function that redraws the line in a terminal or a notebook; None for a pipe or in a worker process."""
    if multiprocessing.parent_process() is not None:
        return None
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return _in_terminal if sys.stderr is not None and sys.stderr.isatty() else None
    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), list[str]()

    def in_notebook(text: str) -> None:
        (handle.update if shown else handle.display)({"text/plain": text} if text else {}, raw=True)
        shown[:] = [text]

    return in_notebook


def _watch(outermost: Stage, draw: Callable[[str], None], ended: threading.Event) -> None:
    started = time.monotonic()
    if not ended.wait(PATIENCE):
        while not ended.is_set():
            draw(f"{outermost.line()} ({time.monotonic() - started:.0f} s)")
            ended.wait(REFRESH)
        draw("")


@contextlib.contextmanager
def stage(text: str, total: int = 0, *, show: bool = True, announce: bool = False) -> Iterator[Stage]:
    """Show a stage of work, of `total` steps if they are counted. A hidden stage hides those within it."""
    outer = _current.get()
    own = Stage(text, show and (outer is None or outer.is_shown), total)
    with contextlib.ExitStack() as stack:
        stack.callback(_current.reset, _current.set(own))
        if outer is not None:
            outer.inner.append(own)
            stack.callback(outer.inner.remove, own)
        elif own.is_shown:
            if announce:
                print(f"{text} ...", file=sys.stderr, flush=True)
            if draw := _screen():
                ended = threading.Event()
                watcher = threading.Thread(target=contextvars.copy_context().run, args=(_watch, own, draw, ended))
                watcher.start()
                stack.callback(watcher.join)
                stack.callback(ended.set)
        yield own
