"""The commands that a modeller starts with."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options as o


def new(
    file: Annotated[Path | None, typer.Argument(help="Where to write it; standard output by default.")] = None,
    process: Annotated[str, typer.Option(help="sir, sis, seir or sirs.")] = "sir",
    weights: Annotated[str, typer.Option(help="none, random, fixed or degree.")] = "random",
    population: Annotated[str, typer.Option(help="one, ages, sexes, layers or households.")] = "one",
    example: Annotated[str | None, typer.Option(metavar="NAME", help="Copy a shipped example instead.")] = None,
    examples: Annotated[bool, typer.Option("--examples", help="List the shipped examples.")] = False,
) -> None:
    """Write a commented model file to start from."""
    from derive.model.loading import example_path, example_paths, starting_file
    from runtime.output.files import create_file

    if examples:
        for name, path in example_paths().items():
            print(f"{name:<26}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    text = example_path(example).read_text(encoding="utf-8") if example else starting_file(process, weights, population)
    if file is None:
        print(text, end="")
        return
    create_file(file, text)
    is_to_be_fitted = example and example_path(example).with_suffix(".csv").exists()
    o.note(f"wrote {file}" + ("" if is_to_be_fitted else f"; next: netderive run {file}"))
    if example:
        _copy_data(example_path(example), file)


def _copy_data(example: Path, file: Path) -> None:
    from runtime.output.files import create_file

    cases = example.with_suffix(".csv")
    for source in filter(Path.exists, [cases, *sorted(example.parent.glob(f"{example.stem}_*.csv"))]):
        copy, content = file.with_name(source.name), source.read_text(encoding="utf-8")
        if not (copy.is_file() and copy.read_bytes() == content.encode()):
            create_file(copy, content)
        o.note(f"its case data are in {copy}, for netderive fit" if source == cases else f"it reads {copy}")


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
    gc.set_threshold(100_000, 20, 100)  # SymPy and numba keep millions of objects, which each full collection visits
    from derive.cli.report import check_folder, write_results
    from derive.cli.study import study
    from derive.cli.summary import print_refuted, print_summary, refuted

    model, folder = o.open_model(file, settings), out or Path(f"{file.stem}-results")
    check_folder(folder)
    found = study(
        model,
        closure,
        runs or o.default_runs(model),
        networks=networks,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    print_summary(found)
    names = write_results(found, folder, file, settings or [], workers)
    print(f"\nWrote {folder / 'report.html'} and, beside it, its figures and tables ({len(names)} files in all).")
    if refuted(found):
        print_refuted(found)
        raise typer.Exit(1)
