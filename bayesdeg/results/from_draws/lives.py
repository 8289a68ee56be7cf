"""The lives behind a result's answers: one for each draw, or those of simulated units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import ModelWarning, require_count, require_fraction, warn
from bayesdeg.core.notes import Note, Severity
from bayesdeg.laws.factor import Factor
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Lives
from bayesdeg.results.in_service.life_left import Predictive, Survivor
from bayesdeg.results.intervals import as_points
from bayesdeg.results.protocol import Lifetime, Trait
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.result import Result

_PILOT_DRAWS = 16


def behind_intervals(result: Result, lot: str | None) -> Result:
    """The result whose draws give the intervals. If lots differ, each of its draws is of one lot."""
    is_drawn = Trait.LOTS in result.model.traits and count_of(result._draws) > 1
    return result._in_lot(lot) if lot is not None or is_drawn else result


def why_unbounded(result: Result, question: Question) -> Note | None:
    """Why only the priors put an upper end to this life, if so: no trend, or no failure among such units."""
    if (why := result._only_a_bound(question)) or not isinstance(data := result.data, Lives):
        return why
    stress = question.stress if isinstance(question.stress, Mapping) else {}
    factors = {name: law for name, law in result.model.laws.items() if isinstance(law, Factor) and name in stress}
    failed, labels = np.isfinite(data.to_frame()["upper"].to_numpy()), data.stresses(factors, factors)
    if not failed.any():
        return Note("no_failures", Severity.CAUTION, "No unit failed.")
    for name, law in factors.items():
        if not failed[law.codes(name, labels[name]) == law.codes(name, stress[name])].any():
            return Note("no_failures", Severity.CAUTION, f"No unit with {name} = {stress[name]} failed.")
    return None


def attrs_of(result: Result, question: Question, lifetime: Lifetime, is_median: bool = False) -> dict[str, Any]:
    """Those of `life`, for an answer that has no interval of its own. It warns as `life` does."""
    attrs = result._life_attrs(question, lifetime, is_median) | {
        "interval": result._record.get("drawn_as", result.interval)
    }
    return {key: value for key, value in attrs.items() if key not in ("level", "side") and not key.startswith("why_")}


def life_draws(result: Result, p: ArrayLike, question: Question, lot: str | None) -> xr.DataArray:
    fractions = np.array([require_fraction("p", fraction) for fraction in as_points("p", p)])
    ascending, order = np.unique(fractions, return_inverse=True)
    lifetime = (own := behind_intervals(result, lot))._lifetime(question)
    lives, error = lifetime.quantile(own._draws, ascending)
    attrs = attrs_of(result, question, lifetime, set(fractions) == {0.5}) | {"numerical_error": error}
    if why := why_unbounded(result, question):
        attrs |= {"note": str(why), "bound": "lower"}
    rows = result._chain_rows
    coords = {"chain": np.arange(rows.shape[0]), "draw": np.arange(rows.shape[1]), "p": fractions}
    found = xr.DataArray(lives[:, order][rows], coords, name="life", attrs=attrs)
    return found if np.ndim(p) else found.isel(p=0)


def new_unit(result: Result, question: Question, lot: str | None) -> tuple[Predictive, Lifetime]:
    """The life of a new unit, by the curve that `reliability` gives as its estimate."""
    own = result if lot is None else result._in_lot(lot)
    lifetime, draws = own._lifetime(question), own._point or own._draws
    pilot = lifetime.quantile(take(draws, thinning(count_of(draws), _PILOT_DRAWS)), np.array([0.01, 0.5]))[0]
    usable = pilot[np.isfinite(pilot) & (pilot > 0)]
    scale = float(np.median(usable)) if len(usable) else 0.0
    return Predictive(Survivor(lifetime, draws, 0.0), scale, survived=False), lifetime


def sample_lives(result: Result, n: int, question: Question, lot: str | None, seed: int | None) -> Floats:
    if not (seed is None or isinstance(seed, np.random.Generator)):
        seed = require_count("seed", seed, least=0)
    shares = np.random.default_rng(seed).random(require_count("n", n))
    unit, lifetime = new_unit(result, question, lot)
    result._life_attrs(question, lifetime)  # it warns if the data contradict the model
    lives = unit.curve().lives(shares)
    if np.isfinite(unit.end) and (outlast := int(np.isinf(lives).sum())):
        warn(
            f"{outlast} of these {n} units outlast the profile, which ends at {unit.end:g}, so their lives are given "
            "as infinite. Add steps, or pass repeat=True.",
            ModelWarning,
        )
    return lives
