import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayesdeg as bd
from bayesdeg.results.by_label import ByLabel
from tests.checks.examples import ExponentialLives, posterior_of
from tests.examples import three
from tests.results.examples import saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
USE = {"temp_C": 130}
NEW, OLD = {"Design": "New"}, {"Design": "Old"}
BY_DESIGN = bd.LifeModel(stress={"Design": "factor"})
BRIEF = {"draws": 200, "tune": 200, "chains": 2, "seed": 1, "progress": False}


def weibull(shape, **more):
    return bd.LifeModel(limited=bool(more)).at({"mu": np.log(1000), "sigma": 1 / shape, **more})


def two_designs(new_failed=1):
    lives = 1000 * np.random.default_rng(1).weibull(3, (2, 15)) * [[1], [1.5]]
    rows = {"time": lives.ravel(), "failed": np.repeat([1, new_failed], 15), "Design": np.repeat(["Old", "New"], 15)}
    return bd.read_lives(pd.DataFrame(rows))


def test_the_published_replacement_age():
    """Barlow and Proschan's policy, for a Weibull of scale 1,000 and shape 2.5 when a failure costs five."""
    found = weibull(2.5).replacement_age(5)
    assert found["estimate"] == pytest.approx(493.05, rel=1e-3)
    assert found["saving"] == pytest.approx(0.386, abs=5e-4)


@pytest.mark.parametrize(("shape", "cost_ratio"), [(1.3, 10), (4, 1.5), (12, 3), (2, 1e6)])
def test_the_replacement_age_is_that_of_direct_integration(shape, cost_ratio):
    life = stats.weibull_min(shape, scale=1000)

    def cost(age):
        return (1 + (cost_ratio - 1) * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]

    best = optimize.minimize_scalar(lambda x: cost(np.exp(x)), bounds=(-3, np.log(life.ppf(0.99))), method="bounded")
    found = weibull(shape).replacement_age(cost_ratio)
    assert found["estimate"] == pytest.approx(np.exp(best.x), rel=3e-3)
    assert found["saving"] == pytest.approx(1 - best.fun * life.mean() / cost_ratio, abs=1e-3)


@pytest.mark.parametrize(
    ("result", "cost_ratio"), [(weibull(1), 10), (weibull(0.7), 100), (weibull(3), 1), (weibull(3, fraction=0.2), 10)]
)
def test_no_replacement_pays_without_wear_out_or_a_dearer_failure(result, cost_ratio):
    found = result.replacement_age(cost_ratio)
    assert (found["estimate"], found["saving"]) == (np.inf, 0)


def test_a_rare_endless_life_does_not_make_failures_free():
    found = weibull(2.5, fraction=0.998).replacement_age(5)
    assert found["estimate"] == pytest.approx(493, rel=0.01)
    assert "0.2% of units may last beyond" in found.attrs["note"]


def test_doubt_that_hides_wear_out_is_said_to():
    scores = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    found = posterior_of(bd.LifeModel(), two_designs(), {"mu": 7 + 2 * scores, "sigma": 0.2 + scores / 1e3})
    assert "too uncertain for any one age" in found.replacement_age().attrs["note"]
    assert "uncertain" not in found.replacement_age(1).attrs.get("note", "")


def test_a_posterior_is_replaced_by_its_predictive_curve(motor_posterior):
    ages = np.linspace(0, 60_000, 1201)
    working = motor_posterior.reliability(ages, stress=USE)["estimate"].to_numpy()
    costs = (working + 10 * (1 - working))[1:] / integrate.cumulative_trapezoid(working, ages)
    assert motor_posterior.replacement_age(stress=USE)["estimate"] == pytest.approx(ages[1 + costs.argmin()], rel=0.005)


@pytest.mark.parametrize("returns", [1e-7, 0.01, 0.3])
def test_the_warranty_of_exponential_lives(returns):
    exact = ExponentialLives([3.0, 9.0, 20.0, 7.0], 2.0, 1.0)
    found = exact.posterior().warranty(returns, level=0.8)
    back = exact.weights() @ -np.expm1(-found["estimate"].item() * np.exp(-exact.grid))
    assert back == pytest.approx(returns, rel=3e-3)
    assert found["lower"] == pytest.approx(-np.log1p(-returns) * np.exp(exact.quantiles(0.2)), rel=3e-3)


@pytest.mark.parametrize("kind", ["answer_with_trend", "default_answer_misfit", "path_posterior"])
def test_the_share_back_by_the_warranty_is_that_asked_for(kind):
    result, question = saved(kind)
    found = result.warranty(0.02, **question)
    assert result.reliability(found["estimate"].item(), **question)["estimate"] == pytest.approx(0.98, abs=3e-4)
    assert found["lower"] == pytest.approx(result.life_draws(0.02, **question).quantile(0.1).item())


def test_a_contrast_of_temperatures_is_the_arrhenius_factor(motor_posterior):
    energies = motor_posterior.model.derived(motor_posterior._draws)["Ea_life_eV_temp_C"]
    factors = np.exp(energies / 8.617333262e-5 * (1 / 403.15 - 1 / 463.15))
    found = motor_posterior.contrast(USE, {"temp_C": 190}, 0.1)
    np.testing.assert_allclose(three(found), np.quantile(factors, [0.5, 0.05, 0.95]), rtol=1e-5)
    assert found["probability"] == 1


def test_a_profile_interval_of_a_contrast_is_that_of_the_acceleration_factor(motor_model, motors):
    fit, test = motor_model.fit_mle(motors).profile(), {"temp_C": 190}
    factor = bd.physics.acceleration_factor(fit, test=test, use=USE)
    np.testing.assert_allclose(three(fit.contrast(USE, test)), three(factor), rtol=1e-3)


def test_an_answer_shares_its_doubt_about_the_shape_between_the_two_sides():
    answer, question = saved("answer_with_trend")
    warmer = {"temp_C": question["stress"]["temp_C"] + 5}
    found, life = answer.contrast({}, warmer), answer.life(0.5)
    assert 1 < found["lower"] < found["upper"] < found["lower"] * (life["upper"] / life["lower"]) ** 0.3
    np.testing.assert_array_equal(three(bd.physics.acceleration_factor(answer, test=warmer, use={})), three(found))


def test_designs_are_compared_as_a_factor():
    result = BY_DESIGN.fit(two_designs(), **BRIEF)
    found, slower = result.contrast(NEW, OLD), -result.draws["alpha_Design[New]"]
    np.testing.assert_allclose(three(found), np.exp(np.quantile(slower, [0.5, 0.05, 0.95])), rtol=1e-4)
    assert found["probability"] == (slower > 0).mean() == pytest.approx(1 - result.contrast(OLD, NEW)["probability"])
    assert (found.attrs["a"], found.attrs["b"]) == ("Design = New", "Design = Old")


def test_a_design_with_no_failure_has_no_upper_end():
    found = BY_DESIGN.fit(two_designs(new_failed=0), **BRIEF).contrast(NEW, OLD)
    assert found["upper"] == np.inf
    assert "No unit with Design = New failed" in found.attrs["note"]


def test_separate_fits_are_independent_even_if_their_draws_are_alike():
    model, scores = bd.LifeModel(distribution="exponential"), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    fits = {
        label: posterior_of(model, two_designs(), {"mu": mu + 0.2 * scores}) for label, mu in (("A", 7.3), ("B", 7))
    }
    found, logs = ByLabel("Design", fits).contrast("A", {"Design": "B"}), stats.norm(0.3, 0.2 * np.sqrt(2))
    np.testing.assert_allclose(np.log(three(found)), logs.ppf([0.5, 0.05, 0.95]), atol=0.012)
    assert found["probability"] == pytest.approx(logs.sf(0), abs=0.01)
    with pytest.raises(bd.InputError, match="Choose from"):
        ByLabel("Design", fits).contrast("A", "C")


def test_bad_questions_are_refused(motor_posterior):
    brief = bd.Profile(duration=[100], temp_C=[130])
    for words, ask in {
        "returns must": lambda: motor_posterior.warranty(1, stress=USE),
        "cost_ratio must be positive": lambda: motor_posterior.replacement_age(0, stress=USE),
        "outlast the profile": lambda: motor_posterior.replacement_age(stress=brief),
        "end of the profile": lambda: motor_posterior.contrast(brief, USE),
        "nothing to compare": lambda: weibull(2).contrast(NEW, OLD),
        "stress must be a dict": lambda: motor_posterior.contrast("A", "B"),
    }.items():
        with pytest.raises(bd.InputError, match=words):
            ask()
