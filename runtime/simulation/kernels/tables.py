"""What the binned kernel reads and keeps. A channel is a move among the nodes of one type."""

from typing import NamedTuple

import numpy as np

from runtime.interface import Array

CHANNEL = np.dtype(
    [
        ("rule", int),  # the number of its move
        ("needs", int),
        ("other", int),  # the state of the second node
        ("target", int),  # of the first node afterwards
        ("other_target", int),
        ("how", int),  # the log's word for the change of each node
        ("other_how", int),
        ("links", int),  # these four as in the direct method
        ("joins", int),
        ("local", int),
        ("layer", int),
        ("theirs", int),  # the type of the second node, across a gap
        ("column", int),  # of the tally that holds the links which it needs
        ("first", int),  # its steps up to `middle` give the local terms, and the others the rate
        ("middle", int),
        ("end", int),
        ("result", int),
        ("terms", int),  # how many are local
    ]
)
PROGRESS = np.dtype(
    [
        ("touched", int),  # how many of each the run has
        ("flips", int),
        ("links", int),
        ("width", float),  # of the box, at most 1
        ("until", float),  # when it ends
        ("dropped_bits", int),  # of a local term, in the key of its bin
        ("spare_in_box", int),  # the attempts that may yet fail by the fault of each
        ("spare_in_bins", int),
        ("is_boxed", bool),
        ("is_sorted", bool),
    ],
    align=True,
)
VALUE, LOW, HIGH, LOWER, UPPER = range(5)  # rows of registers: values, bounds over the box, and bounds for the switches


class Program(NamedTuple):
    """The registers are the time, the columns of a node's tally, the counters, the switches, and then all others."""

    steps: Array
    knots: Array
    channels: Array  # of CHANNEL
    terms: Array  # (channel, term): its register
    slots: Array  # (type, state, slot): a channel, or -1
    looks: Array  # (type, state): whether such a node's rates read its tally
    sees: Array  # (column, state): 1 if links to such neighbours count
    gain: Array  # (column, layer, type, the neighbour's type): what a link adds
    weighted: Array  # (column): whether that is times its weight
    counted: Array  # (counter, type, state): 1 if such nodes count
    conditions: Array  # (switch, on or off, FIRST or END or RESULT)
    traces: Array  # rows of the source and target of the move that is traced from, and those of the traced move
    chances: Array  # (trace, type, the tracing node's type, FIRST or END or RESULT)
    flow_column: Array
    is_directed: bool
    rates_vary: bool  # in time
    conditions_vary: bool


class Run(NamedTuple):
    """The memory of one run. It starts as zeros, but for the nodes, the sizes, the links and the constants."""

    states: Array
    node_type: Array
    sizes: Array  # (counter): what it is divided by
    progress: Array  # one PROGRESS
    registers: Array
    bits: Array  # the values, as integers
    now: Array  # (type, column): the nodes in each state, and then the flows so far
    counters: Array  # (counter, its count or the least or the most in the box)
    tally: Array  # (node, column, SUM or ERROR or COUNT)
    touched: Array  # the nodes to be sorted again
    is_touched: Array
    changes: Array  # those of one move
    flips: Array  # rows of a switch and a time
    counts: Array  # (time, type, column)
