"""Find where a table's links begin: below its titles, its comments and its header."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from runtime.errors import InputError
from runtime.networks.readers.columns import end_columns, is_header
from runtime.networks.readers.listing import Listing
from runtime.reading.numbers import is_number
from runtime.reading.rows import Row, filled, is_comment

_TITLE_LINES = 200


def usual_width(head: Sequence[Row]) -> int:
    """The cells that most rows fill. Titles stand above, so the lower half decides, and a tie goes to the top row."""
    body = [filled(cells) for _, cells in head if not is_comment(cells)]
    widths = Counter(body[len(body) // 2 :])
    return max(widths, key=lambda width: (widths[width], width == body[0], width), default=0)


def find_header(head: Sequence[Row], width: int, stated: bool | None, notes: list[str]) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the links begin. Only titles and comments may stand above.

    `stated` is the user's word on whether there is one.
    """
    widest = max(len(cells) for _, cells in head if not is_comment(cells))
    header, titles = None, list[int]()
    for at, (line, cells) in enumerate(head):
        if is_comment(cells):
            header = _commented_header(cells, width, widest) or header
            continue
        below = [row for _, row in head[at + 1 : at + 300] if not is_comment(row) and filled(row) > 1 and row != cells]
        header_follows = any(end_columns(row) and is_header(row, below[n + 1 :]) for n, row in enumerate(below[:10]))
        if stated is not False and (exported := _exported_header(cells, below, width, stated)):
            header, at = exported, at + 1
            break
        if filled(cells) >= width and not header_follows and (is_header(cells, below) if stated is None else stated):
            header, at = cells, at + 1
            break
        if len(titles) == _TITLE_LINES or not _is_title(cells, below, width, header_follows):
            break
        titles.append(line)
    if titles:
        notes.append(f"skipped line(s) {', '.join(map(str, titles[:10]))} as a title")
    return header, at


def _commented_header(cells: Sequence[str], width: int, widest: int) -> list[str] | None:
    """As in `# source target weight`."""
    bare = [cells[0].lstrip("#%/ "), *cells[1:]]
    bare = bare[1:] if not bare[0] and len(bare) > width else bare
    return bare if width <= len(bare) <= widest and end_columns(bare) else None


def _is_title(cells: Sequence[str], below: Sequence[Sequence[str]], width: int, header_follows: bool) -> bool:
    names_a_node = any(cell in row for cell in cells[:2] if cell for row in below)
    if filled(cells) == width:
        return header_follows and not names_a_node
    return header_follows or filled(cells) == 1 or not (names_a_node or is_number(cells[0]))


def _exported_header(
    cells: Sequence[str], below: Sequence[Sequence[str]], width: int, stated: bool | None
) -> list[str] | None:
    """pandas may number its columns, and R leaves out the header's first cell above numbered rows."""
    if stated and list(cells) == ["0", "1", "2"][:width]:
        return ["source", "target", "weight"][:width]
    if list(cells) == ["", "0", "1", "2"][:width] and width in (3, 4):
        return ["", "source", "target", "weight"][:width]
    numbered = all(row[0] == str(number) for number, row in enumerate(below, 1))
    return ["", *cells] if numbered and len(cells) == width - 1 and end_columns(cells) else None


def require_no_header(listing: Listing, sample: Sequence[Sequence[str]]) -> None:
    """A header with unusual names reads as a link, whose two nodes are the only pair cut off from the rest."""
    if len(listing.first) < 3:
        return
    listed, top = np.bincount(np.concatenate([listing.first, listing.second])), list(sample[0])
    cut_off = np.flatnonzero((listed[listing.first] == 1) & (listed[listing.second] == 1)).tolist() == [0]
    could_be_names = not any(map(is_number, top)) or top == ["0", "1", "2"]
    if (cut_off and could_be_names) or _gives_the_sizes(top, listing):
        raise InputError(f"{top!r:.100} may be a header or a link; set header = true or header = false")


def _gives_the_sizes(top: Sequence[str], listing: Listing) -> bool:
    """Some programs begin with the numbers of nodes and of links."""
    if len(top) != 2 or top[1] != str(len(listing.first) - 1) or len(listing.first) < 5:
        return False
    return top[0] == str(len(np.union1d(listing.first[1:], listing.second[1:])))
