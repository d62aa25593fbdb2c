"""What stands round a table's data: titles, a header, a row of units, totals and remarks."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from runtime.reading.dates import is_date
from runtime.reading.numbers import is_figure, is_number
from runtime.reading.rows import Row, filled, is_comment, is_gap, is_total, plain

TITLE_LINES = 200
Cells = Sequence[str]


def usual_width(head: Sequence[Row]) -> int:
    """The cells that most rows fill. Titles stand above, so the lower half decides, and a tie goes to the top row."""
    body = [filled(cells) for _, cells in head if not is_comment(cells)]
    widths = Counter(body[len(body) // 2 :])
    return max(widths, key=lambda width: (widths[width], width == body[0], width), default=0)


def uncommented(cells: Cells, width: int) -> list[str]:
    """The names in a header such as `# source target weight`."""
    bare = [cells[0].lstrip("#%/ "), *cells[1:]]
    return bare[1:] if not bare[0] and len(bare) > width else bare


def find_header(head: Sequence[Row], wanted: Collection[str], stated: bool | None) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the data begin. `stated` is the user's word on whether there is one."""
    rows = [cells for _, cells in head]
    data = [row for row in head if not is_comment(row[1]) and _has_value(row[1])]
    width = usual_width(data if 2 * len(data) > len(head) else [row for row in head if filled(row[1]) > 1] or head)
    top = [uncommented(cells, width) if is_comment(cells) else cells for cells in rows[:TITLE_LINES]]
    keys = {plain(name) or name for name in wanted}
    # A title may hold a wanted name too, but it is narrower.
    scores = [
        len(keys & {plain(cell) or cell for cell in cells}) * (filled(cells) >= width - 1) if any(cells) else 0
        for cells in top
    ]
    if stated is not False and any(scores):
        at = max(range(len(top)), key=lambda at: (scores[at], filled(top[at]) >= width))
        if scores[at] == len(keys) or not is_comment(rows[at]):
            return _above_row_names(top[at], rows[at + 1 :]), at + 1
    for at, cells in enumerate(rows[:TITLE_LINES]):
        if is_comment(cells) and cells[0] != "#":
            continue
        below = [row for row in rows[at + 1 : at + 300] if not is_comment(row) and row != cells]
        names = _above_row_names(cells, below)
        if filled(names) < width and not (filled(cells) > 1 and _has_value(cells[:1])):
            continue
        if stated is None and below[1:] and not _has_value(cells) and not _has_value(below[0]):
            if _is_header(below[0], below[1:]) and _has_value(below[1]) and not is_units(below[0], below[1:], True):
                continue  # a title as wide as the table
        if _is_header(names, below) if stated is None else stated:
            return names, at + 1
        if not is_comment(cells):
            return None, at
    return None, 0


def _has_value(cells: Cells) -> bool:
    return any(is_figure(cell) or is_date(cell) for cell in cells[:20])


def _above_row_names(cells: Cells, below: Sequence[Cells]) -> list[str]:
    """R leaves out the header's first cell above the names of the rows, which are 1, 2, 3 unless it has others."""
    rows = [row for row in below[:300] if filled(row) > 1 and not is_comment(row)]
    if (
        len(cells) < 2
        or not rows
        or any(len(row) != len(cells) + 1 for row in rows)
        or not any(row[-1] for row in rows)
    ):
        return list(cells)
    first = [row[0] for row in rows]
    numbered = first == [str(number) for number in range(1, len(rows) + 1)]
    return ["", *cells] if numbered or {*map(plain, first)} == {*map(plain, cells)} else list(cells)


def _is_header(cells: Cells, below: Sequence[Cells]) -> bool:
    """Words above numbers or dates, dates above numbers, an empty corner, or words that their columns never repeat."""
    columns = [[row[at] for row in below if at < len(row) and not is_gap(row[at])] for at in range(len(cells))]
    for cell, column in zip(cells, columns, strict=True):
        if column and not is_gap(cell) and not is_figure(cell) and not cell.startswith("#"):
            if 2 * sum(map(is_figure, column)) > len(column):
                return True
            if not is_date(cell) and 2 * sum(map(is_date, column[:9])) > len(column[:9]):
                return True
    if not cells[0] and all(cells[1:]) and below and len(columns[0]) == len(below):
        return True
    return not _has_value(cells) and not any(cell in column for cell, column in zip(cells, columns, strict=True))


def is_units(cells: Cells, below: Sequence[Cells], bracketed: bool = False) -> bool:
    """A first row such as `id, id, (minutes)`: it has no number, and none of its words stands below."""
    if not below or any(map(is_number, cells)) or is_comment(cells):
        return False
    if {*cells} & {cell for row in below for cell in row} - {""}:
        return False
    if bracketed:
        return any(re.fullmatch(r"[(\[].*[)\]]|--+", cell) for cell in cells) and not _has_value(cells)
    over_numbers = any(
        cell and all(is_number(row[at]) for row in below[:5] if row[at:]) for at, cell in enumerate(cells)
    )
    return over_numbers or all(re.fullmatch(r"[(\[].*[)\]]|-*", cell) for cell in cells)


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
    if is_figure(start) or is_date(start):
        return False
    is_prose = len(start.split()) > 2 or bool(re.search(r":|^[*†(]|^(?i:source|note)s?\b", start))
    if _has_value(first[:1]):
        return is_prose or not _has_value(cells)
    return is_prose and (sum(map(bool, cells)) == 1 < width or (_has_value(first) and not _has_value(cells)))
