"""A model's features: all that decides what can be done with it. `combinations.py` says what takes which."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from runtime.interface import Move, Rules

Features = dict[str, str]  # each one's name, with the words for it in this model


class Feature(NamedTuple):
    words: str
    found: Callable[[Any], Any]  # whether a process or a network has it; or a list of the moves that do
    remedy: str = ""


def _returns(rules: "Rules") -> list["Move"]:
    return [each for each in rules.transitions if any(target == rules.susceptible for _, target in each.steps)]


def _infections_of_others(rules: "Rules") -> list["Move"]:
    others = set(rules.infectable) - {rules.susceptible}
    return [each for each in rules.transitions if each.causes and each.needs != "node" and each.source in others]


def _other_contacts(rules: "Rules") -> list["Move"]:
    contacts = (each for each in rules.transitions if each.needs == "link")
    exposed = {rules.susceptible, *rules.infectable}
    return [each for each in contacts if each.source not in exposed or each.neighbour == rules.susceptible]


def _needing(rules: "Rules", needs: str) -> list["Move"]:
    return [each for each in rules.moves if each.needs == needs]


def _reads_share(rules: "Rules") -> bool:
    """In a rate; a switch's conditions do not count."""
    shares = {("value", each.name) for each in rules.readings if each.kind == "share"}
    return any(shares.intersection(program) for program in rules.programs[: len(rules.moves)])


OF_PROCESSES = {
    "near": Feature("rates that see a node's neighbours", lambda rules: _needing(rules, "neighbourhood")),
    "share": Feature("rates that see the population", _reads_share),
    "switches": Feature("switches", lambda rules: rules.triggers),
    "both ends": Feature("moves of both ends", lambda rules: [each for each in rules.moves if each.changes_both]),
    "tracing": Feature("tracing", lambda rules: bool(_needing(rules, "trace"))),
    "partnerships": Feature("partnerships", lambda rules: bool(rules.partnerships)),
    "newcomers": Feature("newcomers", lambda rules: list(rules.departures)),
    "radius": Feature("rewiring within a radius", lambda rules: any(each.radius for each in rules.moves)),
    "link rules": Feature("links that change", lambda rules: list(rules.link_rules)),
    "durations": Feature("durations", lambda rules: rules.durations, "`stages` can stand in for durations"),
    "forcing": Feature("rates that depend on time", lambda rules: rules.depends_on_time),
    "return": Feature("a return to the susceptible state", _returns),
    "reinfection": Feature("nodes that can be reinfected", lambda rules: rules.reinfects),
    "susceptibles": Feature("a second state that can be infected", _infections_of_others),
    "other contacts": Feature("contacts that do something other than infect", _other_contacts),
    "no contacts": Feature("a process with no contact", lambda rules: not any(m.causes for m in rules.transitions)),
    "more states": Feature("more than two states", lambda rules: len(rules.states) > 2),
}
OF_NETWORKS = {
    "replay": Feature(
        "replayed contacts", lambda network: network.replayed, "`run` sets them beside the summed network"
    ),
    "directed": Feature("directed links", lambda network: network.directed),
    "types": Feature("types", lambda network: network.types),
    "groups": Feature("groups", lambda network: network.strata and network.strata.groups),
    "memberships": Feature("groups that overlap", lambda network: network.strata and network.strata.overlap),
    "layers": Feature("layers", lambda network: network.strata),
    "one graph": Feature("one given graph, such as a network file", lambda network: network.is_one_graph),
    "clustering": Feature("`clustering`", lambda network: network.given_clustering),
    "degrees": Feature("several degrees", lambda network: network.degree_kind != "one" and not network.strata),
    "random": Feature("random weights", lambda network: network.weight_kind == "random"),
    "fixed": Feature("fixed weights", lambda network: network.weight_kind == "fixed"),
    "by degree": Feature("weights by degree", lambda network: network.weight_kind == "degree"),
    "measured": Feature("measured weights", lambda network: network.weight_kind == "measured"),
    "tied": Feature(
        "weights that are tied to degrees",
        lambda network: network.degree_kind != "one" and network.weight_kind in ("degree", "measured"),
        'null = "shuffled" unties them',
    ),
}
FEATURES = OF_PROCESSES | OF_NETWORKS


@lru_cache(maxsize=2)
def features_of(rules: "Rules | None", network: Any) -> Features:
    """Of a process on a class table, or of the table alone."""
    features = {}
    for subject, known in ((network, OF_NETWORKS), (rules, OF_PROCESSES if rules else {})):
        for name, feature in known.items():
            if found := feature.found(subject):
                features[name] = f"{feature.words} ('{found[0]}')" if isinstance(found, list) else feature.words
    return features
