"""The edge-based model with memory on one grid of times (Karrer and Newman 2010; Sherborne et al. 2018).

theta is the chance that a link has not transmitted to a test node. A partner leaves a susceptible state as theta falls
on its other links, and then runs its course, from which it is lost when it transmits. A step treats the hazards and the
laws exactly, and takes arrivals as even over it, so it is of second order and no heavy link upsets it. Those who
start in a state all enter it at once, and are followed apart for as long as fixed stays keep them together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from runtime import stopping
from runtime.equations.memory.cohorts import Cohorts
from runtime.equations.memory.partners import Partners
from runtime.equations.stays import Stay
from runtime.interface import Array

Jump = tuple[float, Array]  # a time, and the moves that happen at once then, by transition and type


@dataclass
class _Together:
    """Partners who entered a state with a law at one moment."""

    cohorts: Cohorts
    since: float
    amount: Array  # less those that the hazard has taken, but not those whose stay has ended


class Renewal:
    """Arrays are by state or transition, and then by column of the partners."""

    def __init__(self, partners: Partners, end: float, steps: int) -> None:
        self.partners, self.process, self.step, self.steps = partners, partners.process, end / steps, steps
        process, states = self.process, np.arange(len(self.process.rules.states))
        self._by_actor = 1.0 * (states[:, None] == partners.actor)
        self._moves_into = (states[:, None] == partners.target) * (1.0 - partners.is_contact)
        has_law = np.isin(process.rules.states, list(process.rules.durations))
        self._by_law = has_law[partners.source] & ~partners.is_contact
        self._steady = None if process.rules.depends_on_time else partners.hazards(0, 1)
        exits = partners.hazards(0, self.step) * self._by_law[:, None]
        self._odds = _part(exits, (self._by_actor @ exits)[partners.actor])
        self._cohorts = [each for state in np.flatnonzero(has_law).tolist() for each in self._cohorts_in(state)]
        self._quick = np.zeros((len(states), partners.size))
        for each in self._cohorts:
            self._quick[each.state, each.columns] = each.quick

        layers = process.strata.mean_degree.shape[1]
        start = partners.spread(np.repeat(process.shares[:, None], layers + 1, axis=1))
        start[partners.susceptible] = 0
        self._together = self._entering_at(0.0, start)
        self._held = start * ~has_law[:, None]
        self._late = 0 * start  # those who jumped, in this step, into a state without a law
        self._lost = partners.gathered(np.zeros(partners.size))  # 1 - theta
        self._untouched = process.shares[:, None, partners.susceptible]  # but for contacts
        self._left = self._untouched * self._escapes(self._lost)
        self._arrivals = [0 * start] * 3  # in the last steps
        self._ways_out = [self._ways_out_of(state) for state in partners.susceptible]
        self.jumps: list[Jump] = []

    def _cohorts_in(self, state: int) -> list[Cohorts]:
        """Types with one law and one mean share them. Where the rates out of it are 0, nobody leaves."""
        kinds: dict[tuple[Stay, float], list[int]] = {}
        for kind, (moves, stays) in enumerate(zip(self.process.moves, self.process.stays, strict=True)):
            kinds.setdefault((stays[state], 1 / max(moves[state].sum(), 1e-100)), []).append(kind)
        columns = (np.flatnonzero(np.isin(self.partners.kind, own)) for own in kinds.values())
        return [Cohorts(state, own, *law, self.step, self.steps) for law, own in zip(kinds, columns, strict=True)]

    def _ways_out_of(self, state: int) -> list[Array]:
        """The transitions out of a susceptible state, grouped by their target and by whether they are contacts."""
        partners, (own,) = self.partners, np.nonzero(self.partners.source == state)
        way = partners.target[own] * 2 + partners.is_contact[own]
        return [own[way == each] for each in np.unique(way)]

    def _entering_at(self, t: float, amounts: Array) -> list[_Together]:
        found = (_Together(each, t, amounts[each.state, each.columns]) for each in self._cohorts)
        return [each for each in found if each.amount.max() > 1e-18]

    def _hazards(self, low: float, high: float) -> Array:
        whole = self.partners.hazards(low, high) if self._steady is None else self._steady * (high - low)
        return whole * ~self._by_law[:, None]

    def _escapes(self, lost: Array) -> Array:
        every, others = self.process.escapes(lost)
        return np.concatenate([others, every[:, None]], axis=1)

    def moves(self) -> Array:
        """The moves so far but for the `jumps`: by time, transition and type, per node of that type."""
        found = [np.zeros((len(self.partners.source), self.partners.types))]
        for count in range(self.steps):
            stopping.check()
            found.append(found[-1] + self._advance(count * self.step, (count + 1) * self.step))
        return np.array(found)

    def _advance(self, low: float, high: float) -> Array:
        partners, hazards = self.partners, self._hazards(low, high)
        total = self._by_actor @ hazards
        share, even = _part(hazards, total[partners.actor]), exprel(-total)
        due = np.zeros_like(total)
        for each in self._cohorts:
            due[each.state, each.columns] = each.due()
        # What the hazards take and what the laws move on: of those who are there, and per arrival in this step.
        taken, ended = (self._held - due) * -np.expm1(-total) + due * (1 - even), due * even
        quickly = self._quick * np.where(total > 1e-5, 2 * _part(1 - even, total), 1 - total / 3)
        staying = (1 - self._quick) * even
        known = taken[partners.actor] * share + ended[partners.actor] * self._odds
        known += self._advance_together(low, high, share)
        per_arrival = (1 - staying - quickly)[partners.actor] * share + quickly[partners.actor] * self._odds

        away = (self._by_actor @ (hazards * ~partners.is_contact[:, None]))[partners.susceptible, -partners.types :]
        untouched = self._untouched * np.exp(-away.T[self.process.strata.node_type])[:, None]
        last, second, third = self._arrivals
        arrivals = np.maximum(3 * (last - second) + third, 0)
        for _ in range(100):
            flux = known + per_arrival * arrivals[partners.actor]
            lost = self._lost + partners.gathered(partners.is_contact @ flux)
            left = untouched * self._escapes(lost)
            leaving = self._leaving(self._left - left, (self._lost + lost) / 2, flux, hazards)
            before, arrivals = arrivals, self._moves_into @ flux
            np.add.at(arrivals, partners.target, leaving)
            if np.abs(arrivals - before).max() <= 1e-7 * arrivals.max() + 1e-15:
                break

        self._held = (self._held - due) * np.exp(-total) + before * staying + self._late
        self._late = 0 * self._late
        for each in self._cohorts:
            each.advance(before[each.state, each.columns], total[each.state, each.columns])
        self._lost, self._left, self._untouched, self._arrivals = lost, left, untouched, [arrivals, last, second]
        return (flux + leaving)[:, -partners.types :]

    def _leaving(self, loss: Array, lost: Array, flux: Array, hazards: Array) -> Array:
        """The loss of the susceptible states, by transition: split by what each way out takes in mid-step."""
        partners, found = self.partners, np.zeros_like(flux)
        for at, ways in enumerate(self._ways_out):
            parts = [np.ones_like(loss[..., at])]
            if ways[1:]:
                parts = [self._taken_by(way, at, lost, flux, hazards) for way in ways]
            split = _part(np.stack(parts, axis=-1), np.sum(parts, axis=0)[..., None])
            found[[way[0] for way in ways]] = partners.spread(loss[..., at, None] * split)
        return found

    def _taken_by(self, way: Array, at: int, lost: Array, flux: Array, hazards: Array) -> Array:
        partners = self.partners
        if partners.is_contact[way[0]]:
            half = partners.gathered(flux[way].sum(axis=0)) / 2
            return np.maximum(self._escapes(lost - half) - self._escapes(lost + half), 0)[..., at]
        hazard = hazards[way, -partners.types :].sum(axis=0)[self.process.strata.node_type]
        return self._escapes(lost)[..., at] * hazard[:, None]

    def _advance_together(self, low: float, high: float, share: Array) -> Array:
        """The flux of those who entered at one moment. A fixed stay ends for all at once, and is a jump."""
        partners, flux, waiting, self._together = self.partners, np.zeros_like(share), self._together, []
        while waiting:
            each = waiting.pop()
            cohorts, begin = each.cohorts, max(low, each.since)
            state, columns = cohorts.state, cohorts.columns
            before, after = cohorts.ended(begin - each.since), cohorts.ended(high - each.since)
            jumps = cohorts.stay.law == "fixed" and after > 0
            stop = min(each.since + cohorts.mean, high) if jumps else high
            hazard = (self._by_actor[state] @ self._hazards(begin, stop))[columns]
            ended, taken = np.zeros((2, partners.size))
            ended[columns] = each.amount * (after - before) * (np.exp(-hazard) if jumps else exprel(-hazard))
            taken[columns] = each.amount * ((1 - before) - (1 - after) * np.exp(-hazard)) - ended[columns]
            own = (partners.actor == state)[:, None]
            flux += own * (taken * share + (0 if jumps else ended * self._odds))
            if jumps:
                flux += self._jump(stop, high, own * ended * self._odds, waiting)
            elif after < 1:
                self._together.append(_Together(cohorts, each.since, each.amount * np.exp(-hazard)))
        return flux

    def _jump(self, t: float, high: float, moves: Array, waiting: list[_Together]) -> Array:
        """Note moves that happen at once, and give the flux that follows from them in the rest of the step."""
        partners, arrived = self.partners, self._moves_into @ moves
        self.jumps.append((t, moves[:, -partners.types :]))
        waiting += self._entering_at(t, arrived)
        for each in self._cohorts:
            arrived[each.state, each.columns] = 0
        hazards = self._hazards(t, high)
        total = self._by_actor @ hazards
        self._late += arrived * np.exp(-total)
        return (arrived * exprel(-total))[partners.actor] * hazards


def _part(part: Array, whole: Array) -> Array:
    return part / np.maximum(whole, 1e-300)
