"""The chance that a case starts a lasting chain through its group (Ball, Mollison and Scalia-Tomba 1997).

Call another member a carrier if, once infected, it would start a lasting chain outside the group or infect a carrier.
To the case, the group is then one link that is as heavy as its links to all the carriers together.

The carriers are found backwards: first those whose own chain lasts, and then, for each carrier in turn, those who would
infect it. One infectivity B decides all that a member does, inside and outside. Every term is positive, whereas the
triangular equations for the same law lose a digit with every few members.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import gammaln

from runtime import stopping
from runtime.branching.process import Branching
from runtime.chance.infectivity import odds_of_entry
from runtime.errors import Undefined
from runtime.interface import Array
from runtime.networks.strata import GroupLayer

_LARGEST, _MOST_TERMS = 100, 3 * 10**7


@dataclass(frozen=True)
class Member:
    """A node that enters one state."""

    law: Array  # (class, B)
    outside: Array  # (class, B): that it starts a lasting chain other than through this group
    infects: Array  # see `Group.infects`


class Group:
    """The groups of one layer. A member's kind is its type and the state in which it waits to be infected."""

    def __init__(self, process: Branching, groups: GroupLayer, entries: Array) -> None:
        strata = process.strata
        self.layer, self.weight = groups.layer, groups.weight * process.factors[groups.layer]
        of_type = np.arange(strata.type_count)[:, None] == strata.node_type
        places = of_type * process.table.share * strata.places[:, groups.layer]
        shares = (places / np.maximum(places.sum(axis=1, keepdims=True), 1e-300))[:, None] * process.shares.T
        self.types, self.states = np.nonzero(shares.any(axis=2) & process.contacts.any(axis=(0, 1, 4)).T)
        self.shares = shares[self.types, self.states]  # (kind, class), among the members of its type
        self.is_of_type = 1 * (self.types[:, None] == np.arange(strata.type_count))
        self.immune = 1 - self.shares.sum(axis=1) @ self.is_of_type
        reason = "the state of a new case depends on who infects it, and the members of a group race to do so"
        rates = (
            process.contacts[:, :, state, own][..., entries] for own, state in zip(self.types, self.states, strict=True)
        )
        self.odds = np.reshape([odds_of_entry(each, reason) for each in rates], (-1, len(entries)))
        self._list_counts(len(self.types), int(groups.sizes.max()) - 1)
        self._list_companies(*groups.by_type(strata.type_share))

    def _list_counts(self, kinds: int, most: int) -> None:
        """Every count of carriers by kind, ordered by total, and the row of each with one more of a kind."""
        if most >= _LARGEST or comb(most + 2 * kinds, most) * kinds * most > _MOST_TERMS:
            raise Undefined("the groups are too large for it, or their members of too many kinds; simulate")
        listed = [each for total in range(most + 1) for each in combinations_with_replacement(range(kinds), total)]
        row = {each: at for at, each in enumerate(listed)}
        self.counts = np.array([[each.count(kind) for kind in range(kinds)] for each in listed], int)
        self.more = np.array([[row.get(tuple(sorted((*each, kind))), -1) for each in listed] for kind in range(kinds)])
        self.below = np.searchsorted(self.counts.sum(axis=1), np.arange(most + 2))  # rows with less than each total

    def _list_companies(self, members: Array, counts: Array) -> None:
        """Each company that a case of some type can have, with each count of carriers that fits into it."""
        group, own = np.nonzero(members)
        companies, which = np.unique(
            members[group] - np.eye(members.shape[1], dtype=int)[own], axis=0, return_inverse=True
        )
        chances = np.zeros((members.shape[1], len(companies)))
        np.add.at(chances, (own, which.ravel()), counts[group] * members[group, own])
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        carriers = self.counts @ self.is_of_type
        company, self.fitting = np.nonzero([(carriers <= each).all(axis=1) for each in companies])
        self.others = companies[company] - carriers[self.fitting]
        self.ways = chances[:, company] * np.exp(
            (gammaln(companies[company] + 1) - gammaln(self.others + 1)).sum(axis=1)
        )

    def infects(self, rates: Array, values: Array) -> Array:
        """That a case infects any of some members, by its type, their count and its B. `rates` are by its type."""
        hazard = self.weight * rates.sum(axis=-1)[:, self.states, self.types] @ self.counts.T
        return -np.expm1(-hazard[..., None] * values)

    def carriers(self, members: list[Member]) -> Array:
        """The law of the count of carriers around a case of each type, given a member in each state of entry."""
        lasts, misses = np.zeros(len(self.types)), np.zeros(self.counts.shape)
        for odds, member in zip(self.odds.T, members, strict=True):
            shares = odds[:, None] * self.shares
            lasts += shares @ (member.law * member.outside).sum(axis=1)
            fails = shares @ (member.law * (1 - member.outside))
            misses += np.einsum("kb,kjb->jk", fails, 1 - member.infects[self.types])
        no_carrier = self.immune + misses @ self.is_of_type
        chances = self._all_carry(lasts, misses)[self.fitting] * (no_carrier[self.fitting] ** self.others).prod(axis=1)
        return np.array([np.bincount(self.fitting, ways * chances, len(self.counts)) for ways in self.ways])

    def _all_carry(self, lasts: Array, misses: Array) -> Array:
        """That so many given members are of these kinds and all carriers by themselves, over the counts' factorials.

        `lasts` is the chance that a member is of a kind and its own chain lasts, and `misses` that it neither lasts nor
        infects any of a count. `search` is by the carriers that have had their turn (rows) and those that wait.
        """
        below, most = self.below, len(self.below) - 2
        search = self._joined(np.eye(1, len(self.counts)), lasts[None], most)
        found = [search[:, 0]]
        for turn in range(most):
            stopping.check()
            done, width = np.arange(below[turn], below[turn + 1]), below[most - turn]
            following = np.zeros((below[turn + 2] - below[turn + 1], width))
            for kind, more in enumerate(self.more):
                has_the_turn = ~self.counts[:width, :kind].any(axis=1)  # the first kind that waits
                waiting, infects_it = search[:, more[:width]] * has_the_turn, misses[done] - misses[more[done]]
                following[more[done] - below[turn + 1]] += self._joined(waiting, infects_it, most - turn - 1)
            search = following
            found.append(search[:, 0])
        return np.concatenate(found)

    def _joined(self, waiting: Array, chances: Array, room: int) -> Array:
        """After any number n of each kind have joined those that wait, with the weight chance^n/n!."""
        for more, chance in zip(self.more, chances.T, strict=True):
            term, rows, waiting = waiting, np.arange(waiting.shape[1]), waiting.copy()
            for number in range(1, room + 1):
                fits = self.below[room + 1 - number]
                term, rows = term[:, :fits] * (chance[:, None] / number), more[rows[:fits]]
                waiting[:, rows] += term
        return waiting
