"""Find a model's headline numbers, or the reason why one is missing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from derive import limits
from derive.errors import ModelError
from derive.model.analysis import Analysis
from derive.model.assumptions import protection
from runtime.arguments import flat, rates_by_type
from runtime.errors import InputError, SolverError, Undefined
from runtime.features import features_of
from runtime.interface import Rules, Values, equations_of, rules_of, twins
from runtime.networks.initial import given_shares
from runtime.networks.network import Network


def attempt(undefined: dict[str, str], key: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A figure, or else None, with the reason noted under its key."""
    try:
        value = function(*arguments, **options)
    except (Undefined, SolverError) as error:
        undefined[key] = str(error)
        return None
    if isinstance(value, float) and value == float("inf"):
        undefined[key] = "it is infinite: some infected nodes never stop transmitting"
        return None
    return value


def analyse(
    module: ModuleType,
    network: Network,
    parameters: Values,
    initial: Values,
    variable: Sequence[str],
    solver: Callable[[str], ModuleType] | None = None,
) -> Analysis:
    """`solver` gives the module of another method, for an end that this one cannot find."""
    from runtime.chance.outbreak import outbreak_chance
    from runtime.ends.cascade import critical_seed
    from runtime.ends.final import require_layered_infections, wave_of
    from runtime.ends.groups import cases_per_group, group_numbers
    from runtime.ends.steady import endemic_state
    from runtime.thresholds.figures import critical_value, growth_rate, reproduction_number
    from runtime.thresholds.population import disease_free
    from runtime.thresholds.survey import survey
    from runtime.thresholds.vanishing import BARREN

    undefined: dict[str, str] = {}
    rules, setup, figure = rules_of(module), (module, network, parameters, initial), partial(attempt, undefined)
    ending = _module_for_the_end(solver, *setup), *setup[1:]
    wave = wave_of(*ending)
    attack, size = figure("attack_rate", wave.attack_rate), figure("final_size", wave.final_size)
    steady = figure("endemic", endemic_state, *setup)
    R0, growth = figure("R0", reproduction_number, *setup), figure("growth_rate", growth_rate, *setup)
    critical = None
    if growth is None and R0 is None and undefined["growth_rate"] != BARREN:
        undefined["critical"] = undefined["growth_rate"]
    else:
        critical = {
            name: figure(f"critical {name}", critical_value, *setup[:3], name, initial=initial) for name in variable
        }
    more: dict[str, Any] = {"wave_period": steady and steady.period}
    if rules.partnerships:
        more["partners"] = figure("partners", survey, *setup)
    if network.types and attack is not None:
        more["attack_rate_by_type"] = wave.attack_rate_by_type()
    if network.types and steady:
        infected = rules.names(rules.infected)
        more["endemic_by_type"] = {
            kind: sum(steady.by_type[n] for n in twins(infected, [kind])) for kind in network.types
        }
    if network.layers[1:] and (steady or size is not None):
        figure("infections_by_layer", require_layered_infections, rules)
        if "infections_by_layer" not in undefined:
            by_layer = steady.by_layer if steady else figure("infections_by_layer", wave.infections_by_layer)
            more["infections_by_layer"] = by_layer
    if features_of(rules, network).keys() & {"near", "share"}:
        more["critical_seed"] = figure("critical_seed", critical_seed, *ending)
    given = given_shares(network, initial, parameters)
    if rules.triggers and (size is not None or (steady and _is_seeded(rules, given))):
        more["switched"] = steady.switched if steady else figure("switched", wave.switched)
    if chance := figure("outbreak_chance", outbreak_chance, *setup):
        more |= {"outbreak_chance": chance.overall, "outbreak_chance_by_type": chance.by_type or None}
        undefined |= {f"outbreak_chance {kind}": reason for kind, reason in chance.undefined.items()}
    if equations_of(module).groups:
        more["R_star"] = figure("R_star", group_numbers, *setup)
        if attack is not None:
            more["cases_per_group"] = figure("cases_per_group", cases_per_group, *wave.integrated)
    found = Analysis(
        R0,
        growth,
        figure("R", _pairwise_threshold, rules, parameters, growth),
        critical,
        size,
        steady and steady.shares,
        steady and steady.stable,
        undefined,
        attack,
        figure("R_effective", reproduction_number, *setup, effective=True),
        figure("growth_effective", growth_rate, *setup, effective=True),
        rules.names(rules.spared),
        rules.names(rules.infected),
        figure("disease_free", disease_free, *setup),
        assumptions=[
            *_assumptions(rules, given, attack, bool(steady)),
            *_positions(*setup),
            *approximations(module, ending[0]),
        ],
    )
    if "R0" in undefined:
        undefined["R0_unprotected"] = undefined["R0"]
    return replace(found, R0_unprotected=R0, **more)


def _module_for_the_end(
    solver: Callable[[str], ModuleType] | None,
    module: ModuleType,
    network: Network,
    parameters: Values,
    initial: Values,
) -> ModuleType:
    from runtime.curves.problem import Problem
    from runtime.ends.final import redraws_for_ever

    rules, setup = rules_of(module), (network, parameters, initial)
    if solver and rules.readings and not rules.recurrent and redraws_for_ever(Problem.of(module, *setup)):
        with suppress(ModelError, InputError):
            if Problem.of(other := solver("effective-degree"), *setup).size <= limits.COMPARED_EQUATIONS:
                return other
    return module


def approximations(module: ModuleType, ending: ModuleType) -> Iterator[str]:
    equations = equations_of(module)
    kinds = {each.needs for each in equations.rules.transitions} if equations.method == "pairwise" else set()
    if ending is not module:
        yield "the end and the smallest seed are from the effective-degree equations, which keep a node's neighbours"
    elif "neighbourhood" in kinds:
        yield "the pairwise equations take a node's neighbours as independent; the effective-degree method is closer"
    rules = equations.rules
    ties = (each for each in rules.transitions if each.needs == "link")
    if kinds and any(each.changes_both or {each.source, each.neighbour} <= {*rules.infected} for each in ties):
        yield "where a link changes both its ends or a case, the pairwise equations can be far off; `run` checks them"
    if "departure" in kinds:
        yield "the equations take a node's links as independent given its state, though a departure changes them all"
    if "trace" in kinds:
        yield "with tracing the pairwise equations are an approximation even on trees; `run` compares with simulation"


def with_unprotected(
    found: Analysis, module: ModuleType, network: Network, parameters: Values, initial: Values
) -> Analysis:
    """For a model in which that differs from R0. The module has no spontaneous move out of a susceptible state."""
    from runtime.thresholds.figures import unprotected_number

    undefined = {key: reason for key, reason in found.undefined.items() if key != "R0_unprotected"}
    number = attempt(undefined, "R0_unprotected", unprotected_number, module, network, parameters, initial)
    return replace(found, R0_unprotected=number, undefined=undefined)


def with_rates_at_t0(found: Analysis, model: Any, method: str, closure: Any) -> Analysis:
    """The figures of a small outbreak in a `Model`, if its rates stayed as they are at t = 0."""
    from runtime.ends.groups import group_numbers
    from runtime.thresholds.figures import growth_rate, reproduction_number, unprotected_number

    undefined = dict(found.undefined)
    try:
        held = model._at_t0
        module = held._smallest_solver(method, closure)
    except ModelError as error:
        return replace(found, undefined=undefined | dict.fromkeys(("R0_at_t0", "growth_rate_at_t0"), str(error)))
    setup = held._setup[:3]
    functions: dict[str, Callable[[], Any]] = {
        "R0_at_t0": partial(reproduction_number, module, *setup),
        "growth_rate_at_t0": partial(growth_rate, module, *setup),
        "R_effective_at_t0": partial(reproduction_number, module, *setup, effective=True),
    }
    if equations_of(module).groups:
        functions["R_star_at_t0"] = partial(group_numbers, module, *setup)
    if is_protected := bool(protection(held.process, held._mean_initial)):
        unprotected = held._unprotected._smallest_solver(method, closure)
        functions["R0_unprotected_at_t0"] = partial(unprotected_number, unprotected, *setup)
    figures = {key: attempt(undefined, key, function) for key, function in functions.items()}
    if not is_protected:
        figures["R0_unprotected_at_t0"] = figures["R0_at_t0"]
    assumptions = [*found.assumptions, *_positions(module, *setup)]
    return replace(found, undefined=undefined, assumptions=assumptions, with_protection_at_t0=is_protected, **figures)


def with_units(found: Analysis, network: Network, time_unit: str | None) -> Analysis:
    by_type = {kind: share * network.nodes for kind, share in network._strata_summary().get("types", {}).items()}
    return replace(found, nodes=network.nodes, nodes_by_type=by_type, time_unit=time_unit)


def without_equations(rules: Rules, reason: str) -> Analysis:
    figures = ("attack_rate", "final_size", "endemic", "R0", "R0_unprotected", "growth_rate", "critical")
    undefined = dict.fromkeys(figures, reason)
    states = {"susceptible": rules.names(rules.spared), "infected": rules.names(rules.infected)}
    return Analysis(None, None, None, None, None, None, None, undefined, **states)  # type: ignore[arg-type]


def _pairwise_threshold(rules: Rules, parameters: Values, growth: float | None) -> float:
    if rules.readings or rules.triggers or any(each.needs == "trace" or each.steps[1:] for each in rules.transitions):
        raise Undefined("it is defined for plain contacts and moves of one node")
    rates = zip(rules.transitions, rates_by_type(rules, flat(parameters), 0.0)[:, :, 0, 0], strict=False)
    recovery = sum(rate for each, rate in rates if (each.source,) == rules.infected and not each.neighbour)
    if growth is None or rules.durations or not np.all(recovery) or np.ptp(recovery):
        raise Undefined("it needs a growth rate, and one infected state that all nodes leave at one rate")
    return float(1 + growth / np.max(recovery))


def _is_seeded(rules: Rules, given: Mapping[str, float]) -> bool:
    takes_rest = rules.states[0] in rules.infected and rules.name_of[rules.states[0]] not in given
    return takes_rest or any(given.get(name) for name in rules.names(rules.infected))


def _positions(module: ModuleType, network: Network, parameters: Values, initial: Values) -> Iterator[str]:
    """How the switches stand for the figures of a small outbreak."""
    from runtime.thresholds.population import at_the_start, without_immunity

    names = [name for name, *_ in rules_of(module).triggers]
    for population, figures, when in (
        (without_immunity, "R0, the growth rate and the threshold", "for the first cases"),
        (at_the_start, "R and growth at the start", "at t = 0"),
    ):
        if names and (problem := attempt({}, "", population, module, network, parameters, initial)):
            positions = " and ".join(f"{name} {'on' if problem.parameters[name] else 'off'}" for name in names)
            yield f"{figures} are with {positions}, as {when}"


def _assumptions(rules: Rules, given: Mapping[str, float], attack: float | None, endemic: bool) -> Iterator[str]:
    if _is_seeded(rules, given):
        return
    if endemic:
        yield "nobody is infected at the start, so the endemic state is the one that a small outbreak leads to"
    elif attack and not any(m.target in rules.infected for m in rules.transitions if not (m.neighbour or m.causes)):
        yield "nobody is infected at the start, so the attack rate is that of a vanishingly small seed"


def with_invasion(
    found: Analysis, module: ModuleType, network: Network, parameters: Values, initial: Values, invader: str
) -> Analysis:
    from runtime.ends.invasion import invasion

    undefined = dict(found.undefined)
    result = attempt(undefined, "invasion", invasion, module, network, parameters, initial, invader)
    return replace(found, invasion=result, undefined=undefined)


def with_attack_rate_sd(
    found: Analysis, noisy_module: Callable[[], ModuleType], network: Network, parameters: Values, initial: Values
) -> Analysis:
    """The noise is derived only when the figure is asked for."""

    def figure() -> float:
        from runtime.chance.spread import attack_rate_sd

        if found.attack_rate is None:
            raise Undefined(found.undefined["attack_rate"])
        module = noisy_module()
        try:
            return attack_rate_sd(module, network, parameters, initial, found.attack_rate)
        except InputError as error:  # its equations may be too many, where the others' are not
            raise Undefined(str(error)) from None

    return found.with_spread(partial(attempt, found.undefined, "attack_rate_sd", figure))


def with_simulation(found: Analysis, module: ModuleType, setup: Any) -> Analysis:
    from runtime.studies.takeoff import simulated_attack_rate

    undefined = dict(found.undefined)
    return replace(
        found, simulated=attempt(undefined, "simulated", simulated_attack_rate, module, setup), undefined=undefined
    )
