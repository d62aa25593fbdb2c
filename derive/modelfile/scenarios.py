"""The tables [scenarios] and [uncertainty]."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from derive.errors import ModelError, unknown
from derive.expressions import as_expression
from derive.modelfile.processes import parameter_key
from derive.modelfile.tables import at, list_of, mapping, number, text
from runtime.arguments import name_and_type
from runtime.studies.scenarios.draws import Law

BASELINE = "baseline"
Arguments = dict[str, float]
_Z = 1.959963984540054  # the normal law has 95% within so many standard deviations


def _uniform(low: float, high: float) -> Arguments:
    return {"loc": low, "scale": high - low}


def _spelt(spellings: Sequence[str], arguments: Callable[..., Arguments]) -> dict[str, Callable[..., Arguments]]:
    return dict.fromkeys(spellings, arguments)


def _lognormal_by_moments(mean: float, sd: float) -> Arguments:
    variance = math.log1p((sd / mean) ** 2)
    return {"s": variance**0.5, "scale": mean * math.exp(-variance / 2)}


def _beta_by_moments(mean: float, sd: float) -> Arguments:
    if not sd**2 < mean * (1 - mean):
        raise ModelError("a beta law needs a mean between 0 and 1, and sd^2 below mean*(1 - mean)")
    total = mean * (1 - mean) / sd**2 - 1
    return {"a": mean * total, "b": (1 - mean) * total}


def _with_interval(law: str, names: tuple[str, str], low: float, high: float) -> Arguments:
    """The law whose 2.5% and 97.5% quantiles these are, sought from the one with about the same moments."""
    import numpy as np
    from scipy import optimize, stats

    if law == "beta" and high >= 1:
        raise ModelError("a beta law's interval lies between 0 and 1; write 90% as 0.9")
    mean, sd = (low + high) / 2, (high - low) / (2 * _Z)
    guess = list(_beta_by_moments(mean, sd).values()) if law == "beta" else [(mean / sd) ** 2, sd**2 / mean]

    def arguments(logs: Any) -> Arguments:
        return dict(zip(names, np.exp(logs).tolist(), strict=True))

    def miss(logs: Any) -> Any:
        return stats.norm.ppf(getattr(stats, law).cdf([low, high], **arguments(logs))) - [-_Z, _Z]

    with np.errstate(all="ignore"):
        found = optimize.root(miss, np.log(guess))
    if not np.abs(found.fun).max() < 1e-6:
        raise ModelError(f"no {law} law with this interval was found; give its mean and sd")
    return arguments(found.x)


# Each law's name in SciPy, and for each way to spell it, SciPy's arguments. A range or an interval gives two values.
_LAWS: dict[str, tuple[str, dict[str, Callable[..., Arguments]]]] = {
    "uniform": ("uniform", _spelt(("range", "low high", "min max"), _uniform)),
    "normal": (
        "norm",
        {
            **_spelt(("mean sd", "mean sigma", "mu sigma"), lambda mean, sd: {"loc": mean, "scale": sd}),
            "interval": lambda low, high: {"loc": (low + high) / 2, "scale": (high - low) / (2 * _Z)},
        },
    ),
    "lognormal": (
        "lognorm",
        {
            "median sigma": lambda median, sigma: {"s": sigma, "scale": median},
            "mean sd": _lognormal_by_moments,
            **_spelt(("meanlog sdlog", "mu sigma"), lambda mu, sigma: {"s": sigma, "scale": math.exp(mu)}),
            "interval": lambda low, high: {"s": math.log(high / low) / (2 * _Z), "scale": (low * high) ** 0.5},
        },
    ),
    "gamma": (
        "gamma",
        {
            "shape scale": lambda shape, scale: {"a": shape, "scale": scale},
            "shape rate": lambda shape, rate: {"a": shape, "scale": 1 / rate},
            "shape mean": lambda shape, mean: {"a": shape, "scale": mean / shape},
            "mean sd": lambda mean, sd: {"a": (mean / sd) ** 2, "scale": sd**2 / mean},
            "interval": partial(_with_interval, "gamma", ("a", "scale")),
        },
    ),
    "beta": (
        "beta",
        {
            **_spelt(("a b", "alpha beta", "shape1 shape2"), lambda a, b: {"a": a, "b": b}),
            "mean sd": _beta_by_moments,
            "interval": partial(_with_interval, "beta", ("a", "b")),
        },
    ),
}


def read_scenarios(content: Any, parameters: Collection[str], types: Sequence[str]) -> dict[str, dict[str, float]]:
    """The changes of each scenario, with the baseline first."""
    found: dict[str, dict[str, float]] = {BASELINE: {}}
    with at("[scenarios]"):
        given = mapping({} if content is None else content)
    for key, changes in given.items():
        with at(f"[scenarios] {key!s:.60}"):
            if not (name := " ".join(text(key).split())) or (name in found and name != BASELINE):
                raise ModelError("each scenario needs a name of its own")
            if not isinstance(changes, Mapping):
                raise ModelError(f"expected the parameters that it changes, as in {{ tau = 0.5 }}, not {changes!r:.60}")
            if name == BASELINE and changes:
                raise ModelError("the baseline is the model as it stands; change [parameters], or choose another name")
            found[name] = dict(_by_parameter(changes, parameters, types, _value, lambda value: True))
    return found


def read_uncertainty(content: Any, parameters: Collection[str], types: Sequence[str]) -> dict[str, Law]:
    def is_by_type(table: Mapping[str, Any]) -> bool:
        return bool(table) and all(isinstance(each, Mapping) for each in table.values())

    with at("[uncertainty]"):
        return dict(_by_parameter(mapping({} if content is None else content), parameters, types, _law, is_by_type))


def _by_parameter(
    table: Mapping[Any, Any],
    parameters: Collection[str],
    types: Sequence[str],
    convert: Callable[[Any], Any],
    is_by_type: Callable[[Mapping[str, Any]], bool],
) -> Iterator[tuple[str, Any]]:
    """Under names such as `s` and `s.child`, with those for all types first, so that one type's value prevails."""
    entries = []
    for key, value in table.items():
        if isinstance(value, Mapping) and is_by_type(value):
            entries += [(parameter_key(f"{key}.{kind}"), each) for kind, each in value.items()]
        else:
            entries.append((parameter_key(str(key)), value))
    known = dict.fromkeys(name_and_type(key)[0] for key in parameters)
    for key, value in sorted(entries, key=lambda entry: "." in entry[0]):
        name, kind = name_and_type(key)
        if known and name not in known:
            raise unknown("parameter", name, known)
        with at(key):
            if kind and kind not in types:
                raise unknown("type", kind, types) if types else ModelError("a value by type needs the table [types]")
            converted = convert(value)
        yield key, converted


def _value(value: Any) -> float:
    if isinstance(value, str) and as_expression(value).free_symbols:
        raise ModelError(
            f"a scenario gives a number, not {value!r:.60}; to scale a rate, write it as tau*(1 - cut) and change cut"
        )
    return number(value)


def _ends(value: Any) -> list[float]:
    if len(ends := list_of(number)(value)) != 2:
        raise ModelError("expected two numbers, as in [0.5, 1]")
    return ends


def _law(content: Any) -> Law:
    if not isinstance(content, Mapping) or "law" not in content:
        raise ModelError(f'expected a law, as in {{ law = "uniform", range = [0.5, 1] }}, not {content!r:.60}')
    name = text(content["law"]).lower().replace("-", "").replace(" ", "")
    if name not in _LAWS:
        raise unknown("law", content["law"], _LAWS)
    distribution, spellings = _LAWS[name]
    keys = next((each.split() for each in spellings if {*each.split(), "law"} == set(content)), None)
    if keys is None:
        raise ModelError(f"the {name} law takes {'; or '.join(each.replace(' ', ' and ') for each in spellings)}")
    values, words = [], []
    for key in keys:
        with at(key):
            own = _ends(content[key]) if len(keys) == 1 else [number(content[key])]
            may_be_negative = name == "uniform" or key in ("mu", "meanlog") or (name == "normal" and key[0] != "s")
            if min(own) <= 0 and not may_be_negative:
                raise ModelError(f"expected a positive number, not {min(own):g}")
        values += own
        words.append(f"{'95% interval' if key == 'interval' else key} {' to '.join(f'{each:g}' for each in own)}")
    if (name == "uniform" or len(keys) == 1) and not values[0] < values[1]:
        raise ModelError(f"the lower end must be below the upper, not {values[0]:g} and {values[1]:g}")
    try:
        return Law(distribution, spellings[" ".join(keys)](*values), f"{name} with {' and '.join(words)}")
    except ArithmeticError:
        raise ModelError("these values are too large or too small to draw from") from None
