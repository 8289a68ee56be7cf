"""The model for an analyst who named none: the lowest AIC among path models that score the same readings."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.cli.phase_candidates import phase_candidates
from bayesdeg.errors import BayesdegWarning, FitError, InputError
from bayesdeg.families.baseline import Initial
from bayesdeg.families.model import Model
from bayesdeg.families.path import PathModel
from bayesdeg.laws.time_scales import TIME_SCALES
from bayesdeg.readings import Readings
from bayesdeg.report.findings import number
from bayesdeg.results.mle_fit import MLEFit

_CLOSE = 4.0  # in AIC
_DISAGREE = 1.5  # as a ratio of lives
_SHOWN = 8


@dataclass(frozen=True)
class Choice:
    model: Any
    table: pd.DataFrame  # the candidates that were fitted, best first
    reason: str
    cautions: list[str]

    def shortlist(self) -> pd.DataFrame:
        table = self.table.head(_SHOWN).drop(columns="log_likelihood")
        return table.assign(AIC=table["AIC"].map("{:.1f}".format), ΔAIC=table["ΔAIC"].map("{:.1f}".format))


def _candidates(data: Readings, laws: Mapping[str, str], initial: Initial | None, phases: int) -> Iterator[Model]:
    frame = data.to_frame()
    starts: list[Initial] = (
        [initial] if initial is not None else ["auto"] if frame["time"].min() == 0 else [0, "random"]
    )
    # One direction for all: from a wrong start of zero, falling readings would seem to rise.
    rereads = frame.groupby("unit")["time"].nunique().max() > 1
    direction = PathModel(initial="random" if rereads else starts[0]).resolve(data).direction
    if phases > 1:
        yield from phase_candidates(phases, starts, direction, laws)
        return
    noises = [("brownian", clock, error) for clock in ("time", "dose") for error in (False, True)]
    for scale, start, rate, (noise, clock, error) in itertools.product(
        TIME_SCALES, starts, ("fixed", "normal"), [*noises, ("none", "time", True)]
    ):
        if not (clock == "dose" and scale == "linear" and not laws):  # there the two clocks are one
            yield PathModel(
                time_scale=scale,
                initial=start,
                rate=rate,
                noise=noise,
                noise_clock=clock,
                measurement_error=error,
                direction=direction,
                stress=laws,
            )


def _row(fit: MLEFit, question: Mapping[str, Any]) -> dict[str, Any]:
    model = fit.model
    if isinstance(model, PathModel):
        noise = "none" if model.noise == "none" else f"{model.noise_clock} clock"
        shape = {"time_scale": model.time_scale, "rate": model.rate, "noise": noise}
    else:
        shape = {"time_scales": ", ".join(model.time_scales)}
    return shape | {
        "initial": model.initial if isinstance(model.initial, str) else f"{model.initial:g}",
        "measurement_error": "yes" if model.measurement_error else "no",
        "log_likelihood": fit.log_likelihood,
        "AIC": fit.aic,
        "B10": float(model.at(fit.params).life(0.1, **question)["estimate"]),
    }


def choose_model(
    data: Readings, laws: Mapping[str, str], initial: Initial | None, phases: int = 1, **question: Any
) -> Choice:
    """`question` is the threshold and the stress, so that the candidates' answers can be compared too."""
    fitted, refusals, failures = [], [], 0
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        for model in _candidates(data, laws, initial, phases):
            try:
                fit = model.fit_mle(data, seed=0)
            except InputError as error:
                refusals.append(error)
            except FitError:
                failures += 1
            else:
                fitted += [fit] if fit.converged else []
                failures += not fit.converged
        if not fitted:
            raise refusals[-1] if refusals else FitError("No candidate model converged. Name one in a TOML analysis.")
        fitted.sort(key=lambda fit: (round(fit.aic, 4), fit.n_parameters))
        rows = [_row(fitted[0], question)]  # a threshold on the wrong side of the best start is the user's error
        for fit in fitted[1:]:
            try:
                rows.append(_row(fit, question))
            except InputError as error:
                refusals.append(error)
    table = pd.DataFrame(rows)
    table.insert(len(table.columns) - 1, "ΔAIC", table["AIC"] - table["AIC"].iloc[0])
    reason = f"Of {len(table)} models fitted by maximum likelihood, the first below has the lowest AIC, and is used."
    if refusals:
        reason += f" {len(refusals)} more do not suit these data."
    if failures:
        reason += f" {failures} more did not converge."
    close, cautions = table.loc[table["ΔAIC"] < _CLOSE, "B10"], []
    if close.max() > _DISAGREE * close.min() and np.isfinite(close.min()):
        cautions.append(
            f"Models that fit about as well (AIC within {_CLOSE:g}) put B10 anywhere from {number(close.min())} to "
            f"{number(close.max())}. The intervals leave out this doubt: choose the model on physical grounds."
        )
    return Choice(fitted[0].model, table, reason, cautions)
