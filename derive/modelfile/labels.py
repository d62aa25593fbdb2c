"""A model's title, and its times with their unit."""

from typing import Any

import numpy as np

from derive import limits
from derive.errors import ModelError, unknown
from derive.modelfile.tables import Table, at, number, text, whole
from runtime.interface import Array

UNITS = ("second", "minute", "hour", "day", "week", "month", "year")


def read_title(value: Any) -> str | None:
    with at("title"):
        return None if value is None else " ".join(text(value).split()) or None


def read_time(content: Any) -> tuple[Array, str | None]:
    """The unit is in the singular. It only labels the output: no number is converted."""
    table = Table("time", {} if content is None else content, ["end", "points", "unit"])
    end, points = table.get("end", number, 20.0), table.get("points", lambda value: whole(value, 2), 101)
    if not 1e-100 < end < 1e100:
        raise ModelError(f"[time] end: expected a positive time, not {end:g}")
    if points > limits.TIME_POINTS:
        raise ModelError(f"[time] points: the limit is {limits.TIME_POINTS:,}")
    return np.linspace(0, end, points), table.get("unit", _unit, None)


def _unit(value: Any) -> str:
    if (unit := text(value).strip().lower().removesuffix("s")) not in UNITS:
        raise unknown("unit", value, UNITS)
    return unit
