"""The scenarios' curves with their bands, and the parameters that matter."""

from typing import Any

import numpy as np

from runtime.errors import Undefined
from runtime.output.plots import Figure, colours, legend, panels, people_axis, styled
from runtime.output.timeline import Timeline
from runtime.studies.scenarios.findings import Findings
from runtime.studies.scenarios.wording import label, leading

_LINES = ("-", "--", "-.", ":")  # so that the scenarios stay apart in grey


def _colours(result: Findings) -> dict[str, Any]:
    return dict(zip(result.figures, ["0.25", *colours(len(result.figures) - 1)], strict=True))


@styled
def curves_figure(result: Findings) -> Figure:
    """The equations, and beside them the runs."""
    names, times = list(next(iter(result._bands.values()))), result._times
    figure, axes = panels(len(names))
    highest = np.max([bands[2] for own in result._bands.values() for bands in own.values()], axis=0)
    last = times[np.flatnonzero(highest >= highest.max() / 200)[-1]]  # after it, all curves lie on the axis
    for name, ax in zip(names, axes, strict=True):
        lines = []
        for at, (scenario, colour) in enumerate(_colours(result).items()):
            median, low, high = result._bands[scenario][name]
            ax.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
            lines += ax.plot(times, median, color=colour, linestyle=_LINES[at % len(_LINES)])
        Timeline(result.time_unit).mark(ax, min(1.05 * last, times[-1]) or times[-1])
        ax.set_ylim(0, 1.05 * highest.max() or 1)
        people_axis(ax, result._people[""], "share infected")
        if names != ["curve"]:
            ax.set_title("equations" if name == "curve" else "exact simulation")
    legend(figure, dict(zip(result.figures, lines, strict=True)))
    return figure


@styled
def sensitivity_figure(result: Findings) -> Figure:
    if not (shown := leading(result)):
        raise Undefined("no figure varies over enough draws to tell which parameter matters")
    strength = {
        name: max(abs(each.correlations.get(name, 0)) for _, each in shown.values()) for name in result.uncertainty
    }
    names = sorted(strength, key=lambda name: -strength[name])
    figure, (ax,) = panels(1, height=max(1.5, 0.6 + len(names) * (0.1 + 0.08 * len(shown))))
    height, bars = 0.8 / len(shown), []
    for at, (scenario, (_, each)) in enumerate(shown.items()):
        places = np.arange(len(names)) - 0.4 + (at + 0.5) * height
        values = [each.correlations.get(name, 0) for name in names]
        bars.append(ax.barh(places, values, 0.9 * height, color=_colours(result)[scenario]))
    noise = max(each.noise for _, each in shown.values())
    bars.append(ax.axvspan(-noise, noise, color="0.88", linewidth=0, zorder=0))
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set(xlim=(-1, 1), ylim=(len(names) - 0.5, -0.5), xlabel="partial rank correlation")
    ax.set_yticks(range(len(names)), names)
    labels = [f"{scenario}: {label(result, name)}" for scenario, (name, _) in shown.items()]
    legend(figure, dict(zip([*labels, "could be chance in the draws"], bars, strict=True)))
    return figure
