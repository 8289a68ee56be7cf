"""The statistics by which real and simulated degradation tests are compared: the features on which a life depends."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from bayesdeg.checks import statistics as stats
from bayesdeg.checks.check import Discrepancy, once_per_batch
from bayesdeg.checks.statistics import MOST_GROUPS, Groups
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats, Ints

_TIME_BINS = 8
_LATE = 0.75  # of a unit's time on test
_LATE_SHARE = "share of the change that came late"
OTHER_SHAPE = "Try another time scale or curve, or phases."


def _before_removals(y: Floats, times: Floats, counts: Ints, levels: Ints) -> Ints:
    """How many of each unit's readings precede the first removal of a failed unit from its level. `y` rises.

    After that only the slower units go on, which replicates at the same times do not imitate.
    """
    units, earlier = np.arange(len(y)), np.arange(y.shape[1]) < counts[:, None] - 1
    ends, cut = times[units, counts - 1], np.full(levels.max() + 1, np.inf)
    removed = (y[units, counts - 1] > y[earlier].max(initial=-np.inf)) & (counts > 1)
    if removed.sum() > 1:  # one unit is always the furthest
        np.minimum.at(cut, levels[removed], ends[removed])
    return np.clip((times <= cut[levels, None]).sum(axis=1), 1, counts)


class PathMeasures:
    """Takes readings, steps and changes out of a batch `y` over (data set, unit, reading).

    It skips the padding of short units, and the readings after a failed unit was first removed from a stress level.
    """

    def __init__(self, problem: Problem) -> None:
        levels = problem.levels()
        levels = np.zeros(len(problem.y), dtype=np.int64) if levels is None else levels
        self.sign = -1 if problem.model.direction == "down" else 1
        self.levels = Groups.by_rank(levels, MOST_GROUPS)
        self.counts = _before_removals(self.sign * problem.y, problem.times, problem.counts, self.levels.codes)
        self.left_out = int((problem.counts - self.counts).sum())
        self._times, self._real = problem.times, np.arange(problem.y.shape[1]) < self.counts[:, None]
        self.times, self.step_units = self._times[self._real], np.nonzero(self._real[:, 1:])[0]
        self.step_lengths = self.steps(self._times[None])[0] * self.sign

    def readings(self, y: Floats) -> Floats:
        return y[:, self._real]

    def steps(self, y: Floats) -> Floats:
        """The degradation between each reading and the next."""
        return self.sign * np.diff(y)[:, self._real[:, 1:]]

    def last(self, y: Floats) -> Floats:
        return y[:, np.arange(len(self.counts)), self.counts - 1]

    def change(self, y: Floats) -> Floats:
        return self.sign * (self.last(y) - y[..., 0])

    def late_share(self, y: Floats) -> Floats:
        """The share of all the units' change that came in the last quarter of each one's time on test."""
        long = np.flatnonzero(self.counts > 2)
        cut = (self._times <= _LATE * self.last(self._times[None]).T).sum(axis=1) - 1
        late = self.last(y)[:, long] - y[:, long, np.clip(cut, 1, self.counts - 2)[long]]
        return self.sign * late.sum(axis=1) / self.change(y)[:, long].sum(axis=1)


def _standardiser(pick: Callable[[Floats], Floats], reference: Floats) -> Callable[[Floats], Floats]:
    """A function that gives the z-scores of `pick(y)` among the `reference` replicates; 0 where those do not vary."""
    picked = pick(reference)
    centre, sd = picked.mean(axis=0), picked.std(axis=0)
    weight = np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 1e-12 * np.abs(centre))
    return lambda y: (pick(y) - centre) * weight


def _distance(pick: Callable[[Floats], Floats], reference: Floats) -> Callable[[Floats], Floats]:
    """A function that gives the Mahalanobis distance of `pick(y)` from the `reference`, over √(its dimension).

    Unlike a plain distance, it is not dominated by a shift that all the components share.
    """
    standard = _standardiser(pick, reference)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(standard(reference).T)), hermitian=True)
    return lambda y: np.sqrt(np.mean((z := standard(y)) @ precision * z, axis=1))


def _of_noise(paths: PathMeasures, reference: Floats) -> list[Discrepancy]:
    """Statistics of the noise: each step, less its expected size at the rate that is fitted to its own unit."""
    units, steps = Groups(paths.step_units), paths.steps(reference)
    expected, variance = steps.mean(axis=0), steps.var(axis=0)
    weights = np.divide(expected, variance, out=np.zeros_like(expected), where=variance > 0)
    weights /= np.maximum(units.sums(weights * expected), 1e-300)[units.codes]
    long = units.sizes[units.codes] > 1

    def unexplained(y: Floats) -> Floats:
        own = paths.steps(y)
        return (own - expected * units.sums(own * weights)[:, units.codes])[:, long]

    noise = once_per_batch(_standardiser(unexplained, reference))
    rates = (expected / np.maximum(paths.step_lengths, 1e-300))[long]
    fast = rates > np.median(rates)
    found = [
        Discrepancy(
            "roughness of the paths",
            lambda y: stats.root_mean_square(noise(y)),
            "The paths are smoother than the model's, so its noise stands in for something else. Let the units differ "
            "in more ways, or try another shape.",
            "The paths are rougher than the model's. Try measurement_error=True.",
        ),
        Discrepancy(
            "correlation of successive steps",
            lambda y: stats.lag_correlation(noise(y), paths.step_units[long]),
            "The readings zigzag more than the model's. Try measurement_error=True if it has no gauge error, or else "
            'noise="fractional".',
            'Steps follow one another more than in the model. Try another time scale, or noise="fractional".',
        ),
        Discrepancy(
            "largest step over the typical one",
            lambda y: np.abs(noise(y)).max(axis=1) / stats.root_mean_square(noise(y)),
            high="A path jumps further than the model's do. Look for a wrong reading, or a shock.",
        ),
    ]
    if fast.any() and np.median(rates[fast]) > 1.5 * np.median(rates[~fast]):
        found.append(
            Discrepancy(
                "noise in fast change over that in slow",
                lambda y: stats.size_ratio(noise(y), fast),
                'Where change is fast the paths are less noisy than the model\'s. Try noise_clock="time", or '
                "measurement error.",
                'Where change is fast the paths are noisier than the model\'s. Try noise_clock="dose", or a gamma '
                "process.",
            )
        )
    return found


def after_fitting(paths: PathMeasures, reference: Floats) -> list[Discrepancy]:
    """The statistics of the posterior predictive check. `reference` holds separate replicates that set their scales."""
    readings, standard = _standardiser(paths.readings, reference), _standardiser(paths.last, reference)
    periods, levels = Groups.by_rank(paths.times, _TIME_BINS), paths.levels

    def own(y: Floats) -> Floats:
        return paths.sign * levels.centred(standard(y))

    found = [
        Discrepancy(
            "distance of the mean path",
            _distance(lambda y: periods.means(readings(y)), reference),
            high=f"The mean path has another shape than the model's. {OTHER_SHAPE}",
        ),
        Discrepancy(
            _LATE_SHARE,
            paths.late_share,
            f"Degradation slows at the end of the test more than the model's, so its lives may be too short. "
            f"{OTHER_SHAPE}",
            f"Degradation is faster at the end of the test than the model's, so its lives may be too long. "
            f"{OTHER_SHAPE}",
            overstates_life=True,
        ),
        Discrepancy(
            "spread between units",
            lambda y: stats.root_mean_square(own(y)),
            "The units end closer together than the model's, so its early lives may be too short. Try measurement "
            "error, or another kind of noise.",
            "The units end further apart than the model's, so its early lives may be too long. Try a random rate.",
            overstates_life=True,
        ),
        Discrepancy(
            "skew towards fast units",
            lambda y: stats.skewness(own(y)),
            "A few units are much slower than the rest. Look for a second population, or a faulty channel.",
            "A few units are much faster than the rest, so the model's early lives may be too long. Try "
            'rate="lognormal", or look for a second population.',
            overstates_life=True,
        ),
    ]
    if len(levels) > 1:
        found.append(
            Discrepancy(
                "distance of the stress levels",
                _distance(lambda y: levels.means(standard(y)), reference),
                high="The stress levels do not follow the law. Try another law, a knee, or an error in the stress.",
            )
        )
    return found + (_of_noise(paths, reference) if paths.counts.max() > 2 else [])


def before_fitting(paths: PathMeasures) -> list[Discrepancy]:
    """The statistics of the prior predictive check. Too little scatter is no conflict, since an sd's prior allows 0."""
    levels, widen = paths.levels, functools.partial("{} than the priors allow. Widen the prior of {}.".format)

    def contrast(y: Floats) -> Floats:
        low, high = levels.means(paths.change(y))[:, [0, -1]].T
        return (high - low) / (np.abs(high) + np.abs(low))

    found = [
        Discrepancy(
            "mean first reading",
            lambda y: y[..., 0].mean(axis=1),
            *(widen(f"The first readings are {way}", "the start or the rate") for way in ("lower", "higher")),
        ),
        Discrepancy(
            "mean change",
            lambda y: stats.mean(paths.change(y), paths.counts > 1),
            *(widen(f"The readings change {way}", "the rate, beta or alpha") for way in ("less", "more")),
        ),
        Discrepancy(
            _LATE_SHARE,
            paths.late_share,
            *(widen(f"The paths {way} more", "beta") for way in ("slow down", "speed up")),
        ),
        Discrepancy(
            "sd of the last readings",
            lambda y: np.sqrt(stats.moment(levels.centred(paths.last(y)), 2)),
            high=widen("The units differ more", "the spread of the rate"),
        ),
        Discrepancy(
            "size of the paths' bends",
            lambda y: np.sqrt(stats.mean(np.diff(paths.steps(y)) ** 2, np.diff(paths.step_units) == 0)),
            high=widen("The paths are rougher", "the noise"),
        ),
    ]
    if len(levels) > 1:
        ways = (widen(f"Stress has {way} effect", "alpha") for way in ("less", "more"))
        found.append(Discrepancy("contrast of the highest and lowest stress", contrast, *ways))
    return found
