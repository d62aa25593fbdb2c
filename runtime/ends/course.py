"""What the switches do while an epidemic is followed to its end."""

from dataclasses import dataclass, field

import numpy as np

from runtime.curves.problem import Problem
from runtime.curves.switching import Followed
from runtime.errors import Undefined

_MOST_FLIPS = 1000


@dataclass
class Course:
    problem: Problem  # with the switches as they are now
    flips: dict[str, list[float]] = field(default_factory=dict)  # on, off, on, ...

    def add(self, stretch: Followed) -> None:
        self.problem = stretch.problem
        for name, periods in stretch.flips.items():
            own = self.flips.setdefault(name, [])
            own += [float(time) for period in periods for time in period if time < np.inf][len(own) % 2 :]

    def require_an_end(self) -> None:
        """A switch cycles if its latest period is what it was half its life ago."""
        for name, times in self.flips.items():
            periods = np.diff(times[::2])
            if len(periods) > 5 and np.ptp(periods[len(periods) // 2 :]) < 1e-4 * periods[-1]:
                raise Undefined(
                    f"the switch '{name}' goes on and off for ever, in a cycle of length {periods[-1]:.4g}, "
                    "so the epidemic has no end state"
                )
            if len(times) > _MOST_FLIPS:
                raise Undefined(f"the switch '{name}' has flipped {len(times):,} times, and goes on")


@dataclass(frozen=True)
class Switched:
    """A switch over the whole epidemic. If it stays on, its last `off` and the `time_on` are None."""

    periods: list[tuple[float, float | None]]
    time_on: float | None

    @classmethod
    def of(cls, flips: list[float]) -> "Switched":
        time_on = None if len(flips) % 2 else sum(flips[1::2]) - sum(flips[::2], 0.0)
        return cls(list(zip(flips[::2], [*flips[1::2], None], strict=False)), time_on)
