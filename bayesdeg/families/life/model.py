"""The accelerated life test: failure times whose scale follows the stress laws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.families.life.family import LifeFamily, as_lives
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.eyring import CoupledLaw
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.lives import LIFE_COLUMNS, Lives
from bayesdeg.results.protocol import Draws

# The prior of the margin, by (Z is normal, some unit failed). With failures it is flat among them, and follows
# Jeffreys' prior when most units survive. With none it is flat in the hazard or in the failed fraction, since a
# vaguer prior would put its weight on endless lives and give a bound that the test has not earned.
_MARGIN_PRIORS = {
    (False, True): Prior("Gumbel", mu=0, beta=2),
    (True, True): Prior("Normal", mu=0, sigma=1.5),
    (False, False): Prior("Gumbel", mu=-3, beta=1),
    (True, False): Prior("Normal", mu=0, sigma=1),
}


class LifeModel(LifeFamily):
    """ln life = mu − ln e(s) + sigma·Z at constant stress s, for failure times from `bd.read_lives`.

    Parameters
    ----------
    distribution
        "weibull" (its shape is 1 / sigma), "lognormal" or "exponential" (sigma is 1).
    stress
        A law for each stress column, such as `{"temp_C": bd.Arrhenius()}`.
    interactions
        Pairs of stresses whose product also acts, as for the path model.
    fixed, priors
        Known values, and priors in place of the defaults, by parameter name.
    """

    kind = "life"
    stress: Mapping[str, StressLaw]
    interactions: tuple[tuple[str, str], ...]

    def __init__(
        self,
        *,
        distribution: str = "weibull",
        stress: Mapping[str, Any] | None = None,
        interactions: Sequence[Sequence[str]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._set_distribution(distribution)
        self._set_stress(stress, interactions, reserved=(*LIFE_COLUMNS, "time", "failed"))
        for column, law in self.stress.items():
            if law.error_sd is not None:
                raise InputError(f"A life model takes {column} as exact. Leave its error_sd out.")
        self._set_known(fixed, priors)

    @property
    def acceleration(self) -> Acceleration:
        return Acceleration(self.stress, self.interactions)

    def _settings(self) -> dict[str, Any]:
        stress = {column: law.to_spec() for column, law in self.stress.items()}
        optional = {"interactions": list(map(list, self.interactions)), "stress": stress}
        return {"distribution": self.distribution} | {key: value for key, value in optional.items() if value}

    def _supports(self) -> dict[str, Support]:
        return {"mu": Support.REAL, **self.acceleration.supports(), **self._scatter_supports()}

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        checked = super()._check_params(params)
        for column, law in self.stress.items():
            law.check_params(column, checked)
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        self.acceleration.require_refs()
        return self

    def resolve(self, data: Any) -> Self:
        lives = as_lives(data)
        stress = lives.stresses(self.stress)
        for column, law in self.stress.items():
            heading, lowest = lives.stress_column(column), int(stress[column].argmin())
            law.check_values(f"{lives.source}, row {stress.index[lowest]}, column {heading!r}", stress[column].min())
        history = stress.reset_index(drop=True).assign(**{n: 0.0 for n in ("unit", "time") if n not in stress})
        model = self._with(stress=FrozenDict(self.acceleration.resolved(history, lives.stress_column)))
        if any(law.ref is None for law in model.stress.values()):
            model.acceleration.check_identified(stress.drop_duplicates(), model.fixed)
            model.acceleration.require_refs()
        return model

    def constants(self) -> dict[str, Any]:
        return self.acceleration.constants()

    def features(self, stress: Any) -> dict[str, Floats]:
        return self.acceleration.transform(stress)

    def location(self, values: Values, features: Values) -> Any:
        return values["mu"] - self.acceleration.log_rate(values, features)

    def coordinates(self, problem: LifeProblem) -> tuple[list[Parameter], dict[str, Any]]:
        """mu is sampled as its margin over the centre of the failures, in sigmas. The test fixes that whatever
        sigma and the slopes are, even when nearly all units survive."""
        acceleration, (lower, upper) = self.acceleration, problem.y.T
        acceleration.check_identified(problem.conditions, self.fixed)
        failed = np.isfinite(upper)
        times = np.where(failed, (lower + upper) / 2, lower)
        weights = problem.group_sizes * (failed if failed.any() else times)
        weights = weights / weights.sum()
        constants = acceleration.constants(problem.conditions) | {"centre_log_time": float(weights @ np.log(times))}
        for column, g in self.features(problem.conditions).items():
            constants[f"centre_g_{column}"] = float(weights @ g[problem.condition_of])

        def offset(values: Values) -> Any:
            centre = {column: values[f"centre_g_{column}"] for column in self.stress}
            return values["centre_log_time"] + acceleration.log_rate(values, centre)

        life = f"the {self.shape.scale}" + " at the central stress" * bool(self.stress)
        margin = Parameter(
            name="mu",
            support=Support.REAL,
            coordinate="life_margin",
            definition=f"ln({life} / {np.exp(constants['centre_log_time']):.4g})" + " / sigma" * self.shape.has_sigma,
            prior=_MARGIN_PRIORS[self.shape.is_normal, bool(failed.any())],
            guess=0.5,
            limits=(-1e3, 1e3),
            box=(-5, 15),
            scale=lambda values: values.get("sigma", 1.0),
            offset=offset,
        )
        return [*acceleration.parameters(problem.conditions), margin], constants

    def sigma_prior(self, lives: Lives) -> Prior:
        # The margin's prior is narrow in mu when sigma is small. Once a failure pins mu, that favours a small sigma
        # by a factor 1/sigma, and would make lower bounds too high. Raising this mu by 1 cancels it exactly.
        tilted = lives.failures and "mu" not in (*self.fixed, *self.prior_overrides)
        return Prior("LogNormal", mu=1, sigma=1) if tilted else super().sigma_prior(lives)

    def describe(self) -> str:
        """The model in a sentence."""
        laws = [
            f"{column} acts by the {law.name} law" + (" (ref {:g} to {:g})".format(*law.ref) if law.ref else "")
            for column, law in self.stress.items()
        ]
        laws += ["{} and {} interact".format(*pair) for pair in self.interactions]
        return "; ".join([f"{self.distribution.title()} lives", *laws]) + "."

    def meanings(self) -> dict[str, str]:
        at = ", ".join(f"{column} = {law.ref[0]:g}" for column, law in self.stress.items() if law.ref)
        coupled = self.interactions or any(isinstance(law, CoupledLaw) for law in self.stress.values())
        where = ", with the other stresses at the low end of their ref" * bool(coupled)
        energies = self.acceleration.activation_energies(dict.fromkeys(self.parameter_names, 1.0))
        return {
            "mu": f"ln of the {self.shape.scale}{' at ' * bool(at)}{at}",
            **self.acceleration.meanings(),
            **super().meanings(),
            **{
                f"Ea_life_eV_{key}": f"activation energy of life{' above the knee' * (key not in self.stress)}, "
                f"eV{where}"
                for key in energies
            },
        }

    def derived(self, draws: Draws) -> dict[str, Floats]:
        energies = self.acceleration.activation_energies(draws)
        return super().derived(draws) | {f"Ea_life_eV_{key}": energy for key, energy in energies.items()}
