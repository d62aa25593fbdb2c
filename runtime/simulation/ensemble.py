"""Many exact simulations, over networks and runs, summarised as they arrive."""

from collections.abc import Iterator, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array, Values, rules_of
from runtime.output.files import streamed
from runtime.output.tables import Tabular, apart_from
from runtime.parallel import Progress, ordered_map
from runtime.simulation.events import Events
from runtime.simulation.job import ATTACK, Job, switched_block
from runtime.simulation.recording import Recorder, record_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAM_CELLS = 2**22


@dataclass(frozen=True, repr=False, eq=False)
class Ensemble(Tabular):
    """`ensemble["I"]` is a state's mean share over time, and `ensemble["I_se"]` its standard error."""

    times: Array
    shares: Mapping[str, Array]
    flows: Mapping[str, Array]  # the mean moves so far, if they were asked for
    by_type: Mapping[str, Array]  # the twins of both, as in `I[child]`, per node of that type
    attack: Array | None  # with flows, the share ever infected, if nobody can be twice
    errors: Mapping[str, Array]  # of the shares and the flows
    attack_error: Array | None
    runs: int
    networks: int
    nodes: int
    seed: int
    paths: Mapping[str, Array] | None  # (run, time), if they were kept
    notes: tuple[str, ...]
    _histogram: Array  # (time, state, bin)
    _bin_width: int
    events: Events | None = None  # if they were kept
    spread: Mapping[str, Array] = field(default_factory=dict)  # each column's standard deviation, if it was asked for
    # For each switch and run, the times at which it went on and off; off is infinite if it is still on at the end.
    switched: Mapping[str, list[list[tuple[float, float]]]] = field(default_factory=dict)

    @property
    def columns(self) -> Mapping[str, Array]:
        means = {**self.shares, **self.flows, **self.by_type}
        errors = {apart_from(means, f"{name}_se"): se for name, se in self.errors.items()}
        spread = {apart_from(means, f"{name}_sd"): sd for name, sd in self.spread.items()}
        return {"t": self.times, **means, **errors, **spread}

    def quantile(self, state: str, level: float) -> Array:
        """The share that this fraction of the runs do not exceed. Exact to one bin of the histogram."""
        if state not in self.shares or not 0 <= level <= 1:
            raise InputError(f"a quantile needs one of the states and a level from 0 to 1, not {state!r:.40}, {level}")
        below = self._histogram[:, list(self.shares).index(state)].cumsum(axis=1)
        place = (below >= max(level * self.runs, 1)).argmax(axis=1)
        return np.minimum((place * self._bin_width + (self._bin_width - 1) / 2) / self.nodes, 1)

    def plot(self, *states: str, ax: Any = None, band: bool = True, **style: Any) -> "Axes":
        """Draw the means of these states (all by default), with the middle 90% of the runs."""
        from runtime.output.plots import draw_means

        shown = states or list(self.shares)
        bands = {s: [self.quantile(s, level) for level in (0.05, 0.95)] for s in shown if band and s in self.shares}
        return draw_means(self.times, {**self.shares, **self.flows, **self.by_type}, bands, shown, ax, style)


class _Mean:
    """The standard error of a mean over groups of unequal size, whose members may be correlated.

    Sums are exact integers, so the result does not depend on how the work was divided.
    """

    def __init__(self) -> None:
        self.groups = self.size = self.size_squares = 0
        self.total = self.squares = self.cross = np.zeros((), object)

    def add(self, sums: Array, size: int) -> None:
        """`sums[g]` is the total of group g, which has `size` members."""
        wide = sums.astype(np.int64 if int(sums.max()) ** 2 * len(sums) < 2**62 else object)
        total = wide.sum(axis=0).astype(object)
        self.groups, self.size = self.groups + len(sums), self.size + size * len(sums)
        self.size_squares += size**2 * len(sums)
        self.total, self.cross = self.total + total, self.cross + size * total
        self.squares = self.squares + (wide * wide).sum(axis=0).astype(object)

    def error(self) -> Array:
        n = self.size
        deviations = n**2 * self.squares - 2 * n * self.total * self.cross + self.total**2 * self.size_squares
        factor = self.groups / (self.groups - 1) if self.groups > 1 else np.nan
        return np.sqrt(deviations.astype(float) * factor) / float(n) ** 2


def summarise(
    job: Job,
    results: Iterator[tuple[Any, ...]],
    keep: bool = False,
    progress: Progress | None = None,
    spread: bool = False,
) -> Ensemble:
    """From the results of `run_block` or `switched_block`.

    Runs on one sampled network are correlated, so with several networks each counts as one draw.

    The runs' mean square about their own mean falls short of the variance between epidemics by the variance of that
    mean, however they are correlated. The `spread` adds it back.
    """
    nodes, shape = job.network.nodes, (len(job.times), len(job.stages))
    sizes: dict[str, float] = dict.fromkeys([*job.stages, *job.flows], nodes)
    if strata := job.network.strata:
        sizes |= {name: strata.type_sizes(nodes)[kind] or np.nan for name, (kind, _) in job.twins.items()}
    names = list(sizes)
    if keep:
        limits.require(job.runs * shape[0] * len(names), limits.STORED_VALUES, "the values of the runs to keep")
    width = nodes // max(16, min(4096, _HISTOGRAM_CELLS // (shape[0] * shape[1]))) + 1
    histogram = np.zeros((*shape, nodes // width + 1), np.int32)
    offsets = np.arange(shape[0] * shape[1]).reshape(shape) * histogram.shape[2]
    mean, of_single_runs, kept, done = _Mean(), _Mean(), [], 0
    group, members = np.zeros((shape[0], len(names)), np.int64), 0
    switched: dict[str, list[Any]] = {}
    for index, counts, *spells in results:
        for name, own in (each for run in chain(*spells) for each in run.items()):
            switched.setdefault(name, []).append(own)
        np.add.at(histogram.reshape(-1), (offsets + counts[..., : shape[1]] // width).ravel(), np.int32(1))
        if job.networks == 1:
            mean.add(counts, 1)
        else:
            group, members = group + counts.sum(axis=0), members + len(counts)
            if members == job.runs_on(index):
                mean.add(group[None], members)
                group, members = np.zeros_like(group), 0
        if spread:
            of_single_runs.add(counts, 1)
        if keep:
            kept.append(counts)
        done += len(counts)
        if progress:
            progress(done, job.runs)

    def by_name(counts: Array) -> dict[str, Array]:
        return {name: counts[..., column] / sizes[name] for column, name in enumerate(names)}

    means, errors = by_name(mean.total.astype(float) / job.runs), by_name(mean.error())
    deviations = by_name(np.hypot((job.runs - 1) ** 0.5 * of_single_runs.error(), mean.error())) if spread else {}
    paths = {name: runs for name, runs in by_name(np.concatenate(kept)).items() if name != ATTACK} if keep else None
    attack, attack_error = means.pop(ATTACK, None), errors.pop(ATTACK, None)
    return Ensemble(
        job.times,
        {name: means[name] for name in job.stages},
        {name: means[name] for name in job.flows if name != ATTACK},
        {name: means[name] for name in job.twins},
        attack,
        errors,
        attack_error,
        job.runs,
        job.networks,
        nodes,
        job.seed,
        paths,
        job.start.notes(nodes, job.network.share),
        histogram,
        width,
        spread={name: sd for name, sd in deviations.items() if name != ATTACK},
        switched=switched,
    )


def simulate(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    times: Any,
    *,
    runs: int = 1000,
    networks: int | None = None,
    seed: int | None = None,
    keep: bool = False,
    flows: bool = False,
    spread: bool = False,
    events: bool | str | PathLike[str] = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Ensemble:
    """`runs` exact simulations in all, shared among `networks` sampled graphs (50 by default).

    One seed gives the same numbers on any number of workers. `keep` also stores every run, and
    `flows` adds a column `A->B` for each two states that a transition joins: the moves so far, per node.
    `spread` adds a column `I_sd` for each column `I`: the standard deviation between epidemics, each on a new
    network. By default every run then has its own.
    `events` keeps every move with its cause or, if it is a path, writes them there as CSV.
    """
    job = Job.of(module, network, parameters, initial, times, runs, networks, seed, flows, spread)
    if not events:
        with closing(ordered_map(switched_block, job, job.blocks(), workers, scheduler)) as results:
            return summarise(job, results, keep, progress, spread)
    blocks = job.blocks(min(2**16 // job.network.nodes, 512))
    with (
        streamed(Path(events)) if isinstance(events, str | PathLike) else nullcontext() as write,
        closing(ordered_map(record_block, job, blocks, workers, scheduler)) as results,
    ):
        recorder = Recorder(job, rules_of(module), write)
        return replace(summarise(job, recorder.counts(results), keep, progress, spread), events=recorder.events())
