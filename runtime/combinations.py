"""What combines with what. Each method, closure, figure, back end, simulator and command lists the features it takes.

No list is made from `FEATURES`, so a new feature is refused everywhere until a row names it.
"""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass, field

from runtime.errors import Undefined
from runtime.features import FEATURES, Features


@dataclass(frozen=True)
class Row:
    takes: Set[str]
    apart: Collection[tuple[str, str]] = ()  # it takes each of the two, but not both
    only_with: Mapping[str, str] = field(default_factory=dict)  # it takes the first only beside the second
    on_graph: bool = False  # it is derived for any network, but solved only on one given graph


TWO_STATES = {"forcing", "return", "reinfection", "susceptibles", "other contacts", "no contacts"}
PROCESSES = TWO_STATES | {"more states"}
ONE_WAVE = {"forcing", "reinfection", "susceptibles", "more states"}
SHAPES = {"one graph", "clustering", "degrees"}
WEIGHTS = {"random", "fixed", "by degree", "measured", "tied"}
STRATA = {"types", "layers", "groups"}
PLAIN = PROCESSES | SHAPES | WEIGHTS
UNTIED = PLAIN - {"tied"}
DERIVED = PLAIN | STRATA | {"link rules"}
SOLVED = DERIVED | {"durations", "directed"}
SIMULATED = SOLVED | {"radius", "replay"}
GLOBAL = {"share", "switches"}  # these change a rate for all nodes alike
WIDER = GLOBAL | {"near", "both ends", "tracing"}
UNLINKED = GLOBAL | {"newcomers"}  # and none of these looks at a link
TURNOVER = {"partnerships", "newcomers"}
PARTNERS = TURNOVER | {"memberships"}

# Nothing takes these pairs.
NEVER = [
    ("link rules", "durations"),
    ("link rules", "directed"),
    ("link rules", "replay"),
    ("radius", "types"),
    ("radius", "layers"),
    *(("partnerships", other) for other in ("link rules", "one graph", "durations", "replay", "radius")),
    *(("newcomers", other) for other in ("durations", "replay", "radius")),
    *((name, other) for name in sorted(WIDER) for other in ("durations", "replay", "radius")),
]

TABLE = {
    "method": {
        "pairwise": Row(
            DERIVED | WIDER | PARTNERS,
            apart=[
                ("link rules", "tied"),
                *(("near", other) for other in ("groups", "link rules", "partnerships", "by degree", "measured")),
                ("groups", "both ends"),
                ("groups", "tracing"),
            ],
        ),
        "ebcm": Row(
            ONE_WAVE | SHAPES | WEIGHTS | STRATA | GLOBAL | {"durations", "directed", "partnerships", "memberships"},
            apart=[("durations", "reinfection"), ("durations", "groups"), ("durations", "clustering")],
            only_with={"susceptibles": "durations"},
        ),
        "mean-field": Row(PLAIN | STRATA | UNLINKED | {"both ends"}, apart=[("groups", "both ends")]),
        "degree-mean-field": Row(PLAIN | STRATA | UNLINKED | {"both ends"}, apart=[("groups", "both ends")]),
        "compact-pairwise": Row(PROCESSES | SHAPES | UNLINKED | {"random", "both ends"}),
        "super-compact-pairwise": Row(PROCESSES | SHAPES | UNLINKED | {"random"}),
        "effective-degree": Row(
            PROCESSES | SHAPES | UNLINKED | {"near", "both ends", "random", "fixed", "types", "layers"},
            apart=[("layers", "one graph")],
        ),
        "master-equation": Row(TWO_STATES | SHAPES | WEIGHTS),
        "binomial-moments": Row(TWO_STATES | SHAPES | WEIGHTS),
        "node-mean-field": Row(
            PLAIN | UNLINKED | {"directed", "both ends"}, apart=[("both ends", "directed")], on_graph=True
        ),
        "node-pairwise": Row(PLAIN | UNLINKED | {"directed"}, on_graph=True),
        "exact": Row(
            PLAIN | WIDER - {"switches"} | {"newcomers", "directed"}, apart=[("tracing", "directed")], on_graph=True
        ),
    },
    "closure": {
        "classic": Row(UNTIED | WIDER | {"link rules", "newcomers"}, apart=[("near", "degrees"), ("near", "fixed")]),
        "weight-split": Row(UNTIED - {"degrees"} | WIDER | {"link rules", "newcomers"}, only_with={"near": "fixed"}),
        "eames": Row(DERIVED | WIDER | PARTNERS, apart=[("link rules", "degrees"), ("near", "fixed")]),
        "poisson": Row(UNTIED | WIDER - {"near"} | {"link rules", "newcomers"}),
        "clustered": Row(UNTIED | WIDER - {"near"} | {"link rules", "newcomers"}),
        "custom": Row(PLAIN | WIDER - {"near"} | {"link rules", "newcomers"}, apart=[("link rules", "tied")]),
    },
    "back end": {
        "numpy": Row(SOLVED | WIDER | PARTNERS),
        "compiled": Row(SOLVED | WIDER | PARTNERS),
    },
    "simulator": {
        "stochastic": Row(SIMULATED | WIDER | PARTNERS),
        "resumed": Row(DERIVED | {"directed"}),
    },
    "figure": {
        "threshold": Row(SOLVED | WIDER | PARTNERS),
        "end state": Row(SOLVED | WIDER | PARTNERS),
        "outbreak chance": Row(SOLVED | {"share", "partnerships", "memberships"}),
        "R*": Row(SOLVED | GLOBAL | {"memberships"}),
        "invasion": Row(SOLVED | WIDER - {"switches"}),
        "critical seed": Row(SOLVED - {"forcing"} | WIDER - {"switches"}),
        "spread": Row(PLAIN - {"clustering"} | STRATA | {"share", "both ends", "tracing", "newcomers"}),
        "network history": Row(DERIVED | WIDER - {"switches"} | PARTNERS - {"partnerships"} | {"radius"}),
        "algebra": Row(DERIVED | {"durations"}),
    },
    "null model": {
        "shuffled or averaged": Row(SHAPES | WEIGHTS),
        "randomised": Row(SHAPES | WEIGHTS | STRATA),
    },
    "command": {
        "run": Row(SIMULATED | WIDER | PARTNERS),
        "equations": Row(SOLVED | WIDER | PARTNERS),
        "generate": Row(SOLVED | WIDER | PARTNERS),
        "solve": Row(SOLVED | WIDER | PARTNERS),
        "simulate": Row(SIMULATED | WIDER | PARTNERS),
        "analyse": Row(SOLVED | WIDER | PARTNERS | {"replay"}),
        "verify": Row(DERIVED | WIDER | PARTNERS | {"durations"}),
        "compare": Row(SOLVED | WIDER | PARTNERS),
        "sweep": Row(SIMULATED | WIDER | PARTNERS),
        "bifurcate": Row(DERIVED - {"forcing"} | WIDER - {"switches"} | PARTNERS | {"directed"}),
        "fit": Row(SOLVED | WIDER | PARTNERS),
        "scenarios": Row(SIMULATED | WIDER | PARTNERS),
    },
}


def obstacle(row: Row, features: Collection[str]) -> tuple[str, ...]:
    """The feature, or the two, that a row does not take; none if it takes them all."""
    for pair in (*NEVER, *row.apart):
        if all(name in features for name in pair):
            return pair
    for name in features:
        if name not in row.takes or row.only_with.get(name, name) not in features:
            return (name,)
    return ()


def able(features: Features, kind: str) -> list[str]:
    """Those of a kind that would work."""
    usable = {name: row for name, row in TABLE[kind].items() if "one graph" in features or not row.on_graph}
    return [name for name, row in usable.items() if not obstacle(row, features)]


def choose(features: Features, kind: str, *names: str, error: type[Exception] = Undefined) -> str:
    """The first of the names that takes these features. If none does, the error says why, and what would work."""
    for name in names:
        if not obstacle(TABLE[kind][name], features):
            return name
    causes = obstacle(TABLE[kind][names[0]], features)
    words = [features[cause] for cause in causes]
    if causes in NEVER:
        advice = [f"{words[0]} do not go with {words[1]}"]
    else:
        advice = [f"the {names[0]} {kind} does not take {' together with '.join(words)}", _instead(features, kind)]
    raise error("; ".join(filter(None, [*advice, *(FEATURES[cause].remedy for cause in causes)])))


def _instead(features: Features, kind: str) -> str:
    if kind in ("method", "closure", "back end", "command") and (others := able(features, kind)):
        return f"these do: {', '.join(others)}"
    if kind in ("method", "closure") and able(features, "simulator"):
        return f"no {kind} takes this model, so simulate it"
    return ""
