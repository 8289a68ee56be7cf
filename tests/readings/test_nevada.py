"""Nevada tables, against the same lives written as intervals."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core.notes import Severity, ranked
from bayesdeg.readings import read_any

SHIPPED = [1000, 1100, 1200, 900]
BY_AGE = [[3, 6, 0, 9], [2, 7, 5], [4, 1], [2]]
MONTHS = pd.date_range("2023-11-01", periods=5, freq="MS")
NAMES = tuple(MONTHS.strftime("%Y-%m"))


def intervals():
    rows = [(age, age + 1, count) for own in BY_AGE for age, count in enumerate(own)]
    rows += [(len(own), None, shipped - sum(own)) for shipped, own in zip(SHIPPED, BY_AGE, strict=True)]
    return bd.read_lives(pd.DataFrame(rows, columns=["lower", "upper", "count"]))


def counted(lives):
    return lives.to_frame().groupby(["lower", "upper"])["count"].sum().to_dict()


def table(names=NAMES, blank="", lag=1, cells=BY_AGE):
    rows = [[names[i], SHIPPED[i], *[blank] * i, *own] for i, own in enumerate(cells)]
    return [["Ship month", "Shipped", *names[lag : lag + 4]], *rows]


def by_age(headings=(1, 2, 3, 4), cells=BY_AGE, blank=""):
    rows = [[f"{MONTHS[i]:%b %Y}", SHIPPED[i], *own, *[blank] * i] for i, own in enumerate(cells)]
    return [["Month", "Units sold", *headings], *rows]


def with_totals(rows, sums=(18, 14, 5, 2)):
    return [[*row, total] for row, total in zip(rows, ["Total", *sums], strict=True)]


def changed(rows, row, column, cell):
    rows[row][column] = cell
    return rows


@pytest.fixture
def read(tmp_path):
    def read(rows, **options):
        (tmp_path / "a.csv").write_text("\n".join(";".join(map(str, row)) for row in rows), encoding="utf-8")
        return read_any(tmp_path / "a.csv", **options)

    return read


RUNNING = [np.cumsum(own).tolist() for own in BY_AGE]
FORMATS = ["%Y-%m", "%b", "%B %Y", "%b-%y", "%Y%m", "%m/%Y", "%d/%m/%Y", "%m/%d/%y", "%Y-%m-%d", "%d-%b-%Y"]
LAYOUTS = {form: table(list(MONTHS.strftime(form))) for form in FORMATS} | {
    "numbered": table([1, 2, 3, 4, 5]),
    "serials": table(list((MONTHS - pd.Timestamp("1899-12-30")).days)),
    "returns in the month of shipment": table(lag=0),
    "numbered, from the month of shipment": table([f"Month {i}" for i in range(1, 6)], lag=0),
    "dashes": table(blank="-"),
    "zeros": table(blank=0),
    "a blank for none": changed(table(), 1, 4, ""),
    "thousands": changed(changed(table(), 1, 1, "1,000"), 2, 1, "1.100"),
    "newest first": [table()[0], *table()[:0:-1]],
    "an empty first column": [[*row[:2], "" if i else "2023-11", *row[2:]] for i, row in enumerate(table())],
    "titles and totals": [["Returns 2024"], [], *with_totals(table()), ["Total", 4200, 3, 8, 11, 17, 39]],
    "two tiers": [["Month", "Shipped", "Returns"], ["", "", *table()[0][2:]], *table()[1:], ["", 4200, 3, 8, 11, 17]],
    "running totals": [["Cumulative returns"], *table(cells=RUNNING)],
    "running totals that a column shows": with_totals(table(cells=RUNNING)),
    "by age": by_age(),
    "by age from 0": by_age([f"MIS {age}" for age in range(4)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_lives(read, layout):
    lives = read(LAYOUTS[layout])
    assert (counted(lives), lives.labels["time"]) == (counted(intervals()), "months")
    assert not ranked(lives.notes, Severity.CAUTION)


@pytest.mark.parametrize(("step", "form", "unit"), [("7D", "%Y-%m-%d", "weeks"), ("QS", "%d.%m.%Y", "quarters")])
def test_other_periods(read, step, form, unit):
    lives = read(table(list(pd.date_range("2024-01-01", periods=5, freq=step).strftime(form))))
    assert (counted(lives), lives.labels["time"]) == (counted(intervals()), unit)


def test_a_workbook_and_a_frame_with_dates(tmp_path):
    rows, book = table([datetime(month.year, month.month, 1) for month in MONTHS], None), openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    indexed = frame.iloc[:, 1:].set_axis(MONTHS[:4].to_period("M"))
    for source in (tmp_path / "a.xlsx", frame, indexed):
        lives = bd.read_lives(source)
        assert (counted(lives), len(lives.notes)) == (counted(intervals()), 1)


@pytest.mark.filterwarnings("error")
def test_the_fit_is_that_of_the_intervals_and_the_newest_shipment_is_in_the_forecast(read, tmp_path):
    fit, plain = (bd.LifeModel().fit_mle(lives) for lives in (read([*table(), ["2024-03", 500]]), intervals()))
    assert fit.params == pytest.approx(plain.params, rel=1e-5)
    newest = 500 * (1 - plain.reliability(1)["estimate"].item())
    forecasts = [own.fleet(period=1).failures["estimate"].item() for own in (fit, plain)]
    assert forecasts[0] - forecasts[1] == pytest.approx(newest, rel=0.1)
    fit.report(tmp_path / "report.html")


def test_products_are_labels_and_the_shipments_may_be_named(read):
    header, *rows = changed(table(), 0, 1, "Stück")
    both = [["Model", *header], *([name, *row] for name in "AB" for row in rows)]
    assert counted(read(both, count="Stück", where={"Model": "B"})) == counted(intervals())


def test_a_row_that_is_no_longer_followed_ends_there(read):
    lives = read(changed(table(), 1, 5, ""))
    assert (counted(lives)[3, np.inf], (4, np.inf) in counted(lives)) == (991 + 1086, False)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        (table(cells=RUNNING), "running_totals"),
        ([row[1:] for row in table()], "assumed_shipments"),
        ([[*row, "" if i else "2024-04"] for i, row in enumerate(table())], "blank_periods"),
        (changed(table(), 2, 4, ""), "blank_returns"),
    ],
)
def test_a_doubt_is_a_caution(read, rows, code):
    assert [note.code for note in ranked(read(rows).notes, Severity.CAUTION)] == [code]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(table(), 3, 2, 1), "row 4, column '2023-12' has returns from before"),
        (changed(table(), 0, 5, "2024-05"), "none missing or twice"),
        (changed(table(), 2, 4, 0.4), "not a count"),
        (changed(table(), 2, 4, -1), "not a count"),
        (changed(table(), 2, 1, ""), "Give the number shipped"),
        (changed(table(), 2, 1, 10), "14 came back"),
        (changed(table(), 2, 0, "soon"), "a month like the others"),
        (changed(table(), 1, 0, "2023-08"), "early returns are not known"),
        (with_totals(table(), [18, 15, 5, 2]), "the sum of its row, 14"),
        (by_age(blank=0), "may be still to come"),
        ([*table(), [], *table()], "a second table"),
        (list(zip(*table(), strict=True)), "Transpose it"),
        ([["Lot", "Shipped", 1, 2, 3], *([i, 100, 1, 2, 1] for i in "abc")], "or months in service"),
        ([["Built", *table()[0]], *([1300, *row] for row in table()[1:])], "--count"),
    ],
)
def test_what_is_unclear_is_refused(read, rows, message):
    with pytest.raises(bd.InputError, match=message):
        read(rows)
