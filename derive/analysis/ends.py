"""The loose ends of an outbreak: the links of new cases that have not been used yet, sorted into channels.

A channel holds what must be known of a loose end: nothing if links join at random, or else its node's class, its
weight (if each node has a fixed number of each), or its class and its layer. Nothing here reads an equation.
"""

from dataclasses import dataclass

import sympy as sp

from derive.indexed import Delta, Index, total
from derive.layers import EXCESS_DEGREE, L1, LAYERS, MEAN_DEGREE, in_layer
from derive.methods.ebcm import Links
from derive.methods.layered_ebcm import PARTNER
from derive.structure import K1, K2, M1, STUB_SHARE, TYPE_SHARE, TYPES, Structure

Channel = tuple[Index, ...]


@dataclass(frozen=True)
class Ends:
    structure: Structure
    by_class: bool
    further: sp.Expr | None = None  # a node's other links, where a closure has its own idea of them

    def channel(self, primed: bool = False) -> Channel:
        own, layer, kind = (K2, Index("l'", LAYERS), Index("m'", TYPES)) if primed else (K1, L1, M1)
        if self.structure.layered:
            return own, layer
        if self.by_class:
            return (own,)
        return (kind,) if self.structure.weights == "fixed" and self.further is None else ()

    def onward(self, b: Index, m: Index, channel: Channel) -> sp.Expr:
        """The loose ends in a channel of a node of class b that was infected along a link of kind m."""
        structure = self.structure
        if structure.layered:
            mean, excess = MEAN_DEGREE[b, channel[1]], EXCESS_DEGREE[b, channel[1]]
            return Delta(b, channel[0]) * (mean + in_layer(m, channel[1]) * (excess - mean))
        if self.by_class:
            return Delta(b, *channel) * (structure.degree(b) - 1)
        if channel:
            return structure.links(b, b, *channel) - Delta(m, *channel)
        return structure.degree(b) - 1 if self.further is None else self.further

    def leads(self, channel: Channel, a: Index, b: Index, m: Index) -> sp.Expr:
        """The chance that a loose end is of a node of class a, and leads to class b by a link of kind m."""
        structure = self.structure
        if structure.layered:
            return Delta(a, channel[0]) * in_layer(m, channel[1]) * PARTNER[a, b, m]
        kind = TYPE_SHARE[m] if structure.has_types else sp.S.One
        if self.by_class and (structure.degrees == "assortative" or structure.weights == "measured"):
            return Delta(a, *channel) * Links(structure).chance.xreplace({K1: a, K2: b, M1: m})
        if structure.has_classes:
            return (Delta(a, *channel) if channel else STUB_SHARE[a]) * STUB_SHARE[b] * kind
        return Delta(m, *channel) if channel else kind

    def over_links(self, value: sp.Expr, a: Index | None, b: Index, m: Index) -> sp.Expr:
        classes = (b,) if a is None else (a, b)
        return total(value, *(classes if self.structure.has_classes else ()), *self.structure.type(m))
