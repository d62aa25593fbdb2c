"""Figures. They are made without pyplot, so they need no display and leave no global state."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure as _Figure

from runtime.errors import InputError
from runtime.interface import Array
from runtime.network import Network
from runtime.results import Solution

if TYPE_CHECKING:
    from runtime.adaptive import History
    from runtime.comparison import Comparison
    from runtime.ensemble import Ensemble


class Figure(_Figure):
    def _repr_png_(self) -> bytes:
        return rendered(self)


def rendered(figure: _Figure, kind: str = "png") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=110)
    return image.getvalue()


def panels(count: int, width: float = 4.0) -> tuple[Figure, list[Any]]:
    across = count if count <= 4 else 3
    down = -(-count // across)
    figure = Figure(figsize=(max(width * across, 5.5), 3.5 * down), layout="constrained")
    axes = [figure.add_subplot(down, across, number + 1) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _chosen(shares: Mapping[str, Array], states: Sequence[str]) -> Sequence[str]:
    for state in set(states) - set(shares):
        raise InputError(f"unknown state {state!r:.60}; the states are {', '.join(shares)}")
    return states or list(shares)


def axes_or_current(ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax


def draw_curves(
    times: Array, shares: Mapping[str, Array], states: Sequence[str], ax: Any, style: Mapping[str, Any]
) -> Any:
    ax, states = axes_or_current(ax), _chosen(shares, states)
    for state in states:
        ax.plot(times, shares[state].T, **{"label": state if len(states) > 1 else None, **style})
    alone = f"moves {states[0]} so far, per node" if "->" in states[0] else f"share in {states[0]}"
    ax.set(xlabel="time", ylabel=alone if len(states) == 1 else "share of nodes")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def draw_ensemble(ensemble: "Ensemble", states: Sequence[str], ax: Any, band: bool, style: Mapping[str, Any]) -> Any:
    marks = {"linestyle": "none", "marker": "o", "markersize": 4, "markevery": max(1, len(ensemble.times) // 25)}
    states = states or list(ensemble.shares)
    ax = draw_curves(
        ensemble.times, {**ensemble.shares, **ensemble.flows}, states, ax, {**marks, "fillstyle": "none", **style}
    )
    for state, line in zip(states if band else (), ax.lines[-len(states) :], strict=False):
        if state in ensemble.flows:
            continue
        edges = (ensemble.quantile(state, level) for level in (0.05, 0.95))
        ax.fill_between(ensemble.times, *edges, color=line.get_color(), alpha=0.15, linewidth=0)
    return ax


def comparison_figure(
    solutions: Sequence[Solution], ensembles: Mapping[str, "Ensemble"], states: Sequence[str] = ()
) -> Figure:
    states = _chosen(next(iter(ensembles.values())).shares, states)
    figure, axes = panels(len(states))
    for state, ax in zip(states, axes, strict=True):
        for (label, ensemble), colour in zip(ensembles.items(), ("0.2", "C2"), strict=False):
            ensemble.plot(state, ax=ax, color=colour, label=f"{label}: mean and middle 90%")
        looks = zip(cycle(["C0", "C1", "C3", "C4", "C5", "C6", "C8", "C9", "C2"]), cycle(["-", "--", "-.", ":"]))
        for solution, (colour, dashes) in zip(solutions, looks, strict=False):
            solution.plot(state, ax=ax, color=colour, linestyle=dashes, label=solution.label)
        ax.get_legend().remove()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(4, len(axes) + 1), frameon=False
    )
    return figure


def incidence_figure(solutions: Sequence[Solution], ensemble: "Ensemble") -> Figure:
    """Each flow per unit of time: the equations' curves, over the simulated mean in each interval."""
    figure, axes = panels(len(ensemble.flows))
    for (name, moves), ax in zip(ensemble.flows.items(), axes, strict=True):
        if len(moves) > 1:
            rate = np.diff(moves) / np.diff(ensemble.times)
            ax.stairs(rate, ensemble.times, fill=True, color="0.82", label="simulation: mean of each interval")
        for solution, dashes in zip(solutions, cycle(["-", "--"]), strict=False):
            middles = (solution.times[1:] + solution.times[:-1]) / 2
            ax.plot(middles, np.diff(solution.flows[name]) / np.diff(solution.times), dashes, label=solution.label)
        ax.set(xlabel="time", ylabel=f"{name.replace('->', ' → ')} per node and unit of time")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def ranking_figure(comparison: "Comparison", state: str) -> Figure:
    """The curves of one state, and each method's gap with its cost."""
    figure, (curves, gaps) = panels(2, width=6)
    comparison.ensemble.plot(state, ax=curves, color="0.2", label="simulation")
    for number, solution in enumerate(comparison.solutions):
        solution.plot(state, ax=curves, color=f"C{number}", linestyle=("-", "--")[number % 2])
    labels = [
        f"{each.label}\n{each.equations:,} equations, {1000 * each.seconds:.0f} ms" for each in comparison.solutions
    ]
    gaps.barh(
        labels,
        comparison["largest_gap"],
        xerr=comparison["standard_error"],
        color=[f"C{n}" for n in range(len(labels))],
    )
    gaps.set(xlabel="largest gap from the simulated mean")
    gaps.invert_yaxis()
    figure.set_figheight(max(3.5, 0.5 * len(labels) + 1))
    return figure


def history_figure(history: "History") -> Figure:
    """Clustering over time, the final degrees by state, and link lengths at the start and the end."""
    figure, axes = panels(2 + ("mean_link_length" in history.columns))
    axes[0].plot(history["t"], history["clustering"])
    axes[0].set(xlabel="time", ylabel="clustering", ylim=0)
    for state, shares in history.degrees.items():
        if np.isfinite(shares[-1]).all():
            axes[1].plot(shares[-1], "o-", markersize=3, label=state)
    axes[1].set(xlabel="final degree", ylabel="share of the nodes in the state")
    for ax in axes[2:]:
        ax.stairs(history.lengths[0], history.length_edges, label="start")
        ax.stairs(history.lengths[-1], history.length_edges, label="end")
        ax.set(xlabel="link length", ylabel="share of links")
    for ax in axes[1:]:
        ax.legend(frameon=False)
    return figure


def network_figure(network: Network) -> Figure:
    """Degrees, weights, and the mean weight of a node's links against its degree."""
    figure, (degrees, weights, against) = panels(3)
    if graph := network.graph:
        degree, counts = np.unique(graph.degrees, return_counts=True)
        share, values, amounts = counts / graph.nodes, graph.weights, np.ones(len(graph.weights))
        strength = np.bincount(np.searchsorted(degree, graph.degrees[graph.sources]), values, len(degree)) / graph.nodes
    else:
        degree, share, values, amounts = (network.degree, network.share, network.weight.ravel(), network.links.ravel())
    if not graph or network.weight_kind == "random":
        table = network.links * network.weight
        strength = share * degree * network.mean_weight if graph else table.sum(axis=(1, 2))
    degrees.bar(degree, share)
    degrees.set(xlabel="degree", ylabel="share of nodes")
    values, amounts = values[amounts > 0], amounts[amounts > 0] / (amounts.sum() or 1)
    distinct, place = np.unique(values, return_inverse=True)
    wide = len(distinct) > 1 and distinct[0] > 0 and distinct[-1] > 50 * distinct[0]
    if len(distinct) <= 30:
        weights.vlines(distinct, 0, np.bincount(place, amounts), linewidth=4)
    else:
        weights.hist(values, (np.geomspace if wide else np.linspace)(distinct[0], distinct[-1], 25), weights=amounts)
    weights.set(xlabel="weight", ylabel="share of links", xscale="log" if wide else "linear", ylim=0)
    linked = share * degree > 0
    against.plot(degree[linked], strength[linked] / (share * degree)[linked], "o")
    against.axhline(network.mean_weight, color="0.5", linewidth=1, label="all links")
    against.set(xlabel="degree", ylabel="mean weight of a node's links", ylim=(0, 1.1 * against.get_ylim()[1]))
    against.legend(frameon=False)
    return figure
