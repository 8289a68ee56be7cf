"""The stress laws and time scales by name, with those that a user has registered."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError, require_choice, require_known
from bayesdeg.laws.eyring import CoupledLaw, Eyring
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.stress_laws import Arrhenius, ExponentialLaw, PowerLaw, Q10Law, ReciprocalLaw, StressLaw, UserName
from bayesdeg.laws.time_scales import TIME_SCALES, Scale, TimeScale
from bayesdeg.laws.transition import ArrheniusTransition
from bayesdeg.laws.user_scale import UserScale

STRESS_LAWS: dict[str, type[StressLaw]] = {
    law.name: law
    for law in (
        Arrhenius,
        ReciprocalLaw,
        PowerLaw,
        ExponentialLaw,
        ArrheniusTransition,
        Eyring,
        CoupledLaw,
        Factor,
        Q10Law,
    )
}
_USER_LAWS: dict[str, type[StressLaw]] = {}
_USER_SCALES: dict[str, type[TimeScale]] = {}


def register[C: type](cls: C) -> C:
    """Add a stress law or a time scale of your own, so that it can be named in a model, saved and loaded.

    Register it in each session before `bd.load`. Registering a name again replaces it for the models made from then on.

    Parameters
    ----------
    cls
        A subclass of `bd.StressLaw` or of `bd.TimeScale`.

    Returns
    -------
    type
        `cls`, so that `@bd.register` can stand above its definition.
    """
    if not (isinstance(cls, type) and issubclass(cls, StressLaw | TimeScale)):
        raise InputError(f"bd.register takes a class derived from bd.StressLaw or bd.TimeScale, not {cls!r}.")
    if issubclass(cls, TimeScale):
        _USER_SCALES[str(as_time_scale(cls))] = cls
    elif cls not in STRESS_LAWS.values():
        _USER_LAWS[_user_name(cls, STRESS_LAWS)] = cls
    return cls


def registered() -> list[type]:
    return [*_USER_LAWS.values(), *_USER_SCALES.values()]


def _user_name(cls: type, built_in: Mapping[str, Any]) -> str:
    name = vars(cls).get("name", cls.__name__)
    if not isinstance(name, str) or name in built_in:
        raise InputError(f"{cls.__name__} needs a name of its own: some text other than {', '.join(built_in)}.")
    return name


def _choose(what: str, name: Any, known: Mapping[str, Any]) -> Any:
    try:
        return known[require_choice(what, name, known)]
    except InputError as error:
        raise InputError(f"{error} One of your own must first be given to bd.register.") from None


def as_stress_law(column: str, given: Any) -> StressLaw:
    """Accept a law, its class, its name or its TOML table."""
    law = given if isinstance(given, StressLaw) else _from_table(column, given)
    if type(law) not in STRESS_LAWS.values():
        name = _user_name(type(law), STRESS_LAWS)
        if any("__init__" in own and "__dataclass_fields__" not in own for own in map(vars, type(law).__mro__[:-1])):
            raise InputError(
                f"The law {name} has its own __init__, so it could not be copied or saved. Declare its settings as "
                "fields, under @dataclass(frozen=True, kw_only=True)."
            )
    return law.for_heading(column)


def _from_table(column: str, given: Any) -> StressLaw:
    table = dict(given) if isinstance(given, Mapping) else {"law": given}
    if "law" not in table:
        raise InputError(f"Stress {column} needs a law, one of: {', '.join(STRESS_LAWS)}.")
    law = table.pop("law")
    law = law.definition if isinstance(law, UserName) else law
    if not (isinstance(law, type) and issubclass(law, StressLaw)):
        law = _choose(f"law for stress {column}:", law, STRESS_LAWS | _USER_LAWS)
    require_known(f"key for stress {column}:", table, ["law", *(field.name for field in fields(law))])
    return law(**table)


def as_time_scale(given: Any) -> str:
    """Accept a time scale's name or class, and return the name by which `scale_of` finds it."""
    if isinstance(given, UserName) and isinstance(given.definition, Scale):
        return given
    if not isinstance(given, TimeScale) and not (isinstance(given, type) and issubclass(given, TimeScale)):
        given = _choose("time_scale", given, TIME_SCALES | _USER_SCALES)
    scale = given() if isinstance(given, type) else given
    if type(scale) in map(type, TIME_SCALES.values()):
        return scale.name
    name = _user_name(type(scale), TIME_SCALES)
    return UserName.of(name, UserScale(scale, name))


def scale_of(name: str) -> Scale:
    return name.definition if isinstance(name, UserName) else TIME_SCALES[name]


def _user_parts(spec: Any) -> Iterator[Any]:
    """Each table of a user's law, and each name of a user's time scale."""
    if isinstance(spec, UserName) or (isinstance(spec, Mapping) and isinstance(spec.get("law"), UserName)):
        yield spec
    elif isinstance(spec, Mapping | list | tuple):
        for part in spec.values() if isinstance(spec, Mapping) else spec:
            yield from _user_parts(part)


def _probes(part: Any) -> list[float]:
    """Values that tell one definition from another, however it is written."""
    if isinstance(part, str):
        values = scale_of(as_time_scale(part)).value(*np.meshgrid(np.geomspace(1e-3, 1e5, 9), [1e-3, 0.7, 40.0]))
    else:
        law = as_stress_law("", part)
        values = law.transform(np.linspace(*law.ref, 5)) if law.ref else []
    return np.nan_to_num(values).ravel().tolist()


def user_definitions(header: Mapping[str, Any]) -> list[Any]:
    """What a saved file records of the user's classes in `header`. It raises unless they would load again."""
    try:
        texts = dict.fromkeys(json.dumps([part, _probes(part)]) for part in _user_parts(header))
    except TypeError as error:
        raise InputError(
            f"Nothing was saved: a law's fields must be numbers, text or lists of them. {error}."
        ) from None
    definitions = list(map(json.loads, texts))
    require_registered(definitions, "Nothing was saved, since it could not be loaded again. This result")
    return definitions


def require_registered(definitions: list[Any], subject: str) -> None:
    for part, probes in definitions:
        kind, name = ("time scale", part) if isinstance(part, str) else ("stress law", part["law"])
        uses = f"{subject} uses a {kind} of your own, {name!r}"
        if name not in (_USER_SCALES if isinstance(part, str) else _USER_LAWS):
            raise InputError(f"{uses}, which is not registered. Give its class to bd.register, and try again.")
        if not np.allclose(_probes(part), probes, rtol=1e-7, atol=0 if kind == "stress law" else 1e-12):
            raise InputError(
                f"{uses}, and the class now registered under that name gives other values. Register the one that the "
                "result was made with, or fit again."
            )
