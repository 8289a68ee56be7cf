"""What a single cell looks like, and how text is kept from being run as a spreadsheet formula."""

from __future__ import annotations

import re
import unicodedata

from bayesdeg.readings.spelling import plain

MISSING = frozenset(
    ["", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none"]
) | {"missing"}
SUMMARY = re.compile(
    r"(grand |sub)?totals?:?|(sum|mean|average|avg|ave|median|med|σ|min|max|minimum|maximum|sd|std)\.?:?"
    r"|st(d|andard)?\.? ?dev(iation)?\.?:?"
    r"|(note|source|remark|comment)s?:.*",
    re.I,
)
CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)?", re.I)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"(\d{{1,4}}|{_MONTH})([-/. ]+)(\d\d?|{_MONTH})(?:\2|, ?| )(\d{{1,4}})(?:(?:T|,? +)(\d\d?:\d\d.*))?", re.I
)
# A number in any notation, then perhaps a unit of measure.
QUANTITY = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*(?:[eE][-+]?\d+)?) ?((?:[^\W\d_]|[%°])[^\d\s]{0,7})?")
BOUND = re.compile(r"([<>≤≥])=? ?(?=[-+]?[.,]?\d)")  # before a censored reading
DETECTION = "lod|m?dl|detection limit|limit of detection"
QUANTITATION = r"l?loq|ql|rl|(?:quanti\w+|reporting) (?:limit|threshold)|limit of quanti\w+"
# A reading that is too low to give, perhaps with its limit: "ND", "<LOQ (0.05)".
UNDETECTED = re.compile(
    rf"(?:n\.?/?d\.?|no[nt][ -]?detect(?:ed)?|undetected|bl[qd]|b[qdr]l|blo[qd]|nmt"
    rf"|(?:<|below|less than) ?(?:{DETECTION}|{QUANTITATION})) ?(?:\(?<? ?(?P<limit>[.,]?\d[\d.,]*%?)\)?)?",
    re.I,
)
RANGE = re.compile(r"(\d[\d.,]*) ?(?:-|–|to) ?(\d[\d.,]*)|[(\[](\d[\d.]*) ?[,;] ?(\d[\d.]*)[)\]]")  # of times
POINT_ZERO = re.compile(r"(0|-?[1-9]\d*)\.0")
# Besides formulas, names that the reader would otherwise take for a total or a whole number.
_GUARDED = re.compile(rf"'*(?:[-=+@#]|(?:{SUMMARY.pattern}|{POINT_ZERO.pattern}|Unnamed: \d+)\Z)", re.I)


def is_datum(cell: object) -> bool:
    """Whether a cell holds a number, a date or a time, rather than words."""
    if not isinstance(cell, str):
        return True
    text = plain(cell)
    start = sign.end() if (sign := BOUND.match(text)) else 0
    return any(pattern.fullmatch(text, start) for pattern in (QUANTITY, DATE, CLOCK))


def as_name(cell: object) -> str:
    """The text of a heading or a unit's name. Spreadsheets store the name 1 as 1.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell).replace("\xa0", " ").strip())


def guard(name: str) -> str:
    """Put an apostrophe before a name that would not be taken as text."""
    return "'" + name if _GUARDED.match(name) else name


def unguard(name: str) -> str:
    return name[1:] if name.startswith("'") and _GUARDED.match(name) else name


def column_letter(index: int) -> str:
    """A for 0, AA for 26."""
    return (column_letter(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)
