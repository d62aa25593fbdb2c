"""The tables [network] and [weights] as one numeric description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from derive.errors import ModelError
from derive.modelfile.degrees import degree_law, formula_of, symbols_of
from derive.modelfile.matrices import Matrix
from derive.modelfile.tables import Table, at, flag, list_of, number, text, whole
from runtime import limits
from runtime.networks.density import Density
from runtime.networks.graph import Graph
from runtime.networks.mixing import by_chances
from runtime.networks.network import Network
from runtime.networks.reduction import reduce_graph
from runtime.reading.source import Source, conditions

_OF_ANY_GRAPH = ("layout", "columns", "where", "weight", "combine", "directed", "replay", "bins", "degree_bins")
FORMS = {
    "degree": ("nodes", "clustering", "bins"),
    "degrees": ("nodes", "clustering", "bins", "mixing"),
    "distribution": ("range", "nodes", "clustering", "bins", "mixing"),
    "erdos_renyi": ("nodes", "bins"),
    "file": ("header", "separator", "sheet", *_OF_ANY_GRAPH, "nodes"),
    "dataset": ("bins", "degree_bins"),
    "graph": _OF_ANY_GRAPH,
}
# The keys that make a network one of layers.
LAYERED = ("contacts", "groups", "memberships", "partnerships", "factor", "weights", "type", "nodes_file")
MEASURED = ("file", "dataset", "graph")
_KINDS = {
    "random": ("values", "probabilities", "distribution", "range"),
    "fixed": ("values", "links"),
    "degree": ("function",),
}
_DATASETS = ("les_miserables", "karate_club")  # weighted graphs that networkx ships


def weights_table(name: str, content: Any) -> Table:
    table = Table(
        name, content or {}, ["kind", "null", *dict.fromkeys(key for keys in _KINDS.values() for key in keys)]
    )
    kind = table.choice("kind", list(_KINDS))
    reason = f'kind = "{kind}"' if kind else 'a table without kind = "random", "fixed" or "degree"'
    table.only(["kind", "null", *_KINDS.get(kind or "", ())], reason)
    if "distribution" in table:
        table.only(["kind", "null", "distribution", "range"], "`distribution`")
    elif "range" in table:
        table.need("distribution", text)
    return table


def _file(table: Table, folder: Path) -> tuple[Any, dict[str, Any]]:
    """The path, and the keys that stand with it in `file = { file = ..., sheet = ... }`."""
    if not isinstance(given := table.content["file"], Mapping):
        return Source.of(table.need("file", text), folder).data, {}
    source = table.need("file", lambda value: Source.of({"file": None, **value}, folder))
    for key in (key for key in given if key != "file" and key in table):
        raise ModelError(f"{table.place} {key}: it also stands within `file`; keep one")
    return source.data, {key: getattr(source, key) for key in given if key != "file"}


def read_measured(table: Table, form: str, folder: Path) -> Graph:
    from runtime.networks.readers import read_graph

    source, settings = _file(table, folder) if form == "file" else (table.content[form], {})
    if form == "dataset":
        import networkx

        source = getattr(networkx, f"{table.choice('dataset', _DATASETS)}_graph")()
    options = {
        "columns": table.get("columns", list_of(text)),
        **{key: table.get(key, text) for key in ("weight", "combine", "separator", "layout", "sheet")},
        "header": table.get("header", flag),
        "directed": table.get("directed", flag, False),
        "where": table.get("where", conditions),
        "replay": None,
    } | settings
    if "replay" in table:
        keys: dict[str, Callable[[Any], Any]] = {
            "lasts": number,
            "per_unit": number,
            "repeat": flag,
            "serial_dates": flag,
        }
        own = Table(f"{table.place[1:-1]}.replay", table.content["replay"], list(keys))
        options["replay"] = {key: own.need(key, read) for key, read in keys.items() if key in own}
    with at(f"{table.place} {form}"):
        return read_graph(source, **options)


def weight_parameters(weights: Table) -> set[str]:
    by_degree, density = (weights.get(key, symbols_of, set()) for key in ("function", "distribution"))
    return (by_degree - {"i", "j"}) | (density - {"w"})


def weighted(network: Network, table: Table, parameters: Mapping[str, float]) -> Network:
    """With the random weights, or those by degree, that a table gives."""
    if "distribution" in table:
        ends = table.need("range", list_of(number))
        if len(ends) != 2:
            raise ModelError(f"{table.place} range: expected the smallest and the largest weight, as in [0, 12]")
        formula = table.need("distribution", lambda value: formula_of(value, ["w"], parameters))
        with at(f"{table.place} distribution"):
            density = Density.of(lambda w: formula(w=w), *ends)
            network = network.with_random_weights(density.values, density.chances)
        return replace(network, densities={0: density}, notes=(*network.notes, density.note))
    if (kind := table.get("kind", text)) == "random":
        values, chances = table.need("values", list_of(number)), table.need("probabilities", list_of(number))
        with at(table.place):
            return network.with_random_weights(values, chances)
    if kind == "degree":
        formula = table.need("function", lambda value: formula_of(value, ["i", "j"], parameters))
        with at(f"{table.place} function"):
            return network.with_degree_weights(lambda i, j: formula(i=i, j=j))
    return network


def fixed_weights(table: Table, nodes: int) -> Network:
    values, links = table.need("values", list_of(number)), table.need("links", list_of(whole))
    with at(table.place):
        return Network.from_fixed_weights(values, [min(count, 10**18) for count in links], nodes)


def null_model(network: Network, table: Table, bins: int | None) -> Network:
    null = table.choice("null", ("shuffled", "averaged"))
    with at(f"{table.place} null"):
        return network.shuffled(bins) if null == "shuffled" else network.averaged() if null else network


def with_degree_mixing(network: Network, matrix: Matrix, place: str) -> Network:
    """Mixing between the degrees, in ascending order."""
    names = [f"degree {degree:g}" for degree in network.degree]
    with at(f"{place} mixing"):
        mixing = matrix.between([f"{degree:g}" for degree in network.degree], "degrees", notes := list[str]())
        links = by_chances(network.share * network.degree, mixing, names)
    return replace(network, links=links[..., None], degree_kind="assortative", notes=(*network.notes, *notes))


def read_nodes(table: Table) -> int:
    with at("[network] nodes"):
        limits.require(nodes := whole(table.content.get("nodes", 1000), 1), limits.NODES, "the number of nodes")
    return nodes


def read_bins(table: Table) -> list[int | None]:
    return [table.get(key, lambda value: whole(value, 1)) for key in ("bins", "degree_bins")]


def require_nodes(table: Table, graph: Graph) -> None:
    if table.get("nodes", whole, graph.nodes) != graph.nodes:
        raise ModelError(f"[network] nodes: the file has {graph.nodes} nodes; leave the key out")


@dataclass(frozen=True)
class NetworkTables:
    """One kind of node in one layer. The files that it names have been read."""

    network: Table
    weights: Table
    form: str | None
    graph: Graph | None
    mixing: Matrix | None

    @classmethod
    def of(cls, network: Any, weights: Any, folder: Path) -> "NetworkTables":
        keys = dict.fromkeys(key for form, others in FORMS.items() for key in (form, *others))
        table = Table("network", network if isinstance(network, Mapping) else {"graph": network}, [*keys, *LAYERED])
        own, form = weights_table("weights", weights), next((form for form in FORMS if form in table), None)
        if own.get("kind", text) == "fixed":
            table.only(["nodes"], "fixed weights, whose `links` give the degree")
        elif form is None:
            raise ModelError("[network]: give one of degree, degrees, distribution, erdos_renyi, file or dataset")
        else:
            table.only([form, *FORMS[form]], f"`{form}`")
        graph = None
        if "mixing" in table:
            table.only(["degrees", "distribution", "range", "nodes", "bins", "mixing"], "`mixing`")
        if form in MEASURED and not isinstance(table.content[form], Network):
            if "kind" in own:
                raise ModelError("[weights] kind: a measured network has its own weights; only `null` applies to it")
            require_nodes(table, graph := read_measured(table, form, folder))
        return cls(table, own, form, graph, table.get("mixing", lambda value: Matrix(value, folder)))

    @property
    def parameters(self) -> set[str]:
        """Those on which the network itself depends."""
        return (self.network.get("distribution", symbols_of, set()) - {"k"}) | weight_parameters(self.weights)

    @property
    def types(self) -> tuple[str, ...]:
        given = self.graph or self.network.content.get("graph")
        return given.types if given else ()

    @property
    def factors(self) -> dict[str, Any]:
        return {}

    def build(self, parameters: Mapping[str, float], figures: Callable[[Network], Mapping[str, float]]) -> Network:
        null, (bins, degree_bins) = self.weights.choice("null", ("shuffled", "averaged")), read_bins(self.network)
        if self.graph:
            with at("[network]"):
                return reduce_graph(self.graph, figures, bins, degree_bins, null)
        if bins and null != "shuffled":
            raise ModelError('[network] bins: only a measured network or null = "shuffled" has weights to bin')
        nodes = read_nodes(self.network)
        if self.weights.get("kind", text) == "fixed":
            return null_model(fixed_weights(self.weights, nodes), self.weights, bins)
        network = self._unweighted(nodes, parameters)
        if self.mixing:
            network = with_degree_mixing(network, self.mixing, "[network]")
        return null_model(weighted(network, self.weights, parameters), self.weights, bins)

    def _unweighted(self, nodes: int, parameters: Mapping[str, float]) -> Network:
        table = self.network
        if self.form == "graph":
            return table.content["graph"]
        if self.form == "erdos_renyi":
            return table.need("erdos_renyi", lambda value: Network.erdos_renyi(number(value), nodes))
        degrees = degree_law(table, str(self.form), parameters)
        clustering = table.get("clustering", number)
        with at("[network]"):
            return Network.from_degrees(degrees, nodes, clustering)
