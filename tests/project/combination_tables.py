"""The tables of docs/combinations.md, from the data. Run this file to rewrite them."""

import re
from pathlib import Path

from runtime.combinations import NEVER, TABLE
from runtime.features import FEATURES

PAGE = Path(__file__).parents[2] / "docs/combinations.md"


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def grouped(pairs):
    others = {}
    for one, other in pairs:
        others.setdefault(one, []).append(other)
    return [(one, ", ".join(names)) for one, names in others.items()]


def limits(row):
    found = [f"not {one} with {others}" for one, others in grouped(row.apart)]
    found += [f"{one} only with {other}" for one, other in row.only_with.items()]
    return "; ".join(found + ["needs one graph"] * row.on_graph)


def taken(kind):
    def refused(row):
        return ", ".join(name for name in FEATURES if name not in row.takes)

    cells = ([f"`{name}`", refused(row), limits(row)] for name, row in TABLE[kind].items())
    return table([kind, "does not take", "other limits"], cells)


def current(page):
    """Each table is known by its first cell."""
    tables = {kind: taken(kind) for kind in TABLE}
    tables["feature"] = table(["feature", "meaning"], ([name, each.words] for name, each in FEATURES.items()))
    tables["nothing takes"] = table(["nothing takes", "together with"], grouped(NEVER))
    return re.sub(r"(?m)^\| ([\w ]+) \|.*\n(?:\|.*\n)*", lambda found: tables.get(found[1], found[0]), page)


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
