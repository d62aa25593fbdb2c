"""What a model's figures rest on, where its file does not say."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import compress

from derive.closures import default_closure
from derive.errors import ModelError
from derive.model.solvers import structure_of
from derive.moves import reported_name
from derive.process import Process
from derive.roles import contagions
from runtime.networks.network import Network


def _names(states: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map(reported_name, states)))


def at_the_start(process: Process) -> Process:
    """A campaign that begins later is no part of the figures at t = 0."""
    with suppress(ModelError):
        return process.at_start() if process.depends_on_time else process
    return process


def protection(process: Process, start: Mapping[str, float]) -> str | None:
    """What still protects nodes once immunity is taken away, if anything does."""
    roles = process.roles
    partly = [name for name in _names(roles.infectable) if start[name] and name not in _names(roles.susceptible)]
    causes = [f"the share in {name}" for name in partly]
    causes += [
        f"'{each}' (taken to its end, if it acts)" for each in process.protections if each.target not in roles.infected
    ]
    return " and ".join(causes) or None


def closure_notes(process: Process, network: Network) -> Iterator[str]:
    """Where the default closure takes the network for another."""
    closure, mean = default_closure(process, structure_of(network)), network.mean_degree
    variance = network.share @ network.degree**2 - mean**2
    if (closure == "poisson" and variance > 2 * mean) or (network.given_clustering is not None and variance > mean / 2):
        yield f"the default closure sees only the mean degree, though the variance is {variance:.3g}"
    if closure == "poisson" and network.given_clustering:
        yield "the default closure leaves `clustering` out where links change"
    if closure == "poisson" and variance < mean / 2:
        other = "weight-split" if network.weight_kind == "fixed" else "classic"
        yield f"the default closure takes degrees as Poisson, but they start nearly equal; try the {other} closure"
    if strata := network.strata:
        has_degrees = ~strata.poisson & strata.mean_degree.any(axis=0)
        for layer in dict.fromkeys(compress(strata.layers, has_degrees)):
            if any(not rule.layers or layer in rule.layers for rule in process.link_rules):
                yield f"links change in the layer {layer!r}, so the equations take its degrees as Poisson throughout"


def assumptions(process: Process, start: Mapping[str, float]) -> Iterator[str]:
    """`start` has each state's initial share."""
    roles, spreading = process.roles, contagions(process.states, process.transitions)
    if len(spreading) > 1 and not roles.are_named:
        things = " and ".join("/".join(_names(states)) for states in spreading)
        yield (
            f"{things} each spread, and the figures count as infected: {', '.join(_names(roles.infected))}; "
            "`infected = [...]` in [process] changes that"
        )
    if cause := protection(at_the_start(process), start):
        susceptible = " or ".join(_names(roles.susceptible))
        yield (
            f"R0, the growth rate and the threshold are with protection, by {cause}; "
            f"R0 without protection has everybody in {susceptible}"
        )
    joined = _names(state for each in process.transitions for state in (*each.before, *each.after, *each.causes))
    for name in (name for name, share in start.items() if share and name not in joined and roles.susceptible[1:]):
        yield f"no transition says which population {name} belongs to, so R0 shares it out among them by their sizes"
