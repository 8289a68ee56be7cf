import json

import numpy as np
import pytest
import xarray as xr

import bayesdeg as bd
from bayesdeg.cli.main import main
from tests.examples import three
from tests.families.joint import plain
from tests.families.joint.plain import LIMITS


def holds(found, truths):
    return ((found["lower"] <= truths) & (found["upper"] >= truths)).all()


@pytest.mark.filterwarnings("ignore::bayesdeg.ConvergenceWarning")  # the run is short
def test_a_posterior_of_one_characteristic_needs_no_threshold():
    data = bd.read(plain.line_test(30, 3).drop(columns="leak"), died="died")
    model = bd.JointModel({"wear": plain.LINE}, sudden="exponential")
    posterior = model.fit(data, seed=1, draws=300, chains=2, tune=300, progress=False)
    truth = model.at({name: plain.LINE_PARAMS[name] for name in model.parameter_names})
    assert posterior.diagnose().figures["r_hat"] < 1.03
    assert holds(posterior.life([0.1, 0.5], level=0.99), truth.life([0.1, 0.5])["estimate"])
    assert posterior.life(0.5, threshold=4)["estimate"] < posterior.life(0.5)["estimate"]
    assert posterior.idata["posterior"]["wear: unit_k"].shape == (2, 300, 30)
    assert posterior.part("wear").life(0.5, threshold=6)["estimate"] == pytest.approx(1500, rel=0.15)
    assert not model.posterior(posterior.idata, data).notes


def test_the_command_builds_the_model_and_says_which_way_rules(tmp_path, capsys):
    plain.line_test(40, 2).to_csv(file := tmp_path / "valves.csv", index=False)
    flags = ["--threshold", "wear=6", "--threshold", "leak=-1..6", "--died", "died", "--shape", "linear"]
    assert main(["fit", str(file), *flags, "--draws", "500", "--out", str(tmp_path)]) == 0
    assert "The chief cause is" in " ".join(capsys.readouterr().out.split())
    answer, summary = bd.load(tmp_path / "fit.nc"), json.loads((tmp_path / "summary.json").read_text())
    truth = plain.LINES.at(plain.LINE_PARAMS)
    assert holds(answer.life([0.1, 0.5], level=0.99), truth.life([0.1, 0.5], threshold=LIMITS)["estimate"])
    assert holds(answer.causes(level=0.99), truth.causes(threshold=LIMITS)["estimate"])
    assert summary["threshold"] == {"wear": 6, "leak": "-1..6"}
    assert summary["causes"]["in use"]["wear"]["estimate"] == pytest.approx(answer.causes()["estimate"][0])
    assert summary["checks"]["predictive"]["ok"]
    assert not any("left out units" in caution for caution in summary["cautions"])
    assert answer.data == bd.read(file, value=["wear", "leak"], died="died")
    assert "Which way units fail" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_checks_notice_a_lost_correlation_and_deaths_that_are_not_expected():
    data = plain.read(plain.line_test(60, 4))
    params = plain.LINE_PARAMS | {"corr_wear_k_leak_k": 0.0, "sudden: mu": 14.0}
    idata = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({k: (("chain", "draw"), np.full((1, 2), v)) for k, v in params.items()})}
    )
    table = bd.Posterior(plain.LINES.resolve(data), data, idata, notes=(), record={}).predictive_check().table
    assert {"correlation of the last wear and leak", "sudden deaths in the second half of the test"} <= {
        *table.index[~table["ok"]]
    }


def test_the_intervals_hold_the_truths_of_the_reference_files(fault):
    data = bd.read(fault("sudden.csv"), value=["wear", "leak"], died="failed")
    posterior = plain.LINES.fit(data, seed=1, draws=500, progress=False)
    assert posterior.diagnose().ok
    assert holds(posterior.life([0.1, 0.5], threshold=LIMITS), [695, 1225])
    assert holds(posterior.causes(threshold=LIMITS, level=0.95), [0.25, 0.19, 0.55])
    fit = bd.JointModel(plain.LINES.parts).fit_mle(fault("two_limits.csv"))
    assert holds(fit.life([0.1, 0.5], threshold=LIMITS), [987, 1437])
    assert three(fit.causes(threshold=LIMITS))[0].sum() == pytest.approx(1)
