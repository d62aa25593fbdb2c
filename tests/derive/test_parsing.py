"""Formulas and transitions: any text gives a result or our own error."""

from contextlib import suppress

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from derive import ModelError
from derive.expressions import evaluate, parse_expression
from derive.process import parse_process


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3 + 1/4", 8.25),
        ("-x**2", -9),
        ("lambda*E + I - N", 2 * 5 + 7 - 11),
        ("τ × 1e-1", 0.4),
        ("sqrt(x*x) + ln(exp(2)) + max(x, 4) + abs(-1)", 10),
        ("(2 <= x < 3) + 2*(x >= 3) + 4*step(x - 4)", 2),
        ("1 if x > 2 else 5", 1),
        ("cos(pi) * factorial(x)", -6),
    ],
)
def test_values(text, value):
    values = {"x": 3, "lambda": 2, "E": 5, "I": 7, "N": 11, "τ": 4}
    assert evaluate(parse_expression(text), values) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9", "1e999", "1/0", "sqrt(-1)", "(10**99)**99", "x**1000", "factorial(10**9)", "exp(exp(exp(9)))",
        "(" * 500 + "1" + ")" * 400, "-" * 200 + "1", "1+" * 600 + "1", "", "2 3", "x.real", "x[0]", "'text'",
        "__import__('os')", "open(x)", "lambda: 1", "[x for x in y]", "x = 1", "x // 2", "exp(1, 2)",
    ],
)  # fmt: skip
def test_what_is_not_a_formula_is_refused(text):
    with pytest.raises(ModelError):
        parse_expression(text)


WORDS = [
    "x",
    "t",
    "9",
    "0",
    "1e300",
    ".5",
    "+",
    "-",
    "*",
    "**",
    "/",
    "(",
    ")",
    ",",
    "<",
    " if ",
    " else ",
    "sqrt(",
    "log(",
    "max(",
    "τ",
    " ",
]
FORMULAS = st.recursive(
    st.sampled_from(["x", "0", "2", "99", "1e-300", "0.123456789", "pi"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from(["+", "-", "*", "/", "**", "<"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "abs", "tanh", "step", "factorial"]), inner)
    ),
    max_leaves=8,
)


@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join) | FORMULAS)
def test_any_formula(text):
    with suppress(ModelError):
        formula = parse_expression(text)
        assert isinstance(formula, sp.Expr)
        assert evaluate(formula, {symbol.name: 1.5 for symbol in formula.free_symbols}).shape == ()


@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from([*"SIR2+: ", "->", "→", "tau", "S + I", "->2I:"]), max_size=12).map("".join)
)
def test_any_transition(line):
    with suppress(ModelError):
        (transition,) = parse_process([line]).transitions
        assert transition.source != transition.target
        assert parse_process([str(transition)]).transitions == (transition,)


@pytest.mark.parametrize("line", ["S + I -> I + I : tau", "S+I->2I:tau", "I + S → 2 I : tau", "S + I -> 2*I : tau"])
def test_spellings_of_a_contact(line):
    assert str(parse_process([line])) == "S + I -> I + I : tau"
