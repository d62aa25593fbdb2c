"""The geometry of a flow diagram: states in a row, joined by arrows."""

from collections import Counter
from typing import Any

from derive.process import Process


def flow_diagram(process: Process) -> dict[str, Any]:
    """An arrow to the next state is straight. Others arc above if they go forward and below if they go back."""
    labels: dict[tuple[str, str], list[str]] = {}
    for each in process.transitions:
        label = f"{each.rate} per link to {each.neighbour}" if each.neighbour else str(each.rate)
        labels.setdefault((each.source, each.target), []).append(label)
    half = max(24, 5 * max(map(len, process.states)) + 10)
    gap = min(max(7.5 * len(label) for found in labels.values() for label in found) + 30, 340)
    x = {state: 10 + half + at * (2 * half + gap) for at, state in enumerate(process.states)}
    arrows, reach = [], Counter({-1: 30, 1: 30})
    for (source, target), found in labels.items():
        steps = process.states.index(target) - process.states.index(source)
        if steps == 1:
            side, height, path = -1, 0, f"M {x[source] + half} 0 H {x[target] - half - 3}"
        else:
            side, height = (-1 if steps > 0 else 1), 30 + 22 * abs(steps)
            bend = side * (2 * height - 22)
            path = f"M {x[source]} {22 * side} Q {(x[source] + x[target]) / 2} {bend} {x[target]} {25 * side}"
        lines = [(label, side * (height + 8 + 15 * at) + 9 * (side > 0)) for at, label in enumerate(found)]
        reach[side] = max(reach[side], height + 15 * len(found) + 15)
        contact = any(each.neighbour for each in process.transitions if (each.source, each.target) == (source, target))
        arrows.append({"path": path, "x": (x[source] + x[target]) / 2, "lines": lines, "contact": contact})
    return {
        "states": x,
        "half": half,
        "arrows": arrows,
        "top": -reach[-1],
        "height": reach.total(),
        "width": max(x.values()) + half + 10,
    }
