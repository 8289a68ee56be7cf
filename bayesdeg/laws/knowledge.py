"""What an engineer knows of a stress: an activation energy, a Q10, or a power law's exponent. Each is about life.

A model that is given one takes it as a parameter in place of that law's `alpha`, and works alpha out from it. So
fixed values, priors, estimators and saved fits treat it as they do any other parameter.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.prior import OutsidePrior, Prior, as_prior
from bayesdeg.core.space import Parameter, Support
from bayesdeg.laws.stress_laws import (
    BOLTZMANN_EV_PER_K,
    Arrhenius,
    ExponentialLaw,
    PowerLaw,
    Q10Law,
    StressLaw,
    TemperatureLaw,
)
from bayesdeg.readings.temperatures import is_other_quantity, suggests_temperature

ENERGY, Q10, EXPONENT = "Ea", "Q10", "exponent"
_PREFIXES = {ENERGY: "Ea_life_eV_", EXPONENT: "exponent_"}
_MOST_EV = 10.0  # no bond is stronger, so a larger number is in another unit


@dataclass(frozen=True)
class StressConstant:
    """The one number that says how life depends on a stress: ln life falls by `slope` for each unit of its law's g."""

    kind: str
    column: str

    @property
    def name(self) -> str:
        """Its name as a parameter."""
        return Q10 if self.kind == Q10 else _PREFIXES[self.kind] + self.column

    @property
    def short_name(self) -> str:
        return ENERGY if self.kind == ENERGY else self.name

    @property
    def support(self) -> Support:
        return Support.POSITIVE if self.kind == Q10 else Support.REAL

    @property
    def meaning(self) -> str:
        return {
            ENERGY: "activation energy of life, eV",
            Q10: "the factor by which 10 °C more shortens life",
            EXPONENT: f"n, where life goes as {self.column} to the power −n",
        }[self.kind]

    def slope(self, value: Any) -> Any:
        return np.log(value) / 10 if self.kind == Q10 else value / BOLTZMANN_EV_PER_K if self.kind == ENERGY else value

    def of_slope(self, slope: Any) -> Any:
        return np.exp(10 * slope) if self.kind == Q10 else slope * BOLTZMANN_EV_PER_K if self.kind == ENERGY else slope

    def ref_from(self, level: float) -> tuple[float, float]:
        """A `ref` for a test at one level. It starts there, so that the other parameters are quoted as tested."""
        return level, 2 * level if self.kind == EXPONENT else level + 10

    def parameter(self, span: float) -> Parameter:
        """For a test that spans this much of g. Its prior is a stand-in, since the user's own always replaces it."""
        with np.errstate(over="ignore"):
            guess, *ends = self.of_slope(np.array([1, -100, 100, -15, 15]) / span).clip(-1e100, 1e100).tolist()
        ends = [max(end, 1e-100) for end in ends] if self.kind == Q10 else ends
        sizes: dict[str, Any] = {"guess": guess, "limits": tuple(ends[:2]), "box": tuple(ends[2:])}
        return Parameter(name=self.name, support=self.support, prior=Prior("LogNormal"), **sizes)

    def check(self, given: Prior | float) -> None:
        if isinstance(given, OutsidePrior):
            return
        typical = given.quantile(0.5) if isinstance(given, Prior) else given
        if self.kind == ENERGY and abs(typical) > _MOST_EV:
            raise InputError(
                f"Ea is in eV, and {typical:.3g} eV is more than any mechanism has. Divide a value in kJ/mol by "
                "96.485, and one in kcal/mol by 23.061."
            )


def _is_plain(law: Any, parent: type[StressLaw]) -> bool:
    """Whether a law has its parent's g and one parameter, as a knee and a user's own g have not."""
    own = type(law)
    return isinstance(law, parent) and (own.transform, own.supports) == (parent.transform, parent.supports)


def _temperature(name: str, laws: Mapping[str, Any]) -> str:
    """The one stress that a bare Ea or Q10 is about."""
    columns = [column for column, law in laws.items() if isinstance(law, TemperatureLaw)]
    columns = columns or [column for column in laws if suggests_temperature(column)]
    columns = columns or [c for c, law in laws.items() if type(law) is ExponentialLaw and not is_other_quantity(c)]
    if not columns:
        raise InputError(
            f"{name} says how life depends on a temperature, and this model has none among its stresses. Name it, as "
            'in stress={"temp_C": "arrhenius"}.'
        )
    if len(columns) > 1:
        cure = f"Write {_PREFIXES[ENERGY]}{columns[0]}" if name == ENERGY else "Give each its activation energy"
        raise InputError(f"{name} could be that of {' or '.join(columns)}. {cure}.")
    return columns[0]


def constant_named(name: str, laws: Mapping[str, Any]) -> StressConstant | None:
    """What a name such as "Ea" refers to among these laws, or None if it is no such name.

    It refuses a name that none of the laws can take.
    """
    if name in (ENERGY, Q10):
        constant = StressConstant(name, _temperature(name, laws))
    elif kind := next((kind for kind, prefix in _PREFIXES.items() if name.startswith(prefix)), None):
        constant = StressConstant(kind, require_choice(f"stress in {name}:", name.removeprefix(_PREFIXES[kind]), laws))
    else:
        return None
    law = laws[constant.column]
    takes, needed = {
        ENERGY: (_is_plain(law, Arrhenius) or type(law) is Q10Law, "arrhenius"),
        Q10: (type(law) in (Arrhenius, ExponentialLaw, Q10Law), "q10"),
        EXPONENT: (_is_plain(law, PowerLaw) and type(law).weight is StressLaw.weight, "power"),
    }[constant.kind]
    if not takes:
        raise InputError(
            f"{constant.column} has the {law.name} law, under which life has no one {name}. Give it the law "
            f'"{needed}", or leave {name} out.'
        )
    return constant


def laws_under(constants: Iterable[StressConstant], laws: Mapping[str, StressLaw]) -> dict[str, StressLaw]:
    """The laws that these constants imply. A Q10 holds at every temperature, which it cannot under Arrhenius's law."""
    implied, kinds = dict(laws), dict[str, str]()
    for constant in constants:
        law = laws[column := constant.column]
        if kinds.setdefault(column, constant.kind) != constant.kind:
            raise InputError(f"Ea and Q10 imply different laws for {column}. Keep one of the two.")
        if constant.kind != EXPONENT and (constant.kind == Q10) != (type(law) is Q10Law):
            settings = {field.name: getattr(law, field.name) for field in fields(law)}
            implied[column] = (Q10Law if constant.kind == Q10 else Arrhenius)(**settings).for_heading(column)
    return implied


def checked_knowledge(
    given: Mapping[str, Any], laws: Mapping[str, StressLaw]
) -> tuple[dict[StressConstant, Prior | float], dict[str, StressLaw]]:
    """The entries of `given` that are about a stress, each as a prior or a number; and the laws that they imply.

    Any other entry is passed over.
    """
    known: dict[StressConstant, Prior | float] = {}
    for name, value in given.items():
        if constant := constant_named(name, laws):
            if constant in known:
                raise InputError(f"{constant.short_name} and {constant.name} are the same. Keep one of the two.")
            own = as_prior(name, value)
            known[constant] = own if isinstance(own, Prior) else constant.support.check(name, own)
            constant.check(own)
    return known, laws_under(known, laws)
