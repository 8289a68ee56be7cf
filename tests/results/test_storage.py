import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayesdeg as bd
from bayesdeg.analysis import loading as registry
from tests.examples import SEAL, SEAL_PARAMS, SEAL_QUESTION, seal_data, three
from tests.shown import badly_shown

SAVED = sorted((Path(__file__).parent.parent / "saved").glob("format_*/*.json"))


@pytest.fixture(scope="module")
def results():
    model, data = bd.from_spec(SEAL), seal_data(units=3)
    mle = model.fit_mle(data)
    with pytest.warns(bd.ConvergenceWarning):
        posterior = model.fit(data, draws=30, chains=2, seed=1, progress=False)
    return {"point": model.at(SEAL_PARAMS), "mle": mle, "bootstrap": mle.resample(n=20, seed=1), "posterior": posterior}


@pytest.mark.parametrize("kind", ["point", "mle", "bootstrap", "posterior"])
def test_a_saved_result_is_the_same_result(results, kind, tmp_path):
    result = results[kind]
    result.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    loaded.save(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded.data, repr(loaded)) == (
        type(result),
        result.model,
        result.data,
        repr(result),
    )
    xr.testing.assert_identical(*(r.reliability([2e3, 6e3], **SEAL_QUESTION) for r in (loaded, result)))
    if kind == "posterior":
        xr.testing.assert_equal(loaded.idata, result.idata)
        assert loaded.priors.equals(result.priors)
        assert "beta" in az.summary(az.from_netcdf(tmp_path / "fit.nc")).index
    if kind == "mle":
        assert loaded.resample(n=20, seed=1).draws.equals(results["bootstrap"].draws)


@pytest.mark.parametrize("file", SAVED, ids=lambda file: file.stem)
def test_every_format_still_opens(file):
    """Each file was saved by an earlier version, beside what it answered then. They are never written again."""
    expected, result = json.loads(file.read_text()), bd.load(file.with_suffix(".nc"))
    assert result.params == pytest.approx(expected["params"])
    np.testing.assert_allclose(three(result.life(0.1, **expected["question"])), expected["B10"], rtol=5e-3)
    assert badly_shown(result, "result") == []


def test_saved_notes_keep_their_severity_and_cure():
    first = bd.load(SAVED[0].parents[1] / "format_2/answer_of_one_failed_level.nc").cautions[0]
    assert (first.code, first.severity.name) == ("one_level_failed", "GRAVE")
    assert first.cure.startswith("For an estimate")


_ASK_AGAIN = """
import json, sys
import bayesdeg as bd
for path, question in json.load(sys.stdin):
    print(json.dumps(bd.load(path).life(0.1, **question).to_dict()))
"""


def test_every_kind_of_result_answers_the_same_in_a_new_process(results, tmp_path):
    """The kept files hold one of each kind, so each is saved anew from there."""
    asked = [(result, SEAL_QUESTION) for result in results.values()]
    asked += [(bd.load(f.with_suffix(".nc")), json.loads(f.read_text())["question"]) for f in SAVED]
    assert {result.model.kind for result, _ in asked} >= {*registry._MODELS, "series"}
    assert {result._kind for result, _ in asked} == set(registry._RESULTS)
    jobs = [(str(tmp_path / f"{index}.nc"), question) for index, (_, question) in enumerate(asked)]
    for (result, _), (path, _) in zip(asked, jobs, strict=True):
        result.save(path)
    expected = [json.dumps(result.life(0.1, **question).to_dict()) for result, question in asked]
    other = subprocess.run([sys.executable, "-c", _ASK_AGAIN], input=json.dumps(jobs), text=True, capture_output=True)
    assert other.stdout.splitlines() == expected, other.stderr


def test_an_interrupted_save_leaves_the_old_file(results, tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    results["mle"].save(tmp_path / "fit.nc")
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        results["point"].save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert bd.load(tmp_path / "fit.nc").aic == results["mle"].aic


def test_other_files_get_a_clear_error(results, tmp_path):
    results["mle"].save(tmp_path / "fit.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "fit.nc").read_bytes()[:20_000])
    xr.DataTree().to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    xr.DataTree(xr.Dataset(attrs={"bayesdeg_format": 99})).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    xr.DataTree(xr.Dataset(attrs={"bayesdeg_format": 1})).to_netcdf(tmp_path / "bare.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("unit,time,value")
    messages = {"cut": "cut off", "foreign": "not saved by", "new": "Upgrade", "absent": "no file"}
    for name, message in (messages | {"bare": "damaged", "text": "not netCDF"}).items():
        with pytest.raises(bd.InputError, match=message):
            bd.load(tmp_path / f"{name}.nc")
