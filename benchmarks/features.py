"""What types, durations, replayed contacts and the recording of events cost a simulation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import Result, race, timed
from benchmarks.simulation import PROCESSES
from derive import Model

_LAYERS = {"a": {"degrees": {3: 0.8, 13: 0.2}}}
_STEPS = {"a": {**_LAYERS["a"], "factor": "1 - 0.5*(20 <= t < 30)"}}


def _model(**changes: Any) -> Model:
    given = {"parameters": {"tau": 1, "gamma": 1}, "initial": {"I": 0.05}, "time": {"end": 40}}
    return Model(PROCESSES["SIR"], {"nodes": 10_000}, **{**given, "layers": _LAYERS, **changes})


def beside_plain(target: float | None, events: bool = False, **changes: Any) -> Result:
    """The changes leave the attack rate as it is, or all but."""
    options = {"networks": 1, "seed": 1, "workers": 1}
    ours = partial(_model(**changes).simulate, 100, events=events, **options)
    (seconds, found), (plain, wanted) = race(ours, partial(_model().simulate, 100, **options), 5)
    agree = abs(found["S"][-1] - wanted["S"][-1]) < 0.01
    check = f"1 - S: {1 - found['S'][-1]:.3f}, {1 - wanted['S'][-1]:.3f}"
    return Result(seconds / 100, check, agree, "our plain SIR", plain / 100, target)


def replay() -> Result:
    """As many people, pairs and contacts as the hospital ward of Vanhems et al. (2013), over four days."""
    rng = np.random.default_rng(1)
    pairs = np.transpose(np.triu_indices(75, 1))[rng.choice(2775, 1139, replace=False)]
    ends = pairs[rng.integers(1139, size=32_424)].T
    frame = pd.DataFrame({"time": 20 * rng.integers(17_280, size=32_424), "source": ends[0], "target": ends[1]})
    network = {"graph": frame, "replay": {"lasts": 20, "per_unit": 86_400, "repeat": True}}
    given: dict[str, Any] = {"parameters": {"tau": 50, "gamma": 1}, "initial": {"I": 0.05}, "time": {"end": 16}}
    model = Model(PROCESSES["SIR"], network, **given)
    seconds, found = timed(lambda: model.simulate(10_000, seed=1, workers=1), 2)
    summed = model.replace(network=model.network.graph.summed(16)).simulate(10_000, seed=1)
    check = f"1 - S: {1 - found['S'][-1]:.3f}; summed, {1 - summed['S'][-1]:.3f}"
    return Result(seconds, check, abs(found["S"][-1] - summed["S"][-1]) < 0.05, target=10)


ROWS: dict[str, Callable[[], Result]] = {
    "SIR with two types and a layer's steps, N = 10^4": partial(
        beside_plain, 0.5, types={"x": 1, "y": 1}, layers=_STEPS, parameters={"tau": 1, "gamma": {"x": 1, "y": 1}}
    ),
    "SIR with a Weibull law, N = 10^4": partial(beside_plain, None, durations={"I": {"law": "weibull", "shape": 1}}),
    "SIR with its events kept, N = 10^4": partial(beside_plain, None, True),
    "replay: 10,000 SIR runs on 32,424 contacts": replay,
}
