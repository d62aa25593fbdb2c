"""The commands that solve, simulate and measure."""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options as o
from derive.errors import ModelError


def solve(
    file: o.File,
    method: o.Method = None,
    closure: o.Closure = None,
    flows: o.Flows = False,
    settings: o.Settings = None,
    backend: o.Backend = "auto",
    spread: Annotated[
        bool, typer.Option("--spread", help="Add each column's standard deviation between epidemics.")
    ] = False,
) -> None:
    """Integrate the equations; print CSV."""
    from derive.model.figures import approximations
    from runtime.output.switches import in_one_course

    model = o.open_model(file, settings)
    method = o.method_for(model, method)
    solution = model.solve(method, closure, flows=flows, backend=backend, spread=spread)
    module = model.solver(method, closure)
    print(solution.to_csv(), end="")
    for line in (*solution.notes, *approximations(module, module)):
        o.note(f"note: {line}")
    for name, periods in solution.switched.items():
        o.note(f"switch {name}: {in_one_course(periods, solution.times[-1], model.time_unit)}")


def simulate(
    file: o.File,
    runs: o.Runs = None,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    flows: o.Flows = False,
    spread: Annotated[
        bool,
        typer.Option(
            "--spread",
            help="Add a column I_sd for each column I: the standard deviation between epidemics. "
            "By default each run then has its own network.",
        ),
    ] = False,
    settings: o.Settings = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save every move and its cause as CSV.")
    ] = None,
    animate: Annotated[Path | None, typer.Option(metavar="FILE", help="Also save the first run as a GIF.")] = None,
) -> None:
    """Simulate exactly; print means and standard errors as CSV."""
    from runtime.output.switches import in_runs

    model = o.open_model(file, settings)
    if animate:
        from runtime.simulation.events import require_animation

        require_animation(animate, model.network.nodes)
    options = {"networks": networks, "seed": seed, "workers": workers, "scheduler": scheduler, "flows": flows}
    wanted = {"spread": spread, "events": events or False}
    ensemble = o.simulated(model, runs or o.default_runs(model), {**options, **wanted})
    print(ensemble.to_csv(), end="")
    for name, periods in ensemble.switched.items():
        o.note(f"switch {name}: {in_runs(periods, ensemble.times[-1], model.time_unit)}")
    if animate and (first := model.simulate(1, seed=seed, events=True).events):
        first.animate(animate)
    for path in filter(None, (events, animate)):
        o.note(f"wrote {path}")


def network(file: o.File, as_json: o.Json = False, plot: o.Plot = None, settings: o.Settings = None) -> None:
    """Summarise the network, and what was merged or dropped."""
    o.check_figure(plot)
    described = o.open_model(file, settings, notes=False).network
    summary = described.summary()
    if as_json:
        o.print_json(summary)
    else:
        notes = [("note", line) for line in summary.pop("notes")]
        types = [("type", f"{kind}: {share:.4g} of the nodes") for kind, share in summary.pop("types", {}).items()]
        layers = [("layer", f"{name}: mean degree {degree:.4g}") for name, degree in summary.pop("layers", {}).items()]
        notes = types + layers + notes
        if not summary["mean_degree"]:  # the rest describes links
            summary = {key: summary[key] for key in ("nodes", "mean_degree")}
        for label, value in [*((key.replace("_", " "), f"{value:,.10g}") for key, value in summary.items()), *notes]:
            print(f"{label:<16}{value}")
    if plot:
        o.save_figure(described.plot(), plot)


def compare(
    file: o.File,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", metavar="NAME", help="Only this; repeat for more. By default, all that apply."),
    ] = None,
    runs: o.Runs = None,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="The figure; MODEL-compare.png by default.")] = None,
    settings: o.Settings = None,
) -> None:
    """Rank every method that applies against one simulation."""
    from derive.cli.images import timeline_of
    from derive.cli.summary import print_table
    from derive.moves import reported_name
    from runtime.studies.figures import ranking_figure

    model, plot = o.open_model(file, settings), plot or Path(f"{file.stem}-compare.png")
    o.check_figure(plot)
    with o.progress_bar("simulating") as progress:
        options = {"networks": networks, "seed": seed, "workers": workers, "scheduler": scheduler, "progress": progress}
        comparison = model.compare(methods, runs or o.default_runs(model), **options)
    for method, reason in comparison.skipped.items():
        o.note(f"skipped {method}: {reason}")
    if as_csv:
        print(comparison.to_csv(), end="")
    else:
        print_table(comparison, model.time_unit)
    shown = reported_name((model.process.infected or model.process.states)[-1])
    gaps = comparison["largest_gap"], comparison["standard_error"]
    axis = timeline_of(model, ensemble=comparison.ensemble)
    o.save_figure(ranking_figure(comparison.solutions, comparison.ensemble, *gaps, shown, axis), plot)


def sweep(
    file: o.File,
    vary: Annotated[list[str], typer.Option(metavar="NAME=LOW:HIGH:COUNT", help="Or NAME=A,B,C. Repeat for a grid.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the CSV as it grows, and resume from it."),
    ] = None,
    plot: o.Plot = None,
    method: o.Method = None,
    closure: o.Closure = None,
    runs: Annotated[int, typer.Option(min=0, help="Also simulate, this many times at each point.")] = 0,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    settings: o.Settings = None,
    backend: o.Backend = "auto",
) -> None:
    """R0, the peak, and the attack rate or endemic state over a grid; print CSV."""
    model, grid = o.open_model(file, settings), o.ranges(vary, counted=True)
    o.check_figure(plot)
    if output and output.suffix.lower() in (".png", ".pdf", ".svg", ".xlsx"):
        raise ModelError(f"--output {output}: a sweep is saved as CSV")
    if plot and len(grid) > 2:
        raise ModelError("--plot shows one or two varied parameters")
    with o.progress_bar("sweeping") as progress:
        options = {"networks": networks, "seed": seed, "workers": workers, "scheduler": scheduler, "progress": progress}
        result = model.sweep(
            grid,
            o.method_for(model, method),
            closure,
            runs=runs,
            path=output,
            backend=backend,
            **options,
        )
    for line in model._assumptions:
        o.note(f"assumed: {line}")
    if output:
        o.note(f"wrote {output}")
    else:
        print(result.to_csv(), end="")
    if plot:
        o.save_figure(result.plot(), plot)


def bifurcate(
    file: o.File,
    vary: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="The parameter to follow.")],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The diagram; MODEL-bifurcation.png by default.")
    ] = None,
    method: o.Method = None,
    closure: o.Closure = None,
    settings: o.Settings = None,
) -> None:
    """Follow steady states through folds and Hopf points; print CSV."""
    model, ((name, (low, high)),) = o.open_model(file, settings), o.ranges([vary], counted=False).items()
    o.check_figure(plot := plot or Path(f"{file.stem}-bifurcation.png"))
    result = model.bifurcate(name, low, high, o.method_for(model, method), closure)
    print(result.to_csv(), end="")
    for kind, value in result.points:
        o.note(f"{kind} at {name} = {value:.8g}")
    o.save_figure(result.plot(), plot)
