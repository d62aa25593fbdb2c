"""Margins from the widths of the labels, in one pass. Matplotlib's own engines cost more than the drawing does."""

import textwrap
from functools import cache
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import LayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from runtime.output.ticks import LENGTH, PAD, rotation_of, ticks_of

# All in points.
LABEL, SMALL = 8, 7  # the sizes of the type
_LINE = 1.25 * LABEL
_TICK = LENGTH + PAD
_GAP = 4.0


@cache
def _letter(letter: str) -> float:
    return float(text_to_path.get_text_width_height_descent(f"|{letter}|", FontProperties(size=100), False)[0]) / 100


def width_of(text: str, size: float = SMALL) -> float:
    return size * max(sum(_letter(letter) - _letter("") for letter in line) for line in text.split("\n"))


def wrapped(text: str, room: float, size: float = SMALL) -> str:
    """On as many lines as it needs to be no wider than `room`."""
    letters, lines = len(text), text
    while letters > 8 and width_of(lines, size) > room:
        letters -= 1
        lines = "\n".join(textwrap.fill(line, letters, max_lines=4, placeholder="…") for line in text.split("\n"))
    return lines


class Margins(LayoutEngine):
    """For a grid of panels under one legend. A panel may have a second axis or a colour bar at its right."""

    _adjust_compatible = False
    _colorbar_gridspec = False

    def execute(self, fig: Any) -> None:
        width, height = fig.get_size_inches() * 72
        grid = [ax for ax in fig.axes if ax.get_subplotspec()]
        if not grid:
            return
        down, across = grid[0].get_gridspec().get_geometry()
        keys = sum(legend.get_window_extent().height * 72 / fig.dpi for legend in fig.legends)
        cell = width / across, (height - keys) / down
        margins = [_margins(ax, *cell) for ax in grid]
        bottom, top = (max(each[side] for each in margins) for side in (2, 3))
        for ax in grid:
            row, column = divmod(ax.get_subplotspec().num1, across)
            left, right = (max(each[side] for each in margins[column::across]) for side in (0, 1))
            x, y = column * cell[0] + left, (down - 1 - row) * cell[1] + bottom
            inner = max(cell[0] - left - right, 20), max(cell[1] - bottom - top, 20)
            ax.set_position((x / width, y / height, inner[0] / width, inner[1] / height))


def _margins(ax: Any, width: float, height: float) -> tuple[float, float, float, float]:
    """Left, right, bottom and top. It also puts the labels of the axes in their places."""
    left, right, bottom, top = _GAP, _GAP, _GAP, _GAP + 2
    tall = height - 40
    if ax.axison:
        beside = _TICK + _widest(ax.yaxis) + _GAP
        left += beside + _labelled(ax.yaxis, tall, (0, 0.5), (-beside, 0))
        ticks = _widest(ax.xaxis)
        below = _TICK + (ticks if rotation_of(ax.xaxis) else SMALL) + _GAP
        bottom += below + _labelled(ax.xaxis, width - left - _GAP, (0.5, 0), (0, -below))
        right += min(ticks / 2, 12)
        top += SMALL * bool(ax.yaxis.get_major_formatter().get_offset())
    for child in ax.child_axes:
        is_bar = hasattr(child, "_colorbar")
        if not is_bar:
            child.apply_aspect()  # a second axis takes its limits from the first
        beside = _TICK + _widest(child.yaxis) + _GAP
        right = _GAP + 0.09 * width * is_bar + beside + _labelled(child.yaxis, tall, (1, 0.5), (beside, 0))
    if title := ax.get_title():
        ax.title.set_text(wrapped(title, width - left - right, LABEL))
        top += _LINE * (1 + ax.get_title().count("\n")) + _GAP
    return left, right, bottom, top + getattr(ax, "headroom", 0)


def _widest(axis: Any) -> float:
    if axis.get_scale() == "log":  # matplotlib writes its powers as mathematics, which is slow to load
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
    return max((width_of(text) for _, text in ticks_of(axis)), default=0)


def _labelled(axis: Any, room: float, place: tuple[float, float], shift: tuple[float, float]) -> float:
    """Wrap and place the label of an axis, and give its thickness."""
    ax, text = axis.axes, wrapped(axis.label.get_text(), room, LABEL)
    axis.label.set_text(text)
    moved = ScaledTranslation(shift[0] / 72, shift[1] / 72, ax.figure.dpi_scale_trans)
    axis.set_label_coords(*place, transform=ax.transAxes + moved)
    return _LINE * (1 + text.count("\n")) if text else 0
