"""Graphs from the files and objects that people have."""

import sys
import unicodedata
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.networks.graph import Graph
from runtime.networks.readers import formats, tables
from runtime.networks.readers.merging import COMBINE, Listing, merge
from runtime.text import decode, read_bytes


def read_graph(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    weight: str | None = None,
    combine: str | None = None,
    header: bool | None = None,
) -> Graph:
    """A graph from a file, a networkx graph, a SciPy or NumPy matrix, or a pandas frame of links.

    `columns` names a table's columns in order, `weight` picks the column or attribute with the weights,
    and `combine` (sum, max or mean) settles a pair that is listed more than once. `header` says whether a
    table has one, where that is not plain.
    """
    if combine is not None and combine not in COMBINE:
        raise InputError(f"combine is one of {', '.join(COMBINE)}, not {combine!r:.40}")
    if isinstance(source, Graph):
        return source
    if not isinstance(source, str | PathLike):
        return merge(_from_object(source, columns, weight), combine)
    try:
        return merge(_from_file(Path(source), columns, weight, header), combine)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _from_file(path: Path, columns: Sequence[str] | None, weight: str | None, header: bool | None) -> Listing:
    data = read_bytes(path, limits.FILE_BYTES)
    text, guessed = decode(data)
    if reader := formats.reader_for(text):
        if columns:
            raise InputError("`columns` is for tables, and this file has a graph format")
        limits.require(len(data), limits.GRAPH_FILE_BYTES, "the bytes of a file in a graph format", "use an edge list")
        listing = reader(text, weight)
    else:
        del data
        listing = tables.read_table(unicodedata.normalize("NFC", text), columns, weight, header)
    if guessed:
        listing.notes.append("the file is not all UTF-8; what is not was read as Windows-1252")
    return listing


def _from_object(source: Any, columns: Sequence[str] | None, weight: str | None) -> Listing:
    # An object of a library's type exists only if the library has been imported.
    if "networkx" in sys.modules and isinstance(source, sys.modules["networkx"].Graph):
        return formats.from_networkx(source, weight)
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return tables.read_frame(source, columns, weight)
    if isinstance(source, np.ndarray) or hasattr(source, "tocoo"):
        return formats.from_matrix(source)
    raise InputError(f"cannot make a network from a {type(source).__name__}")
