"""R0 and the growth rate where stays have any law.

A link transmits from a case that enters the state X with the chance T_X = h (1 - L)/h' + L sum_Y p_XY T_Y. Here h is
its rate in X, h' that plus the rate of discount, p the odds of the exits, and L the stay's Laplace transform at h'.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from runtime.branching import spectra
from runtime.branching.paths import reachable
from runtime.branching.process import Branching
from runtime.errors import Undefined
from runtime.interface import Array


class _HeavyTail(Undefined):
    """A negative discount outgrows a stay that has no exponential tail."""


def transmissions(process: Branching, target: int, discount: float = 0.0, links: Array | slice = slice(None)) -> Array:
    """By kind of link, the state that the partner enters, and the state into which it sends a node in `target`."""
    own, other, _, weight, _ = (each[links] for each in process.cells)
    kind, count = process.strata.node_type, len(process.rules.states)
    cases, place = np.unique([weight, kind[own], kind[other]], axis=1, return_inverse=True)
    found = np.zeros((cases.shape[1], count, count))
    for receiver, giver in np.unique(cases[1:], axis=1).T.astype(int):
        rows = (cases[1] == receiver) & (cases[2] == giver) & (cases[0] > 0)
        found[rows] = _along_links(
            process, giver, process.contacts[:, giver, target, receiver], cases[0, rows], discount
        )
    return found[place.ravel()]


def _along_links(process: Branching, kind: int, rates: Array, weights: Array, discount: float) -> Array:
    """For a case of one type. Infinite where a negative discount outgrows its course."""
    moves, found = process.moves[kind], np.zeros((len(weights), *rates.shape))
    ahead = reachable(moves)
    (states,) = np.nonzero(ahead @ rates.any(axis=1) & np.isin(process.rules.states, process.rules.infected))
    if not len(states) or not len(weights):
        return found
    ending, leaving = np.outer(weights, rates[states].sum(axis=1)) + discount, moves[states].sum(axis=1)
    time, outlasts = np.empty_like(ending), np.zeros_like(ending)
    for at, state in enumerate(states):
        stay = process.stays[kind][state]
        if stay.has_heavy_tail and leaving[at] and ending[:, at].min() < 0:
            raise _HeavyTail(
                f"the outbreak dies out, but at no exponential rate: its last cases come from the longest stays in "
                f"{process.rules.name_of[process.rules.states[state]]}, whose {stay.law} law has a heavy tail"
            )
        if leaving[at]:
            time[:, at] = stay.survived(ending[:, at] / leaving[at]) / leaving[at]
            outlasts[:, at] = np.maximum(1 - ending[:, at] * time[:, at], 0)
        else:
            time[:, at] = np.where(ending[:, at] > 0, 1 / np.maximum(ending[:, at], 1e-300), np.inf)
    if not time.max() < 1e100:
        return found + np.inf
    odds = moves[np.ix_(states, states)] / np.maximum(leaving, 1e-300)[:, None]
    visits = np.linalg.inv(np.eye(len(states)) - outlasts[..., None] * odds)
    if visits.min() < -1e-9 * visits.max():  # relapses whose sum diverges
        return found + np.inf
    found[:, states] = visits @ ((weights[:, None] * time)[..., None] * rates[states])
    return found


def generation_factor(process: Branching, discount: float = 0.0) -> float:
    """The spectral radius of the next-generation matrix, between cases by class, layer of arrival and first state."""
    (own, other, layer, _, chance), strata = process.cells, process.strata
    entries = np.flatnonzero(process.contacts.any(axis=(0, 1, 2, 3)))
    classes, layers = strata.mean_degree.shape
    further = np.repeat(strata.mean_degree[:, None], layers, axis=1)
    further[:, range(layers), range(layers)] = strata.excess_degree
    # Links from a node that no new infection reaches must not count, however slowly they run out.
    can_pass_on = further[other, layer].any(axis=1) & _entering(process)[other].any(axis=1)
    passed = np.zeros((len(own), len(entries), len(entries)))
    for target in np.flatnonzero(process.shares.any(axis=0) & process.contacts.any(axis=(0, 1, 3, 4))):
        held = can_pass_on & (process.shares[own, target] > 0)
        chances = transmissions(process, int(target), discount, held)[:, entries][..., entries]
        passed[held] += (chance * process.shares[own, target])[held, None, None] * chances
    if not np.isfinite(passed).all():
        return np.inf
    if not passed.any():
        return 0.0
    number = np.arange(classes * layers * len(entries)).reshape(classes, layers, -1)
    rows, columns = (
        each.ravel() for each in np.broadcast_arrays(number[own, layer, None], number[other, layer, :, None])
    )
    matrix = sparse.csr_array((passed.ravel(), (rows, columns)), shape=(number.size,) * 2)

    def product(vectors: Array) -> Array:
        return (further @ (matrix @ vectors.T).T.reshape(-1, *number.shape)).reshape(vectors.shape)

    return spectra.radius(product, number.size)


def _entering(process: Branching) -> Array:
    """By class and state, whether an infection can put a node there."""
    infections = process.contacts.sum(axis=(0, 1))[:, process.strata.node_type] > 0
    return np.asarray((infections & (process.shares.T > 0)[..., None]).any(axis=0))


def _new_cases_only(process: Branching) -> Branching:
    """Without the states that, in a type, only initial cases can be in."""
    entering, kinds = _entering(process), process.strata.node_type
    occurs = np.array(
        [entering[kinds == kind].any(axis=0) @ reachable(moves) for kind, moves in enumerate(process.moves)]
    )
    return replace(
        process, moves=process.moves * occurs[..., None], contacts=process.contacts * occurs.T[..., None, None, None]
    )


def growth(process: Branching) -> float:
    """The exponential rate of new infections: the rate of discount at which a case just replaces itself."""
    process = _new_cases_only(process)
    if not (factor := generation_factor(process)):
        raise Undefined("no chain of cases can go on")

    def shortfall(discount: float) -> float:
        """It rises with the discount, and is finite where the factor is not."""
        try:
            return 1 / max(generation_factor(process, discount), 1e-3) - 1
        except _HeavyTail:
            return -1.0

    scale = max(process.moves.max(), process.contacts.max() * process.cells[3].mean())
    near, far = 0.0, scale / 64 * (1 if factor > 1 else -1)
    while (shortfall(far) < 0) == (factor > 1):
        near, far = far, 2 * far
    rate = float(brentq(shortfall, near, far, xtol=1e-13 * scale, maxiter=500))
    if factor < 1 - 1e-9:  # raises if the factor never reached 1, but leapt to infinity at a heavy tail
        generation_factor(process, rate - 1e-12 * scale)
    return rate
