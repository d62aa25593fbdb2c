"""Of equal forms of a result, the one that a person would write."""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from derive.algebra import generators
from derive.indexed import Entry, Reduction


@lru_cache(maxsize=4096)
def irreducible_factors(expr: sp.Expr) -> sp.Expr:
    """SymPy's `factor`. It is the costliest step of the algebra, and the same polynomials keep coming back."""
    atoms = generators(expr)
    if len(atoms) < 4 or not all(isinstance(each, sp.Symbol | Entry) for each in atoms):
        return sp.factor(expr)
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(sp.together(expr)))
    number, rest = sp.Mul(*(part**power for base, power in powers for part in _split(base))).as_coeff_Mul()
    return sp.Mul(number, rest, evaluate=False) if rest.is_Add and abs(number) != 1 else number * rest


def _split(expr: sp.Expr) -> list[sp.Expr]:
    """a x + b is irreducible once gcd(a, b) is taken out. SymPy would search at random, at times for many seconds."""
    if not (expr := sp.expand(expr)).is_Add:
        return [expr]
    polynomial = sp.Poly(expr)
    if not polynomial.domain.is_ZZ or 1 not in polynomial.degree_list():
        number, factors = polynomial.factor_list()
        return [number, *(factor.as_expr() ** power for factor, power in factors)]
    common = polynomial.gcd(polynomial.diff(polynomial.gens[polynomial.degree_list().index(1)]))
    common *= sp.sign(common.LC() * polynomial.LC())
    return [*_split(common.as_expr()), polynomial.exquo(common).as_expr()]


def may_have_linear_factor(polynomial: sp.Expr, variable: sp.Symbol) -> bool:
    """Such a factor stays when the other symbols get values. SymPy can take minutes to find that there is none."""
    others = (each for each in generators(polynomial) if each != variable)
    in_one = polynomial.xreplace({each: sp.prime(10 + at) for at, each in enumerate(others)})
    return not in_one.is_polynomial(variable) or bool(sp.Poly(in_one, variable).ground_roots())


@lru_cache(maxsize=4096)
def factored(expr: sp.Expr) -> sp.Expr:
    """In factors, each turned so that it is positive at ordinary values: k - 1, and not 1 - k."""
    number, factors = _factors(sp.S(expr)).as_coeff_mul()
    turned = []
    for base, power in (factor.as_base_exp() for factor in factors):
        if base.is_Add and power.is_Integer and _typical(base) < 0:
            base, number = -base, number * (-1) ** power
        turned.append(base**power)
    return (
        sp.Mul(number, *turned, evaluate=False)
        if number != 1 and len(turned) == 1 and turned[0].is_Add
        else sp.Mul(number, *turned)
    )


def _factors(expr: sp.Expr) -> sp.Expr:
    """SymPy can take hours to factor a polynomial of many terms and symbols. Those give up only a common factor."""
    found = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(sp.together(expr))):
        if base.is_Add:
            base = sp.factor_terms(sp.expand(base)) if len(base.args) < 40 and sp.count_ops(base) < 300 else base
            is_small = len(generators(base)) <= 7 and sp.count_ops(base) <= 60
            base = irreducible_factors(base) if is_small else base
        found.append(base**power)
    return sp.Mul(*found)


def _typical(expr: sp.Expr) -> float:
    def value(atom: sp.Expr) -> float:
        name = atom.array.name if isinstance(atom, Entry) else str(atom)
        if name.startswith(("k", "degree", "mean_degree", "zeta", "excess", "u_")):
            return 100 if name == "k2" else 7
        return 0.1 if name.startswith("v_") else 0.6

    expr = expr.xreplace(dict.fromkeys(expr.atoms(Reduction), sp.S.Half))
    expr = expr.xreplace({atom: value(atom) for atom in expr.atoms(Entry)})
    typical = sp.S(expr).xreplace({symbol: value(symbol) for symbol in sp.S(expr).free_symbols})
    return float(typical) if sp.S(typical).is_Number else 1.0


def equation(left: sp.Expr, right: sp.Expr) -> sp.Eq:
    """As it stands, even if SymPy could tell whether it holds."""
    return sp.Eq(left, right, evaluate=False)


def shortest(forms: Iterable[sp.Expr]) -> sp.Expr:
    """The first of those with the fewest operations, and then the fewest minus signs."""
    return min(forms, key=lambda form: (sp.count_ops(form), sp.sstr(form).count("-")))
