"""Moves of both ends of a link, and tracing, in the pairwise equations and their spread."""

from itertools import product

import numpy as np
import pytest
from brute import Pairwise
from scipy.linalg import expm
from support import BIMODAL, BY_DEGREE, RANDOM, SIR, gap

from derive import Model


class Joint(Pairwise):
    """`both` holds (A, C, B, E, rate) for (A, C) -> (B, E), and `traces` (A, C, B, E, chance) for A -> B on C -> E."""

    both = traces = ()

    def _through_others(self, y, source, along, empty):
        """How often the first end of each pair moves, if its links carry these moves."""
        nodes, pairs, _ = self.split(y)
        pull = np.einsum("amn,acn->am", self.others, along) / np.hypot(nodes[source], empty)[:, None]
        return pairs[source] * pull[:, None]

    def rhs(self, t, y, empty=1e-150):
        change = super().rhs(t, y, empty)
        pairs, (by_node, by_pair, _) = self.split(y)[1], self.split(change)

        def move(source, target, along):
            ends = self._through_others(y, source, along, empty)
            for state, sign in ((source, -1), (target, 1)):
                by_node[state] += sign * along.sum(axis=(1, 2))
                by_pair[state] += sign * ends
                by_pair[:, state] += sign * ends.swapaxes(1, 2)

        def relink(before, after, along):
            for (first, second), sign in ((before, -1), (after, 1)):
                by_pair[first, second] += sign * along
                by_pair[second, first] += sign * along.swapaxes(0, 1)

        for a, c, b, e, rate in self.both:
            along = rate * self.weight * pairs[a, c]
            move(a, b, along)
            move(c, e, along.swapaxes(0, 1))
            relink((a, c), (b, e), along)
        for (a, c, b, e, chance), (source, neighbour, target, rate) in product(self.traces, self.transitions):
            if (source, target) != (c, e):
                continue
            if neighbour is None:
                alarms = np.reshape(rate, (-1, 1, 1)) * pairs[c, a]
            else:
                contacts = rate * self.weight * pairs[c, neighbour]
                alarms = self._through_others(y, c, contacts, empty)[a] + contacts * (neighbour == a)
            move(a, b, chance * alarms.swapaxes(0, 1))
            relink((a, e), (b, e), chance * alarms.swapaxes(0, 1))
        return change


S, I, R, Q = range(4)
LINES = [*SIR, "(S, I) -> (Q, R) : 0.3", "(I, I) -> (Q, Q) : 0.2", "Q -> S : 0.4"]
TRACING = [
    {"on": "I -> R", "moves": ["I -> Q", "S -> Q"], "chance": "p"},
    {"on": "S -> I", "moves": ["I -> R", "S -> Q"], "chance": 0.1},
]


def built(lines, network, weights=None, *, parameters=(), initial=None, **more):
    values = {"tau": 1, "gamma": 0.7, "p": 0.4, **dict(parameters)}
    start = initial or {"I": 0.1}
    return Model(
        lines, network, weights=weights, parameters=values, initial=start, time={"end": 3, "points": 4}, **more
    )


def by_hand(share, links, weight, others=None, spread=1.0, both=0.3, chance=0.4):
    brute = Joint(4, [(S, I, I, spread), (I, None, R, 0.7), (Q, None, S, 0.4)], share, links, weight, others)
    brute.both = [(S, I, Q, R, both), (I, I, Q, Q, 0.2)]
    return brute, [(I, I, Q, R, chance), (S, I, Q, R, chance), (I, S, R, I, 0.1), (S, S, Q, I, 0.1)]


def assert_same(ours, brute):
    nodes = brute.solve([0.9, 0.1, 0, 0], ours.times)[0].sum(axis=2)
    solved = ours.solve(tolerance=1e-9, backend="numpy", flows=True)
    for at, state in enumerate("SIRQ"):
        assert solved[state] == pytest.approx(nodes[:, at], abs=1e-7)
    assert solved["I->Q"] + solved["S->Q"] - solved["Q->S"] == pytest.approx(solved["Q"], abs=1e-7)


@pytest.mark.parametrize("weights", [RANDOM, BY_DEGREE])
def test_both_ends_against_brute_force(weights):
    ours = built(LINES, BIMODAL, weights)
    assert_same(ours, by_hand(ours.network.share, ours.network.links, ours.network.weight)[0])


def test_tracing_against_brute_force():
    """One tracing is set off by a contact, and a move of both ends must not share a step with either."""
    ours = built([*SIR, "(I, I) -> (Q, Q) : 0.2", "Q -> S : 0.4"], BIMODAL, RANDOM, tracing=TRACING)
    brute, brute.traces = by_hand(ours.network.share, ours.network.links, ours.network.weight, both=0)
    assert_same(ours, brute)


def test_rates_and_chances_by_the_types_of_both_ends():
    own, share, contacts = np.array([0.5, 1]), np.array([0.25, 0.75]), np.array([[6, 3], [1, 4]])
    lines = [*SIR, "(S, I) -> (Q, Q) : 0.3*s/neighbour(s)", "Q -> S : 0.4"]
    ours = built(
        lines,
        {"nodes": 1000},
        parameters={"s": {"child": 0.5, "adult": 1}},
        types={"child": 0.25, "adult": 0.75},
        layers={"school": {"contacts": contacts, "factor": 0.6}},
        tracing=[{"on": "I -> R", "moves": ["I -> Q", "S -> Q"], "chance": "p*s*neighbour(s)^2"}],
    )
    links = (share[:, None] * contacts)[..., None]
    brute, traces = by_hand(share, links, 0.6, np.ones((2, 1, 1)), chance=0.4 * np.outer(own, own**2)[..., None])
    brute.both, brute.traces = [(S, I, Q, Q, 0.3 * np.outer(own, 1 / own)[..., None])], traces[:2]
    assert_same(ours, brute)


def test_couples_follow_their_markov_chain_in_mean_and_spread():
    """With one link each the equations are exact, and so is the linear noise."""
    lines = [*SIR, "(I, I) -> (Q, Q) : 0.2", "(S, I) -> (Q, S) : 0.3"]
    tracing = [{"on": "I -> R", "moves": ["I -> Q", "S -> Q"], "chance": "p"}]
    ours = built(lines, {"degree": 1, "nodes": 1000}, initial={"I": 0.3}, tracing=tracing)
    rates = np.zeros((4,) * 4)  # of the moves that the first of the two sets off
    rates[S, I, I, I], rates[I, I, Q, Q], rates[S, I, Q, S] = 1, 0.2, 0.3
    for other in range(4):
        chance = 0.4 * (other in (S, I))
        rates[I, other, R, other] += 0.7 * (1 - chance)
        rates[I, other, R, Q] += 0.7 * chance
    rates = (rates + rates.transpose(1, 0, 3, 2)).reshape(16, 16)
    after = expm(3 * (rates - np.diag(rates.sum(axis=1))))
    start = np.outer(*[[0.7, 0.3, 0, 0]] * 2).ravel()
    members = np.add(np.eye(4)[:, None], np.eye(4)).reshape(16, 4)
    means, cases = start @ after @ members, members[:, I] - 0.6
    # The number of first cases is fixed, so what it would explain does not vary.
    variance = start @ after @ members**2 - means**2 - ((start * cases) @ after @ members) ** 2 / (start @ cases**2)
    solved = ours.solve(tolerance=1e-9, backend="numpy", spread=True)
    assert [solved[state][-1] for state in "SIRQ"] == pytest.approx(means / 2, abs=1e-7)
    assert [solved[f"{state}_sd"][-1] for state in "SIRQ"] == pytest.approx(np.sqrt(500 * variance) / 1000, rel=1e-3)


@pytest.mark.parametrize("method", ["mean-field", "degree-mean-field"])
def test_the_spread_of_pairs_that_annihilate_in_a_mean_field(method):
    """I + I -> 0 has I = I0/(1 + x), x = 2 r k I0 t, and N var = (2/3) I (1 - (I/I0)^3) (van Kampen 1992)."""
    layers = {"all": {"degree": 4}} if method == "degree-mean-field" else None  # so that the counts have classes
    network = {"nodes": 1000} | ({} if layers else {"degree": 4})
    ours = built(["(I, I) -> (R, R) : 0.2"], network, initial={"I": 0.5, "R": 0.5}, layers=layers)
    solved, left = ours.solve(method, backend="numpy", spread=True), 0.5 / (1 + 0.8 * ours.times)
    assert solved["I"] == pytest.approx(left, abs=1e-5)
    assert solved["I_sd"] == pytest.approx(np.sqrt(2 / 3 * left * (1 - (2 * left) ** 3) / 1000), rel=2e-3, abs=1e-6)


def test_compact_pairwise_is_pairwise_on_one_degree():
    ours = built(LINES, {"degree": 4})
    assert gap(*(ours.solve(method, backend="numpy") for method in ("pairwise", "compact-pairwise"))) < 1e-5


def test_casual_contacts_alone_have_the_spread_of_the_mean_field():
    casual = built(["S -> I : 4*tau*share(I)", SIR[1]], {"degree": 3, "nodes": 1000}).solve(spread=True)
    mixed = built(SIR, {"degree": 4, "nodes": 1000}).solve("mean-field", spread=True)
    assert casual["I_sd"] == pytest.approx(mixed["I_sd"], rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("line", ["(S, I) -> (I, R) : tau", "(I, S) -> (R, I) : tau"])
def test_either_end_can_be_the_new_case(line):
    """F holds the links of the new case, and V those that the old one gives up."""
    ours = built(["S -> R : 0.1", line, SIR[1]], {"degree": 4})
    found = {each.left.array.states: each for each in ours.equations(unclosed=True).equations}
    assert str(found["S", "I"].new_infections) == "tau*[SSI]"


def test_tracing_on_a_move_that_reads_its_neighbours():
    """min(near(I), 9) is near(I) with four links, but it takes the way of the multinomial sums."""
    one, other = (
        built([line, SIR[1], "Q -> S : 0.4"], {"degree": 4}, tracing=TRACING).solve(backend="numpy", tolerance=1e-8)
        for line in (SIR[0], "S -> I : tau*min(near(I), 9)")
    )
    assert gap(one, other) < 1e-6
