"""All that `verify` claims of a model: of its equations, of the printed formulas, and of the generated code."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive import limits
from derive.analysis.scalars import Shape
from derive.analysis.summary import sections
from derive.analysis.threshold import Threshold
from derive.codegen.module import module_source
from derive.errors import ModelError, TooLarge
from derive.methods import derive_equations
from derive.methods.noise import with_noise
from derive.model.algebra import shape_of, threshold
from derive.model.kept import kept_claims
from derive.model.solvers import features, noisy_module, require_method, require_noise, structure_of
from derive.process import Process
from derive.proofs import exact, floats, generated, printed_sums
from derive.proofs.noise import NoiseProofs
from derive.proofs.plain import shape_in_words
from derive.proofs.printed import Printed
from derive.proofs.prover import Claim
from derive.proofs.verification import verify
from derive.system import System
from runtime.errors import InputError
from runtime.interface import source_of
from runtime.networks.network import Network
from runtime.networks.views import view_of


def claims(
    process: Process, network: Network, parameters: Mapping[str, float], initial: Mapping[str, Any], closure: Any
) -> list[Claim]:
    if process.durations:  # the proofs are for differential equations
        require_method(process, network, "ebcm", closure)
        derive_equations(process, structure_of(network), "ebcm")  # or it says why there are none
        return list(_guarded("generated code (ebcm)", _generated(process, network, parameters, "ebcm", None)))
    require_method(process, network, "pairwise", closure)
    # Without types and layers the claims see only the network's shape, so one proof serves all its networks.
    seen = network if network.strata else (structure_of(network), network.links.shape)
    subject = process, seen, tuple(features(process, network)), closure, parameters, initial
    return kept_claims(subject, lambda: _all_claims(process, network, parameters, initial, closure))


def _all_claims(
    process: Process, network: Network, parameters: Mapping[str, float], initial: Mapping[str, Any], closure: Any
) -> list[Claim]:
    found = verify(process, shape_of(process, network), closure)
    for method, own in (("ebcm", None), ("pairwise", closure)):
        found += _guarded(f"printed results ({method})", _printed(process, network, initial, method, own))
        found += _guarded(f"generated code ({method})", _generated(process, network, parameters, method, own))
    return [*found, *_guarded("the noise", _noise(process, network, parameters, closure))]


def _guarded(name: str, found: Iterator[Claim]) -> Iterator[Claim]:
    """A failure in one part must not cost the other claims, nor pass in silence."""
    try:
        yield from found
    except Exception as error:
        evidence = f"the comparison failed ({type(error).__name__}: {error!s:.150}); please report this"
        yield Claim(name, "they agree with the equations", "undecided", evidence, covers="nothing")


def _cut(shape: Shape, classes: int, types: int) -> tuple[Shape, str]:
    """The shape with at most so many degrees and weights, and a claim's words for it."""
    small = replace(shape, K=min(shape.K, classes), M=min(shape.M, types))
    return small, "this shape" if small == shape else shape_in_words(small.K, small.M)


def _printed(
    process: Process, network: Network, initial: Mapping[str, Any], method: str, closure: Any
) -> Iterator[Claim]:
    try:
        results = threshold(process, network, initial, method, closure)
    except ModelError:
        return  # nothing is printed, and `analyse` says why
    printed, scope = None, "this shape"
    if isinstance(results, Threshold):
        printed = Printed(results)
        yield printed.claim()
        parts = [part for key, part in printed.sections.items() if key.startswith("general_")]
    else:
        parts = sections(results)
    if not parts:
        return
    sums = printed_sums.Sums(results.general, parts)
    yield printed_sums.for_every_shape(sums, method)
    if not printed and not network.strata:
        small, scope = _cut(shape_of(process, network), 2, 2)
        try:
            printed = Printed(Threshold(process, small, method, closure))
        except TooLarge:
            return  # the claim for every shape says which of the sums it covers
        if (own := printed.claim()).status != "proved":
            yield replace(own, scope=own.scope and scope)
    if printed:
        yield printed_sums.written_out(sums, printed, scope)


def _generated(
    process: Process, network: Network, parameters: Mapping[str, float], method: str, closure: Any
) -> Iterator[Claim]:
    """The code is the same for all numbers of classes, so a few do. Types and layers are the model's own."""
    try:
        require_method(process, network, method, closure)
    except ModelError:
        return  # the method does not apply
    system = derive_equations(process, structure_of(network), method, closure)
    source = module_source(system, compiled=True)
    if not system.view and (claim := generated.on_symbols(system, source, *_cut(_shape(system, network), 2, 2))):
        yield claim
    if isinstance(table := _table(system, source, network), str):
        name = f"generated code in floats ({method})"
        yield Claim(name, "the generated module agrees with the equations", "undecided", table, covers="nothing")
    else:
        yield floats.in_floats(system, source, table[0], parameters, table[1])


def _noise(process: Process, network: Network, parameters: Mapping[str, float], closure: Any) -> Iterator[Claim]:
    try:
        require_noise(process, network, "pairwise", closure)
    except ModelError:
        return  # there is none, and `solve --spread` says why
    system = with_noise(process, structure_of(network), "pairwise")
    source = source_of(noisy_module(process, system.structure, "pairwise", False))
    yield from NoiseProofs(system, source, parameters, _table(system, source, network)).claims()


def _shape(system: System, network: Network) -> Shape:
    classes, _, types = network.links.shape
    return replace(shape_of(system.process, network), structure=system.structure, K=classes, M=types)


def _table(system: System, source: str, network: Network) -> tuple[Any, str] | str:
    """A network on which to run a module in floats, with the words for it; or why there is none."""
    if system.view:
        try:
            table = view_of(network, system.view, system.process.link_rules)[0]
            if (size := generated.loaded(source).size(table)) > limits.CHECKED_EQUATIONS:
                return f"{size:,} equations are beyond the limit of {limits.CHECKED_EQUATIONS:,}"
        except InputError as error:
            return str(error)
        return table, "the model's types and layers"
    small = _cut(_shape(system, network), 3, 2)[0]

    def number(expr: sp.Expr) -> float:
        tied = sp.S(expr).xreplace(exact.ties(small))
        return float(tied.xreplace({symbol: exact.sample(symbol) for symbol in tied.free_symbols}))

    return generated.table(small, number), f"a network of this kind with {shape_in_words(small.K, small.M)}"
