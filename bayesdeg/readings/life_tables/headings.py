"""What the headings of a table of lives say."""

from __future__ import annotations

import functools
import re

from bayesdeg.readings.parsing.headings import split_measure, words

_SPANS = {
    "second": "seconds?|secs?|s",
    "minute": "minutes?|mins?",
    "hour": "hours?|hrs?|h",
    "day": "days?|d",
    "week": "weeks?|wks?",
    "month": "months?",
    "year": "years?|yrs?",
    "cycle": "cycles?|reversals",
    "kilocycle": "(kilo|k) ?cycles?",
    "megacycle": "(mega|m) ?cycles?",
    "mile": "miles?",
    "kilometre": "kilomet(er|re)s?|kms?",
    "use": "revolutions|revs|operations|actuations|starts|uses|shots|rounds|landings|flights|demands|pulses|copies",
}
_SCALES = "hundred|thousand|million"
_SPAN = "|".join(_SPANS.values())
_LONG_SPAN = rf"(?!(?:s|d|h|min)\b)(?:{_SPAN})"  # a lone letter is a span only in brackets
_LIFE = r"ttf|tbf|nf|life|lives|life ?times?|endurance|(to|until|at|time of) fail\w*|(fail\w*|survival) (times?|ages?)"
_THING = (
    r"(unit|specimen|sample|device|item|part|serial|cell|battery|dut|component|subject|patient|system|sys|engine"
    r"|machine|vehicle|car|truck|locomotive|aircraft|ship|pump|asset|equipment|computer|workstation)"
)
_MANY = r"(units|items|specimens|samples|devices|parts|pieces|pcs|cases|obs|observations|systems|components)"
_NUMBER = r"(number|num|no|nr|n|count|qty|quantity)"
_FAILED = r"(fail(ed|ing|s|ures?)?|deaths|dead|died|events)"
_REMOVED = r"(censored|suspended|suspensions?|withdrawn|withdrawals|removed|removals|unfailed|run ?outs)"
_FLAG = r"( (indicator|ind|flag|code|status|type|id|variable|\d+))*"

# Each pattern is matched with the whole of a heading's words, less any unit of measure.
_PATTERNS = {
    "span": rf"(({_SCALES})s? (of )?|{_NUMBER} (of )?)*({_LONG_SPAN})|h|t",
    "time": rf"(?!.*\b(date|stamp|remaining|per|rate|log\d*|ln|id|mode|cause|indicator|status|type)\b)"
    rf".*\b({_LONG_SPAN}|{_LIFE}|(fu|s|run|up)?times?|ages?|duration|mileage|distance|odometer|usage|exit|tstop)\b.*"
    r"|h|t",
    "life": rf"(?!.*remaining).*\b({_LIFE})\b.*",
    "failed": r"(is |has |unit )?(fail(ed|ure)?|event|fustat|dead|died|death|delta|observed|broken?|uncensored)"
    + _FLAG,
    "survived": rf"(is |right )?(censored|suspended|suspension|surviv(ed|or)|alive|run ?out|unfailed|working){_FLAG}",
    "status": rf"(\w+ )?status{_FLAG}",
    "outcome": rf"(?!.*trunc)((.* )?(cens|censor(ed|ing)?|status|outcome)\d*( .*)?|.*\b(f (or )?s|s (or )?f|pass fail)"
    rf"|(\w+ )?(state|result|event|susp\w*){_FLAG}|.*\bfail(ed|ures?)?)",
    "mode": rf"(fail\w* |fracture )?(mode|cause|mechanism)s?( of (failure|death))?{_FLAG}|fail\w* (type|reason|code)"
    r"|(type of|reason for) (failure|removal)|removal reason",
    "count": rf"counts?|qty|quantity|multiplicity|case weights?|(freq\w*|{_MANY}|{_THING}) counts?|(of )?{_MANY}"
    rf"|{_NUMBER} (of )?{_MANY}|{_NUMBER} in (state|group|interval)|group size"
    rf"|(number|num|no|nr|n|count) (of )?(?!.*\b({_SPAN}|inspections|repairs)\b)\w+( \w+)?s"
    r"|freq\w* of (occurrence|observation)s?|observed (count|freq\w*)|sampl\w+ weights?",
    "number of things": rf"{_NUMBER} (of )?(?!.*\b(units|items|specimens|samples|devices|cases|obs|observations)\b)"
    r"\w+( \w+)?s",
    "count or other": r"freq|frequency|frequencies|weights?|wts?|n|number|num|no|nr|replicates|reps",
    "failures": rf"({_NUMBER} )?(of )?({_MANY} )?{_FAILED}( {_MANY}| count)?",
    "removals": rf"({_NUMBER} )?(of )?({_MANY} )?(right )?{_REMOVED}( {_MANY}| count)?",
    "tally": r".*\b(at risk|cum|cumulative|inspected|tested|on test|entering|sample size|surviv\w+|remaining)\b.*"
    rf"|(percent|pct|fraction|proportion) {_FAILED}|{_NUMBER} (not )?\w+ed|total( {_MANY})?",
    "entry": rf"(?!.*\b(date|right|indicator|type|status|no|number|id)\b)(.*\b(entry|enter(ed)?|trunc\w*|tstart)\b.*"
    rf"|(start(ing)?|initial) age|(age|{_LONG_SPAN}) at (the )?start( .*)?)",
    "truncation": r".*\btrunc.*",
    "last seen": r"(.* )?(last|previous|prior) (inspect\w*|good|ok|seen|check\w*|working|read ?out)( .*)?",
    "other time": r".*\b(start\w*|begin\w*|end|stop|last|first|previous|prior|initial|inspect\w*|cens\w*|suspen\w*"
    r"|lower|upper|from|until|remov\w*|install\w*|burn|exit|follow)\b.*",
    "identity": rf"({_THING} ?)(id|no|nr|num|number|name)?|id|s ?n|(?!subset|group|lot|batch|test|mode)\w+ id",
    "row": r"(row|obs|observation|index|order|rank|case|entry|run|test)( (no|number))?|rownames|i",
}
_COMPILED = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}

# The words for an interval's two ends. Only the first pairs can mean nothing else.
SURE_ENDS = (("lower", "upper"), ("lwr", "upr"), ("lb", "ub"), ("tl", "tu"), ("time1", "time2"))
OTHER_ENDS = (
    *(("start", "end"), ("start", "stop"), ("begin", "end"), ("from", "to"), ("from", "until"), ("left", "right")),
    *(("l", "u"), ("l", "r"), ("low", "high"), ("lo", "hi"), ("low", "up"), ("min", "max"), ("after", "before")),
    *(("t1", "t2"), ("time", "time2"), ("1", "2")),
)
_END_WORDS = {word for pair in (*SURE_ENDS, *OTHER_ENDS) for word in pair} - {"1", "2"}
_FILLER = re.compile(r"\b(limit|bound|endpoint|point|end|interval|of|censor\w*|inspection)\b")


@functools.lru_cache(maxsize=1024)
def bare_words(heading: str) -> str:
    return words(split_measure(heading.replace("#", " number "))[0]) if len(heading) < 100 else ""


@functools.lru_cache(maxsize=4096)
def says(role: str, heading: str) -> bool:
    """Whether a heading is one that people give to a column of this role."""
    if role in ("time", "span"):
        name, measure = split_measure(heading)
        if name == "T" or re.search(r"/(?!\s*(h|s|d|min)\b)|(km|miles|cycles)\s*/", heading, re.I):
            return False  # a temperature, or a rate
        if role == "time" and measure and re.fullmatch(rf"(\w+ )*({_SPAN})", words(measure)):
            return True
    return bool(_COMPILED[role].fullmatch(bare_words(heading)))


def heads_times(heading: str) -> bool:
    """Whether a row with this cell, above numbers, is likely to be the header."""
    return says("time", heading) or bool(_END_WORDS & set(bare_words(heading).split()) and len(heading) < 30)


def without_end(heading: str, end: str) -> str | None:
    """A heading's words less the one that names an end, and less fillers. None if it has no such word."""
    parts = bare_words(heading).split()
    if end not in parts:
        return None
    parts.remove(end)
    return " ".join(_FILLER.sub("", " ".join(parts)).split())


def spans_in(heading: str) -> frozenset[str]:
    """The units of time that a heading states, each under one name: {"thousand", "hour"} for "Thousands of hrs"."""
    parts = words(heading).split()
    found = {name for name, pattern in _SPANS.items() for part in parts if re.fullmatch(pattern, part)}
    found -= {"minute"} if bare_words(heading).split().count("min") and len(found) > 1 else set()
    return frozenset(found | set(re.findall(_SCALES, " ".join(parts))))


def interval_label(lower: str) -> str:
    """ "Hours" for "Hours Lower"."""
    name, measure = split_measure(lower)
    rest = re.sub(r"(?i:lower|(?<![a-z])(start|from|left))(?![a-z])|(?<=[a-z])L$", "", name).strip(" ._-")
    name = rest if rest != name and rest and not _FILLER.search(words(rest)) else "time"
    return f"{name} ({measure})" if measure else name
