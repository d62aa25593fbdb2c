"""What users stored must open for ever. These samples are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from released_results import STORED_METHODS, figures_of, stored_model

import derive
import runtime
from runtime.chance.spread import with_spread
from runtime.interface import load_source
from runtime.output.files import is_signed

STORED = Path(__file__).with_name("format_1")


def test_a_model_file_and_its_module_give_the_stored_solution():
    model, source = derive.load(STORED / "model.toml"), (STORED / "solver.py.txt").read_bytes()
    module, stored = load_source(source.decode()), np.genfromtxt(STORED / "solution.csv", delimiter=",", names=True)
    setup = model.network, model.parameters, model.initial
    assert is_signed(source)
    assert model.solve()["I"] == pytest.approx(stored["I"], abs=1e-6)
    assert runtime.solve(module, *setup, model.times)["I"] == pytest.approx(stored["I"], abs=1e-6)
    assert runtime.simulate(module, *setup, model.times, runs=200, seed=1)["I"] == pytest.approx(stored["I"], abs=0.01)
    assert runtime.growth_rate(module, *setup[:2]) == pytest.approx(model.analyse().growth_rate)
    assert runtime.final_size(module, *setup) == pytest.approx(model.analyse().final_size)


def test_a_stored_result_is_still_known_as_ours(tmp_path):
    shutil.copy(STORED / "solution.csv", tmp_path)
    shutil.copy(STORED / "manifest.json", tmp_path / ".netderive.json")
    text = derive.example("rumour").solve().to_csv(tmp_path / "solution.csv")
    assert (tmp_path / "solution.csv").read_text() == text


@pytest.mark.parametrize("folder", [STORED, STORED.with_name("format_2")])
def test_a_stored_sweep_is_kept_and_gains_the_new_columns(tmp_path, folder):
    path, stored = tmp_path / "sweep.csv", np.genfromtxt(folder / "sweep.csv", delimiter=",", names=True)
    shutil.copy(folder / "sweep.csv", path)
    shutil.copy(folder / "sweep_manifest.json", tmp_path / ".netderive.json")
    with pytest.warns(UserWarning, match="kept it as sweep.earlier.csv"):
        derive.load(STORED / "model.toml").sweep({"tau": stored["tau"]}, path=path)
    assert (tmp_path / "sweep.earlier.csv").read_bytes() == (folder / "sweep.csv").read_bytes()
    found = np.genfromtxt(path, delimiter=",", names=True)
    assert found["attack_rate"] == pytest.approx(stored["final_size"], abs=1e-6)
    for name in stored.dtype.names:
        assert found[name] == pytest.approx(stored[name], abs=1e-6)


@pytest.mark.parametrize("method", STORED_METHODS)
def test_modules_of_format_1_give_the_stored_figures(method):
    found = figures_of(load_source((STORED / f"{method}.py.txt").read_text()), stored_model(method))
    stored = json.loads((STORED / "figures.json").read_text())[method]
    assert found.pop("I") == pytest.approx(stored.pop("I"), abs=1e-6)
    assert found == pytest.approx(stored, abs=1e-6)


@pytest.mark.parametrize("name", ["plain", "layers", "durations", "directed"])
def test_modules_of_format_2_give_the_stored_figures(name):
    folder = STORED.with_name("format_2")
    module, model = load_source((folder / f"{name}.py.txt").read_text()), derive.load(folder / f"{name}.toml")
    found, stored = figures_of(module, model), json.loads((folder / "figures.json").read_text())[name]
    if name == "plain":
        setup = model.network, model.parameters, model.initial, [1, 2]
        assert runtime.solve(module, *setup, backend="compiled")["I"] == pytest.approx(stored["I"], abs=1e-6)
    assert found.pop("I") == pytest.approx(stored.pop("I"), abs=1e-4 if name == "durations" else 1e-6)
    assert found == pytest.approx(stored, abs=1e-6)


@pytest.mark.parametrize("name", ["plain", "layers", "durations", "rewiring", "spread"])
def test_modules_of_format_3_give_the_stored_figures(name):
    folder = STORED.with_name("format_3")
    module, model = load_source((folder / f"{name}.py.txt").read_text()), derive.load(folder / f"{name}.toml")
    found, stored = figures_of(module, model), json.loads((folder / "figures.json").read_text())[name]
    if name == "spread":
        solution = with_spread(model.solve(), module, model.network, model.parameters, model.initial)
        assert solution["I_sd"][5] == pytest.approx(stored.pop("I_sd"), rel=5e-3)
    assert found.pop("I") == pytest.approx(stored.pop("I"), abs=1e-4 if name == "durations" else 1e-6)
    assert found == pytest.approx(stored, abs=1e-6)
