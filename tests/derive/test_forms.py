"""Factors that are found without SymPy's search are those that it finds."""

import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import model

from derive.analysis.forms import irreducible_factors

SYMBOLS = sp.symbols("gamma omega tau w")
TERMS = st.builds(lambda n, some: n * sp.Mul(*some), st.integers(-3, 3), st.lists(st.sampled_from(SYMBOLS), max_size=2))
SUMS = st.lists(TERMS, min_size=2, max_size=5).map(sum).filter(lambda each: each != 0)


@settings(max_examples=60, phases=[Phase.generate])
@given(SUMS, SUMS, SUMS)
def test_the_factors_are_those_of_sympy(first, second, below):
    expr = sp.expand(first * second * (sum(SYMBOLS) - 1)) / below
    assert irreducible_factors(expr).as_coeff_mul() == sp.factor(expr).as_coeff_mul()


def test_a_contact_whose_rate_is_typed_as_zero():
    ours = model(["S + I -> I + I : 0", "I -> R : 1"])
    solution = ours.solve("ebcm")
    assert solution["S"] == pytest.approx(solution["S"][0])
    assert ours.analyse().attack_rate == pytest.approx(solution["I"][0])
