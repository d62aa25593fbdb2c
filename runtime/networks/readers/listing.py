"""What a reader is asked for, and what it hands back: the links as the source lists them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.output.words import counted
from runtime.reading.rows import listed, plain

COMBINE = ("sum", "max", "mean")
WEIGHT_NAMES = ("weight", "weights", "w")
# Numbers under these names label a link or draw it, and do not measure it.
_LABELS = re.compile(
    r"(edge|link|relation|contact|networkx)?(id|index|row|label|name|key|type|kind|class|category|group|layer|relation"
    r"|code|colou?r|sign|directed|community|cluster|location|place|setting|room|wave|year|start|end|time|timestamp)"
    r"(id|code)?|unnamed\d*|"
)


@dataclass(frozen=True)
class Options:
    """As `read_graph` describes them."""

    columns: Sequence[str] | None = None
    weight: str | None = None
    combine: str | None = None
    header: bool | None = None
    separator: str | None = None
    layout: str | None = None
    sheet: str | None = None
    directed: bool = False
    replay: Mapping[str, Any] | None = None
    where: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, choices in (("combine", COMBINE), ("layout", ("links", "matrix"))):
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"{key} is one of {', '.join(choices)}, not {value!r:.40}")

    def require_none_for_tables(self, reason: str) -> None:
        for key in ("columns", "separator", "layout", "replay", "where"):
            if getattr(self, key):
                raise InputError(f"`{key}` is for tables, and {reason}")


@dataclass
class Listing:
    names: Sequence[str]
    first: Any
    second: Any
    weights: Any
    place: Callable[[int], str] | None = None  # where a link is listed, such as "line 7"
    # For all entries or for each: whether it stands for one direction of a link. None if the source does not say.
    directed: Any = None
    timed: bool = False  # each row is one contact, to be added up
    times: Any = None  # of the rows, if they are to be replayed
    ends: Any = None  # of the same, if each has its own length
    notes: list[str] = field(default_factory=list)
    attributes: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # of each node
    doubt: str = ""  # what else may be wrong if a pair has two weights


def is_label(name: str) -> bool:
    return bool(_LABELS.fullmatch(plain(name)))


def choose_weight(candidates: Sequence[str], wanted: str | None, kind: str) -> str | None:
    """The one that was asked for, the one called weight, or the only one."""
    folded = {name.casefold(): name for name in candidates}
    if wanted is not None:
        if wanted not in candidates and wanted.casefold() not in folded:
            raise InputError(f"weight = {wanted!r:.40} is not a {kind}; there are: {listed(candidates)}")
        return wanted if wanted in candidates else folded[wanted.casefold()]
    named = [name for name in candidates if name.casefold() in WEIGHT_NAMES]
    if len(named or candidates) > 1:
        raise InputError(
            f'several {kind}s could hold the weights ({listed(candidates)}); choose one with weight = "..."'
        )
    return next(iter(named or candidates), None)


def as_number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real | str) or "_" in str(value):
        return None
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


Link = tuple[Any, Any, bool, Mapping[str, Any]]  # its two ends, whether it is directed, and its attributes


def from_attributes(nodes: Mapping[Any, Mapping[str, Any]], links: Sequence[Link], weight: str | None) -> Listing:
    """From nodes and links with attributes, as the graph formats have them."""
    index, notes = {node: number for number, node in enumerate(nodes)}, []
    first, second = ([index.setdefault(link[side], len(index)) for link in links] for side in (0, 1))
    if len(index) > len(nodes):
        added = counted(len(index) - len(nodes), "node")
        notes.append(f"added {added} that only links name, such as {list(index)[-1]!r:.40}")
    numeric = dict.fromkeys(
        key
        for *_, data in links
        for key, value in data.items()
        if key == weight or key.casefold() in WEIGHT_NAMES or as_number(value) is not None
    )
    chosen = choose_weight([key for key in numeric if weight or not is_label(key)], weight, "link attribute")
    if chosen and chosen not in (weight, "weight"):
        notes.append(f"took the weights from the link attribute {chosen!r:.40}")
    if numeric and not chosen:
        attribute = "attributes" if len(numeric) > 1 else "attribute"
        notes.append(f'took no weights from the link {attribute} {listed(numeric)}; to do so, set weight = "..."')
    weights = np.ones(len(links))
    for at, (a, b, _, data) in enumerate(links if chosen else ()):
        if (value := as_number(data.get(chosen or ""))) is None:
            raise InputError(f"the link {a!r:.40} - {b!r:.40} has no single number for {chosen!r}")
        weights[at] = value
    keys = dict.fromkeys(key for data in nodes.values() for key in data)
    limits.require(
        len(keys) * len(index), limits.ATTRIBUTE_VALUES, "the attributes times the nodes", "use an edge list"
    )
    attributes = {key: [_text(nodes.get(node, {}).get(key)) for node in index] for key in keys}
    directed = np.array([link[2] for link in links], bool)
    return Listing(list(map(str, index)), first, second, weights, None, directed, notes=notes, attributes=attributes)


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def with_labels(listing: Listing, labels: Sequence[str | None]) -> Listing:
    """Labels name the nodes if each has its own."""
    if None not in labels and len(set(labels)) == len(listing.names):
        listing.names = list(map(str, labels))
    elif any(labels):
        listing.notes.append("named the nodes by their numbers, as some labels are missing or alike")
    return listing
