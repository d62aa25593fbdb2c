"""The theorems of Rattana et al. 2013 and 2014, about R0 and the final size as they are derived here for SIR."""

import sympy as sp

from derive.analysis.scalars import Shape
from derive.analysis.threshold import Threshold
from derive.process import parse_process
from derive.proofs.prover import Claim, decide
from derive.structure import Structure

k, k1, k2, e1, e2, p1, p2, p3, r1, r2, r3 = sp.symbols("k k_1 k_2 e_1 e_2 p_1 p_2 p_3 r_1 r_2 r_3")
w, w1, w2, w3, mean, tau, gamma = sp.symbols("w w_1 w_2 w_3 W tau gamma")
RATES = [tau > 0, gamma > 0]
Step = tuple[str, sp.Rel, list[sp.Rel]]


def _sir(degrees: str, weights: str, K: int, M: int) -> Threshold:
    process = parse_process(["S + I -> I + I : tau", "I -> R : gamma"])
    return Threshold(process, Shape(Structure(degrees, weights), K, M), "ebcm")


def _in_steps(name: str, statement: str, steps: list[Step]) -> Claim:
    evidence = []
    for words, relation, hypotheses in steps:
        status, reason = decide(relation, hypotheses, opaque=True)
        if status != "proved":
            return Claim(name, statement, status, f"{words}: {reason}")
        evidence.append(f"{words}: {reason}.")
    return Claim(name, statement, "proved", " ".join(evidence))


def _equal(left: sp.Expr, right: sp.Expr) -> sp.Rel:
    return sp.Eq(left, right, evaluate=False)


def theorems_2013() -> list[Claim]:
    fixed, random, equal = _sir("one", "fixed", 1, 2), _sir("one", "random", 1, 2), _sir("one", "equal", 1, 1)
    by_links, by_chance = (each.expand(each.R0, keep="r") for each in (fixed, random))
    matched = {k: k1 + k2, p1: k1 / (k1 + k2), p2: k2 / (k1 + k2)}
    links = [k1 >= 1, k2 >= 1, r1 >= 0, r2 >= 0]
    below = ("R0(fixed) <= R0(random)", by_links <= by_chance.xreplace(matched), links)
    uniform = equal.expand(equal.R0)
    weights = [sp.Eq(p1 + p2, 1), p1 >= 0, p2 >= 0, w1 >= 0, w2 >= 0, k >= 1, *RATES]
    return [
        _in_steps("2013 Theorem 1", "R0(fixed) <= R0(random) with p_m = k_m/k, if k_1 >= 1 and k_2 >= 1", [below]),
        _in_steps(
            "2013 Theorem 2",
            "at a given mean weight, R0(random) and R0(fixed) are largest when the weights are equal",
            [
                (
                    "R0(random) <= R0(equal)",
                    random.expand(random.R0) <= uniform.xreplace({w: p1 * w1 + p2 * w2}),
                    weights,
                ),
                below,
                ("R0(random) attains it", _equal(random.expand(random.R0).xreplace({w1: w, w2: w}), uniform), weights),
                (
                    "R0(fixed) attains it",
                    _equal(by_links.xreplace({r2: r1}), equal.expand(equal.R0, keep="r").xreplace(matched)),
                    links,
                ),
            ],
        ),
    ]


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
        ("R0(shuffled) is the mean of R0(w_m)", _equal(shuffled, sum(p * averaged.subs(w, x) for p, x in parts)), []),
        (
            "the tangent's mean is R0(W) at the mean weight",
            _equal(
                sp.Add(*(p * tangent.subs(w, x) for p, x in parts)).xreplace(at_mean), averaged.subs(w, at_mean[mean])
            ),
            chances,
        ),
    ]
    ends = sp.Eq(e1 + e2, 1)
    theta, start = sp.symbols("theta S_0")

    def fixed_point(algebra: Threshold, R0: sp.Expr) -> sp.Rel:
        rows = dict(equation.args for equation in algebra.final_size)
        step = algebra.expand(rows[theta].xreplace({left: right for left, right in rows.items() if left != theta}), "z")
        reached = sum(e * (1 - start * theta ** (degree - 1)) for e, degree in ((e1, k1), (e2, k2)))
        return _equal(step.xreplace({sp.Symbol("I_0"): 1 - start}), 1 - R0 / zeta * reached)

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
    return theorems_2013() + theorems_2014()
