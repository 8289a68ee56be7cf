"""What a command says to do can be typed, and then works."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import bayesdeg
from bayesdeg.cli.arguments import command_line
from bayesdeg.cli.cures import with_cures
from bayesdeg.cli.main import main
from tests.examples import seal_data

READINGS = "unit,time,value\nA,0,0\nA,24,1\nA,48,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flags_in(message):
    """The flags in brackets that hold a value, or those on the line that follows the message."""
    if "On the command line: " in message:
        return [shlex.split(flag) for flag in message.partition("On the command line: ")[2].split(", ")]
    found = re.findall(r"""\((--(?:"[^"]*"|'[^']*'|[^)])*)\)""", message)
    return [shlex.split(flag) for flag in found if "COLUMN" not in flag]


@pytest.mark.parametrize(
    "text",
    [
        "unit,Hours (h),Cycles $k,value\nA,0,0,1\nA,1,9,2\n",
        "time;value\n0;1,250\n5;2,500\n",
        "date,value\n01/02/2024,1\n01/03/2024,2\n",
        "unit,date,value\nA,2024-02-01,1\nA,2024-02-03,2\nB,2024-02-02,1.5\nB,2024-02-04,3\n",
        "time,width,depth\n0,3.1,3.7\n1,3,3.6\n",
        "Rep #,time,value\n1,1,1\n2,1,1.1\n1,2,2\n2,2,2.1\n",
        "unit,time,value\nОбразец,0,1\n",
        "unit,time,value,Temp (oven)\nA,1,1,350\nB,1,2,380\n",
    ],
)
def test_every_cure_for_a_file_works(text, capsys):
    Path("lab.csv").write_text(text.replace("Cycles $k", "Cycles ($k)"), encoding="cp1251")
    main(["check", "lab.csv"])
    cures = flags_in(capsys.readouterr().err)
    assert cures
    for cure in cures:
        assert main(["check", "lab.csv", *cure]) == 0, cure
        assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("log", "more", "replaced"),
    [
        ("time,temp_C\n24,60\n", [], {}),
        ("time;temp_C\n24;60,125\n48;80,250\n", [], {}),
        ("date,temp_C\n2024-02-01,60\n2024-02-09,80\n", [], {}),
        ("date,temp_C\n01/02/2024,60\n09/02/2024,80\n", ["--log-option", "start=2024-01-01"], {}),
        ("Oven,time,temp_C\n1,48,60\n2,48,80\n", ["--log-by", "Oven"], {"UNIT=CHAMBER": "A=2"}),
    ],
)
def test_every_cure_for_a_log_works(log, more, replaced, capsys):
    Path("lab.csv").write_text(READINGS)
    Path("log.csv").write_text(log)
    command = ["check", "lab.csv", "--log", "log.csv", *more]
    assert main(command) == 2
    message = capsys.readouterr().err
    for old, new in replaced.items():
        message = message.replace(old, new)
    assert "(--" not in message
    assert flags_in(message)
    for cure in flags_in(message):
        assert main([*command, *cure]) == 0, cure
        assert "temp_C" in capsys.readouterr().out


def test_stress_renames_converts_and_gives_a_level(capsys):
    Path("lab.csv").write_text("unit,time,value,T (°F),R=0.1 load\nA,1,1,212,3\n", encoding="utf-8")
    stress = ["--stress", "temp_C=T (°F)", "--stress", "load=R=0.1 load", "--stress", "rh=40"]
    assert main(["check", "lab.csv", "--tidy", *stress]) == 0
    assert capsys.readouterr().out == "unit,time,value,temp_C,load,rh\nA,1.0,1.0,100.0,3.0,40.0\n"


def test_run_names_keys_and_not_flags(capsys):
    Path("lab.csv").write_text("time;value\n0;1,250\n5;2,500\n")
    Path("a.toml").write_text('[data]\nfile = "lab.csv"\n[predict]\nthreshold = 3\n')
    assert main(["run", "a.toml"]) == 2
    message = capsys.readouterr().err
    assert "--" not in message
    assert "decimal under [data] in a.toml" in message


def test_advice_on_a_model_says_where_it_goes():
    advice = "Try measurement_error=True, or give sigma in `fixed`. Run longer, with draws=8000 and\ntune=2000. At t=0."
    added = with_cures(advice, "fit", Path("my out/analysis.toml")).removeprefix(advice)
    assert "--draws 8000, --tune 2000\n" in added
    assert "measurement_error under [model], fixed under [model]" in added
    assert added.endswith('bayesdeg run "my out/analysis.toml"')


def test_every_flag_in_a_message_exists():
    commands = command_line()._subparsers._group_actions[0].choices.values()
    known = {flag for command in commands for action in command._actions for flag in action.option_strings}
    named = set()
    for path in Path(bayesdeg.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                named |= set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]", node.value))
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "argument":
                named.add("--" + getattr(node.args[0], "value", "time").replace("_", "-"))
    # A log that stands for the stress in use is named only in TOML or Python.
    assert named - known <= {"--version", "--duration"}


def test_any_heading_can_be_a_stress(capsys):
    heading = "Field: E=U/d (kV/mm)"
    frame = seal_data().to_frame().rename(columns={"temp_C": heading})
    frame.to_csv("lab.csv", index=False)
    Path("a.toml").write_text(
        f'[data]\nfile = "lab.csv"\n[model]\nstress = {{ "{heading}" = "power" }}\n[fit]\ndraws = 100\n'
        f'[predict]\nthreshold = 88\nstress = {{ "{heading}" = 40 }}\n'
    )
    assert main(["run", "a.toml", "--out", "out"]) in (0, 3)
    assert "At Field: E=U/d 40 kV/mm, with failure at 88" in " ".join(capsys.readouterr().out.split())
    assert f"alpha_{heading}" in Path("out/report.html").read_text(encoding="utf-8")
    saved, plain = bayesdeg.load("out/mle.nc"), bayesdeg.PathModel(stress={"temp_C": "power"}).fit_mle(seal_data())
    assert saved.params[f"alpha_{heading}"] == pytest.approx(plain.params["alpha_temp_C"], rel=1e-4)
    assert f"alpha_{heading}" in bayesdeg.load("out/fit.nc").draws
