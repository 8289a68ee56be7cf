"""Draw the pictures in docs/images/, all but ranks.png. That of the report needs chromium."""

from __future__ import annotations

import base64
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import bayesdeg as bd
from bayesdeg.families.curve.shapes import SHAPES
from tests.browser import launched

IMAGES = Path(__file__).parent.parent / "docs" / "images"
FALLING = ("root_linear", "root", "run_in")
USUAL = {"A": 0.6, "k": 3.0, "b": 0.55, "n": 3.0, "q": 0.6, "eta": 0.5, "gamma": 4.0, "k_early": 12.0}
OWN = {"paris": {"k": 1.3}, "bi_exponential": {"k": 0.6, "A": 0.35}, "log": {"k": 20.0}, "power": {"b": 1.8}}
OWN |= {"root_linear": {"k": 0.4}, "run_in": {"k": 1.5}}


@contextmanager
def picture(name: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.5, 3.4)) -> Iterator[Any]:
    figure = Figure(figsize=size, layout="constrained")
    yield figure.subplots(rows, columns)
    figure.savefig(IMAGES / f"{name}.png", dpi=100)


def shapes() -> None:
    times = np.linspace(0, 1, 200)
    with picture("shapes", 4, 4, (8.5, 6.2)) as panels:
        for ax, (name, shape) in zip(panels.flat, SHAPES.items(), strict=True):
            falls = name in FALLING or (shape.factor and shape.factor_goes != "up")
            model = bd.CurveModel(shape=name, initial=1, direction="down" if falls else "up")
            values = USUAL | OWN.get(name, {}) | {"sigma_eps": 1e-6}
            ax.plot(times, model.at({key: values[key] for key in model.parameter_names}).paths(times)["estimate"])
            ax.set(xticks=[], yticks=[])
            ax.set_title(name, fontsize=10)


def models() -> None:
    heat = {"temp_C": bd.Arrhenius()}
    with picture("path") as ax:
        fit = bd.PathModel(measurement_error=True, stress=heat).fit_mle(bd.example_data("seals_simulated"))
        bd.plots.paths(fit, threshold=80, ax=ax)
    with picture("monotone") as ax:
        model = bd.GammaModel(time_scale="linear", rate="random")
        data = model.simulate(
            {"mu_a": 2e-3, "sigma_a": 4e-4, "sigma": 0.02}, bd.Plan(units=10, interval=200, duration=4000), 1
        )
        bd.plots.paths(model.fit_mle(data), threshold=10, ax=ax)
    with picture("fractional", 1, 3, (8, 2.6)) as panels:
        for ax, hurst in zip(panels, (0.2, 0.5, 0.8), strict=True):
            params = {"mu_a": 1e-9, "sigma": 1, "H": hurst}
            model = bd.PathModel(time_scale="linear", initial=0, rate="fixed", noise="fractional")
            frame = model.simulate(params, bd.Plan(units=3, interval=0.005, duration=1), seed=1).to_frame()
            ax.plot(frame.pivot(index="time", columns="unit", values="value"), lw=0.8)
            ax.set(title=f"H = {hurst}", xlabel="time")
    with picture("transition") as ax:
        bd.plots.rate(bd.papers.transition().fit(bd.example_data("films_simulated"), seed=1), "temp_C", ax=ax)
    with picture("step_stress") as ax:
        bd.plots.paths(bd.papers.step_stress().fit_mle(bd.example_data("cracks_simulated")), ax=ax)
    with picture("phases") as ax:
        bd.plots.change_points(bd.papers.multi_phase().fit_mle(bd.example_data("accelerometers_simulated")), ax=ax)
    with picture("lives", size=(6.5, 4)) as ax:
        bd.plots.probability(bd.LifeModel(stress=heat).fit_mle(bd.example_data("motors")), use={"temp_C": 130}, ax=ax)
    with picture("mechanisms", size=(6.5, 3)) as ax:
        wire = {"width_cm": 2e-4, "thickness_cm": 1e-4, "activation_energy_eV": 0.7, "black_constant": 1e-13}
        celsius = np.linspace(50, 190, 50)
        for density in (1e5, 2e5, 4e5):
            hours = bd.physics.electromigration_hours(temp_C=celsius, current_density_A_per_cm2=density, **wire)
            ax.semilogy(celsius, hours, label=f"{density:,.0f} A/cm²")
        ax.set(xlabel="temperature, °C", ylabel="life, hours")
        ax.legend(frameon=False)


def report() -> None:
    answer = bd.fit(bd.example_data("seals_simulated"), threshold=80, stress={"temp_C": 40})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, launched(scratch) as browser:
        browser.call("Emulation.setDeviceMetricsOverride", width=1100, height=700, deviceScaleFactor=1, mobile=False)
        browser.call("Emulation.setScrollbarsHidden", hidden=True)
        browser.open(answer.report(Path(scratch, "report.html"), title="Rubber seals at 40 °C (simulated)"))
        (IMAGES / "report.png").write_bytes(base64.b64decode(browser.call("Page.captureScreenshot")["data"]))


if __name__ == "__main__":
    shapes()
    models()
    report()
