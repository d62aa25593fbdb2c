"""GraphML and GEXF, whatever their namespace. networkx's readers drop parts of both in silence."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.listing import Link, Listing, from_attributes
from runtime.output.words import counted


def read_graphml(text: str, weight: str | None) -> Listing:
    root, top = _parsed(text, "GraphML")
    if top.find(".//hyperedge") is not None or top.find(".//locator") is not None:
        raise InputError("GraphML's hyperedges, and graphs that stand in another file, are not read")
    titles = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in root.findall("key")}
    defaults = {
        kind: {
            titles[key.get("id")]: (key.findtext("default") or "").strip()
            for key in root.findall("key")
            if key.get("for", "all") in (kind, "all") and key.find("default") is not None
        }
        for kind in ("node", "edge")
    }

    def data(element: Element) -> dict[str, str]:
        own = {each.get("key", ""): (each.text or "").strip() for each in element.findall("data") if not len(each)}
        return defaults[element.tag] | {titles.get(key, key): value for key, value in own.items() if value}

    links: list[Link] = []
    for graph in top.iter("graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        links += [(*_ends(e), e.get("directed", usual) in ("true", "1"), data(e)) for e in graph.findall("edge")]
    return _flattened(top, "graph", data, links, weight)


def read_gexf(text: str, weight: str | None) -> Listing:
    _, top = _parsed(text, "GEXF")
    declared = {
        kind: [each for group in top.findall("attributes") if group.get("class") == kind for each in group]
        for kind in ("node", "edge")
    }
    titles = {kind: {each.get("id"): each.get("title") for each in group} for kind, group in declared.items()}
    defaults = {
        kind: {each.get("title") or "": each.findtext("default") for each in group if each.findtext("default")}
        for kind, group in declared.items()
    }
    if any("weight" in edge.attrib for edge in top.iter("edge")):
        defaults["edge"].setdefault("weight", "1")  # as the format defines

    def data(element: Element) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for each in element.findall("attvalues/attvalue"):
            key = each.get("for") or each.get("id", "")
            name, value = titles[element.tag].get(key) or key, each.get("value")
            own[name] = value if own.get(name, value) == value else [own[name], value]  # it changes in time
        direct = {key: element.get(key) for key in ("weight", "label") if key in element.attrib}
        return defaults[element.tag] | direct | own

    usual = top.get("defaultedgetype", "undirected")
    links = [(*_ends(edge), edge.get("type", usual).lower() == "directed", data(edge)) for edge in top.iter("edge")]
    listing = _flattened(top, "nodes", data, links, weight)
    if any(each.tag == "spell" or {"start", "end", "timestamp"} & each.attrib.keys() for each in top.iter()):
        listing.notes.append("discarded the times at which nodes and links exist")
    return listing


def _parsed(text: str, kind: str) -> tuple[Element, Element]:
    """The root without namespaces, and its one graph."""
    if "<!ENTITY" in text:
        raise InputError("the file defines XML entities, which a graph has no need of")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))  # it is decoded already
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid {kind}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"the {kind} file holds {len(graphs)} graphs; save the one that you want by itself")
    tags = Counter(element.tag for element in root.iter())
    copies = tags["default"] * (tags["node"] + tags["edge"])
    limits.require(copies, limits.ATTRIBUTE_VALUES, "the default values times the nodes and links", "use an edge list")
    return root, graphs[0]


def _ends(edge: Element) -> tuple[str, str]:
    if not {"source", "target"} <= edge.attrib.keys():
        raise InputError(f"an edge lacks its source or its target: {edge.attrib!r:.100}")
    return edge.attrib["source"], edge.attrib["target"]


def _flattened(top: Element, inner: str, data: Any, links: Sequence[Link], weight: str | None) -> Listing:
    """A node that holds others is only their folder, unless it has links of its own."""
    linked, every = {end for link in links for end in link[:2]}, list(top.iter("node"))
    if len({node.get("id") for node in every} - {None}) < len(every):
        raise InputError("a node has no id, or the id of another")
    folders = {node for node in every if node.find(inner) is not None}
    nodes = {node.get("id"): data(node) for node in every if node not in folders or node.get("id") in linked}
    listing = from_attributes(nodes, links, weight)
    if folders:
        listing.notes.append(f"read {counted(len(folders), 'nested graph')} into the one network")
    return listing
