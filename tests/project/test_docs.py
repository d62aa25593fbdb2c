"""The manual's code runs, and its tables are true."""

import re
import shlex
import sys

import networkx as nx
import pytest
from support import BIMODAL, BY_DEGREE, FIXED, RANDOM, REWIRING, ROOT, RUMOUR, SEIR, SIR, SIS, model

import derive
import derive.limits
import runtime
import runtime.limits
from derive.cli import app, main
from derive.closures import CLOSURES
from derive.methods import METHODS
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


def test_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [shlex.split(line) for line in blocks("commands.md", "sh")[0].splitlines()]
    assert {line[1] for line in lines} == {command.callback.__name__ for command in app.registered_commands}
    for line in lines:
        monkeypatch.setattr(sys, "argv", line)
        with pytest.raises(SystemExit, match="^0$"):
            main()


@pytest.mark.parametrize("name", ["README.md", "model-file.md", "populations.md", "durations.md"])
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
    assert {*derive.__all__, *runtime.__all__, *spatial.__all__, *methods} - words == set()
    assert all(getattr(package, name) for package in (derive, runtime, spatial) for name in package.__all__)


def test_the_limits_are_those_of_the_code():
    code = [pair for module in (derive.limits, runtime.limits) for pair in vars(module).items() if pair[0].isupper()]
    rows = re.findall(r"\| ([\d,]+) \| `(\w+)` \|", page("limits.md"))
    assert sorted((name, int(value.replace(",", ""))) for value, name in rows) == sorted(code)


PLAIN = nx.house_graph()
MEASURED = nx.Graph((a, b, {"weight": 1 + a}) for a, b in PLAIN.edges)
FORCED = "S + I -> I + I : tau*(1 + sin(t))"
REWIRED = {"rewiring": REWIRING, "w": 1}


def setups(column):
    """The models that a column stands for. A method takes the column if it takes any of them."""
    processes = {"SIS": SIS, "SIR": SIR, "SEIR": SEIR, "rumour": RUMOUR}
    networks = {
        "one degree": ({"degree": 5}, None),
        "several degrees": (BIMODAL, None),
        "clustering": ({"degree": 5, "clustering": 0.2}, None),
        "random": ({"degree": 5}, RANDOM),
        "fixed": ({}, FIXED),
        "by degree": (BIMODAL, BY_DEGREE),
        "measured": (MEASURED, None),
    }
    if column in processes:
        return [model(processes[column], PLAIN, initial={"I": 0.2}, end=1)]
    populations = {
        "types": {"types": {"a": 1, "b": 1}, "layers": {"x": {"degree": 3}}},
        "layers": {"layers": {"x": {"degree": 2}, "y": {"degree": 1}}},
        "groups": {"layers": {"x": {"groups": {3: 1}}, "y": {"degree": 2}}},
    }
    if column in populations:
        return [model(process, {}, initial={"I": 0.2}, end=1, **populations[column]) for process in (SIS, SIR)]
    if column == "durations":
        return [model(process, PLAIN, durations={"I": {"law": "fixed"}}, end=1) for process in (SIS, SIR)]
    if column == "directed":
        network = {"graph": nx.DiGraph(PLAIN.edges), "directed": True}
        return [model(process, network, initial={"I": 0.2}, end=1) for process in (SIS, SIR)]
    if column == "rewiring":
        return [model(SIS, BIMODAL, end=1, **REWIRED)]
    if column == "forced":
        return [model([FORCED, process[1]], PLAIN, initial={"I": 0.2}, end=1) for process in (SIS, SIR)]
    return [model(process, *networks[column], initial={"I": 0.2}, end=1) for process in (SIS, SIR)]


def takes(column, **choice):
    for each in setups(column):
        try:
            return each.solve(**choice)["I"][0] > 0
        except (derive.ModelError, runtime.InputError):
            continue
    return False


@pytest.mark.parametrize(("kind", "names"), [("method", METHODS), ("closure", CLOSURES)])
def test_what_combines_with_what(kind, names):
    lines = re.search(rf"^\| {kind} .*?\n\n", page("combinations.md"), re.DOTALL | re.MULTILINE)[0].split("\n")[:-2]
    (_, *columns), _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    assert rows == [[name, *("yes" * int(takes(column, **{kind: name})) for column in columns)] for name in names]
