"""Adjacency matrices in text."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from runtime.errors import InputError
from runtime.networks.readers.columns import end_columns, is_number
from runtime.networks.readers.merging import Listing
from runtime.networks.readers.numbers import Numbers
from runtime.networks.readers.rows import Row, filled, is_comment

_NO_VALUE = ("na", "n/a", "nan", "-", "x")  # on the diagonal


def read_matrix(head: Sequence[Row], rest: Iterable[Row], separator: str | None) -> Listing | None:
    """A table whose first column repeats its first row, or a square one of numbers, is a matrix; None for any other."""
    head = [row for row in head if not is_comment(row[1])]
    if _is_unlabelled(head):
        numbered = ((line, [str(at), *cells]) for at, (line, cells) in enumerate(chain(head, rest), 1))
        listing = _matrix_rows([str(at + 1) for at in range(len(head[0][1]))], numbered, Numbers(separator))
        return replace(listing, notes=["read the square table as an adjacency matrix, with nodes numbered from 1"])
    for at, (_, cells) in enumerate(head[:20]):
        top, below = cells[: filled(cells)], head[at + 1 :]
        if top[1:] == [f"V{number}" for number in range(1, len(below) + 1)]:
            top = [cell.removeprefix("V") for cell in top]  # R numbers rows 1, 2, ... and columns V1, V2, ...
        firsts = {row[0].casefold() for _, row in below}
        # The corner cell may hold a word, be empty, or be left out.
        labels = top if top[0].casefold() in firsts and top[0] not in top[1:] else top[1:]
        # Three columns may well be links, so there every row must fit.
        misfits = len(below) - len(firsts & {label.casefold() for label in labels})
        if len(labels) < 2 or len(below) < 2 or misfits > (len(below) // 3 if len(labels) > 3 else 0):
            if end_columns(top):
                break  # the header of an edge list
            continue
        if len(below[0][1]) > len(labels) and not (len(top) == 3 and len(labels) == 2 and top[0]):
            return _matrix_rows(labels, chain(below, rest), Numbers(separator))
    return None


def _is_unlabelled(head: Sequence[Row]) -> bool:
    """As many rows as columns, all numbers. Three such rows could be links, unless the diagonal is zero."""
    rows = [cells for _, cells in head]
    if len(rows) < 3 or any(len(row) != len(rows) for row in rows) or not all(map(is_number, chain(*rows[:3]))):
        return False
    return len(rows) > 3 or not any(float(row[at].replace(",", ".")) for at, row in enumerate(rows))


def _matrix_rows(labels: Sequence[str], rows: Iterable[Row], numbers: Numbers) -> Listing:
    index = {label.casefold(): at for at, label in enumerate(labels)} | {label: at for at, label in enumerate(labels)}
    names, lines = list(labels), dict[int, int]()
    first, second, values = array("q"), array("q"), array("d")
    for line, (label, *cells) in rows:
        row = index.get(label, index.get(label.casefold()))
        if row is None or row in lines:
            raise InputError(f"line {line}: the row {label!r:.40} of the matrix stands twice or has no column")
        if len(cells) < len(labels) or any(cells[len(labels) :]):
            raise InputError(f"line {line}: a row of the matrix has a cell for each of the {len(labels)} columns")
        names[row], lines[row] = label, line
        for at, cell in enumerate(cells[: len(labels)]):
            if cell and not (at == row and cell.casefold() in _NO_VALUE) and (value := numbers.read(cell, line)):
                first.append(row)
                second.append(at)
                values.append(value)
    numbers.check()
    if len(lines) != len(labels):
        raise InputError(f"the matrix has {len(labels)} columns but {len(lines)} different rows")
    return Listing(names, first, second, values, lambda link: f"line {lines[first[link]]}", directed=True)
