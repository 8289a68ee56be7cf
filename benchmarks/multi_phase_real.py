"""The multi-phase model, with defaults, on the reference and real data in the folder BAYESDEG_REFERENCE_DATA.

Usage: python benchmarks/multi_phase_real.py [--seeds N] [NAME ...]
"""

from __future__ import annotations

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd
from bayesdeg.families.phases.findings import phase_residuals

TWO_POWERS = bd.MultiPhaseModel(time_scales=["power", "power"], measurement_error=True)
FITS = {
    "two_phase": (bd.papers.multi_phase(), "reference/two_phase.csv"),
    "noisy": (bd.papers.multi_phase(initial="random", measurement_error=True), "reference/two_phase_noisy.csv"),
    "oled": (TWO_POWERS, "data/oled_luminosity.csv"),
    "battery": (TWO_POWERS.replace(time_scales=["power", "saturating"]), "data/battery_baumhofer.csv"),
    "gyro": (bd.papers.multi_phase(time_scales=["linear", "power"]), "data/gyro_drift.csv"),
}


def crossings(data: bd.Readings, threshold: float) -> np.ndarray:
    """When each falling unit's readings first pass the threshold, by linear interpolation; infinite if they do not."""
    times = []
    for _, unit in data.to_frame().groupby("unit"):
        past = np.flatnonzero(unit["value"] <= threshold)
        pair = unit.iloc[[past[0], past[0] - 1]] if len(past) else None
        times.append(np.inf if pair is None else np.interp(threshold, pair["value"], pair["time"]))
    return np.array(times)


def battery(posterior: bd.Posterior, mle: bd.MLEFit) -> None:
    seen, p = np.sort(crossings(posterior.data, 1.48)), [0.1, 0.25, 0.5, 0.75, 0.9]
    print(f"{np.isfinite(seen).sum()} of {len(seen)} cells crossed, with quantiles {np.quantile(seen, p).round()}")
    powers = TWO_POWERS.fit_mle(mle.data)
    for name, fit in {"posterior": posterior, "mle": mle, "mle of two powers": powers}.items():
        result = fit if fit is posterior else fit.model.at(fit.params)
        predicted = 1 - result.reliability(seen, threshold=1.48)["estimate"].to_numpy()
        distance = np.abs(predicted - (np.arange(len(seen)) + 0.5) / len(seen)).max() + 0.5 / len(seen)
        residuals = phase_residuals(fit).query("phase == 2")
        correlation = residuals["residual"].corr(residuals.groupby("unit")["residual"].shift())
        print(f"{name}: Kolmogorov distance {distance:.2f}, lag-1 correlation of phase 2's residuals {correlation:.2f}")
        print(result.life(p, threshold=1.48).to_dataframe().T)


def gyro(posterior: bd.Posterior, mle: bd.MLEFit) -> None:
    fits = {"posterior": posterior, "mle": mle, "ga": mle.model.fit_mle(mle.data, method="ga", seed=1)}
    print(pd.DataFrame({name: fit.summary()["estimate"] for name, fit in fits.items()}))
    print(posterior.summary()[["lower", "upper"]].T)
    print(pd.DataFrame(mle.details["maxima"]))
    print(
        f"ga: log-likelihood {fits['ga'].log_likelihood:.2f}, profile "
        f"{fits['ga'].details['profile_log_likelihood']:.2f}"
    )
    single = bd.papers.multi_phase("M3").fit_mle(mle.data)
    print(f"M3: log-likelihood {single.log_likelihood:.2f}, {single.params}")
    points = {name: fit.model.at(fit.params) for name, fit in (fits | {"M3": single}).items() if name != "posterior"}
    for name, result in ({"posterior": posterior} | points).items():
        print(name, result.life([0.5, 0.1], threshold=0.6).to_dataframe().round(2).to_dict("split")["data"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(FITS))
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.ConvergenceWarning)  # each verdict is printed
    pd.set_option("display.width", 200, "display.max_columns", 20, "display.float_format", "{:.4g}".format)
    for name in arguments.names:
        model, file = FITS[name]
        data = bd.read(Path(os.environ["BAYESDEG_REFERENCE_DATA"]) / file)
        model.fit(data, draws=1, tune=10, chains=1, progress=False)  # compiles
        started = time.process_time()
        mle = model.fit_mle(data)
        print(f"\n{name}: maximum {mle.log_likelihood:.2f} in {time.process_time() - started:.1f} s")
        for seed in range(1, arguments.seeds + 1):
            started = time.process_time()
            posterior = model.fit(data, seed=seed, progress=False)
            print(f"seed {seed}, {time.process_time() - started:.0f} s: {posterior.diagnose()}", flush=True)
        errors = [model.quadrature_error(data, row) for row in posterior.draws[::100].to_dict("records")]
        print(
            f"a finer quadrature moves it by {mle.details['quadrature_error']:.1e}, and 40 draws by up to "
            f"{max(errors):.1e}"
        )
        if name in ("battery", "gyro"):
            {"battery": battery, "gyro": gyro}[name](posterior, mle)
        if name in ("battery", "oled"):
            rivals = {
                " + ".join(own): model.replace(time_scales=own)
                for own in (["power"], ["linear"] * 2, ["power", "linear"], ["power"] * 2, model.time_scales)
            }
            print(bd.compare_fits(rivals, data)[["log_likelihood", "AIC"]].round(1).astype(str))


if __name__ == "__main__":
    main()
