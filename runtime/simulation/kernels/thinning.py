"""Exact simulation of any process with constant rates, at constant work for each attempt.

A node attempts contacts at a rate that does not depend on its neighbours' states, and an attempt on
a neighbour in the wrong state does nothing (Cota and Ferreira 2017). No event updates a neighbour.
Nodes of one state and of similar strength form a group with one rate; the excess is thinned too.
"""

import numpy as np

from runtime.compiled import as_int, compiled
from runtime.compiled.random import exponential, seed_states, uniform
from runtime.interface import Array
from runtime.simulation.kernels.first_passage import pick
from runtime.simulation.kernels.log import record


@compiled
def alias_tables(starts: Array, neighbours: Array, weights: Array) -> tuple[Array, Array]:
    """Each node's strength, and Walker's table to draw a neighbour by weight in one look-up.

    A slot holds its own neighbour, another one, and the chance to keep its own in units of 2^-32.
    """
    strength = np.zeros(len(starts) - 1)
    table = np.empty((len(neighbours), 3), np.uint32)
    mass, stack = np.empty(len(strength)), np.empty(len(strength), np.int64)
    for node in range(len(strength)):
        start, degree = starts[node], starts[node + 1] - starts[node]
        for slot in range(start, start + degree):
            strength[node] += weights[slot]
            table[slot, 0], table[slot, 1], table[slot, 2] = neighbours[slot], neighbours[slot], 0
        light, heavy = 0, degree  # two stacks that grow towards each other
        for at in range(degree):
            mass[at] = weights[start + at] * degree / strength[node]
            if mass[at] < 1:
                stack[light], light = at, light + 1
            else:
                stack[heavy - 1], heavy = at, heavy - 1
        while light and heavy < degree:
            small, large = stack[light - 1], stack[heavy]
            table[start + small, 1], table[start + small, 2] = (neighbours[start + large], mass[small] * 2.0**32)
            mass[large] -= 1 - mass[small]
            if mass[large] < 1:
                stack[light - 1], heavy = large, heavy + 1
            else:
                light -= 1
    return strength, table


@compiled
def thinning(
    seeds: Array,
    starts: Array,
    strength: Array,
    table: Array,
    band: Array,
    seeding: tuple[Array, Array, Array, Array],
    moves: Array,
    contacts: Array,
    times: Array,
    flow_column: Array,
    log: Array | None,
    stop: Array,
) -> Array:
    """Counts by run, time and state, and then of the moves from x to y in `flow_column[x, y]`, if that is not 0.

    `moves[x]` and `contacts[x * states + y]` are cumulative over the target state: the rates at which
    a node in state x moves by itself, and at which it moves a neighbour in state y.
    """
    nodes, kinds, bands = len(strength), len(moves), band.max() + 1
    columns = max(kinds, flow_column.max() + 1)
    counts = np.zeros((len(seeds), len(times), columns), np.int32)
    ceiling, band_size = np.zeros(bands), np.zeros(bands, np.int64)
    for node in range(nodes):
        ceiling[band[node]] = max(ceiling[band[node]], strength[node])
        band_size[band[node]] += 1
    group_of = np.full((kinds, bands), -1)
    rate, group_state = np.zeros(kinds * bands), np.zeros(kinds * bands, np.int64)
    first, groups = np.zeros(kinds * bands + 1, np.int64), 0
    for state in range(kinds):
        spreading = contacts[state * kinds : (state + 1) * kinds, -1].max()
        for each in range(bands):
            rate[groups] = moves[state, -1] + spreading * ceiling[each]
            if rate[groups] > 0:
                group_of[state, each], group_state[groups] = groups, state
                first[groups + 1] = first[groups] + band_size[each]
                groups += 1
    members, place = np.empty(first[groups], np.int32), np.empty(nodes, np.int32)
    cumulative, per_rate = np.zeros(groups + 1), 1 / rate

    for run in range(len(seeds)):
        if stop[0]:
            break
        rng, states = seed_states(seeds[run], *seeding)
        size, now = np.zeros(groups, np.int64), np.zeros(columns, np.int32)
        for node in range(nodes):
            now[states[node]] += 1
            group = group_of[states[node], band[node]]
            if group >= 0:
                members[first[group] + size[group]], place[node] = node, size[group]
                size[group] += 1
        t, row = 0.0, 0
        while not stop[0]:
            total = 0.0
            for group in range(groups):
                total += size[group] * rate[group]
                cumulative[group + 1] = total
            # Idle attempts leave the total unchanged, so only their waiting times are added up.
            node, target, waited, cause = 0, -1, 0.0, -1
            while total > 0 and target < 0 and waited < 50:
                rng, wait = exponential(rng)
                waited += wait
                rng, u = uniform(rng)
                x, group = u * total, 0
                for later in range(1, groups):
                    group += x >= cumulative[later]
                x = (x - cumulative[group]) * per_rate[group]
                member = min(int(x), size[group] - 1)
                node, state = as_int(members[first[group] + member]), group_state[group]
                x = (x - member) * rate[group] - moves[state, -1]
                if x < 0:
                    target, cause = pick(moves, state, x + moves[state, -1]), -1
                elif strength[node] > 0:
                    x /= strength[node]
                    rng, u = uniform(rng)
                    u *= starts[node + 1] - starts[node]
                    slot, cause = starts[node] + int(u), node
                    node = as_int(table[slot, int((u - int(u)) * 2.0**32 >= table[slot, 2])])
                    if x < contacts[state * kinds + states[node], -1]:
                        target = pick(contacts, state * kinds + states[node], x)
            t += waited / total if total > 0 else np.inf
            while row < len(times) and times[row] <= t:
                for column in range(columns):
                    counts[run, row, column] = now[column]
                row += 1
            if row == len(times):
                break
            if target >= 0:
                if log is not None:
                    record(log, t, node, states[node], target, cause, 0)
                group = group_of[states[node], band[node]]
                if group >= 0:
                    size[group] -= 1
                    moved = members[first[group] + size[group]]
                    members[first[group] + place[node]], place[moved] = moved, place[node]
                group = group_of[target, band[node]]
                if group >= 0:
                    members[first[group] + size[group]], place[node] = node, size[group]
                    size[group] += 1
                now[states[node]] -= 1
                now[target] += 1
                if flow_column[states[node], target]:
                    now[flow_column[states[node], target]] += 1
                states[node] = target
    return counts
