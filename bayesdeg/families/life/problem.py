"""A life model on one data set."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from bayesdeg.core.draws import by_weight
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Parameter, Space, Values
from bayesdeg.families.life import priors
from bayesdeg.families.life.censoring import Retest, draw_lives, inspection_plan, total_hazard
from bayesdeg.families.life.existence import Linearised
from bayesdeg.families.life.kernels import likelihood as kernel
from bayesdeg.families.life.modes import full_name, of_mode, own_entries, view, with_prefix
from bayesdeg.families.life.sample import Sample
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics import jit
from bayesdeg.numerics.jit import Floats, Ints, pack
from bayesdeg.readings.life_logs import distinct, stress_histories
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.measures import name_of

if TYPE_CHECKING:
    from bayesdeg.families.life.family import LifeFamily

_MOST_WRITTEN_OUT = 2000  # up to here each unit gets its own row, so that leave-one-out leaves out one unit
_MANY_ROWS, _ROWS_OF_A_KIND, _MOST_STRATA = 5000, 250, 12
FEW_FAILURES = 10
_OF_SHAPE = ("sigma", "spread_", "fraction", "t0")  # the parameters that leave the locations to the others


class UnboundedError(InputError):
    """The search for a maximum has shown that there is none. The posterior can still be sampled."""


class LifeProblem(Problem):
    """`y` holds each life's lower and upper end, and its mode if there are several. `times` is a copy, from which
    `draw` takes the censoring."""

    kernel = kernel
    draw: Any = staticmethod(draw_lives)
    _verdict: tuple[Floats, str] | None = None

    def __init__(self, model: LifeFamily, lives: Lives) -> None:
        self.model, self.data, self._parts = model, lives, model.parts
        rows = lives.one_per_row() if len(lives.entry) < len(lives) <= _MOST_WRITTEN_OUT else lives
        frame, self.entry, self.histories = (
            rows.to_frame(),
            rows.entry,
            stress_histories(rows, model.stress, model.labels),
        )
        for part in self._parts.values():
            part.require_steady(self.histories.varying())
        self.conditions, of_step = distinct(self.histories.stress)
        self.step_conditions = of_step
        ends = np.column_stack([frame["lower"], frame["upper"]])
        self.condition_of = of_step[self.histories.steps_at(np.where(np.isfinite(ends[:, 1]), *ends.T[::-1]))]
        self.y = self.times = ends
        if len(self._parts) > 1:
            modes = pd.Index(list(self._parts)).get_indexer(frame.get("mode", [""] * len(frame)))
            self.y = self.times = np.column_stack([ends, modes])
        self.counts = np.full(len(frame), self.y.shape[1])
        self.group_sizes = frame["count"].to_numpy()
        plan, inspections = inspection_plan(ends, self.histories.of_row, len(lives))
        kinds, levels = [part.shape.kind for part in self._parts.values()], len(self.conditions)
        steps = self.histories.first_steps, of_step
        self.layout = pack(
            [kinds, [levels if model.spread else 1, levels], self.levels(), self.group_sizes, *steps, *plan]
        )
        self.reals = np.concatenate([self.entry, self.histories.begins, inspections])
        self._features = model.features(self.conditions)
        self.constants = model.constants() | {f"g_{feature}": g for feature, g in self._features.items()}

    @functools.cached_property
    def units(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(map(str, range(1, len(self.y) + 1)))

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.life.explicit import add_lives

        add_lives(self, values)

    @property
    def explicit_y(self) -> Floats:
        """When each unit failed, was found failed, or left the test."""
        return np.where(np.isfinite(self.y[:, 1]), self.y[:, 1], self.y[:, 0])

    def theta_parts(self, values: Values) -> list[Any]:
        features, by_mode = {feature: values[f"g_{feature}"] for feature in self._features}, []
        for mode, part in self._parts.items():
            own = view(mode, values)
            laws = part.scatter(own, features), part.location(own, features)
            by_mode.append((own.get("t0", 0.0), own.get("fraction", 1.0), *laws))
        return [one for same in zip(*by_mode, strict=True) for one in same]

    def _samples(self) -> dict[str, Sample]:
        y, shared, samples = self.y, (self.group_sizes, self.condition_of, self.conditions), {}
        for index, mode in enumerate(self._parts):
            upper = y[:, 1] if y.shape[1] == 2 else np.where(y[:, 2] == index, y[:, 1], np.inf)
            samples[mode] = Sample(y[:, 0], upper, *shared, functools.partial(self._sigma_centre, mode))
        return samples

    @property
    def fewest_failures(self) -> int:
        return min(sample.failures for sample in self._samples().values())

    def _sigma_centre(self, mode: str, sample: Sample) -> float:
        is_unbounded = (sample.lower == sample.upper).any() and self.why_no_maximum()
        if not sample.failures or is_unbounded:
            return 0.0
        return priors.sigma_centre(self, full_name(mode, "sigma"), sample)

    @functools.cached_property
    def space(self) -> Space:
        parameters, constants = list[Parameter](), dict(self.constants)
        for mode, sample in self._samples().items():
            own, read = self._parts[mode].coordinates(sample)
            parameters += [of_mode(mode, parameter) for parameter in own]
            constants |= with_prefix(mode, read)
        space = Space(parameters, self.model.fixed, constants)
        self._linear = self._linearised(space)
        for linear in () if self.model.priors_identify else self._linear.values():
            if mixed := linear.entangled():
                raise InputError(
                    f"The {len(self.conditions)} stress conditions of this test cannot tell apart {', '.join(mixed)}. "
                    "Test more combinations of the stresses, leave a term out, or give its value in `fixed`."
                )
        return space

    def _linearised(self, space: Space) -> dict[str, Linearised]:
        nudges, levels = 1e-30j * np.eye(len(space.free) + 1, len(space.free)), len(self.conditions)
        thetas = self.thetas(space.values(space.search_point({}) + nudges), len(nudges))
        by_mode, found = thetas[:, -levels * len(self._parts) :].reshape(len(nudges), -1, levels), {}
        for index, mode in enumerate(self._parts):
            places = own_entries(mode, {p.name: place for place, p in enumerate(space.free) if not p.pivot})
            known = self._parts[mode].left_to_priors(self.conditions)
            moving = [place for name, place in places.items() if not (name.startswith(_OF_SHAPE) or name in known)]
            locations = by_mode[:, index]
            found[mode] = Linearised(
                [space.free[i].name for i in moving], locations[-1].real, locations[moving].imag.T / 1e-30
            )
        return found

    def why_no_maximum(self, weights: Floats | None = None) -> str:
        """Why the likelihood of the units of positive weight has no maximum, or "" if it has one."""
        if weights is not None and not weights.all():
            return self._why_no_maximum(weights)
        if self._verdict is None or self._verdict[0] is not self.y:  # a resampled problem has other lives
            self._verdict = self.y, self._why_no_maximum(None)
        return self._verdict[1]

    def _why_no_maximum(self, weights: Floats | None) -> str:
        free = dict.fromkeys(parameter.name for parameter in self.space.free)
        for mode, sample in self._samples().items():
            kept = (sample.upper < np.inf) | (sample.lower > self.entry)  # a unit that left as it came says nothing
            kept &= True if weights is None else weights > 0
            linear, own = self._linear[mode], own_entries(mode, free)
            if not own:
                continue
            if not sample.failed[kept].any():
                reason = "No unit failed, so the likelihood rises for ever with the life."
            elif self.histories.are_constant:
                reason = linear.why_no_maximum(sample, kept, self._parts[mode].shape.is_logged, "sigma" in own)
            else:
                continue
            if reason:
                return f"Mode {mode!r}: {reason}" if mode else reason
        return ""

    def check_estimate(self, params: Mapping[str, float]) -> None:
        if reason := self.why_no_maximum(self.weights):
            raise InputError(reason)
        for mode, sample in self._samples().items():
            part, own = self._parts[mode], own_entries(mode, params)
            if self._has_spike(part, sample) and own["t0"] > (1 - 1e-5) * sample.first_failure:
                raise UnboundedError(
                    f"The likelihood rises without bound as {full_name(mode, 't0')} nears the first failure, at "
                    f"{sample.first_failure:g}, and has no maximum before it. There is no maximum-likelihood "
                    "estimate. Use the posterior, or give t0 in `fixed`."
                )

    @staticmethod
    def _has_spike(part: LifeFamily, sample: Sample) -> bool:
        is_seen = (sample.lower == sample.first_failure) & (sample.lower == sample.upper)
        return part.has_t0 and "t0" not in part.fixed and part.shape.has_sigma and bool(is_seen.any())

    def _design_notes(self) -> list[str]:
        sizes = np.bincount(self.condition_of, self.group_sizes, len(self.conditions))
        weak, inflation = next(iter(self._linear.values())).inflated(sizes) if self.histories.are_constant else ([], 0)
        notes: list[str] = list(
            dict.fromkeys(n for part in self._parts.values() for n in part.knowledge_notes(self.conditions))
        )
        if weak:
            text = (
                f"The stresses change almost together, so the test can barely tell apart {', '.join(weak)}: their "
                f"errors are up to {inflation:.0f} times those of a balanced design."
            )
            notes.append(Note("entangled_stresses", Severity.CAUTION, text))
        if any(self._has_spike(self._parts[mode], sample) for mode, sample in self._samples().items()):
            text = (
                "With a free t0 the likelihood has no global maximum, since it can rise without bound at the first "
                "failure. A point estimate is then a local maximum, with rough intervals. The posterior is sound."
            )
            notes.append(Note("local_maximum", Severity.CAUTION, text))
        if len(self.data.modes) > 1 and "" in self._parts:
            text = f"The {len(self.data.modes)} failure modes are pooled."
            notes.append(Note("pooled_modes", Severity.CAUTION, text, "For a model of each, pass modes=True."))
        if self.y.shape[1] > 2:
            text = "The modes are taken to act independently, which lives alone can never confirm."
            notes.append(Note("independent_modes", Severity.OF_ONE_MODEL, text))
        if (self.entry > 0).all():
            text = (
                f"No unit was observed before age {self.entry.min():g}, so the share that fails earlier rests on the "
                "distribution alone."
            )
            notes.append(Note("late_entry", Severity.CAUTION, text))
        return notes

    def _unbounded_effects(self) -> Iterator[Note]:
        for mode, sample in self._samples().items():
            for column in self._parts[mode].unbounded_effects(sample):
                yield Note(
                    "one_level_failed",
                    Severity.GRAVE,
                    f"Units failed{f' by {mode!r}' * bool(mode)} only at the highest {name_of(column)}, so the data "
                    "give only the least that this stress can do. The life at a milder level has a lower bound and no "
                    "estimate, and that at a harsher one is unknown.",
                    "For an estimate, run a milder level until units fail; or "
                    f"{self.model.laws[column]._how_to_know(column)}.",
                )

    @functools.cached_property
    def notes(self) -> list[str]:
        reason, failures = self.why_no_maximum(), self.fewest_failures
        notes = [*self._unbounded_effects(), *self._design_notes()]
        if not self.data.failures:
            text = (
                'No unit failed, so the data give only a lower bound: ask with side="lower". Estimates, upper ends, '
                "and the effects of shape and stress come from the priors."
            )
            notes.append(Note("no_failures", Severity.GRAVE, text, "Give what is known in `fixed` or `priors`."))
        elif reason:
            notes.append(Note("no_maximum", Severity.CAUTION, f"{reason} The priors settle what the data leave open."))
        elif failures < FEW_FAILURES:
            few = f"{failures} failure{'s' * (failures > 1)}{' in a mode' * (len(self._parts) > 1)}"
            text = f"With {few} the priors matter, and asymptotic intervals tend to be too narrow."
            notes.append(Note("asymptotic", Severity.CAUTION, text))
        if self.group_sizes.max() > 1:
            text = "A row with a count is one observation in the graph, so az.loo leaves out all of it."
            notes.append(Note("counted_rows", Severity.REMARK, text))
        return notes

    def starts(self) -> list[dict[str, float]]:
        """A regression of the times on the stresses, from a wide and a narrow scatter."""
        space, starts = self.space, [dict[str, float]() for _ in range(3)]
        for mode, sample in self._samples().items():
            part, linear, z = self._parts[mode], self._linear[mode], space.search_point({})
            rows = np.flatnonzero(sample.failed if part.limited and sample.failures else sample.times > 1e-300)
            times, at = (
                np.log(sample.times[rows]) if part.shape.is_logged else sample.times[rows],
                self.condition_of[rows],
            )
            moving = np.array([parameter.name in linear.names for parameter in space.free], dtype=bool)
            z[moving] += np.linalg.lstsq(linear.derivatives[at], times - linear.locations[at], rcond=1e-8)[0]
            z = np.clip(z, *space.limits.T)
            fitted = {p.name: float(p.from_search(z[i])) for i, p in enumerate(space.free) if moving[i]}
            wide = {"sigma": 3.0, "fraction": 0.9}
            for start, own in zip(
                starts, [fitted, fitted | {full_name(mode, "sigma"): 0.3}, with_prefix(mode, wide)], strict=True
            ):
                start |= own
        return starts

    def hazards(self, params: Mapping[str, float]) -> tuple[Callable[[Floats], Floats], Floats]:
        """The `total_hazard` at these parameters."""
        return total_hazard(self.theta(params), self.layout, self.reals)

    def residuals(self, params: Mapping[str, float], rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each row's normal score, and its stresses. A censored life gets a draw from within its interval, which
        keeps the scores standard normal (the randomised quantile residuals of Dunn and Smyth)."""
        (lower, upper), hazard = self.y[:, :2].T, self.hazards(params)[0]
        before, after = hazard(lower), np.where(np.isfinite(upper), hazard(upper), np.inf)
        gained = -np.log1p(rng.random(len(before)) * np.expm1(before - after))
        scores = -ndtri_exp(-before - np.where(lower < upper, gained, 0.0))
        rows = {"unit": self.units, "lower": lower, "upper": upper, "censored": lower < upper, "residual": scores}
        # The stress at which a unit ended depends on its life, so a history is known by its first step.
        first = self.histories.first_steps[self.histories.of_row]
        return pd.DataFrame(rows), self.histories.stress.iloc[first].reset_index(drop=True)

    def levels(self) -> Ints:
        return self.histories.of_row

    def identified(self, weights: Floats) -> bool:
        return not self.why_no_maximum(weights)

    def simulator(self) -> Callable[[Floats, np.random.Generator], Floats]:
        return Retest(self.layout, self.reals, self.times)

    def of_units(self, units: Ints) -> Self:
        parts = [jit.part(self.layout, k) for k in range(kernel.CONDITIONS + 1)]
        for k in (kernel.HISTORIES, kernel.COUNTS):
            parts[k] = parts[k][units]
        problem, reals = copy.copy(self), np.r_[self.entry[units], self.histories.begins]
        problem.y, problem.layout, problem.reals = self.y[units], pack(parts), reals
        problem.group_sizes, problem.condition_of = self.group_sizes[units], self.condition_of[units]
        return problem

    def thinned(self) -> Self | None:
        """Rows at even steps through each kind of ending in each condition, weighted to stand for all of that kind."""
        if len(self.y) < _MANY_ROWS or any(part.limited or part.has_t0 for part in self._parts.values()):
            return None
        kinds: Any = np.isfinite(self.y[:, 1]) * (2 + self.y[:, 2].astype(np.int64) if self.y.shape[1] > 2 else 1)
        if len(self.conditions) <= _MOST_STRATA:
            kinds = kinds * len(self.conditions) + self.condition_of
        units, chosen, weights = self.weights * self.group_sizes, [], []
        for kind in np.flatnonzero(np.bincount(kinds, units)):
            rows = np.flatnonzero(kinds == kind)
            rows = rows[np.argsort(self.y[rows, 0])]
            places, repeats = np.unique(by_weight(units[rows], _ROWS_OF_A_KIND), return_counts=True)
            chosen.append(rows[places])
            weights.append(repeats * units[rows].sum() / _ROWS_OF_A_KIND)
        self.space  # noqa: B018 (cached from all the rows)
        problem = self.of_units(np.concatenate(chosen))
        problem.weights = np.concatenate(weights) / problem.group_sizes
        return problem

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"log_likelihood": self.evaluate_many(thetas, self.y, np.ones(len(self.y)))}
