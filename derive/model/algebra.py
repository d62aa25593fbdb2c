"""What the algebra needs to know of a model's numbers: how many classes it has, and which of them are linked."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from derive.analysis.by_type import Pattern
from derive.analysis.scalars import Shape
from derive.analysis.summary import PrintedGeneral, PrintedThreshold
from derive.errors import ModelError, TooLarge
from derive.model.solvers import require, require_method, structure_of, usual_method
from derive.moves import reported_name
from derive.process import Process
from runtime.networks.network import Network

_WRITTEN_OUT = 6  # types times layers


def shape_of(process: Process, network: Network) -> Shape:
    structure, (classes, _, types) = structure_of(network), network.links.shape
    if process.link_rules and not structure.weights_follow_degrees:
        structure, classes = structure.without_classes(), 1  # degrees change, so only their mean is seen
    return Shape(structure, classes, types, frozenset(s.name for s in process.parameters))


def threshold(
    process: Process, network: Network, initial: Mapping[str, Any], method: str, closure: Any
) -> PrintedThreshold | PrintedGeneral:
    require(process, network, "figure", "algebra")
    if method == "pairwise" and closure is None:
        method = usual_method(process, network)
    require_method(process, network, method, closure)
    shape = shape_of(process, network)
    if not (process.durations or network.strata):
        _require_even_shares(process, initial)
        with suppress(TooLarge):
            written_out = PrintedThreshold(process, shape, method, closure)
            _ = written_out.factored_polynomial
            return written_out
    general = PrintedGeneral(process, shape.structure, method, closure)
    general.pattern = _pattern(network, by_degree=method == "pairwise" and process.reinfects)
    return general


def _require_even_shares(process: Process, initial: Mapping[str, Any]) -> None:
    occupied = {reported_name(state) for state in process.roles.occupied}
    placed = (value for state, value in initial.items() if state in occupied)
    if len(occupied) > 1 and any(np.ndim(each) or callable(each) or isinstance(each, Mapping | set) for each in placed):
        raise ModelError("the algebra takes the same shares of susceptible states in every class, and here they differ")


def _pattern(network: Network, by_degree: bool) -> Pattern | None:
    """Where a link can transmit twice, the mean excess degree does not stand for several degrees."""
    if (
        not (strata := network.strata)
        or len(network.share) * len(strata.layers) > _WRITTEN_OUT
        or network.links.shape[2] > 8
    ):
        return None
    if by_degree and ((strata.chances > 0).sum(axis=2) > 1)[:, ~strata.poisson].any():
        return None
    weights = {(a, b, m): float(network.weight[a, b, m]) for a, b, m in np.argwhere(network.links).tolist()}
    types = tuple(strata.types[kind] if strata.types else "" for kind in strata.node_type)
    return Pattern(types, strata.layers, tuple(strata.link_layer.tolist()), weights)
