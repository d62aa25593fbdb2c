"""The time axis of a figure: its unit, and what was done when."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from runtime.interface import Array
from runtime.output.words import listed, plural

_COLOURS = "#E69F00", "#CC79A7", "#56B4E9", "#009E73", "#999999"
_BAR, _CURVE, _BETWEEN = 3.0, 9.0, 1.5  # the heights of the lanes above a panel, in points


@dataclass(frozen=True, eq=False)
class Intervention:
    """Periods to shade; or, for what has no such periods, its course from 0 to 1 between these edges."""

    label: str
    periods: Sequence[tuple[float, float]] = ()
    edges: Array | None = None
    course: Array | None = None


@dataclass(frozen=True)
class Timeline:
    unit: str | None = None
    interventions: Sequence[Intervention] = ()
    left_out: Sequence[str] = ()  # what changes in time, but too often or in too many ways to be drawn

    @property
    def caveat(self) -> str:
        """For a caption."""
        return f"Changes in time that are not marked: {listed(self.left_out)}." if self.left_out else ""

    def mark(self, ax: Any, end: float) -> None:
        """Label the axis from 0 to the end. Each intervention gets a lane above the panel, and a key for the legend."""
        from matplotlib.collections import PolyCollection
        from matplotlib.transforms import Affine2D, ScaledTranslation, blended_transform_factory

        ax.set(xlabel=plural(self.unit) if self.unit else "time", xlim=(0, end))
        points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)
        above, low = blended_transform_factory(ax.transData, points), _BETWEEN
        for each, colour in zip(self.interventions, cycle(_COLOURS), strict=False):
            look: dict[str, Any] = {"facecolors": colour, "linewidths": 0}
            if each.edges is None or each.course is None:
                periods = [(on, min(off, end)) for on, off in each.periods if on < end]
                shade = PolyCollection(_boxes(periods, 0, 1), transform=ax.get_xaxis_transform(), alpha=0.16, **look)
                ax.add_collection(shade, autolim=False).set_zorder(0)
                shapes, height = _boxes(periods, low, low + _BAR), _BAR
            else:
                heights = low + _CURVE * np.concatenate([[0], each.course.repeat(2), [0]])
                shapes, height = [np.column_stack([np.minimum(each.edges, end).repeat(2), heights])], _CURVE
            ax.add_collection(
                PolyCollection(shapes, transform=above, clip_on=False, label=each.label, **look), autolim=False
            )
            low += height + _BETWEEN
        ax.headroom = low - _BETWEEN  # which the layout leaves free


def _boxes(periods: Sequence[tuple[float, float]], low: float, high: float) -> list[Any]:
    return [[(on, low), (off, low), (off, high), (on, high)] for on, off in periods]
