"""A model's headline numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from runtime.errors import SolverError, Undefined
from runtime.modules import Values, rates_at
from runtime.network import Network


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

    def rows(self) -> list[tuple[str, str]]:
        def listed(values: dict[str, Any]) -> str:
            return ", ".join(f"{name} = {value:.6g}" for name, value in values.items() if value is not None) or "none"

        rows = []
        for key, label in _LABELS.items():
            if (value := getattr(self, key)) is not None:
                shown = listed(value) if isinstance(value, dict) else f"{value:.6g}"
                rows.append((label, shown + (" (stable)" if self.stable else " (unstable)") * (key == "endemic")))
            elif key in self.undefined:
                rows.append((label, f"none: {self.undefined[key]}"))
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{label:<22}{value}" for label, value in self.rows())


_LABELS = {
    "R0": "R0",
    "growth_rate": "growth rate",
    "R": "R = 1 + growth/gamma",
    "critical": "at the threshold",
    "final_size": "final size, 1 - S",
    "endemic": "endemic state",
}


def analyse(
    module: ModuleType, network: Network, parameters: Values, initial: Values, variable: Sequence[str]
) -> Analysis:
    from runtime.final import final_size
    from runtime.steady import endemic_state
    from runtime.thresholds import critical_value, growth_rate, reproduction_number

    undefined: dict[str, str] = {}

    def figure(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            value = function(module, network, parameters, *arguments)
        except (Undefined, SolverError) as error:
            undefined[key] = str(error)
            return None
        if isinstance(value, float) and value == float("inf"):
            undefined[key] = "it is infinite: some infected nodes never stop transmitting"
            return None
        return value

    R0, growth = figure("R0", reproduction_number), figure("growth_rate", growth_rate)
    critical = None if growth is None else {name: figure(f"critical {name}", critical_value, name) for name in variable}
    rates = rates_at(module, parameters, 0.0)[:, 0]
    recovery = sum(
        rate for rate, t in zip(rates, module.TRANSITIONS, strict=False) if (t[0],) == module.INFECTED and not t[1]
    )
    R = float(1 + growth / recovery) if growth is not None and recovery else None
    size = None if module.RECURRENT else figure("final_size", final_size, initial)
    steady = figure("endemic", endemic_state, initial) if module.RECURRENT else None
    return Analysis(R0, growth, R, critical, size, steady and steady.shares, steady and steady.stable, undefined)
