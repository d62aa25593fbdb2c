import nbclient
import nbformat
import pytest
from support import ROOT

import derive


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_at_reduced_size_and_is_saved_with_its_figures(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    saved = figures(notebook)
    (size,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    size.source = "runs = 8"
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == saved > 0


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_has_an_outbreak(path):
    model = derive.example(path.stem)
    result = model.solve() if model.network.nodes > 10**6 else model.simulate(2, seed=1)
    first, *_ = result.shares.values()
    assert first.min() < first[0] - 0.01
