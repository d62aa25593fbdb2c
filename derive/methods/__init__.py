"""The ladder of approximations. Each method is one file, and one line in METHODS."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from derive.errors import ModelError, unknown
from derive.methods.binomial_moments import binomial_moments
from derive.methods.compact_pairwise import compact_pairwise
from derive.methods.degree_mean_field import degree_mean_field
from derive.methods.ebcm import ebcm, obstacle
from derive.methods.effective_degree import effective_degree
from derive.methods.exact import exact
from derive.methods.master_equation import master_equation
from derive.methods.mean_field import mean_field
from derive.methods.node_mean_field import node_mean_field
from derive.methods.node_pairwise import node_pairwise
from derive.methods.pairwise import pairwise
from derive.methods.super_compact_pairwise import super_compact_pairwise
from derive.process import Process
from derive.structure import PLAIN, WEIGHTS, Structure
from derive.system import System


@dataclass(frozen=True)
class Method:
    derive: Callable[..., System]
    weights: tuple[str, ...] = PLAIN
    takes_closure: bool = False
    adaptive: bool = False  # whether the network may change
    directed: bool = False  # whether links may be


METHODS = {
    "pairwise": Method(pairwise, tuple(WEIGHTS), takes_closure=True, adaptive=True),
    "ebcm": Method(ebcm, tuple(WEIGHTS), directed=True),
    "mean-field": Method(mean_field, tuple(WEIGHTS)),
    "degree-mean-field": Method(degree_mean_field, tuple(WEIGHTS)),
    "compact-pairwise": Method(compact_pairwise, WEIGHTS["random"]),
    "super-compact-pairwise": Method(super_compact_pairwise, WEIGHTS["random"]),
    "effective-degree": Method(effective_degree, (*WEIGHTS["random"], "fixed", "layered")),
    "master-equation": Method(master_equation, takes_closure=True),
    "binomial-moments": Method(binomial_moments, takes_closure=True),
    "node-mean-field": Method(node_mean_field, directed=True),
    "node-pairwise": Method(node_pairwise, directed=True),
    "exact": Method(exact, directed=True),
}


def derive_equations(
    process: Process,
    structure: Structure,
    method: str = "pairwise",
    closure: str | sp.Expr | None = None,
    *,
    unclosed: bool = False,
    full: bool = False,
) -> System:
    """The equations of a process on a kind of network, or the reason why the method does not apply."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    chosen = METHODS[method]
    if process.durations:
        if process.reinfects or structure.grouped:
            cause = "with groups" if structure.grouped else "where nodes can be infected twice"
            raise ModelError(f"no equations take durations {cause}; use `stages`, or simulate")
        if method == "ebcm":
            raise ModelError(
                "with durations the edge-based model has memory: it is solved and analysed, but has no differential "
                "equations to print, generate or prove; `stages` have"
            )
        raise ModelError(f"the {method} method does not take durations; use the ebcm method, `stages` or a simulation")
    if structure.directed and not chosen.directed:
        able = ", ".join(
            name for name, each in METHODS.items() if each.directed and not (name == "ebcm" and obstacle(process))
        )
        raise ModelError(f"the {method} method does not take directed links; these do: {able}")
    if process.link_rules and not chosen.adaptive:
        raise ModelError(
            f"the {method} method assumes a static network, and '{process.link_rules[0]}' changes the links; "
            "use the pairwise method"
        )
    if structure.layered and "layered" not in chosen.weights:
        able = ", ".join(name for name, each in METHODS.items() if "layered" in each.weights)
        able = able.replace("effective-degree", "and for layers alone effective-degree")
        raise ModelError(f"the {method} method does not take types, layers or groups; these do: {able}")
    if structure.weights not in chosen.weights:
        raise ModelError(
            f"the {method} method does not apply to this network ({structure}); "
            f"it takes these kinds of weights: {', '.join(chosen.weights)}"
        )
    if closure is not None and not chosen.takes_closure:
        raise ModelError(f"the {method} method has no choice of closure")
    if unclosed or full:
        if method != "pairwise":
            raise ModelError("only the pairwise method has an unclosed or a full form")
        return pairwise(process, structure, closure, unclosed=unclosed, full=full)
    return chosen.derive(process, structure, closure) if chosen.takes_closure else chosen.derive(process, structure)
