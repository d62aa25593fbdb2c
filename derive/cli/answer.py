"""What a study says first: how many are infected, the peak, R0, and whether the equations can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from derive.cli.study import Study
from runtime.interface import Array, Rules, rules_of
from runtime.output.words import at_moment, counted, listed, moment, people, percent, points, ratio, share_of, span
from runtime.studies.comparison import CLOSE, Gap
from runtime.studies.outcome import (
    Estimate,
    Outcome,
    counts_cases,
    infected_in,
    of_curve,
    of_runs,
    size_error,
    size_gap,
    size_in,
    strains,
)
from runtime.studies.takeoff import Outbreaks, reach

_RANGED_RUNS = 20  # with fewer, there is no telling where nine in ten lie
_NEARLY_ALL = 0.99
_FEW_PEOPLE = 10  # new cases that make no epidemic
_FEW_CASES = 20  # whose chains of infection may all end by chance


@dataclass(frozen=True)
class Answer:
    sentences: list[str]
    trust: str


@dataclass(frozen=True)
class _Telling:
    """The numbers of one study, and the words for them."""

    study: Study
    rules: Rules
    outcome: Outcome
    chosen: Array | None  # the runs that are spoken of, if the runs were kept
    from_equations: bool

    @property
    def is_conditional(self) -> bool:
        return self.chosen is not None and not self.chosen.all()

    @property
    def infected(self) -> str:
        """A rumour or a habit is no infection, and only its states' names tell."""
        names = self.rules.names(self.rules.infected)
        if any(name.lower().startswith("inf") or name.rstrip("0123456789_asm") == "I" for name in names):
            return "infected"
        return f"in the state {listed(names, 'or')}"

    def share(self, value: float, error: float = 0.0) -> str:
        return share_of(value, self.study.model.network.nodes, error)

    def when(self, time: Estimate) -> str:
        return at_moment(time.value, self.study.model.time_unit, time.error, 2 if time.value < 100 else 3)


def answer(study: Study) -> Answer:
    rules = rules_of(study.model.solver(None))
    if not rules.infected:
        return Answer([_shares_at_the_end(study)], _trust(study, study.trusted))
    chosen, chance = _chosen_runs(study, rules)
    ensemble = study.ensembles["simulation"]
    by_chance = chance or (study.outbreaks and study.outbreaks.by_chance)
    if from_equations := study.trusted and not by_chance:
        assert study.judged
        outcome = of_curve(rules, study.curves[0], size_gap(rules, study.judged, ensemble))
        missed = abs(infected_in(rules, study.judged.columns).max() - infected_in(rules, ensemble.columns).max())
        outcome = replace(outcome, peak=Estimate(outcome.peak.value, max(outcome.peak.error, missed)))
    elif chosen is None:
        outcome = of_curve(rules, ensemble, size_error(rules, ensemble))
    else:
        outcome = of_runs(rules, ensemble, chosen)
    told = _Telling(study, rules, outcome, chosen, from_equations)
    course = _cases(told) if counts_cases(rules) else _prevalence(told)
    sentences = [chance, *course, *_thresholds(study, rules)]
    return Answer([each for each in sentences if each], _trust(study, from_equations))


def _chosen_runs(study: Study, rules: Rules) -> tuple[Array | None, str]:
    """A mean of runs that died out and runs that did not is like none of them. So tell the chance, and take those."""
    ensemble, unit = study.ensembles["simulation"], study.model.time_unit
    if not ensemble.paths:
        return None, ""
    every = np.ones(ensemble.runs, bool)
    found = study.outbreaks or Outbreaks.of(rules, ensemble, None)
    level = found.level if found.level and found.level * ensemble.nodes >= found.cases + _FEW_PEOPLE else 0
    chosen = reach(rules, ensemble.paths).max(axis=1) >= level
    if counts_cases(rules):
        least = people(level * ensemble.nodes)
        event = f"From {counted(found.cases, 'initial case')}, the outbreak takes off (it passes about {least})"
    else:
        chosen &= infected_in(rules, ensemble.paths)[:, -1] > 0
        end = moment(ensemble.times[-1], unit, digits=6)
        event = f"The spread {'takes off and ' * bool(level)}lasts until {end}"
    if not 0 < chosen.mean() < _NEARLY_ALL:
        return every, ""
    return chosen, f"{event} in {chosen.sum():,} of the {ensemble.runs:,} runs ({percent(chosen.mean())})."


def _size(told: _Telling, when: str, verb: str) -> str:
    ensemble, size = told.study.ensembles["simulation"], told.outcome.size
    runs = ensemble.runs if told.chosen is None else told.chosen.sum()
    mean = "on average " * bool(runs > 1 and not told.from_equations)
    clause = f"{mean}{told.share(size.value, size.error)} {verb} {told.infected}"
    words = f"{when}, {clause}"
    if told.is_conditional:
        words = f"in {'those runs' if runs > 1 else 'that run'}, {clause} {when}"
    if ensemble.paths and told.chosen is not None and told.chosen.sum() >= _RANGED_RUNS:
        sizes = size_in(told.rules, ensemble.paths)[told.chosen, -1]
        low, high = map(percent, np.quantile(sizes, [0.05, 0.95]))
        words += f"; nine runs in ten give {low} to {high}" if low != high else ""
    return f"{words[0].upper()}{words[1:]}."


def _nobody(told: _Telling) -> str:
    model, notes = told.study.model, told.study.ensembles["simulation"].notes
    end = moment(model.times[-1], model.time_unit, digits=6)
    return f"Nobody is {told.infected} by {end}{': ' * bool(notes)}{'; '.join(notes)}."


def _cases(told: _Telling) -> Iterator[str]:
    """Where nobody is infected twice."""
    model, outcome, analysis = told.study.model, told.outcome, told.study.analysis
    end, size = moment(model.times[-1], model.time_unit, digits=6), outcome.size.value
    if size == 0:
        yield _nobody(told)
        return
    yield _size(told, f"by {end}", "have been")
    yield _by_strain(told)
    final = analysis.attack_rate if analysis and told.from_equations else None
    if final is not None:
        if final > size and percent(final) != percent(size):
            over = "It is not over by then" if final > 1.02 * size else "A few more follow"
            yield f"{over}: the equations put the final figure at {told.share(final)}."
            if final > 1.1 * size and outcome.infected * model.network.nodes < _FEW_CASES:
                yield "But so few are infected then that it may well die out; raise `end` in [time] to simulate that."
    elif outcome.late > 0.02 * size:
        yield "It is still spreading then, so the final figure is higher."
    if outcome.falls:
        yield _peak(told)
    elif outcome.infected < 0.999 * size:  # else nobody ever leaves, and there is no peak
        yield f"At that time {told.share(outcome.infected)} are still {told.infected}, so no peak has been passed."
    elif outcome.half_time.value > 0:
        yield f"{'The spread' if told.from_equations else 'A typical run'} is halfway {told.when(outcome.half_time)}."


def _prevalence(told: _Telling) -> Iterator[str]:
    """Where people can be infected again, or are replaced."""
    model, outcome, analysis = told.study.model, told.outcome, told.study.analysis
    end, size = model.times[-1], outcome.size.value
    if outcome.peak.value == 0:
        yield _nobody(told)
        return
    if size * model.network.nodes < 0.5 and not told.is_conditional:
        where = "in every run" if size == 0 and not told.from_equations else "to less than one person"
        yield f"The spread dies out, {where}, by {moment(end, model.time_unit, digits=6)}."
    else:
        yield _size(told, at_moment(end, model.time_unit, digits=6), "are")
        yield _by_strain(told)
    if analysis and analysis.endemic and told.study.trusted:
        level = sum(analysis.endemic[name] for name in told.rules.names(told.rules.infected))
        if not analysis.stable:
            yield "The equations have no stable endemic level to settle at."
        elif abs(level - size) <= 0.02 * level or percent(level) == percent(size):
            yield "That is the endemic level, at which it stays."
        else:
            yield f"In the long run the equations settle at an endemic level of {told.share(level)}."
    elif abs(outcome.late) > max(0.05 * size, 4 * outcome.size.error) and size * model.network.nodes >= 0.5:
        yield f"The number is still {'rising' if outcome.late > 0 else 'falling'} then."
    if outcome.falls:
        yield _peak(told)


def _peak(told: _Telling) -> str:
    outcome, ensemble = told.outcome, told.study.ensembles["simulation"]
    typical = not told.from_equations and ensemble.runs > 1
    of_mean = typical and told.chosen is None
    names = told.rules.names(told.rules.infected)
    state = told.infected + (f" (in {listed(names, 'or')})" if names[1:] and told.infected == "infected" else "")
    height, when = told.share(outcome.peak.value, outcome.peak.error), told.when(outcome.peak_time)
    if outcome.peak_time.value == 0:
        opening = "In the mean of the runs, the" if of_mean else "In a typical run, the" if typical else "The"
        first = told.share(outcome.peak.value)
        if outcome.hidden > 0.05 * outcome.peak.value and outcome.size.value > 2 * outcome.peak.value:
            return "The output times are too far apart to show a peak; give more `points` in [time]."
        return f"{opening} share {state} is highest at the start, {first}."
    subject = "The mean of the runs peaks" if of_mean else "A typical run peaks" if typical else "The peak comes"
    if outcome.hidden > 0.05 * outcome.peak.value:
        return (
            f"{subject} {when} or so, with at least {height} {state} at once; "
            "more `points` in [time] would place it better."
        )
    return f"{subject} {when}, with {height} {state} at once."


def _by_strain(told: _Telling) -> str:
    shares = [f"{told.share(share)} in {name}" for name, share in told.outcome.by_strain.items()]
    return f"By strain, that is {listed(shares)}." if shares else ""


def _number(value: float) -> str:
    return ratio(value, digits=2)


def _and_its_kin(R0: float, protected: bool, bare: float | None, effective: float | None, rates: str = "") -> str:
    words = f"{_number(R0)}{rates}{' with protection' * protected}{', below the threshold of 1' * (R0 < 1)}"
    if protected and bare is not None:
        words += f", and {_number(bare)} without"
    if effective is not None and abs(effective - R0) > 0.1 * R0:
        words += f"; as the population starts, R is {_number(effective)}"
    return words


def _thresholds(study: Study, rules: Rules) -> Iterator[str]:
    if not (found := study.analysis):
        return
    opening = "R0" if study.trusted else "By the equations, R0"
    opening += " of the strongest strain" if strains(rules)[1:] else ""
    if found.critical_seed is not None:
        source = "A" if study.trusted else "By the equations, a"
        yield f"{source} cascade needs a seed of at least {percent(found.critical_seed)} of the people."
    elif found.R0 is not None:
        yield f"{opening} is {_and_its_kin(found.R0, found.with_protection, found.R0_unprotected, found.R_effective)}."
    elif found.R0_at_t0 is not None:
        kin = found.with_protection_at_t0, found.R0_unprotected_at_t0, found.R_effective_at_t0
        yield f"{opening} is {_and_its_kin(found.R0_at_t0, *kin, rates=' for the rates at t = 0')}."
    elif (unprotected := found.R0_unprotected or found.R0_unprotected_at_t0) is not None:
        rates = "" if found.R0_unprotected else ", for the rates at t = 0"
        yield f"{opening} is {_number(unprotected)} without protection{rates}."
    elif groups := found.R_star or found.R_star_at_t0:
        rates = "" if found.R_star else " at t = 0"
        numbers = [f"{_number(value)} for {layer}{rates}" for layer, value in groups.items()]
        yield f"{opening.replace('R0', 'R*, the number of groups that one group infects,')} is {listed(numbers)}."
    elif growth := found.growth_rate or found.growth_rate_at_t0:
        time = span(np.log(2) / abs(growth), study.model.time_unit, digits=2)
        source = "" if study.trusted else "by the equations "
        rates = "" if found.growth_rate else ", for the rates at t = 0"
        change = "doubles" if growth > 0 else "halves"
        yield f"R0 is not given for this model, but {source}a small outbreak {change} in {time}{rates}."


def _shares_at_the_end(study: Study) -> str:
    ensemble = study.ensembles["simulation"]
    shares = [
        f"{share_of(mean[-1], ensemble.nodes, ensemble.errors[state][-1])} in {state}"
        for state, mean in ensemble.shares.items()
    ]
    return f"Nothing spreads in this model. The end finds {listed(shares)}."


def _trust(study: Study, from_equations: bool) -> str:
    ensemble = study.ensembles["simulation"]
    runs = counted(ensemble.runs, "exact simulation")
    simulated = f"these figures come from {runs}"
    if study.model.network.replayed:
        return f"No equations follow contacts in their recorded order, so {simulated}."
    if not (solution := study.judged):
        return f"No equations take this model, so {simulated}."
    gap = Gap.of(solution, study.judge)
    if np.isnan(gap.error):
        return f"One run cannot check the equations, so {simulated}."
    if gap.matters:
        finer = f" The {study.holds} method does hold." if study.holds else ""
        return (
            f"The {study.methods[0]} equations cannot be trusted here: they miss the simulation by up to "
            f"{points(gap.size)}. So {simulated}.{finer}"
        )
    if not study.trusted:
        return f"The equations are off by over a tenth of the size or the peak of so small an epidemic, so {simulated}."
    if any(claim.status == "refuted" for claim in study.claims):
        opening = "The equations fail a proof, though they agree with the simulation here"
    elif gap.size > CLOSE:
        opening = "The equations need more runs for a close check"
    else:
        scope = "here" if study.judge is ensemble else "for the shape of a large outbreak"
        opening = f"The equations can be trusted {scope}"
    within = f"{opening}: they stay within {points(gap.size)} of the mean of"
    rules = rules_of(study.model.solver(None))
    is_seen = infected_in(rules, solution.columns).max() >= 0.8 * infected_in(rules, study.curves[0].columns).max()
    unseen = "" if is_seen else " The peak falls between two output times, so it is not checked."
    if from_equations:
        return f"{within} {runs}.{unseen}"
    which = "the runs" if study.judge is ensemble else "the runs that take off"
    return f"{within} {which}.{unseen} As the equations leave out chance, {simulated}."
