"""Figures from plain arrays. They are made without pyplot, so they need no display and leave no global state."""

import io
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure as _Figure
from matplotlib.text import Text

from runtime.errors import InputError
from runtime.interface import Array

_DPI = 110


class Figure(_Figure):
    def _repr_png_(self) -> bytes:
        return rendered(self)


def rendered(figure: _Figure, kind: str = "png") -> bytes:
    image = io.BytesIO()
    for text in figure.findobj(Text):
        if "$" in text.get_text() and "mathdefault" not in text.get_text():
            text.set_parse_math(False)  # a type may be called "under $20 or $30"
    engine, dpi = figure.get_layout_engine(), figure.dpi
    try:
        if engine and kind == "png":  # or `savefig` would draw all twice, once only to lay it out
            figure.set_dpi(_DPI)
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format=kind, dpi=_DPI)
    finally:
        figure.set_dpi(dpi)
        figure.set_layout_engine(engine)
    return image.getvalue()


@cache
def load_renderer() -> None:
    """The fonts and the image writer, which the first figure of each process would have to load."""
    figure = Figure(figsize=(0.2, 0.2))
    figure.text(0, 0, "0")
    rendered(figure)


def panels(count: int, width: float = 4.0) -> tuple[Figure, list[Any]]:
    across = count if count <= 4 else 3
    down = -(-count // across)
    figure = Figure(figsize=(max(width * across, 5.5), 3.5 * down), layout="constrained")
    axes = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colours(count: int) -> list[Any]:
    """Many types are mostly ages, so they get a scale."""
    return [f"C{n}" for n in range(count)] if count <= 6 else list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def chosen(shares: Mapping[str, Array], states: Sequence[str]) -> Sequence[str]:
    for state in set(states) - set(shares):
        raise InputError(f"unknown state {state!r:.60}; the states are {', '.join(shares)}")
    return states or list(shares)


def draw_curves(
    times: Array, shares: Mapping[str, Array], states: Sequence[str], ax: Any, style: Mapping[str, Any]
) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    states = chosen(shares, states)
    for state in states:
        ax.plot(times, shares[state].T, **{"label": state if len(states) > 1 else None, **style})
    alone = f"moves {states[0]} so far, per node" if "->" in states[0] else f"share in {states[0]}"
    ax.set(xlabel="time", ylabel=alone if len(states) == 1 else "share of nodes")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def draw_means(
    times: Array,
    means: Mapping[str, Array],
    bands: Mapping[str, Sequence[Array]],
    states: Sequence[str],
    ax: Any,
    style: Mapping[str, Any],
) -> Any:
    """Simulated means as marks, each over its band if it has one."""
    marks = {"linestyle": "none", "marker": "o", "markersize": 4, "markevery": max(1, len(times) // 25)}
    ax = draw_curves(times, means, states, ax, {**marks, "fillstyle": "none", **style})
    for state, line in zip(states, ax.lines[-len(states) :], strict=True):
        if state in bands:
            ax.fill_between(times, *bands[state], color=line.get_color(), alpha=0.15, linewidth=0)
    return ax
