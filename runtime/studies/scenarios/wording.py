"""Scenarios in an epidemiologist's words: the answer, the tables, and what stands under them."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from runtime.output.words import at_moment, counted, listed, moment, percent, rounded
from runtime.studies.scenarios.draws import POSTERIOR
from runtime.studies.scenarios.findings import ORDER, Findings, parts_of
from runtime.studies.scenarios.sensitivity import MONOTONE, Sensitivity

_WIDTH = 118  # of a table in a terminal
_SMALLEST = 5e-6  # a share below this is within the solver's error of none
_NAMES = {
    "attack_rate": "ever infected",
    "infections": "infections by {end}",
    "averted": "cases averted",
    "averted_share": "of each draw's baseline",
    "endemic": "endemic level",
    "endemic_fall": "fall in that level",
    "peak": "infected at the peak",
    "peak_time": "{unit} of the peak",
    "R0": "R0",
    "R_effective": "R at the start",
    "R0_at_t0": "R0 at t = 0",
    "R_effective_at_t0": "R at t = 0",
}
_SIMULATED_NAMES = {
    "attack_rate": "infected by {end}",
    "endemic": "infected at {end}",
    "endemic_fall": "fall in that share",
}


@dataclass(frozen=True)
class Shown:
    """A table with a column for each scenario."""

    heading: str
    rows: list[tuple[str, list[str]]]


def label(result: Findings, name: str) -> str:
    figure = parts_of(name)[1]
    words = (_NAMES | _SIMULATED_NAMES if name.startswith("simulated_") else _NAMES)[figure]
    end = moment(result._times[-1], result.time_unit, digits=6)
    return result._labels.get(figure, words.format(end=end, unit=result.time_unit or "time"))


def _range(each: Mapping[str, float], scale: float, unit: str = "", least: float = 0.0, top: float = math.inf) -> str:
    """To two or three digits, and no finer than a tenth of the range. `least` is the finest step with a meaning."""
    mean, low, high = (each[key] * scale for key in ("mean", "low", "high"))
    step = max((high - low) / 10, least)

    def shown(value: float) -> str:
        if least == 1:
            value = round(value)
        elif abs(value) < least:
            return "0"
        for digits in range(3, 8):  # only everybody is 100%
            text = rounded(value, digits, step if digits == 3 else 0)
            if float(text.replace(",", "")) < top or value > top - least or mean > top:
                break
        return text

    ends = shown(low), shown(high)
    return f"{shown(mean)}{unit}" + ("" if ends[0] == ends[1] == shown(mean) else f" ({ends[0]} to {ends[1]}{unit})")


def _share(each: Mapping[str, float]) -> str:
    return _range(each, 100, "%", 100 * _SMALLEST, 100)


def _people(result: Findings, each: Mapping[str, float], kind: str) -> str:
    return _range(each, result._people[kind], least=1, top=result._people[kind])


def _rows(result: Findings, name: str, kind: str) -> Iterator[tuple[str, list[str]]]:
    figure = parts_of(name)[1]
    column = [own.get(name) for own in result.figures.values()]
    repeats = any(key.startswith(name.replace(figure, "infections", 1)) for key in next(iter(result.figures.values())))
    if figure in ("infections", "averted") and repeats:
        yield label(result, name), [_people(result, each, kind) if each else "" for each in column]
        yield "  per person", [_range(each, 1, least=_SMALLEST) if each else "" for each in column]
    elif figure == "peak_time" or figure.startswith("R"):
        yield label(result, name), [_range(each, 1) if each else "" for each in column]
    elif figure == "averted_share":
        yield f"  {label(result, name)}", [_share(each) if each else "" for each in column]
    else:
        yield label(result, name), [_share(each) if each else "" for each in column]
        yield "  people", [_people(result, each, kind) if each else "" for each in column]


def tables(result: Findings) -> list[Shown]:
    """For everybody and then each type, from the equations and then from the runs."""
    present, found = {name for own in result.figures.values() for name in own}, []
    for prefix in ("", "simulated_"):
        for kind, people in result._people.items():
            names = [f"{prefix}{figure}{f'[{kind}]' if kind else ''}" for figure in ORDER]
            rows = [row for name in names if name in present for row in _rows(result, name, kind)]
            heading = f"{kind or 'Everybody'}, {counted(people, 'person')}"
            if rows:
                found.append(Shown(f"{heading}, in {counted(result.runs, 'simulation')}" if prefix else heading, rows))
    return found


def headline(result: Findings, scenario: str) -> str | None:
    """The name of the figure that answers the question for a scenario."""
    names = ("averted", "endemic_fall", "attack_rate", "endemic", "infections")
    candidates = (f"{prefix}{name}" for prefix in ("", "simulated_") for name in names)
    return next((name for name in candidates if name in result.figures[scenario]), None)


def answer(result: Findings) -> list[str]:
    """A sentence for each scenario."""
    prefix = "simulated_" if result._runs_lead else ""
    sentences: list[str] = []
    baseline: Any = next(iter(result.figures.values()))
    end = moment(result._times[-1], result.time_unit, digits=6)
    for scenario, figures in result.figures.items():
        own = {name.removeprefix(prefix): each for name, each in figures.items() if name.startswith(prefix)}
        by_then = f" by {end}" if prefix or "infections" in own else ""
        parts = []
        if "averted" in own:
            sign = -1 if own["averted"]["mean"] < -_SMALLEST else 1
            cases = _people(result, _signed(own["averted"], sign), "")
            parts.append(f"{'averts' if sign > 0 else 'adds'} {cases} cases{by_then}")
            if "averted_share" in own:  # the mean of that is over ratios, and would not fit the count beside it
                total = baseline.get("attack_rate", baseline.get("infections"))
                parts[0] += f", or {percent(abs(own['averted']['mean']) / total['mean'])} of the baseline's"
                parts[0] += " mean" * bool(result.uncertainty)
        elif "attack_rate" in own:
            parts.append(f"infects {_share(own['attack_rate'])} of {counted(result._people[''], 'person')}{by_then}")
        elif "infections" in own:
            parts.append(f"has {_people(result, own['infections'], '')} infections{by_then}")
        if "endemic" in own:
            when = at_moment(result._times[-1], result.time_unit, digits=6) if prefix else "in the long run"
            parts.append(f"leaves {_share(own['endemic'])} infected {when}")
        name = "The baseline" if not sentences else f"“{scenario}”"
        sentences.append(f"{name} {', and '.join(parts)}." if parts else "")
    return [each for each in sentences if each]


def _signed(each: Mapping[str, float], sign: int) -> dict[str, float]:
    low, high = sorted((sign * each["low"], sign * each["high"]))
    return {"mean": sign * each["mean"], "low": low, "high": high}


def ranges(result: Findings) -> list[str]:
    """What the numbers in brackets are."""
    lines = []
    if result.method and result.uncertainty:
        lines.append(
            f"Each figure is a mean over {counted(len(result._draw_numbers), 'draw')} of {listed(result.uncertainty)}, "
            "with the range of 95% of them. All scenarios share the draws. "
            f"The {result.method} equations leave out chance in the epidemic itself."
        )
    elif result.method:
        lines.append(f"No parameter is uncertain, so the figures of the {result.method} equations have no range.")
    if result.runs:
        causes = "the uncertain parameters and chance" if result.uncertainty else "chance"
        lines.append(
            f"The simulations' ranges hold 95% of the runs, and come from {causes}. Runs that die out early count too."
        )
        if len(result.figures) > 1:
            lines[-1] += " Cases averted compare two runs with one draw and network, so chance enters twice."
    return lines


def leading(result: Findings) -> dict[str, tuple[str, Sensitivity]]:
    """For each scenario whose headline figure varies, that figure and its sensitivity."""
    names = {scenario: headline(result, scenario) for scenario in result._sensitivities}
    return {
        scenario: (name, result._sensitivities[scenario][name])
        for scenario, name in names.items()
        if name and name in result._sensitivities[scenario]
    }


def what_matters(result: Findings) -> list[str]:
    lines = []
    for scenario, (name, each) in leading(result).items():
        ranked = sorted(each.correlations.items(), key=lambda item: -abs(item[1]))
        line = f"{scenario}, {label(result, name)}: " + ", ".join(
            f"{key} {value:+.2f}" if abs(value) > each.noise else f"{key} no clear effect" for key, value in ranked
        )
        if each.explained < MONOTONE:
            line += f"; but steady rises and falls explain only {percent(each.explained)} of it, so these may mislead"
        lines.append(line)
    return lines


def changes(result: Findings) -> dict[str, str]:
    """What each scenario sets."""
    return {
        scenario: listed(f"{name} = {value:g}" for name, value in own.items()) or "the model as it stands"
        for scenario, own in result.changes.items()
    }


def methods(result: Findings) -> list[str]:
    """Sentences for a paper."""
    others = [f"{scenario} ({words})" for scenario, words in list(changes(result).items())[1:]]
    sentences = [f"We compared the baseline with {listed(others)}."] if others else []
    laws = [f"{name} ({words})" for name, words in result.uncertainty.items() if words != POSTERIOR]
    if fitted := [name for name, words in result.uncertainty.items() if words == POSTERIOR]:
        sentences.append(f"We drew {listed(fitted)} jointly from a posterior sample.")
    if laws:
        sentences.append(f"We drew {listed(laws)} independently, by a scrambled Sobol sequence.")
    if result.uncertainty:
        faults = sum("draw" in each for each in result.left_out)
        lost = f", after leaving out {faults:,} as invalid or failed" if faults else ""
        sentences.append(
            f"All scenarios shared {counted(len(result._draw_numbers), 'draw')} (seed {result.seed}){lost}. "
            "We give means with the 2.5% and 97.5% quantiles, and took differences draw by draw."
        )
    if leading(result):
        sentences.append("We ranked the parameters by partial rank correlation.")
    if result.runs:
        own = ", each with a draw of its own" if result.uncertainty else ""
        sentences.append(
            f"We simulated each scenario exactly in {counted(result.runs, 'run')}{own} (seed {result.seed})."
        )
    return sentences


def missing(result: Findings) -> list[str]:
    """The figures that do not apply, with one line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in result.undefined.items():
        words = {"attack_rate": "attack rate", "peak": "peak", "averted_share": "share of the baseline's cases averted"}
        kind = parts_of(name)[2]
        by_reason.setdefault(reason, []).append((words.get(name) or label(result, name)) + " by type" * bool(kind))
    return [f"no {listed(dict.fromkeys(names), 'or')}: {reason}" for reason, names in by_reason.items()]


def as_text(result: Findings) -> str:
    blocks = ["\n".join([*answer(result), *(f"Warning: {line}." for line in result.warnings)])]
    for table in tables(result):
        blocks += _laid_out(table, list(result.figures))
    blocks.append("\n".join(textwrap.fill(line, _WIDTH) for line in ranges(result)))
    if len(result.uncertainty) > 1 and (lines := what_matters(result)):
        blocks.append("\n  ".join(["Which parameter matters, by partial rank correlation from -1 to +1:", *lines]))
    blocks.append("\n".join(f"note: {line}" for line in [*result.notes, *missing(result)]))
    return "\n\n".join(filter(None, blocks))


def _laid_out(table: Shown, scenarios: list[str]) -> Iterator[str]:
    """As many scenarios side by side as fit."""
    labels = ["", *(name for name, _ in table.rows)]
    first = [name.ljust(max(map(len, labels))) for name in labels]
    lines = first
    for at, scenario in enumerate(scenarios):
        column = [scenario, *(cells[at] for _, cells in table.rows)]
        width = max(map(len, column))
        if lines is not first and len(lines[0]) + 3 + width > _WIDTH:
            yield "\n".join([table.heading, *map(str.rstrip, lines)])
            lines = first
        lines = [f"{line}   {cell.ljust(width)}" for line, cell in zip(lines, column, strict=True)]
    yield "\n".join([table.heading, *map(str.rstrip, lines)])
