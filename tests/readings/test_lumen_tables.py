"""LM-80 tables as laboratories keep them."""

import numpy as np
import openpyxl
import pytest

import bayesdeg as bd
from bayesdeg.readings.lumen_tables import conditions_in, read_lumen

HOURS = [1000, 2000, 3000, 4000, 5000, 6000]
LUMENS = np.linspace(98, 110, 10)  # so near 100 that they could pass for percentages
SHARES = (1 - np.outer([3, 5, 4, 6, 2, 4, 5, 3, 6, 4], HOURS) * 1e-6).round(5)


def rows(values=100 * SHARES, before=lambda i: [i + 1, LUMENS[i]]):
    return [[*before(i), *own] for i, own in enumerate(np.asarray(values).tolist())]


def totals(before):
    named = {"Ave.": np.mean, "Med.": np.median, "σ": np.std, "Min.": np.min}
    return [["n", *[10] * (before + 6)], *([name, *[1] * before, *of(100 * SHARES, 0)] for name, of in named.items())]


def written(path, lines, separator=","):
    path.write_text("\n".join(separator.join(map(str, line)) for line in lines), encoding="utf-8")
    return path


def shares_of(data):
    return data.to_frame()["value"].to_numpy().reshape(-1, 7)[:, 1:]


HEADER = ["No.", "0hr(Initial)", *(f"{hours}hrs" for hours in HOURS)]
LAYOUTS = {
    "lumens": [["Sample", 0, *HOURS], *rows(SHARES * LUMENS[:, None])],
    "headings as floats": [["Sample", 0.0, *(f"{h:.3E}" for h in HOURS)], *rows(SHARES * LUMENS[:, None])],
    "lumens, then percentages": [["LM-80 report"], [], HEADER, *rows(), *totals(1)],
    "lumens, then shares": [HEADER, *rows(SHARES)],
    "no start": [["LED", *(f"{h // 1000} kh" for h in HOURS)], *rows(before=lambda i: [f"L{i}"])],
    "signs": [HEADER, *rows([[f"{share:.3%}" for share in own] for own in SHARES])],
    "other measurements": [
        ["Lamp #", "Initial flux (lm)", "Vf (V)", "CCT (K)", *HOURS],
        *rows(before=lambda i: [i + 1, LUMENS[i], 3.1, 3000 + i]),
        *totals(3),
    ],
    "two tiers": [
        ["No.", "VF(V)", "Φ(lm)", "Lumen maintenance (%)", *[""] * 5, "Chromaticity shift"],
        ["", HEADER[1], *HEADER[1:], *HEADER[2:]],
        *rows(np.c_[100 * SHARES, (1 - SHARES) / 10], lambda i: [i + 1, 3.1, LUMENS[i]]),
    ],
    "colour below": [HEADER, *rows(), [], ["Chromaticity shift"], HEADER, *rows((1 - SHARES) / 10)],
    "a column for each": [["Hours", *(f"LED {i}" for i in range(10))], [0, *(20 * LUMENS)]]
    + [[hours, *(20 * LUMENS * SHARES[:, i])] for i, hours in enumerate(HOURS)],
    "long": [["LED", "Tc (°C)", "Hours", "Flux (lm)", "Vf (V)"]]
    + [
        [i, 85, t, LUMENS[i] * v, 3 + v / 9]
        for i in range(10)
        for t, v in zip([0, *HOURS], [1, *SHARES[i]], strict=True)
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_each_leds_shares(tmp_path, layout):
    np.testing.assert_allclose(shares_of(read_lumen(written(tmp_path / "a.csv", LAYOUTS[layout]))), SHARES)


def test_decimal_commas_and_thousands(tmp_path):
    lines = [["Nr", *(f"{hours:,} h".replace(",", ".") for hours in HOURS)]]
    lines += [[str(cell).replace(".", ",") for cell in line] for line in rows(before=lambda i: [i])]
    data = read_lumen(written(tmp_path / "a.csv", lines, ";"))
    np.testing.assert_allclose(shares_of(data), SHARES)
    assert data.to_frame()["time"].max() == 6000


def test_tables_under_titles_or_on_sheets_have_their_conditions(tmp_path):
    book, lines = openpyxl.Workbook(), [["Drive current: 700 mA"]]
    for celsius, power in ((55, 1), (85, 2)):
        table = [HEADER, *rows(100 * SHARES**power), *totals(1)]
        lines += [[], [f"Ts = {celsius} °C; Ta = {celsius - 2} °C"], *table]
        page = book.create_sheet(f"{celsius}C 700mA")
        for line in table:
            page.append(line)
    book.save(tmp_path / "a.xlsx")
    for path in (tmp_path / "a.xlsx", written(tmp_path / "a.csv", lines)):
        data = read_lumen(path)
        assert data.to_frame()[["temp_C", "current_mA"]].drop_duplicates().to_numpy().tolist() == [[55, 700], [85, 700]]
        np.testing.assert_allclose(shares_of(data), np.r_[SHARES, SHARES**2])


@pytest.mark.parametrize(
    ("title", "levels"),
    [
        ("Case temperature (°C) 84.6", {"temp_C": 84.6}),
        ("Ambient 83 °C, case 85 °C, 1,000 mA", {"temp_C": 85, "current_mA": 1000}),
        ("Data set 2: 105°C, 1.050 A", {"temp_C": 105, "current_mA": 1050}),
        ("Tested at 55 °C and 85 °C; If (mA) 350", {"current_mA": 350}),
        ("IES LM-80-15 report on 3000K LEDs", {}),
    ],
)
def test_the_conditions_in_a_title(title, levels):
    assert conditions_in(title) == pytest.approx(levels)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, *rows(), [], HEADER, *rows()], "twice at one condition"),
        ([HEADER, *rows(), ["", 104, *[97] * 6]], "row 12 has readings but no name"),
        ([HEADER, *rows(), [11, 104, 99, 98, 0, 0, 0, 0]], "If that LED failed"),
        ([HEADER, *rows(), [11, 104, 99, 98, 97, "fail"]], "row 12, column '4000hrs' holds 'fail'"),
        ([["LED", *HOURS], *rows(300 * SHARES, lambda i: [i])], "no flux at 0 h"),
        ([HEADER, *rows(), ["Streuung", 3, *[0.4] * 6]], "'Streuung' starts far below"),
        ([[*HEADER[:-1], "last"], *rows()], "column H seems to hold readings"),
        ([["Forward voltage"], HEADER, *rows()], "another quantity"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, lines, message):
    with pytest.raises(bd.InputError, match=message):
        read_lumen(written(tmp_path / "a.csv", lines))
