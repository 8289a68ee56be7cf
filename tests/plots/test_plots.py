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
    assert ax.get_legend_handles_labels()[1] == ["80 °C", "100 °C", "120 °C", "threshold 88"]


def test_readings_are_plotted_without_a_fit_and_coloured_by_their_stress():
    data = bd.example_data("compounds_simulated")
    ax = bd.plots.readings(data, threshold=80, ax=Figure().subplots())
    points, names = ax.get_legend_handles_labels()
    assert (len(names), names[-1], ax.get_ylabel()) == (5, "threshold 80", "Sealing force (N)")
    assert sorted(np.concatenate([line.get_ydata() for line in points[:-1]])) == sorted(data.to_frame()["value"])
    stepped = bd.plots.readings(bd.example_data("cracks_simulated"), ax=Figure().subplots())
    assert stepped.get_legend_handles_labels()[1] == [f"load {load} MPa" for load in (240, 260, 280)]
    assert bd.plots.readings(data, by="unit", ax=Figure().subplots()).get_legend() is None
    with pytest.raises(bd.InputError, match="temp_C"):
        bd.plots.readings(data, by="temp")
    with pytest.raises(bd.InputError, match="bd.plots.probability"):
        bd.plots.readings(bd.example_data("motors"))


def test_intervals_of_a_parameter_or_a_life_are_drawn_as_they_are_tabulated(fit):
    ax = bd.plots.intervals({"_$a^$": fit, "again": fit}, "beta", truth=0.1, level=0.8, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert list(ax.lines[0].get_xdata()) == fit.summary(0.8).loc["beta", ["lower", "upper"]].tolist()
    assert ax.get_xlim()[0] < 0.1
    left, right = Figure().subplots(1, 2, sharex=True)
    for truth, ax in ((0.1, left), (0.9, right)):
        bd.plots.intervals({"fit": fit}, "beta", truth=truth, ax=ax)
    assert left.get_xlim()[0] < 0.1 < 0.9 < left.get_xlim()[1]
    bound = fit.life(0.1, side="lower", **SEAL_QUESTION)
    ax = bd.plots.intervals({"bound": bound}, ax=Figure().subplots())
    assert list(ax.lines[0].get_xdata()) == [bound["lower"].item(), ax.get_xlim()[1]]
    assert ax.get_xlabel().startswith("B10")
    for wrong in ([{"fit": fit}], [{"two": fit.life([0.1, 0.5], **SEAL_QUESTION)}], [{"fit": fit}, "bta"], [fit]):
        with pytest.raises(bd.InputError):
            bd.plots.intervals(*wrong)
