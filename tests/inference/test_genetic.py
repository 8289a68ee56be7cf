import random

import numpy as np
import pytest
from scipy.optimize import rosen

from bayesdeg.inference.point.genetic import evolve

BOX = np.tile([-4.0, 5.0], (4, 1))


def rastrigin(points):
    return (points**2 + 10 * (1 - np.cos(2 * np.pi * points))).sum(axis=1)


@pytest.mark.parametrize(("objective", "answer"), [(rastrigin, 0.0), (lambda points: rosen(points.T), 1.0)])
def test_finds_the_minimum_among_many_and_along_a_ridge(objective, answer):
    found = evolve(objective, BOX, seed=1)
    assert found.converged
    assert found.point == pytest.approx(answer, abs=0.05)
    assert found.loss == pytest.approx(objective(found.point[None])[0])


def test_stays_in_the_box_and_avoids_undefined_points():
    def objective(points):
        assert ((BOX[:, 0] <= points) & (points <= BOX[:, 1])).all()
        return np.where(points[:, 0] < 1, np.nan, points.sum(axis=1))

    assert evolve(objective, BOX, seed=2).point == pytest.approx([1, -4, -4, -4], abs=0.01)


def test_an_initial_individual_is_not_lost_and_a_short_run_says_so():
    needle = np.array([0.5, 1.0, 2.0, 3.0])
    found = evolve(
        lambda points: 1.0 * (np.abs(points - needle) > 1e-9).any(axis=1), BOX, 3, initial=needle, generations=5
    )
    assert (found.loss, found.generations, found.converged) == (0, 5, False)


def test_a_seed_repeats_the_run_and_leaves_global_state_alone():
    before = random.getstate(), np.random.get_state()[1].tobytes()  # noqa: NPY002
    first, again, other = (evolve(rastrigin, BOX, seed, generations=10).point for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert before == (random.getstate(), np.random.get_state()[1].tobytes())  # noqa: NPY002
