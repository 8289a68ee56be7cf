"""The bytes of a CSV or TSV file to rows of text."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import is_datum
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.options import argument
from bayesdeg.readings.parsing.table import Origin

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has a few accents and signs among plain letters. Other scripts, and UTF-8, come in runs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\x81-\x83\x8d\x8f\x90\x9d]")


def text_rows(data: bytes, encoding: str | None, origin: Origin) -> Iterator[list[str]]:
    text = _decode(data, encoding or _encoding(data, origin), origin).lstrip("\ufeff")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{origin} is not a text table: line {line} has a NUL byte. Save it as CSV or xlsx.")
    require_within(origin.source, max(text.count("\n"), text.count("\r")), "lines")
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = hint[1], text[hint.end() :]
    else:
        separator = _separator(text[:50_000])
    require_within(origin.source, text.count(separator) if separator != " " else 0, "cells")
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    count, joined = 0, False
    try:
        for count, row in enumerate(reader, 1):
            if not joined and reader.line_num != count:
                # Two ditto marks make a valid quoted cell that swallows the rows between them.
                joined = True
                origin.note(f"Row {count} has a quoted cell that runs over several lines; they count as one row.")
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{origin}, row {count + 1} is not valid CSV ({error}). Check its quotation marks.") from None


def _encoding(data: bytes, origin: Origin) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:400:2], data[1:400:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return name
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" in data:
            return "latin-1"  # not text at all, which the caller reports
        if not _NOT_WESTERN.search(data):
            origin.note(
                f"The text is not UTF-8, and was read as Western European. If names look wrong, "
                f"pass its code page, such as {argument('encoding', 'cp1250')}."
            )
            return "cp1252"
    return "utf-8"


def _decode(data: bytes, encoding: str, origin: Origin) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Use a name such as utf-8, cp1252 or gbk.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{origin}, line {line} is not {encoding} text. Pass the file's encoding, such as "
            f"{argument('encoding', 'cp1251')}, cp1252, gbk, cp932 or cp949, or save it as UTF-8."
        ) from None


def _separator(sample: str) -> str:
    """The separator that frees the most numbers. The comma loses ties, since it may be the decimal mark."""

    lines = re.split(r"[\r\n]+", sample)[:200]

    def score(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        return sum(is_datum(cell.strip()) for row in rows for cell in row), len(rows)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    is_one_column = sum(len(line.split()) == 1 for line in lines) > score(" ")[1]
    return (
        " "
        if not is_one_column and scores[best][0] == 0 and score(" ")[0] > 0 and scores[best][1] < score(" ")[1]
        else best
    )
