"""The shape of a network, and the arrays through which equations read it.

One numeric description serves every equation: node classes with `share` and `degree`, the table
`links[a, b, m]` of ordered links per node, and `weight[a, b, m]`. Each array here is a view of it.
"""

from dataclasses import dataclass, replace

import sympy as sp

from derive.errors import ModelError, unknown
from derive.indexed import Array, Axis, Entry, Index
from derive.notation import ascii_name, latex_name

CLASSES = Axis("K", ("k", "k'", "k''"), ("q", "q'", "q''", "j", "j'"), "len(network.share)")
TYPES = Axis("M", ("m", "m'"), ("n", "n'", "n''", "o"), "network.links.shape[2]")
K1, K2, M1 = Index("k", CLASSES), Index("k'", CLASSES), Index("m", TYPES)

DEGREES = ("one", "several", "assortative")
# Each kind of weights, with the kinds that are special cases of it.
WEIGHTS = {
    "unweighted": ("unweighted",),
    "equal": ("unweighted", "equal"),
    "random": ("unweighted", "equal", "random"),
    "fixed": ("unweighted", "equal", "fixed"),
    "degree": ("unweighted", "equal", "degree"),
    "measured": ("unweighted", "equal", "random", "degree", "measured"),
    "layered": ("layered",),  # any table, with types of node and layers; see derive/layers.py
}

SHARE = Array("share", "P(#0)", "P(#0)", [CLASSES], source="network.share")
DEGREE = Array("degree", "#0", "#0", [CLASSES], source="network.degree")
NODES = Array("N", "N", "N", source="network.nodes")[()]
CLUSTERING = Array("clustering", "phi", r"\phi", source="network.clustering")[()]
MEAN_WEIGHT = Array("mean_weight", "<w>", r"\langle w \rangle", source="mean_weight(network, axis=(0, 1, 2))")[()]
TYPE_SHARE = Array("p", "p_#0", "p_{#0}", [TYPES], source="normalised(network.links.sum(axis=(0, 1)), axis=0)")
STUB_SHARE = Array("P_e", "P_e(#0)", "P_e(#0)", [CLASSES], source="normalised(network.links.sum(axis=(1, 2)), axis=0)")


def moment(order: int) -> Entry:
    """A moment of the degree distribution."""
    if order == 1:
        return Array("mean_degree", "<k>", r"\langle k \rangle", source="network.share @ network.degree")[()]
    source = f"network.share @ network.degree**{order}"
    return Array(f"k{order}", f"<k^{order}>", rf"\langle k^{order} \rangle", source=source)[()]


def subscript(*parts: str, latex: bool = False) -> str:
    """`_k` or `_{k,m}`, or nothing."""
    if not parts:
        return ""
    return f"_{parts[0]}" if len(parts) == 1 and not latex else "_{" + ",".join(parts) + "}"


def labelled(name: str, text: str, latex: str, indices: tuple[Index, ...], **details: object) -> Entry:
    """The entry of an array that prints as its label with the indices below."""
    slots = [f"#{number}" for number in range(len(indices))]
    labels = text + subscript(*slots), latex + subscript(*slots, latex=True)
    return Array(name, *labels, [index.axis for index in indices], **details)[indices]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Structure:
    """What the equations need to know of a network before they see its numbers.

    `degrees` is `one`, `several` (linked at random) or `assortative` (any table of links).
    `weights` is a key of WEIGHTS.
    """

    degrees: str = "several"
    weights: str = "unweighted"
    clustered: bool = False
    grouped: bool = False  # whether some layer consists of groups, such as households
    directed: bool = False
    overlapping: bool = False  # whether a node may be in no group of a layer, or in several

    def __post_init__(self) -> None:
        if self.degrees not in DEGREES:
            raise unknown("kind of degrees", self.degrees, DEGREES)
        if self.weights not in WEIGHTS:
            raise unknown("kind of weights", self.weights, WEIGHTS)
        if self.weights == "fixed" and self.has_classes:
            raise ModelError("with fixed weights all nodes have one degree")

    def __str__(self) -> str:
        if self.overlapping:
            return "types, layers and groups that overlap"
        if self.layered:
            return "types, layers and groups" if self.grouped else "types and layers"
        degrees = {"one": "one degree", "several": "several degrees", "assortative": "correlated degrees"}
        weights = {"unweighted": "no", "degree": "degree-dependent"}.get(self.weights, self.weights)
        return f"{'directed links' if self.directed else degrees[self.degrees]}, {weights} weights"

    @property
    def layered(self) -> bool:
        return self.weights == "layered"

    @property
    def has_classes(self) -> bool:
        return self.degrees != "one"

    @property
    def has_types(self) -> bool:
        return self.weights in ("random", "fixed", "measured", "layered")

    @property
    def weights_follow_degrees(self) -> bool:
        return self.has_classes and self.weights in ("degree", "measured", "layered")

    def without_classes(self) -> "Structure":
        """The same network as equations with one node class see it."""
        return replace(self, degrees="one")

    def node(self, a: Index) -> tuple[Index, ...]:
        """The class index, where there are classes."""
        return (a,) if self.has_classes else ()

    def type(self, m: Index) -> tuple[Index, ...]:
        return (m,) if self.has_types else ()

    def share(self, a: Index) -> sp.Expr:
        return SHARE[a] if self.has_classes else sp.S.One

    def degree(self, a: Index) -> Entry:
        return DEGREE[a] if self.has_classes else Array("k", "k", "k", source="network.links.sum()")[()]

    def links(self, a: Index, b: Index, m: Index) -> Entry:
        """Ordered links per node of the whole network."""
        if self.has_classes:
            source = "network.links" if self.has_types else "network.links.sum(axis=2)"
            return labelled("links", "E", "E", (a, b, *self.type(m)), symmetric=not self.directed, source=source)
        if self.has_types:
            return labelled("k_m", "k", "k", (m,), source="network.links.sum(axis=(0, 1))")
        return self.degree(a)

    def weight(self, a: Index, b: Index, m: Index) -> sp.Expr:
        if self.weights == "unweighted":
            return sp.S.One
        ends = (a, b) if self.weights_follow_degrees else ()
        averaged = (() if ends else (0, 1)) + (() if self.has_types else (2,))
        source = f"mean_weight(network, axis={averaged})" if averaged else "network.weight"
        return labelled(
            "w", "w", "w", (*ends, *self.type(m)), symmetric=bool(ends) and not self.directed, source=source
        )

    def initial(self, state: str, a: Index) -> Entry:
        """The chance that a node starts in a state."""
        name, label, given = f"{ascii_name(state)}_start", latex_name(state), f"initial.get({state!r}, 0.0)"
        if self.has_classes:
            source = f"{given} * np.ones_like(network.share)"
            array = Array(name, f"{state}(#0,0)", f"{label}(#0,0)", [CLASSES], states=(state,), source=source)
            return array[a]
        source = f"np.sum({given} * network.share)"
        return Array(name, f"{state}(0)", f"{label}(0)", states=(state,), source=source)[()]
