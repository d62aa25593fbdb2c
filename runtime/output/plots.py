"""Figures from plain arrays. They are made without pyplot, so they need no display and leave no global state."""

import io
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as _Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from runtime.errors import InputError
from runtime.interface import Array
from runtime.output.files import figure_names
from runtime.output.layout import LABEL, SMALL, Margins, width_of, wrapped
from runtime.output.ticks import LENGTH, PAD, WIDTH, plain_ticks

_DPI = 180
_COLUMN, _PAGE = 85 / 25.4, 175 / 25.4  # a journal's widths, in inches
_STEPS = 1, 2, 5, 10
# Okabe and Ito's colours, which people with any common colour blindness tell apart.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = PALETTE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
_STYLE: Any = {
    "axes.formatter.limits": (-5, 7),
    "axes.formatter.useoffset": False,
    "axes.labelsize": LABEL,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": LABEL,
    "axes.titley": 1.0,
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "font.size": SMALL,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markeredgewidth": 0.7,
    "lines.markersize": 3,
    "pdf.fonttype": 42,  # text stays text, here and in SVG
    "svg.fonttype": "none",
    "svg.hashsalt": "netderive",  # or its ids would be random
    "text.parse_math": False,  # a type may be called "under $20 or $30"
    **{f"{axis}tick.major.size": LENGTH for axis in "xy"},
    **{f"{axis}tick.major.pad": PAD for axis in "xy"},
    **{f"{axis}tick.major.width": WIDTH for axis in "xy"},
}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_P = ParamSpec("_P")
_R = TypeVar("_R")


def style() -> AbstractContextManager[None]:
    """Every figure is made within this: the type and the colours of a journal's page."""
    return rc_context(_STYLE)


def styled(draw: Callable[_P, _R]) -> Callable[_P, _R]:
    @wraps(draw)
    def in_style(*args: _P.args, **options: _P.kwargs) -> _R:
        with style():
            return draw(*args, **options)

    return in_style


class Figure(_Figure):
    savefig = styled(_Figure.savefig)

    def _repr_png_(self) -> bytes:
        return rendered(self)


def rendered(figure: _Figure, kind: str = "png") -> bytes:
    with _laid_out(figure):
        return _image(figure, kind)


def figure_files(name: str, figure: _Figure) -> dict[str, bytes]:
    """`name` ends in .png. Beside it stands the same figure as SVG, for a paper."""
    with _laid_out(figure), plain_ticks(figure):
        return {each: _image(figure, each.rpartition(".")[2]) for each in figure_names(name)}


@contextmanager
def _laid_out(figure: _Figure) -> Iterator[None]:
    """Once for all its images. `savefig` would draw each twice, the first time only to lay it out."""
    engine, dpi = figure.get_layout_engine(), figure.dpi
    with style():
        try:
            figure.set_dpi(_DPI)
            FigureCanvasAgg(figure)
            if engine:
                engine.execute(figure)
                figure.set_layout_engine(None)
            yield
        finally:
            figure.set_dpi(dpi)
            figure.set_layout_engine(engine)


def _image(figure: Any, kind: str) -> bytes:
    image = io.BytesIO()
    if kind == "png":
        figure.canvas.draw()
        pixels = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
        pixels.save(image, "PNG", compress_type=zlib.Z_RLE, dpi=(_DPI, _DPI))  # quick, and good for flat colours
    else:
        figure.savefig(image, format=kind, dpi=300, metadata=_UNDATED[kind])
    return image.getvalue()


@cache
@styled
def load_renderer() -> None:
    """The fonts and the image writers, which the first figure of each process would have to load."""
    figure = Figure(figsize=(0.2, 0.2))
    figure.text(0, 0, "0")
    figure_files("0.png", figure)
    width_of("".join(map(chr, range(32, 127))))


@styled
def panels(count: int, wide: bool = False, height: float = 2.1) -> tuple[Figure, list[Any]]:
    """One column of a journal for one panel, and else the width of its page. `height` is that of a row, in inches."""
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = Figure(figsize=(_PAGE if wide or count > 1 else _COLUMN, height * down), layout=Margins())
    axes = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    for ax in axes:
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6 if count == 1 else 5, steps=_STEPS))
    return figure, axes


@styled
def legend(figure: Figure, keys: Mapping[str, Any] | None = None) -> None:
    """Above the panels, which keep their size. By default it has all that is labelled in any of them, once."""
    if keys is None:
        keys = {label: key for ax in figure.axes for key, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if not keys:
        return
    room, mark = figure.get_figwidth() * 72 - 2 * SMALL, 4 * SMALL
    labels = [wrapped(label, room - mark) for label in keys]
    widths = np.array([width_of(label) + mark for label in labels])
    fitting = (n for n in range(len(labels), 1, -1) if sum(map(max, np.array_split(widths, n))) <= room)
    rows = -(-len(labels) // next(fitting, 1))
    columns = -(-len(labels) // rows)
    if sum(map(max, np.array_split(widths, columns))) > room:
        columns = 1
    spacing = {"borderaxespad": 0, "labelspacing": 0.3, "columnspacing": 1.2, "handletextpad": 0.6}
    figure.legend(list(keys.values()), labels, loc="upper center", ncols=columns, **spacing)
    lines = max(sum(1 + label.count("\n") for label in column) for column in np.array_split(labels, columns))
    figure.set_figheight(figure.get_figheight() + (1.35 * lines + 0.5) * SMALL / 72)


def in_percent(axis: Any) -> None:
    """For an axis of shares."""
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 10) + 0:g}%"))


def in_thousands(axis: Any) -> None:
    """For an axis of counts: 12,000."""
    axis.set_major_formatter(FuncFormatter(lambda count, _: f"{round(count, 10) + 0:,.12g}"))


@styled
def people_axis(ax: Any, nodes: int, label: str) -> None:
    """The panel holds shares. They are read in percent at its left, and as people at its right."""
    in_percent(ax.yaxis)
    ax.set_ylabel(label)
    people = ax.secondary_yaxis("right", functions=(lambda share: share * nodes, lambda count: count / nodes))
    people.set_ylabel(f"people, of {nodes:,}")
    people.yaxis.set_major_locator(MaxNLocator(5, steps=_STEPS))
    in_thousands(people.yaxis)


@styled
def colour_bar(ax: Any, image: Any, label: str) -> Any:
    return ax.figure.colorbar(image, ax.inset_axes((1.04, 0, 0.05, 1)), label=label, ticks=MaxNLocator(4, steps=_STEPS))


def colours(count: int) -> list[Any]:
    """Many types are mostly ages, so they get a scale."""
    return list(PALETTE[:count] if count <= len(PALETTE) else colormaps["viridis"](np.linspace(0, 0.95, count)))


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
    alone = f"moves {states[0]} so far, per person" if "->" in states[0] else f"share in {states[0]}"
    ax.set(xlabel="time", ylabel=alone if len(states) == 1 else "share of people")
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
