"""Find a model's headline numbers, or the reason why one is missing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from derive.model.analysis import Analysis
from runtime.arguments import flat, rates_by_type
from runtime.errors import InputError, SolverError, Undefined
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
    module: ModuleType, network: Network, parameters: Values, initial: Values, variable: Sequence[str]
) -> Analysis:
    from runtime.chance.outbreak import outbreak_chance
    from runtime.ends.final import wave_of
    from runtime.ends.groups import cases_per_group, group_numbers
    from runtime.ends.steady import endemic_state
    from runtime.thresholds.figures import critical_value, growth_rate, reproduction_number
    from runtime.thresholds.population import disease_free

    undefined: dict[str, str] = {}
    rules, setup, figure = rules_of(module), (module, network, parameters, initial), partial(attempt, undefined)
    wave = wave_of(*setup)
    attack, size = figure("attack_rate", wave.attack_rate), figure("final_size", wave.final_size)
    steady = figure("endemic", endemic_state, *setup)
    R0, growth = figure("R0", reproduction_number, *setup), figure("growth_rate", growth_rate, *setup)
    critical = None
    if growth is None and R0 is None:
        undefined["critical"] = undefined["growth_rate"]
    else:
        critical = {
            name: figure(f"critical {name}", critical_value, *setup[:3], name, initial=initial) for name in variable
        }
    more: dict[str, Any] = {}
    if network.types and attack is not None:
        more["attack_rate_by_type"] = wave.attack_rate_by_type()
    if network.types and steady:
        infected = rules.names(rules.infected)
        more["endemic_by_type"] = {
            kind: sum(steady.by_type[n] for n in twins(infected, [kind])) for kind in network.types
        }
    if network.layers[1:] and (steady or size is not None):
        more["infections_by_layer"] = (
            steady.by_layer if steady else figure("infections_by_layer", wave.infections_by_layer)
        )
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
        assumptions=list(_assumptions(rules, given_shares(network, initial, parameters), attack, bool(steady))),
    )
    if "R0" in undefined:
        undefined["R0_unprotected"] = undefined["R0"]
    return replace(found, R0_unprotected=R0, **more)


def with_unprotected(
    found: Analysis, module: ModuleType, network: Network, parameters: Values, initial: Values
) -> Analysis:
    """For a model in which that differs from R0. The module has no spontaneous move out of a susceptible state."""
    from runtime.thresholds.figures import unprotected_number

    undefined = {key: reason for key, reason in found.undefined.items() if key != "R0_unprotected"}
    number = attempt(undefined, "R0_unprotected", unprotected_number, module, network, parameters, initial)
    return replace(found, R0_unprotected=number, undefined=undefined)


def without_equations(rules: Rules, reason: str) -> Analysis:
    figures = ("attack_rate", "final_size", "endemic", "R0", "R0_unprotected", "growth_rate", "critical")
    undefined = dict.fromkeys(figures, reason)
    states = {"susceptible": rules.names(rules.spared), "infected": rules.names(rules.infected)}
    return Analysis(None, None, None, None, None, None, None, undefined, **states)  # type: ignore[arg-type]


def _pairwise_threshold(rules: Rules, parameters: Values, growth: float | None) -> float:
    rates = zip(rules.transitions, rates_by_type(rules, flat(parameters), 0.0)[:, :, 0, 0], strict=False)
    recovery = sum(rate for each, rate in rates if (each.source,) == rules.infected and not each.neighbour)
    if growth is None or rules.durations or not np.all(recovery) or np.ptp(recovery):
        raise Undefined("it needs a growth rate, and one infected state that all nodes leave at one rate")
    return float(1 + growth / np.max(recovery))


def _assumptions(rules: Rules, given: Mapping[str, float], attack: float | None, endemic: bool) -> Iterator[str]:
    takes_rest = rules.states[0] in rules.infected and rules.name_of[rules.states[0]] not in given
    if takes_rest or any(given.get(name) for name in rules.names(rules.infected)):
        return
    if endemic:
        yield "nobody is infected at the start, so the endemic state is the one that a small outbreak leads to"
    elif attack and not any(each.target in rules.infected for each in rules.transitions if not each.neighbour):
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
