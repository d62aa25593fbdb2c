"""Edge lists, timed contact lists and labelled adjacency matrices."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.readers.columns import Columns, end_columns, is_header, is_number, named_columns, unnamed_columns
from runtime.readers.formats import from_matrix
from runtime.readers.merging import Listing, choose_weight
from runtime.readers.rows import COMMENT, Row, rows_of

_SAMPLE = 5000
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")


class Numbers:
    """Reads weights with a decimal point or a decimal comma, but not both, and never 1,000 by guessing."""

    def __init__(self, separator: str | None) -> None:
        self.comma_is_usual = separator == ";"
        self.point: Row | None = None
        self.comma: Row | None = None
        self.plainly_decimal = False

    def read(self, cell: str, line: int, unit: str = "line") -> float:
        if "," in cell:
            self.comma = self.comma or (line, [cell])
            self.plainly_decimal |= not _GROUPED.fullmatch(cell)
        elif "." in cell and not self.point:
            self.point = line, [cell]
        try:
            if "_" not in cell:
                return float(cell.replace(",", "."))
        except ValueError:
            pass
        fault = f"{cell!r:.40} is not a number" if cell else "is missing"
        raise InputError(f"{unit} {line}: the weight {fault}")

    def check(self) -> None:
        if self.comma and (self.point or not (self.plainly_decimal or self.comma_is_usual)):
            beside = f", and line {self.point[0]} has {self.point[1][0]!r:.30}" if self.point else ""
            raise InputError(
                f"line {self.comma[0]}: the comma in {self.comma[1][0]!r:.30} may mark decimals or thousands{beside}; "
                "write the weights with a decimal point and nothing else"
            )


def _filled(cells: Sequence[str]) -> int:
    return max(at for at, cell in enumerate(cells) if cell) + 1


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(COMMENT)


def read_table(text: str, columns: Sequence[str] | None, weight: str | None) -> Listing:
    rows, separator = rows_of(text)
    head = list(islice(rows, _SAMPLE))
    body = [cells for _, cells in head if not _is_comment(cells)]
    widths = Counter(_filled(cells) for cells in body[len(body) // 2 :])
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    if width < 2:
        raise InputError("found no rows with two nodes; separate them with commas, semicolons, tabs or spaces")
    if not columns and (matrix := _matrix(head, rows, separator)):
        choose_weight([], weight, "column", [])
        return matrix
    notes: list[str] = []
    header, start = _top(head, width, notes)
    sample = [cells for _, cells in head[start:] if not _is_comment(cells)]
    if columns:
        layout = named_columns(columns, sample, weight, notes, given=True)
    elif header:
        layout = named_columns(header, sample, weight, notes)
    else:
        layout = unnamed_columns(sample, width, weight)
    return _links(chain(head[start:], rows), layout, Numbers(separator), notes)


def _top(head: Sequence[Row], width: int, notes: list[str]) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the links begin. Only titles and comments may stand above."""
    body = [cells for _, cells in head if not _is_comment(cells)]
    header, titles = None, []
    for at, (line, cells) in enumerate(head[:200]):
        below = [row for _, row in head[at + 1 : at + 300] if not _is_comment(row) and _filled(row) >= min(width, 2)]
        if _is_comment(cells):
            bare = [cells[0].lstrip("#%/ "), *cells[1:]]
            bare = bare[1:] if not bare[0] and len(bare) > width else bare
            header = bare if len(bare) >= width and end_columns(bare) and len(bare) <= max(map(len, body)) else header
            continue
        later_header = any(end_columns(row) and is_header(row, below[n + 1 :]) for n, row in enumerate(below[:10]))
        if _filled(cells) >= width and not later_header and is_header(cells, below):
            header, at = cells, at + 1
            break
        known = any(cell in row for cell in cells[:2] if cell for row in below)
        if not (_filled(cells) == 1 or (later_header and not (known and _filled(cells) == width)) or (_filled(cells) != width and not known and not is_number(cells[0]))):
            break
        titles.append(line)
    if titles:
        notes.append(f"skipped line(s) {', '.join(map(str, titles[:10]))} as a title")
    return header, at


def _links(rows: Iterable[Row], layout: Columns, numbers: Numbers, notes: list[str], unit: str = "line") -> Listing:
    index: dict[str, int] = {}
    first, second, lines, weights = array("q"), array("q"), array("q"), array("d")
    source, target, weight = layout.source, layout.target, layout.weight
    needed = max(source, target, weight or 0) + 1
    for line, cells in rows:
        if unit == "line" and cells[0].startswith(COMMENT) and not _has_link(cells, layout, index):
            continue
        if layout.width and len(cells) > layout.width and any(cells[layout.width :]):
            raise InputError(f"line {line} has {_filled(cells)} cells, not {layout.width}; is a separator in a cell?")
        if len(cells) > max(source, target) and sum(map(bool, cells)) == 1 and cells[source]:
            index.setdefault(cells[source], len(index))  # a node without links
            continue
        if len(cells) < needed:
            cells = cells + [""] * (needed - len(cells))
        if not (cells[source] and cells[target]):
            raise InputError(f"{unit} {line}: a link needs two nodes")
        first.append(index.setdefault(cells[source], len(index)))
        second.append(index.setdefault(cells[target], len(index)))
        weights.append(1.0 if weight is None else numbers.read(cells[weight], line, unit))
        lines.append(line)
    numbers.check()
    # One name typed with composed and with separate accents is one node.
    names: dict[str, int] = {}
    same = np.array([names.setdefault(unicodedata.normalize("NFC", name), len(names)) for name in index], np.int64)
    ends = (same[np.asarray(end, np.int64)] for end in (first, second))
    return Listing(list(names), *ends, weights, lambda row: f"{unit} {lines[row]}", timed=layout.timed, notes=notes)


def _has_link(cells: Sequence[str], layout: Columns, index: dict[str, int]) -> bool:
    """Whether a row that starts like a comment is a link from a node with a name such as #12."""
    if len(cells) != layout.width or not re.fullmatch(r"[#%]\w+", cells[0]):
        return False
    return cells[0] in index or (layout.weight is not None and is_number(cells[layout.weight]))


def _matrix(head: Sequence[Row], rest: Iterable[Row], separator: str | None) -> Listing | None:
    """A table whose first column repeats its first row is a matrix."""
    head = [row for row in head if not _is_comment(row[1])]
    for at, (_, cells) in enumerate(head[:20]):
        top, below = cells[: _filled(cells)], head[at + 1 :]
        firsts = [row[0] for _, row in below]
        if len(set(firsts)) < max(len(firsts), 2):
            continue
        # The corner cell may hold a word, be empty, or be left out.
        labels = top[1:] if top[0] not in firsts or top[0] in top[1:] else top
        if not set(firsts) <= set(labels) or any(len(row) <= len(labels) for _, row in below):
            continue
        if len(top) == 3 and len(labels) == 2 and top[0]:
            continue  # three links are likelier than a matrix of two nodes
        return _matrix_rows(labels, chain(below, rest), Numbers(separator))
    return None


def _matrix_rows(labels: Sequence[str], rows: Iterable[Row], numbers: Numbers) -> Listing:
    index = {label: at for at, label in enumerate(labels)}
    lines: dict[int, int] = {}
    first, second, values = array("q"), array("q"), array("d")
    for line, cells in rows:
        if cells[0] not in index or index[cells[0]] in lines or _filled(cells) > len(labels) + 1 or len(cells) <= len(labels):
            raise InputError(f"line {line}: each label of the matrix has one row, with a cell for each label")
        lines[index[cells[0]]] = line
        for at, cell in enumerate(cells[1 : len(labels) + 1]):
            if cell and (value := numbers.read(cell, line)):
                first.append(index[cells[0]])
                second.append(at)
                values.append(value)
    numbers.check()
    if len(lines) != len(labels):
        raise InputError(f"the matrix has {len(labels)} columns but {len(lines)} different rows")
    return Listing(labels, first, second, values, lambda link: f"line {lines[first[link]]}", directed=True)


def read_frame(frame: Any, columns: Sequence[str] | None, weight: str | None) -> Listing:
    """A pandas frame with a row for each link, or a matrix with the same labels on both axes."""
    names = [str(name) for name in frame.columns]
    if not columns and len(names) > 3 - any(isinstance(n, str) for n in frame.index) * 2 and list(frame.index) == list(frame.columns):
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
    return _links(chain(head, rows), layout, Numbers(None), notes, unit="row")
