"""The tables of docs/combinations.md, from the data. Run this file to rewrite them."""

import re
from pathlib import Path

from runtime.combinations import NEVER, TABLE
from runtime.features import FEATURES

PAGE = Path(__file__).parents[2] / "docs/combinations.md"


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def limits(row):
    found = [f"not {one} with {other}" for one, other in row.apart]
    found += [f"{one} only with {other}" for one, other in row.only_with.items()]
    return "; ".join(found + ["needs one graph"] * row.on_graph)


def taken(kind):
    """A feature that every row takes has no column."""
    rows = TABLE[kind]
    columns = [name for name in FEATURES if not all(name in row.takes for row in rows.values())]
    cells = (
        [f"`{name}`", *("yes" * (each in row.takes) for each in columns), limits(row)] for name, row in rows.items()
    )
    return table([kind, *columns, "limits"], cells)


def current(page):
    """Each table is known by its first cell."""
    tables = {kind: taken(kind) for kind in TABLE}
    tables["feature"] = table(["feature", "meaning"], ([name, each.words] for name, each in FEATURES.items()))
    tables["nothing takes"] = table(["nothing takes", "together with"], NEVER)
    return re.sub(r"(?m)^\| ([\w ]+) \|.*\n(?:\|.*\n)*", lambda found: tables.get(found[1], found[0]), page)


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
