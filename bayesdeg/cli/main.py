"""The `bayesdeg` command: its messages and its exit status."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bayesdeg.cli import commands
from bayesdeg.cli.arguments import command_line
from bayesdeg.cli.values import BAD_INPUT, DONE
from bayesdeg.core.errors import ConvergenceWarning, FitError, InputError
from bayesdeg.core.settings import roomy


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _as_our_own_process(arguments: argparse.Namespace) -> None:
    """Savings that would be rude in a caller's process. Each is about a tenth of a run."""
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    if arguments.action is commands.fit and arguments.threshold is not None:
        from bayesdeg.analysis.ahead import compile_ahead

        compile_ahead()  # before the imports, which leave a core idle
    if arguments.action in (commands.fit, commands.run):
        from bayesdeg.core.beside import allow_forks

        allow_forks()
        importlib.import_module("arviz_base")  # it lists JAX as imported, if installed, so that SciPy would load it
        sys.modules.pop("jax", None)
        sys.modules["distributed"] = None  # type: ignore[assignment]  # nor is Dask used, which saving would import


@roomy
def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    arguments = command_line().parse_args(argv)
    os.environ["MPLBACKEND"] = "Agg"
    if argv is None:
        _as_our_own_process(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", ConvergenceWarning)  # the verdict says it
            return arguments.action(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except (InputError, FitError, OSError) as error:
        print(f"bayesdeg: error: {commands.explained(error, arguments)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("bayesdeg: interrupted; earlier results are untouched.", file=sys.stderr)
        return 130
