"""The lives behind a result's answers: one for each draw, or those of simulated units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import ModelWarning, require_count, require_fraction, warn
from bayesdeg.numerics.jit import Floats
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


def over_chains(result: Result, values: Floats, *dims: str) -> xr.DataArray:
    """Values with a row for each of the result's draws, laid out as ArviZ takes them."""
    rows = result._chain_rows
    coords = {"chain": np.arange(rows.shape[0]), "draw": np.arange(rows.shape[1])}
    return xr.DataArray(values[rows], coords, ("chain", "draw", *dims))


def life_draws(result: Result, p: ArrayLike, question: Question, lot: str | None) -> xr.DataArray:
    fractions = np.array([require_fraction("p", fraction) for fraction in as_points("p", p)])
    ascending, order = np.unique(fractions, return_inverse=True)
    lifetime = (own := behind_intervals(result, lot))._lifetime(question)
    lives, error = lifetime.quantile(own._draws, ascending)
    attrs = result._life_attrs(question, lifetime, set(fractions) == {0.5}) | {"numerical_error": error}
    attrs = {key: value for key, value in attrs.items() if key not in ("level", "side") and not key.startswith("why_")}
    attrs["interval"] = result._record.get("drawn_as", result.interval)
    if why := result._only_a_bound(question):
        attrs |= {"note": str(why), "bound": "lower"}
    found = over_chains(result, lives[:, order], "p").assign_coords(p=fractions).assign_attrs(attrs).rename("life")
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
