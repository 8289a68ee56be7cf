"""Optimal plans against Meeker and Escobar's, a closed form, random plans and simulation."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

_SIGMA = 0.6
_AT_50, _AT_120 = np.log(183) - _SIGMA * np.log(-np.log([0.999, 0.1]))
LIVES = bd.LifeModel(stress={"temp_C": bd.Arrhenius(ref=(50, 120))}).at(
    {"mu": _AT_50, "alpha_temp_C": _AT_50 - _AT_120, "sigma": _SIGMA}
)
LIFE_TEST = {"units": 300, "duration": 183, "highest": {"temp_C": 120}, "stress": {"temp_C": 50}}
BOND = bd.CurveModel(
    "y0 * exp(-k * sqrt(t))",
    positive=["y0", "k"],
    transform="log",
    destructive=True,
    stress={"temp_C": bd.Arrhenius(ref=(50, 70))},
).at(
    {
        "y0": np.exp(4.471),
        "k": 0.1025,
        "alpha_temp_C": 2 * 0.6364 * 11604.518 * (1 / 323.15 - 1 / 343.15),
        "sigma_eps": 0.158,
    }
)
BOND_ASKED = {"stress": {"temp_C": 25}, "threshold": 40, "p": 0.01}
BOND_TEST = {"units": 88, "duration": 16, "highest": {"temp_C": 70}, **BOND_ASKED}
WEAR = bd.PathModel(time_scale="linear", initial=0, direction="up", stress={"temp_C": bd.Arrhenius(ref=(40, 100))}).at(
    {"mu_a": 0.002, "sigma_a": 0.0004, "alpha_temp_C": 3.0, "sigma": 0.08}
)
WEAR_ASKED = {"stress": {"temp_C": 40}, "threshold": 30}


@pytest.fixture(scope="module")
def optimum():
    return bd.optimal_plan(LIVES, **LIFE_TEST)


def test_a_plan_in_words_and_its_table_for_programs(optimum):
    assert f"that is {np.exp(1.6449 * optimum.se):.3g}." in optimum.describe()
    assert "test until" in repr(optimum)
    assert optimum.shown()["times"].tolist() == ["183", "183"]


def test_the_textbook_life_test(optimum):
    assert optimum.table["temp_C"].tolist() == pytest.approx([94.65, 120], abs=0.1)
    assert optimum.table["units"].tolist() == [212, 88]
    assert optimum.se == pytest.approx(0.3794, abs=1e-3)
    theirs = bd.Plan(units=[156, 60, 84], duration=183, stress={"temp_C": [78, 98, 120]})
    assert optimum.se_of(theirs) == pytest.approx(0.4375, abs=1e-3)
    compromise = bd.optimal_plan(LIVES, kind="compromise", **LIFE_TEST)
    assert (len(compromise.table), compromise.table["units"].iloc[1]) == (3, 60)
    assert optimum.se < compromise.se <= 0.4375


def test_the_destructive_test():
    plan = bd.optimal_plan(BOND, **BOND_TEST)
    assert plan.table["times"].tolist() == [0, 16, 16]
    assert plan.table["temp_C"].tolist()[1:] == pytest.approx([54.76, 70], abs=0.15)
    assert plan.table["share"].tolist() == pytest.approx([0.204, 0.635, 0.162], abs=0.006)
    assert plan.factor() == pytest.approx(1.909, abs=0.003)


def test_the_adhesive_test_as_it_was_run(shared):
    cells = pd.read_csv(shared / "data/adhesive_bond_b.csv").groupby(["temp_C", "time"]).size().reset_index()
    run = bd.Plan(
        units=cells[0].tolist(), times=cells[["time"]].to_numpy(), duration=16, stress={"temp_C": cells["temp_C"]}
    )
    assert np.exp(1.96 * bd.optimal_plan(BOND, **BOND_TEST).se_of(run)) == pytest.approx(2.465, abs=0.005)


def test_exponential_lives_have_the_error_of_their_failures():
    known = bd.LifeModel(distribution="exponential").at({"mu": np.log(500)})
    plan = bd.optimal_plan(known, units=80, duration=300)
    assert plan.se == pytest.approx((80 * -np.expm1(-0.6)) ** -0.5, rel=2e-3)
    assert plan.by_duration([600]).item() == pytest.approx((80 * -np.expm1(-1.2)) ** -0.5, rel=2e-3)
    assert plan.by_units([320]).item() == pytest.approx(plan.se / 2)


def test_no_random_plan_does_better(optimum):
    rng, bond = np.random.default_rng(1), bd.optimal_plan(BOND, **BOND_TEST)

    def random(best, low, high, **more):
        units = 1 + rng.multinomial(best.units - 4, rng.dirichlet(np.ones(4)))
        levels = [*rng.uniform(low, high, 3), high]
        return best.se_of(bd.Plan(units=units, duration=best.plan.duration, stress={"temp_C": levels}, **more))

    assert 1 <= min(random(optimum, 50, 120) for _ in range(60)) / optimum.se < 1.1
    assert (
        1 <= min(random(bond, 25, 70, times=[[0], [16], [rng.uniform(0, 16)], [16]]) for _ in range(60)) / bond.se < 1.3
    )


@pytest.mark.parametrize(
    ("truth", "limits", "asked"),
    [
        (LIVES, LIFE_TEST | {"units": 600}, {"stress": {"temp_C": 50}}),
        (BOND, BOND_TEST | {"units": 150}, BOND_ASKED),
        (WEAR, {"units": 100, "duration": 500, "highest": {"temp_C": 100}, "readings": 4}, WEAR_ASKED),
    ],
    ids=["lives", "destructive", "repeated"],
)
def test_the_stated_error_is_the_simulated_one(truth, limits, asked):
    plan = bd.optimal_plan(truth, **limits | asked)
    table = bd.compare_plans(truth, {"best": plan}, repetitions=120, seed=1, executor=1, **asked)
    assert table.loc["best", "failed"] == 0
    assert table.loc["best", "se"] == pytest.approx(plan.se, rel=0.15)


def test_two_stresses_can_both_be_estimated():
    laws = {"temp_C": bd.Arrhenius(ref=(40, 120)), "volts": bd.PowerLaw(ref=(5, 20))}
    known = bd.LifeModel(stress=laws).at({"mu": 12, "alpha_temp_C": 4, "alpha_volts": 3, "sigma": 0.5})
    plan = bd.optimal_plan(
        known, units=200, duration=1000, highest={"temp_C": 120, "volts": 20}, stress={"temp_C": 40, "volts": 5}
    )
    assert plan.units == 200
    assert known.model.fit_mle(known.model.simulate(known.params, plan.plan, seed=1)).converged


def test_under_a_posterior_the_expected_variance_is_least():
    pilot = LIVES.model.simulate(LIVES.params, pd.DataFrame({"temp_C": [100, 120], "count": 25, "time": 300}), seed=1)
    posterior = LIVES.model.fit(pilot, seed=1, progress=False)
    hedged, plug_in = (
        bd.optimal_plan(result, **LIFE_TEST) for result in (posterior, posterior.model.at(posterior.params))
    )
    assert plug_in.se < hedged.se <= hedged.se_of(plug_in.plan)


def test_a_plan_with_inspections_gives_intervals_and_one_of_specimens_reads_each_once():
    lives = LIVES.model.simulate(LIVES.params, bd.Plan(units=50, interval=61, duration=183, stress={"temp_C": 120}), 1)
    assert set(lives.to_frame()[["lower", "upper"]].itertuples(index=False)) == {
        (0, 61),
        (61, 122),
        (122, 183),
        (183, np.inf),
    }
    specimens = BOND.model.simulate(
        BOND.params, bd.Plan(units=[2, 3], times=[4, 8], duration=8, stress={"temp_C": [50, 70]}), 1
    )
    assert specimens.is_destructive
    assert specimens.to_frame().groupby(["temp_C", "time"]).size().tolist() == [2, 2, 3, 3]


def test_a_path_that_runs_away_ends_its_readings():
    crack = bd.CurveModel(
        shape="paris", initial=1, direction="up", varying=["k"], stress={"volts": bd.PowerLaw(ref=(1, 2))}
    )
    params = {"k": 0.1, "q": 1, "sd_k": 0.3, "alpha_volts": 1, "sigma_eps": 0.01}
    frame = crack.simulate(
        params, bd.Plan(units=5, interval=1, duration=6, stress={"volts": [1, 2]}), seed=1
    ).to_frame()
    last = frame.groupby(["volts", "unit"])["time"].max()
    assert last[2.0].max() < last[1.0].min() == 6


@pytest.mark.parametrize(
    ("result", "limits", "message"),
    [
        (LIVES, LIFE_TEST | {"duration": 0.5}, "failures are expected"),
        (LIVES, LIFE_TEST | {"highest": {"temp_C": 50}}, "one level cannot"),
        (LIVES, LIFE_TEST | {"highest": None}, "harshest level"),
        (LIVES, LIFE_TEST | {"units": 2}, "too few"),
        (BOND, BOND_TEST | {"times": [16], "lowest": {"temp_C": 70}}, "one level cannot"),
        (BOND, BOND_TEST | {"threshold": 100}, "wrong side"),
        (LIVES.model, LIFE_TEST, "planning values"),
    ],
)
def test_an_impossible_request_is_refused(result, limits, message):
    with pytest.raises(bd.InputError, match=message):
        bd.optimal_plan(result, **limits)


def test_one_time_of_reading_cannot_show_a_shape():
    known = bd.CurveModel(shape="power", initial=0, destructive=True).at({"k": 1, "b": 0.5, "sigma_eps": 0.3})
    with pytest.raises(bd.InputError, match="No test within these limits"):
        bd.optimal_plan(known, units=50, duration=10, times=[10], threshold=20)
