"""The pairwise model: counted nodes and pairs, with triples rewritten by a closure.

Rattana, Blyuss, Eames and Kiss 2013, Eqs. 3-6; Rattana, Miller and Kiss 2014, Eqs. 2.1-2.3.
"""

from dataclasses import replace

import sympy as sp

from derive import layers, surroundings
from derive.closures import Closure, choose_closure, close
from derive.counting import Counts
from derive.methods import turnover
from derive.methods.ebcm import obstacle
from derive.methods.groups import Groups
from derive.process import Process
from derive.structure import Structure
from derive.system import System

_TRIANGLES = "the two ends of a link are taken to be traced one at a time, though in a triangle both can be at once"


def pairwise(
    process: Process,
    structure: Structure,
    closure: str | sp.Expr | None = None,
    *,
    unclosed: bool = False,
    full: bool = False,
) -> System:
    """`unclosed` leaves the triples in sight. `full` keeps every pair, with the class of both its ends."""
    chosen = choose_closure(closure, process, structure)
    seen = structure if chosen.by_degree else structure.without_classes()
    if not seen.has_classes:
        resolved: frozenset[str] = frozenset()
    elif full or structure.weights_follow_degrees or not chosen.bilinear:
        resolved = frozenset(process.states)
    else:
        resolved = process.exposed
    groups = Groups(process, structure.overlapping) if structure.grouped else None
    counts = Counts(process, seen, resolved, groups.hazard if groups else None)
    equations = (*counts.node_equations(), *counts.pair_equations(structure))
    counted = System("pairwise", process, structure, equations, counts.shares(), counts.events())
    if structure.layered:
        legend = "k^-1: 1 over the degree in a layer, and 0 in a Poisson layer"
        legend += " or one whose links change; y(k): the type of k" if process.link_rules else ""
        counted = layers.completed(
            replace(counted, definitions=(layers.OTHER_LINKS,)), "degrees", counts.by_layer(), legend
        )
    counted = turnover.added_to(surroundings.added_to(counted, counts), counts)
    if groups:
        through_links = replace(counts, beside=None).node_flux()
        counted = groups.added_to(counted, through_links, counts.single)
    if process.traces and structure.clustered:
        counted = replace(counted, legend=(*counted.legend, _TRIANGLES))
    exact = is_exact_on_trees(chosen, structure)
    closed = replace(
        counted.rewritten(lambda entry: close(entry, chosen.formula, counts)),
        closure=chosen.name,
        exact_on_trees=exact,
        equals_ebcm=exact and not obstacle(process),
    )
    system = counted if unclosed else closed
    return system if full else system.pruned(closed.needed(closed.outputs))


def is_exact_on_trees(closure: Closure, structure: Structure) -> bool:
    """Whether the closure counts a node's other links as the network has them."""
    if structure.weights == "fixed":
        return closure.name == "weight-split"
    if structure.has_classes:
        return closure.name == "eames"
    return closure.name in ("eames", "classic")
