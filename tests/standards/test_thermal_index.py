"""Thermal indices against the methods of the R package ADDT, and a known truth."""

import numpy as np
import pandas as pd
import pytest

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
