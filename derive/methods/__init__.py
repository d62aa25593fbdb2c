"""The ladder of approximations. Each method is one file, a line in METHODS and a row in the combinations."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from derive.methods.binomial_moments import binomial_moments
from derive.methods.compact_pairwise import compact_pairwise
from derive.methods.degree_mean_field import degree_mean_field
from derive.methods.ebcm import beyond_links, ebcm
from derive.methods.effective_degree import effective_degree
from derive.methods.exact import exact
from derive.methods.master_equation import master_equation
from derive.methods.mean_field import mean_field
from derive.methods.node_mean_field import node_mean_field
from derive.methods.node_pairwise import node_pairwise
from derive.methods.pairwise import pairwise
from derive.methods.population import seeing_population
from derive.methods.super_compact_pairwise import super_compact_pairwise
from derive.process import Process
from derive.structure import Structure
from derive.system import System

METHODS: dict[str, Callable[..., System]] = {
    "pairwise": pairwise,
    "ebcm": ebcm,
    "mean-field": mean_field,
    "degree-mean-field": degree_mean_field,
    "compact-pairwise": compact_pairwise,
    "super-compact-pairwise": super_compact_pairwise,
    "effective-degree": effective_degree,
    "master-equation": master_equation,
    "binomial-moments": binomial_moments,
    "node-mean-field": node_mean_field,
    "node-pairwise": node_pairwise,
    "exact": exact,
}
WITH_CLOSURE = ("pairwise", "master-equation", "binomial-moments")


@lru_cache(maxsize=128)
def derive_equations(
    process: Process, structure: Structure, method: str = "pairwise", closure: str | sp.Expr | None = None, **form: bool
) -> System:
    """The equations of a process on a kind of network, by a method that takes them."""
    if method in WITH_CLOSURE:
        system = METHODS[method](process, structure, closure, **form)
    else:
        system = METHODS[method](process, structure)
    if beyond_links(process):
        system = replace(system, exact_on_trees=False, edge_based=False, equals_ebcm=False)
    return seeing_population(system)
