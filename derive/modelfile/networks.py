"""The tables [network] and [weights] as one numeric description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os.path import expanduser
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.expressions import as_expression, evaluate
from derive.modelfile.tables import Table, at, flag, list_of, mapping, number, text, whole
from runtime import limits
from runtime.networks.graph import Graph
from runtime.networks.network import Network
from runtime.networks.reduction import reduce_graph

_FORMS = {
    "degree": ("nodes", "clustering", "bins"),
    "degrees": ("nodes", "clustering", "bins"),
    "distribution": ("range", "nodes", "clustering", "bins"),
    "erdos_renyi": ("nodes", "bins"),
    "file": ("header", "separator", "layout", "sheet", "columns", "weight", "combine", "bins", "degree_bins", "nodes"),
    "dataset": ("bins", "degree_bins"),
    "graph": ("layout", "columns", "weight", "combine", "bins", "degree_bins"),
}
_KINDS = {"random": ("values", "probabilities"), "fixed": ("values", "links"), "degree": ("function",)}
_DATASETS = ("les_miserables", "karate_club")  # weighted graphs that networkx ships


@dataclass(frozen=True)
class NetworkTables:
    network: Table
    weights: Table
    form: str | None

    @classmethod
    def of(cls, network: Any, weights: Any) -> "NetworkTables":
        keys = dict.fromkeys(key for form, others in _FORMS.items() for key in (form, *others))
        table = Table("network", network if isinstance(network, Mapping) else {"graph": network}, list(keys))
        own = Table("weights", weights or {}, ["kind", "values", "probabilities", "links", "function", "null"])
        kind, form = own.choice("kind", list(_KINDS)), next((form for form in _FORMS if form in table), None)
        own.only(
            ["kind", "null", *_KINDS.get(kind or "", ())],
            f'kind = "{kind}"' if kind else 'a table without kind = "random", "fixed" or "degree"',
        )
        if kind == "fixed":
            table.only(["nodes"], "fixed weights, whose `links` give the degree")
        elif form is None:
            raise ModelError("[network]: give one of degree, degrees, distribution, erdos_renyi, file or dataset")
        else:
            table.only([form, *_FORMS[form]], f"`{form}`")
        return cls(table, own, form)

    @property
    def parameters(self) -> set[str]:
        """Those on which the network itself depends."""
        formulas = (
            self.network.get("distribution", _symbols, set()) - {"k"},
            self.weights.get("function", _symbols, set()) - {"i", "j"},
        )
        return set().union(*formulas)

    def read(self, folder: Path) -> Graph | None:
        """The measured graph, if the network is one."""
        if self.form not in ("file", "dataset", "graph") or isinstance(self.network.content[self.form], Network):
            return None
        from runtime.networks.readers import read_graph

        table = self.network
        if "kind" in self.weights:
            raise ModelError("[weights] kind: a measured network has its own weights; only `null` applies to it")
        source = folder / expanduser(table.need("file", text)) if self.form == "file" else table.content[self.form]
        if self.form == "dataset":
            import networkx

            source = getattr(networkx, f"{table.choice('dataset', _DATASETS)}_graph")()
        options = {
            "columns": table.get("columns", list_of(text)),
            **{key: table.get(key, text) for key in ("weight", "combine", "separator", "layout", "sheet")},
            "header": table.get("header", flag),
        }
        with at(f"[network] {self.form}"):
            graph = read_graph(source, **options)
        if table.get("nodes", whole, graph.nodes) != graph.nodes:
            raise ModelError(f"[network] nodes: the file has {graph.nodes} nodes; leave the key out")
        return graph

    def holding(self, graph: Graph) -> dict[str, Any]:
        """The table [network] with the graph that was read in place of its file."""
        return {"graph": graph, **{key: self.network.content.get(key) for key in ("bins", "degree_bins")}}

    def build(
        self, graph: Graph | None, parameters: Mapping[str, float], figures: Callable[[Network], Mapping[str, float]]
    ) -> Network:
        null = self.weights.choice("null", ("shuffled", "averaged"))
        bins, degree_bins = (self.network.get(key, lambda value: whole(value, 1)) for key in ("bins", "degree_bins"))
        if graph:
            with at("[network]"):
                return reduce_graph(graph, figures, bins, degree_bins, null)
        if bins and null != "shuffled":
            raise ModelError('[network] bins: only a measured network or null = "shuffled" has weights to bin')
        network = self._weighted(parameters)
        with at("[weights] null"):
            return network.shuffled(bins) if null == "shuffled" else network.averaged() if null else network

    def _weighted(self, parameters: Mapping[str, float]) -> Network:
        table, nodes = self.weights, self.network.get("nodes", lambda value: whole(value, 1), 1000)
        kind = table.get("kind", text)
        if kind == "fixed":
            values, links = table.need("values", list_of(number)), table.need("links", list_of(whole))
            with at("[network] nodes"):
                limits.require(nodes, limits.NODES, "the number of nodes")
            with at("[weights]"):
                return Network.from_fixed_weights(values, [min(count, 10**18) for count in links], nodes)
        network = self._unweighted(nodes, parameters)
        if kind == "random":
            values, chances = (table.need("values", list_of(number)), table.need("probabilities", list_of(number)))
            with at("[weights]"):
                return network.with_random_weights(values, chances)
        if kind == "degree":
            formula = table.need("function", lambda value: _formula(value, ["i", "j"], parameters))
            with at("[weights] function"):
                return network.with_degree_weights(lambda i, j: formula(i=i, j=j))
        return network

    def _unweighted(self, nodes: int, parameters: Mapping[str, float]) -> Network:
        table = self.network
        if self.form == "graph":
            return table.content["graph"]
        if self.form == "erdos_renyi":
            return table.need("erdos_renyi", lambda value: Network.erdos_renyi(number(value), nodes))
        if self.form == "degree":
            degrees = table.need("degree", whole)
        elif self.form == "degrees":
            degrees = table.need("degrees", _degree_table)
        else:
            span = table.need("range", _degree_range)
            degrees = table.need(
                "distribution", lambda value: _normalised(span, _formula(value, ["k"], parameters)(k=span))
            )
        clustering = table.get("clustering", number)
        with at("[network]"):
            return Network.from_degrees(degrees, nodes, clustering)


def _formula(value: Any, own: list[str], parameters: Mapping[str, float]) -> Callable[..., Any]:
    if _is_function(value):
        return lambda **arguments: value(*arguments.values())
    formula = as_expression(value)
    for symbol in formula.free_symbols:
        if symbol.name not in (*own, *parameters):
            raise unknown("name", symbol.name, [*own, *parameters])
    return lambda **arguments: evaluate(formula, {**parameters, **arguments})


def _degree_table(value: Any) -> dict[int, float]:
    table = {}
    for key, share in mapping(value).items():
        if not str(key).isascii() or not str(key).isdigit() or len(str(key)) > 18 or int(key) in table:
            raise ModelError(f"each degree is a whole number that stands once, not {key!r:.30}")
        table[int(key)] = number(share)
    return table


def _degree_range(value: Any) -> Any:
    ends = list_of(whole)(value)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ModelError(f"expected the smallest and the largest degree, as in [1, 20], not {value!r:.60}")
    limits.require(ends[1] - ends[0] + 1, limits.CLASSES, "the number of different degrees")
    limits.require(ends[1], limits.DEGREE, "the largest degree")
    return np.arange(ends[0], ends[1] + 1)


def _normalised(degrees: Any, values: Any) -> dict[int, float]:
    values = np.broadcast_to(values, degrees.shape)
    for place in np.flatnonzero(~np.isfinite(values) | (values < 0))[:1]:
        raise ModelError(
            f"it is {values[place]:g} at k = {degrees[place]}; it must be finite and not negative in the range"
        )
    if not values.any():
        raise ModelError("it is zero in the whole range")
    values = values / values.max()
    return dict(zip(degrees.tolist(), values / values.sum(), strict=True))


def _is_function(value: Any) -> bool:
    return callable(value) and not hasattr(value, "free_symbols")


def _symbols(value: Any) -> set[str]:
    return set() if _is_function(value) else {symbol.name for symbol in as_expression(value).free_symbols}
