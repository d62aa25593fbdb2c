"""A study in words and tables, as the terminal shows it. The report shows the same."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
from rich.console import Console
from rich.table import Table

from derive.cli.answer import answer
from derive.cli.methods import runs_of, tally
from derive.cli.study import Study
from derive.model.analysis import why_missing
from derive.model.description import describe
from derive.proofs.prover import Claim
from runtime.output.words import counted, moment, rounded
from runtime.studies.comparison import Comparison

HEADINGS = ("method", "largest gap", "standard error", "where", "verdict", "equations", "seconds")
_REPEATS = {"R at the start": "R0", "growth at the start": "growth rate"}
Rows = list[tuple[str, str]]


def sentence(words: str) -> str:
    return words if words.endswith(".") else f"{words}."


def gap_rows(comparison: Comparison, unit: str | None) -> list[tuple[str, ...]]:
    """Gaps are in per cent of the people."""
    return [
        (
            each.label,
            f"{100 * gap.size:.2f}%",
            "unknown" if np.isnan(gap.error) else f"{100 * gap.error:.2f}%",
            f"{gap.state}, {moment(gap.time, unit)}",
            gap.verdict,
            f"{each.equations:,}",
            rounded(each.seconds, 2),
        )
        for each, gap in zip(comparison.solutions, comparison.gaps, strict=True)
    ]


def tables(study: Study) -> list[tuple[str, Rows]]:
    """The switches are left to the study's own rows, which set the runs beside the equations."""
    rows = [row for row in study.analysis.rows() if row[0] != "switch"] if study.analysis else []
    shown = dict(rows)
    rows = [(label, value) for label, value in rows if shown.get(_REPEATS.get(label, "")) != value]
    rows = [("final attack rate" if label == "attack rate" else label, value) for label, value in rows]
    heading = "From the equations" + ("" if study.trusted else ", whose curves the simulation does not bear out")
    own = "Switches" if study.ensembles["simulation"].switched else "The network"
    return [(title, found) for title, found in ((heading, rows), (own, study.figures)) if found]


def assumed(study: Study, more: Iterable[str] = ()) -> list[str]:
    lines = [*(study.analysis.notes() if study.analysis else ()), *study.ensembles["simulation"].notes, *more]
    return [sentence(line) for line in dict.fromkeys(lines)]


def missing(study: Study, undrawn: Mapping[str, str] | None = None) -> list[str]:
    reasons = {"the derived spread between epidemics": study.no_spread, **(undrawn or {})}
    lines = study.analysis.missing() if study.analysis else []
    lines += [why_missing(figure, reason) for figure, reason in reasons.items() if reason]
    return [sentence(line[0].upper() + line[1:]) for line in lines]


def refuted(study: Study) -> list[Claim]:
    return [claim for claim in study.claims if claim.status == "refuted"]


def simulated(study: Study) -> str:
    return f"The simulation is exact: {runs_of(study.model, study.ensembles['simulation'])}."


def proofs(study: Study) -> str:
    return f"Of {counted(len(study.claims), 'claim')} about the equations, {tally(study.claims)}."


def print_table(comparison: Comparison, unit: str | None = None) -> None:
    table = Table(*HEADINGS, box=None, pad_edge=False)
    for row in gap_rows(comparison, unit):
        table.add_row(*row)
    console = Console(markup=False, highlight=False)
    console.width = console.width if console.is_terminal else 140
    console.print(table)


def _say(line: str, indent: int = 0) -> None:
    """Broken between words for a reader, and whole for a program."""
    if sys.stdout.isatty():
        width = min(max(shutil.get_terminal_size().columns, indent + 20), 120)
        line = textwrap.fill(line, width, subsequent_indent=" " * indent, break_on_hyphens=False)
    print(line)


def _section(heading: str, lines: Iterable[str], indent: int = 4) -> None:
    if lines := list(lines):
        print(f"\n{heading}")
        for line in lines:
            _say(f"  {line}", indent)


def _with_evidence(claim: Claim) -> str:
    return f"{claim.plain} Why: {sentence(claim.evidence)}"


def print_refuted(study: Study) -> None:
    for claim in refuted(study):
        _say(f"REFUTED ({claim.name}). {_with_evidence(claim)}", 2)


def print_summary(study: Study) -> None:
    found = answer(study)
    if study.model.title:
        print(study.model.title, end="\n\n")
    print_refuted(study)
    for line in (*found.sentences, found.trust):
        _say(line, 2)
    _section("The model", str(describe(study.model)).splitlines())
    for heading, rows in tables(study):
        width = max(len(label) for label, _ in rows) + 2
        _section(heading, (f"{label:<{width}}{value}" for label, value in rows), width + 2)
    _section("What the figures rest on", (f"- {line}" for line in assumed(study)))
    undecided = [_with_evidence(claim) for claim in study.claims if claim.status == "undecided"]
    _section("Checks", [simulated(study), *study.verdict, *([proofs(study)] if study.claims else []), *undecided])
    if study.comparison:
        print()
        print_table(study.comparison, study.model.time_unit)
    _section("Not given for this model", missing(study))
