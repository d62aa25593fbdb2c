"""The figures of each scenario, with their ranges over the draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from runtime.interface import Array
from runtime.output.tables import Table, Tabular, apart_from
from runtime.studies.scenarios.sensitivity import Sensitivity, sensitivity

_RANGE = (0.025, 0.975)
_OF_PEOPLE = ("attack_rate", "infections", "endemic", "averted", "endemic_fall", "peak")
ORDER = (
    *("attack_rate", "infections", "averted", "averted_share", "endemic", "endemic_fall"),
    *("peak", "peak_time", "R0", "R_effective", "R0_at_t0", "R_effective_at_t0"),
)


def parts_of(name: str) -> tuple[bool, str, str]:
    """Of `simulated_peak[child]`: whether it is simulated, the figure and the type."""
    figure, _, kind = name.removeprefix("simulated_").partition("[")
    return name.startswith("simulated_"), figure, kind[:-1]


@dataclass(frozen=True, repr=False, eq=False)
class Findings(Tabular):
    """The numbers of `Scenarios`."""

    changes: Mapping[str, Mapping[str, float]]
    uncertainty: Mapping[str, str]  # each uncertain parameter's law, in words
    undefined: Mapping[str, str]
    left_out: list[dict[str, Any]]  # each draw that was invalid or failed: its number, values, scenario and reason
    warnings: list[str]  # what may make the answer misleading
    notes: list[str]
    method: str | None
    runs: int
    seed: int
    time_unit: str | None
    _values: Mapping[str, Mapping[str, Array]]  # by scenario and figure, for each draw or run that is kept
    _curves: Mapping[str, Mapping[str, Array]]  # by scenario, the `curve` and the `simulated_curve` of each of them
    _drawn: Mapping[str, Array]
    _draw_numbers: Array
    _draw_of_run: Array  # places among the draws that are kept
    _times: Array
    _people: Mapping[str, int]  # of each type, and of all under ""
    _labels: Mapping[str, str]  # where a figure needs more than its usual name
    _runs_lead: bool  # there are no equations, or the simulations depart from them

    @cached_property
    def figures(self) -> dict[str, dict[str, dict[str, Any]]]:
        return {
            scenario: {name: self._summary(name, values) for name, values in own.items()}
            for scenario, own in self._values.items()
        }

    def _summary(self, name: str, values: Array) -> dict[str, Any]:
        is_simulated, figure, kind = parts_of(name)
        low, high = np.quantile(values, _RANGE).tolist()
        found: dict[str, Any] = {"mean": low if np.ptp(values) == 0 else float(values.mean()), "low": low, "high": high}
        if figure in _OF_PEOPLE:
            found["people"] = {key: share * self._people[kind] for key, share in found.items()}
        if is_simulated and len(values) > 1:
            found["se"] = float(values.std(ddof=1) / len(values) ** 0.5)
        return found

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        rows = [(scenario, name, each) for scenario, own in self.figures.items() for name, each in own.items()]
        found = {"scenario": [row[0] for row in rows], "figure": [row[1] for row in rows]}
        found |= {key: [each[key] for *_, each in rows] for key in ("mean", "low", "high")}
        for key in ("mean", "low", "high"):
            found[f"people_{key}"] = [each.get("people", {}).get(key, np.nan) for *_, each in rows]
        if self.runs:
            found["se"] = [each.get("se", np.nan) for *_, each in rows]
        return {name: np.array(column) for name, column in found.items()}

    @property
    def draws(self) -> Table:
        """A row for each scenario and draw: the values drawn, even if it overrides them, and the figures."""
        names = dict.fromkeys(name for own in self._values.values() for name in own if not parts_of(name)[0])
        count, scenarios = len(self._draw_numbers), list(self._values)
        ours = {"scenario": np.repeat(scenarios, count), "draw": np.tile(self._draw_numbers, len(scenarios))}
        drawn = {name: np.tile(column, len(scenarios)) for name, column in self._drawn.items()}
        figures = {
            name: np.concatenate([own.get(name, np.full(count, np.nan)) for own in self._values.values()])
            for name in names
        }
        first, last = ({apart_from(drawn, name): each for name, each in part.items()} for part in (ours, figures))
        return Table(first | drawn | last)

    @cached_property
    def _bands(self) -> dict[str, dict[str, Array]]:
        """The median, low and high of each curve."""
        return {
            scenario: {name: np.quantile(curves, (0.5, *_RANGE), axis=0) for name, curves in own.items()}
            for scenario, own in self._curves.items()
        }

    @property
    def curves(self) -> Table:
        """The share infected in each scenario over time: its median, and the range of 95% at each time."""
        found = {
            "scenario": np.repeat(list(self._bands), len(self._times)),
            "t": np.tile(self._times, len(self._bands)),
        }
        for name in next(iter(self._bands.values())):
            bands = np.hstack([own[name] for own in self._bands.values()])
            found |= {
                name.replace("curve", key): row for key, row in zip(("median", "low", "high"), bands, strict=True)
            }
        return Table(found)

    @cached_property
    def _sensitivities(self) -> dict[str, dict[str, Sensitivity]]:
        found: dict[str, dict[str, Sensitivity]] = {}
        varying = {name: column for name, column in self._drawn.items() if np.ptp(column)}
        for scenario, own in self._values.items():
            for name, values in own.items():
                is_simulated, figure, kind = parts_of(name)
                if kind or (is_simulated and self.method):
                    continue
                is_difference = figure.startswith("averted") or figure == "endemic_fall"
                draws = {
                    parameter: column[self._draw_of_run] if is_simulated else column
                    for parameter, column in varying.items()
                    if is_difference or parameter not in self.changes[scenario]
                }
                if each := sensitivity(draws, values):
                    found.setdefault(scenario, {})[name] = each
        return found

    @property
    def sensitivity(self) -> dict[str, dict[str, dict[str, float]]]:
        """Partial rank correlations by scenario, figure and parameter. A figure that does not vary has none."""
        return {
            scenario: {name: each.correlations for name, each in own.items()}
            for scenario, own in self._sensitivities.items()
        }

    def as_dict(self) -> dict[str, Any]:
        explained = {
            scenario: {name: each.explained for name, each in own.items()}
            for scenario, own in self._sensitivities.items()
        }
        return {
            "scenarios": self.figures,
            "changes": self.changes,
            "uncertainty": self.uncertainty,
            "sensitivity": self.sensitivity,
            "sensitivity_explained": explained,
            "draws": len(self._draw_numbers),
            "runs": self.runs,
            "seed": self.seed,
            "method": self.method,
            "nodes": self._people[""],
            "time_unit": self.time_unit,
            "left_out": self.left_out,
            "undefined": self.undefined,
            "warnings": self.warnings,
            "notes": self.notes,
        }
