"""Edge lists and timed contact lists, from a text, a workbook or a pandas frame."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np

from runtime.errors import InputError
from runtime.networks.readers.columns import SETTLE, Columns, named_columns, unnamed_columns
from runtime.networks.readers.headers import link_header, require_no_header
from runtime.networks.readers.listing import Listing, Options, choose_weight
from runtime.networks.readers.matrices import read_matrix
from runtime.networks.readers.names import as_whole_numbers, require_whole_cells
from runtime.networks.readers.times import with_times
from runtime.output.words import counted
from runtime.reading.margins import is_units, note_titles, usual_width, without_foot
from runtime.reading.numbers import is_number
from runtime.reading.rows import Row, filled, is_comment, is_error, is_gap, is_total
from runtime.reading.sheets import Sheet, failed
from runtime.reading.source import Source
from runtime.reading.table import chosen_part

_SAMPLE = 5000


def read_links(sheet: Sheet, options: Options) -> Listing:
    """The rows are streamed: only the first few are held, to tell what the table is."""
    if options.where:
        sheet, options = _chosen(sheet, options)
    head = list(islice(sheet.rows, _SAMPLE))
    if (width := len(head[0][1]) if sheet.is_frame else usual_width(head)) < 2:
        raise InputError("found no rows with two nodes; separate them with commas, semicolons, tabs or spaces")
    head += islice(sheet.rows, max(len(head[-1][1]) + 50 - len(head), 0))  # all of a matrix
    if not options.columns and options.layout != "links" and (listing := read_matrix(head, sheet, options)):
        choose_weight([], options.weight, "column")
    else:
        listing = _listed(head, width, sheet, options)
    listing.notes[0] += f", {sheet.origin}"
    listing.notes += sheet.notes
    return listing


def _chosen(sheet: Sheet, options: Options) -> tuple[Sheet, Options]:
    """The table that `where` leaves."""
    source = Source(None, where=options.where, columns=options.columns, header=options.header)
    header, rows = chosen_part(sheet, source)
    return replace(sheet, rows=chain([header] if header else [], rows)), replace(options, header=bool(header))


def _listed(head: Sequence[Row], width: int, sheet: Sheet, options: Options) -> Listing:
    notes: list[str] = []
    if sheet.is_frame:
        names, start = None if all(map(is_number, head[0][1])) else head[0][1], 1
    else:
        names, start = link_header(head, width, options.header)
        note_titles(head[: start - bool(names)], sheet.unit, notes)
    body = list(head[start:])
    if names and body and not sheet.is_frame and is_units(body[0][1], [cells for _, cells in body[1:]]):
        notes.append(f"skipped {sheet.unit} {body.pop(0)[0]} as a row of units")
    sample = [cells for _, cells in body if (sheet.is_frame or not is_comment(cells)) and not is_total(cells[0])]
    if named := options.columns or names:
        layout = named_columns(named, sample, options, notes)
    else:
        layout = unnamed_columns(sample, width, options.weight)
    if options.columns and width > len(options.columns):
        notes.append(f"ignored the columns after the first {len(options.columns)}")
    notes.insert(0, f"read as {layout.described(None if options.columns else names, options.directed)}")
    links = (row for row in chain(body, sheet.rows) if row[1] != names)  # files that were joined repeat their header
    rows = without_foot(links, lambda cells: _is_foot(cells, layout), sheet.unit, notes)
    listing = _links(rows, layout, sheet, notes, options, named or ())
    if not names and options.header is None and not sheet.is_frame:
        require_no_header(listing, sample)
    if options.separator is None and sheet.unit == "line":
        require_whole_cells(listing.names)
    return listing


def _is_foot(cells: Sequence[str], layout: Columns) -> bool:
    ends = [cell for at in (layout.source, layout.target) for cell in cells[at : at + 1] if cell]
    if any(map(is_total, cells)):
        return len(ends) < 2 or all(is_total(end) or is_number(end) or end == "-" for end in ends) and is_total(ends[0])
    return not ends or (len(cells) == 1 and len(cells[0].split()) > 3)


def _links(
    rows: Iterable[Row], layout: Columns, sheet: Sheet, notes: list[str], options: Options, header: Sequence[str]
) -> Listing:
    index: dict[str, int] = defaultdict(count().__next__)  # a new name gets the next number
    needs_times = options.replay is not None or (layout.span and layout.weight is None)
    clock, times = layout.times if needs_times else (), list[str]()
    unit, numbers, commented = sheet.unit, sheet.numbers(), array("q")
    is_text, is_workbook = unit == "line", sheet.is_workbook
    first, second, lines, weights = array("q"), array("q"), array("q"), array("d")
    source, target, weight = layout.source, layout.target, layout.weight
    needed, width, widths = max(source, target, weight or 0, *clock) + 1, 0, dict[int, int]()
    for line, cells in rows:
        if (
            is_text
            and cells[0][:1] in "#%/"
            and is_comment(cells)
            and not (len(cells) >= needed and _has_link(cells, index))
        ):
            commented.extend([line] * (len(cells) >= needed))
            continue
        if len(cells) != width:
            widths.setdefault(width := len(cells), line)
        if is_workbook:
            sheet.require_no_error(line, cells, (source, target, target if weight is None else weight, *clock))
        if width != needed or not (cells[source] and cells[target]):
            if layout.width and any(cells[layout.width :]):
                raise InputError(
                    f"{unit} {line} has {filled(cells)} cells, not {layout.width}; is a separator in a cell?"
                )
            if len(cells) > max(source, target) and sum(map(bool, cells)) == 1 and cells[source]:
                _ = index[cells[source]]  # a node without links
                continue
            cells = cells + [""] * (needed - len(cells))
            if not (cells[source] and cells[target]):
                raise InputError(f"{unit} {line}: a link needs two nodes")
        first.append(index[cells[source]])
        second.append(index[cells[target]])
        weights.append(1.0 if weight is None else numbers.read(cells[weight], line))
        lines.append(line)
        if clock:
            times.extend([cells[at] for at in clock] if layout.span else [" ".join(cells[at] for at in clock)])
    numbers.check()
    for name in (name for name in index if name[0] in "#E" and is_error(name) and not is_gap(name)):
        uses = np.flatnonzero((np.asarray(first) == index[name]) | (np.asarray(second) == index[name]))
        raise failed(f"{unit} {lines[uses[0]]}" if len(uses) else "a node without links", name)
    if commented:
        notes.append(f"skipped {counted(len(commented), 'commented-out row')}, from line {commented[0]}")
    if len(widths) > 1 and numbers.usual == "." and not layout.width:
        places = " and ".join(f"{unit} {line} has {size}" for size, line in list(widths.items())[:2])
        notes.append(f"the rows differ in their cells ({places}); a separator in a name would shift the columns")
    names: dict[str, int] = {}
    same = np.array([names.setdefault(name, len(names)) for name in as_whole_numbers(list(index))], np.int64)
    one, other = (same[np.asarray(end, np.int64)] for end in (first, second))
    listing = Listing(list(names), one, other, weights, lambda row: f"{unit} {lines[row]}", notes=notes)
    listing.timed = bool(layout.times)
    if clock and lines:
        with_times(listing, times, lines, [header[at] for at in clock], bool(layout.span), sheet, options.replay)
    elif layout.span:
        notes.append("took the weights as they stand, and not the lengths of the contacts")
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
