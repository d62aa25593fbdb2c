"""Figures that set results side by side."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from runtime.curves.solution import Solution
from runtime.interface import Array
from runtime.output.plots import (
    BLUE,
    GREEN,
    PALETTE,
    PURPLE,
    RED,
    Figure,
    chosen,
    colours,
    in_percent,
    in_thousands,
    legend,
    panels,
    people_axis,
    styled,
)
from runtime.output.timeline import Timeline
from runtime.output.words import listed, per
from runtime.simulation.adaptive import History
from runtime.simulation.ensemble import Ensemble

_MIDDLE_90 = 1.645  # standard deviations to either side, for a normal law
_PLAIN = Timeline()
_DARK = "0.2"
_DASHES = "-", "--", "-.", ":"


def _marks(ax: Any, times: Array, mean: Array, colour: Any, label: str | None = None, marker: str = "o") -> None:
    every = max(1, len(times) // (50 if len(ax.figure.axes) == 1 else 25))
    ax.plot(times[::every], mean[::every], marker, color=colour, fillstyle="none", label=label)


def _band(ax: Any, times: Array, edges: Sequence[Array], colour: Any, label: str | None = None) -> None:
    ax.fill_between(times, *edges, color=colour, alpha=0.15, linewidth=0, label=label)


def _middle_90(ensemble: Ensemble, states: Sequence[str]) -> list[Array]:
    """Of some states together, which takes the single runs. Empty if they were not kept."""
    if len(states) == 1:
        return [ensemble.quantile(states[0], level) for level in (0.05, 0.95)]
    if not ensemble.paths:
        return []
    return list(np.quantile(sum(ensemble.paths[state] for state in states), [0.05, 0.95], axis=0))


@styled
def answer_figure(
    ensemble: Ensemble,
    solution: Solution | None,
    states: Sequence[str],
    timeline: Timeline,
    labels: tuple[str, str],
    trusted: bool = True,
    what: str = "infected",
) -> Figure:
    """These states together. The solid line is the answer: the equations' if they are trusted, or else the runs'."""
    figure, (ax,) = panels(1, height=2.3)
    (solved, simulated), mean = labels, sum(ensemble[state] for state in states)
    if solution:
        curve = sum(solution[state] for state in states)
        ax.plot(solution.times, curve, "-" if trusted else "--", color=BLUE, linewidth=1 + 0.6 * trusted, label=solved)
    if solution and trusted:
        _marks(ax, ensemble.times, np.asarray(mean), _DARK, simulated)
    else:
        ax.plot(ensemble.times, mean, color=_DARK, linewidth=1.6, label=simulated)
    if ensemble.runs > 1 and (edges := _middle_90(ensemble, states)):
        _band(ax, ensemble.times, edges, _DARK, "middle 90% of the runs")
    ax.set_ylim(0)
    people_axis(ax, ensemble.nodes, f"share {what} ({listed(states)})" if what else f"share in {listed(states)}")
    timeline.mark(ax, ensemble.times[-1])
    legend(figure)
    return figure


@styled
def reproduction_figure(times: Array, effective: Array, timeline: Timeline) -> Figure:
    figure, (ax,) = panels(1)
    ax.axhline(1, color="0.4", linewidth=0.7, linestyle=":")
    ax.plot(times, effective, color=BLUE)
    ax.set(ylabel="effective R", ylim=0)
    timeline.mark(ax, times[-1])
    legend(figure)
    return figure


@styled
def comparison_figure(
    solutions: Sequence[Solution],
    ensembles: Mapping[str, Ensemble],
    states: Sequence[str] = (),
    band: Solution | None = None,
    timeline: Timeline = _PLAIN,
) -> Figure:
    """`band` is a solution with its spread."""
    first = next(iter(ensembles.values()))
    figure, axes = panels(len(states := chosen(first.shares, states)), height=1.9)
    for state, ax in zip(states, axes, strict=True):
        for (label, runs), colour, marker in zip(ensembles.items(), (_DARK, GREEN, PURPLE), "os^", strict=False):
            _marks(ax, runs.times, runs[state], colour, f"{label}: mean and middle 90%", marker)
            _band(ax, runs.times, _middle_90(runs, [state]), colour)
        for solution, colour, dashes in zip(solutions, cycle(PALETTE), cycle(_DASHES), strict=False):
            ax.plot(solution.times, solution[state], dashes, color=colour, label=f"equations: {solution.label}")
        if band:
            for side, label in ((-1, "derived middle 90%"), (1, "")):
                edge = np.clip(band[state] + side * _MIDDLE_90 * band.spread[state], 0, 1)
                ax.plot(band.times, edge, color=BLUE, linewidth=0.6, linestyle=(0, (3, 2)), label=label)
        ax.set_ylabel(f"share of people in {state}")
        in_percent(ax.yaxis)
        timeline.mark(ax, first.times[-1])
    legend(figure)
    return figure


@styled
def spread_figure(solution: Solution, ensemble: Ensemble, errors: Mapping[str, Array], timeline: Timeline) -> Figure:
    """Each state's standard deviation between epidemics: derived, and simulated with its sampling error."""
    figure, axes = panels(len(ensemble.shares), height=1.9)
    for state, ax in zip(ensemble.shares, axes, strict=True):
        sd, error = ensemble.nodes * ensemble.spread[state], 2 * ensemble.nodes * errors[state]
        ax.plot(ensemble.times, sd, color=_DARK, linewidth=0.8, label="simulation, with two standard errors")
        _band(ax, ensemble.times, (np.maximum(sd - error, 0), sd + error), _DARK)
        ax.plot(solution.times, ensemble.nodes * solution.spread[state], color=BLUE, label="derived")
        ax.set(ylabel=f"standard deviation\nof the people in {state}", ylim=0)
        in_thousands(ax.yaxis)
        timeline.mark(ax, ensemble.times[-1])
    legend(figure)
    return figure


@styled
def incidence_figure(solutions: Sequence[Solution], ensemble: Ensemble, timeline: Timeline) -> Figure:
    """Each flow per unit of time: the equations' curves, over the simulated mean in each interval."""
    figure, axes = panels(len(ensemble.flows), height=1.9)
    for (name, moves), ax in zip(ensemble.flows.items(), axes, strict=True):
        if len(moves) > 1:
            rate = ensemble.nodes * np.diff(moves) / np.diff(ensemble.times)
            steps = ensemble.times.repeat(2)[1:-1], rate.repeat(2)
            ax.fill_between(*steps, color="0.8", linewidth=0, label="simulation: mean of each interval")
        for solution, colour, dashes in zip(solutions, cycle(PALETTE), cycle(_DASHES), strict=False):
            middles = (solution.times[1:] + solution.times[:-1]) / 2
            rate = ensemble.nodes * np.diff(solution.flows[name]) / np.diff(solution.times)
            ax.plot(middles, rate, dashes, color=colour, label=f"equations: {solution.label}")
        ax.set(ylabel=f"{name.replace('->', ' → ')}, people {per(timeline.unit)}", ylim=0)
        in_thousands(ax.yaxis)
        timeline.mark(ax, ensemble.times[-1])
    legend(figure)
    return figure


@styled
def ranking_figure(
    solutions: Sequence[Solution], ensemble: Ensemble, sizes: Array, errors: Array, state: str, timeline: Timeline
) -> Figure:
    """The curves of one state, and each method's gap with its cost."""
    figure, (curves, gaps) = panels(2, height=max(2.3, 0.3 * len(solutions) + 0.6))
    ensemble.plot(state, ax=curves, color=_DARK, label="simulation", markersize=3)
    palette = [PALETTE[number % len(PALETTE)] for number in range(len(solutions))]
    for solution, colour, dashes in zip(solutions, palette, cycle(_DASHES), strict=False):
        curves.plot(solution.times, solution[state], dashes, color=colour, label=solution.label)
    curves.get_legend().remove()
    in_percent(curves.yaxis)
    timeline.mark(curves, ensemble.times[-1])
    labels = [f"{each.label}\n{each.equations:,} equations, {1000 * each.seconds:.0f} ms" for each in solutions]
    gaps.barh(range(len(labels)), sizes, xerr=errors, color=palette)
    gaps.set_yticks(range(len(labels)), labels)
    gaps.set(xlabel="largest gap from the simulated mean")
    gaps.locator_params(axis="x", nbins=3)
    gaps.invert_yaxis()
    legend(figure)
    return figure


@styled
def history_figure(history: History, timeline: Timeline) -> Figure:
    """Clustering over time, the final degrees by state, and link lengths at the start and the end."""
    figure, axes = panels(2 + ("mean_link_length" in history.columns))
    axes[0].plot(history["t"], history["clustering"], color=_DARK)
    axes[0].set(ylabel="clustering", ylim=0)
    timeline.mark(axes[0], history["t"][-1])
    for state, shares in history.degrees.items():
        if np.isfinite(shares[-1]).all():
            axes[1].plot(shares[-1], "o-", label=f"people in {state}")
    axes[1].set(xlabel="links of a person at the end", ylabel="share of those in the state")
    for ax in axes[2:]:
        ax.stairs(history.lengths[0], history.length_edges, color="0.5", linestyle="--", label="links at the start")
        ax.stairs(history.lengths[-1], history.length_edges, color=_DARK, label="links at the end")
        ax.set(xlabel="link length", ylabel="share of links")
    for ax in axes[1:]:
        in_percent(ax.yaxis)
    legend(figure)
    return figure


@styled
def types_figure(solution: Solution, ensemble: Ensemble, types: Sequence[str], timeline: Timeline) -> Figure:
    """Each state by type: the equations' curves, and the simulated means as marks."""
    figure, axes = panels(len(ensemble.shares), height=1.9)
    for state, ax in zip(ensemble.shares, axes, strict=True):
        for kind, colour in zip(types, colours(len(types)), strict=True):
            ax.plot(solution.times, solution[f"{state}[{kind}]"], color=colour)
            _marks(ax, ensemble.times, ensemble[f"{state}[{kind}]"], colour)
        ax.set(ylabel=f"share of each type in {state}")
        in_percent(ax.yaxis)
        timeline.mark(ax, ensemble.times[-1])
    marked = {label: key for key, label in zip(*axes[0].get_legend_handles_labels(), strict=True)}
    legend(figure, dict(zip(types, axes[0].lines[::2], strict=True)) | marked)
    return figure


@styled
def sizes_figure(sizes: Array, level: float | None, predicted: float, label: str) -> Figure:
    figure, (ax,) = panels(1)
    counts, edges = np.histogram(sizes, np.linspace(0, max(sizes.max(), predicted, 1e-3) * 1.02, 51))
    ax.fill_between(edges.repeat(2)[1:-1], counts.repeat(2) / len(sizes), color="0.7", linewidth=0)
    ax.axvline(predicted, color=BLUE, label="equations")
    if level:
        ax.axvline(level, color=RED, linestyle=":", label="a run that passes this took off")
    ax.set(xlabel=label, ylabel="share of the runs", ylim=0)
    in_percent(ax.xaxis)
    in_percent(ax.yaxis)
    legend(figure)
    return figure
