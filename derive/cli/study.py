"""The main job: derive, analyse, prove, solve, simulate and compare one model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import runtime
from derive.analysis.overlap import overlap_chance
from derive.analysis.summary import Section, sections
from derive.cli.options import progress_bar, simulated
from derive.errors import ModelError
from derive.model.figures import Analysis, attempt
from derive.model.model import Model
from derive.model.solvers import most_compact
from derive.modelfile.tables import at, number
from derive.proofs.prover import Claim
from derive.system import System
from runtime.interface import rules_of
from runtime.networks.initial import start_of
from runtime.simulation.adaptive import History
from runtime.studies.comparison import Comparison, diagnosis


@dataclass(frozen=True)
class Study:
    model: Model
    closure: str | None
    ensembles: dict[str, Any]  # by what was simulated; the model's own comes first
    verdict: list[str]
    figures: list[tuple[str, str]]
    systems: list[System] = field(default_factory=list)
    algebra: list[Section] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    comparison: Comparison | None = None
    history: History | None = None


def study(model: Model, closure: str | None, runs: int, **options: Any) -> Study:
    if any(rule.radius for rule in model.process.link_rules):
        return _spatial(model, runs, options)
    systems = [model.equations("pairwise", closure)]
    if systems[0].equals_ebcm or model.equations().equals_ebcm:
        systems.append(model.equations("ebcm"))
    numbers: Analysis = model.analyse(closure=closure)
    solutions = [
        model.solve(each.method, closure if each.method == "pairwise" else None, flows=True) for each in systems
    ]
    ensembles = {"simulation": simulated(model, runs, {**options, "flows": True})}
    if model.network.graph:
        ensembles["random graphs"] = _on_random_graphs(model, options)
    randomised, clustering = ensembles.get("random graphs"), model.network.clustering
    verdict = [diagnosis(model.solver(None), solutions[0], ensembles["simulation"], randomised, clustering)]
    if solutions[1:]:
        apart = max(np.abs(solutions[0][state] - solutions[1][state]).max() for state in model.process.reported)
        verdict.append(f"The pairwise and edge-based solutions differ by at most {apart:.1g}.")
    return Study(
        model,
        closure,
        ensembles,
        verdict,
        numbers.rows(),
        systems,
        algebra(model, *most_compact(model.process, model.network, "pairwise", closure))[0],
        _claims(model, closure),
        runtime.compare(solutions, ensembles["simulation"]),
    )


def _on_random_graphs(model: Model, options: dict[str, Any]) -> Any:
    """The same degrees and weights without triangles, communities or small size."""
    start = start_of(rules_of(model.solver(None)), model.network, model.initial, model.parameters)
    classes = start.per_class(model.network)[0] if start.named and not start.by_class else model.network
    network = classes.randomised(int(np.clip(1e6 / model.network.mean_degree, 5000, 20_000)))
    runs = 8 if model.process.recurrent or network.nodes > 10**5 else 48
    with progress_bar("simulating on random graphs") as progress:
        setup = model.solver(None), network, model.parameters, model.initial, model.times
        return runtime.simulate(*setup, runs=runs, flows=True, progress=progress, **{**options, "networks": 8})


def _spatial(model: Model, runs: int, options: dict[str, Any]) -> Study:
    ensemble = simulated(model, runs, options)
    history = model.evolve(int(np.clip(2000 // model.network.nodes, 1, min(runs, 20))), seed=options["seed"])
    verdict = [
        "No closed ODE applies: with rewiring within a radius, who can link to whom depends on where nodes lie.",
        "The estimates of clustering are for a network that has rewired freely, with no epidemic.",
    ]
    figures = [
        (f"{state} at the end", f"{mean[-1]:.3f} (standard error {ensemble.errors[state][-1]:.1g})")
        for state, mean in ensemble.shares.items()
    ]
    return Study(
        model,
        None,
        {"simulation": ensemble},
        verdict,
        figures + list(_spatial_figures(model, history)),
        history=history,
    )


def _spatial_figures(model: Model, history: History) -> Iterator[tuple[str, str]]:
    from runtime import spatial

    network, q, finals = model.network, overlap_chance(), history.finals
    size = np.pi * max(rule.radius or 0 for rule in model.process.link_rules) ** 2
    by_means = spatial.clustering_estimate(network.mean_degree, size - 1, network.nodes, float(q))
    by_nodes = np.mean(
        [spatial.clustering_estimate(end.graph.degrees, end.nearby, network.nodes, float(q)) for end in finals]
    )
    yield "nodes within the radius", f"{size:.3g}"
    yield "q", f"{q} = {float(q):.4f}"
    yield ("clustering", f"{history['clustering'][0]:.3f} at the start, {history['clustering'][-1]:.3f} at the end")
    yield (
        "its estimate",
        f"{by_means:.3f} from the mean degree, {by_nodes:.3f} from each node's (Rattana's Eqs. 4.2, 4.3)",
    )
    yield (
        "mean link length",
        f"{history['mean_link_length'][0]:.3g} at the start, {history['mean_link_length'][-1]:.3g} at the end",
    )
    yield "path length", f"{np.mean([spatial.path_length(end.graph) for end in finals]):.3g}"
    if network.nodes <= 2000:
        yield ("small-world index", f"{np.mean([spatial.small_world_index(end.graph) for end in finals[:5]]):.3g}")


def algebra(
    model: Model, method: str, closure: str | None, every_term: bool = False
) -> tuple[list[Section], str | None]:
    """The symbolic results, or why there are none."""
    try:
        return sections(model.threshold(method, closure), every_term), None
    except ModelError as error:
        return [], str(error)
    except Exception as error:  # a fault in the algebra must not cost the numbers
        return [], _failure(error)


def _claims(model: Model, closure: str | None) -> list[Claim]:
    try:
        return model.verify(closure)
    except Exception as error:  # as above
        return [Claim("the proofs", "what `verify` claims", "undecided", _failure(error))]


def _failure(error: Exception) -> str:
    return f"the algebra failed ({type(error).__name__}: {str(error):.150}); please report this"


def values_for(
    model: Model, target: str, method: str, closure: str | None
) -> tuple[dict[str, float | None], dict[str, str]]:
    """Each parameter's value that gives a figure such as `R0=2`, the others fixed; and why any is missing."""
    key, _, value = (part.strip() for part in target.partition("="))
    with at(f"--target {target:.60}"):
        if key not in ("R0", "growth", "growth_rate", "R_effective", "growth_effective"):
            raise ModelError("write it as R0=2, growth=0.5, R_effective=1 or growth_effective=0")
        goal = {key.removesuffix("_rate"): number(value)}
    reasons: dict[str, str] = {}
    options = {"method": method, "closure": closure, **goal}
    return {name: attempt(reasons, name, model.critical_value, name, **options) for name in model._free}, reasons
