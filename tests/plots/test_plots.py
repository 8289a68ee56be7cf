import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesdeg as bd
from tests.examples import OVEN, SEAL, SEAL_QUESTION, design, seal_data, three


@pytest.fixture(scope="module")
def fit():
    frame = seal_data().to_frame().rename(columns={"time": "Time ($x^$)"})
    return bd.from_spec(SEAL).fit_mle(bd.read(frame))


def test_a_comparison_tabulates_and_draws_each_result(fit):
    results = {"_$a^$": fit, "subsample": fit.resample("subsample", n=20, seed=1)}
    comparison = bd.compare_reliability(results, **SEAL_QUESTION)
    row = comparison.table.loc["B50", "subsample"]
    assert [row["estimate"], row["lower"], row["upper"]] == three(
        results["subsample"].life(0.5, **SEAL_QUESTION)
    ).tolist()
    ax = Figure().subplots()
    assert comparison.plot(ax) is ax
    ax.figure.draw_without_rendering()
    lines, names = ax.get_legend_handles_labels()
    assert len(names) == 2
    np.testing.assert_array_equal(
        lines[0].get_ydata(), fit.reliability(lines[0].get_xdata(), **SEAL_QUESTION)["estimate"]
    )
    assert lines[0].get_ydata().min() < 0.15 < 0.99 < lines[0].get_ydata().max()
    assert ax.get_xlabel() == r"Time (\$x^\$)"


@pytest.mark.parametrize(
    "model",
    [
        bd.PathModel(time_scale="linear", initial=2, rate="fixed", transform="log", stress=OVEN),
        bd.GammaModel(time_scale="linear", starts=[1, 5, 9], stress=OVEN),
    ],
    ids=["log scale", "own starts"],
)
def test_each_levels_own_rate_is_on_the_scale_of_the_model(model):
    params, levels = {"mu_a": 0.05, "alpha_temp_C": 2.0, "sigma": 0.005}, np.array([40, 80, 120])
    data = model.simulate(params, design(4, range(11), temp_C=levels), seed=1)
    ax = bd.plots.rate(bd.Result(model.resolve(data), data, params=params | {"mu_a": 0.04}), ax=Figure().subplots())
    coldness = 1 / (levels + 273.15)
    expected = 0.05 * np.exp(2 * (coldness[0] - coldness) / np.ptp(coldness))
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata().astype(float), expected, rtol=0.05)


def test_paths_have_a_band_for_each_level(fit):
    ax = bd.plots.paths(fit, threshold=88, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_legend_handles_labels()[1] == ["temp_C = 80", "temp_C = 100", "temp_C = 120", "threshold 88"]
