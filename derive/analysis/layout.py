"""Results in sections, as text, LaTeX or plain data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from derive.notation import plainest
from derive.printing import Printer, aligned, latex, latex_prose, text

_WIDEST = 6  # columns of a matrix that fit a page


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    rows: list[tuple[Any, Any]]  # (left, right); a left that is a string is (text, LaTeX) joined by |
    taken: frozenset[str] = frozenset()  # the user's parameters

    def lines(self, show: Printer) -> Iterator[str]:
        show = replace(show, taken=self.taken)
        for left, right in self.rows:
            label = _label(left, show)
            if not isinstance(right, sp.MatrixBase):
                yield from show.equation(label, right)
            elif right.cols > _WIDEST or sum(_widths(right)) + 3 * right.cols > (100 if show.latex else 135):
                for (row, column), value in sorted(right.todok().items()):
                    place = f"{row + 1},{column + 1}"
                    yield from show.equation(f"{{{label}}}_{{{place}}}" if show.latex else f"{label}[{place}]", value)
            elif show.latex:
                body = r" \\ ".join(" & ".join(map(show, row)) for row in right.tolist())
                yield rf"{label} &= \begin{{pmatrix}} {body} \end{{pmatrix}}"
            else:
                widths = _widths(right)
                for at, row in enumerate(right.tolist()):
                    cells = "   ".join(show(value).ljust(width) for value, width in zip(row, widths, strict=True))
                    yield f"{label + ' =' if at == 0 else '':{len(label) + 2}} [ {cells} ]"


def _widths(matrix: sp.MatrixBase) -> list[int]:
    return [max(len(text(value)) for value in matrix.col(at)) for at in range(matrix.cols)]


def _label(left: Any, show: Printer) -> str:
    if not isinstance(left, str):
        return show(left)
    forms = left.split("|")
    return forms[-1 if show.latex else 0] + ("'" if any(form in show.taken for form in forms) else "")


def as_text(parts: list[Section]) -> str:
    return "\n\n".join("\n    ".join([part.title, *part.lines(text)]) for part in parts)


def as_latex(parts: list[Section]) -> str:
    blocks = (f"\\noindent {latex_prose(part.title)}\n{aligned(list(part.lines(latex)))}" for part in parts)
    return plainest("\n\n".join(blocks))


def as_markdown(parts: list[Section]) -> str:
    blocks = (f"`{part.title}`\n\n$${aligned(list(part.lines(latex)), 'aligned')}$$" for part in parts)
    return plainest("\n\n".join(blocks))


def as_data(parts: list[Section]) -> dict[str, Any]:
    def value(right: Any, show: Printer) -> Any:
        return [list(map(show, row)) for row in right.tolist()] if isinstance(right, sp.MatrixBase) else show(right)

    return {
        part.key: {_label(left, text): value(right, Printer(taken=part.taken)) for left, right in part.rows}
        for part in parts
    }
