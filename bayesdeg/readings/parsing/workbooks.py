"""The bytes of an xlsx workbook to the rows of one sheet."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import is_datum
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.options import argument, listing
from bayesdeg.readings.parsing.table import Origin

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_DAYS_AND_HOURS = re.compile(r"(d{1,2}\W+)?h+(\W+m+(\W+s+)?)?[\W0]*$", re.I)
_EPOCH = datetime(1904, 1, 1)
_ISO_DATES = re.compile(rb'<c [^>]*\bt="d"')
_LONGEST_DAYS = 20_000  # a larger number is a date, of which only the day or the hour is shown


def sheet_rows(data: bytes, sheet: str | int | None, origin: Origin) -> Iterator[list[Any]]:
    import openpyxl  # slow to import, and most files are text

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        require_within(origin.source, sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs store a wrong size, which would cut the table short
            page = _only_table(book.worksheets, origin) if sheet is None else _named(book.worksheets, sheet, origin)
            origin.sheet = page.title
            markup = archive.read(page._worksheet_path)
            if formula := _UNCALCULATED.search(markup):
                origin.warn(
                    f"{origin}: formulas with no stored result, such as cell {formula[1].decode()}, were read as "
                    "blank. Open the workbook in a spreadsheet program and save it."
                )
            # The calendar of 1900 has a false leap day, so a duration could not be recovered from its date.
            # Dates that are stored as text are in no calendar, and stay as they are.
            epoch, book.epoch = _EPOCH if _ISO_DATES.search(markup) else book.epoch, _EPOCH
            for row in page.iter_rows():
                yield [_content(cell, origin, epoch) for cell in row]
    except (InputError, Warning):
        raise
    except Exception as error:  # a damaged archive surfaces as almost any type
        raise InputError(
            f"{origin.source} is damaged or is not an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _content(cell: Any, origin: Origin, epoch: datetime) -> Any:
    if cell.value is None:
        return ""
    if isinstance(cell.value, str | bool):
        return str(cell.value).strip()
    if isinstance(cell.value, datetime | time):
        return _moment(cell.value, cell.number_format, epoch)
    if "%" in cell.number_format and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        origin.note(f"Column {cell.column_letter} is shown as percentages, and was read as stored: 30% is 0.3.")
    return cell.value


def _moment(value: datetime | time, shown: str, epoch: datetime) -> datetime | time | timedelta:
    """A cell that was read in the calendar of 1904: as a duration if it is shown as one, else in its own calendar."""
    since = (datetime.combine(_EPOCH, value) if isinstance(value, time) else value) - _EPOCH
    clock = _DAYS_AND_HOURS.match(re.sub(r'"[^"]*"|\\.|\[[^]]*]', " ", shown).strip())
    if clock and since.days < _LONGEST_DAYS and (clock[1] or since.days):
        return since
    return value if isinstance(value, time) else epoch + since


def _named(pages: list[Any], sheet: str | int, origin: Origin) -> Any:
    if type(sheet) is int and 0 <= sheet < len(pages):
        return pages[sheet]
    for page in pages:
        if page.title.strip().casefold() == str(sheet).strip().casefold():
            return page
    raise InputError(f"{origin} has no sheet {sheet!r}. Its sheets are {listing(page.title for page in pages)}.")


def _only_table(pages: list[Any], origin: Origin) -> Any:
    def holds_numbers(page: Any) -> bool:
        rows = islice(page.iter_rows(values_only=True), 200)
        return any(sum(cell is not None and is_datum(cell) for cell in row) > 1 for row in rows)

    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    tables = [page for page in visible if holds_numbers(page)] or visible[:1]
    if len(tables) > 1:
        raise InputError(
            f"{origin} has tables on several sheets: {listing(page.title for page in tables)}. "
            f"Pass {argument('sheet', tables[0].title)} to choose."
        )
    if others := [page.title for page in pages if page is not tables[0]]:
        origin.note(
            f"Read sheet {tables[0].title!r}. Left out sheets that are hidden or hold no table: {listing(others)}."
        )
    return tables[0]
