"""A methods paragraph for a paper, with the citations that this model calls for."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from derive.cli.references import REFERENCES
from derive.model.model import Model
from derive.proofs.prover import Claim
from runtime.features import Features, features_of
from runtime.interface import equations_of, rules_of
from runtime.output.words import counted, listed, span
from runtime.simulation.ensemble import Ensemble

NAMED = {
    "ebcm": "edge-based equations (Miller et al. 2012)",
    "pairwise": "pairwise equations (Keeling 1999)",
    "effective-degree": "effective-degree equations (Lindquist et al. 2011)",
    "node-pairwise": "pairwise equations for each person and link (Sharkey et al. 2015)",
}
_CLOSURES = {
    "classic": "by the number of contacts",
    "eames": "for each number of contacts (Eames and Keeling 2002)",
    "weight-split": "by the number of contacts of each weight",
    "poisson": "as for a Poisson number of contacts",
    "clustered": "with a correction for triangles",
}
_EXTENSIONS = {
    "groups": "groups such as households (House and Keeling 2008; Volz et al. 2011)",
    "durations": "stays that are not exponential (Karrer and Newman 2010; Sherborne et al. 2018)",
    "near": "rates that depend on a person's contacts (Gleeson 2013)",
    "tracing": "contact tracing (Eames and Keeling 2003)",
    "link rules": "links that change with the epidemic (Gross et al. 2006)",
}


@dataclass(frozen=True)
class Methods:
    text: str
    references: list[str]


def paragraph(
    model: Model,
    method: str | None,
    closure: str | None = None,
    ensemble: Ensemble | None = None,
    claims: Sequence[Claim] = (),
    more: Sequence[str] = (),
    solved_on: Model | None = None,
) -> Methods:
    """With no method, the model was only simulated. `more` are the caller's own sentences, which may cite too.

    `solved_on` is the model of the equations, if that is another.
    """
    sentences = [_setting(model)]
    if method:
        sentences += _equations(solved_on or model, method, closure)
    if claims:
        sentences.append(f"Of {counted(len(claims), 'claim')} about the equations and their code, {tally(claims)}.")
    if ensemble:
        sentences.append(f"We simulated the random process exactly, in continuous time: {runs_of(model, ensemble)}.")
    text = " ".join([*sentences, *more, f"We used netderive {version('netderive')}."])
    return Methods(text, [reference for words, reference in REFERENCES.items() if words in text])


def runs_of(model: Model, ensemble: Ensemble) -> str:
    where = "the given network" if model.network.is_one_graph else counted(ensemble.networks, "random network")
    return f"{counted(ensemble.runs, 'run')} on {where} of {counted(ensemble.nodes, 'person')}, seed {ensemble.seed}"


def tally(claims: Sequence[Claim]) -> str:
    words = {
        "refuted": "refuted",
        "proved": "proved by exact algebra",
        "checked": "checked with numbers",
        "undecided": "left undecided",
    }
    counts = Counter[str](claim.status for claim in claims)
    return listed(f"{n} {'was' if n == 1 else 'were'} {how}" for status, how in words.items() if (n := counts[status]))


def _setting(model: Model) -> str:
    network, states = model.network, rules_of(model.solver(None)).reported
    kind = "recorded contacts, replayed in their order," if network.replayed else "a contact network"
    layers = f", in the layers {listed(network.layers)}" if network.layers[1:] else ""
    types = f" of the types {listed(network.types)}" if network.types else ""
    return (
        f"We modelled moves between the states {listed(states)} on {kind} among {counted(network.nodes, 'person')}"
        f"{types}{layers}, over {span(model.times[-1], model.time_unit, digits=6)}."
    )


def _equations(model: Model, method: str, closure: str | None) -> Iterator[str]:
    equations = equations_of(model.solver(method, closure))
    closed = _CLOSURES.get(equations.closure or "") if method == "pairwise" else None
    yield (
        f"From the transitions we derived {NAMED.get(method, f'{method} equations')}"
        f"{f', with triples closed {closed},' if closed else ''} and solved them numerically."
    )
    if extensions := list(_extensions(features_of(equations.rules, model.network), method)):
        yield f"They take in {listed(extensions)}."


def _extensions(features: Features, method: str) -> Iterator[str]:
    if features.keys() & {"random", "fixed", "by degree", "measured"}:
        yield "weighted links (Rattana et al. 2013; Rattana et al. 2014)"
    if "layers" in features and method == "ebcm":
        yield "the structure of the population (Miller and Volz 2013)"
    if "partnerships" in features:
        yield f"partnerships that form and end ({'Miller et al. 2012' if method == 'ebcm' else 'Leung et al. 2015'})"
    yield from (words for name, words in _EXTENSIONS.items() if name in features)
