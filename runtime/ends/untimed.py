"""The end of an epidemic as a fixed point, where it does not matter when a node is infected. Stays may have any law."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from runtime.branching.fixed_point import largest_fixed_point
from runtime.branching.generations import transmissions
from runtime.branching.process import Branching, require_branching
from runtime.errors import Undefined
from runtime.interface import Array, Rules, Values, rules_of
from runtime.networks.initial import start_of
from runtime.networks.network import Network, as_network


def untimed_end(module: ModuleType, network: Any, parameters: Values, initial: Values) -> list[float]:
    """The final size, the attack rate, and that of each type. With nobody infected, the limit of a tiny seed."""
    rules, network = rules_of(module), as_network(network)
    process, after = _end(rules, network, parameters, initial)
    share, strata = process.table.share, process.strata
    touched, cases = (
        1 - after[:, own].sum(axis=1)
        for own in (np.isin(rules.states, rules.spared), ~np.isin(rules.states, rules.infected))
    )
    by_type = np.bincount(strata.node_type, share * cases) / strata.type_share
    return [float(each) for each in (share @ touched, share @ cases, *by_type[: len(network.types)])]


def _end(rules: Rules, network: Network, parameters: Values, initial: Values) -> tuple[Branching, Array]:
    """The shares by class and state, less those who are infected on the way."""
    require_branching(rules, network)
    table, by_state = start_of(rules, network, initial, parameters).per_class(network)
    process = Branching.of(rules, table, parameters, np.transpose([*by_state.values()]))
    (own, other, layer, _, chance), shape = process.cells, process.strata.mean_degree.shape
    targets = np.flatnonzero(process.contacts.any(axis=(0, 1, 3, 4)) & process.shares.any(axis=0))
    if not len(targets):
        return process, process.shares
    passed = np.stack([transmissions(process, int(target)).sum(axis=2) for target in targets], axis=1)
    from_seeds = np.einsum("etx,ex->et", passed, process.shares[other])
    mix = _first_states(process)[process.strata.node_type[other]][:, targets]
    from_cases = np.einsum("etx,eux,eu->etu", passed, mix, process.shares[other][:, targets])
    gather = sparse.csr_array((chance, (own * shape[1] + layer, np.arange(len(own)))), (np.prod(shape), len(own)))

    def onward(lost: Array) -> Array:
        infected = 1 - process.escapes(lost.reshape(*shape, -1))[1][other, layer]
        return (gather @ (from_seeds + np.einsum("etu,eu->et", from_cases, infected))).ravel()

    seeded = process.shares[:, np.isin(rules.states, rules.infected)].any()
    reached = (gather @ from_seeds).ravel() > 0 if seeded else np.full(np.prod(shape) * len(targets), True)
    while (further := reached | (onward(reached / 2) > 1e-15)).sum() > reached.sum():
        reached = further  # a part of the network may be cut off from the seed
    lost, after = largest_fixed_point(lambda x: onward(x) * reached, reached * 1.0), process.shares.copy()
    after[:, targets] *= process.escapes(lost.reshape(*shape, -1))[0]
    return process, after


def _first_states(process: Branching) -> Array:
    """The chances of the state in which an infection begins, by type and by the state before it."""
    rates = process.contacts.transpose(3, 2, 0, 1, 4)
    totals = rates.sum(axis=(2, 3))
    mix = totals / np.maximum(totals.sum(axis=2, keepdims=True), 1e-300)
    if np.abs(rates - rates.sum(axis=4, keepdims=True) * mix[:, :, None, None]).max() > 1e-12 * rates.max():
        raise Undefined("infections compete, so timing matters")
    return mix
