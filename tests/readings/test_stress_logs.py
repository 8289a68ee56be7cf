import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from tests import reference
from tests.examples import SEAL, SEAL_PARAMS

READINGS = pd.DataFrame({"unit": list("aaabbb"), "time": [0, 25, 50, 0, 30, 60], "value": [100, 99, 97, 101, 99, 98.0]})
LOG = pd.DataFrame({"time": np.arange(10, 61, 10), "temp_C": [80, 90, 100, 110, 120, 100]})


def test_a_log_acts_over_the_interval_that_ends_at_each_row():
    data = bd.join_stress(READINGS, LOG)
    rows = data.to_frame(stress_rows=True)
    assert rows.query("unit == 'a'")[["time", "temp_C"]].to_numpy().T.tolist() == [
        [0, 10, 20, 25, 30, 40, 50],
        [80, 80, 90, 100, 100, 110, 120],
    ]
    assert data.to_frame()["value"].tolist() == READINGS["value"].tolist()
    assert bd.from_spec(SEAL).log_likelihood(data, SEAL_PARAMS) == pytest.approx(
        reference.log_likelihood(SEAL, SEAL_PARAMS, rows)
    )


def test_logs_by_unit_and_by_chamber_agree():
    def logs(column, names):
        return pd.concat([LOG.assign(**{column: names[0]}), LOG.assign(**{column: names[1]}, temp_C=LOG["temp_C"] + 5)])

    by_unit = bd.join_stress(READINGS, logs("unit", "ab"))
    assert by_unit.to_frame()["temp_C"].tolist() == [80, 100, 120, 85, 105, 105]
    assert (
        bd.join_stress(READINGS, logs("oven", ["left", "right"]), by="oven", chambers={"a": "left", "b": "right"})
        == by_unit
    )
    numbered = bd.join_stress(READINGS.assign(oven=[1, 1, 1, 2, 2, 2]), logs("oven", [1, 2]), by="oven")
    assert numbered.stress_history("temp_C").equals(by_unit.stress_history("temp_C"))
    with pytest.raises(bd.InputError, match="no log for the units 'a', 'b'.*chambers="):
        bd.join_stress(READINGS, logs("oven", ["left", "right"]), by="oven")
    with pytest.raises(bd.InputError, match="no log for the units 'b'"):
        bd.join_stress(READINGS, LOG.assign(unit="a"))
    with pytest.raises(bd.InputError, match="no log for the units 'a', 'b'"):
        bd.join_stress(READINGS, LOG.assign(unit="c"))
    with pytest.raises(bd.InputError, match="twice in one log"):
        bd.join_stress(READINGS, logs("oven", [1, 2]))


def test_readings_that_outlast_the_log():
    with pytest.raises(bd.InputError, match="1 reading.* outlast.*'b'.*time 60.*ends at 50"):
        bd.join_stress(READINGS, LOG[:5])
    dropped, held = (bd.join_stress(READINGS, LOG[:5], beyond=beyond) for beyond in ("drop", "hold"))
    assert (len(dropped), held.to_frame()["temp_C"].iloc[-1]) == (5, 120)
    assert "left out" in " ".join(dropped.notes)


def test_a_dated_log_needs_the_start():
    dated = LOG.assign(time=pd.Timestamp("2025-03-01") + pd.to_timedelta(LOG["time"], unit="h"))
    with pytest.raises(bd.InputError, match="Pass start="):
        bd.join_stress(READINGS, dated)
    assert bd.join_stress(READINGS, dated, start="2025-03-01") == bd.join_stress(READINGS, LOG)


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_the_coating_is_fitted_under_its_weather(shared):
    files = [shared / "data" / name for name in ("coating_weathering.csv", "coating_weathering_covariates.csv")]
    with pytest.raises(bd.InputError, match="4 readings outlast the log.*G4-8.*time 197"):
        bd.join_stress(*files)
    data = bd.join_stress(*files, stress=["temp_C", "uv"], beyond="drop")
    plain = bd.PathModel(initial=0, measurement_error=True)
    fit = plain.replace(stress={"temp_C": "arrhenius", "uv": "exponential"}).fit_mle(data)
    assert fit.converged
    assert fit.params["alpha_uv"] > 0
    assert fit.aic < plain.fit_mle(data).aic - 100
