"""A model's headline numbers, and how they print."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runtime.ends.course import Switched
    from runtime.ends.invasion import Invasion
    from runtime.studies.takeoff import Simulated
    from runtime.thresholds.survey import Survey

_LABELS = {
    "attack_rate": "attack rate",
    "attack_rate_sd": "  standard deviation",
    "attack_rate_by_type": "  by type",
    "endemic": "endemic state",
    "endemic_by_type": "  by type",
    "wave_period": "period of damped waves",
    "infections_by_layer": "infections by layer",
    "final_size": "final size, 1 - S",
    "outbreak_chance": "chance of an outbreak",
    "outbreak_chance_by_type": "  by type",
    "R_star": "R*, group to group",
    "R_effective": "R at the start",
    "growth_effective": "growth at the start",
    "R0_unprotected": "R0 without protection",
    "R0": "R0",
    "growth_rate": "growth rate",
    "R": "R = 1 + growth/gamma",
    "critical": "at the threshold",
    "critical_seed": "smallest seed",
}
_PROTECTED_LABELS = {"R0": "R0 with protection", "growth_rate": "growth with protection"}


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
            f"the equations give an attack rate of {self.attack_rate:.3f}, but exact runs on this network give "
            f"{self.simulated.attack_rate:.3f}; trust the runs, and see `netderive run` for the causes"
        )

    def rows(self) -> list[tuple[str, str]]:
        """Figures that are missing for one reason share a row."""
        labels = _LABELS | (_PROTECTED_LABELS if self.with_protection else {})
        if not self.with_protection and self.R0_unprotected == self.R0:
            del labels["R0_unprotected"]
        rows = [(label, self._shown(key)) for key, label in labels.items() if getattr(self, key) is not None]
        rows = [*self._simulated_rows(), *rows, *self._switch_rows(), *self._group_rows(), *self._invasion_rows()]
        rows += self._partner_rows()
        missing: dict[str, list[str]] = {}
        for key, reason in self.undefined.items():
            if not self._goes_without_saying(key):
                missing.setdefault(reason, []).append(_label(key, labels))
        rows += [("not found", f"{', '.join(labels)}: {reason}") for reason, labels in missing.items()]
        rows.append(
            ("states", f"susceptible: {', '.join(self.susceptible)}; infected: {', '.join(self.infected) or 'none'}")
        )
        if self.disease_free and sum(map(bool, self.disease_free.values())) > 1:
            rows.append(("without immunity", _listed(self.disease_free)))
        return rows + [("assumed", line) for line in self.assumptions]

    def _goes_without_saying(self, key: str) -> bool:
        if key in ("final_size", "attack_rate", "outbreak_chance", "R_star"):
            return self.endemic is not None
        if key == "attack_rate_sd":
            return self.attack_rate is None
        if key == "critical_seed":
            return (self.growth_effective or 0) > 0 or self.undefined.get("growth_effective") == self.undefined[key]
        if key == "R0_unprotected":
            return not self.with_protection
        return key in ("R", "disease_free") or (key == "endemic" and self.final_size is not None)

    def _shown(self, key: str) -> str:
        value = getattr(self, key)
        if key == "endemic":
            return f"{_listed(value)} ({'stable' if self.stable else 'unstable'})"
        if key == "attack_rate_sd":
            return f"{value:.2g} between large outbreaks"
        if key == "critical_seed":
            return f"{value:.4g} of the nodes, at random: a smaller seed cannot start a cascade"
        if key == "critical" and self.with_protection:
            return f"{_listed(value)} (with protection)"
        return _listed(value) if isinstance(value, dict) else f"{value:.6g}"

    def _simulated_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.simulated:
            low, *_, high = found.quantiles.values()
            spread = f"standard error {found.error:.1g}; nine runs in ten end between {low:.3f} and {high:.3f}"
            yield "simulated attack rate", f"{found.attack_rate:.3f} ({spread})"
        if self.warning:
            yield "warning", self.warning

    def _switch_rows(self) -> Iterator[tuple[str, str]]:
        for name, found in (self.switched or {}).items():
            spans = [f"from {on:.4g} " + ("for good" if off is None else f"to {off:.4g}") for on, off in found.periods]
            if len(spans) > 4:
                spans[2:-1] = [f"{len(spans) - 3} more times"]
            in_all = f"; {found.time_on:.4g} in all" if found.time_on else ""
            yield "switch", f"{name} is on {', '.join(spans)}{in_all}" if spans else f"{name} is never on"

    def _group_rows(self) -> Iterator[tuple[str, str]]:
        for layer, sizes in (self.cases_per_group or {}).items():
            shown = [size for size in sizes if size > 1]
            for size in shown if len(shown) <= 5 else [*shown[:4], shown[-1]]:
                yield "cases per group", f"{layer} of {size}, from none up: {' '.join(f'{x:.3f}' for x in sizes[size])}"

    def _partner_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.partners:
            yield "partners", f"{found.overall} (at the balance without infection)"
            yield from (("  by type", f"{kind}: {each}") for kind, each in found.by_type.items())
            for layer, each in found.by_layer.items() if len(found.by_layer) > 1 else ():
                yield "  by layer", f"{layer}: {each}"
                for kind, own in found.by_layer_and_type.get(layer, {}).items():
                    yield "    by type", f"{kind}: {own}"

    def _invasion_rows(self) -> Iterator[tuple[str, str]]:
        if found := self.invasion:
            outcome = "invades" if found.growth_rate > 0 else "does not invade"
            yield "invasion", f"{', '.join(found.invader)} {outcome}: growth rate {found.growth_rate:.6g}"
            yield "into", _listed(found.resident)
            if found.critical:
                yield "it just invades at", _listed(found.critical)
            yield from (("not found", reason) for reason in found.undefined.values())

    def __repr__(self) -> str:
        return "\n".join(f"{label:<23}{value}" for label, value in self.rows())


def _label(key: str, labels: Mapping[str, str]) -> str:
    figure, _, kind = key.partition(" ")
    if figure == "outbreak_chance" and kind:
        return f"{labels[figure]} from the type {kind}"
    return "the switches' times" if key == "switched" else labels.get(key, key).strip()


def _listed(values: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items() if value is not None) or "none"
