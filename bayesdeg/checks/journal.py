"""A long study's repetitions, saved as they finish, so that it can be stopped and resumed."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesdeg._version import __version__
from bayesdeg.core.errors import InputError
from bayesdeg.core.progress import stage
from bayesdeg.inference.parallel import Executor, Work, as_finished

_MARK = "bayesdeg study, format 1"


class Journal:
    """A file of JSON lines: the study's settings, and then one line for each repetition. With no path, memory."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self._path = None if path is None else Path(path)
        self.settings: dict[str, Any] = {}
        self._done: dict[int, Any] = {}
        self._length = 0  # of the whole lines; after them may be one that was cut off
        if self._path is not None and self._path.exists():
            self._read(self._path)

    def _read(self, path: Path) -> None:
        try:
            content = path.read_bytes()
            self._length = content.rfind(b"\n") + 1
            if content:
                header, *lines = map(json.loads, content[: self._length].splitlines())
                self.settings, self._done = header[_MARK], {line["repetition"]: line["outcome"] for line in lines}
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a saved study, or is damaged. Give another path.") from None
        if content and header.get("version") != __version__:
            raise InputError(
                f"{path} was begun by another version of bayesdeg ({header.get('version', 'an earlier one')}; this is "
                f"{__version__}), whose fits may differ. Finish it with that version, or give another path."
            )

    def _append(self, line: Mapping[str, Any]) -> None:
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.truncate(self._length)
                self._length += file.write(json.dumps(line).encode() + b"\n")
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror or error}.") from error

    def run(self, work: Work[int, Any], count: int, settings: Mapping[str, Any], executor: Executor) -> list[Any]:
        """The outcomes of the first `count` repetitions; those already saved under the same settings are not run."""
        settings = json.loads(json.dumps(settings))
        if not self.settings:
            self._append({_MARK: settings, "version": __version__})
        elif other := [key for key in settings if settings[key] != self.settings.get(key)]:
            raise InputError(f"{self._path} holds a study with another {', '.join(other)}. Give another path.")
        self.settings, missing = settings, [index for index in range(count) if index not in self._done]
        finished = as_finished(work, missing, executor)
        with contextlib.closing(finished), stage("Simulating tests", len(missing)) as simulated:
            for position, outcome in simulated.counting(finished):
                self._append({"repetition": missing[position], "outcome": outcome})
                self._done[missing[position]] = outcome
        return [self._done[index] for index in range(count)]
