"""What tells the header of a list of links from its first link."""

from collections.abc import Sequence

import numpy as np

from runtime.errors import InputError
from runtime.networks.readers.columns import end_columns, is_header
from runtime.networks.readers.listing import Listing
from runtime.reading.margins import Cells, find_header
from runtime.reading.numbers import is_number
from runtime.reading.rows import Row


def link_header(head: Sequence[Row], width: int, stated: bool | None) -> tuple[list[str] | None, int]:
    """The header, if there is one, and where the links begin. pandas may number its columns."""

    def is_numbered(cells: Cells) -> bool:
        return list(cells) == ["", "0", "1", "2"][:width] and width in (3, 4)

    names, start = find_header(
        head, width, stated, end_columns, lambda cells, below: is_numbered(cells) or is_header(cells, below)
    )
    if names and (is_numbered(names) or names == ["0", "1", "2"][:width]):
        names = [{"0": "source", "1": "target", "2": "weight"}.get(name, "") for name in names]
    return names, start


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
