"""Tables about the types of node: which node has which, and a matrix between them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.readers.listing import listed, plain
from runtime.networks.readers.names import as_whole_numbers
from runtime.reading.numbers import is_number
from runtime.reading.rows import Row, filled, is_comment, is_total
from runtime.reading.sheets import Sheet, read_sheet

_NODE = re.compile(r"(node|person|individual|participant|vertex)?(id|name|label)?")


def _table(sheet: Sheet, width: int) -> list[Row]:
    """Without comments, and without the titles above and the remarks below, which are narrower."""
    rows = [(line, cells) for line, cells in sheet.rows if not is_comment(cells)]
    wide = [at for at, (_, cells) in enumerate(rows) if filled(cells) >= width]
    return rows[wide[0] : wide[-1] + 1] if wide else []


def read_node_types(path: Path, column: str) -> dict[str, str | None]:
    sheet = read_sheet(path)
    rows = _table(sheet, 2)
    start = next((at for at, (_, cells) in enumerate(rows[:20]) if plain(column) in map(plain, cells)), None)
    if start is None:
        raise InputError(f"no column is named {column!r}; the first row has {listed(rows[0][1] if rows else [])}")
    header, body = (
        [plain(name) for name in rows[start][1]],
        [row for row in rows[start + 1 :] if row[1] != rows[start][1]],
    )
    kind = header.index(plain(column))
    others = [at for at, name in enumerate(header) if at != kind]
    named = [at for at in others if header[at] and _NODE.fullmatch(header[at])]
    if len(named or others) != 1:
        raise InputError(
            f"cannot tell which of the columns {listed(rows[start][1])} names the nodes; keep one, as `node`"
        )
    node, types = (named or others)[0], dict[str, str | None]()
    for line, cells in body:
        if len(cells) <= max(node, kind) or not (cells[node] and cells[kind]) or filled(cells) > len(header):
            raise InputError(
                f"{sheet.unit} {line}: expected a node and its type, in the {len(header)} columns of the header"
            )
    for name, (line, cells) in zip(as_whole_numbers([cells[node] for _, cells in body]), body, strict=True):
        if types.setdefault(name, cells[kind]) != cells[kind]:
            raise InputError(
                f"{sheet.unit} {line}: the node {name!r:.40} has two types, {listed([types[name], cells[kind]])}"
            )
    return types


def read_matrix(path: Path, types: Sequence[str], notes: list[str]) -> Array:
    """Labels may stand on top, beside, on both sides or nowhere, and in any order."""
    sheet, size = read_sheet(path), len(types)
    rows = [row for row in _table(sheet, min(size, 2)) if not (is_total(row[1][0]) and row[1][0] not in types)]
    if len(rows) > size + 1 and filled(rows[0][1]) < size:
        rows = rows[-size - 1 :]
    if not size <= len(rows) <= size + 1:
        raise InputError(f"it has {len(rows)} rows; {size} types need {size}, and perhaps one of labels")
    top, body = rows[0][1][: filled(rows[0][1])] if len(rows) > size else None, rows[-size:]
    totals = int(bool(top and is_total(top[-1]) and top[-1] not in types))
    beside = filled(body[0][1]) - totals > size or not is_number(body[0][1][0])
    numbers, matrix = sheet.numbers("entry"), []
    for line, cells in body:
        if (count := filled(cells) - beside - totals) != size:
            raise InputError(f"{sheet.unit} {line} has {count} numbers; {size} types need {size}")
        matrix.append([numbers.read(cell, line) for cell in cells[beside : beside + size]])
        for column in (at for at, value in enumerate(matrix[-1], 1) if not 0 <= value < np.inf):
            raise InputError(f"{sheet.unit} {line}, number {column}: an entry is finite and not negative")
    numbers.check()
    across = _order(top[: len(top) - totals][-size:], types, notes) if top else None
    down = _order([cells[0] for _, cells in body], types, notes) if beside else None
    natural = list(range(size))
    return np.array(matrix)[np.ix_(down or across or natural, across or down or natural)]


def _order(labels: Sequence[str], types: Sequence[str], notes: list[str]) -> list[int] | None:
    """Where each type stands among the labels; None if they only count."""

    def key(label: str) -> str:
        return re.sub(r"[\s_]", "", re.sub(r"[\u2010-\u2015\u2212]", "-", label)).casefold()

    for same in (str, key):
        if sorted(keys := list(map(same, labels))) == sorted(map(same, types)) and len(set(keys)) == len(keys):
            return [keys.index(same(kind)) for kind in types]
    counted = [re.sub(r"^[VX]", "", label) for label in labels]
    if counted in ([str(n) for n in range(first, first + len(types))] for first in (0, 1)):
        notes.append(f"the labels {labels[0]} to {labels[-1]} were taken to be the types in their order")
        return None
    strange = [label for label in labels if key(label) not in map(key, types)]
    fault = f"unknown type {strange[0]!r:.40}" if strange else "a type is missing or stands twice"
    raise InputError(f"{fault} among the labels; the types are {', '.join(types):.300}")
