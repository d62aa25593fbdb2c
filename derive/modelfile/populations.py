"""The tables [types] and [layers], and the choice between them and a plain [network]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from derive.errors import ModelError, unknown
from derive.modelfile.layers import KEYS, OF_THE_WHOLE, LayerTable
from derive.modelfile.networks import (
    LAYERED,
    MEASURED,
    NetworkTables,
    read_bins,
    read_measured,
    read_nodes,
    require_nodes,
    weights_table,
)
from derive.modelfile.tables import Table, at, mapping, text
from derive.modelfile.types import Types, checked_name, read_types
from runtime import limits
from runtime.networks.graph import Graph
from runtime.networks.layered import beside, from_layers
from runtime.networks.network import Network
from runtime.networks.readers.types import read_node_types
from runtime.networks.reduction import reduce_graph
from runtime.networks.stacking import names_of, stacked
from runtime.reading.source import Source

_ABOUT_NODES = ("type", "nodes_file")


def read_network(network: Any, weights: Any, types: Any, layers: Any, folder: Path) -> "NetworkTables | LayeredTables":
    content = network if isinstance(network, Mapping) else {} if network is None else {"graph": network}
    if types is None and layers is None and not any(content.get(key) is not None for key in LAYERED):
        return NetworkTables.of(content, weights, folder)
    return LayeredTables.of(content, weights, types, layers, folder)


@dataclass(frozen=True)
class LayeredTables:
    """The files that it names have been read."""

    network: Table
    stated: Types  # their shares hold unless the nodes are measured
    layers: list[LayerTable]
    graph: Graph | None

    @classmethod
    def of(cls, network: Mapping[str, Any], weights: Any, types: Any, layers: Any, folder: Path) -> "LayeredTables":
        table, stated = Table("network", network, [*KEYS, *OF_THE_WHOLE, "clustering"]), read_types(types, folder)
        if "clustering" in table:
            raise ModelError("[network] clustering: it does not go with types or layers; `groups` give triangles")
        if layers is None:
            own = Table(
                "network", {key: value for key, value in table.content.items() if key not in OF_THE_WHOLE}, KEYS
            )
            found = [LayerTable.of("network", own, weights_table("weights", weights), folder, stated.heads)]
        else:
            table.only([*OF_THE_WHOLE, *_ABOUT_NODES], "[layers]; give it to a layer")
            if weights:
                raise ModelError("[weights]: with [layers], give it to a layer, as in [layers.work.weights]")
            with at("[layers]"):
                names = {checked_name(name): content for name, content in mapping(layers).items()}
                if not 0 < len(names) <= limits.LAYERS:
                    raise ModelError(f"there are between 1 and {limits.LAYERS} layers, not {len(names)}")
            found = [
                LayerTable.of(name, Table(f"layers.{name}", own, KEYS), None, folder, stated.heads)
                for name, own in names.items()
            ]
        if not (measured := [each for each in found if each.form in MEASURED]):
            table.only(["nodes", *(key for key in KEYS if key not in _ABOUT_NODES)], "a network that is not measured")
            return cls(table, stated, found, None)
        require_nodes(table, graph := _measured(table, measured, list(stated.shares), folder))
        return cls(table, stated, found, graph)

    @property
    def types(self) -> tuple[str, ...]:
        return self.graph.types if self.graph else tuple(self.stated.shares)

    @property
    def parameters(self) -> set[str]:
        """Those on which the network itself depends."""
        return set().union(*(each.parameters for each in self.layers))

    @property
    def factors(self) -> dict[str, Any]:
        return {each.name: each.factor for each in self.layers if each.factor.free_symbols}

    def build(self, parameters: Mapping[str, float], figures: Callable[[Network], Mapping[str, float]]) -> Network:
        if not self.graph:
            return self._drawn(self.stated.shares, read_nodes(self.network), parameters)
        bins, degree_bins = read_bins(self.network)
        with at("[network]"):
            measured = reduce_graph(
                self.graph, lambda own: figures(self.with_drawn(own, parameters)), bins, degree_bins
            )
        return self.with_drawn(measured, parameters)

    def with_drawn(self, measured: Network, parameters: Mapping[str, float]) -> Network:
        """The measured layers fix the nodes and their types, and the others are drawn on these."""
        if all(each.form in MEASURED for each in self.layers):
            return measured
        assert (strata := measured.strata)
        drawn = self._drawn(dict(zip(strata.types, strata.type_share, strict=False)), measured.nodes, parameters)
        if drawn.strata and drawn.strata.overlap:
            raise ModelError("[layers]: `memberships` do not go with a measured layer")
        if len(drawn.share) > strata.type_count:
            raise ModelError("[layers]: beside a measured layer, weights and mixing cannot depend on the degrees")
        return beside(measured, drawn)

    def _drawn(self, shares: Mapping[str, float], nodes: int, parameters: Mapping[str, float]) -> Network:
        layers, notes = [], list(self.stated.notes)
        for each in (each for each in self.layers if each.form not in MEASURED):
            layers += each.build(shares, parameters, own := list[str]())
            notes += [f"{each.name}: {note}" if self.layers[1:] else note for note in dict.fromkeys(own)]
        with at("[layers]"):
            return from_layers(shares, layers, nodes, notes)


def _measured(table: Table, layers: list[LayerTable], types: list[str], folder: Path) -> Graph:
    graphs = {}
    for each in layers:
        if not each.constant:
            raise ModelError(f"{each.table.place} factor: a measured layer of weight 0 has no links; use a parameter")
        graphs[each.name] = read_measured(each.table, str(each.form), folder).scaled(each.constant)
    type_of, notes = None, ["the shares of the types are those of the nodes"] if types else []
    of_layers = [(each.table, [graphs[each.name]]) for each in layers if each.table.place != table.place]
    for own, described in ((table, list(graphs.values())), *of_layers):
        if any(key in own for key in _ABOUT_NODES):
            type_of = _merged(type_of or {}, _types_of_nodes(own, described, folder, notes), own.place)
    if types and type_of is None:
        raise ModelError(
            '[types]: say which node has which, with type = "attribute" or nodes_file = "..." in [network]'
        )
    with at("[network]"):
        return stacked(graphs, type_of, types, notes)


def _types_of_nodes(table: Table, graphs: list[Graph], folder: Path, notes: list[str]) -> dict[str, str | None]:
    name = table.get("type", text, "type")
    if "nodes_file" in table:
        source = table.need("nodes_file", lambda value: Source.of(value, folder))
        linked = dict.fromkeys(node for graph in graphs for node in names_of(graph))
        with at(f"{table.place} nodes_file: {source}"):
            types = read_node_types(source, name, linked, own := list[str]())
        notes += [f"nodes_file: {note}" for note in own]
        return types
    found: dict[str, str | None] = {}
    for graph in (graph for graph in graphs if name in graph.attributes):
        found = _merged(found, dict(zip(names_of(graph), graph.attributes[name], strict=True)), table.place)
    if not found:
        raise ModelError(
            f"{table.place} type: {unknown('node attribute', name, [key for g in graphs for key in g.attributes])}"
        )
    return found


def _merged(known: dict[str, str | None], more: dict[str, str | None], place: str) -> dict[str, str | None]:
    for node in (node for node, kind in more.items() if kind and known.get(node) not in (None, kind)):
        raise ModelError(f"{place} type: the node {node!r:.40} is both {known[node]!r:.40} and {more[node]!r:.40}")
    return known | {node: kind or known.get(node) for node, kind in more.items()}
