"""The chance of an outbreak where a case's link ends find new partners.

Given how long a case transmits, its ends are independent. Each is a Markov chain: with a spent partner, free, with a
partner at some rate of transmission, or having started a chain of infections that lasts.
"""

import numpy as np
from scipy.linalg import expm

from runtime.branching.fixed_point import largest_fixed_point
from runtime.branching.paths import reachable
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array
from runtime.thresholds.balance import Balance
from runtime.thresholds.renewal import obstacle

_STEP = 0.3  # in the log of the time for which a case transmits, in units of its mean
_TIMES = np.exp(np.arange(-26, 3.6, _STEP))
_WEIGHTS = _STEP * _TIMES * np.exp(-_TIMES)
_SPENT, _FREE, _LASTS, _PARTNERS = 0, 1, 2, slice(3, None)
_MOST_STATES = 600  # of all the ends' chains together


class RenewingCase:
    def __init__(self, problem: Problem) -> None:
        if reason := obstacle(problem):
            raise Undefined(f"with partnerships it follows a case's links one by one, but {reason}")
        if problem.rules.reinfects:
            raise Undefined("nodes can be reinfected along the same link, so the cases do not branch")
        self.balance = balance = Balance(problem)
        if (balance.shares[..., None] * balance.moves[balance.node_type]).any():
            raise Undefined("with partnerships it needs uninfected nodes that stay as they are")
        contacts = balance.contacts * balance.shares[balance.other][:, None, :, None]
        acting, entries = (np.flatnonzero(contacts.any(axis=axes)) for axes in ((0, 2, 3), (0, 1, 2)))
        if len(acting) != 1 or len(entries) != 1:
            raise Undefined("with partnerships it needs one state or stage that transmits, and one that cases enter")
        self.acting, self.entry = acting[0], entries[0]
        self.recovery = -balance.staying[:, self.acting, self.acting]
        relapses = any(moves[self.acting] @ reachable(moves)[:, self.acting] for moves in balance.moves)
        if relapses or not self.recovery.all():
            raise Undefined("with partnerships it needs cases that transmit for one spell, which ends")
        self.rates = balance.contacts[:, self.acting, :, self.entry]  # by cell and the partner's state
        self.ends = {
            (own, layer): (balance.own == own) & (balance.layer == layer)
            for own, layer in np.argwhere(balance.all_ends).tolist()
        }
        if sum(3 + len(np.unique(self.rates[cells])) for cells in self.ends.values()) > _MOST_STATES:
            raise Undefined("the table of classes is too large for it; set bins and degree_bins")

    def first_cases(self) -> Array:
        """The chance of an outbreak by the first case's class and state."""
        balance, shape = self.balance, self.balance.all_ends.shape
        lasting = largest_fixed_point(lambda x: self._lasts(x.reshape(shape))[1].ravel(), np.ones(shape).ravel())
        reaches = np.array([self._until_it_transmits(kind, np.zeros((1, 1)))[:, 0] for kind in balance.node_type])
        return self._lasts(lasting.reshape(shape))[0][:, None] * reaches

    def _until_it_transmits(self, kind: int, end: Array) -> Array:
        """From each state, the chances that a case gets there with an end, spent at first, in each of its states."""
        moves, one = self.balance.staying[kind].copy(), np.eye(len(end))
        waiting = reachable(moves)[:, self.acting] & (np.arange(len(moves)) != self.acting)
        both = np.kron(moves[np.ix_(waiting, waiting)], one) + np.kron(np.eye(waiting.sum()), end)
        found = np.zeros((len(moves), len(end)))
        found[waiting] = np.linalg.solve(-both, np.kron(moves[waiting, self.acting, None], one))[:: len(end)]
        found[self.acting] = one[_SPENT]
        return found

    def _by_one_end(self, own: int, layer: int, lasting: Array) -> tuple[Array, Array, float]:
        """That an end starts a chain that lasts, for each time: any end, and that by which the case was reached.

        The last is the chance that a case transmits at all.
        """
        balance, cells = self.balance, self.ends[own, layer]
        rates, group = np.unique(self.rates[cells].ravel(), return_inverse=True)
        offered = (balance.capacity[cells, None] * balance.shares[balance.other[cells]]) / balance.all_ends[own, layer]
        drawn = np.bincount(group, offered.ravel())
        lasts = np.bincount(group, (offered * lasting[balance.other[cells], layer, None]).ravel())
        goes_on = lasts / np.maximum(drawn, 1e-300)

        idle, start = np.zeros((3 + len(rates),) * 2), np.zeros(3 + len(rates))
        start[_FREE] = balance.free[own, layer].sum()
        start[_PARTNERS] = drawn * (1 - start[_FREE])
        parted = np.eye(len(start))[_FREE] if balance.waits[layer] else start
        idle[_SPENT] = idle[_PARTNERS] = balance.ends[layer] * parted
        idle[_FREE, _PARTNERS] = balance.forms[layer] * drawn
        acting = idle.copy()
        acting[_PARTNERS, _SPENT], acting[_PARTNERS, _LASTS] = rates * (1 - goes_on), rates * goes_on
        idle, acting = (each - np.diag(each.sum(axis=1)) for each in (idle, acting))

        kind = balance.node_type[own]
        lasts = expm(acting * (_TIMES / self.recovery[kind])[:, None, None])[..., _LASTS]
        reached = self._until_it_transmits(kind, idle)[self.entry]
        is_renewed = not (balance.exchanged[layer] and balance.strata.poisson[layer])
        return lasts @ start, lasts @ reached * is_renewed, reached.sum()

    def _lasts(self, lasting: Array) -> tuple[Array, Array]:
        """For a first case once it transmits, by class; and for a later one, by class and the layer that reached it."""
        strata = self.balance.strata
        other, back, transmits = *np.zeros((2, *lasting.shape, len(_TIMES))), np.zeros((*lasting.shape, 1))
        for at in self.ends:
            other[at], back[at], transmits[at] = self._by_one_end(*at, lasting)

        def log_of_none(links: Array, law: Array) -> Array:
            some = -np.expm1(links[..., None] * np.log1p(-np.minimum(other, 1 - 1e-16))[:, :, None])
            counted = np.log1p(-np.minimum(np.einsum("cld,cldt->clt", law, some), 1 - 1e-16))
            return np.where(strata.poisson[:, None], -strata.mean_degree[..., None] * other, counted)

        in_layer = log_of_none(strata.degrees, strata.chances)
        in_all = in_layer.sum(axis=1, keepdims=True)
        by_others = -np.expm1(in_all - in_layer + log_of_none(*strata.onward))
        return -np.expm1(in_all[:, 0]) @ _WEIGHTS, (back + (transmits - back) * by_others) @ _WEIGHTS
