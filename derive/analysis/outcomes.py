"""How far an outbreak gets, and whether one starts, as fixed points of the branching process.

Both follow a node's links. The final size asks whether a link ever transmits to the node, and the chance of an
outbreak whether one starts through a link. In the second the links are not independent: they share the node's course.
"""

import sympy as sp

from derive.analysis.forms import equation
from derive.analysis.generations import Generations
from derive.analysis.scalars import primed
from derive.indexed import Entry, rename, total
from derive.layers import L1, LAYER_OF, in_layer
from derive.methods.ebcm import Links
from derive.methods.layered_ebcm import ESCAPE, LINK, MEAN_THETA, PARTNER, PSI, LayeredLinks
from derive.structure import DEGREE, K1, K2, M1, SHARE, labelled, moment

_MEAN = sp.Function("E")  # over the course of one case


class _Node:
    """If each link fails with the chance theta: that all of a node's do, and that all but one do."""

    def __init__(self, generations: Generations) -> None:
        structure, self.rows = generations.structure, list[sp.Eq]()
        if structure.layered:
            own = LayeredLinks(generations.process, structure)
            kept = (PSI[0], PSI[1], ESCAPE.array)
            self.rows = [equation(each.left, each.right) for each in own.definitions if each.left.array in kept]
            self.theta, self.all = MEAN_THETA, ESCAPE
            self.others = (own.spared(K2, M1) / own.susceptible(K2) * ESCAPE.array[K2]).xreplace({LAYER_OF[M1]: L1})
            self.mean = lambda value: total(in_layer(M1, L1) * total(PARTNER[LINK] * value, K2), M1)
            self.over_nodes = lambda value: total(SHARE[K1] * value, K1)
            self.arrival = K2, L1
            return
        links = Links(structure)
        self.theta = labelled("theta", "theta", r"\theta", links.mean_theta.indices, role="defined")
        self.mean, self.over_nodes = links.mean, links.over_nodes
        self.all, self.others = links.escape(self.theta, K1, 0), links.escape(self.theta, K2, 1)
        self.arrival = (K2,) if links.by_class else (M1,) if links.by_type else ()  # type: ignore[assignment]
        if structure.has_classes and not links.by_class:
            x, psi = primed("z", generations.taken), sp.Function("psi")
            self.rows = [equation(psi(x), total(SHARE[K1] * x ** DEGREE[K1], K1))]
            self.all, self.others = psi(self.theta), sp.Function("psi'")(self.theta) / moment(1)
            self.over_nodes = lambda value: value

    def at_the_partner(self, value: sp.Expr) -> sp.Expr:
        return value.xreplace({L1: LAYER_OF[M1]}) if isinstance(value, Entry) else rename(value, {L1: LAYER_OF[M1]})


def final_size(generations: Generations, chance: sp.Expr) -> list[sp.Eq]:
    node = _Node(generations)
    lost = node.mean(sp.Mul(chance, 1 - node.at_the_partner(node.others)))
    return [
        *node.rows,
        equation(node.theta, 1 - lost),
        equation(primed("Z", generations.taken), 1 - node.over_nodes(node.all)),
    ]


def outbreak_chance(generations: Generations) -> list[sp.Eq]:
    """T_X is the time that a case spends in state X, and x the chance that no outbreak starts through a new case."""
    node, process = _Node(generations), generations.process
    exposure = sp.Add(
        *(generations.rate(c, K2, K1) * primed(f"T_{c.neighbour}", generations.taken) for c in process.infections)
    )
    dies = labelled("x", "x", "x", node.arrival, role="defined")
    started = node.mean(sp.Mul(1 - sp.exp(-sp.factor_terms(exposure)), 1 - node.at_the_partner(dies)))
    return [
        *node.rows,
        equation(node.theta, 1 - started),
        equation(dies, _MEAN(node.others)),
        equation(primed("P", generations.taken), 1 - node.over_nodes(_MEAN(node.all))),
    ]
