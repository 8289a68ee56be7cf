"""Writing files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from bayesdeg.core.errors import InputError


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace their namesakes in `folder` only once all are written."""
    # Not a TemporaryDirectory: on Windows its files would keep their owner-only access after the move.
    scratch = folder / f".bayesdeg-{uuid.uuid4().hex[:8]}"
    try:
        scratch.mkdir(parents=True)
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
