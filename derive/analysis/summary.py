"""A threshold calculation as the results section of a paper."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.analysis.by_type import ByType, Pattern
from derive.analysis.forms import factored
from derive.analysis.general import General, closed_radius
from derive.analysis.layout import Section, as_markdown, as_text
from derive.analysis.scalars import primed
from derive.analysis.threshold import Threshold
from derive.errors import ModelError
from derive.notation import latex_name
from derive.printing import latex, text
from derive.structure import labelled

IN_TEXT, IN_JSON = 9, 12  # the most coefficients that are printed
_LONGEST = 20  # terms of a coefficient that are still worth reading
_NGM = r"NGM|\mathrm{NGM}"


class _Printed:
    def __repr__(self: Any) -> str:
        return as_text(sections(self))

    def _repr_markdown_(self: Any) -> str:
        return as_markdown(sections(self))


class PrintedThreshold(_Printed, Threshold):
    """A threshold that shows its results in a terminal and in a notebook."""


class PrintedGeneral(_Printed, General):
    """The same where a model is too large to write out, or has types or layers. `pattern` is that of a few."""

    pattern: Pattern | None = None

    @cached_property
    def by_type(self) -> ByType:
        if not self.pattern:
            raise ModelError("the matrix is written out for up to six types and layers")
        return ByType(self, self.pattern)


class _Sections(list[Section]):
    def add(self, key: str, title: str, rows: Iterable[tuple[Any, Any]]) -> None:
        if kept := [row for row in rows if row[1] is not None]:
            self.append(Section(key, title, kept))


def sections(threshold: Threshold | General, every_term: bool = False) -> list[Section]:
    if isinstance(threshold, General):
        found = _general(threshold, "") + (_by_type(threshold) if isinstance(threshold, PrintedGeneral) else [])
        return [replace(part, taken=threshold.generations.taken) for part in found]
    found = _at_one_shape(threshold, every_term)
    with suppress(ModelError):
        found += _general(threshold.general, "general_")
    return [replace(part, taken=threshold.shape.taken) for part in found]


def _at_one_shape(threshold: Threshold, every_term: bool) -> list[Section]:
    found, short = _Sections(), threshold.in_shortest_form
    title = "Disease-free state (shares of the nodes; pairs are independent"
    if len(threshold.system.process.roles.occupied) > 1:
        title += "; s_X: a share that the initial shares of the states that can be infected give, scaled to sum to 1"
    found.add(
        "disease_free",
        title + ")",
        ((primed(state, threshold.shape.taken), share) for state, share in threshold.disease_free.items()),
    )
    order = ", ".join(map(text, threshold.variables))
    found.add("jacobian", f"Jacobian of the infected block, in {order}", [("J", threshold.jacobian)])
    front, generations = threshold.factored_polynomial
    front, generations = sp.Mul(*map(short, sp.Mul.make_args(front))), generations.applyfunc(short)
    rows = [("D", front), ("G", generations if generations.rows > 1 else generations[0])]
    found.add("factored_polynomial", "Characteristic polynomial, as D det(1 - G)", rows)
    R0 = None
    with suppress(ModelError):
        R0 = threshold.R0
    with suppress(ModelError):
        if len(threshold.variables) <= (IN_JSON if every_term else IN_TEXT):
            values = [
                short(each) if (own := threshold.grouped(each)) == each else own for each in threshold.coefficients
            ]
            if every_term or max(len(sp.Add.make_args(value)) for value in values) <= _LONGEST:
                title = "Its coefficients, in lambda^n + a1 lambda^(n-1) + ... + a_n"
                found.add("coefficients", title, ((f"a{at}|a_{{{at}}}", value) for at, value in enumerate(values, 1)))
    with suppress(ModelError):
        title = "Next-generation matrix from the split F - V; the threshold is where its largest eigenvalue is 1"
        found.add("next_generation_matrix", title, [(_NGM, threshold.next_generation_matrix.applyfunc(short))])
    if threshold.follows_branching:
        with suppress(ModelError):
            title = "Next-generation matrix of the branching process (r: the chance to transmit along a link)"
            found.add("branching_matrix", title, [(_NGM, threshold.branching_matrix())])
    found.add("R0", "Basic reproduction number", [("R0|R_0", R0)])
    with suppress(ModelError):
        found.add("growth_rate", "Growth rate", [(threshold.eigenvalue, threshold.growth_rate)])
        found.add("R", "Pairwise threshold R = 1 + growth rate / recovery rate (this is not R0)", [("R", threshold.R)])
        found.add(
            "critical", "At the threshold", ((rate, factored(value)) for rate, value in threshold.critical.items())
        )
    with suppress(ModelError):
        title = "Final size Z, from theta at the end (X_0: the initial share of X; P_a: the share of class a)"
        found.add("final_size", title, [equation.args for equation in threshold.final_size])
    with suppress(ModelError):
        state = threshold.endemic
        labels = [state.share] if len(state.roots) == 1 else ["I_1|I_1", "I_2|I_2"]
        title = "Endemic states: the roots between 0 and 1, with I the share infected"
        found.add("endemic", title, [("0", state.equation), *zip(labels, state.roots, strict=False)])
        title = "Direction of the bifurcation at the threshold: forward where this is positive, backward where negative"
        found.add(
            "direction",
            title,
            [(rf"d{state.share}/d{state.rate}|\frac{{dI}}{{d{latex(state.rate or state.share)}}}", state.slope)],
        )
    formulas = {symbol: short(value) if symbol.name[0] == "b" else value for symbol, value in threshold.names.items()}
    legend, names = threshold.shape.legend(), _Sections()
    names.add("names", f"Named quantities ({legend})" if legend else "Named quantities", _used(formulas, found))
    return names + found


def _used(names: Mapping[sp.Symbol, sp.Expr], parts: Iterable[Section]) -> list[tuple[sp.Symbol, sp.Expr]]:
    used = set().union(*(right.free_symbols for part in parts for _, right in part.rows))
    for symbol, formula in list(names.items())[::-1] * 2:
        used |= formula.free_symbols if symbol in used else set()
    return [row for row in names.items() if row[0] in used]


def _general(general: General, prefix: str) -> list[Section]:
    found, structure, (child, parent) = _Sections(), general.structure, general.channels
    every = "For any number of types and layers" if structure.layered else "For any degrees and weights"
    on_poisson = structure.degrees == "several"

    def add(key: str, title: str, rows: list[tuple[Any, Any]]) -> None:
        rows = [row for row in rows if row[1] is not None]
        named = [(each.left, each.right) for each in general.used(*(right for _, right in rows))]
        shown = {left for part in found for left, _ in part.rows}
        found.add(prefix + key, title, rows + [row for row in named if row[0] not in shown])

    def matrix(letter: str, blocks: sp.Matrix) -> list[tuple[Any, Any]]:
        rows, starts = [], general.generations.entries
        for (row, column), value in sorted(blocks.todok().items()):
            label: Any = labelled(letter, letter, rf"\mathrm{{{letter}}}", (*child, *parent))
            if starts[1:]:
                states = starts[row], starts[column]
                label = f"{text(label)}({','.join(states)})|{latex(label)}({','.join(map(latex_name, states))})"
            rows.append((label, value))
        return rows

    is_scalar = not child and general.next_generation_matrix.rows == 1
    try:
        rows = [("R0|R_0", R0 := general.R0)]
        if (equation := general.R0_equation) is not None:
            rows.append(equation.args)
        if on_poisson and (poisson := general.for_poisson(R0)) != R0 and not child:
            rows.append((r"R0 for Poisson degrees|R_0^{\mathrm{Poisson}}", poisson))
        key, title = "R0", f"{every}: the basic reproduction number"
    except ModelError:
        rows, key, title = [general.threshold_equation.args], "threshold", f"{every}: the threshold"
    rows += [] if is_scalar else matrix("NGM", general.next_generation_matrix)
    add(key, f"{title} ({_legend(general)})", rows)
    rows = [general.characteristic_equation.args, (general.eigenvalue, general.growth_rate)]
    if general.characteristic_equation.rhs.has(primed("G", general.generations.taken)):
        rows += matrix("G", general.discounted_matrix)
    add("characteristic_equation", "The characteristic equation, whose largest root lambda is the growth rate", rows)
    add("critical", "At the threshold", list(general.critical.items()))
    with suppress(ModelError):
        add("final_size", "The final size Z after a vanishingly small seed", [each.args for each in general.final_size])
        title = "The chance P of a large outbreak (T_X: a case's time in state X; E: the mean over such times)"
        add("outbreak_chance", title, [each.args for each in general.outbreak_chance])
    return found


def _legend(general: General) -> str:
    structure, (child, _) = general.structure, general.channels
    parts = ["r: a link's transmissions"]
    for each in (each for each in general.generations.process.durations if each.law in ("weibull", "lognormal")):
        parts.append(f"L_{each.state}: the Laplace transform of the {each.law} law with mean 1")
    if general.generations.both_ways:
        parts.append("r2: those back along it")
    if structure.layered:
        parts.append("k, l: a class and a layer; zeta: the mean excess degree; P_n: where a link leads")
    elif child and structure.has_classes:
        parts.append("k: the degree of the new case, and k' that of its source; P_e, P_n: where a link leads")
    if structure.has_types and not structure.layered:
        parts.append("m: the weights" + ("" if structure.weights != "random" else ", with the chances p_m"))
    return "; ".join([*parts, "rho: the spectral radius"] if child else parts)


def _by_type(general: PrintedGeneral) -> list[Section]:
    found = _Sections()
    with suppress(ModelError):
        own = general.by_type
        title = (
            f"Next-generation matrix by type and layer, in the order {own.order} (p: where a link leads; k: the "
            "mean degree)"
        )
        found.add("next_generation_matrix", title, [(_NGM, own.matrix), *own.names.items()])
        if not general.generations.process.reinfects:
            found.add(
                "R0_by_type",
                "Basic reproduction number, for these types and layers",
                [("R0|R_0", closed_radius(own.matrix))],
            )
    return found
