"""`import netderive`, and results as frames and in a notebook."""

import base64
import os
import re
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest
from support import ROOT, SIR

import derive
import netderive as package
import runtime


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def model():
    values = {"tau": 1, "gamma": 1}
    return package.Model(SIR, {"degree": 5, "nodes": 200}, parameters=values, initial={"I": 0.05}, time={"end": 10})


def cells(result):
    table = ElementTree.fromstring(re.sub("<img .*?>", "", result._repr_html_()))
    return [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]


def test_the_names_are_those_below():
    assert set(dir(package)) == {*package.__all__, "__version__"}
    assert package.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert (package.Model, package.Network) == (derive.Model, runtime.Network)
    source = (ROOT / "netderive/__init__.py").read_text()
    hinted = {
        name: home
        for home, names in re.findall(r"(?m)^    from ((?:derive|runtime)\S+) import (.*)", source)
        for name in names.split(", ")
    }
    assert hinted.keys() == set(package.__all__)
    for name, home in hinted.items():
        assert getattr(package, name) is getattr(sys.modules[home], name)
    assert not hasattr(package, "Modle")


def test_the_import_is_light(tmp_path):
    code = "import sys, netderive; print(*sys.modules.keys() & {'numpy', 'sympy', 'derive', 'runtime'})"
    assert python(tmp_path, "-c", code).stdout == "\n"


@pytest.mark.parametrize("own", ["derive.py", "runtime.py", "derive/__init__.py"])
def test_a_file_of_the_user_with_our_name(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('was run')")
    done = python(tmp_path, "-c", "from netderive import Network")
    assert (done.stdout, f"{own} shadows netderive's package" in done.stderr) == ("", True)
    assert python(tmp_path, "-m", "netderive", "--version").stdout == f"netderive {package.__version__}\n"


def test_plain_folders_with_our_names_do_no_harm(tmp_path):
    for name in ("derive", "runtime"):
        (tmp_path / name).mkdir()
    assert python(tmp_path, "-c", "from netderive import InputError, ModelError").returncode == 0


def test_a_batch_is_a_long_frame(model):
    batch = runtime.solve(model.solver(), model.network, {"tau": [0.5, 2], "gamma": 1}, model.initial, model.times)
    frame, alone = batch.to_pandas(), model.with_parameters(tau=2).solve().to_pandas()
    assert frame[frame.member == 1].drop(columns="member").to_numpy() == pytest.approx(alone.to_numpy(), abs=1e-5)


def test_frames_of_an_analysis_and_of_claims(model):
    figures = model.analyse().to_pandas().set_index("figure").value
    assert (figures["R0"], figures["critical.tau"]) == pytest.approx((4 / 2, 1 / 3))
    claims = model.verify()
    assert list(claims.to_pandas().name) == [claim.name for claim in claims] == [row[0] for row in cells(claims)[1:]]


def test_the_frame_of_a_fit(model):
    counts = {"t": model.times[5::10], "ill": np.round(200 * model.solve()["I"][5::10])}
    fit = model.fit(counts, "tau", {"ill": "I"}, chance=False, starts=1)
    row = fit.to_pandas().set_index("name").loc["tau"]
    assert (row.low < 1 < row.high, row.estimate, row.with_chance) == (True, pytest.approx(1, abs=0.02), False)
    assert cells(fit)[1][0] == "tau"


def test_a_notebook_gets_a_cut_table_and_a_figure_without_pandas(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    solution = model.solve()
    rows = cells(solution)
    assert (len(rows), rows[0], rows[1], rows[6][0]) == (12, ["t", "S", "I", "R"], ["0", "0.95", "0.05", "0"], "...")
    assert base64.b64decode(re.search('base64,(.*?)"', solution._repr_html_())[1]).startswith(b"\x89PNG")
    with pytest.raises(package.InputError, match="needs pandas"):
        solution.to_pandas()


def test_a_table_that_has_no_figure_still_shows(model):
    three = model.replace(initial={"I": "first"}, parameters={**model.parameters, "first": 0.1})
    sweep = three.sweep({"tau": [1, 2], "gamma": [1, 2], "first": [0.1, 0.2]})
    assert (len(cells(sweep)), "<img" in sweep._repr_html_()) == (9, False)


def test_text_stays_text():
    words = "<script>$x$ & y</script>"
    assert cells(package.Table({words: np.array([words])})) == [[words], [words]]
