"""From a model to its scenarios: which parameter takes which draw, the work, and what to say beside the result."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.model import scenario_notes, solvers
from derive.model.assumptions import at_the_start, protection
from derive.model.figures import _module_for_the_end
from derive.model.scenario_notes import ENOUGH, RARE, end_of, in_draws
from derive.modelfile.processes import parameter_key
from derive.modelfile.tables import at, whole
from runtime import limits
from runtime.arguments import name_and_type
from runtime.curves.backends import require_backend
from runtime.errors import InputError
from runtime.interface import Array, Values, equations_of, source_of
from runtime.networks.initial import parameters_of
from runtime.networks.network import Network
from runtime.output.words import counted, listed
from runtime.parallel import Progress
from runtime.studies.scenarios.draws import POSTERIOR, from_laws, from_posterior
from runtime.studies.scenarios.findings import ORDER, parts_of
from runtime.studies.scenarios.outcomes import Setting, Work
from runtime.studies.scenarios.result import Scenarios
from runtime.studies.scenarios.study import Gathered, Study, add_differences, grid_for, wanted_figures

Model = Any  # that of model.py, which stands above this file
_FOLLOWED = 64  # draws whose cases are also counted at the end time, to see whether the epidemic is over


def scenarios(
    model: Model,
    draws: int,
    method: str | None,
    closure: Any,
    *,
    posterior: Any = None,
    fixed: str | Collection[str] = (),
    runs: int = 0,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Scenarios:
    require_backend(backend)
    for name, value, least in (("draws", draws, 2), ("runs", runs, 0), ("seed", seed, 0)):
        with at(name):
            whole(value, least)
    limits.require(
        max(draws, runs) * len(model._scenarios), limits.SCENARIO_DRAWS, "the draws or runs of all scenarios"
    )
    if not model.process.infected:
        raise ModelError("scenarios count cases, and no state is infected; name them with `infected` in [process]")
    if method is None and model._able("method"):
        method = _usual_method(model, closure)
    if method is None and not runs:
        with at("without `--runs`, scenarios need equations"):
            model._require("method", "pairwise")

    fixed = [parameter_key(name) for name in ([fixed] if isinstance(fixed, str) else fixed)]
    known = dict.fromkeys([*_variable(model), *model.parameters])
    for name in fixed:
        if name not in known and name_and_type(name)[0] not in known:
            raise unknown("parameter", name, known)
    notes: list[str] = []
    drawn, laws = _draws(model, posterior, fixed, int(draws if method else max(runs, 2)), int(seed), notes)
    count = len(next(iter(drawn.values()), [None]))
    settings, builders, typical = {}, {}, []
    for name, changes in model._scenarios.items():
        with at(f"[scenarios] {name}" if changes else "[uncertainty]"):
            own = _changed(model, changes, drawn)
        settings[name] = setting = _setting(own, _takers(own, changes, drawn), method, closure, backend)
        typical.append(_typical(own, setting.drawn, drawn))
        if own._tables.parameters.intersection(setting.drawn):
            builders[name] = partial(_network_at, own)
    wanted, undefined = wanted_figures(settings) if method else ([], {"R0": "no method has equations for this model"})
    study = Study(
        Work(settings, tuple(wanted), grid_for(model.times[-1]), int(seed), backend, max(runs, _FOLLOWED)),
        drawn,
        builders,
        workers,
        scheduler,
    )

    total = (count * bool(method) + runs) * len(settings)
    solved = Gathered(count, {name: {} for name in settings})
    if method:
        solved = study.by_equations(count, progress and (lambda done, _: progress(done, total)))
    left_out = _left_out(solved, np.arange(count), drawn, "draw", notes)
    kept = solved.kept
    values = {name: {key: each[kept] for key, each in own.items()} for name, own in solved.figures.items()}
    draw_of_run = np.arange(int(runs)) % len(kept)
    if runs:
        ran = study.by_simulation(kept[draw_of_run], progress and (lambda done, of: progress(total - of + done, total)))
        left_out += _left_out(ran, kept[draw_of_run], drawn, "run", notes)
        draw_of_run = draw_of_run[ran.kept]
        for name, figures in ran.figures.items():
            values[name] |= {key: each[ran.kept] for key, each in figures.items()}

    curves = {name: {key: own.pop(key) for key in list(own) if key.endswith("curve")} for name, own in values.items()}
    by_the_end = {name: own.pop("by_the_end") for name, own in values.items() if "by_the_end" in own}
    add_differences(values)
    departures = list(scenario_notes.departures(model, values, by_the_end, draw_of_run))
    warnings = [*departures, *scenario_notes.doubts(model, values, curves, by_the_end)]
    values = _defined(values, undefined, model)
    notes += _about_the_settings(model, settings, drawn)
    counts = len(drawn), len(kept) if method and drawn else 0, len(draw_of_run)
    notes += scenario_notes.about_the_results(model, values, by_the_end, *counts)
    notes += dict.fromkeys(line for each in typical for line in each._assumptions)
    return Scenarios(
        model._scenarios,
        laws,
        undefined,
        left_out,
        warnings,
        notes,
        method,
        len(draw_of_run),
        int(seed),
        model.time_unit,
        values,
        curves,
        {name: column[kept] for name, column in drawn.items()},
        kept + 1,
        draw_of_run,
        study.work.times,
        _people(model.network),
        _labels(typical),
        bool(departures or not method),
    )


def _usual_method(model: Model, closure: Any) -> str:
    """That with which `analyse` finds the end of the epidemic."""
    method = solvers.usual_method(model.process, model.network)
    module = model._smallest_solver(method, closure)
    ending = module if closure else _module_for_the_end(model.solver, module, *model._setup[:3])
    return method if ending is module else equations_of(ending).method


def _covers(name: str, other: str) -> bool:
    """`s` stands for `s.child` too."""
    return name in (other, name_and_type(other)[0])


def _variable(model: Model) -> list[str]:
    """Every name under which something that the epidemic depends on can be given."""
    used = dict.fromkeys(name_and_type(name)[0] for name in [*model._used, *sorted(model._tables.parameters)])
    return [*used, *(f"{name}.{kind}" for name in used for kind in model._tables.types)]


def _draws(
    model: Model, posterior: Any, fixed: Collection[str], count: int, seed: int, notes: list[str]
) -> tuple[dict[str, Array], dict[str, str]]:
    """A column for each uncertain parameter, and where it comes from in words."""
    variable, rows = _variable(model), {}
    if posterior is not None:
        with at(str(posterior) if isinstance(posterior, str | PathLike) else "the posterior"):
            rows = from_posterior(posterior, variable, count, seed, notes)
        if (available := len(next(iter(rows.values())))) < count:
            notes.append(f"the posterior has only {counted(available, 'draw')}, and all are used")
            count = available
    laws = {}
    for name, law in model._uncertainty.items():
        if any(_covers(column, name) for column in rows):
            notes.append(f"{name} is drawn from the posterior, not from its law in [uncertainty]")
        elif name not in variable:
            notes.append(f"the epidemic does not depend on {name}, so it is not drawn")
        else:
            laws[name] = law
    drawn = rows | from_laws(laws, count, seed)
    for name in fixed:
        if any(_covers(other, name) and other != name for other in drawn):
            raise ModelError(f"{name_and_type(name)[0]} is drawn for all types alike, so {name} cannot be held fixed")
        for other in [other for other in drawn if _covers(name, other)]:
            notes.append(f"{other} is held at the value that was set, and is not drawn")
            del drawn[other]
    for name, column in drawn.items():
        own = model.parameters.get(name, column[0])
        if count >= (ENOUGH if name in rows else 2) and not column.min() <= own <= column.max():
            notes.append(
                f"the model's own {name} = {own:g} is outside all the draws, which take its place; "
                "`--set`, or `fixed` in Python, holds a parameter at its value"
            )
    return drawn, {name: laws[name].words if name in laws else POSTERIOR for name in drawn}


def _changed(model: Model, changes: Mapping[str, float], drawn: Collection[str]) -> Model:
    """With a scenario's values, and with a value by type for whatever is drawn by type."""
    own = model.with_parameters(**changes) if changes else model
    typed = [name for name in drawn if "." in name and not any(_covers(change, name) for change in changes)]
    return own._freeing(*typed)


def _takers(model: Model, changes: Collection[str], drawn: Collection[str]) -> dict[str, str]:
    """For each parameter that takes a draw, which. A scenario's own value prevails, and then a type's own draw."""
    return {
        name: column
        for column in sorted(drawn, key=lambda column: "." in column)
        for name in model.parameters
        if _covers(column, name) and not any(_covers(change, name) for change in changes)
    }


def _setting(model: Model, takers: Mapping[str, str], method: str | None, closure: Any, backend: str) -> Setting:
    equations = thresholds = source_of(model._smallest_solver(method, closure, backend)) if method else None
    if method and model.process.depends_on_time:
        with suppress(ModelError):  # a rate has no value at t = 0, and the model's own equations say that they vary
            thresholds = source_of(model._at_t0._smallest_solver(method, closure))
    return Setting(
        source_of(model.solver(None)), equations, thresholds, model.network, model.parameters, model.initial, takers
    )


def _network_at(model: Model, values: Values) -> Network:
    try:
        return model._tables.build(values, lambda network: {})
    except ModelError as error:
        raise InputError(str(error)) from None


def _left_out(
    gathered: Gathered, draw_of: Array, drawn: Mapping[str, Array], word: str, notes: list[str]
) -> list[dict[str, Any]]:
    """Each draw or run that has a fault, with a note on them all. It is an error if too few are left."""
    found: list[dict[str, Any]] = [
        {
            word: row + 1,
            "values": {name: float(np.nan_to_num(column[draw_of[row]])) for name, column in drawn.items()},
            "scenario": scenario,
            "reason": reason,
        }
        for row, (scenario, reason) in sorted(gathered.faults.items())
    ]
    if not found:
        return []
    first = found[0]
    values = listed(f"{name} = {value:.4g}" for name, value in first["values"].items())
    place = f"{word} {first[word]}{f', with {values},' if values else ''} in {first['scenario']}"
    if gathered.count == 1:
        raise ModelError(f"in {first['scenario']}: {first['reason']}")
    lost = f"{len(found):,} of the {counted(gathered.count, word)} {'was' if len(found) == 1 else 'were'}"
    if 2 * len(found) > gathered.count:
        raise ModelError(f"{lost} invalid or failed, which leaves too few. The first is {place}: {first['reason']}")
    notes.append(
        f"{lost} invalid or failed, and left out of every scenario, so the figures are those of the rest. "
        f"The first is {place}: {first['reason']}"
    )
    return found


def _defined(
    values: Mapping[str, Mapping[str, Array]], undefined: dict[str, str], model: Model
) -> dict[str, dict[str, Array]]:
    """In the order of the table, without the figures that some draw lacks. `undefined` gets the reasons."""
    kinds = ["", *model.network.types]
    found: dict[str, dict[str, Array]] = {}

    def place(name: str) -> tuple[bool, int, int]:
        is_simulated, figure, kind = parts_of(name)
        return is_simulated, kinds.index(kind), ORDER.index(figure)

    for scenario, own in values.items():
        found[scenario] = {}
        for name in sorted(own, key=place):
            is_simulated, figure, kind = parts_of(name)
            lacking, prefix = int(np.count_nonzero(~np.isfinite(own[name]))), "simulated_" * is_simulated
            if figure.startswith("peak") and not own[f"{prefix}peak"].any():
                undefined.setdefault(prefix + figure, f"in “{scenario}”, nobody is infected at any time")
            elif name == "peak_time" and (rising := own[name] >= model.times[-1]).mean() > RARE:
                reason = f"“{scenario}” has not passed a peak by {end_of(model)}{in_draws(rising)}"
                undefined.setdefault(name, f"{reason}, and its peak there is the level at that time")
            elif figure == "peak_time" and not is_simulated and np.mean(own[name] >= model.times[-1]) > RARE:
                undefined.setdefault(name, f"in “{scenario}” it has not passed by {end_of(model)}")
            elif not lacking:
                found[scenario][name] = own[name]
            elif figure.startswith("peak") and not is_simulated:
                undefined.setdefault(name, "with durations, the peak is not found by type")
            elif figure.startswith("endemic") and not is_simulated:
                undefined.setdefault(name, f"in {counted(lacking, 'draw')} of “{scenario}”, the waves never settle")
            elif figure == "averted_share":
                undefined.setdefault(name, "in some draws the baseline has no cases")
            else:
                undefined.setdefault(name, f"in “{scenario}” it does not exist in {counted(lacking, 'draw')}")
    return found


def _about_the_settings(model: Model, settings: Mapping[str, Setting], drawn: Collection[str]) -> Iterator[str]:
    if len(settings) == 1:
        yield "the model has no [scenarios], so there is only the baseline"
    variable = _variable(model)
    for name, changes in list(model._scenarios.items())[1:]:
        if not changes:
            yield f"“{name}” changes nothing"
        if both := [change for change in changes if any(_covers(change, c) or _covers(c, change) for c in drawn)]:
            yield f"“{name}” sets {listed(both)}, so there it is certain; the baseline keeps its draws"
        if unused := [change for change in changes if change not in variable]:
            yield f"“{name}” sets {listed(unused)}, on which the epidemic does not depend"


def _people(network: Network) -> dict[str, int]:
    sizes: Any = network.strata.type_sizes(network.nodes) if network.strata and network.types else []
    return {"": network.nodes, **{kind: int(size) for kind, size in zip(network.types, sizes, strict=True)}}


def _typical(model: Model, takers: Mapping[str, str], drawn: Mapping[str, Array]) -> Model:
    """With the initial shares of the median draws, which may protect people where the file's own do not."""
    medians = {name: float(np.median(drawn[takers[name]])) for name in parameters_of(model.initial) if name in takers}
    with suppress(ModelError):
        return model.with_parameters(**medians) if medians else model
    return model


def _labels(models: Collection[Model]) -> dict[str, str]:
    is_protected = any(protection(at_the_start(each.process), each._mean_initial) for each in models)
    return {"R0": "R0, with any protection", "R0_at_t0": "R0 at t = 0, with any protection"} if is_protected else {}
