"""The library of curves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesdeg.core.errors import InputError
from bayesdeg.laws.formula import parse

_MEANINGS = {"y0": "start", "A": "size of the change", "k": "rate"}


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A named curve from the start y0: y0 ± `change`, or y0 × `factor`. With both, the factor is used where it can."""

    use: str  # what it typically describes
    change: str = ""
    factor: str = ""
    factor_goes: str = ""  # "up" or "down", if the factor can only do that
    in_default: bool = False  # the default analysis tries it, so adding one changes the answers of `bd.fit`
    levels_off: bool = False  # its `change` tends to the limit A
    can_turn: bool = False  # it can move away from failure at first, and then turn
    must_turn: bool = False  # it always does so
    varying: tuple[str, ...] = ("k",)  # the parameters in which units most often differ
    exponents: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # prior median, and sd of the logarithm
    real: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # prior mean and sd
    meanings: Mapping[str, str] = field(default_factory=dict)

    def _multiplies(self, initial: str | float, direction: str) -> bool:
        goes = direction == "auto" or self.factor_goes in ("", direction)
        return bool(self.factor) and goes and (isinstance(initial, str) or initial > 0)

    def check(self, name: str, initial: str | float, direction: str) -> None:
        if not (self.change or self._multiplies(initial, direction)):
            start = "" if isinstance(initial, str) else f" from {initial:g}"
            raise InputError(
                f"The shape {name!r} goes {self.factor_goes or 'on'} from a positive start, and cannot go "
                f"{'on' if direction == 'auto' else direction}{start}. Try 'saturating' or 'exponential', or a formula."
            )

    def formula(self, initial: str | float, direction: str) -> str:
        start = "y0" if isinstance(initial, str) else repr(float(initial)).removesuffix(".0")
        if not self.change or self._multiplies(initial, direction):
            return f"{start} * {self.factor}".replace(" * 1 / ", " / ")
        if initial == 0:
            return "-" * (direction == "down") + self.change
        return f"{start} {'-' if direction == 'down' else '+'} {self.change}"

    def positive(self, formula: str) -> tuple[str, ...]:
        return tuple(name for name in parse(formula).names if name not in ("t", "y0", *self.real))

    def meaning(self, name: str) -> str:
        return {**_MEANINGS, **self.meanings}[name]


# At n = 1 or q = 0 these are 0 / 0, so the singular point is moved aside by a negligible amount.
_ORDER = "exp(log1p(max((n - 1 + 1e-12) * k * t, -1)) / (1 - n - 1e-12))"
_PARIS = "exp(-log1p(max(-(q + 1e-12) * k * t, -1)) / (q + 1e-12))"
_LIMIT = {"A": "change at which it levels off"}

SHAPES = {
    "linear": Shape(use="steady wear or drift", in_default=True, change="k * t"),
    "power": Shape(
        use="a change that slows or quickens steadily, as in creep or bias instability",
        in_default=True,
        change="k * t**b",
        exponents={"b": (1.0, 1.0)},
        meanings={"k": "change after one unit of time", "b": "exponent of time"},
    ),
    "root": Shape(
        use="diffusion, such as an oxide's growth",
        in_default=True,
        change="k * sqrt(t)",
        meanings={"k": "change after one unit of time"},
    ),
    "log": Shape(
        use="relaxation that slows but never ends",
        in_default=True,
        change="A * log1p(k * t)",
        varying=("A",),
        meanings={"A": "change for each factor e of time, once it is late"},
    ),
    "exponential": Shape(
        use="growth that feeds on itself",
        in_default=True,
        change="A * expm1(k * t)",
        varying=("A",),
        meanings={"k": "rate of growth"},
    ),
    "first_order": Shape(use="a reaction that runs to zero", in_default=True, factor="exp(-k * t)", factor_goes="down"),
    "saturating": Shape(
        use="a reaction that levels off",
        in_default=True,
        change="A * (1 - exp(-k * t))",
        levels_off=True,
        varying=("A", "k"),
        meanings=_LIMIT,
    ),
    "stretched": Shape(
        use="levelling off at a spread of rates, as in polymers",
        in_default=True,
        change="A * -expm1(-(k * t)**b)",
        levels_off=True,
        varying=("A",),
        exponents={"b": (0.8, 0.7)},
        meanings=_LIMIT | {"b": "stretching exponent"},
    ),
    "stretched_decay": Shape(
        use="decay to zero at a spread of rates, as in OLEDs",
        in_default=True,
        factor="exp(-(k * t)**b)",
        factor_goes="down",
        exponents={"b": (0.8, 0.7)},
        meanings={"b": "stretching exponent"},
    ),
    "root_decay": Shape(
        use="decay to zero by diffusion, as in the strength of adhesives",
        in_default=True,
        factor="exp(-k * sqrt(t))",
        factor_goes="down",
        meanings={"k": "loss of the logarithm after one unit of time"},
    ),
    "nth_order": Shape(
        use="a reaction of unknown order (Šesták and Berggren), as in vaccines",
        in_default=True,
        change=f"A * (1 - {_ORDER})",
        factor=_ORDER,
        factor_goes="down",
        levels_off=True,
        exponents={"n": (2.0, 1.2)},
        meanings=_LIMIT | {"n": "order of the reaction", "k": "first rate, as a share of the whole change"},
    ),
    "paris": Shape(
        use="a fatigue crack, which runs away",
        in_default=True,
        factor=_PARIS,
        factor_goes="up",
        real={"q": (0.5, 1.5)},
        meanings={"k": "first rate of growth, as a share of the start", "q": "half the Paris exponent, less one"},
    ),
    "root_linear": Shape(
        use="a battery's fade: diffusion first, then steady loss",
        in_default=True,
        change="(A * sqrt(t) + k * t)",
        varying=("A", "k"),
        meanings={"A": "change by diffusion after one unit of time", "k": "steady rate"},
    ),
    "sigmoid": Shape(
        use="strength that holds, then falls",
        in_default=True,
        change="A * (1 - 1 / (1 + (t / eta)**gamma))",
        factor="1 / (1 + (t / eta)**gamma)",
        factor_goes="down",
        levels_off=True,
        varying=("eta",),
        exponents={"gamma": (1.2, 0.8)},
        meanings=_LIMIT | {"eta": "time to half the whole change", "gamma": "steepness"},
    ),
    "bi_exponential": Shape(
        use="light that may rise before it fades, as in LEDs",
        in_default=True,
        factor="exp(-k * t) * (1 + A * (1 - exp(-k_early * t)))",
        can_turn=True,
        real={"A": (0.0, 0.5)},
        meanings={
            "k": "rate of the lasting decay",
            "A": "early gain, as a share of the start; a loss if negative",
            "k_early": "rate of the early change",
        },
    ),
    "run_in": Shape(
        use="steady wear after an early change the other way, as in burn-in or curing",
        in_default=True,
        change="(k * t - A * (1 - exp(-k_early * t)))",
        can_turn=True,
        must_turn=True,
        meanings={"k": "steady rate", "A": "size of the early change", "k_early": "rate of the early change"},
    ),
}
