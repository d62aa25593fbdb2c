"""A model in sentences, for the report and the terminal."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from derive.durations import SHAPE_KEYS
from derive.expressions import TIME, is_neighbours, parameter_name
from derive.modelfile.processes import read_process
from derive.moves import Move
from derive.printing import text
from derive.process import Process
from derive.readings import readings_in
from derive.series import Series
from derive.spelling import Comparison, formula, with_comparisons
from runtime.arguments import name_and_type
from runtime.networks.initial import parameters_of
from runtime.networks.network import Network
from runtime.output.words import counted, listed, moment, per, percent, rounded

if TYPE_CHECKING:
    from derive.model.model import Model


@dataclass(frozen=True, repr=False)
class Description:
    """Each part is a list of whole sentences, in plain text."""

    moves: list[str]
    interventions: list[str]  # what changes in time, or with the epidemic
    population: list[str]
    parameters: list[str]
    start: list[str]

    def __repr__(self) -> str:
        return "\n".join(sentence for part in astuple(self) for sentence in part)


def describe(model: "Model") -> Description:
    given, process, unit = model._given, model.process, model.time_unit
    link_rules = {kind: given[kind] for kind in ("rewiring", "deletion", "creation")}
    written = read_process(given["transitions"], given["states"], None, None, link_rules, given["tracing"])  # no stages
    weighted = bool(process.factors) or _has_weights(model.network)
    return Description(
        [
            *(_move(each, weighted) for each in written.moves),
            *_stays(process),
            *_partnerships(process),
            *_signs(process),
        ],
        list(_interventions(process, written, unit)),
        list(_population(model.network, process)),
        list(_parameters(model.parameters, unit)),
        list(_start(model)),
    )


def _has_weights(network: Network) -> bool:
    in_groups = [each.weight for each in network.strata.groups] if network.strata else []
    return network.replayed or any(
        weight != 1 for weight in (*np.unique(network.weight[network.links > 0]), *in_groups)
    )


def _move(move: Move, weighted: bool) -> str:
    rate, source, target = formula(move.rate), move.source, move.target
    if move.links:
        return _link_rule(move, rate)
    if move.needs == "departure":
        return f"People in {source} leave at the rate {rate}, and a newcomer in {target} takes each one's place."
    if move.needs == "trace":
        return (
            f"When someone moves from {move.before[1]} to {move.after[1]}, each of their contacts in {source} "
            f"is traced and moves to {target} with the chance {rate}."
        )
    by_weight = ", times the link's weight" * weighted
    if move.changes_both:
        twice = " Either can be the first, which doubles the rate." * (source == move.neighbour)
        return (
            f"Where someone in {source} is linked to someone in {move.neighbour}, the first moves to {target} and the "
            f"second to {move.after[1]} together, at the rate {rate}{by_weight}.{twice}"
        )
    along = f" for each link to someone in {move.neighbour}{by_weight}" if move.neighbour else ""
    return f"People in {source} move to {target} at the rate {rate}{along}."


def _link_rule(move: Move, rate: str) -> str:
    first, second = move.before
    where = f" in {listed(move.layers)}" if move.layers else ""
    if move.joins:
        nearby = f" within a distance of {move.radius:g}" if move.radius else ""
        return (
            f"People in {first} drop each link{where} to someone in {second} at the rate {rate}"
            f"{' times the number of partners to be had' * bool(move.radius)}, and link instead to someone in "
            f"{listed(move.joins, 'or')}{nearby}, chosen at random."
        )
    if move.links > 0:
        return f"Each pair of people in {first} and {second} with no link{where} forms one at the rate {rate}."
    return f"Each link{where} between people in {first} and {second} ends at the rate {rate}."


def _stays(process: Process) -> Iterator[str]:
    for state, stages in process.reported.items():
        if stages[1:]:
            yield f"The stay in {state} has {len(stages)} stages (an Erlang law), with the mean that the rates give."
    for each in process.durations:
        if key := SHAPE_KEYS[each.law]:
            law = f"{each.law.replace('weibull', 'Weibull')} law with {key} {formula(each.shape)}"
            yield f"The stay in {each.state} follows a {law}, and the mean that the rates give."
        else:
            yield f"The stay in {each.state} has a fixed length, the mean that the rates give."


def _partnerships(process: Process) -> Iterator[str]:
    for layer, ends, forms in process.partnerships:
        then = f"each free place for a partner is filled at the rate {formula(forms.rate)}" if forms else ""
        then = then or "new ones replace them at once"
        yield f"Partnerships{_within(layer)} end at the rate {formula(ends.rate)}, and {then}."


def _within(layer: str) -> str:
    return "" if layer == "network" else f" in {layer}"


def _signs(process: Process) -> Iterator[str]:
    """What the formulas hold that is no parameter."""
    for each in sorted({each for rate in process.formulas for each in readings_in(rate)}):
        if each.kind == "share":
            among = f"the type {each.type}" if each.type else "all people"
            yield f"Here {each.name} is the share of {among} in {each.state}."
        else:
            links = f"links to people in {each.state}" if each.state else "links"
            yield f"Here {each.name} counts a person's {links}, each by its weight."
    for symbol in sorted({s for rate in process.rates for s in rate.free_symbols if is_neighbours(s)}, key=str):
        yield f"Here {symbol} is the value of {parameter_name(symbol)} for the type of the other person."


def _interventions(process: Process, written: Process, unit: str | None) -> Iterator[str]:
    controls = {each.name for each in process.switches} | {each.name for each in process.series}

    def varies(rate: sp.Expr) -> bool:
        return bool(rate.has(TIME) or controls & {*map(parameter_name, rate.free_symbols)})

    for layer, factor in process.factors:
        if varies(factor):
            yield f"The weights of the links{_within(layer)} are multiplied by {_in_time(factor)}."
    for each in (*written.moves, *(each for each in process.moves if not each.before)):
        if each.rate.has(TIME):
            yield f"{_subject(each)} changes in time: it is {_in_time(each.rate)}."
    for switch in process.switches:
        on, off = text.condition(switch.on), text.condition(switch.off)
        yield f"The switch {switch.name} turns on (1) when {on}, and off (0) when {off}."
    for table in process.series:
        yield _series(table, unit)


def _subject(move: Move) -> str:
    if not move.before:
        return f"The rate at which partnerships{_within(move.layers[0])} {'form' if move.links > 0 else 'end'}"
    if move.links:
        change = "are rewired" if move.joins else "form" if move.links > 0 else "end"
        return f"The rate at which links between {move.source} and {move.neighbour} {change}"
    if move.needs == "departure":
        return f"The rate at which people in {move.source} leave"
    return f"The {'chance of tracing' if move.needs == 'trace' else 'rate'} from {move.source} to {move.target}"


def _in_time(rate: sp.Expr) -> str:
    """A formula with one condition is two simpler ones."""
    shown = with_comparisons(rate)
    if len(conditions := shown.atoms(Comparison)) != 1:
        return formula(rate) + ", where a comparison is 1 while it holds and else 0" * bool(conditions)
    (condition,) = conditions
    during, otherwise = (formula(shown.xreplace({condition: sp.Integer(value)})) for value in (1, 0))
    return f"{during} while {condition.written(formula)}, and otherwise {otherwise}"


def _series(table: Series, unit: str | None) -> str:
    how = "joined by straight lines" if table.between == "lines" else "each held until the next"
    low, high = min(table.values), max(table.values)
    if low == high:
        return f"The series {table.name} is {low:g} throughout."
    return (
        f"The series {table.name} follows {counted(len(table.values), 'value')} between {low:g} and {high:g}, {how}, "
        f"and stays at {table.values[-1]:g} from {moment(table.times[-1], unit, digits=6)}."
    )


def _population(network: Network, process: Process) -> Iterator[str]:
    summary = network.summary()
    types = [f"{name} {percent(share, digits=3)}" for name, share in summary.get("types", {}).items()]
    yield f"The population is {counted(network.nodes, 'person')}{f', by type: {listed(types)}' if types else ''}."
    if not network.mean_degree:
        yield "There are no links, so people meet only through `share`, well mixed."
        return
    links = counted(round(network.mean_degree, 9), "link")
    links += " leading in" * network.directed + " at the start" * bool(process.link_rules)
    links += ", counting free places for partners" * any(each.forms for each in process.partnerships)
    if network.degree_kind == "one" and not (network.strata or network.graph):
        yield f"Each has {links}."
    else:
        yield f"On average each has {links}{_degrees(network)}."
    if strata := network.strata:
        if len(summary["layers"]) > 1:
            yield f"By layer: {listed(f'{name} {rounded(mean)}' for name, mean in summary['layers'].items())}."
        for each in strata.groups:
            low, high = each.sizes.min(), each.sizes.max()
            sizes = f"{low}" if low == high else f"{low} to {high}"
            yield f"The layer {strata.layers[each.layer]} is made of groups of {sizes}, whose members are all linked."
    if network.graph:
        yield _measured(network)
    yield from _weights(network, process)
    if network.clustering:
        yield f"The clustering is {rounded(network.clustering, 2)}."


def _degrees(network: Network) -> str:
    if network.strata or network.graph:
        return ""
    if network.independent_links:
        return ", as every pair is linked with the same chance"
    held = [(degree, share) for degree, share in zip(network.degree, network.share, strict=True) if share]
    if len(held) <= 4:
        return f": {listed(f'{percent(share, digits=3)} have {degree:g}' for degree, share in held)}"
    return f", from {min(held)[0]:g} to {max(held)[0]:g}"


def _measured(network: Network) -> str:
    assert network.graph
    if network.replayed:
        return "The contacts are measured, and are replayed at their recorded times."
    if network.drawn:
        return "Some layers are measured, and the others are drawn at random on the same people."
    if network.nodes != network.graph.nodes:
        return f"The links are drawn at random to resemble a given network of {counted(network.graph.nodes, 'person')}."
    return "The links are those of a given network."


def _weights(network: Network, process: Process) -> Iterator[str]:
    kind, mean = network.weight_kind, rounded(network.mean_weight)
    if kind == "equal":
        yield f"Every link has the weight {mean}."
    elif kind == "fixed":
        pairs = zip(network.links.ravel(), network.weight.ravel(), strict=True)
        yield f"Of these, everybody has {listed(f'{count:g} of weight {weight:g}' for count, weight in pairs)}."
    elif kind == "random":
        yield f"Each link draws its weight at random, with a mean of {mean}."
    elif kind == "degree":
        yield f"A link's weight depends on how many links its two people have, with a mean of {mean}."
    elif network.layers[1:]:
        if {*(by_layer := _layer_weights(network)).values()} != {"1"}:
            yield f"The mean weight of a link is {listed(f'{w} in {layer}' for layer, w in by_layer.items())}."
    elif kind == "measured" or (kind == "layered" and mean != "1"):
        yield f"The mean weight of a link is {mean}."
    switches = {each.name for each in process.switches}
    constant = [
        f"{formula(factor)} in {layer}"
        for layer, factor in process.factors
        if factor != 1 and not factor.has(TIME) and not switches & {*map(str, factor.free_symbols)}
    ]
    if constant:
        yield f"These weights are multiplied by {listed(constant)}."


def _layer_weights(network: Network) -> dict[str, str]:
    assert (strata := network.strata)
    of_links = np.array(strata.layers)[strata.link_layer]
    links, weighted = network.links.sum(axis=(0, 1)), (network.links * network.weight).sum(axis=(0, 1))
    found = {}
    for layer in network.layers:
        if count := links[of_links == layer].sum():
            found[layer] = weighted[of_links == layer].sum() / count
    found |= {strata.layers[each.layer]: each.weight for each in strata.groups}
    return {layer: rounded(found[layer]) for layer in network.layers if layer in found}


def _parameters(parameters: Mapping[str, float], unit: str | None) -> Iterator[str]:
    values: dict[str, list[str]] = {}
    for key, value in parameters.items():
        name, kind = name_and_type(key)
        values.setdefault(name, []).append(f"{value:g} for {kind}" if kind else f"{value:g}")
    if values:
        yield f"The parameters are {'; '.join(f'{name} = {listed(each)}' for name, each in values.items())}."
    if unit:
        yield f"Rates are {per(unit)}."


def _start(model: "Model") -> Iterator[str]:
    if {*parameters_of(model.initial)} - model.parameters.keys():
        yield "The shares at the start depend on parameters that have no values yet."
        return
    held = {state: share for state, share in model._mean_initial.items() if share}
    rest = max(held, key=held.__getitem__)
    others: list[str] = []
    for state in (state for state in held if state != rest):
        count = round(held[state] * model.network.nodes)
        verb = "" if others else " are" if count > 1 else " is"
        who = counted(count, "person") if count else "less than 1 person"
        others.append(f"{who} ({percent(held[state])}){verb} in {state}")
    yield f"At the start {', '.join(others)}, and the rest in {rest}." if others else f"Everybody starts in {rest}."
    for state, value in model.initial.items():
        if state in held and (isinstance(value, Mapping) or callable(value)):
            yield f"The share in {state} differs by {'type' if model.network.types else 'number of links'}."
        elif isinstance(value, list | tuple):
            yield f"Those in {state} are named one by one."
