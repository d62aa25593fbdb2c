"""Arguments that several commands share, and how they are read."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derive.errors import ModelError
from derive.installation import require_own_runtime

if TYPE_CHECKING:
    from derive.model.model import Model
    from runtime.parallel import Progress

_FIRST_LINE, _LONGEST_SILENCE = 15.0, 600.0  # seconds, for progress without a terminal


def _names(kind: str) -> str:
    try:
        require_own_runtime()
    except ImportError:
        return ""  # the command says so when it starts
    from runtime.combinations import TABLE

    return ", ".join(name for name in TABLE[kind] if name != "custom")


File = Annotated[Path, typer.Argument(metavar="MODEL", help="The model file (TOML).")]
OptionalFile = Annotated[Path | None, typer.Argument(metavar="MODEL", help="The model file (TOML).")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter.")]
Method = Annotated[
    str | None, typer.Option(help=f"{_names('method')}. By default pairwise, where that takes the model.")
]
Closure = Annotated[
    str | None,
    typer.Option(
        help=f"Pairwise: {_names('closure')}; the network decides by default. "
        "Master equation and moments: homogeneous or shang."
    ),
]
Runs = Annotated[
    int | None, typer.Option(min=1, help="Simulations in all. By default 2500, or fewer on a large network.")
]
Networks = Annotated[int | None, typer.Option(min=1, help="Sampled networks that share the runs. By default 50.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Backend = Annotated[str, typer.Option(help="numpy, compiled, or auto to compile when that pays.")]
Flows = Annotated[bool, typer.Option("--flows", help="Add a column A->B for each move: how many so far, per node.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Latex = Annotated[bool, typer.Option("--latex", help="Print LaTeX (for amsmath).")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")]


def note(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False))


def _assignment(flag: str, text: str, example: str) -> tuple[str, str]:
    from derive.modelfile.processes import parameter_key

    name, equals, value = text.partition("=")
    if not equals:
        raise ModelError(f"{flag} {text!r:.60}: write it as in {flag} {example}")
    return parameter_key(re.sub(r'\."(.*)"\s*$', r".\1", name)), value  # a type may stand in quotes, as in TOML


def open_model(path: Path | None, settings: list[str] | None, notes: bool = True) -> "Model":
    from derive.model.loading import load
    from derive.modelfile.tables import at

    if path is None:
        raise ModelError("name a model file")
    model = load(path)
    if settings:
        values: dict[str, Any] = dict(_assignment("--set", each, "tau=3") for each in settings)
        with at("--set"):
            model = model.with_parameters(**values)
    with at(str(path)):
        found = model.notes
    for line in found if notes else ():
        note(f"note: {line}")
    return model


def method_for(model: "Model", method: str | None) -> str:
    from derive.model.solvers import usual_method

    if method is not None:
        return method
    if (usual := usual_method(model.process, model.network)) != "pairwise":
        note(f"note: took the {usual} method, as pairwise does not apply")
    return usual


def ranges(texts: list[str], counted: bool) -> dict[str, list[float]]:
    """`tau=0.1:4:40` as 40 even steps, `tau=1,2,5` as those values; if not `counted`, `tau=a:b` as its ends."""
    import numpy as np

    from derive.modelfile.tables import at, number, whole
    from runtime.limits import SWEEP_POINTS, require

    found = {}
    for text in texts:
        example = "tau=0.1:4:40" if counted else "tau=0.1:4"
        name, span = _assignment("--vary", text, example)
        with at(f"--vary {text:.60}"):
            values = [number(part) for part in span.split(":" if ":" in span else ",")]
            if name in found:
                raise ModelError("name each parameter once")
            if not counted and len(values) != 2:
                raise ModelError(f"expected low:high, as in {example}")
            if counted and ":" in span:
                if len(values) != 3:
                    raise ModelError(f"expected low:high:count, as in {example}")
                require(values[2], SWEEP_POINTS, "the points of a sweep")
                values = np.linspace(values[0], values[1], whole(values[2], 1)).tolist()
        found[name] = values
    return found


def default_runs(model: "Model") -> int:
    """2500, or what takes a few seconds by a rough count of events. It never depends on the machine."""
    import numpy as np

    from runtime.arguments import rates_at
    from runtime.interface import rules_of

    process, network = model.process, model.network
    rules = rules_of(model.solver(None))
    rates = np.nan_to_num(rates_at(rules, model.parameters, model.times), nan=1.0)  # those that the epidemic sets
    turns = rates.max(axis=1) * model.times[-1]
    alone = [count for count, each in zip(turns, process.transitions, strict=False) if not each.neighbour]
    per_node = 1 + turns[len(process.transitions) : len(process.moves)].sum()
    if process.recurrent or process.departures:
        per_node += 3 * max(alone, default=0)
    uneven = process.depends_on_time or process.durations or network.strata or network.directed or network.replayed
    is_wider = rules.live or any(each.needs == "trace" or each.changes_both for each in rules.moves)
    turns_over = process.link_rules or process.partnerships or process.departures
    needs_a_general_kernel = turns_over or is_wider or (process.recurrent and uneven)
    slow = 6 * len(process.transitions) ** 0.5 if needs_a_general_kernel else 1
    slow *= 6 if network.nodes * network.mean_degree > 10**6 else 1  # the graph no longer fits the processor's cache
    return int(min(2500, max(8, 8e8 // (network.nodes * (network.mean_degree + 1) * per_node * slow))))


def progress_lines(label: str, clock: Callable[[], float] = time.monotonic) -> "Progress":
    """None for a short job. The waits grow, up to ten minutes, so that a log stays short."""
    begun = clock()
    due = _FIRST_LINE

    def tell(done: int, total: int) -> None:
        nonlocal due
        if (spent := clock() - begun) >= due and done < total:
            due = spent + min(spent, _LONGEST_SILENCE)
            lasted = f"{spent:.0f} s" if spent < 120 else f"{spent / 60:,.0f} min"
            note(f"{label}: {100 * done // total}% done after {lasted}")

    return tell


@contextmanager
def progress_bar(label: str) -> Iterator["Progress | None"]:
    """On standard error: a bar in a terminal, and else a line now and then."""
    if not sys.stderr.isatty():
        yield progress_lines(label)
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def simulated(model: "Model", runs: int, options: dict[str, Any]) -> Any:
    return awaited(lambda progress: model.simulate(runs, progress=progress, **options))


def awaited(simulation: Callable[["Progress | None"], Any]) -> Any:
    with progress_bar("simulating") as progress:
        ensemble = simulation(progress)
    for warning in ensemble.notes:
        note(f"note: {warning}")
    return ensemble


def check_figure(path: Path | None) -> None:
    """Before the work, so that none is wasted."""
    from runtime.output.files import require_free

    if path:
        if path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ModelError(f"--plot {path}: the name must end in .png, .pdf or .svg")
        require_free(path)


def save_figure(figure: Any, path: Path) -> None:
    from runtime.output.files import write_file
    from runtime.output.plots import rendered

    write_file(path, rendered(figure, path.suffix[1:].lower()))
    note(f"wrote {path}")
