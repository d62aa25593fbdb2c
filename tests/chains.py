"""The exact Markov chain on a tiny graph, written without netderive, as the judge of simulations."""

from collections import defaultdict
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse import csr_array

KITE = nx.Graph()
KITE.add_weighted_edges_from([(0, 1, 1.0), (0, 2, 0.3), (1, 2, 2.5), (2, 3, 0.7), (3, 4, 6.0), (1, 3, 0.0)])
KITE.add_node(5)


def moves(configuration, transitions, rules, near):
    """(rule number, multiplicity, next configuration). Links are a frozenset of ((a, b), weight) with a < b."""
    states, links = configuration
    ends = [(*order, link) for link in links for order in (link[0], link[0][::-1])]
    for number, (source, neighbour, target) in enumerate(transitions):
        for node in (node for node, state in enumerate(states) if state == source):
            pull = sum(link[1] for a, b, link in ends if a == node and states[b] == neighbour) if neighbour else 1
            yield number, pull, ((*states[:node], target, *states[node + 1 :]), links)
    linked = {(a, b) for a, b, _ in ends}
    for number, (kind, first, second, to) in enumerate(rules, len(transitions)):
        for a, b, link in ends:
            if (states[a], states[b]) != (first, second):
                continue
            if kind == "deletion":
                yield number, 0.5 if first == second else 1, (states, links - {link})
            if kind == "rewiring":
                free = [c for c, state in enumerate(states) if state in to and c != a and (a, c) not in linked]
                for c in (c for c in free if near is None or near[a, c]):
                    new = links - {link} | {(tuple(sorted((a, c))), link[1])}
                    yield number, 1 / len(free) if near is None else 1, (states, new)
        for a, b in combinations(range(len(states)), 2) if kind == "creation" else ():
            if (a, b) not in linked and sorted((states[a], states[b])) == sorted((first, second)):
                yield number, 1, (states, links | {((a, b), 1.0)})


def exact_shares(graph, starts, transitions, rates, times, rules=(), near=None):
    """Each state's mean share, from equally likely starts. `rates(t)` lists transitions, then rules."""
    links = frozenset((tuple(sorted((a, b))), weight) for a, b, weight in graph.edges(data="weight", default=1.0))
    found = [(tuple(start), links) for start in starts]
    index, flows = {each: at for at, each in enumerate(found)}, defaultdict(list)
    for at, configuration in enumerate(found):
        for number, amount, after in moves(configuration, transitions, rules, near):
            if amount and index.setdefault(after, len(found)) == len(found):
                found.append(after)
            flows[number] += [(amount, index[after], at), (-amount, at, at)] if amount else []
    matrices = {
        number: csr_array((values, (rows, columns)), shape=(len(found),) * 2)
        for number, entries in flows.items()
        if entries
        for values, rows, columns in [zip(*entries, strict=True)]
    }
    start = (np.arange(len(found)) < len(starts)) / len(starts)

    def rhs(t, p):
        return sum(rates(t)[number] * (matrix @ p) for number, matrix in matrices.items())

    chances = solve_ivp(rhs, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-12, max_step=0.05).y
    names = {state for states, _ in found for state in states}
    return {name: np.array([states.count(name) for states, _ in found]) @ chances / len(graph) for name in names}


def assert_follows(means, errors, exact):
    """Within 4.5 standard errors everywhere, and precise enough for that to mean something."""
    for state, share in exact.items():
        assert errors[state].max() < 0.004
        assert np.all(np.abs(means[state] - share) <= 4.5 * errors[state] + 1e-4), state


def chain_shares(weights_at, times, recovered, gamma=1.0, nodes=5):
    """The share infected in SIR or SIS from node 0. `weights_at(t)[a, b]` is the rate at which a infects b.

    It may change only at the times given.
    """
    states = list(product("SIR" if recovered else "SI", repeat=nodes))
    chances = 1.0 * np.array([state == ("I", *"S" * (nodes - 1)) for state in states])
    infected = np.array(states) == "I"
    found = [chances @ infected.mean(axis=1)]
    for low, high in pairwise(times):
        pull, rates = infected @ weights_at((low + high) / 2), np.zeros((len(states),) * 2)
        for (row, state), node in product(enumerate(states), range(nodes)):
            after, rate = {"S": ("I", pull[row, node]), "I": ("SR"[recovered], gamma), "R": ("R", 0)}[state[node]]
            rates[row, states.index((*state[:node], after, *state[node + 1 :]))] += rate
        chances = chances @ expm((rates - np.diag(rates.sum(axis=1))) * (high - low))
        found.append(chances @ infected.mean(axis=1))
    return found
