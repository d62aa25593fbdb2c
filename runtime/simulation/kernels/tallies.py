"""What each node sees along its links: a sum for each column, such as the weight of its links to infected nodes."""

from runtime.compiled import as_int, borrowing
from runtime.interface import Array
from runtime.simulation.kernels.links import NEXT, NODE, Links
from runtime.simulation.kernels.tables import VALUE, Program, Run

SUM, ERROR, COUNT = range(3)  # of a tally. With the sum's rounding error kept (Knuth's two-sum), it does not drift


@borrowing
def _amount(program: Program, run: Run, links: Links, column: int, h: int) -> float:
    """What a link adds to the tally at its half h, if the neighbour's state is right."""
    own, theirs = run.node_type[links.half[h, NODE]], run.node_type[links.half[h ^ 1, NODE]]
    gain = program.gain[column, links.layers[h >> 1], own, theirs]
    return gain * links.weights[h >> 1] if program.weighted[column] else gain


@borrowing
def _add(tally: Array, node: int, column: int, amount: float, sign: int) -> None:
    before, change = tally[node, column, SUM], sign * amount
    after, count = before + change, tally[node, column, COUNT] + sign
    error = tally[node, column, ERROR] + ((before - (after - (after - before))) + (change - (after - before)))
    tally[node, column, SUM], tally[node, column, ERROR] = (after, error) if count else (0.0, 0.0)
    tally[node, column, COUNT] = count


@borrowing
def count_link(program: Program, run: Run, links: Links, link: int, sign: int) -> None:
    """Add a link to the tallies at its ends, or take it away. A directed one acts on its second end."""
    for h in range(2 * link + program.is_directed, 2 * link + 2):
        for column in range(len(program.sees)):
            is_seen = program.sees[column, run.states[links.half[h ^ 1, NODE]]]
            amount = _amount(program, run, links, column, h) if is_seen else 0.0
            if amount > 0:
                _add(run.tally, as_int(links.half[h, NODE]), column, amount, sign)


@borrowing
def touch(run: Run, node: int) -> None:
    if not run.is_touched[node]:
        run.touched[run.progress[0].touched], run.is_touched[node] = node, 1
        run.progress[0].touched += 1


@borrowing
def load(run: Run, node: int) -> None:
    for column in range(run.tally.shape[1]):
        run.registers[VALUE, 1 + column] = run.tally[node, column, SUM] + run.tally[node, column, ERROR]


@borrowing
def far_half(program: Program, run: Run, links: Links, column: int, node: int, u: float) -> int:
    """Of one of the node's links, each by what it adds to a column."""
    left, h, far = u * run.tally[node, column, SUM], as_int(links.head[node]), -1
    while h >= 0 and (left >= 0 or far < 0):
        if h & 1 >= program.is_directed and program.sees[column, run.states[links.half[h ^ 1, NODE]]]:
            amount = _amount(program, run, links, column, h)
            far, left = h ^ 1 if amount > 0 else far, left - amount
        h = as_int(links.half[h, NEXT])
    return far


@borrowing
def change_state(program: Program, run: Run, links: Links, node: int, target: int) -> None:
    """A node's new state, with the tallies of those who see it."""
    source = run.states[node]
    for column in range(len(program.sees)):
        sign = program.sees[column, target] - program.sees[column, source]
        h = as_int(links.head[node]) if sign else -1
        while h >= 0:
            amount = 0.0 if h & program.is_directed else _amount(program, run, links, column, h ^ 1)
            if amount > 0:
                neighbour = as_int(links.half[h ^ 1, NODE])
                _add(run.tally, neighbour, column, amount, sign)
                if program.looks[run.node_type[neighbour], run.states[neighbour]]:
                    touch(run, neighbour)
            h = as_int(links.half[h, NEXT])
    run.states[node] = target
    touch(run, node)
