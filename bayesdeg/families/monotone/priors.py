"""The monotone processes' coordinates and default priors: the path model's, but for sigma."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.space import Parameter, Space, Support, Values
from bayesdeg.laws.catalogue import scale_of

if TYPE_CHECKING:
    from bayesdeg.families.monotone.model import MonotoneModel

LEAST_SCATTER = 1e-4  # of the change; below it the incomplete gamma function is slow, and ln Γ loses its digits


def _as_share_of_change(model: MonotoneModel, sigma: Parameter) -> Parameter:
    """Sample sigma as a unit's scatter over its own change, which the data determine whatever mu_a and sigma_a are."""

    def scale(values: Values) -> Any:
        if model.stress_scales == "rate":
            root_dose = np.sqrt(scale_of(model.time_scale).value(values["centre_time"], values.get("beta")))
        else:
            root_dose = values["change_scale"] / sigma.scale(values)
        return root_dose * np.sqrt(values["mu_a"] ** 2 + values.get("sigma_a", 0.0) ** 2)

    guess = float(np.clip(sigma.guess, 10 * LEAST_SCATTER, 1.0))
    return dataclasses.replace(
        sigma,
        support=Support.POSITIVE,
        definition="a path's sd over its own mean change, at the same time and stress",
        guess=guess,
        limits=(LEAST_SCATTER, 1e2),
        box=(max(guess / 30, LEAST_SCATTER), min(30 * guess, 10)),
        scale=scale,
    )


def monotone_space(model: MonotoneModel, wiener: Space) -> Space:
    parameters = [_as_share_of_change(model, p) if p.name == "sigma" else p for p in wiener.free]
    return Space(parameters, wiener.fixed, wiener.constants)
