"""A network with a few degrees that stand for many: the nodes of the Gauss rule for its degree law.

With m of them, which need not be whole, the first 2m - 1 moments of the degree are kept.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from runtime.interface import Array
from runtime.networks.network import Network
from runtime.networks.strata import padded_laws


def _gauss_rule(degrees: Array, chances: Array, count: int) -> tuple[Array, Array]:
    """The new degrees, and the part of each old one that goes to each: Lagrange's polynomials. Degree 0 stays."""
    linked, alone = (chances > 0) & (degrees > 0), (chances > 0) & (degrees == 0)
    own, roots = degrees[linked], np.sqrt(chances[linked])
    if len(np.unique(own)) <= count:
        return degrees, np.eye(len(degrees))
    basis = np.linalg.qr(roots[:, None] * chebvander(2 * own / own.max() - 1, count - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T * own @ basis)
    parts = np.zeros((len(degrees), count))
    parts[linked] = basis @ vectors * (roots @ basis @ vectors) / roots[:, None]
    return (np.append(nodes, 0), np.column_stack([parts, alone])) if alone.any() else (nodes, parts)


def with_few_degrees(network: Network, count: int) -> Network:
    """With types or layers, `count` degrees for each type in each layer. Where that cannot be, the network itself."""
    if strata := network.strata:
        laws = [list(zip(*pair, strict=True)) for pair in zip(strata.degrees, strata.chances, strict=True)]
        for row in laws:
            for layer, (degrees, chances) in enumerate(row):
                nodes, parts = _gauss_rule(degrees, chances, count)
                row[layer] = nodes, chances @ parts
        degrees, chances = padded_laws(laws)
        return replace(network, strata=replace(strata, degrees=degrees, chances=chances))
    nodes, parts = _gauss_rule(network.degree, network.share, count)
    if len(nodes) == len(network.degree):
        return network
    links, weighted = (
        np.einsum("ay,bz,abm->yzm", parts, parts, table, optimize=True)
        for table in (network.links, network.links * network.weight)
    )
    if min(links.min(), weighted.min()) < 0:
        return network
    table = {"share": network.share @ parts, "degree": nodes, "links": links}
    table["weight"] = weighted / np.maximum(links, 1e-300)
    return replace(network, **table, graph=None, node_class=None, link_type=None, clusters=None)
