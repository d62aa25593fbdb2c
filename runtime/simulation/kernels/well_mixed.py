"""Many runs on a complete graph with one weight. Its nodes are all alike, so a run is no more than its counts."""

import numpy as np

from runtime.compiled import compiled
from runtime.compiled.random import exponential, uniform
from runtime.interface import Array
from runtime.simulation.kernels.clocks import OTHER, SOURCE, TARGET, Clocks, profile_at, segment_at


@compiled
def well_mixed(
    rng: np.uint64,
    counts: Array,
    clocks: Clocks,
    tops: tuple[Array, Array],
    flow_column: Array,
    span: tuple[float, float],
    most: int,
    stop: Array,
) -> int:
    """As `attempts`. `tops` has the most of each transition's rate, for one node or pair, and of each profile."""
    ceilings, highest = tops
    rules, sums, made, is_steady = clocks.rules, np.empty(len(ceilings)), 0, clocks.series.size == 2
    for run in range(len(counts)):
        t = span[0]
        while made < most and not stop[0]:
            total = 0.0
            for rule in range(len(rules)):
                source, other = rules[rule, SOURCE], rules[rule, OTHER]
                partners = 1 if other < 0 else counts[run, 0, other] - (other == source)
                total += ceilings[rule] * (counts[run, 0, source] * partners)
                sums[rule] = total
            rng, wait = exponential(rng)
            t += wait / total
            if not t < span[1]:
                break
            made += 1
            rng, u = uniform(rng)
            rule = 0
            for earlier in range(len(rules) - 1):
                rule += sums[earlier] <= u * total
            if not is_steady:
                profile = clocks.profile[rule, 0, 0]
                rng, u = uniform(rng)
                if u * highest[profile] >= profile_at(clocks, segment_at(clocks, t), profile, t):
                    continue
            source, target = rules[rule, SOURCE], rules[rule, TARGET]
            counts[run, 0, source] -= 1
            counts[run, 0, target] += 1
            if flow_column[source, target]:
                counts[run, 0, flow_column[source, target]] += 1
    return made
