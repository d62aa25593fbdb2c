"""A small graph, coloured by what happened on it."""

import io
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from PIL import Image

from runtime.interface import Array
from runtime.networks.graph import Graph
from runtime.output.plots import RED, Figure, colour_bar, colours, in_percent, panels, styled

_FRAMES = 60


def _drawn(ax: Any, graph: Graph, with_links: bool = True) -> tuple[Array, float]:
    """Draw the links, heavy ones darker. Gives the nodes' places, and a size for them."""
    first, second, weights = graph.flattened().links()
    strength, shown = np.sqrt(weights / weights.max(initial=1e-300)), nx.empty_graph(graph.nodes)
    shown.add_weighted_edges_from(zip(first.tolist(), second.tolist(), strength.tolist(), strict=True))
    places = np.array(list(nx.spring_layout(shown, seed=0, iterations=100).values()))
    if with_links and len(first):
        lines = np.stack([places[first], places[second]], axis=1)
        ax.add_collection(LineCollection(list(lines), colors="0.3", alpha=0.04 + 0.6 * strength**2, linewidths=0.7))
    ax.set_axis_off()
    return places, float(np.clip(4000 / graph.nodes, 14, 120))


@styled
def risk_figure(graph: Graph, risk: Array, *infectors: Array) -> Figure:
    """Beside it the offspring and the generation times, if they are known."""
    figure, (network, *others) = panels(1 + len(infectors))
    places, size = _drawn(network, graph)
    dots = network.scatter(*places.T, size / 4, risk, cmap="YlOrRd", vmin=0, edgecolors="0.2", linewidths=0.4, zorder=2)
    in_percent(colour_bar(network, dots, "risk of infection").ax.yaxis)
    if not infectors:
        return figure
    (counts, times), (offspring, generation_times) = others, infectors
    counts.bar(range(len(offspring)), offspring, color="0.6")
    counts.set(xlabel="others that a case infects", ylabel="share of cases")
    in_percent(counts.yaxis)
    counts.locator_params(axis="x", integer=True)
    times.hist(generation_times, 40, density=bool(len(generation_times)), histtype="stepfilled", color="0.6")
    times.set(xlabel="generation time", ylabel="density")
    return figure


def animation(
    graph: Graph, with_links: bool, states: Sequence[str], start: int, times: Array, moves: Array, end: float
) -> bytes:
    """A GIF. A move is a node, its new state, and the neighbour that caused it or -1."""
    figure = Figure(figsize=(6, 5), dpi=90)
    canvas, ax = FigureCanvasAgg(figure), figure.add_axes((0.0, 0.0, 0.86, 0.93))
    (places, size), palette = _drawn(ax, graph, with_links), to_rgba_array(colours(len(states)))
    ax.add_collection(caused := LineCollection([], colors=RED, linewidths=1.3))
    dots = ax.scatter(places[:, 0], places[:, 1], size, edgecolors="0.2", linewidths=0.4, zorder=3)
    now = np.full(graph.nodes, start)
    keys = [ax.scatter([], [], color=colour) for colour in palette]
    figure.legend(keys, states, loc="center right", frameon=False)
    frames, done = [], 0
    for t in np.linspace(0, end, _FRAMES):
        until = int(np.searchsorted(times, t, "right"))
        for node, state, _ in moves[done:until]:
            now[node] = state
        recent = moves[np.searchsorted(times, t - 5 * end / _FRAMES) : until]
        caused.set_segments([places[[cause, node]] for node, _, cause in recent if cause >= 0])
        dots.set_facecolor(palette[now])
        ax.set_title(f"t = {t:.3g}")
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        done = until
    gif = io.BytesIO()
    frames[0].save(gif, "GIF", save_all=True, append_images=frames[1:], duration=120, loop=0)
    return gif.getvalue()
