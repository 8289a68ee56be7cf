"""The savings in Numba's work take effect, and a kernel computes what its Python source does."""

import numpy as np
import pytest

from bayesdeg.numerics.compiler import Callee, Whole
from bayesdeg.numerics.jit import OPTIONS


def fresh(kind, function):
    return kind(function, {}, OPTIONS | {"nopython": True})


def shifted(values, by):
    return values + by


@pytest.mark.parametrize("kind", [Callee, Whole])
def test_a_callee_is_compiled_once_for_all_the_constants_that_it_is_given(kind):
    callee = fresh(kind, shifted)

    def total(values):
        return (callee(values, 1) * callee(values, 2) - callee(values, by=3)).sum()

    values = np.array([0.5, -2.0, 7.0])
    assert fresh(Whole, total)(values) == ((values + 1) * (values + 2) - (values + 3)).sum()
    assert len(callee._numba_type_.dispatcher.signatures) == 1


def test_a_kernel_that_another_has_linked_in_can_still_be_called():
    callee = fresh(Whole, shifted)
    assert fresh(Whole, lambda x: 2 * callee(x, 1.5))(1.0) == 5.0
    assert not callee.signatures
    assert callee(1.0, 1.5) == 2.5
