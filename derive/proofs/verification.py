"""What `verify` proves about a model. Each claim is tried for every shape, and failing that at the model's own."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import sympy as sp

from derive import layers
from derive.analysis.branching import entry_states, no_branching, transmissibility
from derive.analysis.general import General
from derive.analysis.generations import Generations
from derive.analysis.names import Names
from derive.analysis.scalars import Shape
from derive.closures import Closure, choose_closure, triple
from derive.errors import ModelError, TooLarge
from derive.indexed import free_indices
from derive.methods import derive_equations
from derive.methods.ebcm import beyond_links, obstacle
from derive.process import Process
from derive.proofs import appendix, claims, general, partners
from derive.proofs.general import Residual, as_rational
from derive.proofs.plain import all_equal, shape_in_words
from derive.proofs.prover import Claim, decide
from derive.readings import reading_of
from derive.structure import M1
from derive.surroundings import near_moves
from derive.system import System

_CANCEL = all_equal("{count}") + ", for any numbers of degrees and weights"
_FULL = "the pairwise equations, as `equations --full` prints them"
_LINEARISED = "the linearised {} equations and the branching process; the printed formulas have claims of their own"
_COVERS = {
    "threshold (ebcm)": _LINEARISED.format("edge-based"),
    "threshold (pairwise)": _LINEARISED.format("pairwise"),
    "counts stay positive": "the unclosed pairwise equations, and the closure's formula",
    "pairwise = EBCM": "the pairwise and the edge-based equations as `equations` prints them, and their initial values",
}


def verify(process: Process, shape: Shape, closure: Any = None) -> list[Claim]:
    """Every claim that applies to the model. Rates are arbitrary positive numbers."""
    structure = shape.structure
    full = derive_equations(process, structure, closure=closure, full=True)
    is_plain = not beyond_links(process)
    # A clustered closure is another model, which nobody claims to be the branching process.
    tree_like = full.closure != "clustered" and not structure.grouped and is_plain and not process.departures
    simple = Names(shape).with_simple_rates(process) if is_plain and not structure.layered else process
    edge_based = tree_like and not obstacle(process)
    found = []
    if tree_like and not no_branching(process) and entry_states(process):
        for method in ("ebcm", "pairwise") if edge_based else ("pairwise",):
            with suppress(ModelError):  # no threshold exists, and `analyse` says why
                found.append(threshold_claim(simple, shape, method, closure if method == "pairwise" else None))
    found += claims.conservation_claims(full, shape)
    found += [partners.ends_claim(full)] if process.partnerships else []
    chosen = choose_closure(closure, process, structure)
    if not any(each.links for each in process.moves) and not structure.grouped:
        found.append(_degree_claim(_abstract(process), shape, chosen, closure))
    if not any(each.links > 0 for each in process.link_rules):
        found.append(_sign_claim(_abstract(process), shape, chosen, closure))
    if structure.weights not in ("unweighted", "layered") and not near_moves(process):
        found.append(_equal_weights_claim(simple if is_plain else _abstract(process), shape, closure))
    if edge_based or (partners.has_ebcm(process) and not structure.grouped):
        found.append(_equivalence_claim(simple, shape, closure))
    return [replace(claim, covers=_COVERS.get(claim.name, _FULL)) for claim in found]


def _abstract(process: Process) -> Process:
    """With one positive symbol for each rate that is the same whatever a node's neighbours are.

    What holds for all its values holds at each moment, however time, shares and switches set it.
    """
    numbers = count(1)

    def symbol(rate: sp.Expr) -> sp.Expr:
        return rate if rate.is_Symbol and not reading_of(rate) else sp.Symbol(f"c_{next(numbers)}")

    moves = tuple(
        each if each in near_moves(process) else replace(each, rate=symbol(each.rate)) for each in process.moves
    )
    factors = tuple((name, symbol(factor)) for name, factor in process.factors)
    return replace(process, moves=moves, factors=factors, chosen_roles=process.roles, typed=frozenset())


def _with_odds(process: Process) -> Process:
    """Each chance of tracing as c/(1 + c), so that it is at most 1 for every positive c."""
    moves = (replace(m, rate=m.rate / (1 + m.rate)) if m in process.traces else m for m in process.moves)
    return replace(process, moves=tuple(moves))


def _for_every_shape(
    proved: Claim, found: Callable[[], Iterable[Residual]], shape: Shape, at_one_shape: Callable[[Shape], Claim]
) -> Claim:
    """`proved` is the claim if all residuals vanish. If not, one shape may hold a counterexample, or a proof for
    itself.
    """
    try:
        rows = list(found())
        left = next((label for label, residual in rows if not claims.vanishes(as_rational(residual))), None)
        if left is None:
            return replace(proved, evidence=proved.evidence.replace("{count}", str(len(rows))), scope="every shape")
        reason = f"for {left}, the sums do not cancel"
    except ModelError as error:
        reason = str(error)
    if not shape.structure.layered:
        own = at_one_shape(shape)
        if own.status == "undecided" and (smaller := replace(shape, K=min(shape.K, 2), M=min(shape.M, 2))) != shape:
            own = at_one_shape(smaller)
            if own.status == "refuted":
                return replace(own, evidence=f"with {shape_in_words(smaller.K, smaller.M)}, {own.evidence}", scope="")
        elif own.status != "undecided":
            return own
    return Claim(proved.name, proved.statement, "undecided", reason)


def threshold_claim(process: Process, shape: Shape, method: str, closure: Any, chance: Any = transmissibility) -> Claim:
    """The constant coefficient from the equations, against the NGM of the branching process with that `chance`."""
    generations = Generations(process, shape.structure, method, closure)
    last, results = "a_n", None
    if not shape.structure.layered:
        last = f"a{generations.system.pruned(set(generations.block)).size(K=shape.K, M=shape.M)}"
    with suppress(ModelError):
        results = General(process, shape.structure, method, closure)
    statement = claims.threshold_statement(last, bool(results and results.has_rank_one))

    def found() -> Iterator[Residual]:
        yield from general.threshold_residuals(generations, chance)
        _require_positive(
            Generations(_abstract(process), shape.structure, method, closure)
            if process.typed or process.factors
            else generations
        )

    evidence = (
        "V acts on each link by itself, and its determinant there is a sum of positive terms. F = A B, and B V^-1 A "
        f"is the NGM of the branching process, entry by entry: {_CANCEL}. The rest is Sylvester's determinant identity"
    )
    proved = Claim(
        f"threshold ({method})", statement, "proved", evidence, appendix=appendix.threshold(results) if results else ()
    )
    if chance is not transmissibility:
        return _for_every_shape(proved, found, shape, lambda own: _on_one_link(proved, own, found()))
    return _for_every_shape(proved, found, shape, lambda own: claims.threshold_claim(process, own, method, closure))


def _on_one_link(claim: Claim, shape: Shape, found: Iterable[Residual]) -> Claim:
    rows = (
        (label, shape.expand(residual, dict.fromkeys(free_indices(residual), sp.S.One))) for label, residual in found
    )
    return claims.all_vanish(claim.name, claim.statement, shape, rows, "wrote the sums out")


def _require_positive(generations: Generations) -> None:
    factors = [generations.system.inline(layers.factor(generations.process, layers.LAYER_OF[M1]))]
    determinant = as_rational(generations.det_V.xreplace({factor: sp.Dummy() for factor in factors if factor != 1}))
    status, evidence = claims.positivity(determinant)
    if status != "proved":
        raise TooLarge(f"det(V) > 0 is not shown: {evidence}")


def _degree_claim(process: Process, shape: Shape, chosen: Closure, closure: Any) -> Claim:
    structure = shape.structure
    statement = "each node keeps its degree: once sum_B [A_k B] = k [A_k] for every state A, it stays so"
    if structure.weights == "fixed" or structure.layered:
        statement += ", for each kind of link whose number is fixed"

    def full(own: Shape) -> System:
        return derive_equations(process, own.structure, closure=chosen.name if closure is None else closure, full=True)

    def at_one_shape(own: Shape) -> Claim:
        plain = replace(own, structure=own.structure.without_classes(), K=1, M=min(own.M, 2))
        found = claims.all_vanish(
            "degrees are kept", statement, plain, general.degree_residuals(full(plain), plain), "wrote the sums out"
        )
        return found if found.status == "refuted" or plain == own else replace(found, status="undecided")

    evidence = f"differentiated the difference: {_CANCEL}"
    if near_moves(process):
        evidence += ". The rest is the law of total expectation: F is the mean of F^X over one link's neighbour X"
    proved = Claim("degrees are kept", statement, "proved", evidence)
    claim = _for_every_shape(proved, lambda: general.degree_residuals(full(shape)), shape, at_one_shape)
    if claim.status == "refuted" and not chosen.keeps_degrees(structure):
        known = (
            f"the {chosen.name} closure lets sum_B [A_k B] drift from k [A_k] here. That is known of it, and no slip"
        )
        return Claim("degrees are not kept", known, "proved", f"a counterexample: {claim.evidence}", "every shape")
    return claim


def _sign_claim(process: Process, shape: Shape, chosen: Closure, closure: Any) -> Claim:
    name, statement = "counts stay positive", "no count of pairs can turn negative, while k >= 1 and k_m >= 1"
    statement += ", and each chance of tracing is at most 1" * bool(process.traces)
    statement += ", nodes keep their degrees, and no rate is negative in any neighbourhood" * bool(near_moves(process))
    statement = statement.replace("pairs", "pairs or of free ends") if process.partnerships else statement
    unclosed = derive_equations(_with_odds(process), shape.structure, closure=closure, unclosed=True, full=True)
    for _, in_layer in partners.by_layer(unclosed):
        for term in general.unexplained_losses(in_layer):
            return Claim(name, statement, "undecided", f"the term {term} may take from a count that is zero")
    plain = {symbol: sp.Symbol(symbol.name) for symbol in chosen.formula.free_symbols}
    formula, bounds = chosen.formula.xreplace(plain), []
    for own, symbol in plain.items():
        bounds.append(symbol >= 1 if own in (triple.k, triple.k_m) else symbol > 0)
        bounds += [symbol <= 1] if own in (triple.phi, triple.delta) else []
    empty = sp.Eq(chosen.formula.subs(triple.AB, 0).xreplace(plain), 0, evaluate=False)
    for words, relation in (
        ("the closure is not negative", sp.Ge(formula, 0, evaluate=False)),
        ("it is zero when [AB] is", empty),
    ):
        status, evidence = decide(relation, bounds)
        if status != "proved":
            return Claim(name, statement, status, f"that {words}: {evidence}")
    evidence = (
        "every term that takes from a pair holds that pair or a triple that begins with it; the closure is zero "
        "with that pair, and never negative"
    )
    return Claim(name, statement, "proved", evidence, "every shape")


def _equal_weights_claim(process: Process, shape: Shape, closure: Any) -> Claim:
    def found() -> Iterator[Residual]:
        weight = shape.symbol("w")
        return general.equal_weights_residuals(
            *claims.with_and_without_weights(process, shape.structure, closure, weight), weight
        )

    evidence = f"split each unweighted pair count over the link types, as the links are: {_CANCEL}"
    proved = Claim("equal weights", claims.EQUAL_WEIGHTS, "proved", evidence)
    return _for_every_shape(proved, found, shape, lambda own: claims.reduction_claim(process, own, closure))


def _equivalence_claim(process: Process, shape: Shape, closure: Any) -> Claim:
    statement = claims.ONE_MODEL
    if shape.structure.layered:
        statement = (
            "on classes that have one degree or Poisson degrees in each layer, the pairwise and the edge-based "
            "equations are one model: every solution of the second gives one of the first"
        )
    if process.partnerships:
        proved = Claim("pairwise = EBCM", statement, "proved", f"changed the variables, layer by layer: {_CANCEL}")
        found = partial(partners.equivalence_residuals, process, shape.structure, closure)
        return _for_every_shape(proved, found, shape, lambda _: replace(proved, status="undecided"))
    change = general.change_of_variables(process, shape.structure, closure)
    proved = Claim(
        "pairwise = EBCM",
        statement,
        "proved",
        f"substituted the change of variables: {_CANCEL}",
        appendix=appendix.equivalence(change),
    )
    return _for_every_shape(
        proved,
        lambda: general.equivalence_residuals(change),
        shape,
        lambda own: claims.equivalence_claim(process, own, closure),
    )
