"""Names in generated code: readable, and never colliding with Python's, the templates' or each other."""

import keyword
import re
from collections.abc import Iterable
from pathlib import Path

import sympy as sp

from derive.indexed import Entry, Product, Reduction, entries, is_divisor
from derive.notation import ascii_name

_TEMPLATES = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).with_name("templates").glob("*.jinja"))
_RESERVED = {
    *keyword.kwlist,
    *("abs", "any", "float", "len", "range"),
    *re.findall(r"(?:def|class) (\w+)", _TEMPLATES),
    *("np", "PARAMETERS", "SERIES", "TABLES", "t", "y", "network", "parameters", "initial", "batch", "negligible"),
    *("variables", "block", "rows", "columns", "types", "shares", "members", "probes"),
    *("task", "addresses", "sizes", "running", "given", "map", "carray", "FORMING", "NUMBER"),
}


def identifier(wish: str, used: Iterable[str]) -> str:
    base, taken = re.sub(r"^(_+|(?=\d))", "p_", ascii_name(wish)[:60]), _RESERVED.union(used)
    options = (base, base + "_", *(f"{base}_{number}" for number in range(2, len(taken))))
    return next(option for option in options if option not in taken)


def describe(expr: sp.Expr) -> str:
    """A name that spells the formula: `sum_w_SI_per_S`, `tau_w`."""

    def words(part: sp.Basic) -> list[str]:
        if isinstance(part, Entry):
            return [part.array.name]
        if isinstance(part, Reduction):
            return ["product" if isinstance(part, Product) else "sum", *words(part.body)]
        if part.is_Symbol:
            return [part.name]
        if part.is_Add and len(part.args) == 2 and part.args[0] == -1:
            return ["excess", *words(part.args[1])]
        if part.is_Add:
            signed = sorted(part.args, key=lambda term: term.could_extract_minus_sign())
            return [
                w for term in signed for w in ("minus" if term.could_extract_minus_sign() else "plus", *words(term))
            ][1:]
        if is_divisor(part):
            return ["per", *words(part.base)]
        if part.is_Pow and part.exp == 2:
            return [*words(part.base), "squared"]
        ranked = sorted(part.args, key=lambda p: (is_divisor(p), bool(entries(p, "variable")), p.has(Entry)))
        return [word for argument in ranked for word in words(argument)]

    number = expr.as_coeff_Mul()[0]
    found = ["twice", *words(expr)] if number == 2 else words(expr)
    name = "_".join(found if len(found) > 1 else [*found, "term"])
    # kappa is the usual name for (k - 1)/k.
    return re.sub(r"excess_(degree|k)(\w*?)_per_\1(?![^_])", r"kappa\2", name).replace("sum_sum_", "total_")
