"""The joint model: a curve for each characteristic, with correlated effects, and a hazard that follows the curves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice, require_flag, require_known
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.core.glossary import MODELS
from bayesdeg.core.space import Support, Values
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.curve.correlations import Correlations
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.families.joint.in_use import JointInUse
from bayesdeg.families.joint.problem import JointProblem
from bayesdeg.families.joint.prognosis import JointPrognosis
from bayesdeg.families.joint.sudden import SUDDEN, link_name
from bayesdeg.families.joint.units import JointUnits
from bayesdeg.families.life.model import LifeModel
from bayesdeg.families.life.modes import own_entries, view, with_prefix
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.profile import Stress, stress_among
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import read, read_design
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.parsing.options import listing, shell_word
from bayesdeg.results.composite import naming
from bayesdeg.results.mle_fit import MLEFit, Replicates
from bayesdeg.results.protocol import Draws, Lifetime, Predictor, Prognosis

_BASELINES = ("weibull", "exponential")
_TAKES = 'such as {"wear": bd.CurveModel(shape="linear", varying=["k"])}'


def _as_model[M: Model](kind: type[M], given: Any) -> M | None:
    """From a model or its spec; None if it is of another kind."""
    if isinstance(given, Mapping) and given.get("kind", kind.kind) == kind.kind:
        return kind.from_settings({key: own for key, own in given.items() if key != "kind"})
    return given if isinstance(given, kind) else None


def _checked_part(name: str, given: Any, correlated: bool) -> CurveModel:
    if name == SUDDEN or not name.strip() or not name.isprintable() or ": " in name or "::" in name:
        raise InputError(f'A characteristic cannot be called {name!r}: not "sudden", and with no ": ". Rename it.')
    with naming(name, "Part"):
        if (part := _as_model(CurveModel, given)) is None:
            raise InputError(f"The parts of a joint model are curve models, {_TAKES}.")
        if part.lot_varying or any(law.error_sd for law in part.stress.values()):
            raise InputError("A part of a joint model takes no lot_varying, and no stress with an error_sd.")
        return part.replace(correlated=True) if correlated and len(part.varying) > 1 and not part.correlated else part


def _checked_sudden(given: Any, parts: Mapping[str, CurveModel]) -> LifeModel | None:
    if given is None:
        return None
    if isinstance(given, str):
        laws = {column: law for part in reversed([*parts.values()]) for column, law in part.acceleration.laws.items()}
        return LifeModel(distribution=require_choice("sudden", given, _BASELINES), stress=laws)
    model = _as_model(LifeModel, given)
    if (
        not model
        or model.distribution not in _BASELINES
        or any((model.limited, model.has_t0, model.modes, model.spread))
    ):
        raise InputError('sudden is "weibull", "exponential", or a bd.LifeModel with only such a law and its stress.')
    return model


@documented(MODELS)
class JointModel(Model):
    """Several ways for one unit to fail: each characteristic may reach its limit, and the unit may die suddenly.

    Life ends at the first of these. A part's parameters are named like "wear: k", and those of sudden death like
    "sudden: mu". A correlation between two parts is named like `corr_wear_k_leak_k`.

    Parameters
    ----------
    parts
        A `CurveModel` for each characteristic, by its name in the data. Each has its own stress laws.
    correlated
        Whether all the effects of a unit are correlated. If not, those of different parts are independent.
    sudden
        "weibull" or "exponential": a unit also dies at the hazard h₀(τ(t))·exp(Σ γ X(t)), where X are its true paths,
        and h₀ is the hazard of that distribution. Each γ is named like "sudden: gamma_wear". The clock τ has the parts'
        stress laws, with effects of its own; for other laws, give a `LifeModel`. None leaves sudden deaths out.
    fixed, priors
        Known values, and priors in place of the defaults, by parameter name. `Ea`, `Q10` or an exponent, with no
        part's name before it, is given to each part that has such a stress, and to sudden death.

    Examples
    --------
    >>> line = bd.CurveModel(shape="linear", initial=0, varying=["k"], fixed={"sd_k": 0.3, "sigma_eps": 0.1})
    >>> model = bd.JointModel({"wear": line, "leak": line}, correlated=True)
    >>> twins = model.at({"wear: k": 0.004, "leak: k": 0.004, "corr_wear_k_leak_k": 0.85})
    >>> twins.causes(threshold={"wear": 6, "leak": 6})["estimate"].round(2).values.tolist()
    [0.5, 0.5]
    """

    kind = "joint"
    parts: Mapping[str, CurveModel]
    correlated: bool
    sudden: LifeModel | None

    def __init__(
        self,
        parts: Mapping[str, Any] | None = None,
        *,
        correlated: bool = True,
        sudden: Any = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        if not (given := as_table("parts", parts)):
            raise InputError(f"A joint model needs its parts, {_TAKES}.")
        correlated = require_flag("correlated", correlated)
        own = FrozenDict({name: _checked_part(name, part, correlated) for name, part in given.items()})
        self._set(parts=own, correlated=correlated, sudden=_checked_sudden(sudden, own))
        self._set_known(fixed, priors)

    @property
    def members(self) -> dict[str, Any]:
        """The parts, and any model of sudden death, by the names that go before their parameters."""
        return {**self.parts, **({SUDDEN: self.sudden} if self.sudden else {})}

    def _of_members(self, table: Callable[[str, Any], Mapping[str, Any]]) -> dict[str, Any]:
        return {k: v for name, own in self.members.items() for k, v in with_prefix(name, table(name, own)).items()}

    def _with_members(self, change: Callable[[str, Any], Any]) -> Self:
        changed = {}
        for name, member in self.members.items():
            with naming(name, "Part"):
                changed[name] = change(name, member)
        return self._with(sudden=changed.pop(SUDDEN, None), parts=FrozenDict(changed))

    def _set_known(self, fixed: Mapping[str, float] | None, priors: Mapping[str, Any] | None) -> None:
        """Each member keeps what is known of its own parameters."""
        fixed, priors = as_table("fixed", fixed), as_table("priors", priors)
        for name in fixed.keys() & priors.keys():
            raise InputError(f"{name} is both fixed and given a prior. Keep one of the two.")
        ours, members = self._own_supports(), self.members
        theirs = {key: own for key, own in {**fixed, **priors}.items() if key not in ours}
        taken = set[str]()
        for name, member in members.items():
            shared = {key: own for key, own in theirs.items() if ": " not in key and member._constant_named(key)}
            taken |= {*shared, *with_prefix(name, own_entries(name, theirs))}
            with naming(name, "Part"):
                members[name] = member._with_priors(shared | own_entries(name, theirs))[0]
        require_known("parameter in fixed or priors:", theirs.keys() - taken, self._supports())
        self._set(sudden=members.pop(SUDDEN, None), parts=FrozenDict(members), stress=FrozenDict())
        super()._set_known(*({key: own for key, own in table.items() if key in ours} for table in (fixed, priors)))
        self._set(
            fixed=FrozenDict({**self.fixed, **self._of_members(lambda name, own: own.fixed)}),
            prior_overrides=FrozenDict(
                {**self.prior_overrides, **self._of_members(lambda _, own: own.prior_overrides)}
            ),
            _stated=FrozenDict(self._of_members(lambda name, own: own._stated)),
            stress=FrozenDict({k: law for own in reversed(self.members.values()) for k, law in own.stress.items()}),
            needs_threshold=self.sudden is None,
        )
        self.correlations.check(self.fixed)

    @property
    def effects(self) -> list[tuple[str, str]]:
        """The part and the parameter of each of a unit's effects."""
        return [(name, effect) for name, part in self.parts.items() for effect in part.varying]

    @property
    def correlations(self) -> Correlations:
        names = {}
        for (j, (one, first)), (i, (other, second)) in itertools.combinations(enumerate(self.effects), 2):
            if one == other and self.parts[one].correlated:
                names[i, j] = f"{one}: corr_{first}_{second}"
            elif self.correlated:
                names[i, j] = f"corr_{one}_{first}_{other}_{second}"
        return Correlations([f"{name}: {effect}" for name, effect in self.effects], names)

    def _own_meanings(self) -> dict[str, str]:
        """Of the parameters that belong to no member."""
        effects, pairs = self.effects, self.correlations.names.items()
        words = {
            name: "correlation between a unit's {1} of {0} and its {3} of {2}".format(*effects[j], *effects[i])
            for (i, j), name in pairs
            if effects[i][0] != effects[j][0]
        }
        links = {link_name(name): f"what ln of the hazard gains for each unit of {name}" for name in self.parts}
        return words | with_prefix(SUDDEN, links if self.sudden else {})

    def _own_supports(self) -> dict[str, Support]:
        return dict.fromkeys(self._own_meanings(), Support.REAL)

    def _supports(self) -> dict[str, Support]:
        return self._of_members(lambda name, own: own._supports()) | self._own_supports()

    def _settings(self) -> dict[str, Any]:
        parts = {name: part.to_spec() for name, part in self.parts.items()}
        return {"parts": parts, "correlated": self.correlated} | (
            {SUDDEN: self.sudden.to_spec()} if self.sudden else {}
        )

    def _restated(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        ours = {key: own for key, own in params.items() if key.partition(": ")[0] not in self.members}
        return ours | self._of_members(lambda name, own: own._restated(own_entries(name, params)))

    def _implied(self, values: Values) -> dict[str, Any]:
        return self._of_members(lambda name, own: own._implied(view(name, values)))

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        self.correlations.check(checked := super()._check_params(params))
        return checked

    def _for_params(self, params: Mapping[str, float]) -> Self:
        return self._with_members(lambda name, own: own._for_params(own_entries(name, as_table("params", params))))

    def _readings(self, data: Any) -> JointReadings:
        """Those of the parts. A table is read with a column for each."""
        if not isinstance(data, JointReadings):
            data = read(data, value=list(self.parts)) if len(self.parts) > 1 else read(data)
        if not isinstance(data, JointReadings):
            return JointReadings({next(iter(self.parts)): data}, {})
        if missing := [name for name in self.parts if name not in data]:
            raise InputError(f"{data.source} has no characteristic {listing(missing)}. It has {listing(data)}.")
        return data

    def resolve(self, data: Any) -> Self:
        data = self._readings(data)

        def resolved(name: str, member: Any) -> Any:
            if name != SUDDEN:
                return member.resolve(data[name])
            history = data.stress_history(member.stress)
            laws = member.acceleration.resolved(history[history["time"] > 0], data.stress_column)
            return member._with(stress=FrozenDict(laws))

        return self._with_members(resolved)

    def problem(self, data: Any) -> JointProblem:
        return JointProblem(self.resolve(data := self._readings(data)), data)

    def simulate(self, params: Mapping[str, float], design: Any, seed: int | None = None) -> JointReadings:
        """Simulate every characteristic at each row of `design`, a frame of unit, time and the stresses.

        A unit that dies before its last inspection is not read after that.
        """
        model, rows = self._for_params(params), read_design(design)
        units = JointUnits(model, JointReadings(dict.fromkeys(self.parts, rows), {}), as_design=True)
        return units.simulated(model._check_params(params), np.random.default_rng(resolve_seed(seed)))

    def replicates(self, fit: MLEFit, **settings: Any) -> Replicates:
        if settings["kind"] == "parametric":
            raise InputError('A joint model is resampled by its units. Use "bootstrap" or "subsample".')
        return super().replicates(fit, **settings)

    def describe(self) -> str:
        parts = [f"“{name}”: {part.describe()}" for name, part in self.parts.items()]
        if len({name for name, _ in self.effects}) > 1:
            parts.append(f"A unit's effects on these are {'correlated' if self.correlated else 'independent'}.")
        if self.sudden:
            clauses = "".join(f"; {clause}" for clause in self.sudden.acceleration.clauses())
            baseline = "a Weibull" if self.sudden.distribution == "weibull" else "a constant"
            parts.append(f"A unit may also die suddenly, at {baseline} hazard times exp(Σ γ X) of its paths{clauses}.")
        return " ".join(parts)

    def meanings(self) -> dict[str, str]:
        words = self._of_members(lambda name, own: own.meanings())
        at_zero = {
            key: f"{own}, if the paths stayed at 0" for key, own in words.items() if key.startswith(f"{SUDDEN}: ")
        }
        return words | at_zero | self._own_meanings()

    def derived(self, draws: Draws) -> dict[str, Floats]:
        return self._of_members(lambda name, own: own.derived(own_entries(name, draws)))

    def checked_threshold(self, threshold: Any) -> Any:
        """A table by part. A part that it leaves out fails no unit."""
        if threshold is not None and not isinstance(threshold, Mapping) and len(self.parts) == 1:
            threshold = {next(iter(self.parts)): threshold}
        if not isinstance(threshold, Mapping | None) or not (threshold or self.sudden):
            example = ", ".join(f'"{name}": ...' for name in self.parts)
            flag = shell_word(f"{next(iter(self.parts))}=X")
            raise InputError(
                f"Give a threshold for each characteristic that has one, as in {{{example}}}; or --threshold {flag}."
            )
        require_known("characteristic in the threshold:", threshold or (), self.parts)
        found = {}
        for name in (name for name in self.parts if name in (threshold or ())):
            with naming(name, "Part"):
                found[name] = self.parts[name].checked_threshold(threshold[name])  # type: ignore[index]
        return FrozenDict(found) if found else None

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        return JointInUse(self, stress, self.checked_threshold(threshold), draws).lifetime()

    def marginals(self, draws: Draws, data: Any) -> Iterator[tuple[str, Predictor, Draws, Any]]:
        for name, part in self.parts.items():
            yield name, part, own_entries(name, draws), data and data[name]

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        name, part = self.only_part("paths(times)")
        return part.path_moments(own_entries(name, draws), times, stress_among(stress, part.stress), as_read)

    def only_part(self, asked: str) -> tuple[str, CurveModel]:
        name, part = next(iter(self.parts.items()))
        if len(self.parts) > 1:
            raise InputError(f"This model has several characteristics. Ask one, as in result.part({name!r}).{asked}.")
        return name, part

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        """Those of the first part."""
        name, part = next(iter(self.parts.items()))
        return part.typical_paths(own_entries(name, draws), times, stress_among(stress, part.stress))

    def prognosis(self, data: Any) -> Prognosis:
        return JointPrognosis(self, self._readings(data))
