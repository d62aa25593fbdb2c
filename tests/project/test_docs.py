"""The manual's code runs, and its tables are true."""

import re
import shlex
import sys

import EoN
import numpy as np
import pytest
from combination_tables import current
from support import ROOT

import derive
import derive.limits
import netderive
import runtime
import runtime.limits
from derive.cli import app, main
from runtime import spatial

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def page(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("python.md", "python") + blocks("events.md", "python")), names)
    assert names["claim"].status == "proved"


def test_our_calls_give_what_those_of_eon_do():
    names = {}
    exec("\n".join(blocks("coming-from.md", "python")), names)
    found = {call: eval(call, names) for call in re.findall(r"\| `(model\..*?)`", page("coming-from.md"))}
    graph, start = names["G"], {"rho": 0.05, "tmax": 10}
    for method, theirs, gap in (
        ("pairwise", EoN.SIR_heterogeneous_pairwise_from_graph, 1e-4),
        ("compact-pairwise", EoN.SIR_compact_pairwise_from_graph, 1e-4),
        ("ebcm", EoN.EBCM_from_graph, 0.01),  # theirs leaves out which degrees are linked
    ):
        infected = theirs(graph, 0.8, 1, tcount=101, **start)[2] / len(graph)
        assert found[f'model.solve("{method}")']["I"] == pytest.approx(infected, abs=gap), method
    mixed = EoN.SIR_homogeneous_meanfield(0.95, 0.05, 0, 2 * graph.size() / len(graph), 0.8, 1, tmax=10, tcount=101)
    assert found['model.solve("mean-field")']["I"] == pytest.approx(mixed[2], abs=1e-4)
    shares = EoN.get_Pk(graph)
    at_random = names["model"].replace(network={"degrees": shares}).analyse()
    assert at_random.R0 == pytest.approx(EoN.estimate_R0(graph, 0.8, 1))
    assert at_random.attack_rate == pytest.approx(EoN.Attack_rate_cts_time_from_graph(graph, 0.8, 1, rho=0.05))
    assert np.abs(names["runs"]["I"] - names["curve"]["I"]).max() < 0.05


def test_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [shlex.split(line) for line in blocks("commands.md", "sh")[0].splitlines()]
    assert {line[1] for line in lines} == {command.callback.__name__ for command in app.registered_commands}
    for line in lines:
        monkeypatch.setattr(sys, "argv", line)
        with pytest.raises(SystemExit, match="^0$"):
            main()


@pytest.mark.parametrize(
    "name", ["README.md", "model-file.md", "moves.md", "partners.md", "populations.md", "durations.md"]
)
def test_model_files_solve(tmp_path, name):
    for text in blocks(name, "toml"):
        (tmp_path / "m.toml").write_text(text, encoding="utf-8")
        loaded = derive.load(tmp_path / "m.toml")
        assert sum(loaded.solve("ebcm" if loaded.process.durations else "pairwise").shares.values()) == pytest.approx(
            1, abs=1e-6
        )
    assert name != "README.md" or blocks(name, "text") == [f"{loaded.equations()}\n"]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)]+)\)", re.sub(r"```.*?```", "", page(name), flags=re.DOTALL))
    for path, _, anchor in (target.partition("#") for target in targets):
        assert (target := PAGES[name].parent / (path or name)).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_public_names_are_in_the_manual():
    methods = [name for name in vars(derive.Model) if not name.startswith("_")]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page("python.md")))))
    assert {*netderive.__all__, *derive.__all__, *runtime.__all__, *spatial.__all__, *methods} - words == set()
    assert all(getattr(package, name) for package in (derive, runtime, spatial) for name in package.__all__)


def test_the_limits_are_those_of_the_code():
    code = [pair for module in (derive.limits, runtime.limits) for pair in vars(module).items() if pair[0].isupper()]
    rows = re.findall(r"\| ([\d,]+) \| `(\w+)` \|", page("limits.md"))
    assert sorted((name, int(value.replace(",", ""))) for value, name in rows) == sorted(code)


def test_the_tables_of_combinations_are_current():
    assert page("combinations.md") == current(page("combinations.md")), "run tests/project/combination_tables.py"
    assert all(f"\n| {kind} |" in page("combinations.md") for kind in ("method", "closure", "command", "figure"))
