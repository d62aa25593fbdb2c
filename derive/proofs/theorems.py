"""The theorems of Rattana et al. 2013 and 2014, about R0 and the final size as they are derived here for SIR."""

from dataclasses import replace

import sympy as sp

from derive.analysis.forms import equation
from derive.analysis.general import General
from derive.analysis.identities import reduced
from derive.analysis.scalars import Shape
from derive.analysis.threshold import Threshold
from derive.indexed import rewrite, total
from derive.process import parse_process
from derive.proofs.general import as_rational
from derive.proofs.prover import Claim, decide
from derive.structure import K1, M1, MEAN_WEIGHT, TYPE_SHARE, Structure

k, k1, k2, e1, e2, p1, p2, p3, r1, r2, r3 = sp.symbols("k k_1 k_2 e_1 e_2 p_1 p_2 p_3 r_1 r_2 r_3")
w, w1, w2, w3, mean, tau, gamma = sp.symbols("w w_1 w_2 w_3 W tau gamma")
_SIR = parse_process(["S + I -> I + I : tau", "I -> R : gamma"])
RATES = [tau > 0, gamma > 0]
Step = tuple[str, sp.Rel, list[sp.Rel]]


def _sir(degrees: str, weights: str, K: int, M: int) -> Threshold:
    return Threshold(_SIR, Shape(Structure(degrees, weights), K, M), "ebcm")


def _in_steps(name: str, statement: str, steps: list[Step]) -> Claim:
    evidence = []
    for words, relation, hypotheses in steps:
        status, reason = decide(relation, hypotheses, opaque=True)
        if status != "proved":
            return Claim(name, statement, status, f"{words}: {reason}")
        evidence.append(f"{words}: {reason}.")
    return Claim(name, statement, "proved", " ".join(evidence))


def _below_tangent(function: sp.Expr, x: sp.Symbol, at: sp.Symbol) -> tuple[sp.Rel, sp.Expr]:
    tangent = function.subs(x, at) + function.diff(x).subs(x, at) * (x - at)
    return function <= tangent, tangent


def _as_sums(left: sp.Expr, right: sp.Expr, structure: Structure) -> sp.Rel:
    return equation(as_rational(reduced(left - right, structure)), sp.S.Zero)


def theorems_2013() -> list[Claim]:
    """For any number of weights, by Jensen's argument: a concave function lies below its tangent at the mean."""
    fixed, random, equal = (
        General(_SIR, Structure("one", weights), "ebcm") for weights in ("fixed", "random", "equal")
    )
    chance, degree = next(iter(fixed.names)), Structure("one").degree(K1)
    x, r, level = sp.symbols("x r rbar")
    links, weight = fixed.structure.links(K1, K1, M1), random.structure.weight(K1, K1, M1)
    assert fixed.R0_equation is not None
    secular, term = fixed.R0_equation.rhs.xreplace({sp.Symbol("R_0"): x}), r / (x + r)
    concave, tangent = _below_tangent(term, r, level)
    mean_chance = total(TYPE_SHARE[M1] * chance, M1)
    first: list[Step] = [
        (
            "R0(fixed) is the x at which sum_m k_m r_m/(x + r_m) = 1",
            equation(as_rational(secular - total(links * term.subs(r, chance), M1)), 0),
            [],
        ),
        ("that sum falls as x grows", term.diff(x) <= 0, [r >= 0, x > 0]),
        ("r/(x + r) lies below its tangent at the mean rbar", concave, [r >= 0, level > 0, x > 0]),
        (
            "the tangents sum to k rbar/(x + rbar)",
            _as_sums(
                total(links * tangent.subs(r, chance), M1).subs(level, mean_chance),
                degree * term.subs(r, mean_chance),
                fixed.structure,
            ),
            [],
        ),
        (
            "which is 1 at x = R0(random)",
            _as_sums(degree * term.subs({r: mean_chance, x: random.R0}), 1, fixed.structure),
            [],
        ),
    ]
    uniform = equal.expand(equal.R0).xreplace({equal.structure.weight(K1, K1, M1): w})
    concave, tangent = _below_tangent(uniform.xreplace({degree: k}), w, mean)
    at_mean, each = uniform.subs(w, MEAN_WEIGHT), tangent.xreplace({k: degree, w: weight, mean: MEAN_WEIGHT})
    second: list[Step] = [
        (
            "R0(random) is the mean of R0(w_m)",
            _as_sums(random.expand(random.R0), total(TYPE_SHARE[M1] * uniform.subs(w, weight), M1), random.structure),
            [],
        ),
        ("R0(w) lies below its tangent at the mean weight", concave, [w >= 0, mean >= 0, k >= 1, *RATES]),
        (
            "the tangents' mean is R0 at the mean weight",
            _as_sums(total(TYPE_SHARE[M1] * each, M1), at_mean, random.structure),
            [],
        ),
        *first,
        (
            "with equal weights, R0(fixed) attains it",
            _as_sums(
                rewrite(secular, lambda e: r if e.array == chance.array else None).subs(x, (degree - 1) * r),
                1,
                fixed.structure,
            ),
            [],
        ),
    ]
    claims = [
        _in_steps(
            "2013 Theorem 1", "R0(fixed) <= R0(random) with p_m = k_m/k, for any number of weights, if k > 1", first
        ),
        _in_steps(
            "2013 Theorem 2",
            "at a given mean weight, R0(random) and R0(fixed) are largest when the weights are equal, for "
            "any number of weights",
            second,
        ),
    ]
    return [replace(claim, scope="every shape") for claim in claims]


def correlated_below_shuffled(hypotheses: bool = True) -> Claim:
    """The left half of 2014 Eq. 3.17. Without the last two hypotheses of its Appendix A it is false."""
    correlated, random = _sir("several", "degree", 2, 1), _sir("several", "random", 2, 3)
    shuffled = random.expand(random.R0, keep="r").xreplace({p1: e1**2, p2: 2 * e1 * e2, p3: e2**2})
    assumed = [sp.Eq(e1 + e2, 1), e1 >= 0, e2 >= 0, k1 >= 1, k2 >= k1, r3 > 0, r2 >= r3, r1 >= r2]
    statement = "R0(degree-dependent) <= R0(shuffled) for two degrees k_1 <= k_2, if r_3 <= r_2 <= r_1"
    if hypotheses:
        assumed += [r1 * r3 <= r2**2, (k2 - 1) * r3 >= (k1 - 1) * r1]
        statement += ", r_1 r_3 <= r_2^2 and (k_2 - 1) r_3 >= (k_1 - 1) r_1"
    else:
        assumed.append(r1 < 1)  # so that the counterexample is one of chances
    return _in_steps(
        "2014 Eq. 3.17, left",
        statement,
        [("the inequality", correlated.expand(correlated.R0, keep="r") <= shuffled, assumed)],
    )


def theorems_2014() -> list[Claim]:
    random, equal = _sir("several", "random", 2, 3), _sir("several", "equal", 2, 1)
    zeta = sp.Symbol("zeta")
    shuffled, averaged = (each.expand(each.R0, keep="z") for each in (random, equal))
    tangent = (averaged + averaged.diff(w) * (mean - w)).xreplace({w: mean, mean: w})
    chances = [sp.Eq(p1 + p2 + p3, 1)]
    parts = list(zip((p1, p2, p3), (w1, w2, w3), strict=True))
    at_mean = {mean: sum(p * weight for p, weight in parts)}
    jensen = [
        ("R0(w) lies below its tangent at W", averaged <= tangent, [w >= 0, mean >= 0, zeta >= 0, *RATES]),
        ("R0(shuffled) is the mean of R0(w_m)", equation(shuffled, sum(p * averaged.subs(w, x) for p, x in parts)), []),
        (
            "the tangent's mean is R0(W) at the mean weight",
            equation(
                sp.Add(*(p * tangent.subs(w, x) for p, x in parts)).xreplace(at_mean), averaged.subs(w, at_mean[mean])
            ),
            chances,
        ),
    ]
    ends = sp.Eq(e1 + e2, 1)
    theta, start = sp.symbols("theta S_0")

    def fixed_point(algebra: Threshold, R0: sp.Expr) -> sp.Rel:
        rows = dict(each.args for each in algebra.final_size)
        step = algebra.expand(rows[theta].xreplace({left: right for left, right in rows.items() if left != theta}), "z")
        reached = sum(e * (1 - start * theta ** (degree - 1)) for e, degree in ((e1, k1), (e2, k2)))
        return equation(step.xreplace({sp.Symbol("I_0"): 1 - start}), 1 - R0 / zeta * reached)

    same = [
        ("shuffled", fixed_point(random, shuffled), [*chances, ends]),
        ("averaged", fixed_point(equal, averaged), [ends]),
    ]
    invariance = _in_steps(
        "2014 Appendix B",
        "for shuffled and for averaged weights the final theta solves theta = 1 - (R0/zeta) g(theta), with one "
        "function g; so equal R0 gives equal final sizes, and equal final sizes with g > 0 give equal R0",
        same,
    )
    right = _in_steps("2014 Eq. 3.17, right", "R0(shuffled) <= R0(averaged)", jensen)
    return [correlated_below_shuffled(), right, invariance]


def theorems() -> list[Claim]:
    covers = "SIR on the paper's networks, in the formulas that are derived for them; not your model"
    return [replace(claim, covers=covers) for claim in theorems_2013() + theorems_2014()]
