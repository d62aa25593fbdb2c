"""A process on a network with its numbers: the one object from which everything can be asked."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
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
from derive.methods.noise import with_noise
from derive.model import solvers
from derive.model.analysis import Analysis
from derive.model.assumptions import assumptions, closure_notes, protection
from derive.model.figures import (
    analyse,
    with_attack_rate_sd,
    with_invasion,
    with_rates_at_t0,
    with_simulation,
    with_units,
    with_unprotected,
    without_equations,
)
from derive.model.solvers import binning_figures, most_compact, process_module, solver_module, structure_of
from derive.modelfile.controls import read_switches, with_controls, with_known_readings
from derive.modelfile.labels import read_time, read_title
from derive.modelfile.networks import NetworkTables, read_bins
from derive.modelfile.partners import require_common_rates, with_partnerships
from derive.modelfile.populations import LayeredTables, read_network
from derive.modelfile.processes import (
    likely_slips,
    parameter_key,
    read_parameters,
    read_process,
    require_values,
    typed_names,
)
from derive.modelfile.scenarios import read_scenarios, read_uncertainty
from derive.modelfile.series import read_series
from derive.modelfile.starts import read_initial, with_roles, with_stand_ins
from derive.modelfile.tables import at
from derive.process import with_layers
from derive.system import System
from derive.transitions import crosswise_note
from runtime.arguments import checked_parameters, name_and_type, parameter_names, rates_at
from runtime.combinations import able
from runtime.curves.backends import require_backend
from runtime.interface import equations_of, rules_of, source_of
from runtime.networks.initial import parameters_of, require_layers, start_of
from runtime.networks.network import Network
from runtime.output.files import write_file
from runtime.reading.text import recording

if TYPE_CHECKING:
    from derive.analysis.general import General
    from derive.analysis.threshold import Threshold
    from derive.model.claim_table import Claims
    from runtime.curves.solution import Solution
    from runtime.ends.bifurcation import Bifurcation
    from runtime.fitting.result import Fit
    from runtime.simulation.adaptive import History
    from runtime.simulation.ensemble import Ensemble
    from runtime.spatial import Survival
    from runtime.studies.comparison import Comparison
    from runtime.studies.scenarios.result import Scenarios
    from runtime.studies.sweeps import Sweep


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
        states: Sequence[str] | None = None,
        susceptible: str | Sequence[str] | None = None,
        infected: str | Sequence[str] | None = None,
        types: Mapping[str, Any] | None = None,
        layers: Mapping[str, Any] | None = None,
        durations: Mapping[str, Mapping[str, Any]] | None = None,
        tracing: Any = None,
        switches: Mapping[str, Mapping[str, str]] | None = None,
        series: Mapping[str, Any] | None = None,
        title: str | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        uncertainty: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._given = {name: value for name, value in locals().items() if name != "self"}
        link_rules = {"rewiring": rewiring, "deletion": deletion, "creation": creation}
        process = read_process(transitions, states, stages, durations, link_rules, tracing)
        self.title = read_title(title)
        self.times, self.time_unit = read_time(time)
        self._text: str | None = None  # of the model file, as it was loaded
        self._checksums: dict[str, str] = {}  # of the data files
        with recording(self._checksums):
            is_read = isinstance(network, NetworkTables | LayeredTables)
            self._tables = tables = network if is_read else read_network(network, weights, types, layers, Path(folder))
            self.parameters = {} if parameters is None else read_parameters(parameters, tables.types)
            if isinstance(tables, LayeredTables):
                process = with_partnerships(process, {each.name: each.table for each in tables.layers})
            with at("[layers]"):
                process = with_layers(process, typed_names(self.parameters), tables.factors)
            process = with_controls(
                process, read_switches(switches), read_series(series, Path(folder)), self.parameters
            )
            process = with_known_readings(process, tables.types)
            require_common_rates(process)
            if parameters is not None:
                require_values(process, self.parameters)
            self.initial = read_initial(initial, process, None if parameters is None else self.parameters, tables.types)
            by_degree = any(isinstance(value, Mapping) or callable(value) for value in self.initial.values())
            # Binning takes a moment and needs the rest to be sound, so a measured network is first checked unbinned.
            coarse = 1, None if by_degree and not tables.types else 1
            network = Network.from_graph(tables.graph, *coarse) if tables.graph else self.network
            if isinstance(tables, LayeredTables) and tables.graph:
                network = tables.with_drawn(network, self.parameters)
        self._scenarios = read_scenarios(scenarios, self.parameters, tables.types)
        self._uncertainty = read_uncertainty(uncertainty, self.parameters, tables.types)
        known = with_stand_ins(self.initial, self.parameters)
        self.process = with_roles(process, network, known, self.parameters, susceptible, infected)
        rules = rules_of(process_module(self.process))
        with at("[network]"):
            solvers.require(self.process, network, "simulator", "stochastic")
            require_layers(rules, network)
        with at("[initial]"):
            classes, shares = start_of(rules, network, known, self.parameters).per_class(network)
        self._mean_initial = {name: float(shares[own[0]] @ classes.share) for name, own in rules.reported.items()}
        if parameters is not None:
            with at("[parameters]"):
                rates_at(
                    rules,
                    checked_parameters(rules, self.parameters, types=tables.types),
                    np.linspace(0, self.times[-1], 1001),
                )

    @property
    def _used(self) -> list[str]:
        """The parameters of the rates and of the initial shares."""
        own = parameter_names(rules_of(self.solver(None)), self._tables.types)
        return list(dict.fromkeys([*own, *parameters_of(self.initial)]))

    @property
    def _free(self) -> list[str]:
        """Those that can be varied while the network stays as it is."""
        return [name for name in self._used if name not in self._tables.parameters]

    def replace(self, **changes: Any) -> "Model":
        """A copy with some of the constructor's arguments replaced whole."""
        kept: dict[str, Any] = {}
        if not changes.keys() & {"network", "weights", "types", "layers", "folder"}:
            kept = {"network": self._tables}  # so that no file is read again
        elif isinstance(self._tables, NetworkTables) and self._tables.graph and changes.keys() <= {"weights"}:
            kept = {
                "network": {
                    "graph": self._tables.graph,
                    **dict(zip(("bins", "degree_bins"), read_bins(self._tables.network), strict=True)),
                }
            }
        model = Model(**{**self._given, **kept, **changes})
        model._given = {**self._given, **changes}
        if changes.keys() <= {"parameters"}:
            model._text, model._checksums = self._text, self._checksums
        return model

    def with_parameters(self, /, **values: float) -> "Model":
        """A copy with other values for some parameters. `gamma.child` is one type's, and `gamma` that of all."""
        known = dict.fromkeys([*self.parameters, *self._used, *typed_names(self.parameters)])
        changed: dict[str, Any] = dict(self.parameters)
        for words, value in values.items():
            name, kind = name_and_type(key := parameter_key(words))
            if name not in known:
                raise unknown("parameter", name, known)
            if not kind:
                changed = {other: old for other, old in changed.items() if not other.startswith(f"{name}.")}
            changed[key] = value
        return self.replace(parameters=changed)

    def _freeing(self, *names: str) -> "Model":
        """The model in which these parameters can be varied: `gamma.child` needs a gamma for each type."""
        for name in self._tables.parameters.intersection(names):
            raise ModelError(f"the network depends on '{name}', so it cannot be varied with the network fixed")
        common = {name: name_and_type(name)[0] for name in names if name not in self.parameters}
        by_type = {name: self.parameters[whole] for name, whole in common.items() if whole in self.parameters}
        return self.with_parameters(**by_type) if by_type else self

    @cached_property
    def network(self) -> Network:
        """The one description that the equations, the thresholds and the simulation all read."""
        if not self._tables.graph:
            return self._tables.build(self.parameters, lambda network: {})
        figures = binning_figures(self.process, self.parameters, self._mean_initial, self.times)
        return self._tables.build(self.parameters, figures)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        start = ", ".join(f"{state} = {share:g}" for state, share in self._mean_initial.items() if share)
        return f"{self.process}\n{self.network!r}\n{values}; at the start {start}".replace("\n; ", "\n")

    @property
    def notes(self) -> list[str]:
        """What was merged or assumed on reading, and what is legal but may be a slip."""
        return self._notes(())

    def _notes(self, also_used: Sequence[str]) -> list[str]:
        network, used = self.network, {*self._tables.parameters, *self._used, *also_used}
        found = [*(network.graph.notes if network.graph else ()), *network.notes]
        found += closure_notes(self.process, network)
        found += filter(None, map(crosswise_note, self._given["transitions"]))
        found += [note for each in self.process.series for note in each.notes]
        controls = {each.name for each in self.process.switches} | {each.name for each in self.process.series}
        for kind, table in (("switch", "switches"), ("series", "series")):
            names = (normalise(str(name)) for name in self._given[table] or ())
            found += [f"nothing uses the {kind} {name}" for name in names if name not in controls]
        varied = {state for state, share in self.initial.items() if parameters_of({state: share})}
        return found + list(likely_slips(self.process, self._mean_initial, self.parameters.keys() - used, varied))

    @property
    def _assumptions(self) -> list[str]:
        """To be said beside any figure."""
        return list(assumptions(self.process, self._mean_initial))

    def _require(self, kind: str, name: str) -> None:
        solvers.require(self.process, self.network, kind, name)

    def _able(self, kind: str) -> list[str]:
        return able(solvers.features(self.process, self.network), kind)

    def equations(
        self,
        method: str = "pairwise",
        closure: Any = None,
        *,
        unclosed: bool = False,
        full: bool = False,
        spread: bool = False,
    ) -> System:
        """`closure` is a name or a SymPy expression. `unclosed` keeps the triples, `full` every pair.

        `spread` adds the noise.
        """
        self._require("command", "equations")
        solvers.require_method(self.process, self.network, method, closure)
        if spread:
            if unclosed or full:
                raise ModelError("the spread is derived for the closed equations, with the pairs that they need")
            solvers.require_noise(self.process, self.network, method, closure)
            return with_noise(self.process, structure_of(self.network), method)
        if (unclosed or full) and method != "pairwise":
            raise ModelError("only the pairwise method has an unclosed or a full form")
        form = {"unclosed": unclosed, "full": full} if method == "pairwise" else {}
        return derive_equations(self.process, structure_of(self.network), method, closure, **form)

    def solver(self, method: str | None = "pairwise", closure: Any = None, *, backend: str = "numpy") -> ModuleType:
        """The generated module, loaded. With no method it holds only the transitions, for simulation."""
        if method is None:
            return process_module(self.process)
        require_backend(backend)
        solvers.require_method(self.process, self.network, method, closure)
        return solver_module(self.process, structure_of(self.network), method, closure, backend == "compiled")

    def _noisy_solver(self, method: str = "pairwise", closure: Any = None, backend: str = "numpy") -> ModuleType:
        """The module that holds the noise too."""
        require_backend(backend)
        solvers.require_noise(self.process, self.network, method, closure)
        return solvers.noisy_module(self.process, structure_of(self.network), method, backend == "compiled")

    def generate(
        self,
        path: str | PathLike[str],
        method: str = "pairwise",
        closure: Any = None,
        *,
        backend: str = "numpy",
        spread: bool = False,
    ) -> None:
        """Write the module to a file; with `spread`, one that holds the noise too."""
        write_file(Path(path), self._source(method, closure, backend, spread))

    def _source(self, method: str, closure: Any, backend: str, spread: bool = False) -> str:
        self._require("command", "generate")
        return source_of((self._noisy_solver if spread else self.solver)(method, closure, backend=backend))

    @property
    def _setup(self) -> tuple[Network, Mapping[str, float], Mapping[str, Any], Any]:
        return self.network, self.parameters, self.initial, self.times

    def solve(
        self,
        method: str = "pairwise",
        closure: Any = None,
        *,
        tolerance: float = 1e-6,
        flows: bool = False,
        backend: str = "auto",
        spread: bool = False,
    ) -> "Solution":
        """Each state's share over time. `flows` adds the moves `A->B` so far, and `spread` columns such as `I_sd`."""
        self._require("command", "solve")
        noisy = self._noisy_solver(method, closure) if spread else None
        module = self.solver(method, closure)
        solution = runtime.solve(module, *self._setup, tolerance=tolerance, flows=flows, backend=backend)
        if noisy is None:
            return solution
        from runtime.chance.spread import with_spread

        return with_spread(solution, noisy, *self._setup[:3])

    def simulate(self, runs: int = 1000, **options: Any) -> "Ensemble":
        """The options are those of `runtime.simulate`: networks, seed, keep, flows, events, workers and so on."""
        self._require("command", "simulate")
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
        self._require("command", "compare")
        solutions, skipped = [], {}
        for method in [methods] if isinstance(methods, str) else methods or METHODS:
            try:
                if methods is None and self._size(method) > limits.COMPARED_EQUATIONS:
                    raise ModelError(f"it has over {limits.COMPARED_EQUATIONS:,} equations; ask for it by name")
                solutions.append(self.solve(method, flows=options.get("flows", False)))
            except (ModelError, runtime.InputError, runtime.SolverError) as error:
                if methods:
                    raise
                skipped[method] = str(error)
        if not solutions:
            usual = solvers.usual_method(self.process, self.network)
            raise ModelError(f"no method applies to this model: {skipped[usual]}")
        return replace(runtime.compare(solutions, self.simulate(runs, **options)), skipped=skipped)

    def _size(self, method: str, closure: Any = None) -> int:
        from runtime.curves.situation import size_of, support

        equations = equations_of(self.solver(method, closure))
        return size_of(equations, support(equations, self.network))

    def _smallest_solver(self, method: str, closure: Any, backend: str = "numpy") -> ModuleType:
        """The edge-based model wherever it is the same one, unless it would only be slower.

        With layers its right-hand side costs several times as much, and with rates that change it has no short cut
        to the end of the epidemic.
        """
        choice = most_compact(self.process, self.network, method, closure)
        is_stand_in = (method, closure) == ("pairwise", None) and "pairwise" in self._able("method")
        if is_stand_in and self.process.depends_on_time and self.network.strata:
            with suppress(ModelError, runtime.InputError):
                choice = (method, closure) if self._size(method) <= 2 * self._size(choice[0]) else choice
        return self.solver(*choice, backend=backend)

    @cached_property
    def _unprotected(self) -> "Model":
        """The same model with no spontaneous move out of a susceptible state."""
        model = copy(self)
        model.process, model.network = self.process.unprotected(), self.network
        return model

    @cached_property
    def _at_t0(self) -> "Model":
        """The same model with its rates held as they are at t = 0."""
        model = copy(self)
        vars(model).pop("_unprotected", None)
        model.process, model.network = self.process.at_start(), self.network
        return model

    def analyse(
        self, method: str = "pairwise", closure: Any = None, *, invader: str | None = None, simulate: bool = True
    ) -> Analysis:
        """The attack rate or the endemic state, R0 and its kin, and critical values, as numbers.

        With an `invader`, also whether that strain can grow where the others have settled. On a measured
        network the attack rate is also simulated, unless `simulate` is False.
        """
        self._require("command", "analyse")
        try:
            module = self._smallest_solver(method, closure)
        except solvers.Refused as refusal:
            if self._able("method"):
                raise
            found = without_equations(rules_of(self.solver(None)), str(refusal))
        else:
            used = parameter_names(rules_of(module), self._tables.types)
            of_the_closure = [name for name in used if name not in self._used]
            found = analyse(module, *self._setup[:3], [*self._free, *of_the_closure], self.solver)
            is_protected = bool(protection(self.process, self._mean_initial))
            if is_protected or self.process.protections:
                found = with_unprotected(found, self._unprotected._smallest_solver(method, closure), *self._setup[:3])
            found = replace(found, with_protection=is_protected)
            if self.process.depends_on_time:
                found = with_rates_at_t0(found, self, method, closure)
            if self.network.directed:
                found.assumptions.append(f"the figures are those of the {equations_of(module).method} method")
        found.assumptions.extend(self._assumptions)
        if simulate and self.network.graph and not self.process.reinfects:
            found = with_simulation(found, self.solver(None), self._setup)
        if invader is not None:
            found = with_invasion(found, self.solver(method, closure), *self._setup[:3], normalise(invader))
        noisy = partial(self._noisy_solver, "pairwise" if method == "ebcm" else method, closure)
        found = with_units(found, self.network, self.time_unit)
        return with_attack_rate_sd(found, noisy, *self._setup[:3])

    def critical_value(
        self,
        name: str,
        *,
        R0: float | None = None,
        growth: float | None = None,
        R_effective: float | None = None,
        growth_effective: float | None = None,
        R0_unprotected: float | None = None,
        R_star: float | Mapping[str, float] | None = None,
        method: str = "pairwise",
        closure: Any = None,
    ) -> float:
        """A parameter's value at the threshold, or the value that gives a wanted figure."""
        from runtime.thresholds.figures import one_goal, require_variable, value_at

        model = self._freeing(name)
        asked = {"R0": R0, "growth": growth, "R_effective": R_effective, "growth_effective": growth_effective}
        figure, goal = one_goal({**asked, "R0_unprotected": R0_unprotected, "R_star": R_star})
        require_variable(model._smallest_solver(method, closure), model.parameters, model.initial, name)
        module = (model._unprotected if figure == "R0_unprotected" else model)._smallest_solver(method, closure)
        return value_at(module, *model._setup[:3], name, figure, goal)

    def threshold(self, method: str = "pairwise", closure: Any = None) -> "Threshold | General":
        """The algebra at this model's numbers of classes, with `general`; only the latter if these are too many."""
        from derive.model.algebra import threshold

        return threshold(self.process, self.network, self.initial, method, closure)

    def verify(self, closure: Any = None) -> "Claims":
        """Prove or refute what should hold of the equations, the printed formulas and the generated code."""
        from derive.model.claim_table import Claims
        from derive.model.claims import claims

        self._require("command", "verify")
        return Claims(claims(self.process, self.network, self.parameters, self.initial, closure))

    def sweep(
        self, vary: Mapping[str, Sequence[float]], method: str | None = "pairwise", closure: Any = None, **options: Any
    ) -> "Sweep":
        """The options are those of `runtime.sweep`: runs, networks, seed, path, workers and so on."""
        self._require("command", "sweep")
        model = self._freeing(*vary)
        if method is None or (options.get("runs") and not self._able("method")):
            module = model.solver(None)
        else:
            module = model._smallest_solver(method, closure, options.get("backend", "auto"))
        return runtime.sweep(module, *model._setup, vary, **options)

    def scenarios(
        self, draws: int = 512, method: str | None = None, closure: Any = None, **options: Any
    ) -> "Scenarios":
        """The figures of each of the model's scenarios, with their ranges over draws from its `uncertainty`.

        The options: `posterior`, a fit or a table of draws; `fixed`, parameters that are not to be drawn; `runs` of the
        exact simulation; and seed, workers, scheduler, progress and backend.
        """
        from derive.model.scenarios import scenarios

        self._require("command", "scenarios")
        return scenarios(self, draws, method, closure, **options)

    def bifurcate(
        self, name: str, low: float, high: float, method: str = "pairwise", closure: Any = None
    ) -> "Bifurcation":
        """The steady states along one parameter, with their stability, folds and Hopf points."""
        self._require("command", "bifurcate")
        model = self._freeing(name)
        module = model.solver(method, closure)
        return runtime.bifurcate(module, model.network, model.parameters, name, low, high, initial=model.initial)

    def fit(
        self,
        data: Any,
        estimate: str | Sequence[str],
        observe: Mapping[str, str],
        method: str = "pairwise",
        closure: Any = None,
        *,
        backend: str = "auto",
        **options: Any,
    ) -> "Fit":
        """Maximum likelihood for the counts in a file or frame.

        The options: noise, starts, progress, and `chance=False` to do without `with_chance`; and for reading the data,
        start, sheet, time, where, dates and line_list.
        """
        from derive.model.fitting import LIKE_PAIRWISE, chosen, estimated_names, setting_of
        from runtime.fitting.fit import fit
        from runtime.fitting.observed import Observed

        require_backend(backend)
        self._require("command", "fit")
        names = estimated_names(estimate)
        model = self._freeing(*(name for name in names if name not in self._tables.parameters))
        module = model._smallest_solver(method, closure)
        rules, types = rules_of(module), model._tables.types
        observed = [Observed.of(column, what, rules, types) for column, what in observe.items()]
        used = {*model._used, *model._tables.parameters, *parameter_names(rules, types)}
        names = chosen(names, model.parameters, used, observed)
        setting = setting_of(module, model._tables, model._setup[:3], names, backend)
        noisy = partial(model._noisy_solver, "pairwise" if method in LIKE_PAIRWISE else method, closure)
        origin = next((each.origin for each in self.process.series if each.origin), None)
        found = fit(setting, data, names, observed, self.times[-1], noisy, origin=origin, **options)
        return replace(found, notes=[*found.notes, *self._assumptions], _time_unit=self.time_unit)
