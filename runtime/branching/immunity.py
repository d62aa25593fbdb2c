"""Take immunity and infection out of the initial shares. Each node stays in its own population.

A population is a type, and within it a set of states that transitions join, such as the hosts or the vectors.
"""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from runtime.branching.paths import paths
from runtime.interface import Array, Rules


@lru_cache(maxsize=32)
def populations(rules: Rules) -> list[Array]:
    """For each population, which states belong to it.

    States that cannot be infected, are joined to none that can, and act on nobody belong to none: they hold
    nodes that were immune from the start.
    """
    count, label = connected_components(paths(rules, rules.transitions), directed=False)
    causes = (state for each in rules.transitions for state in each.causes)
    taking_part = np.isin(rules.states, [*rules.infectable, *causes])
    return [label == each for each in range(count) if taking_part[label == each].any()]


def returned_to(kept: Collection[str], rules: Rules, shares: Array, sizes: Array, node_type: Array) -> Array:
    """`shares` by class and state, without the infected, and with all others handed to the kept states in proportion.

    A class with nobody in a population's kept states takes the proportions of its type, or failing that the
    susceptible state. `sizes` and `node_type` are those of the classes.
    """
    is_kept, shares = np.isin(rules.states, list(kept)), shares * ~np.isin(rules.states, rules.infected)
    found = shares * is_kept
    for own in populations(rules):
        if not (own & is_kept).any():  # bystanders stay as they are
            found[:, own] = shares[:, own]
            continue
        fallback = own & np.isin(rules.states, rules.spared)
        mix = _proportions(shares * (own & is_kept), sizes, node_type, fallback if fallback.any() else own & is_kept)
        found[:, own] = (mix * shares[:, own].sum(axis=1, keepdims=True))[:, own]
    return _proportions(found, sizes, node_type, np.array(rules.states) == rules.susceptible)


def _proportions(shares: Array, sizes: Array, node_type: Array, fallback: Array) -> Array:
    """Rows that sum to 1. An empty one takes the mean of its type's, or else the fallback."""
    of_type = np.zeros((node_type.max() + 1, shares.shape[1]))
    np.add.at(of_type, node_type, sizes[:, None] * shares)
    of_type[~of_type.any(axis=1)] = fallback
    filled = np.where(shares.any(axis=1, keepdims=True), shares, of_type[node_type])
    return filled / filled.sum(axis=1, keepdims=True)


def set_apart(kept: Collection[str], rules: Rules) -> Collection[str]:
    """The states whose named nodes need classes of their own. With one population, the others are like any node."""
    return rules.states if len(populations(rules)) > 1 else kept
