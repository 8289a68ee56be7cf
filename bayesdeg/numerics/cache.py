"""The disk cache of compiled kernels.

Numba's own cache watches only a function's file, and numbers its entries in an index that two processes can overwrite
for each other. Here an entry is one file, named after all the source that the function can reach, and written whole.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parent.parent


def _is_compiled(module: Path) -> bool:
    """Whether kernels can take code or constants from this module."""
    parts = module.relative_to(_PACKAGE).with_suffix("").parts
    holds_kernels = parts[0] == "numerics" or "kernels" in parts or parts[-1].endswith(("kernel", "time_scales"))
    return holds_kernels and module != Path(__file__)


@functools.cache
def source_digest(path: Path | str) -> str:
    """A hash of a module and of the compiled code that it imports."""
    source = Path(path).read_text(encoding="utf-8")
    digests = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("bayesdeg."):
            target = _PACKAGE.joinpath(*str(node.module).split(".")[1:])
            modules = [target / alias.name for alias in node.names] if target.is_dir() else [target]
            files = [module.with_suffix(".py") for module in modules]
            digests += [source_digest(file) for file in files if _is_compiled(file)]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()[:10]


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that can be written to. With none, kernels are compiled anew in each process."""
    chosen = [Path(numba.config.CACHE_DIR, "bayesdeg")] if numba.config.CACHE_DIR else []
    for folder in [*chosen, _PACKAGE / "__pycache__" / "kernels", Path(AppDirs("bayesdeg", False).user_cache_dir)]:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(caching.NullCache):
    """The compiled forms of one function, whose `__qualname__` ends in its `source_digest`."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        function, folder = self._function, cache_folder()
        name = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        key = name, signature, codegen.magic_tuple(), numba.__version__, sys.version
        return folder and folder / f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        file = self._file(sig, target_context.codegen())
        try:
            payload = pickle.loads(file.read_bytes()) if file else None
        except (OSError, EOFError, pickle.UnpicklingError):  # absent or damaged: compile it again
            return None
        return payload and numba.core.compiler.CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, data: Any) -> None:
        file = self._file(sig, data.codegen)
        if file is None or data.library.has_dynamic_globals:  # addresses hold for this process only
            return
        with contextlib.suppress(OSError):  # a full disk costs the next run time, and this one nothing
            staged = file.with_suffix(f".{os.urandom(8).hex()}")
            staged.write_bytes(serialize.dumps(data._reduce()))
            staged.replace(file)
