"""The smallest seed that starts a cascade, where a vanishingly small one does not.

It is the smallest at which the end leaps: the attack rate by over 5% of the other nodes, or the endemic share
from zero.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from types import ModuleType
from typing import Any

from runtime.combinations import choose
from runtime.ends.course import Course
from runtime.ends.final import at_the_end, require_true_end
from runtime.ends.steady import settle
from runtime.errors import Undefined
from runtime.features import features_of
from runtime.interface import Values, rules_of
from runtime.networks.initial import given_shares
from runtime.networks.network import as_network
from runtime.thresholds.figures import grows
from runtime.thresholds.population import at_the_start, require_one_strain, seeded

_LEAP, _PRECISION = 0.05, 2e-5
_SEEDS = (1e-6, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.9)


def critical_seed(module: ModuleType, network: Any, parameters: Values, initial: Values) -> float:
    """As a share of all nodes. Seeds are placed at random, in the states that `initial` seeds."""
    rules, network = rules_of(module), as_network(network)
    choose(features_of(rules, network), "figure", "critical seed")
    problem = at_the_start(module, network, parameters, initial)
    if grows(problem):
        raise Undefined("any seed starts an outbreak, however small it is")
    if rules.reinfects and not rules.recurrent:
        raise Undefined("nodes can be infected twice, so the cases are no share of the nodes")
    if not rules.recurrent:
        require_true_end(problem)
    given = given_shares(network, initial, parameters)
    strains = [state for state in rules.infected if given.get(rules.name_of[state])]
    if not strains:
        require_one_strain(problem)
        strains = [new for each in rules.transitions for old, new in each.steps if old not in rules.infected]
        strains = [state for state in rules.infected if state in strains]

    @cache
    def end(seed: float) -> float:
        start = seeded(problem, seed, strains)
        if rules.recurrent:
            return float(start.infected(settle(start)[0]) > 1e-6)
        start = replace(start, flows=True)
        first = start.infected(start.start)
        return float((start.ever_infected(at_the_end(Course(start))) - first) / (1 - first))

    if end(_SEEDS[0]) > _LEAP:
        raise Undefined("a seed of one node in a million already starts a cascade")
    for low, high in pairwise(_SEEDS):
        if seed := _first_leap(end, low, high):
            start = seeded(problem, seed, strains)
            return float(f"{start.infected(start.start):.4g}")
    raise Undefined("no seed up to 90% starts a cascade: the outbreak's size never leaps as the seed grows")


def _first_leap(end: Callable[[float], float], low: float, high: float) -> float | None:
    if end(high) - end(low) < _LEAP:
        return None
    middle = (low * high) ** 0.5
    if high - low < _PRECISION * high:
        return middle
    return _first_leap(end, low, middle) or _first_leap(end, middle, high)
