"""The figures of a study, and their files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from derive.cli.aside import drawing
from derive.cli.study import TOOK_OFF, Study
from runtime.interface import rules_of
from runtime.studies.bands import spread_error
from runtime.studies.takeoff import reach

CAPTIONS = {
    "comparison.png": "Shares of the states over time",
    "spread.png": "The standard deviation between epidemics, derived and simulated",
    "types.png": "Shares of the states in each type",
    "incidence.png": "Moves between the states, per unit of time",
    "outbreaks.png": "The sizes of the outbreaks",
    "risk.png": "Each node's risk of infection, the offspring of a case, and the generation times",
    "contacts.png": "The contacts in each layer",
    "rewiring.png": "The network over time",
}
NAMES = tuple(CAPTIONS)  # every file that may be written


@contextmanager
def images(study: Study, has_cores: bool) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Begins to draw, and gives a function that waits for the files."""
    with drawing(_figures(study), has_cores) as drawn:
        yield drawn


def _figures(study: Study) -> dict[str, Callable[[], Any]]:
    """For each image, the function that makes its figure."""
    from runtime.studies import figures

    model, ensemble = study.model, study.ensembles["simulation"]
    solved = study.comparison.solutions if study.comparison else ()
    solutions = [*study.curves, *(each for each in solved if each.label.partition(" ")[0] not in study.methods)]
    found: dict[str, Callable[[], Any]] = {
        "comparison.png": partial(figures.comparison_figure, solutions, study.ensembles, band=study.band)
    }
    if study.spread:
        errors = {state: spread_error(ensemble, state) for state in ensemble.shares}
        found["spread.png"] = partial(figures.spread_figure, study.spread, ensemble, errors)
    if solutions:
        judge = study.ensembles.get(TOOK_OFF, ensemble)
        found["incidence.png"] = partial(figures.incidence_figure, solutions, judge)
        if model.network.types:
            found["types.png"] = partial(
                figures.types_figure, solutions[0], judge, list(ensemble.shares), model.network.types
            )
    if outbreaks := study.outbreaks:
        label = f"share {'infected at' if model.process.reinfects else 'ever infected by'} t = {model.times[-1]:g}"
        predicted = reach(rules_of(model.solver(None)), solutions[0].columns)[-1]
        found["outbreaks.png"] = partial(figures.sizes_figure, outbreaks.sizes, outbreaks.level, predicted, label)
    if study.events:
        found["risk.png"] = study.events.plot
    if model.network.strata:
        found["contacts.png"] = model.network.plot
    if study.history:
        found["rewiring.png"] = partial(figures.history_figure, study.history)
    return found
