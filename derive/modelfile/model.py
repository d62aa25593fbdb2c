"""A process on a network with its numbers: the one object from which everything can be asked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

import runtime
from derive import limits
from derive.errors import ModelError, unknown
from derive.expressions import normalise
from derive.methods import METHODS, derive_equations
from derive.modelfile.figures import Analysis, analyse
from derive.modelfile.networks import NetworkTables
from derive.modelfile.processes import likely_slips, read_parameters, read_process
from derive.modelfile.solvers import binning_figures, most_compact, process_module, solver_module, structure_of
from derive.modelfile.tables import Table, at, mapping, number, whole
from derive.system import System
from runtime.files import write_file
from runtime.initial import start_of
from runtime.modules import checked_parameters, rates_at, source_of
from runtime.network import Network

if TYPE_CHECKING:
    from derive.analysis.scalars import Shape
    from derive.analysis.threshold import Threshold
    from derive.proofs.prover import Claim
    from runtime.adaptive import History
    from runtime.bifurcation import Bifurcation
    from runtime.comparison import Comparison
    from runtime.ensemble import Ensemble
    from runtime.results import Solution
    from runtime.spatial import Survival
    from runtime.sweeps import Sweep


class Model:
    """The arguments are the tables of a model file, as dictionaries.

    `network` may also be a `runtime.Network`, a networkx graph, a SciPy matrix or a pandas frame.
    Without `parameters` a model can still be derived and proved.
    """

    def __init__(
        self,
        transitions: Sequence[str],
        network: Any,
        *,
        weights: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        time: Mapping[str, Any] | None = None,
        stages: Mapping[str, int] | None = None,
        rewiring: Any = None,
        deletion: Any = None,
        creation: Any = None,
        folder: str | PathLike[str] = ".",
    ) -> None:
        self._given = {name: value for name, value in locals().items() if name != "self"}
        self.process = read_process(
            transitions, stages, {"rewiring": rewiring, "deletion": deletion, "creation": creation}
        )
        self.parameters = {} if parameters is None else read_parameters(parameters, self.process)
        self.times = _read_times(time)
        self._tables = NetworkTables.of(network, weights)
        self._graph = self._tables.read(Path(folder))
        with at("[initial]"):
            self.initial = {normalise(str(state)): _share(value) for state, value in mapping(initial or {}).items()}
            for state in self.initial:
                if state not in self.process.reported:
                    raise unknown("state", state, self.process.reported)
        by_degree = any(isinstance(value, Mapping) or callable(value) for value in self.initial.values())
        # Binning takes a moment and needs the rest to be sound, so a measured network is first checked unbinned.
        network = Network.from_graph(self._graph, 1, None if by_degree else 1) if self._graph else self.network
        module = process_module(self.process)
        with at("[initial]"):
            shares = start_of(module, network, self.initial).per_class()
        self._mean_initial = {
            name: float(shares[own[0]] @ network.share) for name, own in self.process.reported.items()
        }
        if parameters is not None:
            with at("[parameters]"):
                rates_at(module, checked_parameters(module, self.parameters), np.linspace(0, self.times[-1], 1001))

    def replace(self, **changes: Any) -> "Model":
        """A copy with some of the constructor's arguments replaced whole."""
        kept = {"network": self._tables.holding(self._graph)} if self._graph else {}
        return Model(**{**self._given, **kept, **changes})

    def with_parameters(self, /, **values: float) -> "Model":
        """A copy with other values for some parameters."""
        known = dict.fromkeys([*self.parameters, *(symbol.name for symbol in self.process.parameters)])
        for name in values:
            if normalise(name) not in known:
                raise unknown("parameter", name, known)
        return self.replace(parameters={**self.parameters, **{normalise(name): v for name, v in values.items()}})

    @cached_property
    def network(self) -> Network:
        """The one description that the equations, the thresholds and the simulation all read."""
        if not self._graph:
            return self._tables.build(None, self.parameters, lambda network: {})
        figures = binning_figures(self.process, self.parameters, self._mean_initial, self.times)
        return self._tables.build(self._graph, self.parameters, figures)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        start = ", ".join(f"{state} = {share:g}" for state, share in self._mean_initial.items() if share)
        return f"{self.process}\n{self.network!r}\n{values}; at the start {start}".replace("\n; ", "\n")

    @property
    def notes(self) -> list[str]:
        """What was merged or assumed on reading, and what is legal but may be a slip."""
        network, used = self.network, self._tables.parameters
        found = [*(network.graph.notes if network.graph else ()), *network.notes]
        merged = self.process.link_rules or network.given_clustering is not None
        if (
            merged
            and (variance := network.share @ network.degree**2 - network.mean_degree**2) > 2 * network.mean_degree
        ):
            found.append(f"the default closure sees only the mean degree, though the variance is {variance:.3g}")
        return found + list(likely_slips(self.process, self._mean_initial, self.parameters.keys() - used))

    def equations(
        self, method: str = "pairwise", closure: Any = None, *, unclosed: bool = False, full: bool = False
    ) -> System:
        """`closure` is a name or a SymPy expression. `unclosed` keeps the triples; `full` keeps every pair."""
        return derive_equations(self.process, structure_of(self.network), method, closure, unclosed=unclosed, full=full)

    def solver(self, method: str | None = "pairwise", closure: Any = None) -> ModuleType:
        """The generated module, loaded. With no method it holds only the transitions, for simulation."""
        if method is None:
            return process_module(self.process)
        return solver_module(self.process, structure_of(self.network), method, closure)

    def generate(self, path: str | PathLike[str], method: str = "pairwise", closure: Any = None) -> None:
        """Write the module to a file."""
        write_file(Path(path), source_of(self.solver(method, closure)))

    @property
    def _setup(self) -> tuple[Network, Mapping[str, float], Mapping[str, Any], Any]:
        return self.network, self.parameters, self.initial, self.times

    def solve(self, method: str = "pairwise", closure: Any = None, *, tolerance: float = 1e-6) -> "Solution":
        return runtime.solve(self.solver(method, closure), *self._setup, tolerance=tolerance)

    def simulate(self, runs: int = 1000, **options: Any) -> "Ensemble":
        """The options are those of `runtime.simulate`: networks, seed, keep, workers, scheduler, progress."""
        return runtime.simulate(self.solver(None), *self._setup, runs=runs, **options)

    def evolve(self, runs: int = 1, *, seed: int | None = None) -> "History":
        """Simulate and record the network itself, for a model with link rules."""
        return runtime.evolve(self.solver(None), *self._setup, runs=runs, seed=seed)

    def survival(self, sizes: Sequence[float], runs: int = 200, *, seed: int | None = None) -> "Survival":
        """For rewiring within a radius: how often the epidemic lasts, by the mean number of nodes nearby."""
        from runtime.spatial import survival

        return survival(self.solver(None), *self._setup, sizes, runs=runs, seed=seed)

    def compare(self, methods: Sequence[str] | None = None, runs: int = 1000, **options: Any) -> "Comparison":
        """These methods against one ensemble; by default every one that applies and is not too large."""
        solutions, skipped = [], {}
        for method in [methods] if isinstance(methods, str) else methods or METHODS:
            try:
                if methods is None and self._size(method) > limits.COMPARED_EQUATIONS:
                    raise ModelError(f"it has over {limits.COMPARED_EQUATIONS:,} equations; ask for it by name")
                solutions.append(self.solve(method))
            except (ModelError, runtime.InputError, runtime.SolverError) as error:
                if methods:
                    raise
                skipped[method] = str(error)
        if not solutions:
            raise ModelError(f"no method applies to this model: {skipped['pairwise']}")
        return replace(runtime.compare(solutions, self.simulate(runs, **options)), skipped=skipped)

    def _size(self, method: str) -> int:
        from runtime.modules import support

        return self.solver(method).size(support(self.solver(method), self.network))

    def _smallest_solver(self, method: str, closure: Any) -> ModuleType:
        return self.solver(*most_compact(self.process, self.network, method, closure))

    def _require_free(self, *names: str) -> None:
        for name in self._tables.parameters.intersection(names):
            raise ModelError(f"the network depends on '{name}', so it cannot be varied with the network fixed")

    def analyse(self, method: str = "pairwise", closure: Any = None) -> Analysis:
        """R0, the growth rate, critical values, and the final size or the endemic state, as numbers."""
        module = self._smallest_solver(method, closure)
        free = [name for name in module.PARAMETERS if name not in self._tables.parameters]
        return analyse(module, self.network, self.parameters, self.initial, free)

    def critical_value(
        self,
        name: str,
        *,
        R0: float | None = None,
        growth: float | None = None,
        method: str = "pairwise",
        closure: Any = None,
    ) -> float:
        """A parameter's value at the threshold, or the value that gives a wanted R0 or growth rate."""
        self._require_free(name)
        module = self._smallest_solver(method, closure)
        return runtime.critical_value(module, self.network, self.parameters, name, R0=R0, growth=growth)

    @property
    def _shape(self) -> "Shape":
        from derive.analysis.scalars import Shape

        structure, (classes, _, types) = structure_of(self.network), self.network.links.shape
        if self.process.link_rules and not structure.weights_follow_degrees:
            structure, classes = structure.without_classes(), 1  # degrees change, so only their mean is seen
        return Shape(structure, classes, types, frozenset(s.name for s in self.process.parameters))

    def threshold(self, method: str = "pairwise", closure: Any = None) -> "Threshold":
        """The Jacobian, characteristic polynomial, NGM and R0 in symbols, at this model's numbers of classes."""
        from derive.analysis.threshold import Threshold

        return Threshold(self.process, self._shape, method, closure)

    def verify(self, closure: Any = None) -> list["Claim"]:
        """Prove or refute what should hold of the equations, for all values of the rates and the network."""
        from derive.proofs.claims import verify

        return verify(self.process, self._shape, closure)

    def sweep(
        self, vary: Mapping[str, Sequence[float]], method: str | None = "pairwise", closure: Any = None, **options: Any
    ) -> "Sweep":
        """The options are those of `runtime.sweep`: runs, networks, seed, path, workers, scheduler, progress."""
        self._require_free(*vary)
        module = self._smallest_solver(method, closure) if method else self.solver(None)
        return runtime.sweep(module, *self._setup, vary, **options)

    def bifurcate(
        self, name: str, low: float, high: float, method: str = "pairwise", closure: Any = None
    ) -> "Bifurcation":
        """The steady states along one parameter, with their stability, folds and Hopf points."""
        self._require_free(name)
        return runtime.bifurcate(self.solver(method, closure), self.network, self.parameters, name, low, high)


def _share(value: Any) -> Any:
    """A share may be a formula such as "1/1000"; the runtime checks all else."""
    return number(value) if isinstance(value, str) and re.match(r"[\d.(]", value) else value


def _read_times(content: Any) -> Any:
    table = Table("time", {} if content is None else content, ["end", "points"])
    end, points = table.get("end", number, 20.0), table.get("points", lambda value: whole(value, 2), 101)
    if not 1e-100 < end < 1e100:
        raise ModelError(f"[time] end: expected a positive time, not {end:g}")
    if points > limits.TIME_POINTS:
        raise ModelError(f"[time] points: the limit is {limits.TIME_POINTS:,}")
    return np.linspace(0, end, points)
