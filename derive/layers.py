"""Types of node and layers of links, as indices.

A class k has one type, and a kind of link m lies in one layer l(m). So the arrays of `derive.structure` serve as
they are. What is new: a rate may depend on the types at a link's ends, a layer may have a factor, and a node's
degrees count separately in each layer.
"""

from dataclasses import replace

import sympy as sp

from derive.expressions import is_neighbours, parameter_name
from derive.indexed import Array, Axis, Delta, Index
from derive.moves import Move
from derive.notation import ascii_name, latex_name, latex_word, quoted
from derive.process import Process
from derive.structure import CLASSES, K1, M1, TYPES, Structure, labelled
from derive.system import Definition, System

NODE_TYPES = Axis("Y", ("y", "y'"), ("z", "z'"), "network.strata.type_count")
LAYERS = Axis("L", ("l", "l'"), ("g", "g'", "g''"), "len(network.strata.layers)")
Y1, L1 = Index("y", NODE_TYPES), Index("l", LAYERS)

# A parameter by type prints with the class as its index, as in gamma_k.
TYPE_OF = Array("type_of", "#0", "#0", [CLASSES], "table", source="network.strata.node_type", values=NODE_TYPES)
# The same where types are compared, since delta(k,q) would compare the classes.
ITS_TYPE = Array("its_type", "y(#0)", "y(#0)", [CLASSES], "table", source=TYPE_OF.source, values=NODE_TYPES)
LAYER_OF = Array("layer_of", "l(#0)", "l(#0)", [TYPES], "table", source="network.strata.link_layer", values=LAYERS)
FACTOR = Array("f", "f_#0", "f_{#0}", [LAYERS], "defined")
PER_LINK = Array("per_k", "k^-1_{#0,#1}", "k^{-1}_{#0,#1}", [CLASSES, LAYERS], source="network.strata.inverse_degree")
MEAN_DEGREE = Array(
    "mean_degree", "<k>_{#0,#1}", r"\langle k \rangle_{#0,#1}", [CLASSES, LAYERS], source="network.strata.mean_degree"
)
# The mean number of other links in the layer, of a node that is reached along one.
EXCESS_DEGREE = Array(
    "excess", "zeta_{#0,#1}", r"\zeta_{#0,#1}", [CLASSES, LAYERS], source="network.strata.excess_degree"
)
# The share of a layer's links that are of each kind.
KIND_SHARE = Array("p_in_layer", "p_#0", "p_{#0}", [TYPES], source="network.kind_share")

LEGEND = "k, q: classes of nodes, each of one type; m, n: kinds of link; l(m): the layer of m"


def by_type(process: Process, each: Move, own: sp.Basic, other: sp.Basic | None = None) -> sp.Expr:
    """The factor of a rate that depends on the type of the node that changes, and on that of its neighbour."""
    typed = process.split_rate(each)[1]
    symbols = (symbol for symbol in typed.free_symbols if parameter_name(symbol) in process.typed)
    return typed.xreplace({s: _parameter(parameter_name(s))[other if is_neighbours(s) else own] for s in symbols})


def by_class(process: Process, each: Move, a: Index, b: Index | None = None) -> sp.Expr:
    return by_type(process, each, TYPE_OF[a], None if b is None else TYPE_OF[b])


def _parameter(name: str) -> Array:
    labels = ascii_name(name), f"{name}_#0", f"{{{latex_name(name)}}}_{{#0}}"
    return Array(*labels, [NODE_TYPES], source=f"by_type(parameters, {name!r}, network#batch)")


def factor(process: Process, layer: sp.Basic) -> sp.Expr:
    return FACTOR[layer] if process.factors else sp.S.One


def strength(process: Process, structure: Structure, each: Move, a: Index, b: Index, m: Index) -> sp.Expr:
    """The rate at which a node of class b acts on one of class a along a link, per unit of the common rate."""
    return structure.weight(a, b, m) * factor(process, LAYER_OF[m]) * by_class(process, each, a, b)


def changed_by(each: Move, m: Index) -> sp.Expr:
    """1 if a move of links acts on those of kind m. Groups have no kind of link."""
    return sp.Add(*(is_layer(name)[LAYER_OF[m]] for name in each.layers)) if each.layers else sp.S.One


def is_layer(name: str) -> Array:
    words = quoted(name, unless=r"[^\W\d]\w+")  # a letter or a number would pass for an index
    labels = f"is_{ascii_name(name)}", f"[#0 = {words}]", f"[#0 = {latex_word(words)}]"
    return Array(*labels, [LAYERS], source=f"[layer == {name!r} for layer in network.strata.layers]")


def in_layer(m: Index, layer: sp.Basic) -> sp.Expr:
    return Delta(LAYER_OF[m], layer)


# The closure's factor: a centre's link m is not its link n. 1/k is 0 where degrees are Poisson.
_M2 = Index("m'", TYPES)
OTHER_LINKS = Definition(
    labelled("kappa", "kappa", r"\kappa", (K1, M1, _M2), role="defined"),
    1 - in_layer(_M2, LAYER_OF[M1]) * PER_LINK[K1, LAYER_OF[M1]],
)


def definitions(process: Process) -> tuple[Definition, ...]:
    """f_l: the factor of the layers that have one, and 1 for the others."""
    value = 1 + sp.Add(*(is_layer(name)[L1] * (formula - 1) for name, formula in process.factors))
    return (Definition(FACTOR[L1], value),) if process.factors else ()


def completed(system: System, view: str, by_layer: sp.Expr, *legend: str) -> System:
    """With what every system on layers has."""
    own = (*definitions(system.process), *system.definitions)
    return replace(system, definitions=own, view=view, by_layer=by_layer, legend=(LEGEND, *legend))
