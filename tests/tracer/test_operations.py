"""Each operation of the tracer, and its derivatives, against NumPy and SciPy, in each way of running a graph."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from bayesdeg.families.curve.assembly import Assembly
from bayesdeg.families.curve.kernels import machine
from bayesdeg.families.curve.row_graph import RowGraph
from bayesdeg.inference.tape import kernel as tape
from bayesdeg.inference.tape.recording import Recording, Traced
from bayesdeg.laws import formula, user_scale
from bayesdeg.numerics.simd import WIDTH
from bayesdeg.tracer.derivatives import derivative, gradient
from bayesdeg.tracer.graph import MissingOperation
from bayesdeg.tracer.operations import OPERATIONS
from bayesdeg.tracer.source import functions

A, B = np.array([0.3, 1.7, 2.5, 0.0, -0.6, -4.0, 30.0, 1e-9]), np.array([1.2, 0.4, 3.0, 0.5, 2.0, 0.7, 0.1, 0.9])
FOR_THE_TAPE = {"equal", "not_equal", "isnan", "isinf"}
FOR_CURVES = {"sum", "log_gamma", "log_cdf"}  # the tests of the curves' likelihood cover these
NOT_IN_SIMD = {"sin", "cos", "erf", "erfc"}


def applied(name, plain, operands):
    """The operation on `operands(a, b)`: by name on expressions, and by the `plain` function on arrays."""
    return lambda a, b: plain(*operands(a, b)) if isinstance(a, np.ndarray) else a.graph.apply(name, *operands(a, b))


FORMULAS = {
    "chain": applied("chain", np.multiply, lambda a, b: (a, b)),
    "softplus": applied("softplus", lambda x: np.log1p(np.exp(x)), lambda a, b: (a * b,)),
    "log1mexp": applied("log1mexp", lambda x: np.log(1 - np.exp(x)), lambda a, b: (-b,)),
    "clip": applied("clip", np.clip, lambda a, b: (a, -1.0, b)),
    "where": lambda a, b: np.where(a < b, a * b, np.sqrt(a - b)),  # the branch not taken is NaN
    "power": lambda a, b: b**a + a**3 + (a - 1) ** -2 + b**0.5 + b**1.5 + b**0,
    "divide": np.divide,
    "bitwise_and": lambda a, b: a * ((a < 1) & (b < 1)),
    "bitwise_or": lambda a, b: a * ((a < 1) | (b < 1)),
    "invert": lambda a, b: a * ~(a < b),
    "absolute": lambda a, b: abs(a - b),
    "cbrt": lambda a, b: np.cbrt(a - b),
    "arcsinh": lambda a, b: np.arcsinh(a * b * b) + np.arcsinh(-1e9 * b),
    "sign": lambda a, b: np.sign(a - b),
}
for _name in OPERATIONS.keys() - FORMULAS.keys() - FOR_CURVES:
    _function = getattr(np, _name, None) or getattr(special, _name)
    if _function.nin == 2:
        FORMULAS[_name] = _function
    elif _name in ("log", "log2", "log10", "log1p", "sqrt", "reciprocal"):
        FORMULAS[_name] = lambda a, b, function=_function: function(a * a + b)
    else:
        FORMULAS[_name] = lambda a, b, function=_function: function(a * b)


def on_a_tape(function):
    recording, inputs = Recording(2 * len(A)), np.arange(2 * len(A))
    places = recording.places(function(*(Traced(recording, own) for own in np.split(inputs, 2))))
    code, values = recording.code, recording.values
    values[inputs], partials = np.r_[A, B], np.empty((len(code), 2))
    tape.run(code, values, partials)
    tape.pull_back(code, partials, adjoints := np.bincount(places, minlength=len(values)).astype(float))
    return values[places], *np.split(adjoints[inputs], 2)


def on_the_machine(function):
    """The derivative in a is by forward mode, and that in b by reverse mode."""
    graph = RowGraph()
    a, b, *outputs = (graph.variable() for _ in range(5))
    value = function(a, b)
    assembly = Assembly(
        graph, [], [dict(zip(outputs, [value, derivative(value, a), *gradient(value, [b])], strict=True))]
    )
    programs, (size, first_row, start) = assembly.linked(1, [[a]])
    work = np.zeros(size)
    work[: WIDTH * len(assembly.constants)] = np.repeat(assembly.constants, WIDTH)
    work[start : start + 2 * WIDTH] = np.r_[A, B]
    for program in programs:
        machine.run(program, work, first_row, 1)
    return work[start + 2 * WIDTH : start + 5 * WIDTH].reshape(3, WIDTH)


def as_source(function):
    return [own(A, B) + 0 * A for own in functions(user_scale.trace(function)[0]).values()]


@pytest.mark.parametrize(
    ("run", "lacks"), [(on_a_tape, set()), (on_the_machine, FOR_THE_TAPE), (as_source, FOR_THE_TAPE | NOT_IN_SIMD)]
)
@np.errstate(all="ignore")
def test_each_operation_and_its_derivatives(run, lacks):
    for name, function in FORMULAS.items():
        if name in lacks:
            with pytest.raises(MissingOperation, match=f"operation {name}\\."):
                run(function)
            continue
        value, *derivatives = run(function)
        np.testing.assert_allclose(value, function(A, B), rtol=1e-12, atol=1e-15, err_msg=name)
        for found, (in_a, in_b) in zip(derivatives, 1e-6 * np.eye(2), strict=True):
            differences = (1.0 * function(A + in_a, B + in_b) - function(A - in_a, B - in_b)) / 2e-6
            np.testing.assert_allclose(found, differences, rtol=1e-6, atol=1e-7, err_msg=name)


def test_a_time_scale_keeps_its_digits_early_and_after_it_has_levelled_off():
    t = np.array([1e-12, 1.0, 60.0])
    for function, slope in [(np.tanh, np.cosh(t) ** -2), (lambda x: -np.expm1(-x), np.exp(-t))]:
        written = functions(user_scale.trace(lambda t, beta, function=function: function(t))[0])
        np.testing.assert_allclose(written["value"](t, None), function(t), rtol=1e-14)
        np.testing.assert_allclose(written["time_derivative"](t, None), slope, rtol=1e-13)


def test_formulas_run_as_plain_pytensor_operations():
    calls = [f"{name}(b{', a' * (name in ('min', 'max'))})" for name in formula.FUNCTIONS]
    term, a, b = formula.parse(" + ".join(calls)), pt.dvector(), pt.dvector()
    scale = functions(user_scale.trace(FORMULAS["where"])[0])["value"]
    with np.errstate(all="ignore"):
        found = pytensor.function([a, b], [term.evaluate({"a": a, "b": b}), scale(a, b)], mode="FAST_COMPILE")(A, B)
        np.testing.assert_allclose(found, [term.evaluate({"a": A, "b": B}), FORMULAS["where"](A, B)], rtol=1e-12)
