import copy
import inspect
import pickle
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeg as bd
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import to_width
from bayesdeg.readings.measures import level_in_words
from bayesdeg.results.by_label import ByLabel
from tests.shown import badly_shown

SAVED = Path(__file__).parent.parent / "saved"
USE = {"temp_C": 130}


@pytest.fixture(scope="module")
def fit(motor_model, motors):
    return motor_model.fit_mle(motors)


@pytest.fixture(scope="module")
def answer():
    return bd.load(SAVED / "format_2/default_answer_misfit.nc")


def test_a_life_says_its_unit_its_question_and_its_interval(motor_posterior):
    life = motor_posterior.life(0.1, stress=USE)
    outwards = {"estimate": np.round, "lower": np.floor, "upper": np.ceil}
    estimate, lower, upper = (f"{1000 * way(float(life[end]) / 1000):,.0f}" for end, way in outwards.items())
    words = f"At 130 °C, B10 is {estimate} hours (90% posterior interval: {lower} to {upper})."
    assert words in repr(life)
    assert f"<p>{words}</p><table" in life._repr_html_()
    assert "(80% posterior lower bound: " in repr(motor_posterior.life(0.1, stress=USE, level=0.8, side="lower"))


def test_an_estimate_is_a_dataset_to_programs(fit, tmp_path):
    lives = fit.life([0.1, 0.5], stress=USE)
    assert isinstance(lives, xr.Dataset)
    assert list(lives.to_dataframe()) == ["estimate", "lower", "upper"]
    lives.to_netcdf(tmp_path / "lives.nc")
    assert xr.load_dataset(tmp_path / "lives.nc").identical(lives)
    for same in (pickle.loads(pickle.dumps(lives)), copy.deepcopy(lives), lives.copy()):
        assert same.identical(lives)
        assert repr(same) == repr(lives)
    assert repr(lives.sel(p=0.5)) == repr(fit.life(0.5, stress=USE))


def test_changed_figures_lose_their_sentence_and_their_unit(fit):
    lives, hotter = (fit.life([0.1, 0.5], stress={"temp_C": level}) for level in (130, 150))
    in_place, overwritten, curve = lives.copy(deep=True), lives.copy(deep=True), fit.reliability([2e4, 4e4], stress=USE)
    in_place /= 24
    overwritten["upper"].values[0] = 1.0
    changed = [
        *(lives / 24, np.log(lives), in_place, overwritten, lives.mean("p"), lives.isel(p=0, drop=True)),
        *(lives.assign_coords(p=[0.5, 0.1]), lives.rename(lower="upper", upper="lower"), lives[["lower"]]),
        *(xr.concat([lives, hotter], "oven"), xr.concat([lives.isel(p=0), hotter.isel(p=1)], "p"), lives.isel(p=[])),
        *(curve.assign_coords(time=curve["time"] / 24), curve.interp(time=3e4), 1 - curve),
    ]
    for one in changed:
        assert repr(one).startswith("<xarray.Dataset>")
        assert not any(word in repr(one) + one._repr_html_() for word in ("hours", "Time (h)", "B10"))


def test_every_estimate_has_words_and_the_answers_cautions(answer):
    unit, times = answer.data.units[0], np.linspace(0, 5000, 200)
    found = {
        "the reliability is as follows": answer.reliability(times),
        "the mean life is": answer.mean_life(),
        "the hazard at 900 time units is": answer.hazard(900),
        "the remaining life is": answer.remaining_life(unit),
        "the measured value 10 time units later is": answer.forecast(unit, 10),
        "the warranty within which 1% of units fail is": answer.warranty(),
        "the best age to replace a unit is": answer.replacement_age(),
        "times that for 80 °C": answer.contrast({"temp_C": 50}, {"temp_C": 80}),
    }
    for words, one in found.items():
        assert words in repr(one)
        assert all(caution in repr(one) for caution in answer.cautions)
        assert len(repr(one).splitlines()) < 20
    assert answer.cautions
    assert "Caution: For the life at 50 °C, with failure at 7: " in repr(answer.life(0.1, threshold=6))


def test_a_life_with_only_a_bound_shows_no_estimate():
    shown = repr(bd.load(SAVED / "format_2/answer_of_one_failed_level.nc").life(0.1))
    assert "B10 is at least" in shown
    assert "(95% posterior lower bound; the data give no estimate)" in shown
    assert shown.startswith("Caution:")


def test_the_users_headings_are_used_and_stay_text():
    times = np.tile([0.0, 1, 2, 3], 4)
    wear = times * np.repeat([1, 1.1, 2, 2.2], 4) + np.sin(np.arange(16)) / 20
    rows = {"unit": np.repeat(list("abcd"), 4), "Days": times, "<b>Wear</b> (µm)": wear}
    data = bd.read(pd.DataFrame(rows | {"Load (kN)": np.repeat([1, 2], 8)}), value="<b>Wear</b> (µm)")
    fit = bd.PathModel(stress={"load": "power"}).fit_mle(data)
    life = fit.life(0.5, threshold=9, stress={"load": 1.5})
    assert "At Load 1.5 kN, with failure when <b>Wear</b> reaches 9 µm, B50 is" in repr(life)
    assert "&lt;b&gt;Wear" in life._repr_html_()
    assert "<b>" not in life._repr_html_()


@pytest.mark.parametrize(
    ("value", "width", "is_share", "words"),
    [
        (5012.3, 5110, False, "5,000"),
        (5012.3, 51, False, "5,012"),
        (312.0, 82_000, False, "310"),
        (0.10432, 0.012, False, "0.104"),
        (0.99993, 0.6, True, "0.99993"),
        (1 - 1e-9, 0.6, True, "over 0.999999"),
        (np.inf, 1, False, "infinite"),
        (np.nan, 1, False, "unknown"),
    ],
)
def test_digits_follow_the_width(value, width, is_share, words):
    assert to_width(value, width, is_share) == words


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("temp_K", "40 K"),
        ("Oven temperature (°C)", "Oven temperature 40 °C"),
        ("Load (10⁵ N/mm²)", "Load 40 × 10⁵ N/mm²"),
        ("rh_pct", "RH 40%"),
        ("load_MPa", "load 40 MPa"),
        ("delta_T", "delta_T = 40"),
        ("phase_A", "phase_A = 40"),
    ],
)
def test_a_level_has_only_the_unit_that_its_heading_states(heading, words):
    assert level_in_words(heading, "40") == words


def test_no_public_class_or_function_gives_a_bare_object():
    """The saved fits and what the manual's examples make are walked where they are loaded and run."""
    public = {name: getattr(module, name) for module in (bd, bd.papers, bd.physics) for name in module.__all__}
    returned = [
        one.__globals__.get(name)
        for one in map(inspect.unwrap, filter(inspect.isfunction, public.values()))
        for name in str(one.__annotations__.get("return")).split(" | ")
    ]
    classes = {one for one in (*public.values(), *returned) if inspect.isclass(one) and one is not typing.Any}
    assert len(classes) > 45
    assert [one.__name__ for one in classes if one.__repr__ is object.__repr__] == []


def test_the_users_own_laws_and_priors_print_no_address():
    import pymc as pm

    class Hyperbolic(bd.TimeScale):
        def value(self, t, beta):
            return t / (t + beta)

    class Root(bd.StressLaw):
        def transform(self, stress):
            return np.sqrt(stress)

    model = bd.PathModel(time_scale=Hyperbolic, stress={"load": Root()}, priors={"beta": pm.Gamma.dist(2, 1)})
    plan = bd.Plan(units=4, duration=100, times=np.linspace(1, 100, 400), stress={"load": np.array([1.0, 2.0])})
    made = {"model": model, "scale": Hyperbolic(), "plan": plan, "profile": bd.Profile(np.ones(500), load=np.ones(500))}
    assert [path for name, one in made.items() for path in badly_shown(one, name)] == []
    assert badly_shown([type("Bare", (), {"__module__": "bayesdeg"})()], "bare") == ["bare[0]"]


def test_a_part_keeps_the_notes_that_are_not_of_another():
    joint, note = bd.load(SAVED / "format_3/joint_posterior.nc"), Note("contradicted", Severity.GRAVE, "It bends.")
    noted = bd.Result(joint.model, joint.data, params=joint.params, notes=["Few units.", note.of("wear").of("linear")])
    assert noted.part("leak").notes == ("Few units.",)
    asked = {"threshold": {"wear": 6}, "stress": {"temp_C": 50}}
    assert "with failure when wear reaches 6, or sudden death, B50" in repr(noted.life(0.5, **asked))
    assert "Caution: linear: wear: It bends." in repr(noted.part("wear").life(0.5, threshold=6, stress={"temp_C": 50}))


def test_a_warranty_that_is_earlier_than_its_bound_says_which_to_use(motor_posterior):
    far, near = (motor_posterior.warranty(returns, stress={"temp_C": 130}, level=0.6) for returns in (1e-4, 0.5))
    assert far["estimate"] < far["lower"]
    assert "the one to budget by" in repr(far)
    assert "budget" not in repr(near)


def test_a_newcomers_slips_are_told_their_cure(fit):
    with pytest.raises(bd.InputError, match=r"bd.Limits\(95, 105\)"):
        bd.fit(bd.example_data("alloy_a"), threshold=(95, 105))
    with pytest.raises(AttributeError, match=r"results\['A'\].life"):
        ByLabel("Design", {"A": fit}).life(0.1)
    assert not hasattr(ByLabel("Design", {"A": fit}), "nonsense")
