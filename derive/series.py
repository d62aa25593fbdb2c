"""A parameter that follows a table in time."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Series:
    name: str
    times: tuple[float, ...]  # the first is 0 or earlier
    values: tuple[float, ...]
    between: str = "steps"  # or lines
    origin: datetime | None = None  # the date at t = 0, if its file has dates
    notes: tuple[str, ...] = field(default=(), compare=False)  # on how its file was read

    def at(self, t: Any) -> Any:
        if self.between == "lines":
            return np.interp(t, self.times, self.values)
        return np.take(self.values, np.searchsorted(self.times, t, "right") - 1, mode="clip")

    def __str__(self) -> str:
        return (
            f"{self.name} follows a table of {len(self.times):,} value{'s' * bool(self.times[1:])} in {self.between}, "
            f"and stays at {self.values[-1]:g} from t = {self.times[-1]:g}"
        )
