import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpdist import InputError
from fpdist.reading.formula import Formula, length_scope, number, space_names
from fpdist.reading.functions import UNARY

X = np.array([-1.1, -0.3, 0.2, 0.9])


def value(text):
    return Formula(text, space_names(1), "f").at([X], length_scope([math.pi]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2**-x**2", 2 ** -(X**2)),
        ("−Cos(2πx)", -np.cos(2 * np.pi * X)),
        ("2x + 3|x|", 2 * X + 3 * abs(X)),
        ("||x| - 1|", abs(abs(X) - 1)),
        ("x² × 1e−1", X**2 / 10),
        ("np.exp(-x.^2)", np.exp(-(X**2))),
        ("2(x + 1)(x - 1)", 2 * (X**2 - 1)),
        ("where(-0.5 < x < 0.5, 1, 2)", [2, 1, 1, 2]),
        ("(x < -1) | (x > 0.5)", [1, 0, 0, 1]),
        ("max(x, 0, -0.5x)", [0.55, 0.15, 0.2, 0.9]),
        ("w(0) + w(2)", np.pi**-0.5 + (2 / np.pi) ** 0.5 * np.cos(4 * X)),
        ("attrep(0.5)", [0, -1, -1, 2]),
        ("1/2*x/L", X / 2 / np.pi),
    ],
)
def test_formulas_as_people_type_them(text, expected):
    np.testing.assert_allclose(value(text), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "mend", "column"),
    [
        ("coss(x)", "Did you mean cos", 1),
        ("1 + cos x", "brackets", 5),
        ("1/2x", "a/(b*c)", 4),
        ("cos(2*x", "never closed", 4),
        ("x + ", "missing", 5),
        ("0,5*x", "point", 2),
        ("x*y", "-dim 2", 3),
        ("beta*x", "-define beta", 1),
        ("cos[x]", "round brackets", 4),
        ("9**9**9", "too large", 2),
        ("tophat(x)", "constant", 1),
    ],
)
def test_a_mistake_shows_the_place_and_the_mend(text, mend, column):
    with pytest.raises(InputError) as error:
        value(text)
    assert mend in str(error.value)
    assert f"character {column}:" in str(error.value)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.__class__", "open(x)", "lambda: 1", "[x for x in x]", "eval(1)", "x;1"],
)
def test_a_formula_reaches_nothing_of_python(text):
    with pytest.raises(InputError):
        value(text)


@pytest.mark.parametrize(
    "text", ["(" * 500 + "x" + ")" * 500, "-" * 5000 + "x", "x+" * 20000 + "x"]
)
def test_limits_are_named(text):
    with pytest.raises(InputError, match="limit"):
        value(text)


def test_long_sums_and_deep_brackets_within_the_limits_work():
    np.testing.assert_allclose(value("+".join(["0.001*x"] * 2000)), 2 * X)
    np.testing.assert_allclose(value("abs(" * 60 + "x" + ")" * 60), abs(X))


def test_a_number_may_be_a_formula():
    assert number("2*pi", "length") == 2 * math.pi
    with pytest.raises(InputError, match="length must be finite"):
        number("0/0", "length")


@pytest.mark.parametrize(
    "text",
    [f"{name}({1.3 if name == 'arccosh' else 0} + s)" for name in UNARY]
    + ["s^s / (1 + s)", "max(s - 0.4, 0)^2", "where(s > 0.4, sqrt(s - 0.4), s)", "hypot(s, 2s)"],
)
def test_slopes_match_differences(text):
    formula, s = Formula(text, ["s"], "F"), np.array([0.21, 0.66])
    differences = (formula.evaluate({"s": s + 1e-6}) - formula.evaluate({"s": s - 1e-6})) / 2e-6
    np.testing.assert_allclose(formula.slope({"s": s}, "s"), differences, atol=1e-8)


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "pi", "2.5", "3.", "1e-1"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}/(2 + cos({}))".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "abs", "tanh", "-", ""]), inner),
        st.builds("({})**2".format, inner),
    ),
    max_leaves=12,
)


@given(EXPRESSIONS)
def test_precedence_is_pythons(text):
    np.testing.assert_allclose(value(text), eval(text, vars(np) | {"x": X}), rtol=1e-9, atol=1e-9)


@settings(max_examples=400)
@given(st.text("x1.e+-*/^(),|<>=& wπ²−cosmax", max_size=14) | st.text(max_size=8))
def test_any_text_gives_numbers_or_a_clear_error(text):
    try:
        result = value(text)
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert np.asarray(result).dtype == float
