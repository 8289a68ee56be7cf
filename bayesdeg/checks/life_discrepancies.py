"""The statistics by which real and simulated life tests are compared.

A batch `y` is over (data set, unit, column). The columns are the lower and the upper end of the life, and then its
failure mode if there are several.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from bayesdeg.checks import statistics as stats
from bayesdeg.checks.check import Discrepancy, once_per_batch
from bayesdeg.checks.statistics import MOST_GROUPS, Groups
from bayesdeg.families.life.distributions import DISTRIBUTIONS
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.numerics.jit import Floats

OTHER_DISTRIBUTION = "Try another distribution."


def has_failed(y: Floats) -> np.ndarray:
    return np.isfinite(y[..., 1])


def time_on_test(y: Floats) -> Floats:
    """The middle of a failure's interval, or a survivor's last time."""
    return np.where(has_failed(y), y[..., :2].mean(axis=-1), y[..., 0])


def _failures(y: Floats) -> Floats:
    return has_failed(y).sum(axis=1).astype(float)


def after_fitting(problem: LifeProblem, params: Mapping[str, float]) -> list[Discrepancy]:
    """The statistics of the posterior predictive check.

    So that all stresses can be pooled, each life is replaced by its cumulative hazard since entry, at `params`. `z` is
    the standard normal or smallest-extreme-value variable with that cumulative hazard.
    """
    levels, (hazard, at_entry) = Groups.by_rank(problem.levels(), MOST_GROUPS), problem.hazards(params)
    standard = DISTRIBUTIONS["lognormal" if problem.model.shape.is_normal else "weibull"]

    @once_per_batch
    def hazards_of(y: Floats) -> Floats:
        return hazard(time_on_test(y))

    @once_per_batch
    def z(y: Floats) -> Floats:
        failed, scores = has_failed(y), np.zeros(y.shape[:-1])
        scores[failed] = standard.at_hazard(hazards_of(y)[failed].clip(1e-300, 1e300))
        return scores

    def overdue(y: Floats) -> Floats:
        """The failures to be expected after the last one."""
        hazards = hazards_of(y) + at_entry
        latest = np.where(has_failed(y), hazards, 0.0).max(axis=1, keepdims=True)
        return np.maximum(hazards - np.maximum(latest, at_entry), 0.0).sum(axis=1)

    def lateness(mode: int, y: Floats) -> Floats:
        own = y[..., 2] == mode
        return (z(y) * own).sum(axis=1) / own.sum(axis=1) - z(y).sum(axis=1) / _failures(y)

    def level_distance(y: Floats) -> Floats:
        seen, expected = levels.sums(has_failed(y)), levels.sums(hazards_of(y))
        return np.sqrt(np.mean((np.sqrt(seen) - np.sqrt(expected)) ** 2 * 4, axis=1))

    def scatter_ratio(y: Floats) -> Floats:
        failed, own = has_failed(y), z(y)
        counts, sums, squares = (levels.sums(failed * own**power) for power in range(3))
        variances = np.where(counts > 3, (squares - sums**2 / counts) / (counts - 1), np.nan)
        ratio = np.sqrt(np.fmax.reduce(variances, axis=1) / np.fmin.reduce(variances, axis=1))
        return np.where((counts > 3).sum(axis=1) > 1, ratio, np.nan)

    found = [
        Discrepancy(
            "failures",
            _failures,
            *(
                f"{way} units failed than in the model. Check the priors and what is fixed."
                for way in ("Fewer", "More")
            ),
        ),
        Discrepancy(
            "earliest failure, standardised",
            lambda y: np.where(has_failed(y), z(y), np.inf).min(axis=1),
            "The first failure came earlier than the model allows, so its early lives may be too long. Look for a "
            "weak population, or try the Weibull distribution.",
            "The first failure came later than the model allows, so its early lives may be too short. "
            + OTHER_DISTRIBUTION,
        ),
        Discrepancy(
            "scatter of the failures",
            lambda y: np.where(_failures(y) > 1, np.sqrt(stats.moment(z(y), 2, has_failed(y))), np.nan),
            *(f"The failures scatter {way} than the model's. {OTHER_DISTRIBUTION}" for way in ("less", "more")),
        ),
        Discrepancy(
            "skew of the failures",
            lambda y: stats.skewness(z(y), has_failed(y)),
            "Early failures trail further than the model's. Try the Weibull distribution, or look for weak units.",
            "Late failures trail further than the model's. Try the lognormal distribution.",
        ),
        Discrepancy(
            "failures due after the last one",
            overdue,
            high="Failures have stopped, though the model expects more. Only a weak fraction may be able to fail: try "
            "limited=True.",
        ),
    ]
    found += [
        Discrepancy(
            f"lateness of the failures by {mode}",
            functools.partial(lateness, index),
            *(
                f"{mode} strikes {way} than in the model. Check what is fixed, or give it another distribution."
                for way in ("earlier", "later")
            ),
        )
        for index, mode in enumerate(problem.model.parts if problem.y.shape[1] > 2 else ())
    ]
    if len(levels) > 1:
        found += [
            Discrepancy(
                "distance of the stress levels",
                level_distance,
                high="The stress levels do not follow the law. Try another law, or leave out the harshest level.",
            ),
            Discrepancy(
                "largest scatter at a level over the least",
                scatter_ratio,
                high="The scatter differs between stress levels, which suggests a second mechanism.",
            ),
        ]
    return found


def before_fitting(problem: LifeProblem) -> list[Discrepancy]:
    """The statistics of the prior predictive check."""
    levels, allow = Groups.by_rank(problem.levels(), MOST_GROUPS), "than the priors allow. Widen the prior of"

    def log_times(y: Floats) -> Floats:
        return np.log(time_on_test(y))

    # With no failures, the default prior of mu favours short lives on purpose, so that only the data can raise the
    # lower bound. Survivors that outlast it are then no conflict.
    model = problem.model
    is_cautious = not problem.data.failures and "mu" in {*model.parameter_names} - {
        *model.fixed,
        *model.prior_overrides,
    }
    found = [
        Discrepancy(
            "failures",
            _failures,
            "" if is_cautious else f"Fewer units failed {allow} the life.",
            f"More units failed {allow} the life.",
        ),
        Discrepancy(
            "geometric mean time on test",
            lambda y: np.exp(log_times(y).mean(axis=1)),
            f"The lives are shorter {allow} the life.",
            "" if is_cautious else f"The lives are longer {allow} the life.",
        ),
        Discrepancy(
            "sd of ln time on test",
            lambda y: np.sqrt(stats.moment(levels.centred(log_times(y)), 2)),
            high=f"The lives scatter more {allow} sigma.",
        ),
    ]
    if len(levels) > 1:
        found.append(
            Discrepancy(
                "ln of the time on test at the lowest stress over the highest",
                lambda y: levels.means(log_times(y))[:, [0, -1]] @ np.array([1.0, -1.0]),
                *(f"Stress has {way} effect {allow} the stress effect." for way in ("less", "more")),
            )
        )
    return found
