"""The bytes of an xlsx workbook to the rows of one sheet."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import SUMMARY, is_datum
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.options import argument, listing
from bayesdeg.readings.parsing.table import Origin, Table

_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_STORED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*>\s*<f\b[^<]*(?:</f>)?\s*<v>([^<]+)</v>')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_DAYS_AND_HOURS = re.compile(r"(d{1,2}\W+)?h+(\W+m+(\W+s+)?)?[\W0]*$", re.I)
_EPOCH = datetime(1904, 1, 1)
_ISO_DATES = re.compile(rb'<c [^>]*\bt="d"')
_LONGEST_DAYS = 20_000  # a larger number is a date, of which only the day or the hour is shown


class SeveralSheetsError(InputError):
    """No sheet was named, and each of `names` holds a table."""

    names: list[str]


def sheet_rows(data: bytes, sheet: str | int | None, origin: Origin) -> Iterator[list[Any]]:
    import openpyxl  # slow to import, and most files are text

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        require_within(origin.source, sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        _refuse_other_formats(archive, origin)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs store a wrong size, which would cut the table short
            page = _only_table(book.worksheets, origin) if sheet is None else _named(book.worksheets, sheet, origin)
            _note_other_sheets([other for other in book.worksheets if other is not page], page, sheet, origin)
            origin.sheet = page.title
            markup = archive.read(page._worksheet_path)
            for cells in _MERGED.findall(markup):
                left, top, right, bottom = openpyxl.utils.range_boundaries(cells.decode())
                origin.merged.append((range(top - 1, bottom), range(left - 1, right)))
            if any(_asks_for_calculation(archive, name) for name in archive.namelist()):
                origin.uncomputed = _placeholders(markup)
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


def _refuse_other_formats(archive: zipfile.ZipFile, origin: Origin) -> None:
    names = archive.namelist()
    if "mimetype" in names and b"opendocument.spreadsheet" in archive.read("mimetype"):
        kind = "an OpenDocument spreadsheet (.ods)"
    elif "_rels/.rels" in names and b"purl.oclc.org/ooxml" in archive.read("_rels/.rels"):
        kind = "a Strict Open XML spreadsheet"
    elif "xl/workbook.bin" in names:
        kind = "a binary workbook (.xlsb)"
    elif any(name.endswith(".iwa") for name in names):
        kind = "an Apple Numbers file"
    else:
        return
    raise InputError(
        f"{origin} is {kind}, which is not read. In your spreadsheet program, save or export it as an ordinary "
        '"Excel Workbook (.xlsx)" or as CSV.'
    )


def _asks_for_calculation(archive: zipfile.ZipFile, name: str) -> bool:
    return name.endswith("workbook.xml") and bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)))


def _placeholders(markup: bytes) -> list[tuple[str, int]]:
    """The formula cells that were never computed, by letter and row.

    Programs that cannot compute a formula store 0 for it. A 0 is taken as real if its column has any other result.
    """
    formulas = [(at.decode(), int(row), value in (b"0", b"0.0")) for at, row, value in _STORED.findall(markup)]
    computed = {letter for letter, _, is_zero in formulas if not is_zero}
    counts = Counter(letter for letter, _, _ in formulas)
    return [(at, row) for at, row, _ in formulas if at not in computed and (counts[at] > 1 or not computed)]


def refuse_uncomputed(table: Table) -> None:
    """Refuse formulas that were never computed, except in titles and totals, which are not used."""
    used = {column.letter for column in table.columns if not SUMMARY.fullmatch(column.heading)}
    for letter, row in table.origin.uncomputed:
        if letter in used and (row not in table.skipped or row in table.stress_rows):
            raise InputError(
                f"{table.origin}: cell {letter}{row} has a formula that was never computed, and 0 is stored in place "
                f"of its result. Open the workbook in a spreadsheet program, recalculate it (in LibreOffice, with "
                "Recalculate Hard) and save it."
            )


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
    """A date or time cell, read with the 1904 epoch: as a duration if it is formatted as one, else moved to `epoch`."""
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
        error = SeveralSheetsError(
            f"{origin} has tables on several sheets: {listing(page.title for page in tables)}. "
            f"Pass {argument('sheet', tables[0].title)} to choose."
        )
        error.names = [page.title for page in tables]
        raise error
    return tables[0]


def _note_other_sheets(others: list[Any], page: Any, sheet: str | int | None, origin: Origin) -> None:
    def holds_data(other: Any) -> bool:
        rows = islice(other.iter_rows(values_only=True), 200)
        counts = [sum(type(cell) in (int, float) for cell in row) for row in rows]
        return sum(map(bool, counts)) > 2 or sum(count > 1 for count in counts) > 1

    filled = [other.title for other in others if holds_data(other)]
    if sheet is None and (rest := [other.title for other in others if other.title not in filled]):
        origin.note(f"Read sheet {page.title!r}. Left out sheets that hold no table: {listing(rest)}.")
    if filled:
        text = f"only sheet {page.title!r} was read. Other sheets have numbers too: {listing(filled)}."
        origin.caution("other_sheets", text, "If they are part of the same test, put all the rows on one sheet.")
