"""The report, written from a result and opened in a browser; and users' text, wherever it is shown."""

import base64
import csv
import hashlib
import io
import json
import re
import socket
from html.parser import HTMLParser

import arviz as az
import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayesdeg as bd
from bayesdeg.cli.main import main
from tests import browser
from tests.checks.examples import DEGRADATION, bent, normal_posterior
from tests.examples import LINE, LINE_PARAMS, OVEN, SEAL_QUESTION, design, seal_data

SCRIPT, MATHS, FORMULA = "<script>alert(1)</script>", "$x^$", "=1+1"
STRESS, TIME, VALUE = f"{FORMULA} <script> {MATHS}", f"{MATHS} {SCRIPT} (h)", f"{FORMULA} {SCRIPT} {MATHS}"
QUESTION = {"threshold": 25, "stress": {STRESS: 1}}
MODEL = bd.from_spec(LINE).replace(stress={STRESS: bd.ExponentialLaw(ref=(1, 3))})


@pytest.fixture(scope="module")
def hostile():
    """A posterior whose units and columns have names that a page, a plot or a spreadsheet might run."""
    plan = design(3, range(0, 22, 2), **{STRESS: [1.0, 2.0, 3.0]})
    plan.loc[(plan["unit"] == "U000") & (plan["time"] > 10), STRESS] = 3.0  # so that plots name this unit
    frame = MODEL.simulate(LINE_PARAMS | {f"alpha_{STRESS}": 1.0}, plan, seed=1).to_frame()
    frame.loc[(frame["unit"] == "U001") & (frame["time"] >= 14), "value"] += 4  # and the residuals this one
    frame["unit"] = frame["unit"].replace({"U000": MATHS, "U001": SCRIPT, "U002": FORMULA})
    return normal_posterior(
        MODEL, bd.read(frame.rename(columns={"time": TIME, "value": VALUE}), time=TIME, value=VALUE), draws=100
    )


@pytest.fixture(scope="module")
def page(hostile, tmp_path_factory):
    others, path = {SCRIPT + MATHS: hostile.model.at(hostile.params)}, tmp_path_factory.mktemp("report") / "report.html"
    mle = MODEL.fit_mle(hostile.data, seed=7)
    return hostile.report(path, title=SCRIPT, mle=mle, others=others, requirement=(30, 0.9), **QUESTION)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    if browser.CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    with browser.launched(tmp_path_factory.mktemp("profile")) as running:
        yield running


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_report_opens_with_no_error_and_no_request_and_prints(chromium, page):
    assert chromium.open(page) == browser.Visit(errors=[], requests=[], dialogs=[])
    assert chromium.evaluate("[document.scripts.length, document.title]") == [0, SCRIPT]
    assert chromium.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") >= 6
    assert "ess_bulk" not in chromium.evaluate("document.body.innerText")  # it is folded
    text = chromium.evaluate("document.body.textContent")
    assert all(words in text for words in (f"unit {SCRIPT!r} at time 14", " hours", f"alpha_{STRESS}"))
    pdf = base64.b64decode(chromium.call("Page.printToPDF")["data"])
    assert 5 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 12
    chromium.call("Emulation.setEmulatedMedia", media="print")
    chromium.call("Emulation.setDeviceMetricsOverride", width=672, height=900, deviceScaleFactor=1, mobile=False)
    assert chromium.evaluate("document.documentElement.scrollWidth") <= 672  # A4 within its margins
    assert chromium.evaluate("[...document.images].every(image => image.checkVisibility())")
    chromium.call("Emulation.setEmulatedMedia", media="screen")


def test_the_report_fits_a_phone_and_its_contents_unfold_a_section(chromium, page):
    chromium.call("Emulation.setDeviceMetricsOverride", width=375, height=700, deviceScaleFactor=1, mobile=False)
    chromium.open(page)
    chromium.evaluate("document.querySelector('nav li:last-child a').click(), 0")
    assert chromium.evaluate("document.querySelector('details:last-child').open")
    chromium.evaluate("document.querySelectorAll('details').forEach(one => one.open = true), 0")
    assert chromium.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_browser_sees_what_a_bad_page_does(chromium, tmp_path):
    with socket.socket() as own:  # bound and not listening, so a request is refused
        own.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{own.getsockname()[1]}/a.png"
        (tmp_path / "bad.html").write_text(f'<img src="{url}">{SCRIPT}<script>absent()</script>')
        visit = chromium.open(tmp_path / "bad.html")
    assert (visit.requests, visit.dialogs) == ([url], ["1"])
    assert any("absent is not defined" in error for error in visit.errors)


def test_the_report_has_the_checks_and_the_record(hostile, page):
    text = Parsed(page.read_text(encoding="utf-8")).text
    for words in (
        repr(hostile.requirement(30, 0.9, **QUESTION)),
        hostile.predictive_check().problems[0],
        hostile.residual_check().verdict,
        hostile.prior_sensitivity(**QUESTION).verdict,
        hashlib.sha256(hostile.data.tidy_csv().encode()).hexdigest(),
        json.dumps(hostile.model.to_spec()),
        f"bayesdeg {bd.__version__}, Python 3",
        "method = auto, seed = 7",
        "HalfStudentT(nu=4",
    ):
        assert words in text
    assert text.index("Before you rely on it") < text.index("differ from the real one") < text.index("Life and reliab")


def test_names_stay_text_in_a_notebook(hostile):
    shown = [
        hostile,
        hostile.model,
        hostile.data,
        hostile.residual_check(),
        hostile.requirement(30, 0.9, **QUESTION),
        bd.compare_reliability({SCRIPT: hostile, MATHS: hostile.model.at(hostile.params)}, [1], **QUESTION),
    ]
    for thing in shown:
        parsed = Parsed(thing._repr_html_())
        assert "script" not in parsed.tags
        assert "<script>" in parsed.text


def test_a_model_shows_its_settings_before_it_has_seen_data():
    law, prior = {"temp_C": bd.Arrhenius()}, {"sigma": bd.Prior("HalfNormal", sigma=2)}
    for kind in (bd.PathModel, bd.GammaModel, bd.InverseGaussianModel, bd.LifeModel):
        text = Parsed(kind(stress=law, priors=prior)._repr_html_()).text
        assert all(words in text for words in (kind.__name__, "stress.temp_C.law", "HalfNormal(sigma=2)"))
    assert "['power', 'linear']" in Parsed(DEGRADATION["phases"][0]._repr_html_()).text


def test_names_stay_text_in_every_plot(hostile):
    plots, profile = bd.plots, bd.Profile(duration=[10, 30], **{STRESS: [1, 2]})
    residuals, curve = hostile.residual_check(), hostile.reliability([10, 30], threshold=25, stress=profile)
    for draw in (
        lambda ax: plots.paths(hostile, ax=ax),
        lambda ax: plots.reliability_under({MATHS: curve}, profile, ax=ax),
        lambda ax: plots.rate(hostile, ax=ax),
        lambda ax: plots.surface(hostile.model.at(hostile.params), [1, 10], ax=ax),
        lambda ax: plots.residuals(residuals, STRESS, ax=ax),
        lambda ax: plots.remaining_life(hostile, MATHS, threshold=40, ax=ax),
        residuals.plot,
        hostile.predictive_check(replicates=500).plot,
        hostile.prior_sensitivity(**QUESTION).plot,
    ):
        ax = Figure().subplots()
        assert draw(ax) is ax
        ax.figure.draw_without_rendering()  # as mathematics, the name would raise here
        assert any(r"\$x^\$" in text.get_text() for text in ax.figure.findobj(Text))


def test_names_stay_text_in_the_tidy_table(hostile, tmp_path, capsys):
    hostile.data.to_frame().to_csv(tmp_path / "odd.csv", index=False)
    assert main(["check", str(tmp_path / "odd.csv"), "--tidy"]) == 0
    (tmp_path / "tidy.csv").write_text(tidy := capsys.readouterr().out, encoding="utf-8")
    cells = {cell for row in csv.reader(io.StringIO(tidy)) for cell in row}
    assert {f"'{FORMULA}", f"'{STRESS}", SCRIPT, MATHS} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    assert bd.read(tmp_path / "tidy.csv").units == hostile.data.units


def test_names_survive_saving(hostile, tmp_path):
    hostile.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.data.labels) == (repr(hostile), hostile.data.labels)
    assert loaded.residual_check() == hostile.residual_check()


def headings(path):
    return re.findall("<h2>(.*?)</h2>", path.read_text(encoding="utf-8"))


def lower_end(life):
    """As a notebook shows it."""
    return re.search(r"interval: (\S+) to", repr(life))[1]


def test_the_first_screen_gives_each_life_once_and_in_the_users_units(motor_posterior, tmp_path):
    html = motor_posterior.report(tmp_path / "a.html", stress={"temp_C": 130}).read_text(encoding="utf-8")
    first = Parsed(html[html.index("<header>") : html.index("</header>")]).text
    median = re.search(r"B50 is (\S+ hours)", repr(motor_posterior.life(0.5, stress={"temp_C": 130})))[1]
    assert (first.count(median), first.count("outside the tested 150 to 220 °C")) == (1, 1)
    assert "Life at 130 °C." in first
    assert "temp_C" not in first


def test_other_kinds_of_result_have_a_report(tmp_path):
    model, params, plan = DEGRADATION["gamma"]
    gamma = normal_posterior(model, bent(model.simulate(params, plan, seed=1)), draws=100)
    assert {"Data and fit", "Residuals"} <= {*headings(gamma.report(tmp_path / "a.html", threshold=20, side="lower"))}
    assert "90% lower bound" in (tmp_path / "a.html").read_text(encoding="utf-8")
    pseudo = normal_posterior(bd.PseudoFailureModel(threshold=88, stress=OVEN), seal_data(), draws=100)
    assert {"Acceleration factors", "Residuals"} <= {*headings(pseudo.report(tmp_path / "b.html", **SEAL_QUESTION))}
    system = bd.physics.series({name: bd.LifeModel().at({"mu": 10, "sigma": 1}) for name in (MATHS, "<script>")})
    assert "Weak link" in headings(system.report(tmp_path / "c.html"))


def test_a_point_estimate_has_a_report_that_speaks_of_no_posterior(hostile, tmp_path):
    mle = MODEL.fit_mle(hostile.data)
    path, life = mle.report(tmp_path / "a.html", **QUESTION), mle.life(0.1, **QUESTION)
    assert {"Data and fit", "Residuals", "Parameters"} <= {*headings(path)}
    text = path.read_text(encoding="utf-8")
    assert re.search(rf"B10 is at least {lower_end(life)} [\w ]+, with 95% confidence", text)
    assert not re.search(r"\b(posterior|[Pp]riors?|Sampler)\b", text)
    with pytest.raises(bd.InputError, match="stands beside a posterior"):
        mle.report(tmp_path / "b.html", mle=mle, **QUESTION)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_stacks_report_gives_the_averages_lives_and_not_its_leaders(tmp_path):
    lives = bd.read_lives(pd.DataFrame({"time": [310.0, 420, 480, 530, 610, 700, 820, 990], "failed": 1}))
    fits = {name: normal_posterior(bd.LifeModel(distribution=name), lives, 400) for name in ("weibull", "lognormal")}
    stack = bd.stack(fits, most_refits=0).reweighted({"weibull": 2, "lognormal": 3})
    path = stack.report(tmp_path / "a.html", p=0.01)
    text, (own, leaders) = path.read_text("utf-8"), (lower_end(one.life(0.01)) for one in (stack, stack.leader))
    assert own != leaders
    assert f"<dd>90% interval {own} to " in text
    assert "The weights are your own" in text
    assert "The models behind the answer" in headings(path)


def test_a_wrong_request_writes_nothing(hostile, tmp_path):
    for settings, message in (
        ({}, "needs a threshold"),
        (QUESTION | {"treshold": 1}, "Did you mean 'threshold'"),
        (QUESTION | {"mle": hostile}, "mle must come from fit_mle"),
        (QUESTION | {"others": {"MLE": hostile}}, "is kept for"),
    ):
        with pytest.raises(bd.InputError, match=message):
            hostile.report(tmp_path / "report.html", **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_many_parameters_and_the_users_plot_settings_do_not_stop_the_report(tmp_path):
    plan = design(2, range(0, 10, 2), maker=[f"maker {k}" for k in range(20)])
    data = bd.from_spec(LINE).simulate(LINE_PARAMS, plan.drop(columns="maker"), seed=1).to_frame()
    model = bd.from_spec(LINE | {"stress": {"maker": "factor"}})
    posterior = model.fit(data.assign(maker=plan["maker"]), draws=100, chains=2, seed=1, progress=False)
    with az.rc_context({"plot.backend": "none", "plot.max_subplots": 2}), matplotlib.rc_context({"text.usetex": True}):
        path = posterior.report(tmp_path / "report.html", threshold=10, stress={"maker": "maker 1"})
    assert "shows the 20 parameters" in path.read_text(encoding="utf-8")
