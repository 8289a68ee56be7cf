import inspect
import json
import os
import re
import signal
import subprocess
import sys
import zipfile
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.analysis import loading as registry
from bayesdeg.analysis import run
from bayesdeg.analysis.spec import _KEYS, load_analysis
from bayesdeg.cli.arguments import command_line
from bayesdeg.cli.main import main
from bayesdeg.cli.named_file import analysis_of
from bayesdeg.results.question import Question
from bayesdeg.selection import candidates
from bayesdeg.selection.choose import choose_model
from tests.examples import LINE, SEAL, SEAL_PARAMS, SEAL_QUESTION, design, line_data, seal_data

ROOT = Path(__file__).parents[2]
PROCESSES = ["--family", "path", "--family", "gamma", "--family", "inverse_gaussian"]
HOSTILE = "<script>alert(1)</script> $x^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("seals.csv").write_text(seal_data().tidy_csv())
    Path("line.csv").write_text(line_data().tidy_csv())
    return tmp_path


def analysis(fit="", model='time_scale = "linear"', predict="threshold = 15"):
    Path("a.toml").write_text(f'[data]\nfile = "line.csv"\n[model]\n{model}\n[fit]\n{fit}\n[predict]\n{predict}\n')
    return ["run", "a.toml", "--out", "out"]


def test_fit_chooses_reports_and_writes_a_toml_that_repeats_it(folder, capsys):
    frame = seal_data().to_frame()
    frame.rename(columns={"value": HOSTILE}).to_csv("odd.csv", index=False)
    assert main(["fit", "odd.csv", "--value", HOSTILE, "--threshold", "88", "--use", "temp_C=40", "--json"]) == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    assert summary == json.loads(Path("odd_results/summary.json").read_text())
    assert "typical life" in printed.err
    assert summary["diagnostics"]["ok"] is True
    assert summary["model"]["stress"]["temp_C"]["law"] == "arrhenius"
    assert sum(summary["weights"].values()) == pytest.approx(1)
    truth = bd.from_spec(SEAL).at(SEAL_PARAMS).life(0.1, **SEAL_QUESTION)["estimate"].item()
    assert summary["life"]["B10"]["posterior"]["lower"] < truth < summary["life"]["B10"]["posterior"]["upper"]
    life = bd.load("odd_results/fit.nc").life(0.1, threshold=88, stress={"temp_C": 40})
    assert summary["life"]["B10"]["posterior"]["lower"] == life["lower"].item()

    page = Page(Path("odd_results/report.html"))
    assert "script" not in page.tags
    assert len(page.links) >= 4
    assert all(link.startswith(("data:", "#")) for link in page.links)
    setting, interval = re.match(r"At (.*), 10% of units fail by .*? \(B10; (.*?)\)", summary["answer"]).groups()
    for words in (
        f"Life at {setting}.",
        interval,
        "outside the tested 80 to 120",
        "HalfNormal",
        "ess_bulk",
        "The test ran for 2,000 time units",
        "How the method did on hidden readings",
    ):
        assert words in page.text

    assert main(["run", "odd_results/analysis.toml", "--out", "again"]) == 0
    assert json.loads(Path("again/summary.json").read_text())["life"] == summary["life"]


def test_fit_finds_the_dose_clock_and_a_zero_start(folder, capsys):
    model = bd.PathModel(initial=0, rate="fixed", noise_clock="dose", stress={"volts": bd.PowerLaw(ref=(5, 20))})
    params = {"mu_a": 0.1, "alpha_volts": 2.5, "beta": 0.5, "sigma": 0.2}
    data = model.simulate(params, design(8, np.geomspace(10, 3000, 9), volts=[5, 10, 20]), seed=1)
    Path("dose.csv").write_text(data.tidy_csv())
    assert main(["fit", "dose.csv", "--threshold", "30", "--use", "volts=3", "--family", "path", "--json"]) == 0
    chosen = json.loads(capsys.readouterr().out)["model"]
    assert (chosen["noise_clock"], chosen["initial"], chosen["stress"]["volts"]["law"]) == ("dose", 0, "power")


def test_fit_finds_a_monotone_process_and_says_when_rivals_disagree(folder, capsys):
    model = bd.GammaModel(time_scale="linear", initial=0)
    data = model.simulate({"mu_a": 1, "sigma": 0.9}, design(10, range(13)), seed=1)
    Path("wear.csv").write_text(data.tidy_csv())
    assert main(["fit", "wear.csv", "--threshold", "400", "--single", "--json", *PROCESSES]) == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    assert summary["model"]["kind"] == "gamma"
    assert "the best path model by" in summary["choice"]
    rows = {(row["family"], row["time_scale"], row["rate"]): row for row in summary["candidates"]}
    assert {family for family, _, _ in rows} == {"path", "gamma", "inverse_gaussian"}
    assert "lognormal" in {rate for _, _, rate in rows}
    assert rows["gamma", "linear", "fixed"]["AIC"] == pytest.approx(model.fit_mle(data).aic)
    for text in (
        " ".join(summary["cautions"]),
        " ".join(printed.err.split()),
        Page(Path("wear_results/report.html")).text,
    ):
        assert "disagree on the life" in text
    assert load_analysis(Path("wear_results/analysis.toml")).model == summary["model"]


def test_only_likelihoods_of_the_same_readings_are_compared(monkeypatch):
    monkeypatch.setattr(candidates, "time_scales", lambda *given: ["linear"])
    frame = (
        bd.GammaModel(time_scale="linear").simulate({"mu_a": 1, "sigma": 0.5}, design(5, range(6)), seed=1).to_frame()
    )
    rounded = choose_model(bd.read(frame.round({"value": 0})), {}, Question(4))
    assert "rounded to 1." in rounded.reason
    assert "gamma" in set(rounded.table["family"])
    frame["value"] += np.repeat([0.1, 0.4, 0.2, 0.9, 0.5], 6)
    for data, why in ((bd.read(frame), "different readings"), (line_data(), "go backwards")):
        choice = choose_model(data, {}, Question(4))
        assert set(choice.table["family"]) == {"path"}
        assert why in choice.reason
    assert not choose_model(line_data(), {}, Question(10)).cautions  # one shape, and a life within the test


def test_alternatives_are_shown_and_averaged(folder, capsys):
    asked = 'threshold = 15\nside = "lower"\nrequirement = [20, 0.9]'
    others = """[alternatives."<b>one rate"]
        time_scale = "linear"
        rate = "fixed"
        [alternatives.pseudo]
        kind = "pseudo_failure"
    """
    assert main([*analysis(model=f'time_scale = "linear"\n{others}', fit="cores = 1", predict=asked), "--json"]) == 0
    summary, average = json.loads(capsys.readouterr().out), bd.load("out/average.nc")
    assert summary["average"]["weights"] == average.weights.to_dict()
    assert list(average.members) == ["main", "<b>one rate"]
    assert summary["average"]["life"]["B10"]["lower"] == average.life(0.1, threshold=15, side="lower")["lower"]
    assert str(average.members["main"].requirement(20, 0.9, threshold=15)) in summary["answer"]
    pseudo = bd.PseudoFailureModel(threshold=15).fit_mle(line_data()).life(0.5, threshold=15)["estimate"].item()
    assert summary["alternatives"]["pseudo"]["life"]["B50"]["estimate"] == pytest.approx(pseudo)
    assert "<b>one rate" in Page(Path("out/report.html")).text

    assert main([*analysis(model='kind = "pseudo_failure"'), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["life"]["B50"]["mle"]["estimate"] == pytest.approx(pseudo)
    assert not Path("out/average.nc").exists()


def test_failure_times_are_checked_and_fitted(folder, capsys):
    motors = str(ROOT / "data/motors.csv")
    assert main(["check", motors, "--tidy"]) == 0
    Path("tidy.csv").write_text(capsys.readouterr().out)
    assert bd.read_lives("tidy.csv") == bd.read_lives(motors)
    assert main(["fit", motors, "--use", "temp_C=130", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["model"]["distribution"] == "weibull"
    assert summary["life"]["B50"]["mle"]["estimate"] == pytest.approx(42086, rel=1e-3)
    assert load_analysis(Path("motors_results/analysis.toml")).read() == bd.read_lives(motors)


def test_a_stress_log_is_read_by_flag_and_kept_in_the_toml(folder):
    frame = seal_data().to_frame()
    frame.drop(columns="temp_C").to_csv("bare.csv", index=False)
    frame.query("time == 2000").drop(columns="value").to_csv("ovens.csv", index=False)
    named = analysis_of(command_line().parse_args(["fit", "bare.csv", "--threshold", "88", "--log", "ovens.csv"]))
    assert named.read().to_frame()["temp_C"].equals(frame["temp_C"])
    Path("out").mkdir()
    Path("out/a.toml").write_text(named.to_toml(Path("out")) + "threshold = 88\n")
    assert load_analysis(Path("out/a.toml")).read() == named.read()


def test_the_reference_lists_every_flag_and_key():
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    commands = command_line()._subparsers._group_actions[0].choices.values()
    flags = {action.option_strings[0] for command in commands for action in command._actions if action.option_strings}
    assert [flag for flag in flags - {"-h"} if flag not in page] == []
    keys = {key for table in _KEYS.values() for key in table} - {"log"}
    keys |= {key for kind, model in registry._MODELS.items() for key in [kind, *inspect.signature(model).parameters]}
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_a_fit_that_is_not_fine_says_so_everywhere(folder, capsys):
    assert main(analysis(fit="draws = 30")) == 3
    assert "NOT CONVERGED" in capsys.readouterr().out
    assert json.loads(Path("out/summary.json").read_text())["diagnostics"]["ok"] is False
    assert "do not rely on this fit" in Page(Path("out/report.html")).text


def test_an_infinite_life_and_an_ignored_stress_are_explained(folder, capsys):
    data = bd.from_spec(LINE).simulate(
        {"mu_a": 1, "sigma_a": 1, "sigma": 0.1}, design(15, range(6), temp_C=[50, 60]), seed=1
    )
    Path("line.csv").write_text(data.tidy_csv())
    resampled = 'resample = "bootstrap"\nreplicates = 20\ncores = 1'
    assert main([*analysis(fit=resampled, predict="threshold = 15\np = [0.1, 0.99]"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert summary["life"]["B10"]["mle"]["interval"] == "bootstrap"
    assert summary["life"]["B99"]["posterior"]["estimate"] is None
    assert "fewer than 99% of units ever fail" in summary["answer"]
    assert any("'temp_C' varies" in caution for caution in summary["cautions"])


def test_a_failed_run_leaves_earlier_output_whole(folder, monkeypatch):
    assert main(analysis()) == 0
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert main(analysis(predict="threshold = -1")) == 2

    def full_disk(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(bd.MLEFit, "save", full_disk)
    assert main(analysis(fit="seed = 5")) == 2
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "--threshold", "1"], "absent.csv"),
        (["fit", "text.csv", "--threshold", "1"], "row 3"),
        (["fit", "negative.csv", "--threshold", "1"], "-5"),
        (["fit", "line.csv", "--threshold", "15", "--use", "temp_C=40"], "temp_C"),
        (["fit", "one.csv", "--threshold", "88", "--use", "temp_C=40"], "one stress level"),
        (["fit", "line.csv", "--threshold", "-1"], "wrong side"),
        (["fit", "line.csv", "--threshold", "15", "--use", "40"], "COLUMN=VALUE"),
        (["fit", "seals.csv", "--threshold", "88", "--use", "temp_C=40", "--law", "temp_C=eyeing"], "Unknown law"),
        (["fit", "line.csv", "--threshold", "15", "--out", "line.csv/out"], "is a file"),
        (["fit", "line.csv"], "need --threshold"),
        (["fit", "line.csv", "--threshold", "15", "--family", "gamma"], "go backwards"),
        (["fit", "line.csv", "--threshold", "15", "--resolution", "0"], "must be positive"),
        (["fit", "line.csv", "--threshold", "15", "--lives"], "--threshold is for readings"),
        (["check", "line.csv", "--log-by", "oven"], "needs --log"),
        ({"model": '[alternatives.other]\nkind = "gamma"'}, "Model 'other': "),
        ({"model": "[alternatives.main]"}, "name is taken"),
        ({"model": "[alternatives]\nother = 3"}, "must be a dict"),
        ({"fit": "cores = 0"}, "cores must be a whole number"),
        (["run", "absent.toml"], "alloy_a"),
        (["run", "line.csv"], "not valid TOML"),
        ({"fit": "drwas = 3"}, "Did you mean 'draws'"),
        ({"fit": 'draws = "many"'}, "draws must be a whole number"),
        ({"model": "nois = 3"}, "Did you mean 'noise'"),
        ({"model": 'priors.sigm = { distribution = "HalfNormal" }'}, "Did you mean 'sigma'"),
        ({"predict": ""}, "threshold"),
        ({"predict": 'threshold = "high"'}, "threshold must be a finite number"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(folder, capsys, monkeypatch, arguments, message):
    Path("text.csv").write_text("unit,time,value\na,1,1\na,2,broken\na,3,2\n")
    Path("negative.csv").write_text("unit,time,value\na,-5,1\na,2,2\n")
    seal_data().to_frame().query("temp_C == 80").to_csv("one.csv", index=False)
    monkeypatch.setattr(run, "gather", None)  # bad input must never get this far
    assert main(analysis(**arguments) if isinstance(arguments, dict) else arguments) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_check_prints_tidy_csv_and_imports_no_sampler(folder):
    line_data().to_frame().pivot(index="time", columns="unit", values="value").to_csv("wide.tsv", sep="\t")
    code = "import sys; from bayesdeg.cli.main import main; main(); assert not {'pymc', 'numba'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, "check", "wide.tsv", "--tidy"], capture_output=True, check=True)
    Path("tidy.csv").write_bytes(done.stdout)
    assert bd.read("tidy.csv") == line_data()


def test_help_imports_no_sampler():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayesdeg", "--help"],
        capture_output=True,
        text=True,
        cwd=ROOT,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "bayesdeg.cli.main" in imported
    assert not {"pymc", "numba", "pandas"} & imported


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_command_quietly(folder):
    arguments = analysis(fit='resample = "bootstrap"\nreplicates = 10_000_000')
    code = """if True:
        import signal, sys
        from bayesdeg.cli.main import main
        from bayesdeg.inference import parallel, workers
        signal.signal(signal.SIGINT, signal.default_int_handler)
        parallel.cpu_count, submit = lambda: 2, workers.LocalWorkers.submit
        workers.LocalWorkers.submit = lambda *given: (submit(*given), print("working", flush=True))[0]
        sys.exit(main())"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", code, *arguments], **pipes) as process:
        try:
            assert process.stdout.readline() == "working\n"
            os.killpg(process.pid, signal.SIGINT)  # while the workers start
            printed = process.communicate(timeout=60)[1]  # the pipes close only when every child has gone too
        finally:
            process.kill()
    assert process.returncode == 130
    assert printed == "Finding the point estimate ...\nbayesdeg: interrupted; earlier results are untouched.\n"
    assert not Path("out").exists()


def test_copied_examples_run(folder, capsys):
    assert main(["examples", "--copy", "mine"]) == 0
    assert main(["examples", "--copy", "mine"]) == 2
    capsys.readouterr()
    assert main(["run", "mine/models/alloy_a.toml", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert 0.11 < summary["life"]["B50"]["posterior"]["estimate"] < 0.125  # 12 of the 21 specimens had failed by 0.12
    assert (summary["time_unit"], summary["cautions"]) == ("million cycles", [])


def test_the_wheel_holds_the_examples_and_the_template(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = "import bayesdeg as bd; print(bd.__file__, len(bd.example_data('alloy_a')))"
    printed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stdout.split() == [str(tmp_path / "bayesdeg/__init__.py"), "262"]
    assert (tmp_path / "bayesdeg/report/page.html").is_file()
    assert (tmp_path / "bayesdeg/bundled/models/alloy_a.toml").is_file()


def test_logs_of_the_test_and_of_the_use_are_read_from_toml(folder, capsys):
    frame = seal_data().to_frame()
    frame.drop(columns="temp_C").to_csv("bare.csv", index=False)
    frame.query("time == 2000").drop(columns="value").to_csv("ovens.csv", index=False)
    Path("year.csv").write_text("time,temp_C\n6000,30\n8760,55\n")
    model = 'measurement_error = true\nnoise_clock = "dose"\nstress.temp_C = "arrhenius"'
    use = 'threshold = 88\nstress = { file = "year.csv", repeat = true }'
    Path("a.toml").write_text(
        f'[data]\nfile = "bare.csv"\nlog.file = "ovens.csv"\n[model]\n{model}\n[predict]\n{use}\n'
    )
    assert main(["run", "a.toml", "--json"]) == 0
    direct = bd.PathModel(measurement_error=True, noise_clock="dose", stress={"temp_C": "arrhenius"}).fit_mle(frame)
    life = direct.life(0.1, threshold=88, stress=bd.Profile([6000, 2760], True, temp_C=[30, 55]))["estimate"].item()
    assert json.loads(capsys.readouterr().out)["life"]["B10"]["mle"]["estimate"] == pytest.approx(life)
