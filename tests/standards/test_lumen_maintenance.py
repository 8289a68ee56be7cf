"""Lumen maintenance against worked examples of TM-21, and its interpolation against closed forms."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

HOURS = [0, 500, 1000, 2000, 3000, 4000, 5000, 6000]
EXAMPLE = [1, 0.9831, 0.9680, 0.9719, 0.9667, 0.9599, 0.9553, 0.9542]  # the US Department of Energy's


def means(hours=HOURS, flux=EXAMPLE, **columns):
    return pd.DataFrame({"unit": str(columns), "time": hours, "value": flux, **columns})


def decaying(alpha, initial, hours=HOURS, **columns):
    return means(hours, np.where(np.array(hours) > 0, initial * np.exp(-alpha * np.array(hours)), 1), **columns)


def codes(found):
    return [note.code for note in found.notes]


def test_the_worked_example_is_capped():
    found = bd.lumen_maintenance(means(), samples=20)
    assert (found.alpha, found.B, found.calculated) == pytest.approx((3.7296e-6, 0.97529, 88_926), rel=2e-5)
    assert (found.reported, found.capped, found.statement) == (36_000, True, "L70(6k) > 36,000 h")
    assert bd.lumen_maintenance(means(), samples=19).reported == 33_000


@pytest.mark.parametrize(
    ("late", "alpha", "initial", "hours"),
    [
        ([0.979, 0.978, 0.978, 0.977, 0.978, 0.978], 2e-6, 0.99776, 51_557),
        ([0.967, 0.961, 0.958, 0.953, 0.955, 0.947], 3.6720e-6, 0.98353, 24_170),
    ],
)
def test_a_longer_test_uses_its_last_5000_hours(late, alpha, initial, hours):
    found = bd.lumen_maintenance(means(range(0, 11_000, 1000), [1, 1.01, 1, 0.99, 0.985, *late]), 0.9, samples=24)
    assert (found.alpha, found.B, found.reported) == pytest.approx((alpha, initial, hours), rel=3e-5)
    assert not found.capped
    assert ["1.75e-07" in note for note in found.notes] == [True] * (alpha == 2e-6)


@pytest.mark.parametrize(
    ("hours", "first"),
    [
        (range(0, 14_000, 1000), 6000),
        (range(0, 6100, 504), 1008),
        ([0, 500, 980, 2000, 3000, 4000, 5000, 5960], 980),
        ([0, 1000, 2000, 3000, 4000, 5030, 6000, 7000, 8000, 9000, 9990], 5030),
    ],
)
def test_which_readings_are_fitted(hours, first):
    hours = np.array(hours)
    flux = 1 - 4e-4 * np.sqrt(hours)
    slope = np.polyfit(hours[hours >= first], np.log(flux[hours >= first]), 1)[0]
    assert bd.lumen_maintenance(means(hours, flux), samples=20).alpha == pytest.approx(-slope)


def leds(count=20, **columns):
    """In lumens. The dim ones decay faster, so a mean of the lumens would not give the example."""
    spread = np.linspace(-1, 1, count)
    shares = 1 - (1 - np.array(EXAMPLE)) * (1 - 0.3 * spread[:, None])
    flux = shares * (300 + 100 * spread[:, None])
    names = np.repeat([f"L{i}" for i in range(count)], len(HOURS))
    return pd.DataFrame({"unit": names, "time": HOURS * count, "value": flux.ravel(), **columns})


def test_each_led_is_divided_by_its_own_start_and_counted():
    found = bd.lumen_maintenance(leds(12))
    assert (found.calculated, found.reported) == pytest.approx((88_926, 33_000), rel=2e-5)


def test_leds_that_were_read_hours_apart_share_a_mean():
    frame = leds()
    frame["time"] += np.repeat(np.linspace(-20, 20, 20), len(HOURS)) * (frame["time"] > 0)
    assert bd.lumen_maintenance(frame).calculated == pytest.approx(88_926, rel=2e-5)


def test_an_led_that_stopped_is_not_counted():
    found = bd.lumen_maintenance(leds().iloc[:-2])
    assert (found.reported, codes(found)) == (33_000, ["missing_leds"])


def test_series_of_different_tests_are_not_averaged_in_silence():
    frame = pd.concat([means(), decaying(5e-6, 1, range(0, 9000, 504)).assign(unit="other")])
    with pytest.warns(bd.ModelWarning, match="different tests"):
        bd.lumen_maintenance(frame, samples=20)


CORNERS = {(55, 350): (3e-6, 1.0), (55, 700): (5e-6, 0.99), (85, 350): (8e-6, 0.98), (85, 700): (16e-6, 0.96)}


def grid():
    return pd.concat(decaying(*own, temp_C=at[0], current_mA=at[1]) for at, own in CORNERS.items())


def test_between_temperatures_and_currents():
    found = bd.lumen_maintenance(grid(), samples=20, stress={"temp_C": 65, "current_mA": 437.5})
    share = (1 / 328.15 - 1 / 338.15) / (1 / 328.15 - 1 / 358.15)
    assert found.alpha == pytest.approx(3.5e-6 ** (1 - share) * 10e-6**share)
    assert pytest.approx(0.9975 * 2 / 3 + 0.975 / 3) == found.B
    assert found.table["alpha"].tolist() == pytest.approx([alpha for alpha, _ in CORNERS.values()])


def test_other_scales_give_the_same():
    frame = grid().assign(temp_K=lambda f: f["temp_C"] + 273.15, current_A=lambda f: f["current_mA"] / 1000)
    one = bd.lumen_maintenance(
        frame.drop(columns=["temp_C", "current_mA"]), samples=20, stress={"temp_K": 338.15, "current_A": 0.5}
    )
    other = bd.lumen_maintenance(grid(), samples=20, stress={"temp_C": 65, "current_mA": 500})
    assert one.calculated == pytest.approx(other.calculated)


def test_a_level_below_the_test_is_raised():
    found = bd.lumen_maintenance(grid(), samples=20, stress={"temp_C": 25, "current_mA": 100})
    assert ((found.alpha, found.B), codes(found)) == (pytest.approx(CORNERS[55, 350]), ["raised_level"])


def test_near_levels_are_one_and_the_least_cap_holds():
    longer = decaying(4e-6, 1, range(0, 9000, 1000), temp_C=84.5, current_mA=350)
    frame = pd.concat([longer, decaying(6e-6, 1, temp_C=85.5, current_mA=700)])
    found = bd.lumen_maintenance(frame, samples=20, stress={"current_mA": 525})
    assert (found.condition.celsius, found.alpha, found.reported) == pytest.approx((85, 5e-6, 36_000))


def test_a_refused_condition_stops_only_what_needs_it():
    frame = pd.concat([grid(), decaying(3e-5, 1, HOURS[:-1], temp_C=105, current_mA=700)])
    found = bd.lumen_maintenance(frame, samples=20, stress={"temp_C": 85, "current_mA": 700})
    assert "needs 6,000" in found.table["reported"].iloc[-1]
    with pytest.raises(bd.InputError, match="at 105 °C and 700 mA"):
        bd.lumen_maintenance(frame, samples=20, stress={"temp_C": 95, "current_mA": 700})


@pytest.mark.parametrize(
    ("frame", "asked", "message"),
    [
        (means().iloc[:-1], {}, "ran for 5,000 h"),
        (means().drop(index=4), {}, "2,000 and 4,000 h are too far apart"),
        (means().iloc[[0, -1]], {}, "too far apart"),
        (means(), {"samples": 9}, "10 samples or more"),
        (means(), {"samples": None}, "samples=20"),
        (means(), {"retained": 70}, "write 0.7"),
        (means().rename(columns={"time": "days"}), {}, "in hours"),
        (grid(), {}, "--use temp_C=55 --use current_mA=350"),
        (grid(), {"stress": {"temp_C": 90, "current_mA": 350}}, "90 °C is above"),
        (grid(), {"stress": {"temp_C": 60, "current_mA": 800}}, "800 mA is above"),
        (pd.concat([means(product="a"), means(product="b")]), {}, "several levels of 'product'"),
    ],
)
def test_what_the_rules_refuse(frame, asked, message):
    with pytest.raises(bd.InputError, match=message):
        bd.lumen_maintenance(frame, **{"samples": 20} | asked)


def test_a_projection_that_the_readings_contradict_is_grave():
    with pytest.warns(bd.ModelWarning, match="within the test, at about 1,500 h"):
        bd.lumen_maintenance(means(flux=[1, 0.85, 0.75, 0.65, 0.6, 0.58, 0.57, 0.565]), samples=20)


def test_the_posterior_stands_beside_it(tmp_path):
    frame = grid()
    frame["value"] += np.random.default_rng(1).normal(0, 5e-4, len(frame)) * (frame["time"] > 0)
    found = bd.lumen_maintenance(frame, 0.9, samples=20, stress={"temp_C": 85, "current_mA": 700}, draws=500)
    truth = np.log(0.96 / 0.9) / 16e-6
    assert [found.life[end].item() for end in ("lower", "upper")] == pytest.approx([truth, truth], rel=0.05)
    assert found.flux([5000])["estimate"].item() == pytest.approx(0.96 * np.exp(-0.08), abs=0.005)
    assert "By the posterior" in str(found)
    assert found.statement in found.report(tmp_path / "r.html").read_text(encoding="utf-8")
