"""A table written in any supported way reads back equal."""

import csv
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesdeg.readings import read

# Random readings are wild, and random names are twins.
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.core.errors.DataWarning")

NUMBERS = st.integers(-(10**9), 10**9).map(lambda n: n / 10_000)
TIMES = st.integers(0, 10**6).map(lambda n: n / 4)
NAMES = st.sampled_from(["007", "7", "NA", "n/a", "é 1", "a,b", "a;b", 'x"y', "<script>", "$x^$", "#3", "1.50", "-1"])
ANY_NAMES = st.one_of(
    st.sampled_from(["=1+1", "'=1", "''@a", "Total", "1.0", "# a", "unit", "time", "a;=1", "2024-01-01", "Unnamed: 0"]),
    st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=6).filter(str.strip),
)


@st.composite
def long_tables(draw):
    rows = draw(st.lists(st.tuples(NAMES, TIMES, NUMBERS), min_size=1, max_size=12))
    order = draw(st.permutations(range(3)))
    header = draw(st.sampled_from([("unit", "time", "value"), ("UNIT", "Time (h)", "Value (µm)")]))
    return rows, [[row[i] for i in order] for row in [header, *rows]]


@st.composite
def wide_tables(draw):
    units = draw(st.lists(st.integers(1, 99), min_size=2, max_size=4, unique=True))
    units = [draw(st.sampled_from(["", "U"])) + str(unit) for unit in units]
    times = draw(st.lists(TIMES, min_size=2, max_size=5, unique=True))
    grid = [[draw(st.none() | NUMBERS if i else NUMBERS) for _ in units] for i in range(len(times))]
    rows = [(u, t, x) for t, line in zip(times, grid, strict=True) for u, x in zip(units, line, strict=True)]
    lines = [["time", *units], *([t, *line] for t, line in zip(times, grid, strict=True))]
    return [row for row in rows if row[2] is not None], lines


@st.composite
def kept_tables(draw):
    rows, (header, *body) = draw(long_tables() | wide_tables())
    body = draw(st.permutations(body))
    body.insert(draw(st.integers(0, len(body))), [])
    above = draw(st.sampled_from([[], [["Ageing test 12"], []], [["Oven", 85.0], ["Operator", "Kim"]]]))
    below = draw(st.sampled_from([[], [[], ["Checked by Kim"]]]))
    margin = draw(st.sampled_from([[], [""]]))
    return rows, [margin + line for line in [*above, header, *body, *below]]


def assert_holds(data, rows):
    assert sorted(data.to_frame().itertuples(index=False, name=None)) == sorted(rows)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=120)
@given(
    table=kept_tables(),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "n/a", "NaN", "-"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_text_files(folder, table, marks, encoding, newline, missing, quoting):
    def written(cell):
        return f"{cell:.4f}".replace(".", marks[1]) if isinstance(cell, float) else missing if cell is None else cell

    rows, lines = table
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=newline, quoting=quoting)
    writer.writerows(map(written, line) for line in lines)
    (folder / "table.csv").write_bytes(text.getvalue().encode(encoding))
    assert_holds(read(folder / "table.csv"), rows)


@settings(max_examples=30)
@given(table=kept_tables())
def test_workbooks(folder, table):
    rows, lines = table
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(folder / "table.xlsx")
    assert_holds(read(folder / "table.xlsx"), rows)


@settings(max_examples=30)
@given(table=long_tables() | wide_tables(), random=st.randoms(use_true_random=False))
def test_frames_in_any_row_order(table, random):
    rows, (header, *body) = table
    data = read(pd.DataFrame(body, columns=header))
    assert_holds(data, rows)
    assert data == read(pd.DataFrame(random.sample(body, len(body)), columns=header))


@settings(max_examples=80)
@given(
    names=st.lists(ANY_NAMES, min_size=2, max_size=2),
    heading=ANY_NAMES,
    rows=st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 6), st.none() | st.floats(-1e300, 1e300), st.integers(1, 3)),
        max_size=10,
    ),
)
def test_tidy_csv(folder, names, heading, rows):
    frame = pd.DataFrame([(0, 5, 0.1, 1), *rows], columns=["unit", "time", "value", "load"])
    frame = frame.assign(unit=[names[i] for i in frame.unit])
    data = read(frame if heading.strip() in frame else frame.rename(columns={"load": heading}))
    (folder / "tidy.csv").write_bytes(data.tidy_csv().encode())
    assert read(folder / "tidy.csv") == data


@pytest.mark.parametrize("name", ["unit", "time", "value", "Sample"])
def test_a_unit_named_like_a_heading_is_not_a_header(folder, name):
    data = read(pd.DataFrame({"unit": name, "time": [0, 5, 9], "value": [-1.0, 0.1, 2.0], "load": 1.0}))
    (folder / "named.csv").write_text(data.tidy_csv())
    assert read(folder / "named.csv") == data
