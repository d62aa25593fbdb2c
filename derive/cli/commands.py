"""The commands. Data goes to standard output; notes and progress go to standard error."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from derive.cli import options as o
from derive.errors import ModelError

app = typer.Typer(
    help="Derive, prove, solve and simulate the equations of epidemics on weighted networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts faster
)


def _print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False))


@app.command()
def new(
    file: Annotated[Path | None, typer.Argument(help="Where to write it; standard output by default.")] = None,
    process: Annotated[str, typer.Option(help="sir, sis, seir or sirs.")] = "sir",
    weights: Annotated[str, typer.Option(help="none, random, fixed or degree.")] = "random",
    example: Annotated[str | None, typer.Option(metavar="NAME", help="Copy a shipped example instead.")] = None,
    examples: Annotated[bool, typer.Option("--examples", help="List the shipped examples.")] = False,
) -> None:
    """Write a commented model file to start from."""
    from derive.modelfile.examples import example_path, example_paths, starting_file
    from runtime.files import create_file

    if examples:
        for name, path in example_paths().items():
            print(f"{name:<26}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    text = example_path(example).read_text(encoding="utf-8") if example else starting_file(process, weights)
    if file is None:
        print(text, end="")
        return
    create_file(file, text)
    o.note(f"wrote {file}; next: netderive run {file}")


@app.command()
def run(
    file: o.File,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For the results; MODEL-results by default.")] = None,
    closure: o.Closure = None,
    runs: o.Runs = None,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    settings: o.Settings = None,
) -> None:
    """Derive, prove, solve, simulate and compare; write a report."""
    from derive.cli.report import check_folder, print_summary, write_results
    from derive.cli.study import study

    model, folder = o.open_model(file, settings), out or Path(f"{file.stem}-results")
    check_folder(folder)
    found = study(model, closure, runs or o.default_runs(model), networks=networks, seed=seed, workers=workers, scheduler=scheduler)
    print_summary(found)
    names = write_results(found, folder, file, settings or [])
    print(f"\nWrote {folder / 'report.html'} and, beside it, {', '.join(names[1:])}")
    if any(claim.status == "refuted" for claim in found.claims):
        raise typer.Exit(1)


@app.command()
def equations(
    file: o.File,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    unclosed: Annotated[bool, typer.Option("--unclosed", help="Leave the triples in sight.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Keep the pairs that nothing needs.")] = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """Print the derived equations."""
    system = o.open_model(file, settings).equations(method, closure, unclosed=unclosed, full=full)
    print(system.latex() if latex else system)


@app.command()
def generate(
    file: o.OptionalFile = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Standard output by default.")] = None,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    catalogue: Annotated[bool, typer.Option("--catalogue", help="Rewrite the package `generated`.")] = False,
    check: Annotated[bool, typer.Option("--check", help="With --catalogue: only compare.")] = False,
    settings: o.Settings = None,
) -> None:
    """Write a solver that needs only NumPy."""
    from runtime.modules import source_of

    if (check and not catalogue) or (catalogue and (file or output)):
        raise ModelError("use either `generate MODEL -o FILE` or `generate --catalogue [--check]`")
    if catalogue:
        _catalogue(check)
    elif output:
        o.open_model(file, settings).generate(output, method, closure)
        o.note(f"wrote {output}")
    else:
        print(source_of(o.open_model(file, settings).solver(method, closure)), end="")


def _catalogue(check: bool) -> None:
    import generated
    from derive.codegen.catalogue import catalogue, differences
    from runtime.files import is_signed, write_files

    folder, sources = Path(generated.__file__).parent, catalogue()
    if not check:
        write_files(folder, sources)
        for path in folder.glob("*.py"):
            if path.name not in sources and is_signed(path.read_bytes()):
                path.unlink()
    if stale := differences(folder, sources):
        o.note(f"these differ from what the generator writes: {', '.join(stale)}; run `netderive generate --catalogue`")
        raise typer.Exit(1)
    o.note(f"the {len(sources)} files of the catalogue are current")


@app.command()
def solve(file: o.File, method: o.Method = "pairwise", closure: o.Closure = None, settings: o.Settings = None) -> None:
    """Integrate the equations; print CSV."""
    print(o.open_model(file, settings).solve(method, closure).to_csv(), end="")


@app.command()
def simulate(
    file: o.File,
    runs: o.Runs = None,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    settings: o.Settings = None,
) -> None:
    """Simulate exactly; print means and standard errors as CSV."""
    model = o.open_model(file, settings)
    with o.progress_bar("simulating") as progress:
        options = {"networks": networks, "seed": seed, "workers": workers, "scheduler": scheduler, "progress": progress}
        ensemble = model.simulate(runs or o.default_runs(model), **options)
    for warning in ensemble.notes:
        o.note(f"note: {warning}")
    print(ensemble.to_csv(), end="")


@app.command()
def analyse(
    file: o.File,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    target: Annotated[
        str | None, typer.Option(metavar="R0=2|growth=0.5", help="Also find the parameter values that give this.")
    ] = None,
    as_json: o.Json = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """Thresholds, R0 and the final or endemic state."""
    from derive.analysis import summary
    from derive.cli.study import algebra, values_for
    from derive.printing import latex_text

    model = o.open_model(file, settings)
    wanted = values_for(model, target, method, closure) if target else {}
    numbers, (sections, reason) = model.analyse(method, closure), algebra(model, method, closure, as_json)
    rows = numbers.rows() + [(f"for {target}", f"{name} = {value:.6g}") for name, value in wanted.items() if value is not None]
    if as_json:
        _print_json({**asdict(numbers), **({"target": wanted} if target else {}), "symbolic": summary.as_data(sections) or None})
        return
    if reason:
        o.note(f"note: no symbolic results: {reason}")
    if latex:
        print(summary.as_latex(sections), *(f"\\noindent {latex_text(f'{a}: {b}')}" for a, b in rows), sep="\n\n")
    else:
        print(*filter(None, [summary.as_text(sections), "\n".join(f"{a:<22}{b}" for a, b in rows)]), sep="\n\n")


@app.command()
def verify(
    file: o.OptionalFile = None,
    theorems: Annotated[bool, typer.Option("--theorems", help="Prove the theorems of Rattana et al.")] = False,
    closure: o.Closure = None,
    as_json: o.Json = False,
    settings: o.Settings = None,
) -> None:
    """Prove or refute claims about the equations."""
    import textwrap

    import derive

    model = o.open_model(file, settings) if file or not theorems else None
    claims = (model.verify(closure) if model else []) + (derive.theorems() if theorems else [])
    numbers = model.analyse(closure=closure) if model and any(c.status == "undecided" for c in claims) else None
    if as_json:
        _print_json({"claims": [asdict(claim) for claim in claims], **({"numeric": asdict(numbers)} if numbers else {})})
    for claim in () if as_json else claims:
        evidence = textwrap.fill(claim.evidence, 100, initial_indent="    ", subsequent_indent="    ")
        print(f"{claim.status}: {claim.name}\n    {claim.statement}\n{evidence}\n")
    if numbers and not as_json:
        print(f"In numbers, for this model:\n{numbers}")
    if any(claim.status == "refuted" for claim in claims):
        raise typer.Exit(1)


@app.command()
def network(file: o.File, as_json: o.Json = False, plot: o.Plot = None, settings: o.Settings = None) -> None:
    """Summarise the network, and what was merged or dropped."""
    o.check_figure(plot)
    described = o.open_model(file, settings, notes=False).network
    summary = described.summary()
    if as_json:
        _print_json(summary)
    else:
        notes = [("note", line) for line in summary.pop("notes")]
        for label, value in [*((key.replace("_", " "), f"{value:,.10g}") for key, value in summary.items()), *notes]:
            print(f"{label:<16}{value}")
    if plot:
        o.save_figure(described.plot(), plot)


@app.command()
def compare(
    file: o.File,
    methods: Annotated[list[str] | None, typer.Option("--method", help="Only these; all that apply by default.")] = None,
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
    from derive.cli.report import print_table
    from runtime.plots import ranking_figure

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
        print_table(comparison)
    shown = (model.process.infected or model.process.states)[-1].partition(".")[0]
    o.save_figure(ranking_figure(comparison, shown), plot)


@app.command()
def sweep(
    file: o.File,
    vary: Annotated[list[str], typer.Option(metavar="NAME=LOW:HIGH:COUNT", help="Or NAME=A,B,C. Repeat for a grid.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the CSV as it grows, and resume from it.")
    ] = None,
    plot: o.Plot = None,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    runs: Annotated[int, typer.Option(min=0, help="Also simulate, this many times at each point.")] = 0,
    networks: o.Networks = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    settings: o.Settings = None,
) -> None:
    """R0, peak and final or endemic size over a grid; print CSV."""
    model, grid = o.open_model(file, settings), o.ranges(vary, counted=True)
    o.check_figure(plot)
    if plot and len(grid) > 2:
        raise ModelError("--plot shows one or two varied parameters")
    by_equations = not (runs and any(rule.radius for rule in model.process.link_rules))
    with o.progress_bar("sweeping") as progress:
        options = {"networks": networks, "seed": seed, "workers": workers, "scheduler": scheduler, "progress": progress}
        result = model.sweep(grid, method if by_equations else None, closure, runs=runs, path=output, **options)
    if output:
        o.note(f"wrote {output}")
    else:
        print(result.to_csv(), end="")
    if plot:
        o.save_figure(result.plot(), plot)


@app.command()
def bifurcate(
    file: o.File,
    vary: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="The parameter to follow.")],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="The diagram; MODEL-bifurcation.png by default.")] = None,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    settings: o.Settings = None,
) -> None:
    """Follow steady states through folds and Hopf points; print CSV."""
    model, ((name, (low, high)),) = o.open_model(file, settings), o.ranges([vary], counted=False).items()
    o.check_figure(plot := plot or Path(f"{file.stem}-bifurcation.png"))
    result = model.bifurcate(name, low, high, method, closure)
    print(result.to_csv(), end="")
    for kind, value in result.points:
        o.note(f"{kind} at {name} = {value:.8g}")
    o.save_figure(result.plot(), plot)
