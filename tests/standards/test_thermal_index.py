"""Thermal indices against the methods of the R package ADDT, and a known truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeg as bd
from tests.examples import three

SLOPE = 0.9 * 11604.518


def specimens(seed=1, noise=1.0):
    """Half the strength is left after 2,000 hours at 150 °C."""
    cells = [(0, 140)] + [
        (hours * scale, oven) for oven, scale in ((140, 2), (155, 1), (170, 0.4)) for hours in (400, 900, 1500, 2400)
    ]
    frame = pd.DataFrame(np.repeat(cells, 6, axis=0), columns=["hours", "temp_C"])
    half = 2000 * np.exp(SLOPE * (1 / (frame["temp_C"] + 273.15) - 1 / 423.15))
    return frame.assign(
        strength=100 / (1 + (frame["hours"] / half) ** 1.5) + np.random.default_rng(seed).normal(0, noise, len(frame))
    )


def true_index(hours):
    return 1 / (1 / 423.15 + np.log(hours / 2000) / SLOPE) - 273.15


@pytest.mark.parametrize(("method", "expected"), [("least_squares", (21.57, 11.51)), ("ml", (25.62, 13.70))])
def test_the_adhesive_and_polymer_y(shared, method, expected):
    bond = pd.read_csv(shared / "data/adhesive_bond_b.csv").query("censored == 0")
    adhesive = bd.thermal_index(bond.assign(time=168 * bond["time"]), retained=0.7, method=method)
    polymer = bd.thermal_index(shared / "data/polymer_y.csv", retained=0.8, method=method)
    assert [adhesive["estimate"], polymer["estimate"]] == pytest.approx(expected, abs=0.05)
    if method == "ml":
        assert adhesive.attrs["log_likelihood"] == pytest.approx(-288.9057, abs=0.01)
        assert adhesive.attrs["se"] == pytest.approx(3.10, rel=0.05)


@pytest.mark.parametrize("method", ["least_squares", "ml", "posterior"])
def test_a_known_index_is_found(method):
    index = bd.thermal_index(specimens(), hours=20_000, method=method, level=0.99)
    _, lower, upper = three(index)
    assert lower < true_index(2e4) < upper < lower + 10
    assert index["halving_interval"] == pytest.approx(true_index(1e4) - true_index(2e4), rel=0.05)
    assert index.attrs.get("converged", True)


def test_weeks_and_fahrenheit_give_the_same_index():
    frame = specimens()
    other = pd.DataFrame(
        {"Weeks": frame["hours"] / 168, "Oven (F)": 32 + 1.8 * frame["temp_C"], "strength": frame["strength"]}
    )
    np.testing.assert_allclose(three(bd.thermal_index(other)), three(bd.thermal_index(frame)), atol=1e-4)


@pytest.mark.parametrize(
    ("rows", "asked", "message"),
    [
        ("temp_C == 140", {}, "one oven"),
        ("hours in (0, 900)", {}, "one oven|one time"),
        ("hours >= 0", {"retained": 0.99}, "already below"),
        ("hours >= 0", {"retained": 0.05}, "needs two ovens"),
        ("hours > 0", {}, "initial=100"),
    ],
)
def test_an_impossible_request_is_refused(rows, asked, message):
    with pytest.raises(bd.InputError, match=message):
        bd.thermal_index(specimens().query(rows), **asked)


def with_baselines(starts, seed=1, noise=1.0):
    aged = specimens(seed, noise).query("hours > 0")
    values = np.random.default_rng(seed + 1000).normal(100, noise, 18)
    frame = pd.concat([pd.DataFrame({"hours": 0, "temp_C": np.repeat([140, 155, 170], 6), "strength": values}), aged])
    scale = frame["temp_C"].map(dict(zip((140, 155, 170), starts, strict=True))) / 100
    return frame.assign(strength=frame["strength"] * scale).reset_index(drop=True)


def test_least_squares_divides_each_oven_by_its_own_unaged_value():
    frame, logs = with_baselines((105, 100, 95)), {}
    for oven, own in frame.groupby("temp_C"):
        means = own.groupby("hours")["strength"].mean()
        roots = np.roots(np.polyfit(means.index, means / means[0] - 0.5, 3))
        logs[1 / (oven + 273.15)] = np.log(min(root.real for root in roots if not root.imag and root.real > 0))
    slope, intercept = np.polyfit(list(logs), list(logs.values()), 1)
    index = bd.thermal_index(frame)
    assert index["estimate"] == pytest.approx(slope / (np.log(1e5) - intercept) - 273.15)
    assert (
        f"20,000 h, where this line gives {slope / (np.log(2e4) - intercept) - 273.15:.1f}" in index.attrs["notes"][-1]
    )


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_the_curve_allows_for_unaged_values_that_differ(method):
    index = bd.thermal_index(with_baselines((110, 100, 90)), hours=2e4, method=method, level=0.99)
    _, lower, upper = three(index)
    assert lower < true_index(2e4) < upper < lower + 3
    assert [note.code for note in index.attrs["notes"]] == ["reach_in_stress", "unaged_differ"]


def test_the_least_squares_interval_holds_the_truth():
    ends = [three(bd.thermal_index(with_baselines((105, 100, 95), seed, 3), retained=0.6)) for seed in range(40)]
    truth = true_index(1e5 / (1 / 0.6 - 1) ** (1 / 1.5))
    assert sum(lower < truth < upper < lower + 20 for _, lower, upper in ends) >= 34


@pytest.mark.parametrize("method", ["least_squares", "ml"])
def test_swapped_ovens_are_the_first_note(method):
    frame = specimens().replace({"temp_C": {140: 155, 155: 140}})
    with pytest.warns(bd.ModelWarning):
        first = bd.thermal_index(frame, method=method).attrs["notes"][0]
    assert (first.code, "155 °C aged more slowly than 140 °C" in first) == ("ovens_reversed", True)


def test_an_oven_off_its_label_is_a_misfit_of_the_curve():
    notes = bd.thermal_index(specimens().replace({"temp_C": {155: 157}}), method="ml").attrs["notes"]
    assert notes[0].code == "misfit"


def test_an_oven_that_is_left_out_can_contradict_the_line():
    cool = pd.DataFrame({"hours": 1000, "temp_C": 120, "strength": [29, 30, 31]})
    with pytest.warns(bd.ModelWarning):
        notes = bd.thermal_index(pd.concat([specimens(), cool], ignore_index=True)).attrs["notes"]
    assert any(note.code == "contradicted" and "At 120 °C" in note for note in notes)


def test_two_materials_are_asked_about_and_a_name_for_each_oven_is_not():
    frame = specimens()
    with pytest.raises(bd.InputError, match="--where Material=A"):
        bd.thermal_index(frame.assign(Material=["A", "B"] * (len(frame) // 2)))
    named = frame.assign(Chamber=frame["temp_C"].map("ch{}".format))
    assert bd.thermal_index(named).identical(bd.thermal_index(frame))


@pytest.mark.parametrize("hours", [1e4, 2e4, 1e6])
def test_the_index_can_be_saved_with_its_notes(tmp_path, hours):
    index = bd.thermal_index(specimens(), hours=hours)
    index.to_netcdf(tmp_path / "index.nc")
    assert list(np.atleast_1d(xr.load_dataset(tmp_path / "index.nc").attrs["notes"])) == index.attrs["notes"]
