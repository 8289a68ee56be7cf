"""What a column's heading says: its role, and its unit of measure."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bayesdeg.readings.parsing.cells import DETECTION, QUANTITATION
from bayesdeg.readings.spelling import plain, split_measure, words
from bayesdeg.readings.temperatures import is_temperature, suggests_temperature

CORE_COLUMNS = ("unit", "time", "value")
_SPAN = r"(hours?|hrs?|days?|weeks?|months?|years?|minutes|seconds|(kilo|mega|k|m)?cycles?)"
_THING = r"(unit|specimen|sample|device|item|part|serial|cell|battery|dut)"
_DATE = r"(\w+ )?(date|date ?time|time ?stamp)( utc)?"
# Patterns over a heading's words, surest first.
_ROLES = {
    "unit": [
        "unit",
        rf"{_THING} ?(id|no|nr|number|name)",
        rf"{_THING}|id|s ?n",
        rf"(test )?({_THING}|subject|coupon) ?(num|code)?",
    ],
    "time": [
        "time",
        rf"(?!.*\b(date|stamp)\b)((\w+ )*(time|elapsed)( [^\W\d]+)*|(\w+ )?{_SPAN}( no| number| count| index)?)"
        r"|(age|duration)( [^\W\d]+)?",
        _DATE,
        rf"(\w+ )+of {_SPAN}|(\w+ )?{_SPAN} (of|on|in|at|x|since|elapsed|aged|exposed)( \w+)*",
        r"(k|kilo ?)(hours|hrs?|h)|(\w+ of )?(miles|mileage|kilomet(er|re)s|km|revolutions)",
    ],
    "date": [_DATE],
    "value": ["value", r"(measured )?(value|reading|measurement|degradation|response)s?( [^\W\d]{1,3})?"],
    "lot": ["lot", r"lot ?(id|no|nr|number|name|code)"],
    "count": [r"counts?|freq(uency)?|(case )?weights?|n|number( of \w+)?"],
    "batch": [r"(batch|lot|charge) ?(id|no|nr|num|number|name|code)?"],
    "group": [
        r"(\w+ )?(group|oven|chamber|condition|treatment|profile|level|type|design|material|formulation|supplier|vendor"
        r"|packag(e|ing)|product|grade|model|version)( id| no| nr| number| name| code)?"
    ],
    "quantity": [
        r"(test |quality |measured )?(analyte|characteristic|attribute|compound|measurand|metabolite|impurity|degradant"
        r"|substance|parameter|property|quantity|variable|metric)( name)?"
    ],
    "quantity or other": [
        r"(test|assay|analysis|measure|measurement|species|component|chemical|residue|channel|signal|endpoint|feature)"
        r"( name| type)?|name|type"
    ],
    "limit": [f"{DETECTION}|{QUANTITATION}"],
    "replicate": [
        r"(rep|repl|replicate|replication|repeat|repetition|trial|run|operator|inspector|analyst|ga(u?)ge|reading"
        r"|measurement|obs|observation|status|remarks?|comments?|notes?)( id| no| nr| number)?"
    ],
    "censored": [
        r"(is |was |value |reading )?(left |right )?(censored|censor|censoring|cens)( [^\W\d]+)?"
        r"|(below|above) (lod|loq|limit|range|detection limit)|blq|bloq|bdl|non ?detect"
    ],
    "duration": ["duration", r"(\w+ )?(duration|dwell|hold)( [^\W\d]+)*"],
    "counter": [r"no|nr|index|row|(reading|measurement|inspection)( no| number)?"],
    "climate": [r"(\w+ )?(temp|temperature|rh|humidity)( [^\W\d]+)*|t [ckf]"],
    "load": [r"(\w+ )?(stress|load|voltage|current|pressure)( [^\W\d]{1,3})?"],
}
_PATTERNS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _ROLES.items()}


def with_role(role: str, headings: Sequence[str]) -> list[int]:
    """The positions of the headings that most surely name a role."""
    if role in headings:
        return [i for i, heading in enumerate(headings) if heading == role]
    bare = [split_measure(heading)[0] if len(heading) < 100 else "" for heading in headings]
    texts = [words(heading) for heading in bare]
    for pattern in _PATTERNS[role]:
        if found := [i for i, text in enumerate(texts) if pattern.fullmatch(text)]:
            return found
    # A capital T is a temperature.
    return [i for i, heading in enumerate(bare) if role == "time" and heading == "t"]


def has_role(role: str, heading: str) -> bool:
    return bool(with_role(role, [heading])) or (role == "climate" and is_temperature(heading))


def looks_like_stress(heading: str) -> bool:
    return has_role("climate", heading) or has_role("load", heading) or suggests_temperature(heading)


def matching(name: str, headings: Sequence[str]) -> list[int]:
    """The positions of the headings that `name` means: exactly, or but for case, or but for a unit in brackets."""

    def key(text: str) -> str:
        return re.sub(r"[\s_()\[\]°]", "", plain(text).casefold())

    wanted, bare = key(name), key(split_measure(name)[0])
    return (
        [i for i, heading in enumerate(headings) if heading == name]
        or [i for i, heading in enumerate(headings) if key(heading) == wanted]
        or [i for i, heading in enumerate(headings) if key(split_measure(heading)[0]) == wanted or key(heading) == bare]
    )


def is_series(headings: Sequence[str]) -> bool:
    """Whether headings run like U1, U2 or Sample A, Sample B."""
    bare, measures = zip(*map(split_measure, headings), strict=True)
    stems = {re.sub(r"(^|[\W_])[a-z]$", "", name.casefold()) for name in bare}
    return (len(stems) == 1 or all(re.search(r"\d", name) for name in bare)) and (
        len(set(measures)) == 1 or all(re.search(r"\d", measure) for measure in measures)
    )
