"""Rates that see the population, as a rewrite of any method's equations.

In a large population the share of a state is its expected share, which every system already has as an observable.
So share(I) becomes an array with that formula, and share(I[child]) the same sum over one type, divided by its size.
"""

from dataclasses import replace

import sympy as sp

from derive.expressions import step
from derive.indexed import Array, Entry, free_indices, total
from derive.notation import ascii_name, latex_name, latex_word, quoted
from derive.process import Process
from derive.readings import Reading
from derive.structure import CLASSES, K1, SHARE
from derive.system import Definition, System, Term


def share_arrays(process: Process) -> dict[sp.Symbol, Entry]:
    """The array for each share that the process reads."""
    return {each.symbol: _array(each) for each in process.readings if each.kind == "share"}


def seeing_population(system: System) -> System:
    """With an array, and its formula, in place of each share that the equations read."""
    if not (arrays := share_arrays(system.process)):
        return system
    formulas = [*(each.right for each in system.formulas.values()), *system.outputs]
    read = arrays.keys() & set().union(*(each.free_symbols for each in formulas))

    def seeing(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(replace(t, rate=t.rate.xreplace(arrays), change=sp.S(t.change).xreplace(arrays)) for t in terms)

    definitions = [replace(each, right=each.right.xreplace(arrays)) for each in system.definitions]
    for each in (each for each in system.process.readings if each.symbol in read):
        definitions.append(Definition(_array(each), _kept_positive(system.process, each, _formula(system, each))))
    return replace(
        system,
        equations=tuple(replace(each, terms=seeing(each.terms)) for each in system.equations),
        events=seeing(system.events),
        definitions=tuple(definitions),
        by_layer=system.by_layer.xreplace(arrays),
    )


def _array(reading: Reading) -> Entry:
    name, text, latex = ascii_name(reading.state), reading.state, latex_name(reading.state)
    if reading.type:
        words = quoted(reading.type, unless=r"\w+")
        name, text, latex = f"{name}_{ascii_name(reading.type)}", f"{text}[{words}]", f"{latex}[{latex_word(words)}]"
    return Array(f"share_{name}", f"share({text})", rf"\mathrm{{share}}({latex})", role="defined")[()]


def _kept_positive(process: Process, reading: Reading, share: sp.Expr) -> sp.Expr:
    """As the last cases go, rounding takes their share below 0, where a root fails and min(1, c/share) drains for ever.

    There the share changes its sign. It does so just below 0, to keep the slope at 0 that the threshold needs.
    """
    exponents = (each.exp for rate in process.rates for each in rate.atoms(sp.Pow) if each.base == reading.symbol)
    if process.reported[reading.state][0] in process.infected and not all(n.is_Integer and n > 0 for n in exponents):
        return share * (2 * step(share + sp.Float(1e-100)) - 1)
    return share


def _formula(system: System, reading: Reading) -> sp.Expr:
    count = sp.Add(*(system.observables[stage] for stage in system.process.reported[reading.state]))
    if not reading.type:
        return total(count, *free_indices(count))  # with layers, the observables are by class
    words = quoted(reading.type, unless=r"[^\W\d]\w+")  # a letter or a number would pass for an index
    labels = f"is_{ascii_name(reading.type)}", f"[y(#0) = {words}]", f"[y(#0) = {latex_word(words)}]"
    source = f"network.strata.node_type == network.strata.types.index({reading.type!r})"
    belongs = Array(*labels, [CLASSES], source=source)[K1]
    return total(sp.expand_mul(belongs * count, deep=False), K1) / total(belongs * SHARE[K1], K1)
