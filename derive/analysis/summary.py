"""A threshold calculation laid out as a results section, in text, LaTeX or plain data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.analysis.threshold import Threshold
from derive.errors import ModelError
from derive.printing import Printer, aligned, latex, latex_text, text

_LONGEST = 20  # terms of a coefficient that are still worth reading
_WIDEST = 6  # columns of a matrix that fit a page


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    rows: list[tuple[Any, Any]]  # (left, right); a left that is a string is (text, LaTeX) joined by |

    def lines(self, show: Printer) -> Iterator[str]:
        for left, right in self.rows:
            label = _label(left, show)
            if not isinstance(right, sp.MatrixBase):
                yield from show.equation(label, right)
            elif right.cols > _WIDEST or max(len(text(right[row, :])) for row in range(right.rows)) > 130:
                for (row, column), value in sorted(right.todok().items()):
                    place = f"{row + 1},{column + 1}"
                    yield from show.equation(f"{{{label}}}_{{{place}}}" if show.latex else f"{label}[{place}]", value)
            elif show.latex:
                body = r" \\ ".join(" & ".join(map(show, row)) for row in right.tolist())
                yield rf"{label} &= \begin{{pmatrix}} {body} \end{{pmatrix}}"
            else:
                widths = [max(len(text(value)) for value in right.col(at)) for at in range(right.cols)]
                for at, row in enumerate(right.tolist()):
                    cells = "   ".join(text(value).ljust(width) for value, width in zip(row, widths, strict=True))
                    yield f"{label + ' =' if at == 0 else '':{len(label) + 2}} [ {cells} ]"


def _label(left: Any, show: Printer) -> str:
    return left.split("|")[-show.latex] if isinstance(left, str) else show(left)


def sections(threshold: Threshold, every_term: bool = False) -> list[Section]:
    found = []

    def add(key: str, title: str, rows: list[tuple[Any, Any]]) -> None:
        if rows := [row for row in rows if row[1] is not None]:
            found.append(Section(key, title, rows))

    shares = [(sp.Symbol(state), share) for state, share in threshold.disease_free.items()]
    title = "Disease-free state (shares of the nodes; pairs are independent"
    if len(threshold.system.process.roles.occupied) > 1:
        title += "; s_X: a share that the initial shares of the states that can be infected give, scaled to sum to 1"
    add("disease_free", title + ")", shares)
    order = ", ".join(map(text, threshold.variables))
    add("jacobian", f"Jacobian of the infected block, in {order}", [("J", threshold.jacobian)])
    front, generations = threshold.factored_polynomial
    add(
        "factored_polynomial",
        "Characteristic polynomial, as D det(1 - G)",
        [("D", front), ("G", generations if generations.rows > 1 else generations[0])],
    )
    with suppress(ModelError):
        if len(threshold.variables) <= (12 if every_term else 9):
            rows = [(f"a{at}|a_{{{at}}}", value) for at, value in enumerate(threshold.coefficients, 1)]
            if every_term or max(len(sp.Add.make_args(value)) for _, value in rows) <= _LONGEST:
                add("coefficients", "Its coefficients, in lambda^n + a1 lambda^(n-1) + ... + an", rows)
    with suppress(ModelError):
        title = "Next-generation matrix from the split F - V; the threshold is where its largest eigenvalue is 1"
        add("next_generation_matrix", title, [(r"NGM|\mathrm{NGM}", threshold.next_generation_matrix)])
    if threshold.follows_branching:
        with suppress(ModelError):
            title = "Next-generation matrix of the branching process (r: the chance to transmit along a link)"
            add("branching_matrix", title, [(r"NGM|\mathrm{NGM}", threshold.branching_matrix())])
    with suppress(ModelError):
        add("R0", "Basic reproduction number", [("R0|R_0", threshold.R0)])
    with suppress(ModelError):
        add("growth_rate", "Growth rate", [(threshold.eigenvalue, threshold.growth_rate)])
        add("R", "Pairwise threshold R = 1 + growth rate / recovery rate (this is not R0)", [("R", threshold.R)])
        add("critical", "At the threshold", list(threshold.critical.items()))
    with suppress(ModelError):
        rows = [equation.args for equation in threshold.final_size]
        add(
            "final_size",
            "Final size Z, from theta at the end (X_0: the initial share of X; P_a: the share of class a)",
            rows,
        )
    legend = threshold.shape.legend()
    add("names", "Named quantities" + f" ({legend})" * bool(legend), list(threshold.names.items()))
    return [found[-1], *found[:-1]] if found[-1].key == "names" else found


def as_text(parts: list[Section]) -> str:
    return "\n\n".join("\n    ".join([part.title, *part.lines(text)]) for part in parts)


def as_latex(parts: list[Section]) -> str:
    return "\n\n".join(f"\\noindent {latex_text(part.title)}\n{aligned(list(part.lines(latex)))}" for part in parts)


def as_markdown(parts: list[Section]) -> str:
    return "\n\n".join(f"`{part.title}`\n\n$${aligned(list(part.lines(latex)), 'aligned')}$$" for part in parts)


def as_data(parts: list[Section]) -> dict[str, Any]:
    def value(right: Any) -> Any:
        return [list(map(text, row)) for row in right.tolist()] if isinstance(right, sp.MatrixBase) else text(right)

    return {part.key: {_label(left, text): value(right) for left, right in part.rows} for part in parts}


class PrintedThreshold(Threshold):
    """A threshold that shows its results in a terminal and in a notebook."""

    def __repr__(self) -> str:
        return as_text(sections(self))

    def _repr_markdown_(self) -> str:
        return as_markdown(sections(self))
