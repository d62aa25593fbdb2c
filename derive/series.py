"""A parameter that follows a table in time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Series:
    name: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    between: str = "steps"  # or lines
