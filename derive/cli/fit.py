"""The command that fits a model to case data, and the files that it leaves."""

import shlex
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derive.cli import options as o
from derive.errors import ModelError

if TYPE_CHECKING:
    from derive.model.model import Model
    from runtime.fitting.result import Fit

_TEXTS, _FIGURES = ("report.html", "fitted.toml", "fit.csv", "posterior.csv"), ("fit.png", "profiles.png")


def fit(
    file: o.File,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Counts over time: a text table or a workbook.")],
    observe: Annotated[
        list[str], typer.Option(metavar="COLUMN=WHAT", help="As in in_bed=I or 'cases=rho*S->I'. Repeat for more.")
    ],
    estimate: Annotated[list[str] | None, typer.Option(metavar="NAME,NAME", help="The parameters to estimate.")] = None,
    noise: Annotated[str, typer.Option(help="poisson, negative-binomial or normal.")] = "poisson",
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The date of t = 0.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of times.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows. Repeat for more.")
    ] = None,
    line_list: Annotated[bool, typer.Option("--line-list", help="Each row is one case; count them by day.")] = False,
    dates: Annotated[
        str | None, typer.Option(metavar="ORDER", help="day-first or month-first, where no date tells.")
    ] = None,
    show_data: Annotated[
        bool, typer.Option("--show-data", help="Print the counts as they would be fitted, and stop.")
    ] = False,
    starts: Annotated[int, typer.Option(min=1, help="Starting points of the optimiser.")] = 4,
    posterior: Annotated[int, typer.Option(min=0, metavar="N", help="Also save so many posterior samples.")] = 0,
    chance: Annotated[bool, typer.Option(help="Include chance in the epidemic itself, which takes longer.")] = True,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For the report; MODEL-fit by default, none with --json.")
    ] = None,
    method: o.Method = None,
    closure: o.Closure = None,
    backend: o.Backend = "auto",
    as_json: o.Json = False,
    settings: o.Settings = None,
) -> None:
    """Estimate parameters from case data, with intervals and a forecast."""
    from runtime import limits
    from runtime.fitting.observed import parts_of
    from runtime.output.files import figure_names, require_free, write_files

    limits.require(posterior, limits.POSTERIOR_SAMPLES, "--posterior")  # before the fit, so that none is wasted
    model, columns = o.open_model(file, settings, notes=False), _columns(observe)
    reading = {
        "start": start,
        "sheet": sheet,
        "time": time,
        "where": _conditions(where or []),
        "line_list": line_list,
        "dates": dates,
    }
    if show_data:
        _show_data(model, model._smallest_solver(o.method_for(model, method), closure), data, columns, reading, as_json)
        return
    if not estimate:
        raise ModelError("name the parameters to fit with --estimate, or see the counts with --show-data")
    for line in model._notes([parts_of(what).factor for what in columns.values()]):
        o.note(f"note: {line}")
    out = out or (None if as_json and not posterior else Path(f"{file.stem}-fit"))
    for name in (*_TEXTS, *figure_names(*_FIGURES)) if out else ():
        require_free(out / name)  # type: ignore[operator]
    with o.progress_bar("fitting") as progress:
        options = {"noise": noise, "starts": starts, "progress": progress, **reading}
        result = model.fit(
            data,
            ",".join(estimate),
            columns,
            o.method_for(model, method),
            closure,
            backend=backend,
            chance=chance,
            **options,
        )
        shown = result.as_dict() if as_json else str(result)  # which works out the fit with chance
    for line in result.notes:
        o.note(f"note: {line}")
    if as_json:
        o.print_json(shown)
    else:
        print(_title(model, file, data), " ".join(_answer(model, result)), shown, sep="\n\n")
    if out:
        write_files(out, _files(model, result, file, data, out, posterior))
        o.note(f"wrote {out / 'report.html'}, and the fitted model as {out / 'fitted.toml'}")


def _title(model: "Model", file: Path, data: Path) -> str:
    return f"{model.title or file.stem}, fitted to {data.name}"


def _answer(model: "Model", result: "Fit") -> list[str]:
    """What the fit says of the epidemic, and how far its intervals can be trusted."""
    from runtime.fitting.result import in_words
    from runtime.output.words import counted, listed, plural, share_of

    leading, lines = result._leading, []
    if (R0 := leading.figures.get("R0")) is not None:
        lines.append("R0 is {} (95% interval {}).".format(*in_words(R0, leading.figure_intervals["R0"])))
    if (attack := leading.figures.get("attack_rate")) is not None:
        ends, nodes = leading.figure_intervals["attack_rate"], result._network.nodes
        share, interval = in_words(attack, ends, is_share=True)
        count = share_of(attack, nodes).partition("(")[2].removesuffix(")")
        lines.append(f"A large outbreak infects {share} in all (95% interval {interval}), about {count} of {nodes:,}.")
    if not lines:
        estimates = (f"{name} = {value} (95% interval {interval})" for name, value, interval in leading.rows())
        lines.append(f"The counts are fitted best by {listed(estimates)}.")
    counts = counted(sum(len(each) for each, *_ in result._likelihood.series), "count")
    allowed = "chance in the epidemic and in the counting" if leading.has_chance else "the counting noise alone"
    lines.append(f"This rests on {counts}, and the intervals allow for {allowed}.")
    if unit := result._timeline.unit:
        lines.append(f"Time is in {plural(unit)}.")
    if doubts := len(leading.warnings) + len(result.chance_warnings):
        lines.append(f"Read the {'warnings' if doubts > 1 else 'warning'} below before you use these figures.")
    return lines


def _columns(texts: list[str]) -> dict[str, str]:
    columns = {}
    for text in texts:
        column, _, what = (part.strip() for part in text.rpartition("="))
        if not column or column in columns or what.endswith("-"):
            raise ModelError(f"--observe {text!r:.60}: name each column once, as in 'cases=S->I', with the quotes")
        columns[column] = what
    return columns


def _conditions(texts: list[str]) -> dict[str, str]:
    conditions = {}
    for text in texts:
        column, sign, value = (part.strip() for part in text.partition("="))
        if not (column and sign) or column in conditions:
            raise ModelError(f"--where {text!r:.60}: give one value for each column, as in region=North")
        conditions[column] = value
    return conditions


def _show_data(
    model: "Model", module: ModuleType, data: Path, observe: dict[str, str], reading: dict[str, Any], as_json: bool
) -> None:
    import numpy as np

    from runtime.fitting.observed import Observed, as_fitted, cases_for
    from runtime.interface import rules_of
    from runtime.output.tables import csv_text

    observed = [Observed.of(column, what, rules_of(module), model._tables.types) for column, what in observe.items()]
    cases = cases_for(observed, data, **reading)
    notes = list(cases.notes)
    columns = {
        name: [None if np.isnan(value) else int(value) if value.is_integer() else value for value in values.tolist()]
        for name, values in as_fitted(observed, cases, model.network, notes).items()
    }
    for line in notes:
        o.note(f"note: {line}")
    if as_json:
        o.print_json(columns)
    else:
        print(csv_text({name: np.array(values, object) for name, values in columns.items()}), end="")


def _files(model: "Model", result: "Fit", file: Path, data: Path, out: Path, posterior: int) -> dict[str, Any]:
    import numpy as np

    from derive.cli.pages import page
    from derive.modelfile.writer import with_values
    from runtime.output.plots import figure_files
    from runtime.output.tables import csv_text

    fitted = model._freeing(*(name for name in result.estimates if name not in model._tables.parameters))
    values = fitted.parameters | {name: value for name, value in result.estimates.items() if name in fitted.parameters}
    text = with_values(model._text or "", values, file.parent, out)
    rows = [
        (column, *row)
        for column, curve in result.curves.items()
        for row in np.transpose([curve.times, curve.mean, *curve.band, *curve.scatter]).tolist()
    ]
    headings = ("column", "t", "mean", "mean_low", "mean_high", "count_low", "count_high")
    images = figure_files("fit.png", result.plot()) | figure_files("profiles.png", result.plot_profiles())
    report = page(
        "fit.html.jinja",
        title=_title(model, file, data),
        answer=_answer(model, result),
        caveat=result._timeline.caveat,
        fit=result,
        images={name: images[name] for name in _FIGURES},
        command=shlex.join(["netderive", *sys.argv[1:]]),
        model_text=model._text,
    )
    files = {"report.html": report, "fitted.toml": text, **images}
    files["fit.csv"] = csv_text(dict(zip(headings, zip(*rows, strict=True), strict=True)))
    return files | ({"posterior.csv": result.posterior(posterior).to_csv()} if posterior else {})
