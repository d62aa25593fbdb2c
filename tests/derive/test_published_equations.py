"""The derived equations equal the published ones, which are typed here, symbol for symbol."""

import re
from itertools import product

import pytest
import sympy as sp
from support import BIMODAL, BY_DEGREE, FIXED, RANDOM, REWIRING, SIR, SIS, model

from derive import chain
from derive.analysis.scalars import Shape
from derive.indexed import Entry

tau, gamma, k, N = sp.symbols("tau gamma k N")
TWO = (1, 2)


def count(nodes, *links):
    """[S_1 I]_m as count("S1 I", m). A chain and its mirror image are one count."""
    nodes = nodes.split()
    nodes, links = min((nodes, links), (nodes[::-1], links[::-1]))
    return sp.Symbol(f"[{' '.join(nodes)}]{list(links) or ''}")


def written_out(system, K=1, M=1):
    """Each scalar equation and definition, in plain symbols."""

    def symbol(entry):
        if match := re.fullmatch(r"\[(.*)\](.*)", str(entry)):
            return count(
                " ".join(re.findall(r"[A-Z]\d?", match[1].replace("_", ""))), *map(int, re.findall(r"\d", match[2]))
            )
        return sp.Symbol(str(entry))

    shape = Shape(system.structure, K, M)
    rows = [row for each in system.formulas.values() for row in shape.each(each.left, each.right)]
    return {symbol(left): right.xreplace({e: symbol(e) for e in right.atoms(Entry)}) for left, right in rows}


def assert_same(derived, published):
    assert derived.keys() == published.keys()
    for left, right in published.items():
        assert sp.cancel(derived[left] - right) == 0, left


def w(*indices):
    return sp.Symbol("w_" + "".join(map(str, sorted(indices))))


def weighted(term):
    return tau * sum(w(n) * term(n) for n in TWO)


def eq_3_of_2013(triple):
    force = weighted(lambda n: count("S I", n))
    found = {count("S"): gamma * count("I") - force, count("I"): force - gamma * count("I")}
    for m in TWO:
        SI, II = count("S I", m), count("I I", m)
        SSI = weighted(lambda n, m=m: triple("S S I", m, n))
        ISI = weighted(lambda n, m=m: triple("I S I", n, m))
        found[SI] = gamma * (II - SI) + SSI - ISI - tau * w(m) * SI
        found[II] = -2 * gamma * II + 2 * ISI + 2 * tau * w(m) * SI
        found[count("S S", m)] = 2 * gamma * SI - 2 * SSI
    return found


def eq_4_of_2013(triple):
    force = weighted(lambda n: count("S I", n))
    found = {count("S"): -force, count("I"): force - gamma * count("I"), count("R"): gamma * count("I")}
    for m in TWO:
        SI, II, IR = (count(pair, m) for pair in ("S I", "I I", "I R"))
        SSI = weighted(lambda n, m=m: triple("S S I", m, n))
        ISI, ISR = (weighted(lambda n, m=m, chain=chain: triple(chain, n, m)) for chain in ("I S I", "I S R"))
        found[count("S S", m)] = -2 * SSI
        found[SI] = SSI - ISI - tau * w(m) * SI - gamma * SI
        found[count("S R", m)] = -ISR + gamma * SI
        found[II] = 2 * ISI + 2 * tau * w(m) * SI - 2 * gamma * II
        found[IR] = ISR + gamma * (II - IR)
        found[count("R R", m)] = 2 * gamma * IR  # printed without the 2
    return found


def independent(states, m, n):
    A, B, C = states.split()
    return count(f"{A} {B}", m) * count(f"{B} {C}", n) / count(B)


def eq_5_of_2013(states, m, n):
    return (k - 1) / k * independent(states, m, n)


def eq_6_of_2013(states, m, n):
    k_m = sp.Symbol(f"k_{m}")
    return ((k_m - 1) / k_m if m == n else 1) * independent(states, m, n)


@pytest.mark.parametrize(("process", "published"), [(SIS, eq_3_of_2013), (SIR, eq_4_of_2013)])
def test_2013_equations_3_to_6(process, published):
    random, fixed = model(process, {"degree": 5}, RANDOM), model(process, {}, FIXED)
    assert_same(written_out(random.equations(unclosed=True, full=True), M=2), published(count))
    assert_same(written_out(random.equations(full=True), M=2), published(eq_5_of_2013))
    assert_same(written_out(fixed.equations(full=True), M=2), published(eq_6_of_2013))


def eq_2_2_of_2014(states, *links):
    A, B, C = states.split()
    degree = sp.Symbol(f"k_{B[1]}")
    return (degree - 1) / degree * count(f"{A} {B}", *links[:1]) * count(f"{B} {C}", *links[1:]) / count(B)


@pytest.mark.parametrize(("unclosed", "triple"), [(True, count), (False, eq_2_2_of_2014)])
def test_2014_equation_2_1(unclosed, triple):
    force = {a: weighted(lambda n, a=a: count(f"S{a} I", n)) for a in TWO}
    published = {count(f"S{a}"): -force[a] for a in TWO}
    published |= {count("I"): sum(force.values()) - gamma * count("I"), count("R"): gamma * count("I")}
    for a, b, m in product(TWO, repeat=3):
        SI = count(f"S{a} I", m)
        SSI = {(x, y): weighted(lambda n, x=x, y=y, m=m: triple(f"S{x} S{y} I", m, n)) for x in TWO for y in TWO}
        ISI = weighted(lambda n, a=a, m=m: triple(f"I S{a} I", n, m))
        published[count(f"S{a} S{b}", m)] = -SSI[a, b] - SSI[b, a]
        published[SI] = SSI[a, 1] + SSI[a, 2] - ISI - tau * w(m) * SI - gamma * SI
    assert_same(written_out(model(SIR, BIMODAL, RANDOM).equations(unclosed=unclosed), 2, 2), published)


@pytest.mark.parametrize(("unclosed", "triple"), [(True, count), (False, eq_2_2_of_2014)])
def test_2014_equation_2_3(unclosed, triple):
    published = {}
    for a, b in product(TWO, repeat=2):
        force, SI = tau * sum(w(a, q) * count(f"S{a} I{q}") for q in TWO), count(f"S{a} I{b}")
        onto_b = tau * sum(w(b, q) * triple(f"S{a} S{b} I{q}") for q in TWO)
        published[count(f"S{a}")] = -force
        published[count(f"I{a}")] = force - gamma * count(f"I{a}")
        published[count(f"R{a}")] = gamma * count(f"I{a}")
        published[count(f"S{a} S{b}")] = -onto_b - tau * sum(w(a, q) * triple(f"S{b} S{a} I{q}") for q in TWO)
        onto_a = tau * sum(w(a, q) * triple(f"I{b} S{a} I{q}") for q in TWO)
        published[SI] = onto_b - onto_a - tau * w(a, b) * SI - gamma * SI
    assert_same(written_out(model(SIR, BIMODAL, BY_DEGREE).equations(unclosed=unclosed), 2), published)


DEGREE, ENDS, START, IMMUNE = ({a: sp.Symbol(name % a) for a in TWO} for name in ("k_%d", "e_%d", "S(%d,0)", "R(%d,0)"))
SHARE = {a: sp.Symbol("kbar") * ENDS[a] / DEGREE[a] for a in TWO}
S, I, R = sp.symbols("S I R")


def test_2014_equations_2_4_and_2_5():
    theta, phi_S, x = sp.Symbol("theta"), sp.Symbol("phi^S"), sp.Symbol("x", positive=True)
    psi = sum(SHARE[a] * START[a] * x ** DEGREE[a] for a in TWO)
    start, phi_R = (sum(ENDS[a] * share[a] for a in TWO) for share in (START, IMMUNE))
    thetas = {m: sp.Symbol(f"theta_{m}") for m in TWO}
    published = {
        t: -tau * w(m) * t + tau * w(m) * phi_S + gamma * (1 - t) + tau * w(m) * phi_R for m, t in thetas.items()
    }
    published[phi_S] = (start * sp.powsimp(psi.diff(x)) / psi.diff(x).subs(x, 1)).subs(x, theta)
    published[theta] = sum(sp.Symbol(f"p_{m}") * thetas[m] for m in TWO)
    published |= {S: psi.subs(x, theta), I: 1 - S - R, R: gamma * I}
    assert_same(written_out(model(SIR, BIMODAL, RANDOM).equations("ebcm"), 2, 2), published)


def test_2014_equations_2_6_to_2_8():
    theta = {a: sp.Symbol(f"theta_{a}") for a in TWO}
    published = {S: sum(SHARE[a] * START[a] * theta[a] ** DEGREE[a] for a in TWO), I: 1 - S - R, R: gamma * I}
    for a, b in product(TWO, repeat=2):
        own, phi_S, rate = sp.Symbol(f"theta_{{{a},{b}}}"), sp.Symbol(f"phi^S_{b}"), tau * w(a, b)
        published[own] = -rate * own + rate * phi_S + gamma * (1 - own) + rate * IMMUNE[b]
        published[phi_S] = START[b] * theta[b] ** (DEGREE[b] - 1)
        published[theta[a]] = sum(ENDS[q] * sp.Symbol(f"theta_{{{a},{q}}}") for q in TWO)
    assert_same(written_out(model(SIR, BIMODAL, BY_DEGREE).equations("ebcm"), 2), published)


def test_2014_table_1():
    K, M = sp.symbols("K M")
    random, by_degree = model(SIR, BIMODAL, RANDOM), model(SIR, BIMODAL, BY_DEGREE)
    # The table leaves out [R] and [R_k], which the pairwise equations keep for output.
    assert sp.expand(random.equations().size() - 1 - (K + 1 + K * (K + 1) / 2 * M + K * M)) == 0
    assert sp.expand(by_degree.equations().size() - K - (2 * K + K * (K + 1) / 2 + K**2)) == 0
    assert (random.equations("ebcm").size(), by_degree.equations("ebcm").size()) == (M + 1, K**2 + 1)


def test_equal_weights_give_the_unweighted_model():
    weighted_model = written_out(model(SIS, {"degree": 5}, RANDOM).equations(), M=2)
    SS, SI, II = (sum(count(pair, m) for m in TWO) for pair in ("S S", "S I", "I I"))
    SSI, ISI = ((k - 1) / k * pair * SI / count("S") for pair in (SS, SI))
    keeling = {
        "S S": 2 * gamma * SI - 2 * tau * SSI,
        "S I": gamma * (II - SI) + tau * (SSI - ISI - SI),
        "I I": -2 * gamma * II + 2 * tau * (ISI + SI),
    }
    for pair, right in keeling.items():
        summed = sum(weighted_model[count(pair, m)] for m in TWO)
        assert sp.cancel(summed.subs({w(1): 1, w(2): 1}) - right) == 0


def test_the_adaptive_model_of_gross_et_al():
    rate = sp.Symbol("w")
    S, I, SS, SI, II = map(count, ("S", "I", "S S", "S I", "I I"))
    # Gross et al. count each S-S and I-I link once.
    l_SS, l_II = SS / 2, II / 2
    d_II, d_SS = tau * SI * (SI / S + 1) - 2 * gamma * l_II, (gamma + rate) * SI - 2 * tau * SI * l_SS / S
    published = {I: tau * SI - gamma * I, S: gamma * I - tau * SI, II: 2 * d_II, SS: 2 * d_SS, SI: -d_II - d_SS}
    assert_same(written_out(model(SIS, {"degree": 10}, rewiring=REWIRING, w=1).equations()), published)


x1, x2, x3 = sp.symbols("x_1:4")
BINOMIAL = 2 * x2**2 / x1 - x1 * x2 + (x1**2 - x2) / N


def test_thesis_equations_5_2_to_5_9():
    derived = written_out(model(SIS).equations("binomial-moments", tau * chain.n * (chain.N - chain.n)))
    second = 2 * (tau * N - gamma) * x2 - 2 * tau * N * x3 + ((tau * N + gamma) * x1 - tau * N * x2) / N
    assert_same(derived, {x1: (tau * N - gamma) * x1 - tau * N * x2, x2: second, x3: BINOMIAL})
    Y1, Y2, Y3, n, p = sp.symbols("Y_1:4 n p")
    counts = {x1: Y1 / N, x2: Y2 / N**2, x3: Y3 / N**3}
    assert sp.expand(N * derived[x1].subs(counts) - (tau * N * Y1 - tau * Y2 - gamma * Y1)) == 0
    eq_5_3 = 2 * (tau * N - gamma) * Y2 - 2 * tau * Y3 + (tau * N + gamma) * Y1 - tau * Y2
    assert sp.expand(N**2 * derived[x2].subs(counts) - eq_5_3) == 0
    third = (N**3 * derived[x3].subs(counts)).subs({Y1: n * p, Y2: n * p + n * (n - 1) * p**2})
    assert sp.cancel(third - (n * p + 3 * n * (n - 1) * p**2 + n * (n - 1) * (n - 2) * p**3)) == 0


def test_thesis_equations_5_10_to_5_12():
    c = tau * sp.Symbol("k2") / (sp.Symbol("kbar") * (N - 1))
    second = (c * (2 * N - 1) - 2 * gamma) * x2 - 2 * c * N * x3 + (c + gamma / N) * x1
    published = {x1: (c * N - gamma) * x1 - c * N * x2, x2: second, x3: BINOMIAL}
    assert_same(written_out(model(SIS).equations("binomial-moments", "shang"), 2), published)
