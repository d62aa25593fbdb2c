"""The geometry of a flow diagram: states in a row, joined by arrows."""

import textwrap
from collections import Counter
from typing import Any

from derive.model.description import describe
from derive.model.model import Model
from derive.moves import Move
from derive.printing import formula
from derive.process import Process

_LINE = 22  # letters of a label


def shown(model: Model) -> dict[str, Any]:
    """What model.html.jinja needs."""
    return {"diagram": flow_diagram(model.process), "description": describe(model)}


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


def flow_diagram(process: Process) -> dict[str, Any]:
    """An arrow to the next state is straight. Others arc above if they go forward and below if they go back.

    A newcomer in the state of the node that left is a loop.
    """
    labels: dict[tuple[str, str], list[str]] = {}
    for each in process.transitions:
        leaves = each.needs == "departure"
        for end, step in enumerate([(each.source, each.target)] if leaves else each.steps):
            if leaves or step[0] != step[1]:
                labels.setdefault(step, []).extend(textwrap.wrap(_label(each, end), _LINE, break_long_words=False))
    caused = {step for each in process.transitions if each.neighbour or each.causes for step in each.steps}
    half = max(24, 5 * max(map(len, process.states)) + 10)
    gap = max(7.2 * len(label) for found in labels.values() for label in found) + 20
    loops = (label for (source, target), found in labels.items() if source == target for label in found)
    edge = max([half, *(3.75 * len(label) for label in loops)])  # a loop's label stands over its state
    x = {state: 10 + edge + at * (2 * half + gap) for at, state in enumerate(process.states)}
    neighbours = zip(process.states, process.states[1:], strict=False)
    over = 15 * max([1, *(len(labels.get(step, ())) for step in neighbours)]) - 15  # arcs clear the labels below them
    arrows, reach = [], Counter({-1: 30, 1: 30})
    for (source, target), found in labels.items():
        steps = process.states.index(target) - process.states.index(source)
        if steps == 1:
            side, height, path = -1, 0, f"M {x[source] + half} 0 H {x[target] - half - 3}"
        elif steps == 0:
            side, height, path = -1, 50, f"M {x[source] - 12} -22 c -20 -38 44 -38 24 -3"
        else:
            side = -1 if steps > 0 else 1
            height = 30 + 22 * abs(steps) + (over if side < 0 else 0)
            bend = side * (2 * height - 22)
            path = f"M {x[source]} {22 * side} Q {(x[source] + x[target]) / 2} {bend} {x[target]} {25 * side}"
        outwards = enumerate(found[::side])
        lines = [(label, side * (height + 8 + 15 * at) + 9 * (side > 0)) for at, label in outwards]
        reach[side] = max(reach[side], height + 15 * len(found) + 15)
        contact = (source, target) in caused
        arrows.append({"path": path, "x": (x[source] + x[target]) / 2, "lines": lines, "contact": contact})
    return {
        "states": x,
        "infected": process.infected,
        "half": half,
        "arrows": arrows,
        "top": -reach[-1],
        "height": reach.total(),
        "width": max(x.values()) + edge + 10,
    }
