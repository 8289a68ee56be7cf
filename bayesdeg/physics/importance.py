"""Importance sampling of a rare failure, in the space of standard normals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr

from bayesdeg.numerics.jit import Floats

type Margin = Callable[[Floats], Floats]  # of rows of normals; below zero is a failure

_PILOT = 2000
_MOST_CENTRES = 12
_FARTHEST = 12.0  # sds; the chance beyond is below 1e-32
PLAIN_SHARE = 0.2  # drawn from the inputs' own distribution, which bounds every weight by 5
_WIDE_SHARE = 0.2


def _nearest_failure(margin: Margin, start: Floats, scale: float) -> Floats | None:
    """The most likely failing point that a local search finds from `start`."""

    def slope(z: Floats) -> Floats:
        values = margin(z + 1e-5 * np.vstack([np.eye(len(z)), -np.eye(len(z))]))
        return (values[len(z) :] - values[: len(z)]) / (2e-5 * scale)

    found = minimize(
        lambda z: (z @ z / 2, z),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-_FARTHEST, _FARTHEST)] * len(start),
        constraints={"type": "ineq", "fun": lambda z: -margin(z[None]) / scale, "jac": slope},
        options={"maxiter": 50},
    ).x
    return found if np.isfinite(found).all() and margin(found[None])[0] < 1e-3 * scale else None


def design_points(margin: Margin, size: int, rng: np.random.Generator) -> Floats:
    """The most likely point of each failure region that a wide pilot sample meets, the likeliest first."""
    pilot = np.clip(np.vstack([sd * rng.standard_normal((_PILOT, size)) for sd in (1, 2, 3)]), -_FARTHEST, _FARTHEST)
    values = margin(pilot)
    usual = values[:_PILOT][np.isfinite(values[:_PILOT])]
    scale = float(np.subtract(*np.quantile(usual, [0.84, 0.16])) / 2 if len(usual) else 0.0) or 1.0
    failing = pilot[values < 0]
    failing, centres = failing[np.argsort((failing**2).sum(axis=1))], []
    if (
        found := _nearest_failure(margin, pilot[np.nan_to_num(values[:_PILOT], nan=np.inf).argmin()], scale)
    ) is not None:
        centres.append(found)
    for _ in range(_MOST_CENTRES):
        for centre in centres[-1:]:  # a point beyond a centre's tangent plane is already served
            failing = failing[failing @ centre < 0.9 * centre @ centre]
        if not len(failing):
            break
        found = _nearest_failure(margin, failing[0], scale)
        # A margin with no slope, or a region that curves round the origin, is served by the pilot point itself.
        if found is None or found @ found > failing[0] @ failing[0]:
            found = failing[0]
        centres.append(found if all(np.linalg.norm(found - centre) > 0.5 for centre in centres) else failing[0])
        failing = failing[1:]
    return np.array(sorted(centres, key=np.linalg.norm)).reshape(-1, size)


def weighted_sample(centres: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Rows of normals and their weights, from a mixture: plain, widened, and shifted to each centre."""
    size, distances = centres.shape[1], np.linalg.norm(centres, axis=1)
    chances = np.sqrt(ndtr(-distances)) + 1e-150
    shares = np.array([PLAIN_SHARE, _WIDE_SHARE, *((1 - PLAIN_SHARE - _WIDE_SHARE) * chances / chances.sum())])
    shares /= shares.sum()
    wide = np.sqrt(1 + distances[0] ** 2 / size) if len(centres) else 2.5
    means, sds = np.vstack([np.zeros((2, size)), centres]), np.array([1.0, wide, *np.ones(len(centres))])
    source = rng.choice(len(shares), count, p=shares)
    z = means[source] + sds[source, None] * rng.standard_normal((count, size))
    squares = (z**2).sum(axis=1)[:, None]
    exponents = (squares - 2 * z @ means.T + (means**2).sum(axis=1)) / sds**2
    log_ratios = np.log(shares) - size * np.log(sds) + (squares - exponents) / 2
    return z, np.exp(-logsumexp(log_ratios, axis=1))
