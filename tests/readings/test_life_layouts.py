"""Lives in the layouts of textbooks and programs: read rightly with no arguments, or refused with a cure that works."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.readings import holds_lives, read_any


def brief(lives):
    """Each row as in "2x400-500@100:wear", with + for a survivor."""
    rows = []
    for row in lives.to_frame().to_dict("records"):
        lower, upper = row["lower"], row["upper"]
        ends = f"{lower:g}+" if np.isinf(upper) else f"{lower:g}" if lower == upper else f"{lower:g}-{upper:g}"
        count = f"{row['count']}x" if row["count"] > 1 else ""
        entry = f"@{row['entry']:g}" if row.get("entry") else ""
        rows.append(count + ends + entry + (f":{row['mode']}" if row.get("mode") else ""))
    return " ".join(rows)


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "t.csv"

    return file


READ = {
    "Hours,Censoring Indicator,Count|7,Failure,2|8,Failed,0|9,Censored,5|12,Suspend,1|13,Right,2": "2x7 5x9+ 12+ 2x13+",
    "Hundreds of Hours,Censoring Indicator,Weight|4,Left,0|4,Right,39|10,Left,4|10,Right,49": "39x4+ 4x0-10 49x10+",
    "Miles,Censor,Freq|70,F,1|90,C,12": "70 12x90+",
    "Number in State,State F or S,State End Time,Subset ID|2,F,70,A|5,S,90,A": "2x70 5x90+",
    "Number in State,Last Inspected,State F or S,State End Time|2,0,F,7|1,7,F,9|1,8,F,8|5,7,S,9": "2x0-7 7-9 8 5x9+",
    "Time to F or S,State|70,F|90,F": "70 90",
    "Kilocycles,Pseudo-stress (ksi),Status|211,80.3,Failed|57,80.6,Censored|15,118,Failed": "211 57+ 15",
    "Cycles,Result,# of units|7,Fractured,1|9,Run-out,3": "7 3x9+",
    "Cycles,Discharge Time,DegreesC,Status|70,1,20,F|95,1,30,F|120,2,20,F|160,2,30,S": "70 95 120 160+",
    "Strength (mg),Failure Mode|550,Bond|750,Wire|950,Censored": "550:Bond 750:Wire 950+",
    "Kilocycles,Mode|2,Surge|275,Wear|300,Unfailed": "2:Surge 275:Wear 300+",
    "Days,Cause|5,1|6,0|8,2": "5:1 6+ 8:2",
    "Days,Failure Mode,Qty|5,Battery,1|6,Left bearing,2|8,None,4": "5:Battery 2x6:Left bearing 4x8+",
    "km,Failure Mode,Status|5,A,Failed|6,,Failed|7,-,Censored|8,C,Failed": "5:A 6 7+ 8:C",
    "Hours,Mode,Status|5,Eco,Failed|6,Eco,Censored": "5 6+",
    "Months,Status,Model Year|5,F,2019|6,S,2021": "5 6+",
    "Hours,Failure Mode|5,F|6,S": "5 6+",
    "time,status|5,1|6,0|7,1|9,0": "5 6+ 7 9+",
    ",futime,fustat,age|1,59,1,72.3|2,115,1,74.5|3,421,0,53.4": "59 115 421+",
    "time,event|5,1|6,0|7,1": "5 6+ 7",
    "time,censored|5,0|6,1|7,0": "5 6+ 7",
    "Hours,Failed,Censored|5,1,0|6,0,1": "5 6+",
    "Hours,Failures,Suspensions|5,2,0|6,1,3|9,,8": "2x5 6 3x6+ 8x9+",
    "From,To,Number failed,Number withdrawn|0,5,2,1|5,9,1,7": "2x0-5 5+ 5-9 7x9+",
    "Hours,Number of failures|5,2|6,1|11,3": "2x5 6 3x11",
    "Hours,Remarks|5,|6,suspended|8,": "5 6+ 8",
    "Hours|5|>6|<3|7*|4-8|1.5e+01+|9 +": "5 6+ 0-3 7+ 4-8 15+ 9+",
    "id,time|a,500+|b,120|c,500+": "500+ 120 500+",
    "Millions of Revolutions|17.9|28.9|33": "17.9 28.9 33",
    "Fan test|Hours|17|28|33": "17 28 33",
    "17|28|33": "17 28 33",
    "Specimen,Cycles to failure,Stress (MPa)|1,900,300|2,1800,280|3,7000,250": "900 1800 7000",
    "Minutes,kV per mm|90,10|210,10|400,10|11,15|26,15|42,15": "90 210 400 11 26 42",
    "Unit,Hours,Status,DegreesC|1,5,F,80|2,6,S,80|1,3,F,95|2,4,F,95": "5 6+ 3 4",
    "Time,Unit,Status|5,hours,F|6,hours,S": "5 6+",
    "Hours,Status,Side|5,Failed,Left|6,Censored,Right|7,Failed,Right": "5 6+ 7",
    "Hours,Status,Frequency (Hz)|5,Failed,20|6,Censored,50": "5 6+",
    "Time,Status,Temp|hours,,C|5,Failed,80|6,Censored,80": "5 6+",
    "Days Lower,Days Upper,Censoring Indicator|0,5,Left|5,9,Interval|9, ,Right|7,7,Exact": "0-5 5-9 9+ 7",
    "HoursL,HoursU,Status|5,5,Left|6,,Left|9,9,Right|,8,Right|7,,Failed|3,0,Right|4,99999,Right": (
        "0-5 0-6 9+ 8+ 7 3+ 4+"
    ),
    "Lower (h),Upper (h),Number Failing|0,5,3|5,9,0|9,12,2|12,Inf,6": "3x0-5 2x9-12 6x12+",
    "Start,End,Frequency|*,5,2|5,9,3|9,*,20": "2x0-5 3x5-9 20x9+",
    "left,right|NA,5|5,9|9,NA": "0-5 5-9 9+",
    "Volts Lower,Volts Upper,Count|48,,7|,48,1": "7x48+ 0-48",
    "time,time2,event|5,NA,0|6,NA,1|7,NA,2|8,9,3": "5+ 6 0-7 8-9",
    "Hours,Status,Last Inspection|5,1,0|9,1,5|9,0,|9,0,": "0-5 5-9 9+ 9+",
    "start,stop,event|0,5,1|2,9,0|3,4,1": "5 9+@2 4@3",
    "Age at entry,Age at exit,Failed|0,5,1|2,9,0": "5 9+@2",
    "Age,Status,Truncation Age,Truncation Indicator|5,Failed,2,Left|9,Censored,1,None|7,Left,3,Left": "5@2 9+ 3-7@3",
    "Years,Failed,Truncation time,Truncated|5,1,2,0|9,0,,1": "5@2 9+",
    "Hours,Status,Censoring Type|5,Failed,Left|6,Failed,Exact|9,Censored,Right": "0-5 6 9+",
    "Hours,Status|5,F|9,S|Note: S = suspended, F = failed": "5 9+",
}


@pytest.mark.parametrize(("text", "rows"), READ.items())
def test_read_with_no_arguments(file, text, rows):
    assert brief(read_any(file(text))) == rows


# A table, the flags among those that its message offers, and what they then give.
CURED = [
    ("time,cens|5,1|6,0", "--censored cens", "5+ 6"),
    ("Hours,Censoring Indicator|5,1|6,0", '--failed "Censoring Indicator"', "5 6+"),
    ("Hours,Status|5,0|9,1|9,1", "--censored Status", "5 9+ 9+"),
    ("Hours,Censored|5,1|7,1|3,1|9,0|9,0|9,0|2,1", "--censored Censored", "5+ 7+ 3+ 9 9 9 2+"),
    ("Hours,Status|5,Wear|6,Crack|9,Censored", "--mode Status", "5:Wear 6:Crack 9+"),
    ("Hours,What|5,Wear|6,Crack|9,Still running", "--mode What", "5:Wear 6:Crack 9+"),
    ("Hours,Failure Mode|5,Wear|9,", '--mode "Failure Mode"', "5:Wear 9+"),
    ("Hours,Mode|5,A|9,C", "--mode Mode", "5:A 9:C"),
    ("Hours,Status,Anzahl|5,F,1|6,F,1|9,S,40", "--count Anzahl", "5 6 40x9+"),
    ("Hours,Status,Weight|5,F,150|6,F,200|9,S,100", "--covariate Weight", "5 6 9+"),
    ("Hours,Status,Frequency|5,F,1|6,F,1|3,F,5|9,S,5", "--covariate Frequency", "5 6 3 9+"),
    ("Hours,Cycles,Status|5,70,F|9,95,S", "--time COLUMN", None),
    ("Hours,Status,Burn-in hours|5,F,1|9,S,2", '--entry "Burn-in hours"', "5@1 9+@2"),
    ("Start,End,Status|1,5,F|2,9,S", "--entry Start --time End", "5@1 9+@2"),
    ("Start,End|1,5|2,9", "--lower Start --upper End", "1-5 2-9"),
    ("Machine,Hours,Status|1,5,F|1,7,F|2,9,S", "--covariate Machine", "5 7 9+"),
    ("Years,Status,Wheels|4,Left,1|4,Right,9|8,Left,3|8,Right,7", "--count Wheels", "0-4 9x4+ 3x0-8 7x8+"),
    ("Hours|3|5|9|9|9", "--time Hours", "3 5 9 9 9"),
]


@pytest.mark.parametrize(("text", "flags", "rows"), CURED)
def test_the_cure_can_be_typed(file, capsys, text, flags, rows):
    path = str(file(text))
    assert main(["check", path, "--lives"]) == 2
    message = capsys.readouterr().err
    assert all(flag.strip() in message for flag in re.findall(r"--(?:(?! --).)+", flags))
    if rows:
        assert main(["check", path, "--lives", "--tidy", *shlex.split(flags)]) == 0
        assert brief(bd.read_lives(file(capsys.readouterr().out))) == rows


REFUSED = {
    "Engine,Days,Event|1,5,Replacement|1,9,End|2,9,End": "recurrent",
    "System ID,Hours,Status,Cost|1,5,Failed,20|1,7,Failed,35|1,9,Censored,0": "more than one row",
    "Line,Hours,Status|"
    + "|".join(f"{n},{i + 2},Failed|{n},{i + 20},Censored" for i, n in enumerate("VWXYZ")): "one row",
    "Unit,Hours,Status|a,5,OK|a,9,Failed|b,5,OK|b,9,OK": "more than one row",
    "Hours,Status,Truncation Time,Truncation Indicator|5,Failed,90,Right": "Right truncation",
    "Hours,Status,Truncation Time|5,Failed,90|7,Failed,90": "Right truncation",
    "Hours,Status,Truncation Indicator|5,Failed,Left|7,Failed,Left": "time of truncation",
    "Days,Status,Entry (years)|500,Failed,1|700,Failed,0": "differ in their units",
    "Time,Units,Status|5,hours,F|6,days,S": "different units",
    "Hours,Failures,Number at risk|5,2,40|9,3,38": "count units",
    "Hours,Number cracked,Number not cracked|5,0,39|9,4,49": "count units",
    "Hours,Status,Count,Number of units|5,F,1,2|9,S,3,4": "count units",
    "Hours,Status,Remark|5,Failed,|6,Failed,suspended for a fixture fault": "rest of the row",
    "Hours,Status,Failure Mode|5,Failed,Censored|6,Failed,Wear": "mode of a unit that failed",
    "Hours,Status|5+,Failed|6,Failed": "agrees with the row's status",
    "Hours,Status|5,Interval|6,Right": "an interval",
    "Hours,Status|5,1|6,2|7,2": "not a status",
    "Lower,Upper,Status|3,5,Left|5,9,Interval": "left-censored",
    "Lower,Upper,Status|3,5,Right|5,9,Interval": "as a survivor's is",
    "Hours,Zustand|5,Ausfall|6,Ausfall|9,zensiert|9,zensiert": "end of the test",
    "Hours|5|6|The other 90 units survived to 1000 h": "row 4",
    "Test of 50 units|Hours|5|6|11": "row 1",
    "Hours,Count|5,1|7,2|Total,40": "row 4",
    "Hours,Status|5,Failed|6,Failed|?,Censored": "row 4",
    "Hours|5|6|~7": "row 4",
    "Hours,Status|5,F|#DIV/0!,F|6,S": "row 3",
    "Hours|5|6|#N/A": "row 4",
    "Weeks,Newtons,Status|" + "|".join(f"{2 + i % 2},{60 + 3 * i % 11},Exact" for i in range(9)): "like readings",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items())
def test_what_would_go_unused_is_refused(file, text, message):
    with pytest.raises(bd.InputError, match=message):
        bd.read_lives(file(text))


READINGS = [
    "unit,time,value,failed|a,1,0.1,0|a,2,0.5,1",
    "Hours,Wear|10,0.1|25,0.3|70,0.8",
    "Hours,Cracks|10,1|25,1|70,2|90,2|150,3|180,3",
    "Hours,Count|0,1|10,1|20,2|30,4",
    "Hours,Voltage|10,12|25,12|70,11|90,11",
    "Days,U1,U2|1,0.1,0.2|3,0.4,0.5|7,0.9,1.1",
    "Days,Sample 1,Sample 2|1,0.1,0.2|3,0.4,0.5|7,0.9,1.1",
    "Days,Left,Right|1,0.1,0.2|3,0.4,0.5|7,0.9,1.1",
    "Month,Potency,Lower,Upper|1,99,95,105|3,98,95,105|7,97,95,105",
    "Month,Impurity,censored|1,0.05,left|3,0.07,|7,0.11,|12,0.2,",
    "Cycle,Capacity,Status|1,2.0,OK|40,1.9,OK|90,1.7,OK|200,1.6,OK",
    "Device,Hours,Drift,Status|a,5,0.1,OK|a,9,0.9,Failed|b,5,0.2,OK|b,9,0.3,OK",
    "Board,Hours,Gain|a,5,0.1|a,9,0.9|b,6,0.2|b,11,0.3",
    "Weeks,Newtons,Status|" + "|".join(f"{2 + i % 2},{60 + 3 * i % 11},{'Exact' if i else 'Right'}" for i in range(9)),
    "Hours,Strength,Failure Mode|" + "|".join(f"{5 + i % 2},{60 + 3 * i % 11},Cohesive" for i in range(9)),
    "Cycle,Lifetime (us)|10,99|30,95|70,91|150,80",
    "Unit,100,200|a,0.1,0.2|b,0.2,0.5",
]


@pytest.mark.parametrize("text", READINGS)
def test_readings_are_not_taken_for_lives(file, text):
    assert not holds_lives(file(text))


def test_an_argument_settles_what_a_table_holds(file):
    path = file("Hours,Wear|10,0.1|25,0.3|70,0.8")
    assert isinstance(read_any(path), bd.Readings)
    assert brief(read_any(path, covariate="Wear")) == "10 25 70"
    with pytest.raises(bd.InputError, match="unit is not an argument for lives"):
        read_any(path, covariate="Wear", unit="Wear")


def test_labels_and_headings_are_kept(file):
    path = file("Days Lower,Days Upper,Design,Volts|0,5,Old,3|5,,New,4")
    lives = bd.read_lives(path)
    assert (lives.labels["time"], lives.label_columns, lives.stress_columns) == ("Days", ("Design",), ("Volts",))
    assert bd.read_lives(path, stress={"kind": "Design"}).to_frame()["kind"].tolist() == ["Old", "New"]
    assert bd.read_lives(file("Millions of Cycles|3|8")).labels["time"] == "Millions of Cycles"


def test_a_stress_of_the_model_is_not_taken_for_a_count():
    frame = pd.DataFrame({"time": [9.0, 7, 8, 3, 2], "failed": 1, "frequency": [1, 1, 1, 1, 5]})
    assert len(bd.LifeModel(stress={"frequency": "power"}).problem(frame).data) == 5
    with pytest.raises(bd.InputError, match="--covariate frequency"):
        bd.read_lives(frame).stress_column("frequency")


@pytest.mark.parametrize(
    ("name", "units", "failures"),
    [
        *(("DeviceA", 165, 33), ("ShockAbsorber", 38, 11), ("BearingCage", 1703, 6)),
        *(("LFP1370", 4156, 28), ("HeatExchanger", 300, 11), ("Snubber", 106, 34)),
    ],
)
def test_textbook_files(shared, name, units, failures):
    lives = read_any(shared / f"data/as_kept/{name}.csv")
    assert (len(lives), lives.failures) == (units, failures)


STATUS_WORDS = {
    "exact": ["Failed", "Failure", "Exact", "FAIL"],
    "right": ["Censored", "Suspended", "Right", "right-censored", "Survived"],
    "left": ["Left", "Left censored"],
    "interval": ["Interval", "interval-censored"],
}
LIFE = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(list(STATUS_WORDS)),
        "time": st.integers(8, 4000).map(lambda quarters: quarters / 4),
        "count": st.integers(1, 500),
        "entry": st.sampled_from([0, 0.5, 1]),
        "mode": st.sampled_from(["Wear", "Mode 2", "=short"]),
        "Design": st.sampled_from(["Old", "New"]),
    }
)


def written(life, style, pick):
    """The cells that say when a unit failed, in one of the ways that people write them."""
    kind, time, span = life["kind"], life["time"], style["span"]
    status = {style["status"]: pick(STATUS_WORDS[kind])}
    if style["layout"] == "marks":
        forms = {"exact": ["{}"], "right": ["{}+", ">{}", "{}*"], "left": ["<{}"], "interval": ["1.5-{}", "(1.5, {}]"]}
        return {span: pick(forms[kind]).format(time)}
    if style["layout"] in ("status", "mode"):
        return {span: time} | (status if style["layout"] == "status" else {})
    blank, first = pick(["", "*", "NA"]), pick(["", "*", 0])
    ends = {"exact": [(time, time)], "right": [(time, blank)], "left": [(first, time)], "interval": [(1.5, time)]}[kind]
    if style["layout"] == "ends":
        return dict(zip((f"{span} Lower", f"{span} Upper"), ends[0], strict=True))
    ends += [(time, time), (time, blank)] * (kind != "interval")
    if style["layout"] == "inspected":
        ends = [end for end in ends if end[1] == time]
    headings = ("Last Inspection", span) if style["layout"] == "inspected" else (f"Lower {span}", f"Upper {span}")
    return dict(zip(headings, pick(ends), strict=True)) | status


STYLE = st.fixed_dictionaries(
    {
        "layout": st.sampled_from(["marks", "status", "mode", "ends", "ends and status", "inspected"]),
        "span": st.sampled_from(["Hours", "Kilocycles", "Miles", "Time", "Thousands of Cycles"]),
        "status": st.sampled_from(["Status", "Censoring Indicator", "State", "Type"]),
        "count": st.sampled_from(["Count", "Number of Units", "Qty", "Number in State", None]),
        "entry": st.sampled_from(["Entry", "Truncation Time", "Age at entry", None]),
        "mode": st.sampled_from(["Failure Mode", "Cause of failure", None]),
        "separator": st.sampled_from(",;\t"),
    }
)


@settings(max_examples=60)
@given(st.lists(LIFE, min_size=2, max_size=6, unique_by=lambda life: life["time"]), STYLE, st.randoms())
def test_lives_written_in_any_way_are_read_back_equal(tmp_path_factory, lives, style, random):
    lives[0]["kind"] = "right"
    if style["layout"] == "mode":
        style["mode"] = "Failure Mode"
    rows, expected = [], []
    for life in lives:
        if life["kind"] in {"status": ["interval"], "mode": ["left", "interval"]}.get(style["layout"], []):
            life["kind"] = "exact"
        if life["kind"] == "right":
            life["mode"] = ""
        life |= {name: none for name, none in (("count", 1), ("entry", 0), ("mode", "")) if not style[name]}
        cells = life | {"mode": life["mode"] or random.choice(["Censored", "None"])}
        others = {style[name]: cells[name] for name in ("count", "entry", "mode") if style[name]}
        rows.append(written(life, style, random.choice) | others | {"Design": life["Design"]})
        lower = {"left": life["entry"], "interval": 1.5}.get(life["kind"], life["time"])
        expected.append(life | {"lower": lower, "upper": np.inf if life["kind"] == "right" else life["time"]})
    expected = bd.Lives(pd.DataFrame(expected).drop(columns=["kind", "time"]))
    frame, path = pd.DataFrame(rows), tmp_path_factory.getbasetemp() / "written.csv"
    frame = frame[random.sample(list(frame), frame.shape[1])]
    frame.to_csv(path, sep=style["separator"], index=False)
    assert read_any(path) == bd.read_lives(frame) == bd.read_lives(expected.to_frame()) == expected


@pytest.mark.parametrize(("survivors", "is_suggested"), [("", True), ("n/f", True), ("spring", False)])
def test_a_column_that_only_describes_failures_is_suggested_as_the_mode(survivors, is_suggested):
    table = pd.DataFrame({"Hours": ["110", "250", "320", "400", "500+", "500+"]})
    table["Teardown"] = ["contact", "spring", "contact", "spring", survivors, survivors]
    assert any("--mode Teardown" in note for note in bd.read_lives(table).notes) == is_suggested
