import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.checks import coverage
from bayesdeg.checks.coverage import coverage_study, score
from tests.examples import line_data

# With the scatter known and nothing censored, ln life is a normal mean, and the asymptotic interval is exact.
NORMAL_MEAN = bd.LifeModel(distribution="lognormal", fixed={"sigma": 0.5}).at({"mu": 3.0})
NINE = pd.DataFrame({"count": [9]})


def quick(**changes):
    settings = {"methods": "asymptotic", "repetitions": 4, "seed": 1, "executor": 1}
    return coverage_study(NORMAL_MEAN, NINE, **settings | changes)


def test_an_exact_interval_covers_as_it_claims():
    table = quick(repetitions=100, level=0.6)
    life, b10 = table.loc["life", "asymptotic"], np.exp(3 + 0.5 * stats.norm.ppf(0.1))
    assert life["truth"] == pytest.approx(b10)
    assert life["coverage"] == pytest.approx(0.6, abs=3 * life["coverage_se"])
    assert life["coverage"] + life["too_high"] + life["too_low"] == pytest.approx(1)
    assert life["width"] == pytest.approx(2 * b10 * np.sinh(stats.norm.ppf(0.8) * 0.5 / 3), rel=0.08)
    assert table.loc[("reliability", "asymptotic"), "truth"] == pytest.approx(0.5, abs=1e-4)


def test_a_wrong_model_is_found_out():
    too_tight = bd.LifeModel(distribution="lognormal", fixed={"sigma": 0.1})
    assert quick(model=too_tight, repetitions=10).loc[("life", "asymptotic"), "too_high"] >= 0.9


def test_a_fit_gives_the_truth_and_the_design():
    fit = bd.PathModel(time_scale="linear").fit_mle(line_data())
    short = {"draws": 50, "tune": 50, "chains": 2}
    table = coverage_study(fit, threshold=15, repetitions=2, refits=10, sampler=short, seed=1, executor=1)
    assert table.loc["life"].index.tolist() == ["posterior", "asymptotic", "bootstrap"]
    np.testing.assert_allclose(table.loc["life", "truth"], fit.life(0.1, threshold=15)["estimate"], rtol=1e-3)
    assert table.loc["life", "not_converged"].tolist() == [2, 0, 0]


def test_a_failed_fit_counts_as_a_miss():
    outcomes = [{"life": [1, 3]}, {"life": [2.5, np.inf], "ok": False}, {"failure": "why"}, {"life": [0, 1]}]
    row = score(outcomes, "life", 2.0)
    assert (row["coverage"], row["too_high"], row["too_low"], row["width"]) == (0.25, 0.25, 0.25, 2)
    assert (row["failed"], row["not_converged"], row["note"]) == (1, 1, "why")
    with pytest.warns(bd.ConvergenceWarning, match="3 fits failed"):
        none_fail = coverage_study(NORMAL_MEAN, NINE.assign(time=0.01), methods="asymptotic", repetitions=3, seed=1)
    assert (none_fail["coverage"] == 0).all()


def test_a_stopped_study_resumes_with_the_same_numbers(tmp_path, monkeypatch):
    path, whole, ran, trial = tmp_path / "study.jsonl", quick(repetitions=6), [], coverage.CoverageTrial.__call__

    def stopping(self, repetition):
        ran.append(repetition)
        if ran == [0, 1, 2, 3, 4, 5]:
            raise KeyboardInterrupt
        return trial(self, repetition)

    monkeypatch.setattr(coverage.CoverageTrial, "__call__", stopping)
    with pytest.raises(KeyboardInterrupt):
        quick(repetitions=6, path=path)
    saved = [json.loads(line)["repetition"] for line in path.read_text().splitlines()[1:]]
    assert saved
    with path.open("a") as file:
        file.write('{"repetition": 5, "outc')
    pd.testing.assert_frame_equal(quick(repetitions=6, path=path, seed=None), whole)
    assert sorted(saved + ran[6:]) == list(range(6))
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 7


def test_another_studys_file_is_left_alone(tmp_path):
    path, notes = tmp_path / "study.jsonl", tmp_path / "notes.txt"
    quick(path=path)
    before = path.read_bytes()
    with pytest.raises(bd.InputError, match="another level"):
        quick(path=path, level=0.5)
    notes.write_text("mine")
    with pytest.raises(bd.InputError, match="not a saved study"):
        quick(path=notes)
    assert (path.read_bytes(), notes.read_text()) == (before, "mine")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"methods": ["jackknife"]}, "jackknife"),
        ({"methods": []}, "empty"),
        ({"sampler": {"draw": 5}}, "draws"),
        ({"sampler": {"draws": 0}}, "draws"),
        ({"threshold": 3}, "no threshold"),
        ({"level": 90}, "level"),
        ({"model": "weibull"}, "must be a model"),
    ],
)
def test_bad_input_is_refused(changes, cause):
    with pytest.raises(bd.InputError, match=cause):
        quick(**changes)


@pytest.mark.parametrize("version", [{"version": "0.0.1"}, {}])
def test_a_study_begun_by_another_version_is_refused(tmp_path, version):
    path = tmp_path / "study.jsonl"
    path.write_text(json.dumps({"bayesdeg study, format 1": {"seed": 1}} | version) + "\n")
    with pytest.raises(bd.InputError, match="another version of bayesdeg"):
        quick(path=path)
