"""How alike an earlier product is, and what that says of this one.

Two products are compared in a few *traits*, each in ln time: the pace, the early shape, the acceleration, and how the
path goes on where only the earlier one was seen. If they are alike, their traits differ by one Student's t. If not, the
earlier says nothing. Each draw of this product is weighted by how much likelier the first makes it than the second.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from bayesdeg.core.draws import thinning
from bayesdeg.core.errors import InputError
from bayesdeg.numerics.jit import Floats
from bayesdeg.selection.knowledge.products import Condition, Product

ALIKE = 0.9  # the chance that this product is like one of the earlier ones, before the data are seen
_FREEDOM, _MOST_DRAWS = 4, 100
_UNRELATED = 3.0  # how many times more than alike products unrelated ones differ
_SAME = 0.4  # and how many times less two tests of one product do


class _Difference(NamedTuple):
    """The scale by which alike products differ in a trait."""

    least: float
    share: float = 0.0  # of the trait itself, beside that
    is_unseen: bool = False  # this test has not shown the trait, so its draws are the default's prior


_PACE, _EARLY_SHAPE, _SPREAD = _Difference(0.5), _Difference(0.25), _Difference(0.2)
_ACCELERATION, _CONTINUATION = _Difference(0.25, 0.15), _Difference(0.15, 0.15, is_unseen=True)


def _traits(own: Product, earlier: Product, use: Condition) -> Iterator[tuple[Floats, Floats, _Difference]]:
    """Each product's draws of a trait, and by how much alike products differ in it.

    A trait is taken only where the earlier product was seen, or its priors would pass for evidence.
    """
    has_paths, products = not (own.of_lives or earlier.of_lives), (own, earlier)
    leading = own if has_paths or own.of_lives else earlier
    test = use | leading.condition(leading.progress.argmax())
    test |= {name: level for name, level in earlier.condition(0).items() if name not in earlier.varied}
    near = min(own.progress.max(), earlier.progress.max(), 1.0) if has_paths else 1.0
    if not near > 0:
        whose = "its readings" if own.progress.max() > 0 else "this test's readings"
        raise InputError(f"{whose} have not yet gone any of the way to the threshold")
    mark = float(np.clip(own.progress[own.by_distance(use)[0]], near / 3, near)) if has_paths else 1.0
    p = 0.1 if own.of_lives else 0.5  # in a life test the early failures are the better known

    def trait(of: Callable[[Product], Floats], difference: _Difference) -> Any:
        return *map(of, products), difference

    yield trait(lambda one: one.log_time(near, test, p), _PACE)
    if (milder := test | {name: use[name] for name in own.varied if name in earlier.varied}) != test:
        yield trait(lambda one: one.log_time(mark, milder, p) - one.log_time(mark, test, p), _ACCELERATION)
    if own.of_lives:
        yield trait(lambda one: np.log((one.log_time(1, test) - one.log_time(1, test, p)).clip(1e-3)), _SPREAD)
    if has_paths:
        best = {one: use | one.condition(one.progress.argmax()) for one in products}
        yield trait(lambda one: one.log_time(near, best[one]) - one.log_time(near / 3, best[one]), _EARLY_SHAPE)
    if has_paths and (furthest := min(earlier.progress.max(), 1.0)) > 1.1 * mark:
        level = next(level for level in earlier.by_distance(use) if earlier.progress[level] >= 0.8 * furthest)
        far, at = min(furthest, earlier.progress[level]), {own: use, earlier: use | earlier.condition(level)}
        yield trait(lambda one: one.log_time(far, at[one]) - one.log_time(mark, at[one]), _CONTINUATION)


def _spread(draws: Floats) -> float:
    return min(float(np.ptp(np.quantile(draws, [0.16, 0.84]))) / 2, 5.0)


def likeness(own: Product, earlier: Product, use: Condition, is_same: bool = False) -> Floats:
    """For each of this product's draws: how much likelier it is if the two are alike than if they are unrelated."""
    traits = list(_traits(own, earlier, use))
    mine, theirs, differences = (np.array(column) for column in zip(*traits, strict=True))
    scales = differences[:, 0] + differences[:, 1] * np.abs(np.median(theirs, axis=1))
    alike = stats.multivariate_t(shape=np.diag((scales * (_SAME if is_same else 1.0)) ** 2), df=_FREEDOM)
    others = theirs.T[thinning(theirs.shape[1], _MOST_DRAWS)]
    logs = logsumexp([alike.logpdf((mine - draw[:, None]).T) for draw in others], axis=0) - np.log(len(others))
    for (drawn, other, difference), scale in zip(traits, scales, strict=True):
        if difference.is_unseen:  # the earlier product takes the place of that prior
            logs -= stats.t.logpdf(drawn, _FREEDOM, np.median(drawn), np.hypot(_spread(drawn), scale))
        else:
            logs -= stats.norm.logpdf(0, scale=np.linalg.norm([_UNRELATED * scale, _spread(drawn), _spread(other)]))
    return np.exp(logs)
