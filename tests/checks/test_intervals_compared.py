from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import bayesdeg as bd
from tests.checks.examples import ExponentialLives, normal_posterior
from tests.examples import LINE, LINE_PARAMS, line_data

LIVES = ExponentialLives(np.random.default_rng(1).exponential(100, 12), mean=5, sd=3)
MODEL = bd.from_spec(LINE)


def test_the_probability_of_a_requirement_is_exact_and_matches_the_bound():
    posterior = LIVES.posterior()
    met = posterior.requirement(1.0, 0.99)
    assert met.probability == pytest.approx(LIVES.weights()[np.exp(-np.exp(-LIVES.grid)) >= 0.99].sum(), abs=1e-3)
    assert 0.1 < met.probability < 0.9
    assert posterior.reliability(1.0, level=met.probability, side="lower")["lower"].item() == pytest.approx(0.99, 1e-5)
    assert f"R(1) ≥ 0.99 is met with posterior probability {met.probability:.3f}" in repr(met)
    certain = posterior.requirement(1e-4, 0.99)
    assert certain.probability == 1
    assert 0 < certain.mcse < 1e-3
    for time, reliability, message in ((-1, 0.9, "Times count"), (1, 99, "write 0.99"), ([1, 2], 0.9, "finite number")):
        with pytest.raises(bd.InputError, match=message):
            posterior.requirement(time, reliability)


def test_its_monte_carlo_error_allows_for_correlated_draws():
    rng = np.random.default_rng(1)
    chains = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal((500, 4, 600)))[..., 100:]
    stated = np.mean([LIVES.posterior(stats.norm.cdf(own)).requirement(1.0, 0.99).mcse for own in chains[:10]])
    cut = stats.norm.isf(LIVES.posterior().requirement(1.0, 0.99).probability)
    assert stated == pytest.approx((chains > cut).mean(axis=(1, 2)).std(), rel=0.15)
    assert stated > 2.5 * np.sqrt(0.25 / 2000)


@pytest.fixture(scope="module")
def mle():
    return MODEL.fit_mle(line_data(units=12), seed=1)


@pytest.mark.parametrize("side", ["two", "lower", "upper"])
def test_four_kinds_of_interval_side_by_side(mle, side):
    results = {"posterior": normal_posterior(MODEL, mle.data), "asymptotic": mle}
    results |= {kind: mle.resample(kind, n=40, seed=1, cores=1) for kind in ("bootstrap", "subsample")}
    comparison = bd.compare_reliability(results, [20], threshold=15, side=side, requirement=(22, 0.9))
    rows = comparison.table.loc["B10"]
    low, high = {"two": ("lower", "upper"), "lower": ("lower", "estimate"), "upper": ("estimate", "upper")}[side]
    assert rows["interval"].tolist() == list(results) == list(comparison.requirements)
    assert rows["width"].tolist() == (rows[high] - rows[low]).tolist()
    assert np.isfinite(rows["width"]).all()
    assert comparison.explanation.startswith(("The ", f"For B10, “{rows['width'].idxmax()}” has the"))
    assert comparison.explanation in repr(comparison)
    assert "bootstrap confidence" in comparison._repr_html_()


def test_the_explanation_follows_from_the_results(mle):
    def explained(**results):
        return bd.compare_reliability(results, [20], threshold=15).explanation

    overlapping, widened = (mle.resample("subsample", n=200, seed=1, cores=1, widen=widen) for widen in (False, True))
    assert explained(one=mle) == ""
    assert explained(one=mle, same=mle) == "The intervals for B10 are as wide as one another to within 0%."
    assert "“raw” rests on subsamples that overlap" in explained(raw=overlapping, wide=widened)
    rival = explained(random=mle, fixed=MODEL.replace(rate="fixed").fit_mle(mle.data))
    assert "“fixed” rests on another model" in rival
    assert "since their models or data differ" in explained(fit=mle, fast=MODEL.at(LINE_PARAMS | {"mu_a": 1}))
    assert "no interval for “known”" in explained(fit=mle, known=MODEL.at(LINE_PARAMS))


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_a_stack_and_pseudo_failure_times_are_compared_like_any_result(mle):
    saved = Path(__file__).parent.parent / "saved" / "format_1"
    results = {name: bd.load(saved / f"{name}.nc") for name in ("stack", "pseudo_failure_mle")} | {"path": mle}
    comparison = bd.compare_reliability(results, [23], threshold=15, requirement=(23, 0.9))
    assert "“pseudo_failure_mle” and “stack” rest on another model or other data" in comparison.explanation
    for name, met in comparison.requirements.items():
        bound = results[name].life(0.1, threshold=15, level=met.probability, side="lower")["lower"]
        assert bound.item() == pytest.approx(23, rel=0.02)


def test_a_prior_of_ones_own_and_few_failures_are_given_as_reasons():
    informed, few = ExponentialLives(LIVES.times, mean=4.6, sd=0.1), ExponentialLives(LIVES.times[:3], 5, 3)
    for lives, words in ((informed, "“posterior” rests on your prior on mu"), (few, "only 3 failures")):
        results = {"posterior": lives.posterior(), "MLE": lives.model.fit_mle(lives.data)}
        assert words in bd.compare_reliability(results, [1]).explanation
    with pytest.raises(bd.InputError, match="requirement must be a time and a reliability"):
        bd.compare_reliability(results, requirement=0.99)
