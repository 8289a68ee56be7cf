"""Formulas are parsed, and never run."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg.laws.formula import FUNCTIONS, parse

_PIECES = [*FUNCTIONS, *"+-*/(),. tabk^=[]'\"\\\n_", "**", "1e3", "0", "2.5", "1e999", "lambda", "import", "é", "time"]
_VALID = st.recursive(
    st.sampled_from(["t", "a", "2", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds(str.format, st.sampled_from(["({})", "-{}", "tanh({})"]), inner)
    ),
    max_leaves=7,
)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(_PIECES), max_size=14).map("".join) | st.text(max_size=20) | _VALID)
def test_any_text_gives_a_model_or_an_input_error(text):
    with contextlib.suppress(bd.InputError):
        model = bd.CurveModel(text)
        assert bd.from_spec(model.to_spec()) == model


@settings(max_examples=300)
@given(_VALID)
def test_the_order_of_operations_is_pythons(text):
    values = {"t": np.float64(1.3), "a": np.float64(0.7)}
    with np.errstate(all="ignore"), contextlib.suppress(bd.InputError):
        found = parse(text).evaluate(values)
        plain = text.replace("0.5", "half").replace("2", "two")
        expected = eval(plain, {"tanh": np.tanh, "two": np.float64(2), "half": np.float64(0.5), **values})
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a * t^2", "character 6.*Write a power as"),
        ("a * epx(t)", "Did you mean exp"),
        ("a * (1 - t", "character 5, this bracket is never closed"),
        ("2 t", "an operator is missing"),
        ("__import__('os').getcwd() * t", "not allowed"),
        ("t.real", "not allowed"),
        ("9**9**9**9 * t", "no finite number"),
        ("(" * 100 + "t" + ")" * 100, "nested"),
        ("t" + " + a" * 200, "goes on past"),
        ("t" * 5000, "characters"),
        ("a * b", "has no t"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_pointed_at(text, message):
    with pytest.raises(bd.InputError, match=message):
        bd.CurveModel(text)
