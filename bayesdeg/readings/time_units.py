"""The unit of time that a heading states, to be written beside a number."""

from __future__ import annotations

import re

from bayesdeg.readings.life_tables.headings import spans_in
from bayesdeg.readings.spelling import plain, split_measure

_SCALES = ("hundred", "thousand", "million")
_NO_UNIT = re.compile(r"(?i)t|.*\b(times?|ages?|life|lives|duration|ttf|lower|upper)\b.*")


def unit_of_time(heading: str) -> str:
    """Such as "hours" or "million cycles". A heading that is not understood is quoted as it stands."""
    name, measure = split_measure(heading, as_written=True)
    for text in (heading, measure or ""):
        scales, units = (
            [span for span in spans_in(text) if (span in _SCALES) == is_scale] for is_scale in (True, False)
        )
        if len(units) == 1 and units != ["use"] and len(scales) < 2 and not re.search(r"\d|/", plain(text)):
            return " ".join([*scales, f"{units[0]}s"])
    return measure or ("time units" if _NO_UNIT.fullmatch(name.replace("_", " ")) else f"“{heading}”")
