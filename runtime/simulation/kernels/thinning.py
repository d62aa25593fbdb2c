"""Exact simulation of any process with constant rates, at constant work for each attempt.

A node attempts contacts at a rate that does not depend on its neighbours' states, and an attempt on
a neighbour in the wrong state does nothing (Cota and Ferreira 2017). No event updates a neighbour.
Nodes of one state and of similar strength form a group with one rate; the excess is thinned too.

Attempts are drawn in batches, among as many places in each group as it could fill by the batch's end; one at an empty
place does nothing. So their rate is constant, and their nodes and links can be fetched from memory ahead of time.
"""

import numpy as np

from runtime.compiled import as_index, as_int, compiled
from runtime.compiled.prefetch import CACHED_NODES, prefetch
from runtime.compiled.random import exponential, pick, seed_states, uniform
from runtime.interface import Array
from runtime.simulation.kernels.log import record

_BATCH = 64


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
    counts: Array,
    log: Array,
    stop: Array,
) -> None:
    """Fills `counts` by run, time and column.

    `moves[x]` and `contacts[x * states + y]` are cumulative over the target state: the rates at which
    a node in state x moves by itself, and at which it moves a neighbour in state y.
    """
    nodes, kinds, bands = len(strength), len(moves), 0
    for node in range(nodes):
        bands = max(bands, band[node] + 1)
    ceiling, band_size = np.zeros(bands), np.zeros(bands, np.int64)
    for node in range(nodes):
        ceiling[band[node]] = max(ceiling[band[node]], strength[node])
        band_size[band[node]] += 1
    group_of = np.zeros(kinds * bands, np.int64)
    rate, group_state = np.zeros(kinds * bands), np.zeros(kinds * bands, np.int64)
    first, groups, all_rates = np.zeros(kinds * bands + 1, np.int64), 0, 0.0
    for state in range(kinds):
        spreading = 0.0
        for other in range(kinds):
            spreading = max(spreading, contacts[state * kinds + other, -1])
        for each in range(bands):
            rate[groups] = moves[state, -1] + spreading * ceiling[each]
            group_of[state * bands + each] = groups if rate[groups] > 0 else -1
            if rate[groups] > 0:
                group_state[groups], all_rates = state, all_rates + rate[groups]
                first[groups + 1] = first[groups] + band_size[each]
                groups += 1
    members, place = np.zeros(first[groups] + 1, np.uint32), np.zeros(nodes, np.uint32)
    cumulative, room = np.zeros(groups + 1), np.zeros(groups, np.int64)
    # Of each attempt: its group and place in `members`, what it does, and along which link.
    in_group, at_place = np.zeros(_BATCH, np.int64), np.zeros(_BATCH, np.int64)
    does, along = np.zeros(_BATCH), np.zeros(_BATCH)

    for run in range(len(seeds)):
        rng, states = seed_states(seeds[run], *seeding)
        size, now = np.zeros(groups, np.int64), np.zeros(counts.shape[2], np.int64)
        for node in range(nodes):
            now[states[node]] += 1
            group = group_of[states[node] * bands + band[node]]
            if group >= 0:
                members[first[group] + size[group]], place[node] = node, first[group] + size[group]
                size[group] += 1
        t, row = 0.0, 0
        while row < len(times):
            if stop[0]:
                return
            total = 0.0
            for group in range(groups):
                total += size[group] * rate[group]
            batch = 1 + int(min(total / (12 * all_rates), _BATCH - 1.0)) if total > 0 else 1  # few places are empty
            for group in range(groups):
                room[group] = min(size[group] + batch - 1, first[group + 1] - first[group])
                cumulative[group + 1] = cumulative[group] + room[group] * rate[group]
            total = cumulative[groups]
            for at in range(batch if total > 0 else 0):
                rng, u = uniform(rng)
                x, own = u * total, as_index(0)
                for later in range(1, groups):
                    own += as_index(x >= cumulative[later])
                x = (x - cumulative[own]) / rate[own]
                member = min(int(x), room[own] - 1)
                in_group[at], at_place[at], does[at] = own, first[own] + member, (x - member) * rate[own]
                rng, along[at] = uniform(rng)
                prefetch(members, at_place[at])
            if nodes > CACHED_NODES:
                for at in range(batch):
                    likely = members[at_place[at]]
                    prefetch(starts, likely)
                    prefetch(strength, likely)
                    prefetch(place, likely)
                for at in range(batch):
                    likely = members[at_place[at]]
                    prefetch(table, 3 * (starts[likely] + int(along[at] * (starts[likely + 1] - starts[likely]))))

            for at in range(batch):
                rng, wait = exponential(rng)
                t += wait / total if total > 0 else np.inf
                while row < len(times) and times[row] <= t:
                    for column in range(len(now)):
                        counts[run, row, column] = now[column]
                    row += 1
                if row == len(times):
                    break
                own = as_index(in_group[at])
                if at_place[at] >= first[own] + size[own]:
                    continue
                actor, state = members[as_index(at_place[at])], group_state[own]
                x = does[at] - moves[state, -1]
                if x < 0:
                    mover, cause, target = actor, -1, pick(moves, state, does[at])
                elif strength[actor] > 0:
                    u = along[at] * (starts[actor + 1] - starts[actor])
                    slot, cause = as_index(starts[actor] + int(u)), as_int(actor)
                    mover = table[slot, as_index((u - int(u)) * 2.0**32 >= table[slot, 2])]
                    pair, x = state * kinds + states[mover], x / strength[actor]
                    if x >= contacts[as_index(pair), -1]:
                        continue
                    target = pick(contacts, pair, x)
                else:
                    continue

                source = as_int(states[mover])
                if len(log):
                    record(log, t, as_int(mover), source, target, cause, as_int(0))
                group = group_of[source * bands + band[mover]]
                if group >= 0:
                    size[group] -= 1
                    moved = members[first[group] + size[group]]
                    members[place[mover]], place[moved] = moved, place[mover]
                group = group_of[target * bands + band[mover]]
                if group >= 0:
                    members[first[group] + size[group]], place[mover] = mover, first[group] + size[group]
                    size[group] += 1
                now[source] -= 1
                now[target] += 1
                if flow_column[source, target]:
                    now[flow_column[source, target]] += 1
                states[mover] = target
