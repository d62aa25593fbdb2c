"""What a fit needs to know of a model: which parameters it can estimate, and the network at each of their values."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

from derive.errors import ModelError, unknown
from derive.modelfile.networks import NetworkTables
from derive.modelfile.populations import LayeredTables
from derive.modelfile.processes import parameter_key
from runtime.arguments import name_and_type
from runtime.fitting.likelihood import Setting
from runtime.fitting.observed import Observed
from runtime.interface import Values
from runtime.networks.network import Network

# These describe the same random network as the pairwise method, and so take its noise.
LIKE_PAIRWISE = ("ebcm", "compact-pairwise", "super-compact-pairwise", "effective-degree")


def estimated_names(estimate: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys(map(parameter_key, estimate.split(",") if isinstance(estimate, str) else estimate)))


def chosen(
    names: Sequence[str], parameters: Mapping[str, float], used: Collection[str], observed: Sequence[Observed]
) -> list[str]:
    """A parameter by type stands for its values for all the types."""
    fractions = [each.reported for each in observed if isinstance(each.reported, str)]
    for name in fractions:
        if name not in parameters:
            raise ModelError(
                f"the reporting fraction needs a value in [parameters]: {unknown('parameter', name, parameters)}"
            )
        if not 0 < parameters[name] <= 1:
            raise ModelError(f"the reporting fraction {name} must be above 0 and at most 1, not {parameters[name]:g}")
    found = []
    for name in names:
        if not (own := [each for each in parameters if name in (each, name_and_type(each)[0])]):
            raise unknown("parameter", name, parameters)
        if not {*own} <= {*used, *fractions}:
            raise ModelError(f"nothing depends on '{name}', so it cannot be estimated")
        found += own
    return list(dict.fromkeys(found))


def setting_of(
    module: ModuleType,
    tables: NetworkTables | LayeredTables,
    setup: tuple[Network, Mapping[str, float], Values],
    names: Sequence[str],
    backend: str,
) -> Setting:
    network, parameters, initial = setup
    shaping = [name for name in names if name in tables.parameters]

    @lru_cache(maxsize=32)
    def built(*values: float) -> Network:
        return tables.build({**parameters, **dict(zip(shaping, values, strict=True))}, lambda network: {})

    def network_at(values: Mapping[str, Any]) -> Network:
        return built(*(float(values[name]) for name in shaping)) if shaping else network

    return Setting(module, network_at, shaping, parameters, initial, backend)
