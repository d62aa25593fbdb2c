"""The scenarios' curves with their bands, and the parameters that matter."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from runtime.errors import Undefined
from runtime.output.plots import colours, panels
from runtime.output.words import plural
from runtime.studies.scenarios.wording import label, leading

if TYPE_CHECKING:
    from runtime.studies.scenarios.result import Scenarios

_LINES = ("-", "--", "-.", ":")  # so that the scenarios stay apart in grey


def _colours(result: "Scenarios") -> dict[str, Any]:
    return dict(zip(result.figures, ["0.25", *colours(len(result.figures) - 1)], strict=True))


def curves_figure(result: "Scenarios") -> Any:
    """The equations, and beside them the runs."""
    names, times = list(next(iter(result._bands.values()))), result._times
    figure, axes = panels(len(names))
    highest = np.max([bands[2] for own in result._bands.values() for bands in own.values()], axis=0)
    last = times[np.flatnonzero(highest >= highest.max() / 500)[-1]]  # after it, all curves lie on the axis
    for name, ax in zip(names, axes, strict=True):
        lines = []
        for at, (scenario, colour) in enumerate(_colours(result).items()):
            median, low, high = result._bands[scenario][name]
            ax.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)
            lines += ax.plot(times, median, color=colour, linestyle=_LINES[at % len(_LINES)])
        ax.set(xlabel=f"time ({plural(result.time_unit)})" if result.time_unit else "time", ylabel="share infected")
        ax.set(xlim=(0, min(1.05 * last, times[-1]) or times[-1]), ylim=(0, 1.05 * highest.max() or 1))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        if names != ["curve"]:
            ax.set_title("equations" if name == "curve" else "exact simulation")
    axes[0].legend(lines, list(result.figures), frameon=False)
    return figure


def sensitivity_figure(result: "Scenarios") -> Any:
    if not (shown := leading(result)):
        raise Undefined("no figure varies over enough draws to tell which parameter matters")
    strength = {
        name: max(abs(each.correlations.get(name, 0)) for _, each in shown.values()) for name in result.uncertainty
    }
    names = sorted(strength, key=lambda name: -strength[name])
    figure, (ax,) = panels(1)
    height, bars = 0.8 / len(shown), []
    for at, (scenario, (_, each)) in enumerate(shown.items()):
        places = np.arange(len(names)) - 0.4 + (at + 0.5) * height
        values = [each.correlations.get(name, 0) for name in names]
        bars.append(ax.barh(places, values, 0.9 * height, color=_colours(result)[scenario]))
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set(xlim=(-1, 1), ylim=(len(names) - 0.5, -0.5), xlabel="partial rank correlation")
    ax.set_yticks(range(len(names)), names)
    labels = [f"{scenario}: {label(result, name)}" for scenario, (name, _) in shown.items()]
    figure.legend(bars, labels, loc="outside upper center", frameon=False)
    return figure
