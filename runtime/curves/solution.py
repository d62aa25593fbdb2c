"""The result of an integration."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.output.tables import Tabular, apart_from

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Tabular):
    """`solution["I"]` is a state's share over time; `variables` holds the classes and pairs behind it.

    With a batch of parameters, the batch is the first axis and time the second.
    """

    label: str
    times: Array
    shares: Mapping[str, Array]
    flows: Mapping[str, Array]  # the moves so far, if they were asked for
    by_type: Mapping[str, Array]  # the twins of both, as in `I[child]`, per node of that type
    attack: Array | None  # with flows, the share ever infected, if nobody can be twice
    seconds: float  # spent integrating
    equations: int
    _arrays: Callable[[], dict[str, Array]]
    spread: Mapping[str, Array] = field(default_factory=dict)  # each column's standard deviation, if it was asked for
    notes: tuple[str, ...] = ()  # where those are not to be trusted
    # Each switch's (on, off) times, with off infinite if it is on at the end; in a batch, a list of them by member.
    switched: Mapping[str, list[Any]] = field(default_factory=dict)

    @property
    def columns(self) -> Mapping[str, Array]:
        means = {**self.shares, **self.flows, **self.by_type}
        return {"t": self.times, **means, **{apart_from(means, f"{name}_sd"): sd for name, sd in self.spread.items()}}

    def __getitem__(self, name: str) -> Array:
        return self.shares[name] if name in self.shares else super().__getitem__(name)

    @property
    def _is_batch(self) -> bool:
        return next(iter(self.shares.values())).ndim > 1

    @property
    def _flat_columns(self) -> Mapping[str, Array]:
        """A batch's members stand one below the other, numbered from 0."""
        if not self._is_batch:
            return self.columns
        members = np.arange(len(next(iter(self.shares.values()))))[:, np.newaxis]
        columns = {apart_from(self.columns, "member"): members, **self.columns}
        return {
            name: values.ravel() for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
        }

    def to_csv(self, path: str | Path | None = None) -> str:
        if self._is_batch:
            raise InputError("a batch of solutions is not one table; use a sweep")
        return super().to_csv(path)

    @property
    def variables(self) -> dict[str, Array]:
        """Each array of the equations, per node: time first, then its indices, such as (T, K, K, M)."""
        return self._arrays()

    def plot(self, *states: str, ax: Any = None, **style: Any) -> "Axes":
        """Draw these states or flows (all states by default) and give the axes. `style` goes to matplotlib."""
        from runtime.output.plots import draw_curves

        return draw_curves(
            self.times, {**self.shares, **self.flows, **self.by_type}, states or list(self.shares), ax, style
        )
