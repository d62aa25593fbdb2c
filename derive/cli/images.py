"""The figures of a study, and their files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from derive.cli.aside import drawing
from derive.cli.study import TOOK_OFF, Study
from derive.errors import ModelError
from derive.model.model import Model
from runtime.curves.interventions import timeline
from runtime.curves.solution import Solution
from runtime.errors import InputError, SolverError
from runtime.interface import rules_of
from runtime.output.files import figure_names
from runtime.output.timeline import Timeline
from runtime.output.words import counted, moment
from runtime.simulation.ensemble import Ensemble
from runtime.studies.bands import spread_error
from runtime.studies.takeoff import reach

CAPTIONS = {
    "answer.png": "The people infected over time.",
    "effective_R.png": (
        "The effective R: the factor by which cases would multiply from one generation to the next, if the rates "
        "and the people still susceptible stayed as they are at that moment. It is the leading eigenvalue of the "
        "next-generation matrix, and allows for the neighbours of a case who are already infected or immune."
    ),
    "comparison.png": "The share of people in each state over time.",
    "spread.png": "How much epidemics differ by chance: the standard deviation, derived and simulated.",
    "types.png": "The share of each type in each state. Lines are the equations, and marks the simulated means.",
    "incidence.png": "How many people move between the states.",
    "outbreaks.png": "The sizes of the simulated outbreaks.",
    "risk.png": "Each person's risk of infection, how many others a case infects, and the generation times.",
    "contacts.png": "The contacts in each layer.",
    "rewiring.png": "The network over time.",
}
NAMES = (*figure_names(*CAPTIONS), "effective_R.csv")  # every file that may be written
_OVER_TIME = ("answer", "effective_R", "comparison", "spread", "types", "incidence", "rewiring")


@dataclass(frozen=True)
class Drawing:
    """Call it to wait for the files."""

    captions: dict[str, str]  # of the PNGs that are being drawn, in the page's order
    missing: dict[str, str]  # what is not drawn, and why
    _files: Callable[[], dict[str, bytes]]

    def __call__(self) -> dict[str, bytes]:
        return self._files()


@contextmanager
def images(study: Study, has_cores: bool) -> Iterator[Drawing]:
    """Begins to draw."""
    axis = timeline_of(study.model, study.judged if study.trusted else None, study.judge)
    figures = _figures(study, axis)
    with drawing(figures, has_cores) as drawn:
        words = {name: CAPTIONS[name] for name in figures}
        if TOOK_OFF in study.ensembles and not study.model.process.depends_on_time:
            words["answer.png"] += " Each run is shifted in time, so that it takes off when the equations do."
        try:
            own, missing = _effective(study, axis), {}
        except (ModelError, InputError, SolverError) as reason:
            own, missing = {}, {"the effective R over time": str(reason)}
        if own:
            doubt = "" if study.trusted else " It is by the equations, from which the simulation departs here."
            words["effective_R.png"] = CAPTIONS["effective_R.png"] + doubt
        captions = {
            name: f"{words[name]} {axis.caveat if name.removesuffix('.png') in _OVER_TIME else ''}".strip()
            for name in CAPTIONS
            if name in words
        }
        yield Drawing(captions, missing, lambda: drawn() | own)


def _effective(study: Study, axis: Timeline) -> dict[str, bytes]:
    """Its files, where rates depend on time or on a switch."""
    model = study.model
    if not (model.process.depends_on_time or model.process.switches):
        return {}
    if not study.judged or study.solved_on:
        raise ModelError("it needs equations, and none take this model")
    from derive.model.effective import effective_over_time
    from runtime.output.plots import figure_files
    from runtime.studies.figures import reproduction_figure

    table = effective_over_time(model, study.methods, study.closure)
    axis = axis if study.trusted else timeline_of(model, study.judged)
    figure = reproduction_figure(table["t"], table["R_effective"], axis)
    return figure_files("effective_R.png", figure) | {"effective_R.csv": table.to_csv().encode()}


def timeline_of(model: Model, solution: Solution | None = None, ensemble: Ensemble | None = None) -> Timeline:
    """With the switches as they flip in the solution, or else in the runs."""
    switches = (solution.switched, None) if solution else (None, ensemble.switched if ensemble else None)
    return timeline(rules_of(model.solver(None)), model.parameters, model.times[-1], model.time_unit, *switches)


def _answer(study: Study, axis: Timeline) -> Any:
    from runtime.studies.figures import answer_figure

    rules, judge, trusted = rules_of(study.model.solver(None)), study.judge, study.trusted
    caveat = ", on the summed network" if study.solved_on else "" if trusted else ", which do not hold here"
    runs = "one run" if judge.runs == 1 else f"mean of {counted(judge.runs, 'run')}"
    labels = f"equations{caveat}", f"simulation: {runs}{' that took off' if TOOK_OFF in study.ensembles else ''}"
    states = rules.names(rules.infected) or list(judge.shares)[-1:]
    solution = study.curves[0] if study.curves else None
    return answer_figure(judge, solution, states, axis, labels, trusted, "infected" if rules.infected else "")


def _figures(study: Study, axis: Timeline) -> dict[str, Callable[[], Any]]:
    """For each image, the function that makes its figure."""
    from runtime.studies import figures

    model, ensemble = study.model, study.ensembles["simulation"]
    solved = study.comparison.solutions if study.comparison else ()
    solutions = [*study.curves, *(each for each in solved if each.label.partition(" ")[0] not in study.methods)]
    found: dict[str, Callable[[], Any]] = {
        "answer.png": partial(_answer, study, axis),
        "comparison.png": partial(figures.comparison_figure, solutions, study.ensembles, (), study.band, axis),
    }
    if study.spread:
        errors = {state: spread_error(ensemble, state) for state in ensemble.shares}
        found["spread.png"] = partial(figures.spread_figure, study.spread, ensemble, errors, axis)
    if solutions:
        found["incidence.png"] = partial(figures.incidence_figure, solutions, study.judge, axis)
        if types := model.network.types:
            found["types.png"] = partial(figures.types_figure, solutions[0], study.judge, types, axis)
    if outbreaks := study.outbreaks:
        how = "infected at" if model.process.reinfects else "ever infected by"
        label = f"share {how} {moment(model.times[-1], model.time_unit, digits=6)}"
        predicted = reach(rules_of(model.solver(None)), solutions[0].columns)[-1]
        found["outbreaks.png"] = partial(figures.sizes_figure, outbreaks.sizes, outbreaks.level, predicted, label)
    if study.events:
        found["risk.png"] = study.events.plot
    if model.network.strata:
        found["contacts.png"] = model.network.plot
    if study.history:
        found["rewiring.png"] = partial(figures.history_figure, study.history, axis)
    return found
