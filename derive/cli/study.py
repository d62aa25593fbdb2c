"""The main job: derive, analyse, prove, solve, simulate and compare one model."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import runtime
from derive import limits
from derive.analysis.layout import Section
from derive.cli.algebra import algebra, claims
from derive.cli.aside import Work, aside
from derive.cli.options import awaited, progress_bar
from derive.cli.spatial import spatial_figures
from derive.errors import ModelError
from derive.model.analysis import Analysis
from derive.model.model import Model
from derive.model.solvers import most_compact, usual_method
from derive.proofs.prover import Claim
from derive.system import System
from runtime import limits as runtime_limits
from runtime.chance.noise import LinearNoise
from runtime.chance.spread import with_spread
from runtime.curves.solution import Solution
from runtime.interface import Array, equations_of, rules_of
from runtime.networks.initial import start_of
from runtime.output.switches import in_one_course, in_runs
from runtime.output.words import at_moment, counted, listed, moment, percent, points, rounded
from runtime.parallel import Progress
from runtime.simulation.adaptive import History
from runtime.simulation.ensemble import Ensemble
from runtime.simulation.events import Events
from runtime.simulation.job import SHARED_NETWORKS
from runtime.studies import bands, diagnosis
from runtime.studies.comparison import Comparison, Gap
from runtime.studies.diagnosis import Step
from runtime.studies.outcome import misses_in_proportion
from runtime.studies.takeoff import Outbreaks, aligned

BETTER = ("effective-degree", "node-pairwise", "exact")  # tried where the pairwise model departs
TOOK_OFF = "runs that took off"
_KEPT_VALUES = 5 * 10**7  # of single runs
_KEPT_EVENTS = 2 * 10**6
_APPROXIMATE = "the closure, which is only approximate for this process"
_PARTNERS = "who is linked to whom, beyond what the classes hold"


@dataclass(frozen=True)
class Study:
    model: Model
    closure: str | None
    ensembles: dict[str, Ensemble]  # by what was simulated; the model's own comes first
    verdict: list[str]
    figures: list[tuple[str, str]] = field(default_factory=list)  # beside those of the analysis
    methods: list[str] = field(default_factory=list)  # the first is judged
    systems: list[System] = field(default_factory=list)
    algebra: list[Section] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    comparison: Comparison | None = None
    history: History | None = None
    outbreaks: Outbreaks | None = None
    solved_on: Model | None = None  # if the equations are those of another model
    events: Events | None = None  # of runs on a small graph
    spread: Solution | None = None  # with the derived standard deviations
    no_spread: str = ""  # or why there are none
    curves: list[Solution] = field(default_factory=list)  # of the methods, at enough times to be drawn
    analysis: Analysis | None = None
    holds: str | None = None  # a finer method that follows the simulation, where the judged one does not

    @property
    def judge(self) -> Ensemble:
        """The runs that the equations are compared with."""
        return self.ensembles.get(TOOK_OFF, self.ensembles["simulation"])

    @cached_property
    def trusted(self) -> bool:
        """Whether the runs bear out the equations, so that the answer may come from these."""
        if not (solution := self.judged) or self.solved_on:
            return False
        gap, rules = Gap.of(solution, self.judge), rules_of(self.model.solver(None))
        return not (np.isnan(gap.error) or gap.matters or misses_in_proportion(rules, solution, self.judge))

    @property
    def judged(self) -> Solution | None:
        solved = self.comparison.solutions if self.comparison else ()
        return next((each for each in solved if each.label.partition(" ")[0] == self.methods[0]), None)

    @property
    def band(self) -> Solution | None:
        """The derived band is not drawn where it was expected to fail, and does."""
        fails = (
            self.spread and self.spread.notes and bands.SpreadGap.of(self.spread, self.ensembles["simulation"]).matters
        )
        return None if fails else self.spread


def study(model: Model, closure: str | None, runs: int, **options: Any) -> Study:
    model._require("command", "run")
    if any(rule.radius for rule in model.process.link_rules):
        found = _spatial(model, runs, options)
    elif model.network.replayed:
        found = _replayed(model, closure, runs, options)
    elif methods := _methods(model, closure):
        found = _compared(model, methods, runs, options)
    else:
        found = Study(model, None, {"simulation": _simulated(model, runs, options, flows=True)}, [])
    figures = [*found.figures, *_switches(found)]
    return replace(_judging_spread(found), figures=figures, events=_events(model, runs, options["seed"]))


def _switches(found: Study) -> Iterator[tuple[str, str]]:
    """The equations beside the runs, both as far as the end of the time."""
    ensemble, end, unit = found.ensembles["simulation"], found.model.times[-1], found.model.time_unit
    for name, runs in ensemble.switched.items():
        if solution := found.judged:
            yield f"{name}, in the equations", in_one_course(solution.switched[name], end, unit, digits=3)
        yield f"{name}, simulated", in_runs(runs, end, unit)


def _simulation(model: Model, runs: int, options: dict[str, Any], **wanted: bool) -> Work:
    """With the spread, if the runs can show it. They share networks all the same, which is faster."""
    networks = options["networks"] or min(runs, SHARED_NETWORKS)
    spread = runs > 1 and (networks > 1 or model.network.is_one_graph)
    rules = rules_of(model.solver(None))
    columns = 1 + (len(rules.reported) + len(rules.flows)) * (1 + len(model.network.types))
    keep = runs * len(model.times) * columns <= _KEPT_VALUES
    asked: dict[str, Any] = {"keep": keep, **options, **wanted, "networks": networks, "spread": spread}

    def work(progress: Progress | None) -> Ensemble:
        """Without the single runs by type, which nothing reads and which take long to hand back."""
        found = model.simulate(runs, progress=progress, **asked)
        paths = found.paths and {name: own for name, own in found.paths.items() if name not in found.by_type}
        return replace(found, paths=paths)

    return work


def _simulated(model: Model, runs: int, options: dict[str, Any], **wanted: bool) -> Ensemble:
    return awaited(_simulation(model, runs, options, **wanted))


def _judging_spread(found: Study) -> Study:
    """How much epidemics differ, and whether the derived noise knows it."""
    ensemble = found.ensembles["simulation"]
    if not ensemble.spread:
        few = "one run" if ensemble.runs == 1 else "runs on one sampled network"
        verdict = [*found.verdict, f"The spread between epidemics cannot be judged from {few}."]
        return replace(found, verdict=verdict, spread=None)
    verdict = [*found.verdict, bands.simulated_spread(ensemble, found.model.time_unit)]
    if not (found.spread or found.no_spread):
        found = _with_spread(found, found.judged)
    if not (solution := found.spread):
        return replace(found, verdict=verdict)
    departs = Gap.of(solution, ensemble).matters
    return replace(found, verdict=[*verdict, bands.verdict(solution, ensemble, departs, found.model.time_unit)])


def _with_spread(found: Study, judged: Solution | None) -> Study:
    """Of the states alone. Where the judged equations are the edge-based ones, they are the same model."""
    model = found.model
    try:
        module = model._noisy_solver("pairwise", found.closure)
        if (size := LinearNoise.of(module, *model._setup[:3]).problem.size) > limits.BAND_EQUATIONS:
            raise ModelError(f"its {size:,} equations would be slow; `solve --spread` works it out")
        solution = replace(judged or model.solve(), flows={}, by_type={})
        return replace(found, spread=with_spread(solution, module, *model._setup[:3]))
    except (ModelError, runtime.InputError, runtime.SolverError) as error:
        return replace(found, no_spread=str(error))


def _events(model: Model, runs: int, seed: int) -> Events | None:
    """Of as many runs as a figure needs, if there is one small graph to draw."""
    network, changes = model.network, model.process.link_rules or model.process.departures
    if not network.is_one_graph or network.nodes > runtime_limits.DRAWN_NODES or changes:
        return None
    first = model.simulate(1, seed=seed, events=True).events
    assert first
    affordable = _KEPT_EVENTS // max(len(first["run"]), 3 * network.nodes) // (10 if model.process.recurrent else 1)
    events = model.simulate(max(min(runs, 1000, affordable), 1), seed=seed, events=True).events
    return events if events and events.risk()["risk"].any() else None


def _compared(model: Model, methods: dict[str, str | None], runs: int, options: dict[str, Any]) -> Study:
    """One process compiles and simulates, while this one does all that needs no runs."""
    has_cores = options.get("workers") != 1 and not options.get("scheduler")
    with aside(_simulation(model, runs, options, flows=True), has_cores) as simulation:
        solved = [_solved(model, *choice) for choice in methods.items()]
        solutions, curves = map(list, zip(*solved, strict=True))
        theory = _theory(model, methods, solutions, has_cores)
        ensemble = awaited(simulation)
    return _judged(replace(theory, ensembles={"simulation": ensemble}, curves=curves), solutions, options)


def _theory(model: Model, methods: dict[str, str | None], solutions: list[Solution], has_cores: bool) -> Study:
    method, closure = next(iter(methods.items()))
    found = _with_spread(Study(model, closure, {}, [], [], list(methods)), solutions[0])
    # The analysis uses the noise that the spread has just derived.
    with aside(lambda _: model.analyse(method, closure, simulate=False), has_cores) as analysis:
        from runtime.output.plots import load_renderer  # matplotlib is slow to import

        load_renderer()
        return replace(
            found,
            systems=_systems(model, methods),
            algebra=algebra(model, *most_compact(model.process, model.network, method, closure))[0],
            claims=claims(model, closure) if "verify" in model._able("command") else [],
            analysis=analysis(None),
        )


def _solved(model: Model, method: str, closure: str | None) -> tuple[Solution, Solution]:
    """At the model's times, and at times between them, to draw it and to find its peak. One integration gives both."""
    module, steps = model.solver(method, closure), len(model.times) - 1
    size = model._size(method, closure)
    wanted = 1 if size > 20_000 else 200 if size > 1000 or equations_of(module).memories else 1000
    parts = -(-wanted // steps)
    times = np.linspace(0, model.times[-1], parts * steps + 1)
    times[::parts] = model.times
    fine = runtime.solve(module, *model._setup[:3], times, flows=True)

    def thinned(columns: Mapping[str, Array]) -> dict[str, Array]:
        return {name: column[::parts] for name, column in columns.items()}

    return replace(
        fine,
        times=model.times,
        shares=thinned(fine.shares),
        flows=thinned(fine.flows),
        by_type=thinned(fine.by_type),
        attack=None if fine.attack is None else fine.attack[::parts],
        _arrays=lambda: thinned(fine.variables),
    ), fine


def _judged(found: Study, solutions: list[Solution], options: dict[str, Any]) -> Study:
    """The equations against the runs, and where they part, why."""
    model, method, closure, ensembles = found.model, found.methods[0], found.closure, dict(found.ensembles)
    rules, own, verdict = rules_of(model.solver(None)), ensembles["simulation"], []
    outbreaks = Outbreaks.of(rules, own, solutions[0]) if own.paths else None
    if outbreaks and outbreaks.level and outbreaks.by_chance:
        some = aligned(model.solver(method, closure), model._setup, outbreaks.level, own.runs, **options)
        if some:
            ensembles[TOOK_OFF] = some
            how = "" if rules.depends_on_time else ", each shifted in time to reach that when the equations do"
            verdict.append(
                f"With only {counted(outbreaks.cases, 'initial case')}, chance decides whether and when an outbreak "
                f"takes off. So the equations are compared with the runs that reached {percent(outbreaks.level)} "
                f"of the people{how}."
            )
    judge = ensembles.get(TOOK_OFF, ensembles["simulation"])
    verdict.append(diagnosis.verdict(rules, solutions[0], judge, model.time_unit))
    can_be_copied = model.network.graph and not model.network.directed
    if can_be_copied:
        ensembles["random graphs"] = _on_random_graphs(model, options)
    better = _better(model, method) if Gap.of(solutions[0], judge).matters else {}
    if can_be_copied and (gap := Gap.of(solutions[0], own)).matters:
        if judge is not own:
            verdict.append(f"Against the mean of all runs, as they came, the gap is {points(gap.size)}.")
        verdict.append(diagnosis.causes(rules, _steps(model, solutions[0], better, ensembles, options)))
    holds = None
    if Gap.of(solutions[0], judge).matters:
        holds, words = _which_holds(better, judge)
        verdict.append(words)
        if rules.triggers:
            verdict.append("Each run flips its switches at its own times, so their mean is smoother than any one run.")
    if solutions[1:]:
        apart = max(np.abs(solutions[0][state] - solutions[1][state]).max() for state in model.process.reported)
        verdict.append(f"The pairwise and edge-based solutions differ by {_tiny(apart)}.")
    comparison = runtime.compare([*solutions, *better.values()], judge)
    return replace(found, ensembles=ensembles, verdict=verdict, comparison=comparison, outbreaks=outbreaks, holds=holds)


def _tiny(share: float) -> str:
    return "less than one person in a million" if share < 1e-6 else f"at most {points(share, 1)}"


def _methods(model: Model, closure: str | None) -> dict[str, str | None]:
    """The pairwise model and its edge-based twin; only the latter if the former needs too many classes.

    Durations and directed links have no pairwise model, and may have no equations at all.
    """
    if closure is None and not model._able("method"):
        return {}
    if closure is None and (method := usual_method(model.process, model.network)) != "pairwise":
        return {method: None} if _fits(model, method) else {}
    has_twin = model.equations("pairwise", closure).equals_ebcm or model.equations().equals_ebcm
    methods = {"pairwise": closure, "ebcm": None} if has_twin else {"pairwise": closure}
    if has_twin and model.network.strata and closure is None and not _fits(model, "pairwise"):
        del methods["pairwise"]
    return methods


def _systems(model: Model, methods: dict[str, str | None]) -> list[System]:
    return [model.equations(*choice) for choice in methods.items()] if "equations" in model._able("command") else []


def _replayed(model: Model, closure: str | None, runs: int, options: dict[str, Any]) -> Study:
    """The contacts in their order, beside the same amount of contact spread evenly over the time."""
    assert (graph := model.network.graph)
    summed = model.replace(network=replace(model._tables, graph=graph.summed(model.times[-1])))
    rules = rules_of(model.solver(None))
    replay = _simulated(model, runs, options, flows=True)
    even, unit = _simulated(summed, runs, options, flows=True, keep=False), model.time_unit
    end = moment(model.times[-1], unit, digits=6)
    verdict = [
        f"The summed network gives each pair the contact that it has by {end}, spread evenly.",
        diagnosis.effect_of_order(rules, replay, even, unit),
    ]
    if graph.timetable and (last := graph.timetable.stop) < 0.9 * model.times[-1]:
        stop = at_moment(last, unit)
        verdict.append(f"The recording stops {stop}; to see its order alone, end there or let it repeat.")
    found = Study(model, closure, {"simulation": replay, "summed network": even}, verdict)
    if not (methods := _methods(summed, closure)):
        return found
    solutions, curves = map(list, zip(*(_solved(summed, *choice) for choice in methods.items()), strict=True))
    verdict.append(
        f"On the summed network, {diagnosis.verdict(rules, solutions[0], even, unit).replace('The', 'the', 1)}"
    )
    if (R0 := summed.analyse(*next(iter(methods.items())), simulate=False).R0) is not None:
        found.figures.append(("R0, if summed", rounded(R0)))
    comparison, systems = runtime.compare(solutions, even), _systems(summed, methods)
    found = replace(found, methods=list(methods), systems=systems, comparison=comparison, solved_on=summed)
    return replace(found, curves=curves)


def _fits(model: Model, method: str) -> bool:
    with suppress(ModelError, runtime.InputError):
        return model._size(method) <= limits.COMPARED_EQUATIONS
    return False


def _better(model: Model, judged: str) -> dict[str, Solution]:
    found = {}
    for method in (method for method in BETTER if method != judged and _fits(model, method)):
        with suppress(runtime.InputError, runtime.SolverError):
            found[method] = model.solve(method, flows=True)
    return found


def _which_holds(better: dict[str, Solution], judge: Ensemble) -> tuple[str | None, str]:
    if not better:
        return None, f"No finer method ({listed(BETTER, 'or')}) fits this model, so trust the simulation."
    gaps = {method: Gap.of(solution, judge) for method, solution in better.items()}
    best = min(gaps, key=lambda method: gaps[method].size)
    gap = points(gaps[best].size)
    if gaps[best].matters:
        return None, f"No method holds, so trust the simulation. Of the finer ones, {best} comes nearest ({gap})."
    return best, f"The {best} method holds here, with a largest gap of {gap}: use `solve --method {best}`."


def _steps(
    model: Model,
    solution: Solution,
    better: dict[str, Solution],
    ensembles: dict[str, Ensemble],
    options: dict[str, Any],
) -> list[Step]:
    by_node = better.get("node-pairwise")
    if not by_node and _fits(model, "node-pairwise"):
        by_node = model.solve("node-pairwise", flows=True)
    steps = [
        Step(solution, ""),
        Step(by_node, _PARTNERS) if by_node else Step(ensembles["random graphs"], _APPROXIMATE),
    ]
    with progress_bar("simulating on copies of the network") as progress:
        cause = _APPROXIMATE if by_node else _PARTNERS
        copied = list(diagnosis.copied_steps(model.solver(None), model._setup, cause, progress=progress, **options))
    size = (
        f"chance and longer loops in only {model.network.nodes:,} people"
        if copied
        else "loops and chance in this one graph"
    )
    if TOOK_OFF not in ensembles:
        return [*steps, *copied, Step(ensembles["simulation"], size)]
    late = Step(ensembles["simulation"], "outbreaks that die out early or start late")
    return [*steps, *copied, Step(ensembles[TOOK_OFF], size), late]


def _on_random_graphs(model: Model, options: dict[str, Any]) -> Ensemble:
    """The same degrees and weights without triangles, communities or small size."""
    start = start_of(rules_of(model.solver(None)), model.network, model.initial, model.parameters)
    classes = start.per_class(model.network)[0] if start.named and not start.by_class else model.network
    network = classes.randomised(int(np.clip(1e6 / model.network.mean_degree, 5000, 20_000)))
    with progress_bar("simulating on random graphs") as progress:
        return diagnosis.on_copies(model.solver(None), model._setup, network, progress=progress, **options)


def _spatial(model: Model, runs: int, options: dict[str, Any]) -> Study:
    ensemble = _simulated(model, runs, options, flows=not model.process.reinfects)
    history = model.evolve(int(np.clip(2000 // model.network.nodes, 1, min(runs, 20))), seed=options["seed"])
    verdict = [
        "No equations apply: with rewiring within a radius, who can link to whom depends on where people are.",
        "The estimates of clustering are for a network that has rewired freely, with no epidemic.",
    ]
    return Study(
        model,
        None,
        {"simulation": ensemble},
        verdict,
        list(spatial_figures(model, history)),
        history=history,
    )
