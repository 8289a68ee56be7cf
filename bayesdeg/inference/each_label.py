"""`by=`: one analysis of each label's rows, here or on workers."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

from bayesdeg.core.errors import FitError, InputError, ModelWarning, warn
from bayesdeg.core.progress import stage
from bayesdeg.inference.parallel import Executor, as_finished, one_by_one, require_executor
from bayesdeg.inference.workers import is_a_worker
from bayesdeg.laws.catalogue import register, registered
from bayesdeg.readings import Lives, Readings, read_any
from bayesdeg.readings.parsing.conditions import as_conditions
from bayesdeg.readings.parsing.options import quoted
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.readings.selecting import labels_in
from bayesdeg.results.by_label import ByLabel

type _Outcome = tuple[Any, list[tuple[str, Any]]]  # a result or an error, and each warning's words and class


def _attempt(work: Callable[[], Any]) -> _Outcome:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = work()
        except (InputError, FitError) as error:
            found = error
    return found, [(str(one.message), one.category) for one in caught]


def _analysed(analyse: Callable[[Any], Any], classes: list[type], read: _Outcome) -> _Outcome:
    if isinstance(read[0], Exception):
        return read
    for own in classes:  # a worker has not run the user's script
        register(own)
    with stage("", show=False) if is_a_worker() else contextlib.nullcontext():
        found, warned = _attempt(functools.partial(analyse, read[0]))
    return found, read[1] + warned


def require_by(by: str | None, executor: Executor) -> None:
    if by is None and executor is not None:
        raise InputError("executor shares the labels of by= among cores. Give by too, or leave executor out.")


def by_label[Found](
    data: Source | Readings | Lives,
    column: str,
    analyse: Callable[[Any], Found],
    *,
    reader: Callable[..., Any] = read_any,
    executor: Executor = None,
    progress: bool = True,
    **options: Any,
) -> ByLabel[Found]:
    """Apply `analyse` to the rows of each label in `column`. A label that fails does not stop the others.

    `data` is a file, a frame, `Readings` or `Lives`. Each part of it is `reader(data, where=..., **options)`, which
    is called here, so that workers need no file.
    """
    if not isinstance(column, str):
        raise InputError(f"by takes the heading of one column, not {column!r}.")
    executor, labels = require_executor(executor), labels_in(data, column, **options)
    wheres = (as_conditions(options.get("where")) | {column: [label]} for label in labels)
    parts = [_attempt(functools.partial(reader, data, **options | {"where": where})) for where in wheres]
    work = one_by_one(functools.partial(_analysed, analyse, registered()))
    with stage(f"Analysing each {column}", len(labels), show=progress, announce=True) as analyses:
        done = dict(analyses.counting(as_finished(work, parts, executor)))
    for place, label in enumerate(labels):
        for words, category in dict.fromkeys(done[place][1]):
            warn(f"{column} {quoted(label)}: {words}", category)
    found: ByLabel[Found] = ByLabel(column, {label: done[place][0] for place, label in enumerate(labels)})
    if not found:
        kind = FitError if isinstance(first := done[0][0], FitError) else InputError
        raise kind(f"No label of {quoted(column)} has a result. For {quoted(labels[0])}: {first}")
    for label, reason in found.failures.items():
        warn(f"{column} {quoted(label)} has no result. {reason}", ModelWarning)
    return found
