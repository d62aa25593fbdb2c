"""The pairwise model with every class, pair and triple written out, without netderive, as the judge of its figures."""

import numpy as np
from scipy.integrate import solve_ivp


class Pairwise:
    """`links[a, b, m]` are ordered links per node. A transition is (source, neighbour, target, rate), with states as
    numbers; a rate may be an array by class, or for a contact by (class, neighbour's class, link type).

    `others[a, m, n]` is the closure's factor at a centre of class a; by default 1 - 1/k.
    """

    def __init__(self, states, transitions, share, links, weight=1.0, others=None):
        self.states, self.transitions, self.share, self.links, self.weight = states, transitions, share, links, weight
        degree = links.sum(axis=(1, 2)) / share
        self.others = np.ones((1, *links.shape[2:] * 2)) * (1 - 1 / degree)[:, None, None] if others is None else others

    def start(self, chances):
        """From the chance of each state (rows) in each class."""
        chances = np.reshape(chances, (self.states, -1)) * np.ones(len(self.share))
        pairs = np.einsum("xa,yb,abm->xyabm", chances, chances, self.links)
        return np.concatenate([(chances * self.share).ravel(), pairs.ravel(), np.zeros(len(self.transitions))])

    def split(self, y):
        cut, end = self.states * len(self.share), -len(self.transitions)
        return (
            y[:cut].reshape(self.states, -1),
            y[cut:end].reshape(self.states, self.states, *self.links.shape),
            y[end:],
        )

    def rhs(self, t, y, empty=1e-150):
        nodes, pairs, _ = self.split(y)
        change = np.zeros_like(y)
        by_node, by_pair, moved = self.split(change)
        for number, (source, neighbour, target, rate) in enumerate(self.transitions):
            rate = rate(t) if callable(rate) else rate
            if neighbour is None:
                flux, ends = rate * nodes[source], np.reshape(rate, (-1, 1, 1)) * pairs[source]
            else:
                along = rate * self.weight * pairs[source, neighbour]
                flux = along.sum(axis=(1, 2))
                pull = np.einsum("amn,acn->am", self.others, along) / np.hypot(nodes[source], empty)[:, None]
                ends = pairs[source] * pull[:, None]
                ends[neighbour] += along
            moved[number] = flux.sum()
            for state, sign in ((source, -1), (target, 1)):
                by_node[state] += sign * flux
                by_pair[state] += sign * ends
                by_pair[:, state] += sign * ends.swapaxes(1, 2)
        return change

    def solve(self, chances, times):
        """Nodes by (time, state, class), and the moves of each transition by time."""
        options = {"args": (1e-12,), "rtol": 1e-10, "atol": 1e-14}
        solved = solve_ivp(self.rhs, (0, times[-1]), self.start(chances), "LSODA", times, **options)
        assert solved.success
        path = solved.y.T
        return np.array([self.split(y)[0] for y in path]), np.array([self.split(y)[2] for y in path])

    def growth(self, chances, infected):
        """From a vanishing outbreak, which is scaled back after each unit of time while all else is held still."""
        chances = np.reshape(chances, (self.states, -1)) * np.ones(len(self.share))
        background = self.start(chances)
        small = background == 0
        y = np.where(small, self.start(chances + 1e-30 * np.isin(range(self.states), infected)[:, None]), background)
        nodes, pairs, _ = self.split(measure := np.zeros(len(y)))
        pairs[infected] = 1
        rates = [np.inf]
        for _ in range(400):
            before = measure @ y
            y = solve_ivp(lambda t, z: self.rhs(t, z) * small, (0, 1), y, "DOP853", rtol=1e-9, atol=1e-42).y[:, -1]
            rates.append(np.log(measure @ y / before))
            y = np.where(small, np.minimum(y * 1e-30 / (measure @ y), 1e-20), y)
            if abs(rates[-1] - rates[-2]) < 1e-8:
                break
        return rates[-1]

    def generations(self, chances, infected):
        """The spectral radius of F V^-1 on the pairs of an uninfected and an infected node, by differences."""
        background = self.start(chances)
        place = self.split(np.arange(len(background)))[1]
        healthy = [state for state in range(self.states) if state not in infected]
        own = place[np.ix_(healthy, infected)].ravel()
        twin = place.transpose(1, 0, 3, 2, 4)[np.ix_(healthy, infected)].ravel()

        def jacobian(model):
            steps = 1e-30 * (np.eye(len(background))[own] + np.eye(len(background))[twin])
            return np.array([(model.rhs(0, background + step) - model.rhs(0, background))[own] for step in steps]).T

        alone = Pairwise(self.states, self.transitions, self.share, self.links, self.weight, 0 * self.others)
        losses = -jacobian(alone)
        return np.abs(np.linalg.eigvals((jacobian(self) + losses) @ np.linalg.inv(losses))).max()
