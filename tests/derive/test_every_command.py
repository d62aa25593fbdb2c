"""Every template and every example, through every command that applies to it."""

import json
from itertools import product

import pytest

import derive
from derive.codegen.catalogue import PROCESSES
from derive.model.loading import STARTING_POPULATIONS, STARTING_WEIGHTS, example_paths

STARTS = [("--process", process, "--weights", weights) for process, weights in product(PROCESSES, STARTING_WEIGHTS)]
STARTS += [
    ("--population", kind, "--weights", weights)
    for kind, weights in zip(STARTING_POPULATIONS[1:], ("random", "fixed", "degree", "none"), strict=True)
]
# The tutorial has a whole country, which is too large to simulate, and a test of its own.
STARTS += [("--example", name) for name in example_paths() if name != "flu2009"]


@pytest.mark.parametrize("start", STARTS, ids=lambda start: "-".join(start[1::2]))
def test_every_command(netderive, tmp_path, start):
    netderive("new", "m.toml", *start)
    model = derive.load("m.toml")
    name, value = next((name, value) for name, value in model.parameters.items() if name in model._free)
    few = ("--runs", 4, "--networks", 2)
    assert "algebra failed" not in netderive("run", "m.toml", *few) + (tmp_path / "m-results/report.html").read_text()
    assert "->" in netderive("simulate", "m.toml", "--flows", *few)
    assert json.loads(netderive("network", "m.toml", "--json"))["nodes"] == model.network.nodes
    assert len(netderive("sweep", "m.toml", "--vary", f"{name}={value},{2 * value}", *few).splitlines()) == 3
    if any(rule.radius for rule in model.process.link_rules):
        assert "rewiring within a radius" in netderive("solve", "m.toml", code=2)
        return
    if model.process.durations:
        assert "->" in netderive("solve", "m.toml", "--flows")
        assert "ebcm" in netderive("compare", "m.toml", *few)
        return
    assert "d[" in netderive("equations", "m.toml")
    assert "def right_hand_side" in netderive("generate", "m.toml")
    assert "->" in netderive("solve", "m.toml", "--flows")
    assert "algebra failed" not in netderive("analyse", "m.toml", "--json")
    assert "proved" in netderive("verify", "m.toml")
    assert "pairwise" in netderive("compare", "m.toml", "--method", "pairwise", *few)
    if model.process.recurrent and not model.process.depends_on_time:
        assert "branch" in netderive("bifurcate", "m.toml", "--vary", f"{name}={value}:{1.2 * value}")


def test_a_target_that_no_parameter_reaches(netderive):
    netderive("new", "m.toml")
    assert "no value of tau" in netderive("analyse", "m.toml", "--target", "R0=1000", code=1)


def test_a_fault_in_the_algebra_keeps_the_numbers(netderive, monkeypatch):
    monkeypatch.setattr(derive.Model, "threshold", lambda *_: 1 / 0)
    monkeypatch.setattr(derive.Model, "verify", lambda *_: 1 / 0)
    netderive("new", "m.toml")
    assert json.loads(netderive("analyse", "m.toml", "--json"))["R0"] > 1
    assert "attack rate" in netderive("run", "m.toml", "--runs", 10)
