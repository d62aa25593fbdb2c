"""The command that compares scenarios, and the files that it leaves."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derive.cli import options as o
from derive.errors import ModelError

if TYPE_CHECKING:
    from derive.model.model import Model
    from runtime.studies.scenarios.result import Scenarios

_NAMES = ("report.html", "scenarios.csv", "draws.csv", "curves.csv")
_FIGURES = ("scenarios.png", "sensitivity.png")


def scenarios(
    file: Annotated[
        Path, typer.Argument(metavar="MODEL", help="The model file, or the folder of a fit with --posterior.")
    ],
    draws: Annotated[int, typer.Option(min=2, help="Draws of the uncertain parameters; best a power of two.")] = 512,
    posterior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take draws from this table, or this folder of a fit.")
    ] = None,
    runs: Annotated[int, typer.Option(min=0, help="Also simulate each scenario so many times, for chance.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For the report; MODEL-scenarios by default, none with --json or --csv."),
    ] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    method: o.Method = None,
    closure: o.Closure = None,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    backend: o.Backend = "auto",
    settings: o.Settings = None,
) -> None:
    """How many cases each of [scenarios] averts, with ranges from [uncertainty] or a fit."""
    from runtime.output.files import figure_names, require_free, write_files

    if as_json and as_csv:
        raise ModelError("choose one of --json and --csv")
    name = file.stem
    if posterior and posterior.is_dir():
        posterior = _of_a_fit(posterior, None)[1]
    if file.is_dir():
        name, (file, posterior) = file.resolve().name, _of_a_fit(file, posterior)
    elif file.name == "fitted.toml" and not posterior:
        o.note("note: the fit's uncertainty is left out; to take its posterior, name its folder in place of this file")
    model = o.open_model(file, settings)
    out = out or (None if as_json or as_csv else Path(f"{name}-scenarios"))
    o.check_figure(plot)
    for each in (*_NAMES, *figure_names(*_FIGURES)) if out else ():
        require_free(out / each)  # type: ignore[operator]
    with o.progress_bar("comparing scenarios") as progress:
        result = model.scenarios(
            draws,
            method,
            closure,
            posterior=posterior,
            fixed=[o._assignment("--set", each, "tau=3")[0] for each in settings or ()],
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            backend=backend,
        )
    if as_json:
        o.print_json(result.as_dict())
    else:
        print(result.to_csv() if as_csv else f"{result}\n", end="")
    for kind, lines in (("warning", result.warnings), ("note", result.notes)) if as_json or as_csv else ():
        for line in lines:
            o.note(f"{kind}: {line}")
    if plot:
        o.save_figure(result.plot(), plot)
    if out:
        write_files(out, _files(model, result, name, closure))
        o.note(f"wrote {out / 'report.html'}, with the figures and tables beside it")


def _of_a_fit(folder: Path, posterior: Path | None) -> tuple[Path, Path]:
    if not (folder / "fitted.toml").is_file():
        raise ModelError(f"{folder} is a folder, but not that of a fit: it has no fitted.toml")
    if not posterior and not (folder / "posterior.csv").is_file():
        raise ModelError(
            f"{folder} has no posterior.csv; fit again with --posterior 512, "
            f"or name {folder / 'fitted.toml'} to take the estimates as certain"
        )
    return folder / "fitted.toml", posterior or folder / "posterior.csv"


def _files(model: "Model", result: "Scenarios", name: str, closure: str | None) -> dict[str, Any]:
    from derive.cli.diagram import shown
    from derive.cli.methods import paragraph
    from derive.cli.pages import page
    from runtime.output.plots import figure_files
    from runtime.studies.scenarios import wording

    images = figure_files("scenarios.png", result.plot())
    if wording.leading(result):
        images |= figure_files("sensitivity.png", result.plot_sensitivity())
    report = page(
        "scenarios.html.jinja",
        images,
        title=model.title or name,
        result=result,
        wording=wording,
        command=shlex.join(["netderive", *sys.argv[1:]]),
        model_text=model._text,
        methods=paragraph(model, result.method, closure, more=wording.methods(result)),
        **shown(model),
    )
    tables = {"scenarios.csv": result, "draws.csv": result.draws, "curves.csv": result.curves}
    return {"report.html": report, **images, **{name: table.to_csv() for name, table in tables.items()}}
