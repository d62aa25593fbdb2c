"""Jacobians, polynomials, NGMs, R0 and final sizes equal the published ones, which are typed here."""

import pytest
import sympy as sp
from support import BIMODAL, BY_DEGREE, FIXED, RANDOM, REWIRING, SEIR, SIR, SIS, model

import derive

tau, gamma, k, l, h, e1, e2, w = sp.symbols("tau gamma k k_1 k_2 e_1 e_2 w")
k1, k2 = l, h
w1, w2, w3, p1, p2, p3 = sp.symbols("w_1:4 p_1:4")
u1, u2, u3 = (tau * each + gamma for each in (w1, w2, w3))
r1, r2, r3 = tau * w1 / u1, tau * w2 / u2, tau * w3 / u3
zeta = (l - 1) * e1 + (h - 1) * e2
THREE = {"kind": "random", "values": [1, 2, 3], "probabilities": [0.2, 0.3, 0.5]}
PAPER_WEIGHTS = dict(zip(sp.symbols("w_11 w_12 w_22"), (w1, w2, w3), strict=True))


def assert_equal(algebra, derived, published):
    derived = algebra.expand(sp.Matrix([derived])).xreplace(PAPER_WEIGHTS)
    assert (derived - sp.Matrix([published])).applyfunc(sp.cancel).is_zero_matrix


def assert_larger_root(algebra, derived, centre, discriminant, values=()):
    """Both are (centre + sqrt(discriminant))/2, up to a positive factor moved out of the root."""
    derived = algebra.expand(derived).xreplace(PAPER_WEIGHTS).subs(values)
    (root,) = (power for power in derived.atoms(sp.Pow) if power.exp == sp.S.Half)
    mark = sp.Dummy()
    linear = derived.xreplace({root: mark})
    assert linear.diff(mark).subs(gamma, 1) > 0
    assert sp.cancel(2 * linear.subs(mark, 0) - centre.subs(values)) == 0
    assert sp.cancel((2 * linear.diff(mark)) ** 2 * root.base - discriminant.subs(values)) == 0


def test_2013_random_weights():
    algebra = model(SIR, {"degree": 5}, RANDOM).threshold()
    assert_equal(algebra, algebra.branching_matrix("weight"), (k - 1) * sp.Matrix([[p1 * r1] * 2, [p2 * r2] * 2]))
    assert_equal(algebra, algebra.R0, (k - 1) * (p1 * r1 + p2 * r2))  # Eq. 7
    equal = algebra.expand(algebra.R0).subs({w1: w, w2: w, p2: 1 - p1})
    assert_equal(algebra, equal, (k - 1) * tau * w / (tau * w + gamma))  # Eq. 9
    R1, R2 = (tau * weight * ((k - 1) * p - 1) / gamma for weight, p in ((w1, p1), (w2, p2)))
    Q = (k - 2) / (((k - 1) * p1 - 1) * ((k - 1) * p2 - 1))
    assert_larger_root(algebra, algebra.R, R1 + R2, (R1 + R2) ** 2 + 4 * R1 * R2 * Q, {p2: 1 - p1})  # Eq. 12


def test_2013_fixed_weights():
    algebra = model(SIR, {}, FIXED).threshold()
    a, d = (k1 - 1) * r1, (k2 - 1) * r2
    assert_equal(algebra, algebra.branching_matrix(), sp.Matrix([[a, k1 * r1], [k2 * r2, d]]))
    assert_larger_root(algebra, algebra.R0, a + d, (a - d) ** 2 + 4 * k1 * k2 * r1 * r2)  # Eq. 8
    R1, R2, Q = tau * w1 * (k1 - 2) / gamma, tau * w2 * (k2 - 2) / gamma, k1 * k2 / ((k1 - 2) * (k2 - 2))
    assert_larger_root(algebra, algebra.R, R1 + R2, (R1 + R2) ** 2 + 4 * R1 * R2 * (Q - 1))  # Eq. 13


def final_thetas(algebra):
    rho = sp.Symbol("rho")
    start = {sp.Symbol("S_0"): 1 - rho, sp.Symbol("I_0"): rho}
    return {str(equation.lhs): equation.rhs.xreplace(start) for equation in algebra.final_size}, rho


def test_2014_random_weights():
    algebra = model(SIR, BIMODAL, THREE).threshold("ebcm")
    weights, chances = sp.Matrix([w1, w2, w3]), sp.Matrix([p1, p2, p3])
    assert_equal(algebra, algebra.jacobian, tau * zeta * weights * chances.T - sp.diag(u1, u2, u3))
    v1, v2, v3 = (tau * weight * q * zeta for weight, q in zip(weights, chances, strict=True))
    cubic = [
        u1 + u2 + u3 - v1 - v2 - v3,
        u1 * u2 + u1 * u3 + u2 * u3 - u1 * (v2 + v3) - u2 * (v1 + v3) - u3 * (v1 + v2),
        u1 * u2 * u3 - u1 * u2 * v3 - u1 * u3 * v2 - u2 * u3 * v1,
    ]
    assert_equal(algebra, algebra.coefficients, cubic)
    mean = p1 * r1 + p2 * r2 + p3 * r3
    by_degree = mean * sp.Matrix([[(l - 1) * e1, (h - 1) * e1], [(l - 1) * e2, (h - 1) * e2]])
    assert_equal(algebra, algebra.branching_matrix("degree"), by_degree)
    assert_equal(algebra, algebra.R0, zeta * mean)  # Eq. 3.4
    (rows, rho), theta = final_thetas(algebra), sp.Symbol("theta")
    reached = e1 * theta ** (l - 1) + (1 - e1) * theta ** (h - 1)
    for m, (weight, u) in enumerate(zip(weights, (u1, u2, u3), strict=True), 1):  # Eqs. 3.5-3.7
        assert_equal(algebra, rows[f"theta_{m}"].subs(e2, 1 - e1), (gamma + (1 - rho) * tau * weight * reached) / u)


def test_2014_degree_dependent_weights():
    algebra = model(SIR, BIMODAL, BY_DEGREE).threshold("ebcm")
    v1, v2 = tau * w1 * (l - 1) * e1, tau * w3 * (h - 1) * e2
    jacobian = [
        [-u1 + v1, tau * w1 * (l - 1) * e2, 0, 0],
        [0, -u2, tau * w2 * (h - 1) * e1, tau * w2 * (h - 1) * e2],
        [tau * w2 * (l - 1) * e1, tau * w2 * (l - 1) * e2, -u2, 0],
        [0, 0, tau * w3 * (h - 1) * e1, -u3 + v2],
    ]
    assert_equal(algebra, algebra.jacobian, sp.Matrix(jacobian))
    R1, R2, v3 = (l - 1) * e1 * r1, (h - 1) * e2 * r3, (tau * w2) ** 2 * (l - 1) * e1 * (h - 1) * e2
    both = u1 * (1 - R1) + u3 * (1 - R2)
    quartic = [
        u1 * (1 - R1) + 2 * u2 + u3 * (1 - R2),
        2 * u2 * both + u2**2 + u1 * u3 * (1 - R1) * (1 - R2) - v3,
        2 * u1 * u2 * u3 * (1 - R1) * (1 - R2) + u2**2 * both - v3 * (u1 + u3 * (1 - R2)) - v2 * v3,
        u1 * u2**2 * u3 * (1 - R1) * (1 - R2) - u1 * u3 * v3 * (1 - R2) - u1 * v2 * v3,
    ]
    assert_equal(algebra, algebra.coefficients, quartic)
    assert_equal(algebra, algebra.branching_matrix(), sp.Matrix([[R1, (h - 1) * e1 * r2], [(l - 1) * e2 * r2, R2]]))
    assert_larger_root(algebra, algebra.R0, R1 + R2, (R1 - R2) ** 2 + 4 * (l - 1) * e1 * (h - 1) * e2 * r2**2)
    rows, rho = final_thetas(algebra)
    for ends, weight, degree in (("11", w1, l), ("12", w2, h), ("21", w2, l), ("22", w3, h)):  # Eqs. 3.12-3.15
        partner = (1 - rho) * sp.Symbol(f"theta_{ends[1]}") ** (degree - 1)
        assert_equal(algebra, rows[f"theta_{ends}"], (gamma + tau * weight * partner) / (tau * weight + gamma))


def test_2014_equation_3_16():
    algebra = model(SIR, BIMODAL, {**BY_DEGREE, "null": "averaged"}).threshold()
    assert_equal(algebra, algebra.R0, zeta * tau * w / (tau * w + gamma))


def test_a_latent_period_leaves_R0_alone():
    algebra = model(SEIR, {"degree": 5}).threshold()
    assert_equal(algebra, algebra.R0, (k - 1) * tau / (tau + gamma))


def test_thresholds_of_sis():
    static = model(SIS, {"degree": 5}).threshold()
    assert_equal(static, static.critical[tau], gamma / (k - 1))
    adaptive = model(SIS, {"erdos_renyi": 5}, rewiring=REWIRING, w=1).threshold()
    assert_equal(adaptive, adaptive.critical[tau], (gamma + w) / k)  # Gross et al. 2006
    with pytest.raises(derive.ModelError, match="reinfected"):
        _ = static.R0


def test_the_overlap_of_two_circles():
    assert sp.simplify(derive.overlap_chance() - (1 - 3 * sp.sqrt(3) / (4 * sp.pi))) == 0
