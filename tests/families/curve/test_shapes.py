"""What a shape declares about itself is true, and only the shapes that ask are in the default analysis."""

import dataclasses
import runpy

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.laws.formula import parse
from bayesdeg.selection.default import shapes

DEFAULT = (
    "linear", "power", "root", "log", "exponential", "first_order", "saturating", "stretched", "stretched_decay",
    "root_decay", "nth_order", "paris", "root_linear", "sigmoid", "bi_exponential", "run_in",
)  # fmt: skip


@pytest.mark.parametrize("is_asked", [False, True])
def test_a_new_shape_joins_the_default_only_if_it_asks(is_asked, monkeypatch):
    new = type(SHAPES["linear"])(use="a dip, then growth", change="(k * t**2 - A * t)", can_turn=True)
    monkeypatch.setitem(SHAPES, "dip", dataclasses.replace(new, in_default=True) if is_asked else new)
    assert bd.CurveModel(shape="dip", initial=0, direction="up").formula == new.change
    tried, added = runpy.run_path(shapes.__file__), ("dip",) * is_asked  # it lists its shapes when it is imported
    assert tried["ANY_WAY"] == DEFAULT + added
    assert tried["ONE_WAY"] == DEFAULT[:-1] + added
    assert tried["TURNING"] == DEFAULT[-2:] + added


def test_the_shapes_that_level_off_say_so():
    for name, shape in SHAPES.items():
        change = parse(shape.change or "0")
        with np.errstate(all="ignore"):
            end = change.evaluate(dict.fromkeys(change.names, 1.5) | {"A": 3.0, "t": 1e12})
        assert shape.levels_off == (end == pytest.approx(3.0)), name
