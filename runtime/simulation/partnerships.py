"""The partnerships at the start of a run, and the tables from which new ones are drawn."""

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.networks.sampling import node_classes
from runtime.networks.table import ClassTable
from runtime.simulation.kernels.links import Links, linked_lists
from runtime.simulation.kernels.partners import EXCHANGE, INDEPENDENT, SPAN, WAITING, Partners
from runtime.simulation.program import Translation

_DRAWN_WEIGHTS = 4096  # the fewest that a run draws from a density, for its new links to choose among


class Pairing:
    """For one graph at full capacity, whose degrees say how many ends each node has."""

    def __init__(self, translation: Translation, network: ClassTable, graph: Graph) -> None:
        assert (strata := network.strata)
        self._network, self._spans, self._namesake = network, translation.spans, strata.namesake
        self._links, self._layers = graph.links(), np.asarray(graph.link_layers())
        self._class, classes = node_classes(network, graph).astype(np.int32), len(network.share)
        self._kinds = [np.flatnonzero(strata.link_layer == each.layer) for each in self._spans]
        self._openers, self._mixing = np.zeros((len(self._spans), classes)), []
        for at, span in enumerate(self._spans):
            links, name = network.links[..., self._kinds[at]].sum(axis=2), strata.layers[span.layer]
            if span.kind == INDEPENDENT:
                links = _independent_rates(links * graph.nodes, np.bincount(self._class, minlength=classes), name)
                self._openers[at] = links.sum(axis=1)
            elif span.kind == EXCHANGE:
                ends = np.bincount(self._class[self._ends(self._layers == span.layer)], minlength=classes)
                self._openers[at] = _chain_rates(links, ends, name)
            self._mixing.append(links.cumsum(axis=1))
        self.lasting = np.flatnonzero(~np.isin(self._layers, [each.layer for each in self._spans]))

    def _ends(self, chosen: Array) -> Array:
        return np.concatenate([each[chosen] for each in self._links[:2]])

    def start(self, seed: np.uint64, more_room: int) -> tuple[Links, Partners]:
        rng, classes, nodes = np.random.default_rng(int(seed)), len(self._network.share), len(self._class)
        spans, rows, first = np.zeros(len(self._spans), SPAN), [self.lasting], len(self.lasting)
        tables, ends_so_far, weights_so_far = [], 0, 0
        for at, span in enumerate(self._spans):
            own = np.flatnonzero(self._layers == span.layer)
            is_linked = rng.random(len(own)) < span.linked
            ends = np.arange(nodes) if span.kind == INDEPENDENT else self._ends(own)
            is_taken = np.tile(is_linked, 2) if span.kind == WAITING else np.zeros(len(ends), bool)
            begin = ends_so_far + np.cumsum([0, *np.bincount(self._class[ends], minlength=classes)])
            free = np.bincount(self._class[ends[~is_taken]], minlength=classes)
            ends = ends[np.lexsort((is_taken, self._class[ends]))].astype(np.int32)
            scale, weights, chances = self._weights(at, rng, len(own))
            tables.append((ends, begin, free, scale, weights, chances.cumsum()))
            room = len(own) + 1 + (span.kind == INDEPENDENT) * more_room * (len(own) // 4 + 16)
            places = first, is_linked.sum(), room, weights_so_far, weights_so_far + len(weights)
            spans[at] = span.kind, self._namesake[span.layer], *places
            rows += [own[is_linked], np.full(room - is_linked.sum(), -1)]
            first, ends_so_far, weights_so_far = first + room, begin[-1], places[-1]
        ends, begin, free, scale, weights, chances = zip(*tables, strict=True)
        return self._listed(np.concatenate(rows)), Partners(
            spans,
            np.array([each.formulas for each in self._spans]),
            np.zeros((len(spans), 2)),
            np.zeros((len(spans), 2)),
            self._class,
            np.concatenate(ends),
            np.array(begin),
            np.array(free),
            self._openers.cumsum(axis=1),
            np.array(self._mixing),
            np.array(scale),
            np.concatenate(weights),
            np.concatenate(chances),
        )

    def _listed(self, rows: Array) -> Links:
        """Those links in that order. Room is left at each -1, as a link of a node beyond the last."""
        nodes = len(self._class)
        first, second, weights = (np.append(each, nodes).astype(each.dtype)[rows] for each in self._links)
        head, half = linked_lists(nodes + 1, first, second)
        return Links(head[:-1], half, weights, self._namesake[np.append(self._layers, 0)[rows]].astype(np.int16))

    def _weights(self, at: int, rng: np.random.Generator, links: int) -> tuple[Array, Array, Array]:
        """A factor for each two classes, and some weights with their chances."""
        network, kinds, alike = self._network, self._kinds[at], np.ones(self._mixing[at].shape)
        if density := network.densities.get(self._spans[at].layer):
            count = max(links, _DRAWN_WEIGHTS)
            return alike, density.draw(rng, count), np.ones(count)
        if len(kinds) == 1:
            return alike * network.weight[..., kinds[0]], np.ones(1), np.ones(1)
        return alike, network.weight[0, 0, kinds], network.links.sum(axis=(0, 1))[kinds]


def _independent_rates(links: Array, sizes: Array, layer: str) -> Array:
    """Of draws of a node of each of two classes. Two nodes that meet at p/(1 - p), and part at 1, are linked with p."""
    pairs = np.outer(sizes, sizes)
    others = pairs - np.diag(sizes)
    chance = np.divide(links, others, out=np.zeros_like(links), where=others > 0)
    if chance.max() >= 1:
        raise InputError(f"there are too few nodes for partnerships in '{layer}' to come and go; raise `nodes`")
    return pairs * chance / (1 - chance) / 2


def _chain_rates(links: Array, ends: Array, layer: str) -> Array:
    """How often each class opens a chain of exchanges, if each link is to end at the rate 1.

    Of the classes that partners' partners join, the one with most ends opens all chains, to keep them short. A chain
    takes each of their ends with the chance 2/(its ends), and a link ends when either end is taken.
    """
    from scipy.sparse.csgraph import connected_components

    links = links * np.outer(ends > 0, ends > 0)
    root = np.sqrt(np.maximum(links.sum(axis=1), 1e-300))
    values, modes = np.linalg.eigh(links / np.outer(root, root))
    # A chain stays in a mode of the mixing for value^2/(1 - value^2) steps. It must meet few of that mode's ends.
    met = values**2 * (1 / np.maximum(ends, 1) @ modes**2)
    if ((met > 0.02 * (1 - values**2)) & (values**2 < 1 - 1e-9)).any():
        raise InputError(
            f"the mixing in '{layer}' is too assortative to simulate the exchange of partners among so few nodes; "
            "raise `nodes`, or give its partnerships a rate `forms`"
        )
    count, joined = connected_components(links @ links > 0)
    openers = [np.argmax(np.where(joined == each, ends, -1)) for each in range(count)]
    return np.isin(range(len(ends)), openers) * ends / 4
