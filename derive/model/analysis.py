"""A model's headline numbers, and how they print."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from runtime.output.tables import Tabular, figure_columns, html_table
from runtime.output.words import listed, moment, people, per, percent, points, ratio, rounded, share_of, span

if TYPE_CHECKING:
    from runtime.ends.course import Switched
    from runtime.ends.invasion import Invasion
    from runtime.studies.takeoff import Simulated
    from runtime.thresholds.survey import Partners, Survey

_LABELS = {
    "attack_rate": "attack rate",
    "attack_rate_sd": "  standard deviation",
    "attack_rate_by_type": "  by type",
    "endemic": "endemic state",
    "endemic_by_type": "  by type",
    "wave_period": "period of damped waves",
    "infections_by_layer": "infections by layer",
    "final_size": "no longer susceptible",
    "outbreak_chance": "chance of an outbreak",
    "outbreak_chance_by_type": "  by type",
    "R_star": "R*, group to group",
    "R_effective": "R at the start",
    "growth_effective": "growth at the start",
    "R0_unprotected": "R0 without protection",
    "R0": "R0",
    "growth_rate": "growth rate",
    "R_star_at_t0": "R* at t = 0",
    "R0_at_t0": "R0 at t = 0",
    "R0_unprotected_at_t0": "  without protection",
    "R_effective_at_t0": "R at t = 0",
    "growth_rate_at_t0": "growth rate at t = 0",
    "R": "R = 1 + growth*stay",
    "critical": "at the threshold",
    "critical_seed": "smallest seed",
}
_PROTECTED_LABELS = {"R0": "R0 with protection", "growth_rate": "growth with protection"}
_MISSING_LABELS = {
    "attack_rate_sd": "the attack rate's standard deviation",
    "final_size": "the share no longer susceptible",
    "critical": "threshold",
    "switched": "the switches' times",
    "simulated": "simulated attack rate",
    "R0_unprotected_at_t0": "R0 without protection at t = 0",
}
_AT_T0 = {key: f"{key}_at_t0" for key in ("R0", "growth_rate", "R_effective", "R0_unprotected", "R_star")}
HELD_AT_T0 = "figures at t = 0 are for a small outbreak, with whatever depends on time held at its value then"
_NOBODY = 1e-12  # less is the solvers' rounding


@dataclass(frozen=True, repr=False)
class Analysis(Tabular):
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
    outbreak_chance: float | None = None  # that one case starts a large outbreak
    R_star: dict[str, float] | None = None  # for each layer of groups
    cases_per_group: dict[str, dict[int, list[float]]] | None = (
        None  # by layer and size: the shares with 0, 1, ... cases
    )
    simulated: "Simulated | None" = None  # on a measured network
    outbreak_chance_by_type: dict[str, float | None] | None = None  # given the type of the first case
    R0_unprotected: float | None = None  # with everybody susceptible
    with_protection: bool = False  # whether R0, the growth rate and the critical values include some
    critical_seed: float | None = None  # the least share that starts a cascade, where a small seed cannot
    switched: "dict[str, Switched] | None" = None  # over the whole epidemic
    wave_period: float | None = None  # of the damped waves about a stable endemic state
    partners: "Survey | None" = None  # at the balance without infection
    # Where rates depend on time: the figures of the same model with its rates held as they are at t = 0.
    R0_at_t0: float | None = None
    growth_rate_at_t0: float | None = None
    R_effective_at_t0: float | None = None
    R0_unprotected_at_t0: float | None = None
    R_star_at_t0: dict[str, float] | None = None
    with_protection_at_t0: bool = False
    nodes: int | None = None
    nodes_by_type: dict[str, float] = field(default_factory=dict)
    time_unit: str | None = None

    def with_spread(self, find: Callable[[], float | None]) -> "Analysis":
        vars(self)["_find_spread"] = find
        return self

    @cached_property
    def attack_rate_sd(self) -> float | None:
        """Between large outbreaks. It needs equations of its own, so it is worked out on first use."""
        return vars(self).pop("_find_spread", lambda: None)()

    def __getstate__(self) -> dict[str, Any]:
        return {"attack_rate_sd": self.attack_rate_sd, **vars(self)}

    def as_dict(self) -> dict[str, Any]:
        return {"attack_rate_sd": self.attack_rate_sd, **asdict(self)}

    @property
    def warning(self) -> str | None:
        if not self.simulated or self.attack_rate is None:
            return None
        if abs(self.attack_rate - self.simulated.attack_rate) <= max(0.02, 4 * self.simulated.error):
            return None
        return (
            f"the equations give an attack rate of {_percent(self.attack_rate)}, but exact runs on this network give "
            f"{_percent(self.simulated.attack_rate)}; trust the runs, and see `netderive run` for the causes"
        )

    @property
    def columns(self) -> Mapping[str, Any]:
        return figure_columns(self.as_dict())

    def rows(self) -> list[tuple[str, str]]:
        """The figures that exist, each with its label."""
        rows = [(label, self._shown(key)) for key, label in self._labels.items() if self._is_shown(key)]
        rows = [*self._simulated_rows(), *rows, *self._switch_rows(), *self._group_rows(), *self._invasion_rows()]
        rows += self._partner_rows()
        rows.append(
            ("states", f"susceptible: {', '.join(self.susceptible)}; infected: {', '.join(self.infected) or 'none'}")
        )
        if self.disease_free and sum(map(bool, self.disease_free.values())) > 1:
            rows.append(
                (
                    "before the outbreak" if self.with_protection else "without immunity",
                    self._by_state(self.disease_free),
                )
            )
        return rows

    def notes(self) -> list[str]:
        """What the figures rest on."""
        return [HELD_AT_T0] * any(self._is_shown(key) for key in _AT_T0.values()) + self.assumptions

    def missing(self) -> list[str]:
        """The figures that do not apply, with the reason. Those with one reason share a line."""
        labels, missing = self._labels | _MISSING_LABELS, dict[str, list[str]]()
        for key, reason in self.undefined.items():
            if not self._goes_without_saying(key):
                missing.setdefault(reason, []).append(_label(key, labels))
        for key, reason in self.invasion.undefined.items() if self.invasion else ():
            missing.setdefault(reason, []).append(f"the value of {key} at which it just invades")
        return [why_missing(listed(dict.fromkeys(names)), reason) for reason, names in missing.items()]

    def _remarks(self) -> list[str]:
        """What stands under the rows."""
        missing = self.missing()
        note = ["Not given for this model:", *(f"- {line}" for line in missing)] if missing else []
        return [*(f"Assumed: {line}." for line in self.notes()), *note]

    @property
    def _labels(self) -> dict[str, str]:
        return _LABELS | (_PROTECTED_LABELS if self.with_protection else {})

    def _is_shown(self, key: str) -> bool:
        value = getattr(self, key)
        if key == "R0_unprotected" and not self.with_protection and value == self.R0:
            return False
        if key == "R0_unprotected_at_t0" and self.R0_unprotected is not None:
            return False
        if key == "final_size" and value is not None and self.attack_rate is not None:
            return not math.isclose(value, self.attack_rate, abs_tol=1e-5)
        if key in ("R0_unprotected_at_t0", "R_effective_at_t0") and value and self.R0_at_t0:
            return not math.isclose(value, self.R0_at_t0, rel_tol=1e-9)
        return value is not None

    def _goes_without_saying(self, key: str) -> bool:
        if (twin := _AT_T0.get("growth_rate" if key == "growth_effective" else key)) and (
            getattr(self, twin) is not None or twin in self.undefined
        ):
            return True
        if key in ("final_size", "attack_rate", "outbreak_chance", "R_star"):
            return self.endemic is not None
        if key == "attack_rate_sd":
            return self.attack_rate is None
        if key == "critical_seed":
            return (self.growth_effective or 0) > 0 or self.undefined.get("growth_effective") == self.undefined[key]
        if key == "R0_unprotected":
            return not self.with_protection or "R0_at_t0" in self.undefined or self.R0_at_t0 is not None
        return key in ("R", "disease_free") or (key == "endemic" and self.final_size is not None)

    def _shown(self, key: str) -> str:
        value = getattr(self, key)
        if key == "attack_rate":
            return self._share(value)
        if key == "final_size":
            return f"{self._share(value)} end outside {' and '.join(self.susceptible)}, infected or not"
        if key in ("attack_rate_by_type", "endemic_by_type"):
            shares = ", ".join(f"{kind} {self._share(share, kind)}" for kind, share in value.items())
            return f"infected: {shares}" if key == "endemic_by_type" else shares
        if key == "endemic":
            return f"{self._by_state(value)}; {'stable' if self.stable else 'unstable'}"
        if key == "attack_rate_sd":
            count = f" ({people(value * self.nodes)})" if self.nodes else ""
            return f"{points(value)}{count} between large outbreaks"
        if key in ("infections_by_layer", "outbreak_chance_by_type"):
            return (
                ", ".join(f"{name} {_percent(share)}" for name, share in value.items() if share is not None) or "none"
            )
        if key == "outbreak_chance":
            return f"{_percent(value)} that one case starts a large one"
        if key == "critical_seed":
            return f"{self._share(value, digits=3)}, at random: a smaller seed cannot start a cascade"
        if key == "critical":
            return _values(value) + " (with protection)" * self.with_protection
        if key == "wave_period":
            return span(value, self.time_unit)
        if key.startswith("growth"):
            return self._growth(value) + self._protected_at_t0(key)
        if isinstance(value, dict):
            return ", ".join(f"{layer} {ratio(number)}" for layer, number in value.items())
        return ratio(value) + self._protected_at_t0(key)

    def _protected_at_t0(self, key: str) -> str:
        return " (with protection)" * (self.with_protection_at_t0 and key in ("R0_at_t0", "growth_rate_at_t0"))

    def _share(self, share: float, kind: str | None = None, error: float = 0.0, digits: int = 2) -> str:
        size = self.nodes if kind is None else round(self.nodes_by_type.get(kind, 0))
        share = share if abs(share) > _NOBODY else 0.0
        return share_of(share, size, error, digits) if size else percent(share, error, digits)

    def _by_state(self, shares: Mapping[str, float]) -> str:
        return ", ".join(f"{state} {self._share(share)}" for state, share in shares.items())

    def _growth(self, rate: float) -> str:
        if abs(rate) < _NOBODY:
            return "0: cases neither grow nor fall"
        time = span(math.log(2) / abs(rate), self.time_unit, digits=2)
        return f"{rounded(rate)} {per(self.time_unit)}: cases {'double' if rate > 0 else 'halve'} in {time}"

    def _simulated_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.simulated:
            low, *_, high = map(_percent, found.quantiles.values())
            error = f"a standard error of {rounded(100 * found.error, 1)} percentage points"
            mean = self._share(found.attack_rate, error=found.error, digits=3)
            yield "simulated attack rate", f"{mean}, with {error}; nine runs in ten end between {low} and {high}"
        if self.warning:
            yield "warning", self.warning

    def _switch_rows(self) -> Iterator[tuple[str, str]]:
        when = partial(moment, unit=self.time_unit)
        for name, found in (self.switched or {}).items():
            spans = [
                f"from {when(on)} " + ("for good" if off is None else f"to {when(off)}") for on, off in found.periods
            ]
            if len(spans) > 4:
                spans[2:-1] = [f"{len(spans) - 3} more times"]
            in_all = f"; {span(found.time_on, self.time_unit)} in all" if found.time_on else ""
            yield "switch", f"{name} is on {', '.join(spans)}{in_all}" if spans else f"{name} is never on"

    def _group_rows(self) -> Iterator[tuple[str, str]]:
        for layer, sizes in (self.cases_per_group or {}).items():
            shown = [size for size in sizes if size > 1]
            for size in shown if len(shown) <= 5 else [*shown[:4], shown[-1]]:
                shares = ", ".join(f"{100 * share:.0f}%" for share in sizes[size])
                yield "cases per group", f"{layer} of {size}, with 0 to {size} cases: {shares}"

    def _partner_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.partners:
            yield "partners", f"{self._partners(found.overall)} (at the balance without infection)"
            yield from (("  by type", f"{kind}: {self._partners(each)}") for kind, each in found.by_type.items())
            for layer, each in found.by_layer.items() if len(found.by_layer) > 1 else ():
                yield "  by layer", f"{layer}: {self._partners(each)}"
                for kind, own in found.by_layer_and_type.get(layer, {}).items():
                    yield "    by type", f"{kind}: {self._partners(own)}"

    def _partners(self, found: "Partners") -> str:
        lasting = f", lasting {span(found.duration, self.time_unit)}" if found.duration else ""
        return (
            f"{_percent(found.none)} have none, {_percent(found.one)} one and {_percent(found.more)} more; "
            f"{rounded(found.mean)} on average{lasting}; {rounded(found.new_partners)} new {per(self.time_unit)}"
        )

    def _invasion_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.invasion:
            outcome = "invades" if found.growth_rate > 0 else "does not invade"
            yield (
                "invasion",
                f"{', '.join(found.invader)} {outcome}, at a growth rate of {self._growth(found.growth_rate)}",
            )
            yield "into", self._by_state(found.resident)
            if found.critical:
                yield "it just invades at", _values(found.critical)

    def _text(self, more: Sequence[tuple[str, str]] = ()) -> str:
        table = "\n".join(f"{label:<22} {value}" for label, value in (*self.rows(), *more))
        return "\n\n".join(filter(None, [table, "\n".join(self._remarks())]))

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        return html_table(self.rows(), remarks=self._remarks())


def _label(key: str, labels: Mapping[str, str]) -> str:
    figure, _, name = key.partition(" ")
    if figure == "outbreak_chance" and name:
        return f"{labels[figure]} from the type {name}"
    return f"the threshold of {name}" if figure == "critical" and name else labels.get(key, key).strip()


def why_missing(figures: str, reason: str) -> str:
    if figures.startswith("the threshold of") and reason.startswith("no value of"):
        return reason
    return f"{figures}: {re.sub('^the [^:;]+? figure does not take', 'not worked out for models with', reason)}"


def _percent(share: float) -> str:
    return percent(share if abs(share) > _NOBODY else 0.0)


def _values(values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items() if value is not None) or "none"
