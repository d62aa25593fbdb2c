"""Which states lead to which."""

from collections.abc import Collection

import numpy as np

from runtime.interface import Array, Move, Rules


def paths(rules: Rules, transitions: Collection[Move]) -> Array:
    """Whether the transitions lead from each state (rows) to each state (columns), in any number of steps."""
    steps = np.zeros((len(rules.states),) * 2, bool)
    for source, target in (step for each in transitions for step in each.steps):
        steps[rules.states.index(source), rules.states.index(target)] = True
    return reachable(steps)


def reachable(rates: Array) -> Array:
    """The same from a matrix of the rates between the states."""
    return np.linalg.matrix_power((rates > 0) | np.eye(len(rates), dtype=bool), len(rates))
