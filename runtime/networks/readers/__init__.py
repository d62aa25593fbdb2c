"""Graphs from the files and objects that people have. The content decides the format, and never the name."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.networks.graph import Graph
from runtime.networks.readers import objects, tables
from runtime.networks.readers.gml import read_gml
from runtime.networks.readers.listing import Listing, Options
from runtime.networks.readers.lookalikes import require_a_table
from runtime.networks.readers.market import read_market
from runtime.networks.readers.merging import merge
from runtime.networks.readers.pajek import read_pajek
from runtime.networks.readers.replay import replay_settings
from runtime.networks.readers.ucinet import read_ucinet
from runtime.networks.readers.xml import read_gexf, read_graphml
from runtime.reading import sheets
from runtime.reading.source import conditions
from runtime.reading.text import GUESSED, decode, read_bytes

# Each format, what the start of such a file holds, and its reader.
_FORMATS: dict[str, tuple[str, Callable[[str, str | None], Listing]]] = {
    "Matrix Market": (r"(?i)\A%%? ?matrixmarket", read_market),
    "GraphML": (r"(?s)\A(?=<).*?<(\w+:)?graphml\b", read_graphml),
    "GEXF": (r"(?s)\A(?=<).*?<(\w+:)?gexf\b", read_gexf),
    "Pajek": (r"(?im)^[ \t]*\*vertices[ \t]+\d", read_pajek),
    "GML": (r'(?m)^[ \t]*(\w+[ \t]+("[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\[', read_gml),
    "UCINET DL": (r"(?is)\Adl\b.*?\bn[rc]?[ =]+\d", read_ucinet),
}
_NETWORKX_DATA = re.compile(r"(?m)(?<=[ \t])\{(?:[^}\n]*'weight': ([^,}\n]+)[^}\n]*)?\}$")  # as in `a b {'weight': 2}`


def read_graph(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    weight: str | None = None,
    combine: str | None = None,
    header: bool | None = None,
    separator: str | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    directed: bool = False,
    replay: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Graph:
    """A graph from a file, a networkx graph, a SciPy or NumPy matrix, or a pandas frame of links.

    `columns` names a table's columns in order, `weight` picks the column or attribute with the weights,
    and `combine` (sum, max or mean) settles a pair that is listed more than once. `header`, `separator`,
    `layout` (links or matrix) and a workbook's `sheet` settle a table that can be read in two ways.
    If `directed`, a row from a to b lets a act on b alone. `replay` keeps the times of a list of contacts, and has the
    keys `lasts`, `per_unit`, `repeat` and `serial_dates`. `where` keeps the rows with these values in these columns.
    """
    options = Options(
        columns, weight, combine, header, separator, layout, sheet, directed, replay, conditions(where or {})
    )
    if replay is not None:
        replay_settings(replay)
    is_frame = "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)
    if where and not (is_frame or isinstance(source, str | PathLike)):
        raise InputError(f"`where` is for tables, and this is a {type(source).__name__}")
    if isinstance(source, Graph):
        if (directed and not source.directed) or (replay is not None and not source.timetable):
            raise InputError("this Graph has been read already; give `directed` and `replay` to read_graph")
        return source
    if not isinstance(source, str | PathLike):
        return merge((objects.from_frame if is_frame else _from_object)(source, options), options)
    try:
        return merge(_from_file(Path(source), options), options)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_file(path: Path, options: Options) -> Listing:
    data = read_bytes(path, limits.FILE_BYTES)
    if sheets.is_workbook(data):
        return tables.read_links(sheets.from_workbook(data, options.sheet), options)
    sheets.require_no_sheet(options.sheet)
    text, guessed = decode(data)
    del data
    listing = _from_text(text, options)
    if guessed:
        listing.notes.append(GUESSED)
    return listing


def _from_text(text: str, options: Options) -> Listing:
    head = text[:100_000].lstrip()
    for name, (start, reader) in _FORMATS.items():
        if re.search(start, head):
            options.require_none_for_tables(f"this is a {name} file")
            limits.require(
                len(text), limits.GRAPH_FILE_BYTES, "the size of a file in a graph format", "use an edge list"
            )
            listing = reader(text, options.weight)
            listing.notes.insert(0, f"read as {name}")
            if listing.directed is None and not options.directed:
                listing.notes.append("took its links as undirected")
            return listing
    if not (options.layout or options.columns):
        require_a_table(text)
    if re.search(r"[ \t]\{", head):
        text = _NETWORKX_DATA.sub(r"\1", text)
    return tables.read_links(sheets.from_text(text, options.separator), options)


def _from_object(source: Any, options: Options) -> Listing:
    # An object of a library's type exists only if the library has been imported.
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return objects.from_networkx(source, options.weight)
    if isinstance(source, np.ndarray) or hasattr(source, "tocoo"):
        return objects.from_matrix(source)
    raise InputError(f"cannot make a network from a {type(source).__name__}")
