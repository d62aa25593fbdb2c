"""Formats that are not read, and that would pass for an edge list."""

import re

from runtime.errors import InputError
from runtime.reading.numbers import is_number
from runtime.reading.rows import lines_of

_SETTLE = 'save it as an edge list, or set layout = "links" if it is one'


def require_a_table(text: str) -> None:
    head = text[:100_000].lstrip()
    if re.match(r'(strict\s+)?(di)?graph\b[^\n{]*\s*\{|[\[{]\s*[\[{"]|<[?!\w]', head):
        raise InputError("DOT, JSON, HTML and other XML are not read; save the network as an edge list or as GraphML")
    if _is_lgl(head):
        raise InputError(f"this seems to be LGL, where `# a` begins the neighbours of a; {_SETTLE}")
    if _is_metis(text):
        raise InputError(f"this seems to be METIS, with a line of neighbours for each node; {_SETTLE}")


def _is_lgl(head: str) -> bool:
    rows = [words for line in head.split("\n")[:2000] if (words := line.split())]
    owners, others = [row[1:] for row in rows if row[0] == "#"], [row for row in rows if row[0] != "#"]
    if not others or rows[0][0] != "#" or any(len(names) != 1 for names in owners):
        return False
    if not all(re.fullmatch(r"[^,;|]+", row[0]) and len(row) <= 2 and all(map(is_number, row[1:])) for row in others):
        return False
    neighbours = {row[0] for row in others}
    named = not any(map(is_number, neighbours)) and (len(owners) > 1 or len(neighbours) == len(others))
    return named or any(name in neighbours or is_number(name) for (name,) in owners)


def _is_metis(text: str) -> bool:
    """The first line gives the nodes and the links, and the other lines hold just so many numbers."""
    lines = (line for line in lines_of(text) if not line.startswith("%"))
    opening = re.fullmatch(
        r"\s*([0-9]{1,12})\s+([0-9]{1,12})(?:\s+([01]{1,3})(?:\s+([0-9]{1,3}))?)?\s*", next(lines, "")
    )
    if not opening or int(opening[1]) < 3:
        return False
    nodes, links, code, count = int(opening[1]), int(opening[2]), (opening[3] or "").zfill(3), 0
    for node, line in enumerate(lines):
        if node >= nodes and line.strip():
            return False
        count += len(line.split())
    per_node = int(code[0]) + int(code[1]) * int(opening[4] or 1)
    return count == nodes * per_node + 2 * links * (1 + int(code[2])) and text.count("\n") >= nodes
