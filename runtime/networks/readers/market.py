"""Matrix Market (Boisvert, Pozo and Remington 1996). SciPy's reader cuts short any value that it does not expect."""

import re
from array import array
from collections.abc import Iterator

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.listing import Listing, choose_weight
from runtime.output.words import counted
from runtime.reading.numbers import Numbers
from runtime.reading.rows import Row, lines_of

_BANNER = r"%%? ?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|pattern)\s+(general|symmetric)\s*"


def read_market(text: str, weight: str | None) -> Listing:
    choose_weight([], weight, "column")
    if not (banner := re.fullmatch(_BANNER, opening := text.lstrip()[:200].partition("\n")[0].lower())):
        raise InputError(f"a Matrix Market file of weights is real, and general or symmetric, not {opening!r:.90}")
    sparse, field, symmetric = banner[1] == "coordinate", banner[2], banner[3] == "symmetric"
    rows = ((n, line.split()) for n, line in enumerate(lines_of(text), 1) if line.strip() and line.lstrip()[0] != "%")
    size, promised = _sizes(rows, sparse, symmetric)
    places = ((row, column) for column in range(size) for row in range(column if symmetric else 0, size))
    first, second, lines, values = array("q"), array("q"), array("q"), array("d")
    numbers, width, count = Numbers(None), (2 if sparse else 0) + (field != "pattern"), 0
    for count, (line, cells) in enumerate(rows, 1):
        if len(cells) != width or count > promised:
            entries = f"{counted(promised, 'entry')} of {counted(width, 'number')}"
            raise InputError(f"line {line}: the Matrix Market header promises {entries}")
        value = 1.0 if field == "pattern" else numbers.read(cells[-1].lower().replace("d", "e"), line)
        if field == "integer" and not value.is_integer():
            raise InputError(f"line {line}: the header says integer, but a value is {value:g}; write real there")
        if sparse and not all(cell.isdecimal() and len(cell) < 19 and 0 < int(cell) <= size for cell in cells[:2]):
            raise InputError(f"line {line}: a row and a column are whole numbers from 1 to {size}")
        row, column = (int(cells[0]) - 1, int(cells[1]) - 1) if sparse else next(places)
        if sparse or value:
            first.append(row)
            second.append(column)
            values.append(value)
            lines.append(line)
    numbers.check()
    if count < promised:
        raise InputError(f"the Matrix Market header promises {promised:,} entries, but the file holds {count:,}")
    names = [str(node) for node in range(1, size + 1)]
    return Listing(names, first, second, values, lambda link: f"line {lines[link]}", directed=not symmetric)


def _sizes(rows: Iterator[Row], sparse: bool, symmetric: bool) -> tuple[int, int]:
    """The nodes, and the entries that follow."""
    line, cells = next(rows, (1, []))
    if len(cells) != 2 + sparse or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        raise InputError(f"this is not valid Matrix Market: line {line} should give the sizes")
    size, columns, *entries = map(int, cells)
    limits.require(size, limits.NODES // 10, "the number of nodes")
    if size != columns:
        raise InputError(f"a matrix of {size} by {columns} is two-mode; list its links, with a name for every node")
    return size, entries[0] if sparse else size * (size + 1) // 2 if symmetric else size * size
