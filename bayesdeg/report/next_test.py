"""What to test next, in figures: how wide the interval would be after a longer test, and after a larger one."""

from __future__ import annotations

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.planning.continuing.outlook import Outlook, length_of
from bayesdeg.readings import Lives
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result

_FUTURES, _MOST_ROWS = 3, 5000  # so that the advice adds little to the wait


def outlooks(result: Result, p: float, question: Question) -> list[Outlook]:
    """Of twice the time and of twice the units, the narrower first. One that cannot be worked out is left out."""
    data, found = result.data, []
    if data is None or len(data) > _MOST_ROWS:
        return []
    for time, units in ((2 * length_of(data), 0), (None, len(data if isinstance(data, Lives) else data.units))):
        try:
            found.append(
                result.if_continued(time, units, p, level=question.level, futures=_FUTURES, **question.of_life)
            )
        except (InputError, FitError):
            continue
    return sorted((one for one in found if len(one.futures) == _FUTURES), key=lambda one: one.width)


def in_words(found: list[Outlook]) -> str:
    if not found:
        return ""
    return f"{found[0]._today(2)} Expect about {', and '.join(one._expected(2) for one in found)}."
