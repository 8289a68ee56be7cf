"""Small files that once gave a wrong answer, put to the command and to Python. They are not shipped."""

import json

import pytest

import bayesdeg as bd
from bayesdeg.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
BRIEF = {"draws": 400, "tune": 300, "chains": 2}


def flags(threshold=None, stress=None, **reading):
    words = [f"--{key}={value}" for key, value in (BRIEF | ({"threshold": threshold} if threshold else {})).items()]
    words += [f"--use={column}={level}" for column, level in (stress or {}).items()]
    return words + [f"--where={column}={label}" for column, label in reading.get("where", {}).items()]


@pytest.mark.parametrize(
    ("name", "asked", "p", "right", "within"),
    [
        ("no_unaged.csv", {"threshold": 70}, 0.5, 2000, 1.3),
        ("no_unaged_ovens.csv", {"threshold": 40, "stress": {"temp_C": 40}}, 0.1, 98_900, 2.5),
        ("few_specimens.csv", {"threshold": 60, "stress": {"temp_C": 60}}, 0.5, 130, 1.3),
        ("steep.csv", {"threshold": 10}, 0.5, 57.6, 1.04),
        ("burn_in.csv", {"threshold": 80}, 0.5, 7500, 1.2),
        ("merged.xlsx", {}, 0.5, 720, 1.3),
    ],
)
def test_the_right_life(fault, name, asked, p, right, within):
    life = bd.fit(fault(name), progress=False, **asked, **BRIEF).life(p)
    assert life["lower"] < right < life["upper"]
    assert right / within < life["estimate"] < right * within


@pytest.mark.parametrize(
    ("name", "asked", "words"),
    [
        ("one_unit.csv", {"threshold": 80}, "no B10"),
        ("ovens_reversed.csv", {"threshold": 80, "stress": {"temp_C": 40}}, "heat slows ageing"),
        ("life_reversed.csv", {"stress": {"temp_C": 40}}, "heat slows ageing"),
        ("hottest_only.csv", {"stress": {"temp_C": 40}}, "only at the highest temperature"),
        ("asymptote.csv", {"threshold": 80}, "ever fail"),
    ],
)
def test_the_right_first_caution(fault, name, asked, words, tmp_path, capsys):
    main(["fit", str(fault(name)), *flags(**asked), "--out", str(tmp_path), "--json"])
    summary = json.loads(capsys.readouterr().out)
    assert words in summary["cautions"][0]
    assert not any("contradict" in caution for caution in summary["cautions"])
    if name == "hottest_only.csv":
        assert 20_000 < summary["life"]["B10"]["posterior"]["lower"] < 64_900


def test_the_parent_compound(fault, tmp_path, capsys):
    command = ["fit", str(fault("analytes.csv")), "--out", str(tmp_path), "--json"]
    assert main([*command, *flags(50)]) == 2
    assert "--where Compound=parent" in capsys.readouterr().err
    main([*command, *flags(50, where={"Compound": "parent"})])
    assert json.loads(capsys.readouterr().out)["life"]["B50"]["posterior"]["estimate"] == pytest.approx(13.86, rel=0.03)


def test_a_column_of_sudden_deaths_is_named(fault):
    data = bd.read(fault("sudden.csv"), value="wear")
    cautions = " ".join(bd.fit(data, threshold=6, families="path", progress=False, **BRIEF).cautions)
    assert "'failed' seems to mark failures" in cautions
    assert "'leak'" in cautions


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("formulas.xlsx", "never computed"),
        ("formula_status.xlsx", "never computed"),
        ("blank_times.csv", "row 9"),
        ("number_of.csv", "Number of Bolts"),
    ],
)
def test_the_right_question(fault, name, words, capsys):
    with pytest.raises(bd.InputError, match=words):
        bd.fit(fault(name), progress=False)
    assert main(["fit", str(fault(name))]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("name", "words"), [("pairs.csv", "20 readings of 3 units"), ("merged.xlsx", "10 units")])
def test_the_right_reading(fault, name, words, capsys):
    assert main(["check", str(fault(name))]) == 0
    assert capsys.readouterr().out.startswith(words)
