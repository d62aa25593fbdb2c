"""Steps of the edge-based model with memory (Karrer and Newman 2010; Sherborne, Miller, Blyuss and Kiss 2018).

theta is the chance that a link has not transmitted to a test node. A partner leaves a susceptible state as theta falls
on its other links, and then runs its course, from which it is lost when it transmits. A step treats the hazards and the
laws exactly, and takes arrivals as even over it, so it is of second order and no heavy link upsets it. Those who
start in a state all enter it at once, and are followed apart for as long as fixed stays keep them together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from runtime.branching.stays import Stay
from runtime.curves.memory.cohorts import Cohorts
from runtime.curves.memory.partners import Partners
from runtime.interface import Array

SAME_TIME = 1 + 1e-12  # two times within this factor are one


@dataclass
class _Together:
    """Partners who entered a state with a law at one moment."""

    cohorts: Cohorts
    since: float
    amount: Array  # less those that the hazard has taken, but not those whose stay has ended

    @property
    def jumps_at(self) -> float:
        return self.since + self.cohorts.mean if self.cohorts.stay.law == "fixed" else np.inf


class Renewal:
    """Arrays are by state or transition, and then by column of the partners. No step may pass `next_jump`."""

    def __init__(self, partners: Partners) -> None:
        self.partners, self.process, self.t = partners, partners.process, 0.0
        process, states = self.process, np.arange(len(self.process.rules.states))
        self._by_actor = 1.0 * (states[:, None] == partners.actor)
        self._moves_into = (states[:, None] == partners.target) * (1.0 - partners.is_contact)
        self._has_law = np.isin(process.rules.states, list(process.rules.durations))
        self._by_law = self._has_law[partners.source] & ~partners.is_contact
        self._steady = None if process.rules.depends_on_time else partners.hazards(0, 1)
        exits = partners.hazards(0, 1e-9 * partners.cuts[-1]) * self._by_law[:, None]
        self._odds = _part(exits, (self._by_actor @ exits)[partners.actor])
        self._ways_out = [self._ways_out_of(state) for state in partners.susceptible]

        layers = process.strata.mean_degree.shape[1]
        start = partners.spread(np.repeat(process.shares[:, None], layers + 1, axis=1))
        start[partners.susceptible] = 0
        self.cohorts = [each for state in np.flatnonzero(self._has_law).tolist() for each in self._cohorts_in(state)]
        self._held, self._together = 0 * start, list[_Together]()
        self._enter_at_once(start)
        self._lost = partners.gathered(np.zeros(partners.size))  # 1 - theta
        self._untouched = process.shares[:, None, partners.susceptible]  # but for contacts
        self._escaped = self._escapes(self._lost)
        self._rates, self._trend, self._step = 0 * start, 0 * start, 1.0  # of the arrivals, to guess the next

    def _cohorts_in(self, state: int) -> list[Cohorts]:
        """Types with one law and one mean share them. Under rates that change, an outbreak can return from little."""
        kinds: dict[tuple[Stay, float], list[int]] = {}
        for kind, (moves, stays) in enumerate(zip(self.process.moves, self.process.stays, strict=True)):
            kinds.setdefault((stays[state], 1 / max(moves[state].sum(), 1e-100)), []).append(kind)
        negligible = 1e-40 if self.process.rules.depends_on_time else 1e-12
        return [
            Cohorts(state, np.flatnonzero(np.isin(self.partners.kind, own)), stay, mean, negligible)
            for (stay, mean), own in kinds.items()
        ]

    def _ways_out_of(self, state: int) -> list[Array]:
        """The transitions out of a susceptible state, grouped by their target and by whether they are contacts."""
        partners, (own,) = self.partners, np.nonzero(self.partners.source == state)
        way = partners.target[own] * 2 + partners.is_contact[own]
        return [own[way == each] for each in np.unique(way)]

    def _enter_at_once(self, amounts: Array) -> None:
        self._held = self._held + amounts * ~self._has_law[:, None]
        found = (_Together(each, self.t, amounts[each.state, each.columns]) for each in self.cohorts)
        self._together += [each for each in found if each.amount.max() > 1e-18]

    @property
    def next_jump(self) -> float:
        return min((each.jumps_at for each in self._together), default=np.inf)

    @property
    def infected(self) -> float:
        """The largest chance that a link has an infected partner, and may yet transmit."""
        held, rules = self._held.copy(), self.process.rules
        for each in self._together:
            held[each.cohorts.state, each.cohorts.columns] += each.amount * each.cohorts.lasting(self.t - each.since)
        return float(held[np.ix_(np.isin(rules.states, rules.infected), self.partners.weight > 0)].max(initial=0))

    def advance(self, high: float, contacts: bool) -> tuple[Array, Array]:
        """The moves in a step, and those that happen at once at its end: by transition and type, per node of it."""
        partners, low = self.partners, self.t
        hazards = partners.hazards(low, high) if self._steady is None else self._steady * (high - low)
        hazards = hazards * (~self._by_law & (contacts | ~partners.is_contact))[:, None]
        total = self._by_actor @ hazards
        share, even = _part(hazards, total[partners.actor]), exprel(-total)
        due, kept, stays = np.zeros_like(total), self._held.copy(), np.ones_like(total)
        for each in self.cohorts:
            own = each.state, each.columns
            due[own], kept[own], stays[own] = each.look_ahead(high)
        # What the hazards take and what the laws move on: of those who are there, and per arrival in this step.
        taken, ended, at_once = self._advance_together(high, total)
        taken, ended = taken - kept * np.expm1(-total) + due * (1 - even), ended + due * even
        quickly = (1 - stays) * np.where(total > 1e-5, 2 * _part(1 - even, total), 1 - total / 3)
        known = taken[partners.actor] * share + ended[partners.actor] * self._odds
        per_arrival = (1 - stays * even - quickly)[partners.actor] * share + quickly[partners.actor] * self._odds

        flux, arrivals = self._solved(known, per_arrival, hazards, high - low)
        self._held, self.t = kept * np.exp(-total) + arrivals * stays * even, high
        for each in self.cohorts:
            each.advance(high, arrivals[each.state, each.columns], total[each.state, each.columns])
        jumps = at_once[partners.actor] * self._odds
        if jumps.any():
            self._enter_at_once(self._moves_into @ jumps)
        return flux[:, -partners.types :], jumps[:, -partners.types :]

    def _advance_together(self, high: float, total: Array) -> tuple[Array, Array, Array]:
        """What the hazards take of those who entered together, what the laws move on, and what jumps at the end."""
        (taken, ended, at_once), going_on = np.zeros((3, *total.shape)), []
        for each in self._together:
            own = each.cohorts.state, each.cohorts.columns
            before, after = (
                1.0 if each.jumps_at < np.inf else each.cohorts.lasting(t - each.since) for t in (self.t, high)
            )
            even = exprel(-total[own])
            ended[own] += each.amount * (before - after) * even
            taken[own] += each.amount * ((before - after) * (1 - even) - after * np.expm1(-total[own]))
            each.amount = each.amount * np.exp(-total[own])
            if each.jumps_at <= high * SAME_TIME:
                at_once[own] += each.amount
            elif after:
                going_on.append(each)
        self._together = going_on
        return taken, ended, at_once

    def _solved(self, known: Array, per_arrival: Array, hazards: Array, step: float) -> tuple[Array, Array]:
        """The flux of each transition and the arrivals in each state, which depend on each other. Moves theta on."""
        partners = self.partners
        by_itself = (self._by_actor @ (hazards * ~partners.is_contact[:, None]))[
            partners.susceptible, -partners.types :
        ]
        away = -np.expm1(-by_itself.T[self.process.strata.node_type])[:, None]
        arrivals = np.maximum(self._rates + self._trend * (step + self._step) / 2, 0) * step
        for _ in range(100):
            flux = known + per_arrival * arrivals[partners.actor]
            more = partners.gathered(partners.is_contact @ flux)
            loss = self._untouched * (self._escaped * away + self._fall(self._escaped, self._lost, more) * (1 - away))
            leaving = self._leaving(loss, self._lost + more / 2, flux, hazards)
            before, arrivals = arrivals, self._moves_into @ flux
            np.add.at(arrivals, partners.target, leaving)
            if np.all(np.abs(arrivals - before).max(axis=1) <= 1e-6 * arrivals.max(axis=1)):
                break
        self._lost, self._untouched = self._lost + more, self._untouched * (1 - away)
        self._escaped = self._escapes(self._lost)
        self._trend = (arrivals / step - self._rates) * 2 / (step + self._step)
        self._rates, self._step = arrivals / step, step
        return flux + leaving, arrivals

    def _escapes(self, lost: Array) -> Array:
        every, others = self.process.escapes(lost)
        return np.concatenate([others, every[:, None]], axis=1)

    def _fall(self, escaped: Array, lost: Array, more: Array) -> Array:
        """Of the chance to escape. A change that rounding would swallow is taken larger, and scaled back."""
        scale = min(max(more.max(), 1e-200) / 1e-7, 1.0)
        return np.maximum(escaped - self._escapes(lost + more / scale), 0) * scale

    def _leaving(self, loss: Array, lost: Array, flux: Array, hazards: Array) -> Array:
        """The loss of the susceptible states, by transition: split by what each way out takes in mid-step."""
        partners, found = self.partners, np.zeros_like(flux)
        for at, ways in enumerate(self._ways_out):
            split = np.ones(1)
            if ways[1:]:
                parts = np.stack([self._taken_by(way, lost, flux, hazards)[..., at] for way in ways], axis=-1)
                split = _part(parts, parts.sum(axis=-1, keepdims=True))
            found[[way[0] for way in ways]] = partners.spread(loss[..., at, None] * split)
        return found

    def _taken_by(self, way: Array, lost: Array, flux: Array, hazards: Array) -> Array:
        partners = self.partners
        if partners.is_contact[way[0]]:
            more = partners.gathered(flux[way].sum(axis=0))
            return self._fall(self._escapes(lost - more / 2), lost - more / 2, more)
        hazard = hazards[way, -partners.types :].sum(axis=0)[self.process.strata.node_type]
        return self._escapes(lost) * hazard[:, None, None]


def _part(part: Array, whole: Array) -> Array:
    return part / np.maximum(whole, 1e-300)
