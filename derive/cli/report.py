"""Show a study: a summary in the terminal, and files with one self-contained HTML report."""

import os
import platform
import shlex
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from markupsafe import Markup
from rich.console import Console
from rich.table import Table

import runtime
from derive.analysis.layout import as_latex
from derive.cli import images
from derive.cli.diagram import flow_diagram
from derive.cli.options import note
from derive.cli.pages import page
from derive.cli.study import BETTER, TOOK_OFF, Study
from derive.notation import plainest
from derive.printing import document, latex, latex_text, mathml, prose, sides
from runtime.interface import source_of
from runtime.output.files import require_free, write_files
from runtime.output.tables import csv_text
from runtime.studies.comparison import Comparison

_TABLES = ("pairwise", "ebcm", *BETTER, "simulation", "random_graphs", "summed_network", TOOK_OFF.replace(" ", "_"))
_NAMES = (
    *(
        "report.html",
        "equations.tex",
        "pairwise_solver.py",
        "ebcm_solver.py",
        "node-pairwise_solver.py",
        "rewiring.csv",
        "risk.csv",
        "spread.csv",
        *images.NAMES,
    ),
    *(f"{name}{end}.csv" for name in _TABLES for end in ("", "_flows")),
)
_LEADING = ("general_R0", "R0", "general_threshold", "threshold")  # the first of these sections opens the report
_HEADINGS = ("method", "largest gap", "where", "standard error", "verdict", "equations", "seconds")


def _rows(comparison: Comparison) -> list[tuple[str, ...]]:
    return [
        (
            each.label,
            f"{gap.size:.4f}",
            f"{gap.state}, t = {gap.time:.4g}",
            f"{gap.error:.4f}",
            gap.verdict,
            f"{each.equations:,}",
            f"{each.seconds:.3f}",
        )
        for each, gap in zip(comparison.solutions, comparison.gaps, strict=True)
    ]


def print_table(comparison: Comparison) -> None:
    table = Table(*_HEADINGS, box=None, pad_edge=False)
    for row in _rows(comparison):
        table.add_row(*row)
    console = Console(markup=False, highlight=False)
    console.width = console.width if console.is_terminal else 140
    console.print(table)


def _simulated(study: Study) -> str:
    ensemble = study.ensembles["simulation"]
    return f"{ensemble.runs:,} runs on {ensemble.networks} network(s) of {ensemble.nodes:,} nodes, seed {ensemble.seed}"


def print_summary(study: Study) -> None:
    print(study.model, end="\n\n")
    for label, value in study.figures:
        print(f"{label:<24} {value}")
    print()
    for claim in study.claims:
        headline = claim.statement.rpartition(": ")[2] if claim.name.startswith("threshold") else ""
        detail = headline if claim.status in ("proved", "checked") else claim.evidence
        print(f"{claim.status:<10}{claim.name}: {detail}".removesuffix(": "))
    if study.claims:
        print()
    print(f"Simulated {_simulated(study)}.")
    if study.comparison:
        print_table(study.comparison)
    print("", *study.verdict, sep="\n")


def check_folder(folder: Path) -> None:
    """Refuse before the work, not after it."""
    if folder.exists() and not folder.is_dir():
        raise runtime.InputError(f"{folder} is a file, not a folder")
    for name in _NAMES:
        require_free(folder / name)


def write_results(
    study: Study, folder: Path, file: Path, settings: Sequence[str], workers: int | None = None
) -> list[str]:
    with images.images(study, workers != 1) as drawn:
        texts, report = _texts(study), _report(study, file, settings)
        pictures = drawn()
    shown = {words: pictures[name] for name, words in images.CAPTIONS.items() if name in pictures}
    files = {"report.html": report(shown), **texts, **pictures}
    write_files(folder, files)
    if earlier := [name for name in _NAMES if name not in files and (folder / name).exists()]:
        note(f"note: {', '.join(earlier)} in {folder} came from an earlier run")
    return list(files)


def _texts(study: Study) -> dict[str, Any]:
    model, files = study.model, dict[str, Any]()
    solved = {each.label.partition(" ")[0]: each for each in (study.comparison.solutions if study.comparison else ())}
    for method in study.methods if study.systems else ():
        module = (study.solved_on or model).solver(method, study.closure if method == "pairwise" else None)
        files[f"{method}_solver.py"] = source_of(module)
    for name, result in {**solved, **study.ensembles}.items():
        moves = {key: column for key, column in result.columns.items() if "->" in key}
        files[f"{name.replace(' ', '_')}.csv"] = csv_text({k: v for k, v in result.columns.items() if k not in moves})
        if moves:
            files[f"{name.replace(' ', '_')}_flows.csv"] = csv_text({"t": model.times, **moves})
    if study.spread:
        files["spread.csv"] = study.spread.to_csv()
    if study.history:
        files["rewiring.csv"] = study.history.to_csv()
    if study.events:
        files["risk.csv"] = study.events.risk().to_csv()
    if study.systems or study.algebra:
        parts = [f"\\section*{{{latex_text(_sentence(each.title))}}}\n{each.latex()}" for each in study.systems]
        if study.algebra:
            parts += ["\\section*{Threshold}", as_latex(study.algebra)]
        files["equations.tex"] = document("\n\n".join(parts))
    return files


def _sentence(words: str) -> str:
    return "EBCM" + words.removeprefix("ebcm") if words.startswith("ebcm") else words[0].upper() + words[1:]


def _mathml(*blocks: Iterable[str]) -> list[list[tuple[str, ...]]]:
    """Blocks of rows of an align environment, each row as (left, right). A name looks the same in all blocks."""
    whole = plainest("\n\n".join(map("\n".join, blocks)))
    return [
        [
            tuple(mathml(rf"\displaystyle {side}") if side.strip() else "" for side in sides(row))
            for row in block.split("\n")
        ]
        for block in whole.split("\n\n")
    ]


def _with_symbols(words: str) -> Markup:
    return Markup().join(Markup(mathml(piece)) if is_math else piece for piece, is_math in prose(words))


def _report(study: Study, file: Path, settings: Sequence[str]) -> Callable[[dict[str, bytes]], str]:
    """The page, which waits only for its images."""
    ensemble = study.ensembles["simulation"]
    command = ["netderive", "run", file.name if file.suffix else "model.toml"]  # a pipe's name is of no use later
    flags = {
        "--runs": ensemble.runs,
        "--networks": ensemble.networks,
        "--seed": ensemble.seed,
        "--closure": study.closure,
    }
    for flag, value in (*flags.items(), *(("--set", each) for each in settings)):
        if value is not None:
            command += [flag, str(value)]
    return partial(
        page,
        "report.html.jinja",
        title=file.stem,
        study=study,
        network=study.model.network.summary(),
        diagram=flow_diagram(study.model.process),
        simulated=_simulated(study),
        headings=_HEADINGS,
        rows=_rows(study.comparison) if study.comparison else [],
        equations=[(_sentence(each.title), _mathml(each.lines(latex=True))[0], each.legend) for each in study.systems],
        algebra=[
            (part.key, _with_symbols(part.title), rows)
            for part, rows in zip(study.algebra, _mathml(*(part.lines(latex) for part in study.algebra)), strict=False)
        ],
        leading=next(([key] for key in _LEADING if any(part.key == key for part in study.algebra)), []),
        with_symbols=_with_symbols,
        model_text=study.model._text,
        command=shlex.join(command),
        checksums={os.path.relpath(path, file.parent): value for path, value in study.model._checksums.items()},
        versions={
            "Python": platform.python_version(),
            **{name: version(name) for name in ("netderive", "sympy", "numpy", "scipy", "numba")},
        },
    )
