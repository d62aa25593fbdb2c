"""The geometry of a flow diagram: states in a row, joined by arrows."""

import textwrap
from itertools import accumulate, pairwise
from typing import Any

from derive.model.description import describe
from derive.model.model import Model
from derive.modelfile.processes import read_process
from derive.moves import Move, reported_name
from derive.printing import formula
from derive.process import Process

_LINE = 17  # letters of a label
_LETTER, _ROW = 7.0, 15  # the width of a letter, and the height of a line


def shown(model: Model) -> dict[str, Any]:
    """What model.html.jinja needs."""
    given = model._given
    written = read_process(given["transitions"], given["states"], None, None, {}, given["tracing"])  # with no stages
    infected = {reported_name(state) for state in model.process.infected}
    return {"diagram": {**flow_diagram(written), "infected": infected}, "description": describe(model)}


def _label(move: Move, end: int) -> str:
    """Of the arrow of its first node, or of its second."""
    rate = formula(move.rate)
    if move.needs == "trace":
        return f"chance {rate} per neighbour's {move.before[1]} → {move.after[1]}"
    if move.needs == "departure":
        return f"{rate}, replaced by a new {move.target}"
    if move.changes_both:
        return f"{rate} per link, with {move.before[1 - end]} → {move.after[1 - end]}"
    return f"{rate} per link to {move.neighbour}" if move.neighbour else rate


def _labels(process: Process) -> dict[tuple[str, str], list[str]]:
    """The lines at each arrow. A newcomer in the state of the node that left is a loop."""
    labels: dict[tuple[str, str], list[str]] = {}
    for each in process.transitions:
        leaves = each.needs == "departure"
        for end, step in enumerate([(each.source, each.target)] if leaves else each.steps):
            if leaves or step[0] != step[1]:
                label = "or " * (step in labels) + _label(each, end)
                labels.setdefault(step, []).extend(textwrap.wrap(label, _LINE, break_long_words=False))
    return labels


def _width(lines: list[str]) -> float:
    return _LETTER * max(map(len, lines), default=0)


def flow_diagram(process: Process) -> dict[str, Any]:
    """An arrow to the next state is straight. Others arc above if they go forward and below if they go back.

    Each arc clears the shorter ones under it, with their labels.
    """
    labels, place = _labels(process), process.states.index
    caused = {step for each in process.transitions if each.neighbour or each.causes for step in each.steps}
    half = max(20, 5 * max(map(len, process.states)) + 10)
    edge = max([half, *(_width(lines) / 2 for (source, target), lines in labels.items() if source == target)])
    gaps = (max(_width(labels.get(step, [])) + 16, 60) + 2 * half for step in pairwise(process.states))
    x = dict(zip(process.states, accumulate(gaps, initial=10 + edge), strict=True))
    arrows, taken = [], list[tuple[int, float, float, float]]()  # by side: from where to where, and how far out
    for source, target in sorted(labels, key=lambda step: abs(place(step[1]) - place(step[0]))):
        lines, steps, start, end = labels[source, target], place(target) - place(source), x[source], x[target]
        side, low, high = (1 if steps < 0 else -1), min(start, end), max(start, end)
        if steps == 1:
            height, path = 0.0, f"M {start + half} 0 H {end - half - 3}"
        elif steps == 0:
            height, path = 50.0, f"M {start - 12} -22 c -20 -38 44 -38 24 -3"
            low, high = start - _width(lines) / 2, start + _width(lines) / 2
        else:
            height = 18 + max([30, *(out for own, a, b, out in taken if own == side and a < high and low < b)])
            bend = side * (22 + (height - 22) * 4 / 3)
            path = f"M {start} {22 * side} C {start} {bend} {end} {bend} {end} {25 * side}"
        rows = [(line, side * (height + 8 + _ROW * at) + 9 * (side > 0)) for at, line in enumerate(lines[::side])]
        taken.append((side, low, high, height + _ROW * len(lines) + 5))
        rows.sort(key=lambda row: row[1])  # in the order of reading
        arrows.append({"path": path, "x": (start + end) / 2, "lines": rows, "contact": (source, target) in caused})
    above, below = (8 + max([24, *(out for own, *_, out in taken if own == side)]) for side in (-1, 1))
    width = max(x.values()) + edge + 10
    return {"states": x, "half": half, "arrows": arrows, "top": -above, "height": above + below, "width": width}
