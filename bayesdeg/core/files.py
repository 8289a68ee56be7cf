"""Writing files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import contextlib
import os
import platform
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

from bayesdeg.core.errors import InputError

_SCRATCH = ".bayesdeg-"
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"  # another machine may not see this one's locks
_LONGEST_WRITE = 86_400  # seconds


def is_writable(folder: Path) -> bool:
    """Make the folder and try it. On Windows `os.access` says yes to any folder, and `tempfile` believes it."""
    probe = folder / f".probe-{uuid.uuid4().hex[:8]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _claim(scratch: Path) -> Iterator[bool]:
    """Yield whether the lock of a scratch folder was free. The system frees it when its holder dies."""
    from filelock import FileLock

    lock = FileLock(f"{scratch}.lock")
    with contextlib.suppress(OSError, NotImplementedError):  # it is held, or this disk has no locks
        lock.acquire(timeout=0)
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            lock.release()
            with contextlib.suppress(OSError):
                os.unlink(lock.lock_file)


def _sweep(folder: Path) -> None:
    """Remove the scratch folders of writers that were killed. Where no lock can tell, only old ones go."""
    name = _SCRATCH + "[0-9a-f]" * 8
    for scratch in [*folder.glob(name), *folder.glob(f"{name}-{'[0-9a-f]' * 8}")]:
        with contextlib.suppress(OSError):
            has_lock = scratch.name.endswith(f"-{_HOST}") and Path(f"{scratch}.lock").exists()
            if has_lock or time.time() - scratch.stat().st_mtime > _LONGEST_WRITE:
                with _claim(scratch) as is_free:
                    if is_free:
                        shutil.rmtree(scratch)


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace their namesakes in `folder` only once all are written."""
    # Not a TemporaryDirectory: on Windows its files would keep their owner-only access after the move.
    scratch, claimed = folder / f"{_SCRATCH}{uuid.uuid4().hex[:8]}-{_HOST}", contextlib.ExitStack()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        claimed.enter_context(_claim(scratch))  # first, so that the folder is never seen without it
        scratch.mkdir()
        yield scratch
        files = list(scratch.iterdir())
        if blocked := [folder / file.name for file in files if (folder / file.name).is_dir()]:
            raise InputError(f"Cannot write {blocked[0]}: it is a folder.")
        for file in files:
            os.replace(file, folder / file.name)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        claimed.close()
