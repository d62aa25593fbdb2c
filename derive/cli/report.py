"""Write a study's files, with one self-contained HTML report."""

import os
import platform
import shlex
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from markupsafe import Markup

import runtime
from derive.analysis.layout import as_latex
from derive.cli import images, summary
from derive.cli.answer import answer
from derive.cli.diagram import shown
from derive.cli.methods import NAMED, Methods, paragraph
from derive.cli.options import note
from derive.cli.pages import page
from derive.cli.study import BETTER, TOOK_OFF, Study
from derive.notation import plainest
from derive.printing import document, latex, latex_text, mathml, prose, sides
from derive.proofs.plain import scope_in_words
from runtime.interface import source_of
from runtime.output.files import require_free, write_files
from runtime.output.tables import csv_text
from runtime.output.words import listed, points
from runtime.studies.comparison import CLOSE, ERRORS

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
        texts, report = _texts(study), _report(study, file, settings, drawn)
        pictures = drawn()
    files = {"report.html": report({name: pictures[name] for name in drawn.captions}), **texts, **pictures}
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


def _with_code(words: str) -> Markup:
    pieces = enumerate(words.split("`"))
    return Markup().join(Markup("<code>{}</code>").format(piece) if at % 2 else piece for at, piece in pieces)


def _methods(study: Study) -> Methods:
    more = []
    solved = [each.label.partition(" ")[0] for each in study.comparison.solutions] if study.comparison else []
    if study.solved_on:
        more.append("The equations are those of the network in which each pair's contact is spread evenly in time.")
    if others := [NAMED.get(name, f"the {name} equations") for name in solved if name != study.methods[0]]:
        more.append(f"We also solved {listed(others)}.")
    if study.band:
        more.append("The spread between epidemics is from the linear noise approximation (Ball and House 2017).")
    if solved:
        runs = "the runs that took off" if TOOK_OFF in study.ensembles else "the runs"
        runs += " on that network" if study.solved_on else ""
        more.append(
            f"Equations were taken to depart from the mean of {runs} where a share differed by more than "
            f"{points(CLOSE)} and by more than {ERRORS} standard errors."
        )
    method = study.methods[0] if study.methods else None
    ensemble = study.ensembles["simulation"]
    return paragraph(study.model, method, study.closure, ensemble, study.claims, more, study.solved_on)


def _report(
    study: Study, file: Path, settings: Sequence[str], drawn: images.Drawing
) -> Callable[[dict[str, bytes]], str]:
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
        title=study.model.title or file.stem,
        study=study,
        answer=answer(study),
        refuted=summary.refuted(study),
        **shown(study.model),
        captions=drawn.captions,
        tables=summary.tables(study),
        assumed=summary.assumed(study, study.model.notes),
        missing=summary.missing(study, drawn.missing),
        simulated=summary.simulated(study),
        headings=summary.HEADINGS,
        rows=summary.gap_rows(study.comparison, study.model.time_unit) if study.comparison else [],
        methods=_methods(study),
        proofs=summary.proofs(study),
        equations=[(_sentence(each.title), _mathml(each.lines(latex=True))[0], each.legend) for each in study.systems],
        algebra=[
            (_with_symbols(part.title), rows)
            for part, rows in zip(study.algebra, _mathml(*(part.lines(latex) for part in study.algebra)), strict=False)
        ],
        scope_in_words=scope_in_words,
        with_code=_with_code,
        with_symbols=_with_symbols,
        model_text=study.model._text,
        command=shlex.join(command),
        checksums={os.path.relpath(path, file.parent): value for path, value in study.model._checksums.items()},
        versions={
            "Python": platform.python_version(),
            **{name: version(name) for name in ("netderive", "sympy", "numpy", "scipy", "numba")},
        },
    )
