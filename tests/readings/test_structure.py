"""Tables whose headings do not say which column is which, or which rows are one unit."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import read

pytestmark = pytest.mark.filterwarnings("error")


def ageing(ovens=(60, 90, 120), units=3, times=(0, 0.25, 0.5, 1, 2), seed=0):
    """`unit` runs on through the ovens, and `place` starts again in each."""
    rows = pd.DataFrame(itertools.product(ovens, range(1, units + 1), times), columns=["oven", "place", "time"])
    noise = np.random.default_rng(seed).uniform(0, 0.4, len(rows))
    unit = rows.groupby(["oven", "place"], sort=False).ngroup() + 1
    return rows.assign(unit=unit, value=(1 + rows.time / max(times) * (rows.oven / 30 + rows.place) + noise).round(5))


def written(rows, **headings):
    return rows[list(headings)].rename(columns=headings)


def paths(frame, by="unit"):
    return sorted(sorted(zip(own.time, own.value, strict=True)) for _, own in frame.groupby(by))


@settings(max_examples=40)
@given(
    unit=st.sampled_from(["Unit Number", "Specimen", "Device", "Batch", "Resistor", "Laser no."]),
    time=st.sampled_from(["Thousands of Hours", "Millions of Cycles", "Weeks", "Hours on test", "TimeH"]),
    value=st.sampled_from(["Percent Increase", "Current", "Power Drop (dB)", "Inches", "Breakdown voltage"]),
    oven=st.sampled_from(["DegreesC", "Tj", "Grams", "Load (N)"]),
    numbers=st.sampled_from(["unit", "place"]),
    prefix=st.sampled_from(["", "R"]),
    columns=st.permutations(range(4)),
    order=st.sampled_from([["unit", "time"], ["time", "unit"], ["oven", "time"], ["place", "time"], ["value"]]),
    units=st.integers(2, 5),
    seed=st.integers(0, 99),
)
def test_textbook_tables(unit, time, value, oven, numbers, prefix, columns, order, units, seed):
    rows = ageing(units=units, seed=seed).sort_values(order)
    rows["name"] = prefix + rows[numbers].astype(str)
    data = read(written(rows, name=unit, time=time, value=value, oven=oven).iloc[:, columns])
    assert paths(data.to_frame()) == paths(rows)
    assert paths(data.to_frame(), oven) == paths(rows, "oven")
    assert (data.labels["time"], data.labels["value"]) == (time, value)


@settings(max_examples=15)
@given(
    value=st.sampled_from(["Newtons", "kV", "Response", "Breakdown voltage"]),
    second=st.booleans(),
    lost=st.sets(st.integers(0, 44), max_size=8),
    random=st.randoms(use_true_random=False),
    order=st.sampled_from([["oven", "time"], ["time", "oven"]]),
)
def test_destructive_tables_with_no_unit_column(value, second, lost, random, order):
    rows = ageing(seed=random.randrange(99)).drop(index=list(lost)).sort_values(order)
    rows["rh"] = np.where(rows.oven == 90, 85, 20)
    data = read(written(rows, value=value, time="Weeks", oven="DegreesC", **({"rh": "RH"} if second else {})))
    assert data.is_destructive
    assert paths(data.to_frame(), "DegreesC") == paths(rows, "oven")
    assert "specimen of its own" in data.notes[-1]


@pytest.mark.parametrize("order", [["oven", "time"], ["time"]])
@pytest.mark.parametrize("first", [0, 0.3])
def test_ovens_with_no_unit_column_are_a_series_each(order, first):
    schedules = {5: (first, 6, 12, 18), 25: (2 * first, 3, 7, 9), 40: (3 * first, 1, 2, 4)}
    rows = pd.DataFrame([(t, 100 - t * oven / 25, oven) for oven, times in schedules.items() for t in times])
    rows = rows.set_axis(["time", "value", "oven"], axis=1).sort_values(order)
    data = read(rows.rename(columns={"oven": "temp_C"}))
    assert data.units == ("temp_C=5", "temp_C=25", "temp_C=40")
    assert paths(data.to_frame()) == paths(rows, "oven")


def test_two_stresses_part_the_units_together():
    rows = pd.concat([ageing((60, 90), seed=mA).assign(mA=mA) for mA in (30, 40)])
    data = read(written(rows, value="Light", place="Unit", time="Hours", oven="DegreesC", mA="mA"), stress="mA")
    assert paths(data.to_frame()) == paths(rows, ["unit", "mA"])
    assert data.units[0] == "1 (DegreesC=60, mA=30)"


def test_specimen_numbers_that_start_again_in_each_oven_are_not_a_step_test():
    rows = pd.DataFrame({"temp_C": np.repeat([50, 70], 6), "Specimen": list(range(6)) * 2, "value": np.arange(12.0)})
    assert read(rows.assign(time=[4, 4, 8, 8, 16, 16, 1, 1, 2, 2, 3, 3])).is_destructive


@pytest.mark.parametrize(
    ("times", "temperatures"),
    [
        ([1, 2, 3, 4, 5, 6], [60, 60, 80, 80, 100, 100]),
        ([1, 2, 3, 4, 5, 6], [60, 80, 60, 80, 60, 80]),
        ([0, 1, 1, 2, 2, 3], [60, 60, 80, 80, 60, 60]),
    ],
)
def test_one_unit_under_a_changing_stress_stays_one(times, temperatures):
    rows = pd.DataFrame({"time": times, "value": np.add(times, 1.0), "temp_C": temperatures})
    assert read(rows).units == ("1",)
    assert "whose 'temp_C' changed" in read(rows).notes[0]
    assert read(pd.concat([rows.assign(unit="a"), rows.assign(unit="b")])).units == ("a", "b")


def test_repeated_measurements_do_not_part_a_unit():
    rows = pd.concat([ageing((60,), seed=k).assign(rep=k) for k in (1, 2)])[["unit", "time", "value", "rep"]]
    with pytest.warns(DataWarning, match="if they are different units"):
        assert len(read(rows).units) == 3


def test_batches_with_repeated_assays_are_the_units():
    rows = pd.concat([ageing((25,), seed=k) for k in (1, 2)])
    assert paths(read(written(rows, time="Month", unit="Batch", value="Drug%")).to_frame()) == paths(rows)


def test_paths_one_under_another_are_units():
    rows = ageing()
    assert paths(read(written(rows, time="Hours", value="Wear", oven="temp_C")).to_frame()) == paths(rows)


def test_the_time_is_the_column_that_rises_in_each_unit():
    rows = ageing()
    frame = written(rows, value="Verschleiß", unit="Probe", oven="Stufe", time="Laufleistung")
    with pytest.warns(DataWarning, match="'Laufleistung' was taken as the time"):
        assert paths(read(frame).to_frame()) == paths(rows)
    assert read(frame, unit="Probe").stress_columns == ("Stufe",)


@pytest.mark.parametrize(
    ("extra", "value"),
    [
        ({"Sqrt Hours": lambda rows: rows.Hours**0.5}, "Wear"),
        ({"Row": lambda rows: np.arange(len(rows)) + 1}, "Wear"),
        ({"Reading": lambda rows: rows.groupby("Unit").cumcount() + 1}, "Wear"),
        ({"Batch": lambda rows: rows.Unit // 4, "Imputed": lambda rows: 1 * (rows.index == 7)}, "Current"),
        ({}, "Response time (ms)"),
    ],
)
def test_bookkeeping_is_not_taken_for_the_readings(extra, value):
    rows = ageing()
    data = read(written(rows, unit="Unit", time="Hours", value=value).assign(**extra))
    assert (paths(data.to_frame()), data.labels["value"]) == (paths(rows), value)


def test_of_two_unit_columns_the_finer_is_the_unit():
    rows = ageing().assign(kind=lambda rows: "type " + rows.oven.astype(str))
    data = read(written(rows, kind="Device", unit="Specimen", time="time", value="value"))
    assert (len(data.units), data.label_columns) == (9, ("Device",))


def test_a_wide_table_may_hold_several_ovens_or_specimens():
    rows = ageing()
    wide = rows.pivot(index=["oven", "time"], columns="place", values="value").add_prefix("S").reset_index()
    wide = wide.rename(columns={"oven": "Temp (°C)"})
    with pytest.raises(InputError, match="--layout wide.*--layout destructive"):
        read(wide)
    assert paths(read(wide, layout="wide").to_frame()) == paths(rows)
    specimens = read(wide, layout="destructive")
    assert specimens.is_destructive
    assert paths(specimens.to_frame(), "Temp (°C)") == paths(rows, "oven")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(Depth=rows.Wear * 2), "--value COLUMN.*'Wear', 'Depth'"),
        (lambda rows: rows.assign(Rating=rows.Wear.round()), "--value COLUMN.*'Wear', 'Rating'"),
        (lambda rows: rows.rename(columns={"Unit": "Replicate"}), "--unit Replicate.*--layout destructive"),
        (
            lambda rows: rows.assign(Wear=1 * (rows.Wear > 3), g=rows.Unit * 10).drop(columns="Unit"),
            "--value",
        ),
    ],
)
def test_it_asks_when_two_readings_of_the_table_remain(change, message):
    with pytest.raises(InputError, match=message):
        read(change(written(ageing((60,)), unit="Unit", time="Hours", value="Wear")))


def test_layout_overrules_what_was_inferred():
    frame = written(ageing(), place="unit", time="time", value="value", oven="temp_C")
    with pytest.warns(DataWarning, match="if they are different units"):
        assert len(read(frame, layout="long").units) == 3
    assert len(read(frame, layout="destructive").units) == 45
    assert len(read(frame.drop(columns="unit"), layout="single").units) == 1


def test_an_oven_written_once_is_carried_down():
    rows = ageing()
    frame = written(
        rows.assign(once=rows.oven.where(rows.index % 15 == 0)), once="T", place="Unit", time="t", value="y"
    )
    data = read(frame, stress="T")
    assert (paths(data.to_frame()), paths(data.to_frame(), "T")) == (paths(rows), paths(rows, "oven"))
    assert frame["T"].count() == 3


@pytest.mark.parametrize("names", [{"place": "Unit"}, {"unit": "Resistor"}, {}])
def test_a_row_for_each_unit_needs_no_unit_heading(names):
    rows = ageing()
    table = rows.pivot(index=["unit", "place", "oven"], columns="time", values="value").reset_index()
    data = read(table.drop(columns=list({"unit", "place"} - set(names))).rename(columns={"oven": "temp_C", **names}))
    assert (paths(data.to_frame()), data.stress_columns) == (paths(rows), ("temp_C",))


def test_sample_numbers_within_each_device_are_units():
    rows = ageing().assign(kind=lambda rows: "D" + rows.oven.astype(str))
    data = read(written(rows, kind="Device", place="Sample", time="Hours", value="Drift"))
    assert paths(data.to_frame()) == paths(rows)


def test_what_comes_with_a_destructive_test():
    rng = np.random.default_rng(3)
    rows = ageing(units=4).sort_values("time")
    frame = written(rows, time="Weeks", oven="DegreesC", value="Strength")
    assert read(frame.assign(Order=rng.permutation(60), Resin=np.where(rows.place > 2, "x", "y"))).is_destructive
    with pytest.warns(DataWarning, match="whatever its 'Count'"):
        read(frame.assign(Count=np.where(rows.index == 7, 3, 1)))


def test_a_measured_oven_temperature_is_not_the_value_and_still_parts_the_ovens():
    rows = ageing(units=1)
    rows["measured"] = rows.oven + np.random.default_rng(1).normal(0, 0.3, len(rows))
    assert paths(read(written(rows, measured="T", time="Hours", value="Drift")).to_frame()) == paths(rows)


def test_a_bare_table_of_time_and_value_is_one_unit_whatever_repeats():
    data = read(ageing((60,))[["time", "value"]])
    assert data.units == ("1",)
    assert "--layout destructive" in data.notes[-1]


@pytest.mark.parametrize("ovens", ["Oven (°C),85,85,105,105", "Oven (°C),85,,105,", 'Oven,"85,0 °C",,105 °C,'])
@pytest.mark.parametrize("order", [1, -1])
def test_a_row_beside_the_header_gives_each_columns_oven(ovens, order, tmp_path):
    lines = [*[ovens, "Hours,C1,C2,C3,C4"][::order], "0,100,101,99,100", "250,99,99,95,96", "500,97,98,91,92"]
    (file := tmp_path / "wide.csv").write_text("\n".join(lines), encoding="utf-8")
    frame = read(file).to_frame()
    assert len(frame) == 12
    assert frame.groupby("unit")["Oven (°C)"].max().to_dict() == {"C1": 85, "C2": 85, "C3": 105, "C4": 105}


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        (["C01 85°C", "c02 85°c", "C03 105°C"], {"temp_C": [85, 85, 105]}),
        (["U1-85 degC", "U2 (-40 °C)", "U3 @ 37.5°C"], {"temp_C": [85, -40, 37.5]}),
        (["U1 185°F", "U2 185°F", "U3 221°F"], {"temp_F": [185, 185, 221]}),
        (["Cell1 1C", "Cell2 1C", "Cell3 2C"], {}),
        (["U1 85°C", "U2 185°F", "U3 105°C"], {}),
        (["U1 85°C", "U2 85°C", "U3"], {}),
    ],
)
def test_a_temperature_in_every_heading_is_each_units_stress(headings, expected):
    table = pd.DataFrame({"Hours": [0, 250, 500]} | {name: [100, 98 - k, 95 - k] for k, name in enumerate(headings)})
    frame = read(table, layout="wide").to_frame().query("time == 250").sort_values("value", ascending=False)
    assert frame.drop(columns=["unit", "time", "value"]).to_dict("list") == expected


@pytest.mark.parametrize("first", ["Oven 1", "Ambient"])
def test_a_unit_that_is_named_like_a_stress_keeps_its_first_reading(first, tmp_path):
    rows = [f"{unit},{time},{100 - time / 10}" for unit in (first, "B") for time in (0, 10, 20)]
    (file := tmp_path / "long.csv").write_text("\n".join(["unit,time,value", *rows]))
    assert len(read(file).to_frame()) == 6
