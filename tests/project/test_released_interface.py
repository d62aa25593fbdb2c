"""What the first release offered keeps working. `interface.json` was recorded from it, and is never regenerated."""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
import typer
from released_results import results

from derive.cli import app

RELEASED = json.loads((Path(__file__).with_name("format_1") / "interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_names_and_arguments(name):
    module, path = name.split(":")
    thing, before = reduce(getattr, path.split("."), import_module(module)), RELEASED["calls"][name]
    if before is None:
        return
    now = [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]
    in_order = [each for each in before if each[1].startswith("POSITIONAL")]
    assert now[: len(in_order)] == in_order
    assert [each for each in before if each not in now] == []
    assert [each for each in now if each not in before and each[2] is None and not each[1].startswith("VAR")] == []


def test_attributes_of_results():
    for kind, result in results().items():
        assert set(RELEASED["attributes"][kind]) - set(dir(result)) == set(), kind


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}


def test_the_catalogue():
    assert all(import_module(f"generated.{name}").right_hand_side for name in RELEASED["catalogue"])
