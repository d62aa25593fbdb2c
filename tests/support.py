"""Processes and small helpers that many tests share."""

from pathlib import Path

import numpy as np

from derive import Model

ROOT = Path(__file__).parents[1]
SIR = ["S + I -> I + I : tau", "I -> R : gamma"]
SIS = ["S + I -> I + I : tau", "I -> S : gamma"]
SEIR = ["S + I -> E + I : tau", "E -> I : sigma", "I -> R : gamma"]
SIRS = [*SIR, "R -> S : omega"]
BRANCHING = [
    "S + I -> E + I : tau",
    "S + A -> E + A : tau/2",
    "E -> I : 0.6*sigma",
    "E -> A : 0.4*sigma",
    "I -> R : gamma",
    "A -> R : 2*gamma",
]
STRAINS = ["S + I -> I + I : tau", "S + J -> J + J : tau/2", "I -> R : gamma", "J -> R : gamma/3"]
RUMOUR = ["S + I -> I + I : tau", "I + I -> R + I : gamma", "I + R -> R + R : gamma"]

BIMODAL = {"degrees": {3: 0.8, 13: 0.2}}
RANDOM = {"kind": "random", "values": [2, 0.5], "probabilities": [0.3, 0.7]}
FIXED = {"kind": "fixed", "values": [2, 0.5], "links": [2, 4]}
BY_DEGREE = {"kind": "degree", "function": "4/sqrt(i*j)"}
SETUPS = {
    "regular": ({"degree": 5}, None),
    "unweighted": (BIMODAL, None),
    "random": (BIMODAL, RANDOM),
    "fixed": ({}, FIXED),
    "degree": (BIMODAL, BY_DEGREE),
}
KEYS = (
    "stages",
    "durations",
    "states",
    "susceptible",
    "infected",
    "types",
    "layers",
    "rewiring",
    "deletion",
    "creation",
    "tracing",
    "switches",
    "series",
)
REWIRING = {"keep": "S", "drop": "I", "to": "S", "rate": "w"}


def model(transitions=SIR, network=BIMODAL, weights=None, *, initial=None, end=10, points=21, **more):
    tables = {key: more.pop(key) for key in KEYS if key in more}
    return Model(
        transitions,
        network,
        weights=weights,
        parameters={"tau": 1, "gamma": 1, "sigma": 2, "omega": 0.3, **more},
        initial={"I": 0.05} if initial is None else initial,
        time={"end": end, "points": points},
        **tables,
    )


def gap(one, other):
    """The largest difference in any state's share."""
    return max(np.abs(one[state] - other[state]).max() for state in one.shares)
