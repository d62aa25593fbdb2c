"""GML (Himsolt 1997): nested lists of keys and values. networkx's reader cuts a number such as 2e-05 short."""

import html
import re
from typing import Any

from runtime.errors import InputError
from runtime.networks.readers.listing import Link, Listing, from_attributes, with_labels

Pairs = list[tuple[str, Any]]
_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"]|[^\s\[\]"]+')


def read_gml(text: str, weight: str | None) -> Listing:
    graphs = [value for key, value in _parsed(text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"the GML file holds {len(graphs)} graphs; save the one that you want by itself")
    directed = ("directed", "1") in graphs[0]
    nodes: dict[str, dict[str, Any]] = {}
    links: list[Link] = []
    for key, pairs in graphs[0]:
        data = {name: value for name, value in pairs if isinstance(value, str)} if isinstance(pairs, list) else {}
        if key == "node":
            if "id" not in data or data["id"] in nodes:
                raise InputError(f"this is not valid GML: a node has no id, or the id of another: {data!r:.80}")
            nodes[data.pop("id")] = data
        elif key == "edge":
            if not {"source", "target"} <= data.keys():
                raise InputError(f"this is not valid GML: an edge lacks its source or its target: {data!r:.80}")
            links.append((data.pop("source"), data.pop("target"), directed, data))
    listing = from_attributes(nodes, links, weight)
    return with_labels(listing, listing.attributes.get("label") or listing.attributes.get("name") or [None])


def _parsed(text: str) -> Pairs:
    open_lists: list[Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"this is not valid GML: line {line} has {token!r:.30} where a {'value' if key else 'key'} is due"
            )
        else:
            value = [] if token == "[" else html.unescape(token.strip('"'))
            open_lists[-1].append((key, value))
            if isinstance(value, list):
                open_lists.append(value)
            key = None
    if key or open_lists[1:]:
        raise InputError("this is not valid GML: the file ends before its last bracket")
    return open_lists[0]
