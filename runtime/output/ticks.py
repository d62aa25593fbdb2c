"""The ticks of our own figures. Matplotlib builds five artists for each, which is half the cost of a small figure."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

LENGTH, PAD, WIDTH = 3.0, 2.5, 0.6  # in points


def ticks_of(axis: Any) -> list[tuple[float, str]]:
    """The place and the label of each one in view."""
    (low, high), places = sorted(axis.get_view_interval()), axis.get_majorticklocs()
    labels, slack = axis.get_major_formatter().format_ticks(places), 1e-9 * (high - low)
    return [(at, text) for at, text in zip(places, labels, strict=True) if low - slack <= at <= high + slack]


def rotation_of(axis: Any) -> float:
    return float(axis.majorTicks[0].label1.get_rotation())


@contextmanager
def plain_ticks(figure: Any) -> Iterator[None]:
    """Within this, an axis is its marks, their labels and its own. The layout must have put that in its place."""
    panels = [each for ax in figure.axes for each in (ax, *ax.child_axes)]
    axes = [axis for ax in panels for axis in (ax.xaxis, ax.yaxis) if not axis.get_major_formatter().get_offset()]
    marks = Line2D([], [], color="k", linewidth=WIDTH, solid_capstyle="butt", transform=IdentityTransform())
    label = Text(transform=IdentityTransform())
    for each in (marks, label):
        each.set_figure(figure)
    try:
        for axis in axes:
            axis.draw = partial(_draw, axis, marks, label)
        yield
    finally:
        for axis in axes:
            del axis.draw


def _draw(axis: Any, marks: Line2D, label: Text, renderer: Any) -> None:
    ax, point, ends = axis.axes, renderer.points_to_pixels(1.0), []
    along = int(axis is ax.yaxis)
    is_right = axis.get_label_position() == "right"
    edge, outwards = (ax.bbox.x1, point) if is_right else (ax.bbox.x0 if along else ax.bbox.y0, -point)
    if along:
        label.set(ha="left" if is_right else "right", va="center_baseline", rotation=0)
    else:
        label.set(ha="center", va="top", rotation=rotation_of(axis))
    to_pixels = (ax.get_yaxis_transform() if along else ax.get_xaxis_transform()).transform
    for at, text in ticks_of(axis):
        place = to_pixels((0, at) if along else (at, 0))
        start, end, beyond = np.tile(place, (3, 1))
        start[1 - along], end[1 - along] = edge, edge + outwards * LENGTH
        beyond[1 - along] = edge + outwards * (LENGTH + PAD)
        ends += [start, end, (np.nan, np.nan)]
        label.set_position(beyond)
        label.set_text(text)
        label.draw(renderer)
    if ends:
        marks.set_data(*np.transpose(ends))
        marks.draw(renderer)
    axis.label.draw(renderer)
