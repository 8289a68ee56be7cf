"""The statistics by which a joint model is checked: each part's own, and those of what ties the parts together."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from bayesdeg.checks import path_discrepancies
from bayesdeg.checks.check import Discrepancy, once_per_batch
from bayesdeg.checks.statistics import MOST_GROUPS, Groups
from bayesdeg.families.joint.problem import JointProblem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.posterior import OBSERVED


def of_part(name: str, pick: Callable[[Floats], Floats], own: Iterable[Discrepancy]) -> list[Discrepancy]:
    """One characteristic's statistics, on what `pick` takes out of a batch."""
    pick = once_per_batch(pick)
    return [
        dataclasses.replace(
            one,
            name=f"{name}: {one.name}",
            measure=lambda y, one=one: one.measure(pick(y)),  # type: ignore[misc]
            low=one.low and f"{name}: {one.low}",
            high=one.high and f"{name}: {one.high}",
        )
        for one in own
    ]


def _correlation(problem: JointProblem, names: tuple[str, str]) -> Discrepancy:
    places = problem.tested.places
    shared, *rows = np.intersect1d(*(places[name] for name in names), return_indices=True)
    levels = problem.levels()
    groups = Groups.by_rank(0 * shared if levels is None else levels[shared], MOST_GROUPS)

    def measure(y: Floats) -> Floats:
        one, other = (
            groups.centred(problem.of_part(name, y)[:, own, -1]) for name, own in zip(names, rows, strict=True)
        )
        return (one * other).sum(axis=1) / np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1))

    words = "A unit's {} and {} go together otherwise than in the model. Try correlated=True, or let more vary."
    return Discrepancy("correlation of the last {} and {}".format(*names), measure, *[words.format(*names)] * 2)


def _of_deaths(problem: JointProblem) -> list[Discrepancy]:
    late = problem.y[:, -2].max() / 2 if problem.levels() is None or not problem.model.stress else None
    if late is None:
        levels = problem.levels()
        late = np.array([problem.y[levels == level, -2].max() for level in levels]) / 2  # type: ignore[union-attr]
    words = "{} units died suddenly {} in the test than the model expects. Try another shape of path, or stress law."
    return [
        Discrepancy(
            f"sudden deaths in the {half} half of the test",
            lambda y, is_late=is_late: (y[..., -1] * ((y[..., -2] > late) == is_late)).sum(axis=1),  # type: ignore[misc]
            *(words.format(way, when) for way in ("Fewer", "More")),
            overstates_life=True,
        )
        for half, when, is_late in (("first", "early", False), ("second", "late", True))
    ]


def discrepancies(problem: JointProblem, reference: Floats | None) -> list[Discrepancy]:
    """Those after fitting, whose scales the `reference` replicates set; or with none, those before."""
    found = []
    for name, part in problem.parts.items():
        paths = path_discrepancies.PathMeasures(part)

        def pick(y: Floats, name: str = name) -> Floats:
            own = problem.of_part(name, y)
            return own if reference is None else problem.model.parts[name].to_path_scale(own)

        own = (
            path_discrepancies.before_fitting(paths)
            if reference is None
            else path_discrepancies.after_fitting(paths, pick(reference))
        )
        found += of_part(name, pick, own)
    pairs = itertools.combinations(problem.parts, 2) if reference is not None else ()
    shared = [pair for pair in pairs if len(np.intersect1d(*map(problem.tested.places.get, pair))) > 3]  # type: ignore[arg-type]
    return [
        *found,
        *(_correlation(problem, pair) for pair in shared),
        *(_of_deaths(problem) if problem.model.sudden else ()),
    ]


def as_dataset(problem: JointProblem, tests: Floats) -> xr.Dataset:
    """Over (draw, reading), one characteristic after another; and any deaths over (draw, tested_unit)."""
    y, columns = [], []
    for name, part in problem.parts.items():
        real = np.arange(part.y.shape[1]) < part.counts[:, None]
        y.append(problem.of_part(name, tests)[:, real])
        columns.append((np.repeat(part.units, part.counts), part.times[real], np.repeat(name, real.sum())))
    labels = zip(("unit", "time", "characteristic"), zip(*columns, strict=True), strict=True)
    found = xr.Dataset(
        {OBSERVED: (("draw", "reading"), np.hstack(y))}, {k: ("reading", np.concatenate(v)) for k, v in labels}
    )
    found.coords["reading"] = np.arange(found.sizes["reading"])
    if problem.model.sudden:
        found.coords["tested_unit"] = list(problem.units)
        found["time_on_test"], found["died"] = ((("draw", "tested_unit"), tests[..., k]) for k in (-2, -1))
    return found
