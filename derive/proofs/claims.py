"""Claims at one shape, with its degrees, shares, weights and rates as symbols. These also find counterexamples."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import sympy as sp

from derive.algebra import determinant, is_zero
from derive.analysis.identities import simplified
from derive.analysis.scalars import Shape
from derive.analysis.threshold import Threshold
from derive.errors import TooLarge
from derive.indexed import Delta, Entry, Index, entries, flattened, rename, terms, total
from derive.layers import ITS_TYPE, NODE_TYPES, Y1
from derive.methods import derive_equations
from derive.methods.ebcm import Links
from derive.process import Process
from derive.proofs.checker import is_identity
from derive.proofs.equivalence import residuals
from derive.proofs.general import Residual, as_rational
from derive.proofs.plain import all_equal
from derive.proofs.prover import Claim, Verdict, decide, follows
from derive.structure import K1, K2, M1, TYPES, Structure
from derive.system import System

EQUAL_WEIGHTS = (
    "with every weight equal to w, the pairwise equations are the unweighted ones with contact rates times w"
)
ONE_MODEL = (
    "the pairwise and the edge-based equations are one model: with [S_k] = P(k) S(k,0) theta^k and "
    "[S_k X] = links x S(k,0) theta^(k-1) phi_X, every solution of the second solves the first"
)


def vanishes(expr: sp.Expr) -> bool:
    """Whether it is the zero polynomial, both in SymPy's rings and in the checker's own arithmetic."""
    return is_zero(expr) and is_identity(sp.S(expr))


def all_vanish(name: str, statement: str, shape: Shape, found: Iterable[Residual], method: str) -> Claim:
    """A claim that holds if some expressions are zero for all positive values that meet the shape's constraints.

    `found` is read lazily, and not at all if the shape is too large.
    """
    count = 0
    try:
        shape.require_small()
        for count, (label, residual) in enumerate(found, 1):  # noqa: B007
            if vanishes(residual):
                continue
            counts = {each: sp.Symbol(str(each)) for each in residual.atoms(Entry)}
            residual = residual.xreplace(counts)
            ties = shape.constraints()
            if follows(residual, ties):
                continue
            symbols = sorted(residual.free_symbols.union(*(tie.free_symbols for tie in ties)), key=str)
            bounds = [s >= 1 if s.name.startswith("k_") or s.name == "k" else s > 0 for s in symbols]
            # Chances are below 1, and so is the sum of the initial shares, so that a counterexample is a possible one.
            starts = [counts[each] for each in counts if each.array.role == "given"]
            bounds += [s * (len(starts) if s in starts else 1) < 1 for s in symbols if s in counts.values()]
            status, evidence = decide(sp.Eq(residual, 0, evaluate=False), [*ties, *bounds], opaque=True)
            if status != "proved":
                return Claim(name, statement, status, f"for {label}, {evidence}")
    except TooLarge as error:
        return Claim(name, statement, "undecided", str(error))
    return Claim(name, statement, "proved", f"{method}: {all_equal(count)}", "this shape")


def threshold_statement(a_n: str, rank_one: bool) -> str:
    return f"{a_n} = det(V) det(I - NGM) with det(V) > 0. " + (
        f"The NGM has rank one, so {a_n} = det(V) (1 - R0): {a_n} = 0 <=> R0 = 1"
        if rank_one
        else f"So {a_n} = 0 exactly when some eigenvalue of the NGM is 1. R0 = 1 implies {a_n} = 0, and "
        f"{a_n} > 0 while R0 < 1: the threshold is the first zero of {a_n}"
    )


def positivity(expr: sp.Expr) -> Verdict:
    """Whether it is positive wherever all its symbols are."""
    return decide(sp.Gt(expr, 0, evaluate=False), [s > 0 for s in expr.free_symbols], opaque=True)


def threshold_claim(process: Process, shape: Shape, method: str, closure: Any) -> Claim:
    """an, from the Jacobian of the equations, against the NGM of the branching process."""
    name, links = f"threshold ({method})", Links(shape.structure)
    try:
        algebra = Threshold(process, shape, method, closure)
        by_weight = not links.by_class and (links.by_type or shape.M < shape.K)
        branching = algebra.branching_matrix("weight" if by_weight else "degree")
        last, det_v = algebra.last_coefficient, algebra.det_V
    except TooLarge as error:
        return Claim(name, "an = det(V) det(I - NGM), with det(V) > 0", "undecided", str(error))
    a_n = f"a{len(algebra.variables)}"
    matrix = algebra.expand(branching, keep="u")
    rank_one = all(
        vanishes(branching[a, c] * branching[b, d] - branching[a, d] * branching[b, c])
        for a, b in combinations(range(branching.rows), 2)
        for c, d in combinations(range(branching.rows), 2)
    )
    statement = threshold_statement(a_n, rank_one)
    remainder = 1 - matrix.trace() if rank_one else determinant(sp.eye(matrix.rows) - matrix)
    residual = last / det_v - remainder
    # The identity usually holds whatever the u are, which keeps the polynomials small.
    claim = all_vanish(name, statement, shape, [(a_n, 0 if vanishes(residual) else algebra.expand(residual))], "")
    if claim.status != "proved":
        return claim
    for factor in det_v.as_powers_dict():
        status, evidence = positivity(algebra.expand(factor))
        if status != "proved":
            return Claim(name, statement, status, f"det(V) > 0 is not shown: {evidence}")
    evidence = (
        f"{a_n}/det(V), from the Jacobian, and det(I - NGM), from the branching process, are exactly "
        f"equal; det(V) = {algebra.expand(det_v)}, whose factors are sums of positive terms"
    )
    if rank_one and matrix.rows > 1:
        evidence += "; every 2 x 2 minor of the NGM is zero"
    return replace(claim, evidence=evidence)


def conservation_claims(system: System, shape: Shape) -> list[Claim]:
    """For the full pairwise system. The sums cancel while still indexed, so this holds for every K and M."""
    process = system.process
    totals = {"nodes": sp.S.Zero, "links": sp.S.Zero}
    for equation in (each for each in system.equations if each.left.array.states):
        states = equation.left.array.states
        totals["nodes" if len(states) == 1 else "links"] += equation.right
        if len(set(states)) == 2:
            totals["links"] += rename(equation.right, {K1: K2, K2: K1})
    statements = {
        "nodes": "the counts of nodes of each degree have a constant sum",
        "links": "the counts of pairs of each kind have a constant sum",
    }
    if any(each.joins for each in process.moves):
        statements["links"] += ": rewiring conserves links"
    if process.link_rules and system.structure.layered:  # a link's end moves between the classes of one type
        statements["links"] = "the links of each kind between two types have a constant number: rewiring conserves them"
        between = Delta(ITS_TYPE[K1], Y1) * Delta(ITS_TYPE[K2], Index("y'", NODE_TYPES))
        totals["links"] = total(between * sp.Add(*terms(flattened(totals["links"]), "variable", "triple")), K1, K2)
    if any(each.links and not each.joins for each in process.moves):
        del statements["links"]  # links come and go by design
    claims = []
    for kind, statement in statements.items():
        rest = sp.Add(*terms(flattened(totals[kind]), "variable", "triple"))
        if vanishes(rest) or vanishes(as_rational(simplified(rest, system.structure))):
            evidence = "the right-hand sides sum to zero term by term, for any numbers of degrees and weights"
            claims.append(Claim(f"{kind} are conserved", statement, "proved", evidence, "every shape"))
        else:
            cases = ((f"the {kind}", shape.expand(rest, at)) for at in shape.values_of((K1, K2, M1)))
            claims.append(all_vanish(f"{kind} are conserved", statement, shape, cases, "summed the equations"))
    return claims


def with_and_without_weights(
    process: Process, structure: Structure, closure: Any, weight: sp.Symbol
) -> tuple[System, System]:
    weighted = derive_equations(process, structure, closure=closure, full=True)
    plain_structure = replace(structure, weights="unweighted")
    scaled = replace(
        process,
        moves=tuple(replace(m, rate=m.rate * weight) if m in process.contacts else m for m in process.moves),
    )
    own = closure if isinstance(closure, sp.Expr) else weighted.closure
    plain = derive_equations(scaled, plain_structure, closure=own, full=True)
    return weighted, plain


def reduction_claim(process: Process, shape: Shape, closure: Any) -> Claim:
    """With every weight w, and pairs split over link types as the links are, the unweighted equations hold."""
    weight = shape.symbol("w")

    def found() -> Iterator[Residual]:
        weighted, plain = with_and_without_weights(process, shape.structure, closure, weight)
        twins = {each.left.array.states: each for each in plain.equations}

        def part(entry: Entry) -> sp.Expr:
            """The share of the links between these classes that have this type."""
            if TYPES not in entry.array.axes:
                return sp.S.One
            if shape.structure.weights != "measured":
                return shape.chance(entry.indices[-1])
            a, b, own = entry.indices
            return shape.link_share(a, b, own) / sp.Add(*(shape.link_share(a, b, m) for m in shape.types))

        def merged(entry: Entry) -> Entry:
            twin = twins[entry.array.states].left.array
            return twin[entry.indices[: len(twin.axes)]]

        ends = {shape.expand(shape.structure.weight(K1, K2, M1), at) for at in shape.values_of((K1, K2, M1))}
        for equation in weighted.equations:
            twin = twins[equation.left.array.states]
            for left, right, unweighted in shape.each(equation.left, equation.right, twin.right):
                split = {e: part(e) * merged(e) for e in entries(right, "variable")} | dict.fromkeys(ends, weight)
                yield f"d{left}/dt", right.xreplace(split) - part(left) * unweighted

    return all_vanish(
        "equal weights", EQUAL_WEIGHTS, shape, found(), "split each unweighted pair count over the link types"
    )


def equivalence_claim(process: Process, shape: Shape, closure: Any) -> Claim:
    found = residuals(process, shape, closure)
    return all_vanish("pairwise = EBCM", ONE_MODEL, shape, found, "substituted the change of variables")
