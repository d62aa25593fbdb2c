"""The edge-based compartmental model (Miller, Slim and Volz 2012; Rattana, Miller and Kiss 2014).

Follow one link of a test node that cannot transmit. theta is the chance that the link has not yet
transmitted to it, and phi_X the chance that it has not and the partner is in state X. Links are
independent, so S and phi_S are powers of theta, and the transitions move the rest. A rate that sees the population
is the same for all nodes, so casual contacts only multiply both by xi (Kiss, Miller and Simon 2017).
"""

from dataclasses import dataclass, replace

import sympy as sp

from derive.counting import balance, events
from derive.indexed import Array, Entry, Index, fresh, product, rename, total
from derive.methods.layered_ebcm import LayeredLinks, measures_outbreak
from derive.methods.memory import with_memory
from derive.methods.partner_ebcm import PartnerLinks
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.readings import readings_in
from derive.structure import K1, K2, M1, STUB_SHARE, TYPE_SHARE, TYPES, Structure, labelled
from derive.system import Definition, Equation, System, Term

# The chance that a node has not left the susceptible state other than by a link: by vaccination or a casual contact.
UNTOUCHED = Array("xi", "xi", r"\xi", role="variable")[()]


@dataclass(frozen=True)
class Links:
    """The kinds of link that have a theta of their own, and how a node's links combine."""

    structure: Structure

    @property
    def by_class(self) -> bool:
        return self.structure.weights_follow_degrees or self.structure.degrees == "assortative"

    @property
    def by_type(self) -> bool:
        """Whether each node has a fixed number of links of each type."""
        return self.structure.weights == "fixed"

    @property
    def indices(self) -> tuple[Index, ...]:
        """The test node's class, its partner's class and the link's type, as far as they matter."""
        return (*((K1, K2) if self.by_class else ()), *self.structure.type(M1))

    @property
    def weight(self) -> sp.Expr:
        return self.structure.weight(K1, K2, M1)

    @property
    def theta(self) -> Entry:
        return labelled("theta", "theta", r"\theta", self.indices, role="variable")

    def phi(self, state: str) -> Entry:
        labels = f"phi_{ascii_name(state)}", f"phi^{state}", rf"\phi^{{{latex_name(state)}}}"
        return labelled(*labels, self.indices, role="variable", states=(state,))

    @property
    def chance(self) -> sp.Expr:
        """The chance that one of the test node's links is of this kind."""
        if not self.by_class:
            return TYPE_SHARE[M1] if self.structure.has_types else sp.S.One
        table = "network.links, axis=(1, 2)" if self.structure.has_types else "network.links.sum(axis=2), axis=1"
        label = "P_n(" + ",".join(f"#{number}" for number in range(len(self.indices))) + ")"
        axes = [index.axis for index in self.indices]
        return Array("P_n", label, label, axes, source=f"normalised({table})")[self.indices]

    def mean(self, value: sp.Expr) -> sp.Expr:
        """The mean over those of the test node's links that are interchangeable."""
        if self.by_type:
            return value
        per_partner = total(self.chance * value, *self.structure.type(M1))
        return total(per_partner, K2) if self.by_class else per_partner

    def over_partners(self, value: sp.Expr) -> sp.Expr:
        """The mean over the partner's class, unless the kind of link tells it."""
        return total(STUB_SHARE[K2] * value, K2) if self.structure.has_classes and not self.by_class else value

    def over_nodes(self, value: sp.Expr) -> sp.Expr:
        return total(self.structure.share(K1) * value, *self.structure.node(K1))

    def escape(self, mean: sp.Expr, a: Index, spare: int) -> sp.Expr:
        """The chance that no link of a class-a node has transmitted, leaving out `spare` (0 or 1) links.

        A directed link to the test node is none of those that lead in, so there none is left out.
        """
        spare = 0 if self.structure.directed else spare
        if self.by_type:
            n = fresh(TYPES)
            return product(rename(mean, {M1: n}) ** self.structure.links(a, a, n), n) / mean**spare
        return rename(mean, {K1: a}) ** (self.structure.degree(a) - spare)

    @property
    def mean_theta(self) -> Entry:
        if self.by_type or not self.indices:
            return self.theta
        return labelled("theta_mean", "theta", r"\theta", (K1,) if self.by_class else (), role="defined")


def beyond_links(process: Process) -> str | None:
    """Why an outbreak is not decided link by link, as the branching process and the final-size map have it."""
    if process.partnerships:
        return "partnerships end and form, so an end can transmit again to a new partner"
    for each in process.moves:
        if each.needs == "trace":
            return f"'{each}' moves the neighbours of a node together"
        if each.changes_both:
            return f"'{each}' changes both ends of a link"
        if each.needs == "neighbourhood":
            return f"'{each}' sees all of a node's neighbours at once, so its links do not act independently"
        if readings_in(each.rate):
            return f"the rate of '{each}' sees the whole population, and not one link alone"
    return "a switch changes the rates in the course of an outbreak" if process.switches else None


def obstacle(process: Process) -> str | None:
    """Why a node's fate does not follow from independent links, if it does not."""
    if reason := beyond_links(process):
        return reason
    for rule in process.link_rules:
        return f"it assumes a static network, and '{rule}' changes the links"
    for each in process.departures:
        return f"'{each}' puts a newcomer, with no past, in a node's place"
    for each in process.transitions:
        if each.target == process.susceptible:
            return f"'{each}' returns nodes to the susceptible state"
        if each.neighbour and (each.source != process.susceptible or each.neighbour == process.susceptible):
            return f"in '{each}' a contact does something other than infect a susceptible node"
    return None if process.contacts else "no transition goes through a contact"


def restlessness(process: Process) -> str | None:
    """Why theta and xi are not at rest without infection, if they are not."""
    for each in process.transitions:
        if each.source == process.susceptible and not (each.causes and set(each.causes) <= set(process.infected)):
            return (
                f"'{each}' acts even without infection, so the edge-based model has no disease-free state; "
                "use the pairwise method"
            )
    return None


def share_variable(state: str) -> Entry:
    return Array(ascii_name(state), state, latex_name(state), role="variable", states=(state,))[()]


def _defined(entry: Entry, right: sp.Expr, indices: tuple[Index, ...] = ()) -> Definition:
    """A variable's name for a quantity that has a formula, and so needs no equation."""
    array = entry.array
    text, latex = array.text.partition("_{#")[0].partition("_#")[0], array.latex.partition("_{#")[0]
    return Definition(labelled(array.name, text, latex, indices, role="defined", states=array.states), right)


def transmission_rate(process: Process, state: str) -> sp.Expr:
    return sp.Add(*(each.rate for each in process.contacts if each.neighbour == state))


def exit_rate(process: Process, state: str) -> sp.Expr:
    return sp.Add(*(each.rate for each in process.spontaneous if each.source == state))


def integrated_phi(system: System) -> sp.Expr:
    """phi_I for a process with one infected state, from theta alone.

    phi_I leaves by transmission and by recovery in a fixed ratio, so 1 - theta measures both.
    """
    process, links = system.process, Links(system.structure)
    (infected,) = process.infected
    others = [state for state in process.states if state not in (infected, process.susceptible)]
    immune = sp.Add(*(links.over_partners(system.structure.initial(state, K2)) for state in others))
    ratio = exit_rate(process, infected) / (transmission_rate(process, infected) * links.weight)
    return links.theta - partner_susceptible(system) - ratio * (1 - links.theta) - immune


def partner_susceptible(system: System) -> Entry:
    name = Links(system.structure).phi(system.process.susceptible).array.name
    return next(d.left for d in system.definitions if d.left.array.name == name and d.left.array.states)


def ebcm(process: Process, structure: Structure) -> System:
    if process.durations:
        return with_memory(_unpruned, process, structure)
    return _unpruned(process, structure).pruned()


def _unpruned(process: Process, structure: Structure) -> System:
    if structure.layered:
        return (PartnerLinks if process.partnerships else LayeredLinks)(process, structure).system(
            restlessness(process)
        )
    links, susceptible = Links(structure), process.susceptible
    touched = any(each.source == susceptible and not each.neighbour for each in process.transitions)
    untouched = UNTOUCHED if touched else sp.S.One
    partner = (K2,) if links.by_class else (M1,) if links.by_type else ()
    phi_s = links.over_partners(structure.initial(susceptible, K2) * links.escape(links.mean_theta, K2, 1))
    nodes_s = links.over_nodes(structure.initial(susceptible, K1) * links.escape(links.mean_theta, K1, 0))
    definitions = [
        _defined(links.phi(susceptible), untouched * phi_s, partner),
        _defined(share_variable(susceptible), untouched * nodes_s),
    ]
    if links.mean_theta != links.theta:
        definitions.insert(0, Definition(links.mean_theta, links.mean(links.theta)))
    shares = {state: share_variable(state) for state in process.states} | {susceptible: definitions[-1].left}
    system = System(
        "ebcm",
        process,
        structure,
        (),
        shares,
        (),
        tuple(definitions),
        disease_free={links.mean_theta.array: sp.S.One},
        no_threshold=restlessness(process),
        exact_on_trees=True,
        edge_based=True,
        equals_ebcm=True,
        smallest_seed=2e-10,
    )
    one_stage = len(process.infected) == 1 and {c.target for c in process.contacts} == set(process.infected)
    returns = any(each.target in process.infected for each in process.spontaneous)
    varies = process.depends_on_time or beyond_links(process)
    transmits = any(each.rate != 0 for each in process.contacts)  # the shorter form divides by that rate
    if one_stage and transmits and not (returns or restlessness(process) or varies or process.durations):
        return _in_theta_alone(system, links)
    return _with_fluxes(system, links)


def _node_equation(system: System, links: Links, state: str, terms: tuple[Term, ...]) -> Equation:
    start = links.over_nodes(system.structure.initial(state, K1))
    return Equation(system.observables[state], terms, start, measures_outbreak(system.process, state))


def _in_theta_alone(system: System, links: Links) -> System:
    """One equation for each kind of link, multiplied out so that nothing divides by a weight."""
    process, (infected,) = system.process, system.process.infected
    contact = replace(process.contacts[0], rate=transmission_rate(process, infected))
    rate, new_partners = contact.rate * links.weight, partner_susceptible(system)
    losses = (Term(contact, rate * part, -1) for part in sp.Add.make_args(integrated_phi(system) + new_partners))
    theta = Equation(links.theta, (Term(contact, rate * new_partners, starts_case=True), *losses), sp.S.One, True)
    others = [state for state in process.states if state != infected]
    rest = _defined(share_variable(infected), 1 - sp.Add(*(system.observables[state] for state in others)))
    shares = {**system.observables, infected: rest.left}
    system = replace(system, observables=shares, definitions=(*system.definitions, rest))
    nodes = [
        _node_equation(system, links, state, balance(process, state, lambda each: shares[each.source]))
        for state in others
        if state != process.susceptible
    ]
    system = replace(system, equations=(theta, *nodes))
    infections = Term(contact, -system.rate_of(shares[process.susceptible]))
    moves = events(replace(process, moves=process.spontaneous), lambda each: shares[each.source])
    return replace(system, events=(infections, *moves))


def _with_fluxes(system: System, links: Links) -> System:
    """An equation for each phi. What a transition takes from S or phi_S follows from the chain rule."""
    process, structure, phi_s = system.process, system.structure, partner_susceptible(system)

    def taken(quantity: Entry, each: Move) -> sp.Expr:
        assert each.neighbour
        loss = Definition(links.theta, links.weight * links.phi(each.neighbour))
        return system.rate_of(quantity, lambda e: loss.at(e) if e.array == links.theta.array else sp.S.Zero)

    def link_flux(each: Move) -> sp.Expr:
        if each.neighbour:
            return taken(phi_s, each)
        return phi_s if each.source == process.susceptible else links.phi(each.source)

    def node_flux(each: Move) -> sp.Expr:
        share = system.observables[each.source]
        return taken(share, each) if each.neighbour else share

    transmitted = tuple(Term(c, c.rate * links.weight * links.phi(str(c.neighbour)), -1) for c in process.contacts)
    equations = [Equation(links.theta, transmitted, sp.S.One)]
    others = [state for state in process.states if state != process.susceptible]
    for state in others:
        terms = (*balance(process, state, link_flux), *(t for t in transmitted if t.move.neighbour == state))
        start = links.over_partners(structure.initial(state, K2))
        equations.append(Equation(links.phi(state), terms, start, state in process.infected))
    equations += [_node_equation(system, links, state, balance(process, state, node_flux)) for state in others]
    touched = balance(process, process.susceptible, lambda each: sp.S.Zero if each.neighbour else UNTOUCHED)
    equations.append(Equation(UNTOUCHED, touched, sp.S.One))
    return replace(system, equations=tuple(equations), events=events(process, node_flux))
