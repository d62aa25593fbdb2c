"""What each release offered keeps working. Its `interface.json` was recorded from it, and is never regenerated."""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
import typer
from released_results import results, second_json_fields, second_results

from derive.cli import app

RELEASES = {
    release: json.loads((Path(__file__).with_name(folder) / "interface.json").read_text())
    for release, folder in {"a43f607": "format_1", "0e2df11": "format_2"}.items()
}


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in RELEASES for name in RELEASES[each]["calls"]])
def test_names_and_arguments(release, name):
    module, path = name.split(":")
    thing, before = reduce(getattr, path.split("."), import_module(module)), RELEASES[release]["calls"][name]
    if before is not None:
        assert_takes(thing, before)


def assert_takes(thing, before):
    """Every call that the recorded arguments allowed still means the same."""
    now = [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]
    in_order = [each for each in before if each[1].startswith("POSITIONAL")]
    assert now[: len(in_order)] == in_order
    assert [each for each in before if each not in now] == []
    assert [each for each in now if each not in before and each[2] is None and not each[1].startswith("VAR")] == []


def test_attributes_of_results():
    now = results() | second_results()
    for release, recorded in RELEASES.items():
        for kind, names in recorded["attributes"].items():
            assert set(names) - set(dir(now[kind])) == set(), (release, kind)
    for name, before in RELEASES["0e2df11"]["methods"].items():
        kind, method = name.split(".")
        assert_takes(getattr(now[kind], method), before)


def test_fields_of_json(netderive):
    now = second_json_fields(netderive)
    for command, names in RELEASES["0e2df11"]["json"].items():
        assert set(names) - set(now[command]) == set(), command


@pytest.mark.parametrize("release", RELEASES)
def test_commands_and_flags(release):
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}


@pytest.mark.parametrize("release", RELEASES)
def test_the_catalogue(release):
    assert all(import_module(f"generated.{name}").right_hand_side for name in RELEASES[release]["catalogue"])
