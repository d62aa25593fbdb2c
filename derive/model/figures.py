"""A model's headline numbers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime.arguments import flat, rates_by_type
from runtime.errors import SolverError, Undefined
from runtime.interface import Rules, Values, rules_of, twins
from runtime.networks.initial import given_shares
from runtime.networks.network import Network

if TYPE_CHECKING:
    from runtime.equations.invasion import Invasion

_LABELS = {
    "attack_rate": "attack rate",
    "attack_rate_by_type": "  by type",
    "endemic": "endemic state",
    "endemic_by_type": "  by type",
    "infections_by_layer": "infections by layer",
    "final_size": "final size, 1 - S",
    "R_effective": "R at the start",
    "growth_effective": "growth at the start",
    "R0": "R0",
    "growth_rate": "growth rate",
    "R": "R = 1 + growth/gamma",
    "critical": "at the threshold",
}


@dataclass(frozen=True, repr=False)
class Analysis:
    """A figure that does not exist for the model is None, and `undefined` says why."""

    R0: float | None
    growth_rate: float | None
    R: float | None  # the pairwise threshold 1 + growth/gamma, which is not R0
    critical: dict[str, float | None] | None  # each parameter's value at the threshold, the others fixed
    final_size: float | None
    endemic: dict[str, float] | None
    stable: bool | None  # of the endemic state
    undefined: dict[str, str]
    attack_rate: float | None = None
    R_effective: float | None = None
    growth_effective: float | None = None
    susceptible: list[str] = field(default_factory=list)
    infected: list[str] = field(default_factory=list)
    disease_free: dict[str, float] | None = None  # the population of R0
    invasion: "Invasion | None" = None
    assumptions: list[str] = field(default_factory=list)
    attack_rate_by_type: dict[str, float] | None = None
    endemic_by_type: dict[str, float] | None = None  # the share of each type that is infected
    infections_by_layer: dict[str, float] | None = None  # each layer's share of them

    def rows(self) -> list[tuple[str, str]]:
        """Figures that are missing for one reason share a row."""
        rows = [(label, self._shown(key)) for key, label in _LABELS.items() if getattr(self, key) is not None]
        rows += self._invasion_rows()
        missing: dict[str, list[str]] = {}
        for key, reason in self.undefined.items():
            if not self._goes_without_saying(key):
                missing.setdefault(reason, []).append(
                    _LABELS.get(key, key.replace("_", " ", key.startswith("disease")))
                )
        rows += [("not found", f"{', '.join(labels)}: {reason}") for reason, labels in missing.items()]
        rows.append(
            ("states", f"susceptible: {', '.join(self.susceptible)}; infected: {', '.join(self.infected) or 'none'}")
        )
        if self.disease_free and sum(map(bool, self.disease_free.values())) > 1:
            rows.append(("without immunity", _listed(self.disease_free)))
        return rows + [("assumed", line) for line in self.assumptions]

    def _goes_without_saying(self, key: str) -> bool:
        if key in ("final_size", "attack_rate"):
            return self.endemic is not None
        return key in ("R", "disease_free") or (key == "endemic" and self.final_size is not None)

    def _shown(self, key: str) -> str:
        value = getattr(self, key)
        if key == "endemic":
            return f"{_listed(value)} ({'stable' if self.stable else 'unstable'})"
        return _listed(value) if isinstance(value, dict) else f"{value:.6g}"

    def _invasion_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.invasion:
            outcome = "invades" if found.growth_rate > 0 else "does not invade"
            yield "invasion", f"{', '.join(found.invader)} {outcome}: growth rate {found.growth_rate:.6g}"
            yield "into", _listed(found.resident)
            if found.critical:
                yield "it just invades at", _listed(found.critical)
            yield from (("not found", reason) for reason in found.undefined.values())

    def __repr__(self) -> str:
        return "\n".join(f"{label:<22}{value}" for label, value in self.rows())


def _listed(values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items() if value is not None) or "none"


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
    from runtime.equations.final import Wave
    from runtime.equations.population import disease_free
    from runtime.equations.steady import endemic_state
    from runtime.equations.thresholds import critical_value, growth_rate, reproduction_number

    undefined: dict[str, str] = {}
    rules, setup, figure = rules_of(module), (module, network, parameters, initial), partial(attempt, undefined)
    wave = Wave(*setup)
    attack, size = figure("attack_rate", wave.attack_rate), figure("final_size", wave.final_size)
    steady = figure("endemic", endemic_state, *setup)
    R0, growth = figure("R0", reproduction_number, *setup), figure("growth_rate", growth_rate, *setup)
    critical = None
    if growth is None:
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
    return replace(found, **more)


def _pairwise_threshold(rules: Rules, parameters: Values, growth: float | None) -> float:
    rates = zip(rules.transitions, rates_by_type(rules, flat(parameters), 0.0)[:, :, 0, 0], strict=False)
    recovery = sum(rate for each, rate in rates if (each.source,) == rules.infected and not each.neighbour)
    if growth is None or not np.all(recovery) or np.ptp(recovery):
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
    from runtime.equations.invasion import invasion

    undefined = dict(found.undefined)
    result = attempt(undefined, "invasion", invasion, module, network, parameters, initial, invader)
    return replace(found, invasion=result, undefined=undefined)
