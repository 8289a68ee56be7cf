"""What the analyst knows, in the default analysis: against closed forms, joined tables and simulated truths."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.knowledge.given import Knowledge
from bayesdeg.selection.knowledge.informing import Informing
from bayesdeg.selection.knowledge.likeness import likeness
from bayesdeg.selection.knowledge.products import Product
from bayesdeg.selection.trend.stresses import known_slopes
from bayesdeg.selection.trend.trend import POOL, Trend
from tests.checks.examples import normal_posterior
from tests.examples import three
from tests.selection.test_trend import OVENS, TIMES, knee, simulated, speed

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
BRIEF = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
LINE = bd.CurveModel(shape="linear", varying=["k"])
ENERGY, USE = bd.between(0.6, 0.8), {"temp_C": 40}
Z = stats.norm.ppf([0.5, 0.05, 0.95])


def ovens(celsius, units=6, seed=0):
    return simulated(lambda rows: rows["time"] / 1000 * speed(rows["temp_C"]), units, seed=seed, temp_C=celsius)


def width(life):
    return float(np.log(life["upper"] / life["lower"]))


def informed(answer, question, **given):
    """For knowledge that only weighs the draws, and so needs no refit."""
    return Informing(answer, Knowledge(**given), answer.data, question, None, seed=1).answer()


def with_trend(frame):
    data = bd.read(frame)
    plain = bd.Answer.of({"one": normal_posterior(LINE, data, draws=2000)}, {"one": 1}, Allowance(0.0, 0.0))
    return plain._following(Trend.fit(data, {}, "up", count=POOL))


@pytest.fixture(scope="module")
def one_oven():
    return bd.fit(ovens([100]), threshold=0.6, stress=USE, priors={"Ea": ENERGY}, families=["curve"], **BRIEF)


def test_one_oven_scales_each_draws_life_by_its_own_energy(one_oven):
    energies = one_oven.to_arviz().posterior["Ea"].to_numpy().ravel()
    assert np.quantile(energies, [0.05, 0.95]) == pytest.approx([0.6, 0.8], abs=0.01)
    hot, cool = (one_oven.life_draws(0.5, stress={"temp_C": level}).to_numpy().ravel() for level in (100, 40))
    np.testing.assert_allclose(cool / hot, 1 / speed(40, energies), rtol=2e-3)
    assert np.median(hot) == pytest.approx(600, rel=0.15)


def test_an_answer_that_rests_on_a_prior_says_so_first_and_is_saved_whole(one_oven, tmp_path):
    one_oven.save(tmp_path / "fit.nc")
    for answer in (one_oven, bd.load(tmp_path / "fit.nc")):
        assert repr(answer).startswith("This answer rests mostly on the prior on Ea")
        assert np.isnan(answer.assumptions.loc["Ea", "B10 without"])
        assert answer.life(0.1).identical(one_oven.life(0.1))
    assert "What was assumed" in answer.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_the_prior_the_refusal_shows_the_call():
    with pytest.raises(bd.InputError, match=r'priors=\{"Ea": bd.between'):
        bd.fit(ovens([100]), threshold=0.6, stress=USE, **BRIEF)


@pytest.mark.parametrize(
    ("constant", "law", "value", "factor"),
    [(("Q10", "temp_C"), "q10", 2.0, 2**6), (("exponent", "temp_C"), "power", 3.0, 2.5**3)],
)
def test_a_number_scales_the_trends_clock_exactly(constant, law, value, factor):
    laws = bd.CurveModel(shape="linear", stress={"temp_C": law}).laws
    trend = Trend.fit(
        bd.read(ovens([100])), laws, "up", count=50, known=known_slopes({StressConstant(*constant): value})
    )
    cool, hot = (trend.course({"temp_C": level}).lives(0.6) for level in (40, 100))
    np.testing.assert_allclose(cool / hot, factor, rtol=1e-3)


def test_with_several_ovens_the_prior_and_the_data_are_combined_as_by_bayes_rule():
    data, prior, constant = bd.read(ovens([70, 85, 100], 3)), bd.between(0.7, 0.85), StressConstant("Ea", "temp_C")
    free, both = (
        constant.of_slope(Trend.fit(data, OVENS, "up", count=POOL, known=known).slopes("temp_C"))
        for known in ({}, known_slopes({constant: prior}))
    )
    shares, weights = [0.1, 0.5, 0.9], np.exp(prior.log_density(free))
    assert np.quantile(both, shares) == pytest.approx(
        np.quantile(free, shares, weights=weights, method="inverted_cdf"), abs=0.015
    )
    assert both.std() < 0.7 * free.std()


@pytest.fixture(scope="module")
def lives():
    """A lognormal life whose median is lognormal too, about 1,000 and with a log sd of 0.3."""
    data = bd.read_lives(pd.DataFrame({"time": np.exp(np.log(1000) + stats.norm.ppf((np.arange(11) + 0.5) / 11))}))
    posterior = normal_posterior(bd.LifeModel(distribution="lognormal", fixed={"sigma": 1.0}), data, draws=2000)
    return bd.Answer.of({"life": posterior}, {"life": 1}, None)


def test_a_prior_on_a_life_gives_the_conjugate_posterior(lives, tmp_path):
    logs, prior = np.log(lives.life_draws(0.5).to_numpy()), bd.Prior("LogNormal", mu=7.2, sigma=0.2)
    precisions = np.array([logs.var(), 0.2**2]) ** -1.0
    expected = np.exp(np.average([logs.mean(), 7.2], weights=precisions) + Z / np.sqrt(precisions.sum()))
    answer = informed(lives, Question(), priors={"B50": prior})
    assert three(answer.life(0.5)) == pytest.approx(expected, rel=0.02)
    row = answer.assumptions.loc["B50"]
    assert row["B10 without"] == pytest.approx(lives.life(0.1)["estimate"].item())
    assert row["share"] == pytest.approx(precisions[1] / precisions.sum(), abs=0.05)
    assert not row["conflict"]
    tree = answer.to_arviz().posterior
    np.testing.assert_allclose(np.exp(tree["mu"]), tree["B50"], rtol=1e-6)
    answer.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").life(0.5).identical(answer.life(0.5))


def test_a_life_that_the_data_rule_out_gives_way_with_a_caution(lives):
    answer = informed(lives, Question(), priors={"B50": bd.between(20_000, 30_000)})
    assert three(answer.life(0.5)) == pytest.approx(three(lives.life(0.5)), rel=0.02)
    assert "conflicts with the data, which alone give" in answer._assumed.cautions()[0]


def test_a_life_given_as_a_number_is_kept(lives):
    assert three(informed(lives, Question(), priors={"B50": 1200}).life(0.5)) == pytest.approx(1200, rel=0.02)


@pytest.fixture(scope="module")
def young():
    """Its knee comes at 1,000, and it gets to 2.5 at 1,300."""
    return with_trend(simulated(knee, 12, TIMES[:8], spread=0.05))


def finished(pace=1.0, end=1600):
    frame = simulated(knee, 12, np.arange(0, end + 1, 100.0), spread=0.05, seed=1)
    return bd.read(frame.assign(time=frame["time"] / pace))


def test_a_finished_sister_shows_the_knee(young):
    answer = informed(young, Question(2.5), earlier={"sister": finished(1.1)})
    estimate, lower, upper = three(answer.life(0.5, threshold=2.5))
    assert young.life(0.5, threshold=2.5)["estimate"] > 2000
    assert lower < 1300 < upper
    assert estimate < 1700
    assert answer.borrowing.loc["sister", "weight"] > 0.8
    assert answer.earlier == {"sister": finished(1.1)}


def test_a_product_that_ages_far_otherwise_is_discounted_and_reported(young):
    slow = bd.read(simulated(lambda rows: 3 * (rows["time"] / 20_000) ** 0.4, 12, 20 * TIMES, spread=0.05, seed=1))
    falling = bd.read(simulated(lambda rows: -rows["time"] / 300))
    answer = informed(young, Question(2.5), earlier={"slow": slow, "falling": falling})
    assert answer.borrowing["conflict"].all()
    assert answer.borrowing["weight"].sum() < 0.1
    assert three(answer.life(0.5, threshold=2.5))[:2] == pytest.approx(
        three(young.life(0.5, threshold=2.5))[:2], rel=0.05
    )
    assert [note.code for note in answer._assumed.cautions()] == ["earlier_conflict"] * 2
    assert answer.borrowing.loc["falling", "note"] == "its readings go the other way"


def test_sisters_that_were_seen_no_further_do_not_narrow_the_doubt_about_the_shape(young):
    answer = informed(young, Question(2.5), earlier={str(k): finished(1 + k / 50, end=700) for k in range(3)})
    assert answer.borrowing["weight"].sum() > 0.9
    assert width(answer.life(0.5, threshold=2.5)) > 0.9 * width(young.life(0.5, threshold=2.5))


def test_earlier_lives_of_the_same_product_are_the_joined_table_and_a_similar_ones_count_for_less():
    model, rng = bd.LifeModel(), np.random.default_rng(1)
    own, earlier = (pd.DataFrame({"hours": 1000 * rng.weibull(2, count), "failed": 1}) for count in (4, 60))
    joined, alone = (bd.fit(frame, **BRIEF) for frame in (pd.concat([own, earlier], ignore_index=True), own))
    same, similar = (
        bd.fit(own, earlier=[model.fit_mle(earlier)], relation=one, **BRIEF) for one in ("same", "similar")
    )
    np.testing.assert_allclose(three(same.life(0.1)), three(joined.life(0.1)), rtol=1e-6)
    assert width(same.life(0.1)) < width(similar.life(0.1)) < 0.8 * width(alone.life(0.1))
    assert same.borrowing.loc["test 1", ["weight", "conflict"]].tolist() == [1.0, False]


def test_one_oven_takes_its_energy_from_a_similar_products_several():
    earlier = ovens([70, 85, 100], seed=1)
    answer = bd.fit(ovens([100]), threshold=0.6, stress=USE, earlier=[earlier], families=["curve"], **BRIEF)
    estimate, lower, upper = answer.summary().loc["trend: Ea_life_eV_temp_C", ["estimate", "lower", "upper"]]
    assert estimate == pytest.approx(0.7, abs=0.1)
    assert 0.4 < upper - lower < 0.7
    assert repr(answer).startswith("This answer rests mostly on the earlier tests")


def test_a_vouched_shape_takes_away_the_doubt_about_it_unless_the_readings_object():
    frame = simulated(lambda rows: np.sqrt(rows["time"] / 1000), spread=0.05)
    right, wrong = (bd.fit(frame, threshold=5, shapes=[one], families=["curve"], **BRIEF) for one in ("root", "linear"))
    _, lower, upper = three(right.life(0.5))
    assert lower < 25_000 < upper < 1.3 * lower
    assert repr(right).startswith("This answer rests mostly on the shape")
    assert not right.assumptions.loc["shapes", "conflict"]
    assert wrong.assumptions.loc["shapes", "conflict"]
    assert any("object to the shape" in note and "“root”" in note for note in wrong.cautions)
    assert width(wrong.life(0.5)) > 2 * width(wrong.leader.life(0.5))


def test_a_vouched_shape_in_one_oven_owes_its_doubt_to_the_energy():
    answer = bd.fit(
        ovens([100]), threshold=3, stress=USE, shapes="linear", priors={"Ea": ENERGY}, families="curve", **BRIEF
    )
    assert answer.assumptions.loc["Ea", ["lower", "upper"]].tolist() == pytest.approx([0.6, 0.8], abs=0.03)
    assert answer.uncertainty(0.5).loc["stress law", "share"] > 0.9
    assert width(answer.life(0.5)) == pytest.approx(np.log(speed(40, 0.6) / speed(40, 0.8)), rel=0.2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"priors": {"ea": 0.7}}, "name in priors.*Ea"),
        ({"priors": {"Ea": 70}}, "Ea is in eV"),
        ({"priors": {"B10": -5}}, "B10 must be"),
        ({"priors": {"B10": "900..1000", "B50": "100..200"}}, "B10 above B50"),
        ({"shapes": ["lienar"]}, "linear"),
        ({"shapes": ["first_order"], "families": ["curve"]}, "no shape among first_order"),
        ({"relation": "alike"}, "similar"),
        ({"earlier": [ovens([70, 100]).query("time < 500")]}, "count twice"),
        ({"earlier": [ovens([70], seed=1).drop(columns="temp_C")], "relation": "same"}, "temp_C"),
        ({"earlier": [ovens([70], seed=1).eval("value = value + 90")], "relation": "same"}, "relative=True"),
        ({"earlier": ["no_such.nc"]}, "no file"),
    ],
)
def test_what_cannot_be_meant_is_refused(given, message):
    with pytest.raises(bd.InputError, match=message):
        bd.fit(ovens([70, 100]), threshold=0.6, stress=USE, **given, **BRIEF)


def test_the_command_takes_knowledge_and_its_toml_gives_the_same_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ovens([100]).to_csv("new.csv", index=False)
    ovens([100], seed=1).to_csv("old.csv", index=False)
    flags = "--threshold 0.6 --use temp_C=40 --prior Q10=2 --prior B50=30000..50000 --earlier old.csv --family curve"
    assert main(["fit", "new.csv", *flags.split(), "--out", "a"]) == 0
    assert tomllib.loads((tmp_path / "a/analysis.toml").read_text())["knowledge"]["earlier"] == ["../old.csv"]
    assert main(["run", "a/analysis.toml", "--out", "b"]) == 0
    first, second = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "ab")
    assert first["life"]["B50"]["posterior"]["estimate"] == pytest.approx(600 * 2**6, rel=0.15)
    assert first["life"]["B10"]["posterior"] == pytest.approx(second["life"]["B10"]["posterior"])
    assert list(first["assumptions"]) == ["Q10", "B50", "earlier"]
    assert list(bd.load("a/fit.nc").earlier) == ["old.csv"]


def test_a_product_that_has_gone_no_way_to_its_threshold_is_not_compared():
    def product(progress):
        return Product(pd.DataFrame(index=[0]), np.array([progress]), 0.0, 1.0, lambda *asked: np.ones(5))

    with pytest.raises(bd.InputError, match="its readings have not yet gone"):
        likeness(product(0.3), product(-0.1), {})
    with pytest.raises(bd.InputError, match="this test's readings have not yet gone"):
        likeness(product(-0.1), product(-0.05), {})


@pytest.mark.parametrize(("celsius", "heading"), [([80, 100], "Oven (°C)"), ([80], "temp_C")])
def test_one_oven_says_why_an_earlier_test_lent_it_no_energy(celsius, heading):
    earlier = {"2025": ovens(celsius, seed=1).rename(columns={"temp_C": heading})}
    with pytest.raises(bd.InputError, match="no earlier test shows.*“2025”.*no column temp_C with several"):
        bd.fit(ovens([100]), threshold=3, stress=USE, earlier=earlier, **BRIEF)
