"""Edge lists and timed contact lists, as text or as a pandas frame."""

import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.networks.readers.columns import Columns, is_number, named_columns, unnamed_columns
from runtime.networks.readers.formats import from_matrix
from runtime.networks.readers.headers import find_header, require_no_header, usual_width
from runtime.networks.readers.matrices import read_matrix
from runtime.networks.readers.merging import Listing, choose_weight
from runtime.networks.readers.numbers import Numbers
from runtime.networks.readers.rows import COMMENT, Row, filled, is_comment, rows_of

_SAMPLE = 5000
_NETWORKX_DATA = re.compile(r"(?m)(?<= )\{(?:[^}\n]*'weight': ([^,}\n]+)[^}\n]*)?\}$")  # as in `a b {'weight': 2}`


def read_table(text: str, columns: Sequence[str] | None, weight: str | None, header: bool | None) -> Listing:
    rows, separator = rows_of(_NETWORKX_DATA.sub(r"\1", text) if " {" in text[:10_000] else text)
    head = list(islice(rows, _SAMPLE))
    if (width := usual_width(head)) < 2:
        raise InputError("found no rows with two nodes; separate them with commas, semicolons, tabs or spaces")
    if not columns and (matrix := read_matrix(head, rows, separator)):
        choose_weight([], weight, "column", [])
        return matrix
    notes: list[str] = []
    names, start = find_header(head, width, header, notes)
    sample = [cells for _, cells in head[start:] if not is_comment(cells)]
    if columns:
        layout = named_columns(columns, sample, weight, notes, given=True)
        notes += [f"ignored the columns after the first {len(columns)}"] * (width > len(columns))
    elif names:
        layout = named_columns(names, sample, weight, notes)
    else:
        layout = unnamed_columns(sample, width, weight)
    body: Iterable[Row] = chain(head[start:], rows)
    if names:  # files that were joined repeat their header
        body = (row for row in body if row[1] != names)
    listing = _links(body, layout, Numbers(separator), notes)
    if not names and header is None:
        require_no_header(listing, sample)
    return listing


def _links(rows: Iterable[Row], layout: Columns, numbers: Numbers, notes: list[str]) -> Listing:
    index: dict[str, int] = {}
    unit, commented = numbers.unit, array("q")
    first, second, lines, weights = array("q"), array("q"), array("q"), array("d")
    source, target, weight = layout.source, layout.target, layout.weight
    needed = max(source, target, weight or 0) + 1
    for line, cells in rows:
        if unit == "line" and cells[0].startswith(COMMENT) and not (len(cells) >= needed and _has_link(cells, index)):
            commented.extend([line] * (len(cells) >= needed))
            continue
        if len(cells) != needed or not (cells[source] and cells[target]):
            if layout.width and any(cells[layout.width :]):
                raise InputError(
                    f"line {line} has {filled(cells)} cells, not {layout.width}; is a separator in a cell?"
                )
            if len(cells) > max(source, target) and sum(map(bool, cells)) == 1 and cells[source]:
                index.setdefault(cells[source], len(index))  # a node without links
                continue
            cells = cells + [""] * (needed - len(cells))
            if not (cells[source] and cells[target]):
                raise InputError(f"{unit} {line}: a link needs two nodes")
        first.append(index.setdefault(cells[source], len(index)))
        second.append(index.setdefault(cells[target], len(index)))
        weights.append(1.0 if weight is None else numbers.read(cells[weight], line))
        lines.append(line)
    numbers.check()
    if commented:
        notes.append(f"skipped {len(commented)} commented-out row(s), from line {commented[0]}")
    for word in sorted(index.keys() & {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}):
        notes.append(f"took {word!r} as the name of a node; if it marks a missing one, remove those rows")
    names: dict[str, int] = {}
    same = np.array([names.setdefault(name, len(names)) for name in _as_whole_numbers(list(index))], np.int64)
    one, other = (same[np.asarray(end, np.int64)] for end in (first, second))
    return Listing(
        list(names), one, other, weights, lambda row: f"{unit} {lines[row]}", timed=layout.timed, notes=notes
    )


def _as_whole_numbers(names: list[str]) -> list[str]:
    """Nodes 7, 7.0 and 7e+00 are one, in a table that has passed through floating point."""
    if not all(map(is_number, names)):
        return names
    floats = {name: float(name.replace(",", ".")) for name in names if not name.isdigit()}
    if not all(value.is_integer() and abs(value) < 1e15 for value in floats.values()):
        return names
    return [str(int(floats[name])) if name in floats else name for name in names]


def _has_link(cells: Sequence[str], index: dict[str, int]) -> bool:
    """Whether a full row that starts like a comment is a link from a node with a name such as #12."""
    return cells[0] in index or (bool(re.fullmatch(r"#\d+", cells[0])) and cells[0][1:] not in index)


def read_frame(frame: Any, columns: Sequence[str] | None, weight: str | None) -> Listing:
    """A pandas frame with a row for each link, or a matrix with the same labels on both axes."""
    names = [str(name) for name in frame.columns]
    numbered_links = len(names) <= 3 and all(map(str.isdigit, names))
    if not columns and not numbered_links and list(frame.index) == list(frame.columns):
        return from_matrix(frame.to_numpy(), names)

    def cell(value: Any) -> str:
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    values = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    rows = ((number, [*map(cell, row)]) for number, row in enumerate(values) if any(value != "" for value in row))
    head, notes = list(islice(rows, _SAMPLE)), list[str]()
    sample = [cells for _, cells in head]
    if columns or not all(map(is_number, names)):
        layout = named_columns(columns or names, sample, weight, notes, given=bool(columns))
    else:
        layout = unnamed_columns(sample, len(names), weight)
    return _links(chain(head, rows), layout, Numbers(None, "row"), notes)
