"""An outbreak as a branching process on links: who infects whom, and how it ends.

Nothing here reads a differential equation. It is the independent side of the threshold proofs.
"""

from collections.abc import Callable, Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from derive.analysis.disease_free import require_outbreak
from derive.errors import ModelError
from derive.indexed import Delta, Entry, Index, fresh, rename, total
from derive.methods.ebcm import Links, beyond_links, exit_rate, obstacle, restlessness, transmission_rate
from derive.moves import following
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, STUB_SHARE, TYPES, Structure, labelled
from derive.system import Definition

M2 = Index("m'", TYPES)


def no_branching(process: Process) -> str | None:
    """Why the generations of a small outbreak are not a branching process, if they are not."""
    for each in (each for each in process.moves if each.links):
        return f"'{each}' changes the links"
    for each in process.departures:
        return f"'{each}' replaces nodes"
    if reason := beyond_links(process):
        return reason
    if process.reinfects:
        return "nodes can be reinfected along the same link"
    for each in process.contacts:
        if each.source in process.infected or each.neighbour not in process.infected:
            return f"in '{each}' a contact does something other than expose an uninfected node"
    return None


def require_branching(process: Process) -> None:
    if reason := no_branching(process):
        raise ModelError(f"generations of infection are not a branching process here: {reason}")
    require_outbreak(process)


def entry_states(process: Process) -> list[str]:
    """The states in which an infection that can spread further begins."""
    return [state for state in process.infected if any(c.target == state for c in process.contacts)]


def transmissibility(
    process: Process, weight: sp.Expr, into: str | None = None, partner: str | None = None
) -> dict[str, sp.Expr]:
    """For a node in each infected state, the chance that it ever transmits along one link.

    The `partner` starts in that state, by default the susceptible one. `into` counts only transmissions
    that put it in that state. By the first event at either end, for a partner in U,
    T_UX = (beta_UX w + sum_Y q_XY T_UY + sum_V q_UV T_VX) / (beta_UX w + sum_Y q_XY + sum_V q_UV).
    """
    partner = partner or process.susceptible
    ahead = following({partner}, [each for each in process.transitions if each.source not in process.infected])
    partners = [state for state in process.states if state in ahead and state not in process.infected]
    unknown = {(own, state): sp.Dummy() for own in partners for state in process.infected}
    chance = {}
    for own, state in unknown:
        contacts = [c for c in process.contacts if (c.source, c.neighbour) == (own, state)]
        hits = [c.rate * (1 if into in (None, c.target) else unknown.get((c.target, state), 0)) for c in contacts]
        onward = [m.rate * unknown.get((own, m.target), 0) for m in process.spontaneous if m.source == state]
        onward += [m.rate * unknown.get((m.target, state), 0) for m in process.spontaneous if m.source == own]
        events = sp.Add(*(c.rate for c in contacts)) * weight + exit_rate(process, state) + exit_rate(process, own)
        chance[own, state] = sp.S.Zero if events == 0 else (sp.Add(*hits) * weight + sp.Add(*onward)) / events
    for link, symbol in reversed(unknown.items()):
        rest = chance[link].xreplace({symbol: 0})
        solved = sp.S.Zero if rest == 0 else rest / (1 - chance[link].diff(symbol))
        chance = {other: value.xreplace({symbol: solved}) for other, value in chance.items()} | {link: solved}
    return {state: chance[partner, state] for state in process.infected}


def chances_by_partner(
    process: Process,
    weight: sp.Expr,
    child: str,
    parent: str,
    shares: Mapping[str, sp.Expr],
    named: Callable[[sp.Expr], sp.Expr] = lambda chance: chance,
) -> list[sp.Expr]:
    """The terms of the chance that a node that enters the state `parent` puts a given neighbour in `child`."""
    present = {state: share for state, share in shares.items() if share != 0}
    return [share * named(transmissibility(process, weight, child, state)[parent]) for state, share in present.items()]


def offspring(
    structure: Structure, chance: Callable[[sp.Expr, Index], sp.Expr], by: str | None = None
) -> tuple[tuple[Index, ...], sp.Expr]:
    """The (child, parent) indices and the mean number of children, typed `by` degree or by link weight.

    `chance` gives the chance to transmit along a link from its weight and the class of the node that it leads to.
    """
    links = Links(structure)
    by = by or ("degree" if structure.has_classes or not structure.has_types else "weight")
    if by not in ("degree", "weight") or (by == "weight" and links.by_class) or (by == "degree" and links.by_type):
        raise ModelError(f"infections on this network ({structure}) cannot be typed by {by}")
    passed = chance(links.weight, K2 if links.by_class else K1)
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


def offspring_blocks(process: Process, structure: Structure) -> tuple[tuple[Index, ...], list[list[sp.Expr]]]:
    """The next-generation matrix at the initial shares, with a block for each pair of entry states."""
    require_branching(process)
    starts = entry_states(process)

    def block(child: str, parent: str) -> tuple[tuple[Index, ...], sp.Expr]:
        def chance(weight: sp.Expr, a: Index) -> sp.Expr:
            shares = {state: structure.initial(state, a) for state in process.roles.infectable}
            return sp.Add(*chances_by_partner(process, weight, child, parent, shares))

        return offspring(structure, chance)

    if not starts:
        raise ModelError("no contact makes a spreader, so there is no second generation")
    return block(starts[0], starts[0])[0], [[block(child, parent)[1] for parent in starts] for child in starts]


def new_case_transmissibility(process: Process, weight: sp.Expr) -> sp.Expr:
    """The chance that a newly infected node transmits along a link, whoever infected it."""
    require_outbreak(process)
    if reason := obstacle(process) or restlessness(process):
        raise ModelError(f"the final size depends on timing: {reason}")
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
