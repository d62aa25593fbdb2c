"""The effective R over time, from the smallest equations that give it."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from derive.methods.ebcm import restlessness
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import rules_of
from runtime.output.tables import Table
from runtime.thresholds.effective import effective_numbers, obstacle

if TYPE_CHECKING:
    from derive.model.model import Model


def effective_over_time(model: "Model", methods: Collection[str], closure: str | None = None) -> Table:
    """By one of these methods, which are all the same model. The columns are `t` and `R_effective`."""
    network, rules = model.network, rules_of(model.solver(None))
    if reason := obstacle(rules, network.mean_degree > 0, bool(network.strata and network.strata.groups)):
        raise Undefined(reason)
    # The edge-based model's phi keep the links to people who are vaccinated meanwhile; with fixed rates it has none.
    varies = rules.depends_on_time or rules.triggers
    if "ebcm" in methods and varies and not (rules.readings or restlessness(model.process)):
        method, closure = "ebcm", None
    elif "pairwise" in methods:
        method = "pairwise"
    else:
        raise Undefined("it needs the pairwise equations here")
    system = model.equations(method, closure)
    if system.closure in ("clustered", "custom"):
        raise Undefined(f"the {system.closure} closure has no next-generation matrix")
    arrays = [each.left.array.states if each.infected or method == "pairwise" else () for each in system.equations]
    problem = Problem.of(model.solver(method, closure), *model._setup[:3])
    times, numbers = effective_numbers(problem, arrays, np.linspace(0, model.times[-1], 101))
    return Table({"t": times, "R_effective": numbers})
