"""Adjacency matrices in a table: with names on top, beside, on both sides or nowhere."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from runtime.errors import InputError
from runtime.networks.readers.columns import end_columns
from runtime.networks.readers.listing import Listing, Options, is_label
from runtime.reading.numbers import is_figure, is_number, value_of
from runtime.reading.rows import Row, filled, is_comment, is_error, is_total, listed, plain
from runtime.reading.sheets import Sheet

_NO_VALUE = ("", "na", "n/a", "nan", "-", "x")  # on the diagonal
_TITLES = 20
Cells = Sequence[str]


@dataclass(frozen=True)
class _Shape:
    start: int  # the first row of numbers
    columns: dict[int, str]  # the name of the node in each column of numbers
    label: int | None  # the column that names the rows; without one they are in the order of the columns
    words: str
    ignored: Sequence[str] = ()


def read_matrix(head: Sequence[Row], sheet: Sheet, options: Options) -> Listing | None:
    """None if the table is no matrix. `head` has more rows than a matrix of its width would."""
    head = [row for row in head if not is_comment(row[1]) or _is_corner(row[1], head)]
    rows = [cells for _, cells in head]
    if not rows:
        return None
    shape = _labelled(rows, options) or _by_position(rows, options)
    if shape is None:
        if options.layout:
            raise InputError("this is no square matrix of numbers, with or without names")
        _require_one_mode(rows)
        return None
    listing = _entries(shape, chain(head[shape.start :], sheet.rows), sheet)
    listing.notes.insert(0, f"read as an adjacency matrix {shape.words}")
    if titles := [line for line, _ in head[: shape.start - ("on top" in shape.words)]]:
        unit = sheet.unit + "s" * (len(titles) > 1)
        listing.notes.append(f"skipped {unit} {', '.join(map(str, titles))} above the matrix")
    if shape.ignored:
        listing.notes.append(f"ignored the column{'s' * (len(shape.ignored) > 1)} {listed(shape.ignored)}")
    return listing


def _is_corner(cells: Cells, head: Sequence[Row]) -> bool:
    return cells[0] == "#" and len(cells) > 2 and cells[-1] in {row[0] for _, row in head}


def _key(label: str) -> str:
    """R turns `1` into `V1` or `X1`, and `Ann Lee` into `Ann.Lee`."""
    if is_number(label):
        return f"{value_of(label):.15g}"
    key = plain(label) or label
    return key[1:] if key[:1] in ("v", "x") and key[1:].isdigit() else key


def _labelled(rows: Sequence[Cells], options: Options) -> _Shape | None:
    """Names on top that some column repeats."""
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    for at, cells in enumerate(rows[:_TITLES]):
        below = [row for row in rows[at + 1 :] if filled(row) > 1]
        top = ["", *cells] if len(cells) == width - 1 else cells
        if any(map(is_number, top)) and any(filled(row) >= width - 1 > 1 for row in rows[:at]):
            break  # numbers under a header
        if len(top) == width and 2 <= len(below) <= 2 * width and not _may_be_numbers(top, options):
            for label in dict.fromkeys(
                [0, *(n for n, name in enumerate(top) if not name), *range(width)[:50], width - 1]
            ):
                # In a symmetric matrix the first row of weights also repeats a column.
                if is_number(top[label]) and not options.header:
                    continue
                if columns := _matching(top, below, label):
                    others = [name for n, name in enumerate(top) if name and n != label and n not in columns]
                    return _Shape(at + 1, columns, label, "with names on top and beside", others)
        if end_columns(cells) or (len(cells) == width and any(map(is_number, cells))):
            break  # what follows is no header
    return None


def _matching(top: Cells, below: Sequence[Cells], label: int) -> dict[int, str]:
    """The columns of numbers that the column `label` names, if it names most rows so."""
    names = [row[label] for row in below if label < len(row) and not is_total(row[label])]
    keys = set(map(_key, names))
    columns = {n: name for n, name in enumerate(top) if n != label and name and _key(name) in keys}
    allowed = len(names) // 3 if len(columns) > 3 else 0  # three columns may well be links, so there every row must fit
    if len(columns) < 2 or not 0 <= len(names) - len(columns) <= allowed:
        return {}
    if len(keys) < len(names) and any(map(is_number, names)):
        return {}
    return columns if all(_is_cell(row[n]) for row in below[:2] for n in columns if n < len(row)) else {}


def _may_be_numbers(top: Cells, options: Options) -> bool:
    """Whether a row may be a first link, or the first row of a matrix without names."""
    if options.header is not None:
        return not options.header
    return all(map(is_number, top)) or (
        len(top) <= 4 and all(top[:2]) and is_number(top[2 % len(top)]) and not is_number(top[1])
    )


def _is_cell(cell: str) -> bool:
    return is_figure(cell) or is_error(cell) or cell.casefold() in _NO_VALUE


def _by_position(rows: Sequence[Cells], options: Options) -> _Shape | None:
    """A square of numbers at the foot of the table, with names on one side at most."""
    rows = rows[: max((at + 1 for at, row in enumerate(rows) if filled(row) > 1), default=0)]
    if not rows:
        return None
    lower = rows[len(rows) // 2 :]
    width = max(map(filled, lower))
    words = [n for n in range(width) if not any(_is_cell(row[n]) for row in lower[-3:] if row[n:])]
    numbers = [row for row in rows if filled(row) > 1 and (is_number(row[1]) or is_error(row[1]))]
    if not words and len(numbers) == width - 1 > 2 and all(row[0].isdigit() for row in numbers):
        words = [0]  # ids, beside a square
    places, start = [n for n in range(width) if n not in words], len(rows) - width + len(words)
    if not 0 <= start <= _TITLES or len(places) < 2:
        return None
    square = [[row[n] if n < len(row) else "" for n in places] for row in rows[start:]]
    above = rows[start - 1] if start else []
    top = [above[n] for n in places if above[n:]] if len(above) >= width else above
    named = len(set(top) - {""}) == len(top) == len(places) and options.header is not False
    if not all(map(_is_cell, chain(*square[:50], square[-1]))):
        return None
    if any(filled(row) >= len(places) and is_number(row[1]) for row in rows[: start - named]):
        return None  # the numbers go on above
    beside = [row[words[0]] for row in rows[start:] if row[words[0] :]] if words else []
    labelled = len(set(beside)) == len(places) and (words[0] == 0 or not named)
    if not options.layout and not _is_plausible(square, bool(end_columns(above)), bool(words)):
        return None
    if options.header is None and not (named or words) and len(places) > 3 and _counts_up(square[0][1:]):
        raise InputError("the first row of the matrix may be names or weights; set header = true or header = false")
    if labelled:
        names, how = beside, "with names on top and others beside, in the same order" if named else "with names beside"
    elif named:
        names, how = list(top), "with names on top"
    else:
        names, how = [str(node) for node in range(1, len(places) + 1)], "with nodes numbered from 1"
    ignored = [above[n] if named and len(above) >= width else str(n + 1) for n in words[labelled:]]
    return _Shape(start, dict(zip(places, names, strict=True)), None, how, ignored)


def _counts_up(cells: Cells) -> bool:
    return list(cells) in ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _is_plausible(square: Sequence[Cells], usual_names: bool, beside_words: bool) -> bool:
    """A matrix has an empty diagonal or is symmetric. Up to three columns could be links, and must be both."""
    values = [[value_of(cell) if is_number(cell) else 0.0 for cell in row] for row in square]
    diagonal = {row[at] for at, row in enumerate(values) if row[at] == row[at]}
    symmetric = all(row[other] == values[other][at] for at, row in enumerate(values) for other in range(at))
    if usual_names or beside_words or len(square) == 2:
        return symmetric and diagonal <= {0} and not (usual_names and len(square) <= 3)
    if len(square) == 3 and symmetric and not diagonal <= {0}:
        raise InputError('three rows of three numbers may be links or a matrix; set layout = "links" or "matrix"')
    return diagonal <= {0} or (len(square) > 3 and (symmetric or diagonal == {1}))


def _require_one_mode(rows: Sequence[Cells]) -> None:
    """Different names on top and beside, over nothing but numbers."""
    width = filled(rows[-1])
    start = next(at for at, row in enumerate(rows) if len(row) >= width - 1)
    top, body = rows[start], [row for row in rows[start + 1 :] if len(row) >= width]
    if width < 3 or len(body) < 2 or end_columns(top) or (top[0] and is_label(top[0])) or is_number(top[-1]):
        return
    beside, cells = [row[0] for row in body], {cell for row in body for cell in row[1:]}
    named = not any(map(is_number, beside)) or (not top[0] and cells <= {"0", "1", ""})
    if named and len(set(beside)) == len(beside) and all(map(_is_cell, cells)):
        raise InputError(
            "this seems to be a two-mode matrix, with other names on top than beside. List its links; "
            'or, if each row is one, set layout = "links" or name the `columns`'
        )


def _entries(shape: _Shape, rows: Iterable[Row], sheet: Sheet) -> Listing:
    names, places, unit, numbers = list(shape.columns.values()), list(shape.columns), sheet.unit, sheet.numbers()
    index = {_key(name): at for at, name in enumerate(names)} | {name: at for at, name in enumerate(names)}
    first, second, values, lines, notes = array("q"), array("q"), array("d"), dict[int, int](), []
    for line, cells in rows:
        label = "" if shape.label is None else "".join(cells[shape.label : shape.label + 1])
        row = len(lines) if shape.label is None else index.get(label, index.get(_key(label)))
        if (row is None and is_total(label)) or (len(lines) == len(names) and filled(cells) == 1):
            notes.append(f"skipped {unit} {line}, below the matrix")
            continue
        if row is None or row in lines or row == len(names):
            raise InputError(f"{unit} {line}: the row {label!r:.40} of the matrix stands twice or has no column")
        if len(cells) <= places[-1] or filled(cells) > len(places) + len(shape.ignored) + 1:
            raise InputError(f"{unit} {line}: a row of the matrix has a cell for each of the {len(names)} columns")
        names[row], lines[row] = label or names[row], line
        if sheet.is_workbook:
            sheet.require_no_error(line, cells, (place for place in places if place != places[row]))
        for column, cell in enumerate(cells[place] for place in places):
            if column == row and (cell.casefold() in _NO_VALUE or is_error(cell)):
                continue
            if cell and (value := numbers.read(cell, line)):
                first.append(row)
                second.append(column)
                values.append(value)
    numbers.check()
    for name in filter(is_error, names):
        raise InputError(f"a name of the matrix is the error {name}; mend it in the spreadsheet")
    if len(lines) != len(names) or len(set(names)) != len(names):
        raise InputError(f"the matrix has {len(names)} columns but {len({names[row] for row in lines})} different rows")
    return Listing(names, first, second, values, lambda link: f"{unit} {lines[first[link]]}", True, notes=notes)
