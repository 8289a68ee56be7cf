"""The disk cache of compiled kernels.

Numba's own cache watches only a function's file, and numbers its entries in an index that two processes can overwrite
for each other. Here an entry is one file, named after all the source that the function can reach, and written whole.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import gc
import hashlib
import inspect
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import bytecode, caching, compiler, event, serialize
from numba.misc.appdirs import AppDirs

from bayesdeg.core.files import is_writable
from bayesdeg.core.progress import stage

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from bayesdeg\.\S+ import (?:\([^)]*\)|.*)", re.MULTILINE)  # to parse all is slow
_PATIENCE = 30.0  # seconds, for another process that is compiling the same kernel

# A symbol is a function's name and a number that each process counts from one. So two closures of one function, cached
# by two processes, could share a symbol, and one would run in the other's place. PyTensor makes this change too.
bytecode.FunctionIdentity._unique_ids = iter(lambda: uuid.uuid4().int, None)


def holds_kernels(module: Path) -> bool:
    """Whether kernels may take code or constants from this module of the package."""
    parts = module.relative_to(_PACKAGE).with_suffix("").parts
    is_compiled = (
        "kernels" in parts or parts[0] in ("numerics", "tracer") or parts[-1].endswith(("kernel", "time_scales"))
    )
    return is_compiled and module != Path(__file__)


@functools.cache
def source_digest(path: Path | str) -> str:
    """A hash of a module and of the compiled code that it imports."""
    source = Path(path).read_text(encoding="utf-8")
    digests = []
    for node in ast.parse("\n".join(_IMPORT.findall(source))).body:
        if isinstance(node, ast.ImportFrom):
            target = _PACKAGE.joinpath(*str(node.module).split(".")[1:])
            modules = [target / alias.name for alias in node.names] if target.is_dir() else [target]
            files = [module.with_suffix(".py") for module in modules]
            digests += [source_digest(file) for file in files if holds_kernels(file)]
    return hashlib.sha256("".join([source, *digests]).encode()).hexdigest()[:16]


def _identity(thing: Any) -> Any:
    """What sets a function apart from all others: its source, and whatever it closes over."""
    thing = getattr(thing, "py_func", thing)
    if inspect.ismodule(thing):
        return thing.__name__, source_digest(inspect.getfile(thing))
    if not inspect.isfunction(thing):
        return pickle.dumps(thing)
    closure = [_identity(cell.cell_contents) for cell in thing.__closure__ or ()]
    return thing.__qualname__, thing.__code__.co_firstlineno, source_digest(inspect.getfile(thing)), closure


def _folders() -> list[Path]:
    """Entries are read from any, and written to the first that allows it. With none, each process compiles anew."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "bayesdeg")]
    return [_PACKAGE / "__pycache__" / "kernels", Path(AppDirs("bayesdeg", False).user_cache_dir)]


def _writable_folder() -> Path | None:
    return next(filter(is_writable, _folders()), None)


def marker(name: str) -> Path | None:
    """A file to record that something is cached for these kernels and this compiler. None if there is no cache."""
    files = sorted(file for file in _PACKAGE.rglob("*.py") if holds_kernels(file))
    state = repr([numba.__version__, sys.version]).encode() + b"".join(file.read_bytes() for file in files)
    return (folder := _writable_folder()) and folder / f"{name}-{hashlib.sha256(state).hexdigest()[:24]}"


class KernelCache(caching.NullCache):
    """The compiled forms of one function. A file starts with a checksum, since damaged machine code would crash."""

    def __init__(self, function: Any) -> None:
        self._name, self._identity = function.__name__, (function.__module__, _identity(function))
        self._locks: dict[Any, Any] = {}

    def _files(self, signature: Any, codegen: Any) -> list[Path]:
        compiler_state = codegen.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK, sys.version
        key = hashlib.sha256(repr((self._identity, signature, compiler_state)).encode()).hexdigest()[:24]
        return [folder / f"{self._name}-{key}.nbc" for folder in _folders()]

    def _load(self, files: list[Path], target_context: Any) -> Any:
        for file in files:
            with contextlib.suppress(OSError):
                stored = file.read_bytes()
                if stored[:32] == hashlib.sha256(stored[32:]).digest():
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The cached kernel, or None if this process must compile it.

        It waits for any other process that is compiling the same kernel. With None, this one holds the lock instead.
        """
        target_context.refresh()
        files = self._files(sig, target_context.codegen())
        if (found := self._load(files, target_context)) or not (folder := _writable_folder()):
            return found
        from filelock import FileLock

        lock = self._locks.setdefault(sig, FileLock(folder / f"{files[0].stem}.lock", thread_local=False))
        with contextlib.suppress(OSError, NotImplementedError):  # the lock only saves time
            lock.acquire(_PATIENCE, poll_interval=0.02)
        if found := self._load(files, target_context):
            self._release(sig)
        return found

    def _release(self, sig: Any) -> None:
        if lock := self._locks.pop(sig, None):
            lock.release(force=True)
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._save(sig, data)
        finally:
            self._release(sig)

    def _save(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # addresses hold for this process only
            return
        payload = serialize.dumps(data._reduce())
        for file in self._files(sig, data.codegen):
            staged = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
            with contextlib.suppress(OSError):  # a full disk costs the next run time, and this one nothing
                file.parent.mkdir(parents=True, exist_ok=True)
                try:
                    staged.write_bytes(hashlib.sha256(payload).digest() + payload)
                    staged.replace(file)
                    return
                finally:
                    staged.unlink(missing_ok=True)


class _CompileWatch(event.Listener):
    """Says why a first use is slow, and frees the lock of a kernel that did not compile."""

    def __init__(self) -> None:
        self._first, self._stage = None, contextlib.ExitStack()

    def on_start(self, start: Any) -> None:
        dispatcher = start.data["dispatcher"]
        if self._first is None and isinstance(getattr(dispatcher, "_cache", None), KernelCache):
            self._first = dispatcher
            self._stage.enter_context(stage("Compiling, on first use only"))
            if gc.isenabled():  # the compiler makes many objects, and each collection goes through all of PyMC's too
                gc.disable()
                self._stage.callback(gc.enable)

    def on_end(self, end: Any) -> None:
        dispatcher = end.data["dispatcher"]
        cache = getattr(dispatcher, "_cache", None)
        if isinstance(cache, KernelCache) and tuple(end.data["args"]) not in dispatcher.overloads:
            for signature in list(cache._locks):
                cache._release(signature)
        if dispatcher is self._first:
            self._first = None
            self._stage.close()


event.register("numba:compile", _CompileWatch())
