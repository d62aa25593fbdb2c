"""Figures that set results side by side."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from runtime.curves.solution import Solution
from runtime.interface import Array
from runtime.output.plots import Figure, chosen, colours, panels
from runtime.simulation.adaptive import History
from runtime.simulation.ensemble import Ensemble

_MIDDLE_90 = 1.645  # standard deviations to either side, for a normal law


def comparison_figure(
    solutions: Sequence[Solution],
    ensembles: Mapping[str, Ensemble],
    states: Sequence[str] = (),
    band: Solution | None = None,
) -> Figure:
    """`band` is a solution with its spread."""
    states = chosen(next(iter(ensembles.values())).shares, states)
    figure, axes = panels(len(states))
    for state, ax in zip(states, axes, strict=True):
        for (label, ensemble), colour in zip(ensembles.items(), ("0.2", "C2", "C4"), strict=False):
            ensemble.plot(state, ax=ax, color=colour, label=f"{label}: mean and middle 90%")
        looks = zip(cycle(["C0", "C1", "C3", "C4", "C5", "C6", "C8", "C9", "C2"]), cycle(["-", "--", "-.", ":"]))
        for solution, (colour, dashes) in zip(solutions, looks, strict=False):
            solution.plot(state, ax=ax, color=colour, linestyle=dashes, label=solution.label)
        if band:
            for side, label in ((-1, "derived middle 90%"), (1, "")):
                edge = np.clip(band[state] + side * _MIDDLE_90 * band.spread[state], 0, 1)
                ax.plot(band.times, edge, color="C0", linewidth=0.7, linestyle=(0, (3, 2)), label=label)
        ax.get_legend().remove()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(4, len(axes) + 1), frameon=False
    )
    return figure


def spread_figure(solution: Solution, ensemble: Ensemble, errors: Mapping[str, Array]) -> Figure:
    """Each state's standard deviation between epidemics: derived, and simulated with its sampling error."""
    figure, axes = panels(len(ensemble.shares))
    for state, ax in zip(ensemble.shares, axes, strict=True):
        sd, error = ensemble.spread[state], 2 * errors[state]
        ax.plot(ensemble.times, sd, color="0.2", linewidth=1, label="simulation, with two standard errors")
        ax.fill_between(ensemble.times, np.maximum(sd - error, 0), sd + error, color="0.2", alpha=0.15, linewidth=0)
        ax.plot(solution.times, solution.spread[state], color="C0", label="derived")
        ax.set(xlabel="time", ylabel=f"standard deviation of the share in {state}", ylim=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def incidence_figure(solutions: Sequence[Solution], ensemble: Ensemble) -> Figure:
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


def ranking_figure(
    solutions: Sequence[Solution], ensemble: Ensemble, sizes: Array, errors: Array, state: str
) -> Figure:
    """The curves of one state, and each method's gap with its cost."""
    figure, (curves, gaps) = panels(2, width=6)
    ensemble.plot(state, ax=curves, color="0.2", label="simulation")
    for number, solution in enumerate(solutions):
        solution.plot(state, ax=curves, color=f"C{number}", linestyle=("-", "--")[number % 2])
    labels = [f"{each.label}\n{each.equations:,} equations, {1000 * each.seconds:.0f} ms" for each in solutions]
    gaps.barh(
        labels,
        sizes,
        xerr=errors,
        color=[f"C{n}" for n in range(len(labels))],
    )
    gaps.set(xlabel="largest gap from the simulated mean")
    gaps.invert_yaxis()
    figure.set_figheight(max(3.5, 0.5 * len(labels) + 1))
    return figure


def history_figure(history: History) -> Figure:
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


def types_figure(solution: Solution, ensemble: Ensemble, states: Sequence[str], types: Sequence[str]) -> Figure:
    """Each state by type: the equations' curves, and the simulated means as marks."""
    figure, axes = panels(len(states))
    for state, ax in zip(states, axes, strict=True):
        for kind, colour in zip(types, colours(len(types)), strict=True):
            solution.plot(f"{state}[{kind}]", ax=ax, color=colour, label=kind)
            ensemble.plot(f"{state}[{kind}]", ax=ax, color=colour, label=None)
        ax.set(ylabel=f"share of each type in {state}")
        ax.get_legend().remove()
    figure.legend(axes[0].lines[::2], types, loc="outside right center", frameon=False, ncols=-(-len(types) // 12))
    return figure


def sizes_figure(sizes: Array, level: float | None, predicted: float, label: str) -> Figure:
    figure, (ax,) = panels(1, width=6)
    ax.hist(
        sizes,
        np.linspace(0, max(sizes.max(), predicted, 1e-3) * 1.02, 51),
        weights=np.full(len(sizes), 1 / len(sizes)),
        color="0.7",
    )
    ax.axvline(predicted, color="C0", label="equations")
    if level:
        ax.axvline(level, color="0.3", linestyle=":", label="a run that passes this took off")
    ax.set(xlabel=label, ylabel="share of the runs")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
