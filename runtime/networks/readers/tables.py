"""Edge lists and timed contact lists, from a text, a workbook or a pandas frame."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.networks.readers.columns import SETTLE, Columns, named_columns, unnamed_columns
from runtime.networks.readers.headers import find_header, require_no_header, usual_width
from runtime.networks.readers.listing import Listing, Options, choose_weight
from runtime.networks.readers.matrices import read_matrix
from runtime.networks.readers.names import as_whole_numbers, require_whole_cells
from runtime.networks.readers.objects import from_matrix
from runtime.networks.readers.replay import read_times
from runtime.reading.numbers import Numbers, is_number
from runtime.reading.rows import Row, cell_text, filled, is_comment, is_total
from runtime.reading.sheets import Sheet

_SAMPLE = 5000
_FOOT = 5  # the last rows, where totals and remarks may stand


def read_table(sheet: Sheet, options: Options) -> Listing:
    rows, head = sheet.rows, list(islice(sheet.rows, _SAMPLE))
    if (width := usual_width(head)) < 2:
        raise InputError("found no rows with two nodes; separate them with commas, semicolons, tabs or spaces")
    head += islice(rows, max(len(head[-1][1]) + 50 - len(head), 0))  # all of a matrix
    if (
        not options.columns
        and options.layout != "links"
        and (matrix := read_matrix(head, rows, sheet.numbers(), options))
    ):
        choose_weight([], options.weight, "column")
        matrix.notes[0] += f", {sheet.origin}"
        return matrix
    notes: list[str] = []
    names, start = find_header(head, width, options.header, notes)
    body = head[start:]
    if names and _is_units(body):
        notes.append(f"skipped {sheet.unit} {body.pop(0)[0]} as a row of units")
    sample = [cells for _, cells in body if not is_comment(cells) and not is_total(cells[0])]
    if options.columns:
        layout = named_columns(options.columns, sample, options.weight, notes, given=True)
        if width > len(options.columns):
            notes.append(f"ignored the columns after the first {len(options.columns)}")
    elif names:
        layout = named_columns(names, sample, options.weight, notes)
    else:
        layout = unnamed_columns(sample, width, options.weight)
    notes.insert(0, f"read as {layout.described(None if options.columns else names, options.directed)}, {sheet.origin}")
    links = (row for row in chain(body, rows) if row[1] != names)  # files that were joined repeat their header
    listing = _links(_without_foot(links, layout, sheet.unit, notes), layout, sheet.numbers(), notes, options)
    if not names and options.header is None:
        require_no_header(listing, sample)
    if options.separator is None and sheet.unit == "line":
        require_whole_cells(listing.names)
    return listing


def _is_units(body: Sequence[Row]) -> bool:
    """A first row such as `id, id, (minutes)`: it has no number, and names no node."""
    if len(body) < 2 or any(map(is_number, cells := body[0][1])) or is_comment(cells):
        return False
    below = [row for _, row in body[1:]]
    if {*cells} & {cell for row in below for cell in row} - {""}:
        return False
    over_numbers = any(
        cell and all(is_number(row[at]) for row in below[:5] if row[at:]) for at, cell in enumerate(cells)
    )
    return over_numbers or all(re.fullmatch(r"[(\[].*[)\]]|-*", cell) for cell in cells)


def _without_foot(rows: Iterator[Row], layout: Columns, unit: str, notes: list[str]) -> Iterator[Row]:
    held = list(islice(rows, _FOOT))
    while more := list(islice(rows, 1000)):
        held += more
        yield from held[:-_FOOT]
        held = held[-_FOOT:]
    while len(held) > 1 and _is_foot(held[-1][1], layout):
        notes.append(f"skipped {unit} {held.pop()[0]} as a total or a remark below the table")
    yield from held


def _is_foot(cells: Sequence[str], layout: Columns) -> bool:
    ends = [cell for at in (layout.source, layout.target) for cell in cells[at : at + 1] if cell]
    if any(map(is_total, cells)):
        return len(ends) < 2 or all(is_total(end) or is_number(end) or end == "-" for end in ends) and is_total(ends[0])
    return not ends or (len(cells) == 1 and len(cells[0].split()) > 3)


def _links(rows: Iterable[Row], layout: Columns, numbers: Numbers, notes: list[str], options: Options) -> Listing:
    index: dict[str, int] = {}
    clock, times = layout.times if options.replay is not None else (), list[str]()
    unit, commented = numbers.unit, array("q")
    first, second, lines, weights = array("q"), array("q"), array("q"), array("d")
    source, target, weight = layout.source, layout.target, layout.weight
    needed, widths = max(source, target, weight or 0, *clock) + 1, dict[int, int]()
    for line, cells in rows:
        if unit == "line" and is_comment(cells) and not (len(cells) >= needed and _has_link(cells, index)):
            commented.extend([line] * (len(cells) >= needed))
            continue
        widths.setdefault(len(cells), line)
        if len(cells) != needed or not (cells[source] and cells[target]):
            if layout.width and any(cells[layout.width :]):
                raise InputError(
                    f"{unit} {line} has {filled(cells)} cells, not {layout.width}; is a separator in a cell?"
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
        if clock:
            times.append(" ".join(cells[at] for at in clock))
    moments = read_times(times, lines, numbers, notes) if clock else None
    numbers.check()
    if commented:
        notes.append(f"skipped {len(commented)} commented-out row(s), from line {commented[0]}")
    if len(widths) > 1 and numbers.usual == "." and not layout.width:
        places = " and ".join(f"{unit} {line} has {count}" for count, line in list(widths.items())[:2])
        notes.append(f"the rows differ in their cells ({places}); a separator in a name would shift the columns")
    names: dict[str, int] = {}
    same = np.array([names.setdefault(name, len(names)) for name in as_whole_numbers(list(index))], np.int64)
    one, other = (same[np.asarray(end, np.int64)] for end in (first, second))
    listing = Listing(list(names), one, other, weights, lambda row: f"{unit} {lines[row]}", notes=notes)
    listing.timed, listing.times = bool(layout.times), moments
    if layout.guessed:
        _require_weights(listing, layout)
    return listing


def _require_weights(listing: Listing, layout: Columns) -> None:
    """Numbers that nothing calls weights may be times: seconds since 1970, dates, or a clock that runs on."""
    values, place = np.asarray(listing.weights), (layout.weight or 0) + 1
    names = [
        "source" if at == layout.source else "target" if at == layout.target else "other" for at in range(place - 1)
    ]
    settle = (
        f"set columns = {[*names, 'time']}".replace("'", '"') if place > max(layout.source, layout.target) else SETTLE
    )
    listing.doubt = f"if column {place} is the time, {settle}; or else "
    if not len(values):
        return
    stamps = (1e8 < values.min() < values.max() + 1 < 3 * values.min()) or 19e6 < values.min() <= values.max() < 21e6
    runs_on = (np.diff(values) >= 0).all() and len(np.unique(values)) > 3
    pairs = np.minimum(listing.first, listing.second) * len(listing.names) + np.maximum(listing.first, listing.second)
    if stamps or (runs_on and len(np.unique(pairs)) < np.unique([pairs, values], axis=1).shape[1]):
        raise InputError(f'column {place} looks like times; {settle}, or call it "weight"')


def _has_link(cells: Sequence[str], index: dict[str, int]) -> bool:
    """Whether a full row that starts like a comment is a link from a node with a name such as #12."""
    return cells[0] in index or (bool(re.fullmatch(r"#\d+", cells[0])) and cells[0][1:] not in index)


def read_frame(frame: Any, options: Options) -> Listing:
    """A pandas frame with a row for each link, or a matrix with the same labels on both axes."""
    names, columns = [str(name) for name in frame.columns], options.columns
    numbered_links = len(names) <= 3 and all(map(str.isdigit, names))
    same_labels = len(frame) == len(names) and set(frame.index) == set(frame.columns)
    if options.layout == "matrix" or (same_labels and not (columns or numbered_links or options.layout)):
        return from_matrix((frame.loc[frame.columns] if same_labels else frame).to_numpy(), names)
    values = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    rows = ((number, [*map(cell_text, row)]) for number, row in enumerate(values) if any(value != "" for value in row))
    head, notes = list(islice(rows, _SAMPLE)), list[str]()
    sample, named = [cells for _, cells in head], not all(map(is_number, names))
    if columns or named:
        layout = named_columns(columns or names, sample, options.weight, notes, given=bool(columns))
    else:
        layout = unnamed_columns(sample, len(names), options.weight)
    notes.insert(0, f"read as {layout.described(names if named and not columns else None, options.directed)}")
    return _links(chain(head, rows), layout, Numbers(None, "row"), notes, options)
