"""An outbreak as a branching process on links: who infects whom, and how it ends.

Nothing here reads a differential equation. It is the independent side of the threshold proofs.
"""

from collections.abc import Callable

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from derive.analysis.linearise import disease_free_shares
from derive.errors import ModelError
from derive.indexed import Delta, Entry, Index, fresh, rename, total
from derive.methods.ebcm import Links, exit_rate, obstacle, transmission_rate
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, STUB_SHARE, TYPES, Structure, labelled
from derive.system import Definition

M2 = Index("m'", TYPES)


def require_branching(process: Process) -> None:
    if reason := obstacle(process):
        raise ModelError(f"generations of infection are not a branching process here: {reason}")
    disease_free_shares(process)


def entry_states(process: Process) -> list[str]:
    """The states in which an infection that can spread further begins."""
    return [state for state in process.infected if any(c.target == state for c in process.contacts)]


def transmissibility(process: Process, weight: sp.Expr, into: str | None = None) -> dict[str, sp.Expr]:
    """For a node in each infected state, the chance that it ever transmits along one link.

    `into` counts only transmissions that put the partner in that state. By the first event,
    T_X = (beta_X w + sum_Y q_XY T_Y) / (beta_X w + sum_Y q_XY).
    """
    unknown = {state: sp.Dummy() for state in process.infected}
    chance = {}
    for state in process.infected:
        contacts = [c.rate for c in process.contacts if c.neighbour == state and into in (None, c.target)]
        onward = [m.rate * unknown.get(m.target, 0) for m in process.spontaneous if m.source == state]
        events = transmission_rate(process, state) * weight + exit_rate(process, state)
        chance[state] = (sp.Add(*contacts) * weight + sp.Add(*onward)) / events
    for state in reversed(process.infected):
        own = unknown[state]
        solved = chance[state].xreplace({own: 0}) / (1 - chance[state].diff(own))
        chance = {other: value.xreplace({own: solved}) for other, value in chance.items()} | {state: solved}
    return chance


def offspring(
    structure: Structure, chance: Callable[[sp.Expr], sp.Expr], by: str | None = None
) -> tuple[tuple[Index, ...], sp.Expr]:
    """The (child, parent) indices and the mean number of children, typed `by` degree or by link weight.

    `chance` gives the chance to transmit along a link from its weight.
    """
    links = Links(structure)
    by = by or ("degree" if structure.has_classes or not structure.has_types else "weight")
    if by not in ("degree", "weight") or (by == "weight" and links.by_class) or (by == "degree" and links.by_type):
        raise ModelError(f"infections on this network ({structure}) cannot be typed by {by}")
    passed = chance(links.weight)
    if links.by_type:
        return (M1, M2), (structure.links(K1, K1, M1) - Delta(M1, M2)) * passed
    if by == "weight":
        excess = links.over_partners(structure.degree(K2) - 1)
        return (M1, M2) if structure.has_types else (), excess * links.chance * passed
    per_link = total(links.chance * passed, *structure.type(M1))
    if links.by_class:
        per_link = rename(per_link, {K1: K2, K2: K1})
    elif structure.has_classes:
        per_link *= STUB_SHARE[K1]
    return (K1, K2) if structure.has_classes else (), (structure.degree(K2) - 1) * per_link


def offspring_blocks(
    process: Process, structure: Structure, by: str | None = None
) -> tuple[tuple[Index, ...], list[list[sp.Expr]]]:
    """The next-generation matrix, with a block for each pair of entry states."""
    require_branching(process)
    starts = entry_states(process)

    def block(child: str, parent: str) -> tuple[tuple[Index, ...], sp.Expr]:
        return offspring(structure, lambda weight: transmissibility(process, weight, child)[parent], by)

    if not starts:
        raise ModelError("no contact makes a spreader, so there is no second generation")
    return block(starts[0], starts[0])[0], [[block(child, parent)[1] for parent in starts] for child in starts]


def new_case_transmissibility(process: Process, weight: sp.Expr) -> sp.Expr:
    """The chance that a newly infected node transmits along a link, whoever infected it."""
    require_branching(process)
    if exit_rate(process, process.susceptible) != 0:
        raise ModelError("the final size depends on timing: susceptible nodes also leave by themselves")
    splits = {
        tuple(
            sp.cancel(
                sp.Add(*(c.rate for c in process.contacts if (c.neighbour, c.target) == (spreader, state))) / rate
            )
            for state in process.infected
        )
        for spreader in process.infected
        if (rate := transmission_rate(process, spreader)) != 0
    }
    if len(splits) > 1:
        raise ModelError("the final size depends on timing: what an infection becomes depends on its source")
    chance = transmissibility(process, weight)
    return sp.Add(*(share * chance[state] for share, state in zip(splits.pop(), process.infected, strict=True)))


def ever_transmits(process: Process, structure: Structure, reached: sp.Expr) -> list[sp.Expr]:
    """The terms of the chance that a link transmits, if the partner's other links reach it with that chance."""
    links = Links(structure)
    infected = links.over_partners(structure.initial(process.susceptible, K2) * reached)
    seeds = transmissibility(process, links.weight)
    return [
        new_case_transmissibility(process, links.weight) * infected,
        *(seeds[state] * links.over_partners(structure.initial(state, K2)) for state in process.infected),
    ]


def final_size_map(process: Process, structure: Structure) -> tuple[Definition, sp.Expr]:
    """The fixed point for x = 1 - theta at the end, and the final size in terms of x.

    Powers of theta go through log1p and expm1, so that no digits are lost when x is tiny.
    """
    links = Links(structure)
    x: Entry = labelled("x", "x", "x", links.mean_theta.indices, role="variable")

    def reached(a: Index, spare: int) -> sp.Expr:
        if links.by_type:
            n = fresh(TYPES)
            return -expm1(total(structure.links(a, a, n) * log1p(-x.array[n]), n) - spare * log1p(-x))
        own = x.array[a] if x.indices and x.indices[0].axis == CLASSES else x
        return -expm1((structure.degree(a) - spare) * log1p(-own))

    step = sp.Add(*map(links.mean, ever_transmits(process, structure, reached(K2, 1))))
    others = sp.Add(*(structure.initial(s, K1) for s in process.states if s != process.susceptible))
    return Definition(x, step), links.over_nodes(others + structure.initial(process.susceptible, K1) * reached(K1, 0))
