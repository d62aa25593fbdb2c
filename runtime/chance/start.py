"""The covariance at t = 0: the first cases are placed at random, on a network that is drawn at random.

Counts of nodes, links and groups are independent Poisson counts, given what the sampler holds fixed: the number of
initial cases, each node's degree, the links between types. Given those, a weighted sum of the counts varies as the
residuals of its weights do, after least squares on what is fixed. The coefficient of a node's degree says how the sum
follows when that node is in another state, so links and groups pass their part on to the nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from runtime.interface import Array
from runtime.networks.table import ClassTable


class Weights(NamedTuple):
    """Of several sums, along the last axis."""

    nodes: Array  # (class, state)
    links: dict[tuple[int, int], Array]  # of one link between two states, by (class, class, kind)
    groups: tuple[Array, Array, Array, Array] | None  # each composition's members, layer, count and weights


def start_gram(network: ClassTable, shares: Array, weights: Weights) -> Array:
    """The covariances of the sums, times the number of nodes. `shares` are by class and state."""
    amounts, nodes = network.share[:, None] * shares, weights.nodes
    gram = np.zeros((nodes.shape[-1],) * 2)
    if weights.links and network.links.any():
        own, passed = _links(network, shares, weights.links)
        gram, nodes = gram + own, nodes + passed / np.maximum(amounts, 1e-300)[..., None]
    if weights.groups:
        own, passed = _groups(network, *weights.groups)
        gram, nodes = gram + own, nodes + passed
    return gram + _nodes(network, shares, nodes)


def _given(counts: Array, values: Array, fixed: sparse.csr_array) -> tuple[Array, Array]:
    """The covariances of sums over Poisson counts, with the sums in the columns of `fixed` held; and the fit."""
    normal = (fixed.T @ (fixed * counts[:, None])).tocsc()
    ridge = sparse.diags_array(1e-11 * normal.diagonal() + 1e-300)  # some of what is fixed follows from the rest
    fit = splu((normal + ridge).tocsc()).solve(fixed.T @ (counts[:, None] * values))
    residuals = values - fixed @ fit
    return residuals.T @ (counts[:, None] * residuals), fit


def _totals(labels: Sequence[Array], held: Array | float = 1.0) -> sparse.csr_array:
    """A column for the cells that share all these labels."""
    column = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    return sparse.csr_array((held * np.ones(len(column)), (np.arange(len(column)), column)))


def _links(network: ClassTable, shares: Array, weights: dict[tuple[int, int], Array]) -> tuple[Array, Array]:
    """Their own covariances, and what all the links of the nodes in each class and state pass on to them."""
    ordered = np.einsum("abm,as,bz->asbzm", network.links, shares, shares)
    a, s, b, z, m = cells = np.nonzero(ordered)
    counts, values = ordered[cells], np.zeros((len(a), next(iter(weights.values())).shape[-1]))
    for (first, second), weight in weights.items():
        own = (s == first) & (z == second)
        values[own] = weight[a[own], b[own], m[own]]
    strata = network.strata
    bundle = strata.link_layer[m] if strata else m * (network.weight_kind == "fixed")
    held = 1.0 - strata.poisson[bundle] if strata else np.ones(len(a))
    ends = _totals([np.append(a, b), np.append(s, z), np.tile(bundle, 2)], np.tile(held, 2))
    near, far = ends[: len(a)], ends[len(a) :]
    if network.graph:
        between = [np.minimum(a, b), np.maximum(a, b), m]
    else:
        mixed = strata.node_type if strata else np.arange(len(shares)) * (network.degree_kind == "assortative")
        between = [np.minimum(mixed[a], mixed[b]), np.maximum(mixed[a], mixed[b]), bundle]
    joins = _totals(between, held * (not network.independent_links))
    gram, fit = _given(counts / 2, values, sparse.hstack([near + far, joins], format="csr"))
    passed = np.zeros((*shares.shape, values.shape[1]))
    np.add.at(passed, (a, s), counts[:, None] * (near @ fit[: near.shape[1]] + (1 - held)[:, None] * values))
    return gram, passed


def _groups(network: ClassTable, members: Array, layer: Array, counts: Array, weights: Array) -> tuple[Array, Array]:
    """Their own covariances, and what its groups pass on to one node of each class and state."""
    assert network.strata
    layers = np.unique(layer)
    by_layer = (layer[:, None] == layers)[:, :, None, None] * members[:, None]
    fixed = [sparse.csr_array(by_layer.reshape(len(layer), -1) * 1.0), _totals([layer, members.sum(axis=(1, 2))])]
    gram, fit = _given(counts, weights, sparse.hstack(fixed, format="csr"))
    passed = fit[: by_layer[0].size].reshape(*by_layer.shape[1:], -1).sum(axis=0)
    return gram, passed.swapaxes(0, 1)[network.strata.node_type]


def _nodes(network: ClassTable, shares: Array, weights: Array) -> Array:
    """Classes with the same initial shares are seeded together, with a fixed number in each state."""
    a, s = np.nonzero(network.share[:, None] * shares)
    counts, values = network.share[a] * shares[a, s], weights[a, s]
    seeded = _totals([np.unique(shares, axis=0, return_inverse=True)[1].ravel()[a], s])
    if not network.independent_links or network.strata:
        return _given(counts, values, sparse.hstack([seeded, _totals([a])], format="csr"))[0]
    # In an Erdős-Rényi graph degrees are Poisson, but a link adds to two, so their mean has twice the variance.
    mean = max(network.mean_degree, 1e-300)
    slope = (counts * (network.degree[a] - mean) / mean) @ values
    return _given(counts, values, seeded)[0] + mean * np.outer(slope, slope)
