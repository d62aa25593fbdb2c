"""Nodes placed uniformly on a square torus of unit density, and which of them lie within a radius."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.graph import Graph


@dataclass(frozen=True)
class Torus:
    positions: Array | None  # None where space plays no part
    starts: Array
    nearby: Array  # node i has nearby[starts[i]:starts[i + 1]], sorted

    @classmethod
    def scatter(cls, nodes: int, radius: float | None, seed: Any) -> "Torus":
        if radius is None:
            return cls(None, np.zeros(nodes + 1, np.int64), np.empty(0, np.int32))
        from scipy.spatial import KDTree

        if not radius > 0:
            raise InputError(f"the radius must be positive, not {radius}")
        pairs = nodes * min(np.pi * min(radius, nodes) ** 2, nodes) / 2
        limits.require(pairs, limits.NEARBY_PAIRS, "the pairs of nodes within the radius", "make it smaller")
        side = nodes**0.5
        positions = np.random.default_rng(seed).random((nodes, 2)) * side
        first, second = KDTree(positions, boxsize=side).query_pairs(radius, output_type="ndarray").T
        close = Graph.from_links(nodes, first, second, np.ones(len(first)))
        return cls(positions, close.starts, close.neighbours)
