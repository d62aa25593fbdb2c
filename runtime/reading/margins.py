"""What stands round a table's data: titles, a header, a row of units, totals and remarks."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice

from runtime.reading.dates import is_date
from runtime.reading.numbers import is_figure, is_number
from runtime.reading.rows import Row, filled, is_comment, is_error, is_gap, is_total, plain

TITLE_LINES = 200
_FOOT = 5  # the last rows of a stream, where totals and remarks may stand
Cells = Sequence[str]


def usual_width(head: Sequence[Row]) -> int:
    """The cells that most rows fill. Titles stand above, so the lower half decides, and a tie goes to the top row."""
    body = [filled(cells) for _, cells in head if not is_comment(cells)]
    widths = Counter(body[len(body) // 2 :])
    return max(widths, key=lambda width: (widths[width], width == body[0], width), default=0)


def _uncommented(cells: Cells, width: int) -> list[str]:
    """The names in a header such as `# source target weight`."""
    bare = [cells[0].lstrip("#%/ "), *cells[1:]]
    return bare[1:] if not bare[0] and len(bare) > width else bare


def _has_value(cells: Cells) -> bool:
    return any(is_figure(cell) or is_date(cell) for cell in cells[:20])


def _is_digit_label(cell: str) -> bool:
    return is_date(cell) or (cell[:1].isdigit() and not is_figure(cell))


def _stands_out(cells: Cells, below: Sequence[Cells]) -> bool:
    """Words above numbers or dates, dates above numbers, an empty corner, or words that their columns never repeat."""
    columns = [[row[at] for row in below if at < len(row) and not is_gap(row[at])] for at in range(len(cells))]
    for cell, column in zip(cells, columns, strict=True):
        if column and not (is_gap(cell) or is_figure(cell) or is_error(cell)):
            over_numbers = 2 * sum(map(is_figure, column)) > len(column)
            over_dates = not is_date(cell) and 2 * sum(map(is_date, column[:9])) > len(column[:9])
            if over_numbers or over_dates:
                # A first row with a mistyped number starts like the others, with a date or a band such as 0-4.
                return not (columns[0] and _is_digit_label(cells[0]) and _is_digit_label(columns[0][0]))
    if not cells[0] and all(cells[1:]) and below and len(columns[0]) == len(below):
        return True
    return not _has_value(cells) and not any(cell in column for cell, column in zip(cells, columns, strict=True))


def find_header(
    head: Sequence[Row],
    width: int,
    stated: bool | None,
    known: Callable[[Cells], object] | None = None,
    is_header: Callable[[Cells, Sequence[Cells]], bool] = _stands_out,
) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the data begin. Only titles and comments may stand above.

    `stated` is the user's word on whether there is one. `known` tells the usual names for this kind of table, and
    `is_header` tells a header from a first row by the rows below it.
    """
    widest = max((len(cells) for _, cells in head if not is_comment(cells)), default=0)
    commented, titles, at = None, 0, 0
    for at, (_, cells) in enumerate(head):
        if is_comment(cells) and (known or cells[0] != "#" or len(cells) != width):  # `#` may head a first column
            bare = _uncommented(cells, width)
            commented = bare if known and width <= len(bare) <= widest and known(bare) else commented
            continue
        below = [row for _, row in head[at + 1 : at + 300] if not is_comment(row) and row != cells]
        below = [row for row in below if filled(row) > 1 or width == 1]
        if known:
            header_follows = any(known(row) and is_header(row, below[n + 1 :]) for n, row in enumerate(below[:10]))
        else:
            header_follows = _words_follow(cells, below, width)
        if stated is not False and _lacks_a_corner(cells, below, width) and (not known or known(cells)):
            return ["", *cells], at + 1
        if filled(cells) >= width and not header_follows and (is_header(cells, below) if stated is None else stated):
            return cells, at + 1
        if titles == TITLE_LINES or not _is_title(cells, below, width, header_follows):
            break
        titles += 1
    return commented, at


def _words_follow(cells: Cells, below: Sequence[Cells], width: int) -> bool:
    """Whether the last row of words above the values is still to come, and holds names rather than units."""
    start = next((at for at, row in enumerate(below[:10]) if _has_value(row)), 0)
    words = [row for row in below[:start] if not is_units(row, below[start:], bracketed=True)]
    if not words or _has_value(cells[1:]) or filled(words[-1]) < width:
        return False
    if filled(cells) >= width and any(map(is_gap, words[-1][1:width])):
        return False  # a first row whose values are missing
    return _stands_out(words[-1], below[start:])


def _is_title(cells: Cells, below: Sequence[Cells], width: int, header_follows: bool) -> bool:
    recurs = any(cell in row for cell in cells[:2] if cell for row in below)
    if filled(cells) == width:
        return header_follows and not recurs
    if below and is_date(cells[0]) and is_date(below[0][0]):
        return False
    return header_follows or filled(cells) == 1 or not (recurs or is_number(cells[0]))


def _lacks_a_corner(cells: Cells, below: Sequence[Cells], width: int) -> bool:
    """R leaves out the header's first cell above the names of the rows: 1, 2, 3, or those of a matrix."""
    if len(cells) != width - 1 or len(cells) < 2:
        return False
    first = [row[0] for row in below]
    return first == [str(n + 1) for n in range(len(first))] or {*map(plain, first)} == {*map(plain, cells)}


def named_header(head: Sequence[Row], wanted: Collection[str], stated: bool | None) -> tuple[list[str] | None, int]:
    """As `find_header`. The row with the most of the `wanted` names is the header, unless it is too narrow."""
    rows = [cells for _, cells in head]
    data = [row for row in head if not is_comment(row[1]) and _has_value(row[1]) and filled(row[1]) > 1]
    wide = [row for row in head if filled(row[1]) > 1]
    width = usual_width(data if 2 * len(data) > len(wide) else wide) if 5 * len(wide) > len(head) else 1
    top = [_uncommented(cells, width) if is_comment(cells) else cells for cells in rows[:TITLE_LINES]]
    keys = {plain(name) or name for name in wanted}

    def score(cells: Cells) -> tuple[int, bool]:
        if not keys or not any(cells) or len(cells) < width - 1:
            return 0, False
        names = {plain(cell) or cell for cell in cells if cell in wanted or not is_figure(cell)}  # 0.4 is not 0-4
        return len(keys & names), filled(cells) >= width

    at = max(range(len(top)), key=lambda at: score(top[at]))
    count, is_wide = score(top[at])
    if stated is False or not count or (count < len(keys) and (is_comment(rows[at]) or not is_wide)):
        return find_header(head, width, stated)
    below = [row for row in rows[at + 1 :] if filled(row) > 1 and not is_comment(row) and not is_total(row[0])]
    return [""] * _lacks_a_corner(top[at], below, width) + top[at], at + 1


def is_units(cells: Cells, below: Sequence[Cells], bracketed: bool = False) -> bool:
    """A first row such as `id, id, (minutes)`: it has no number, and none of its words stands below."""
    if not below or any(map(is_number, cells)) or is_comment(cells):
        return False
    if {*cells} & {cell for row in below for cell in row} - {""}:
        return False
    if bracketed:
        has_brackets = any(re.fullmatch(r"[(\[].*[)\]]|--+", cell) for cell in cells)
        return (has_brackets and not _has_value(cells)) or all(map(is_gap, cells))
    over_numbers = any(
        cell and all(is_number(row[at]) for row in below[:5] if row[at:]) for at, cell in enumerate(cells)
    )
    return over_numbers or all(re.fullmatch(r"[(\[].*[)\]]|-*", cell) for cell in cells)


def without_foot(rows: Iterator[Row], is_foot: Callable[[Cells], bool], unit: str, notes: list[str]) -> Iterator[Row]:
    """For a table that is too long to hold."""
    held = list(islice(rows, _FOOT))
    while more := list(islice(rows, 100)):  # more at once would keep the garbage collector busy
        held += more
        yield from held[:-_FOOT]
        held = held[-_FOOT:]
    while len(held) > 1 and is_foot(held[-1][1]):
        notes.append(f"skipped {unit} {held.pop()[0]} as a total or a remark below the table")
    yield from held


def note_titles(above: Sequence[Row], unit: str, notes: list[str]) -> None:
    if titles := [str(line) for line, cells in above if not is_comment(cells)]:
        notes.append(f"skipped {unit}{'s' * (len(titles) > 1)} {', '.join(titles[:10])} as a title")


def not_data(rows: Sequence[Row], width: int, kept: Collection[str]) -> set[int]:
    """The lines of totals, and of remarks at the foot. A name among `kept` is neither.

    A word such as `all` is a category if it starts several rows of a column of words.
    """
    starts = [next((at, cell) for at, cell in enumerate(cells) if cell) for _, cells in rows]
    counts, lines = Counter(starts), set()
    for (line, cells), (at, cell) in zip(rows, starts, strict=True):
        if is_total(cell) and cell not in kept:
            among_values = any(_has_value(row[at : at + 1]) for _, row in rows[:3])
            if among_values or (counts[at, cell] == 1 and _has_value(cells) and len(rows) > 1):
                lines.add(line)
    for (line, cells), (_, cell) in zip(reversed(rows), reversed(starts), strict=True):
        if line not in lines and (cell in kept or not _is_remark(cells, cell, rows[0][1], width)):
            break
        lines.add(line)
    return lines


def _is_remark(cells: Cells, start: str, first: Cells, width: int) -> bool:
    """Words alone, where the first row has more, or values."""
    if is_figure(start) or is_date(start) or is_error(start):
        return False
    is_prose = len(start.split()) > 2 or bool(re.search(r":|^[*†(]|^(?i:source|note)s?\b", start))
    if _has_value(first[:1]):
        return not _has_value(cells) or (is_prose and not any(map(is_figure, cells)))
    if _is_digit_label(start) and _is_digit_label(first[0]):
        return False  # as in `65 and over`
    return is_prose and (sum(map(bool, cells)) == 1 < width or (_has_value(first) and not _has_value(cells)))
