"""The tutorial's commands run as they are printed, and give the figures that it quotes."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import ROOT

import derive

PAGE = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")


def quoted(name):
    row = re.search(rf"(?m)^\| `{re.escape(name)}` \|(.*)", PAGE)[1]
    return re.findall(r"-?\d+\.\d+", row)


def test_the_commands_give_the_figures(netderive, tmp_path):
    new, fit, scenarios = (
        shlex.split(block.replace("\\\n", ""))[1:] for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    )
    netderive(*new)
    assert (tmp_path / "flu.toml").read_text().endswith(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    fitted = json.loads(netderive(*fit, "--json"))
    for name in ("tau", "s.adult", "drop", "reported"):
        for words, value in zip(quoted(name), [fitted["estimates"][name], *fitted["intervals"][name]], strict=True):
            assert value == pytest.approx(float(words), abs=0.6 * 10 ** -len(words.partition(".")[2])), name
    netderive(*scenarios)
    found = pd.read_csv(tmp_path / "flu-fit-scenarios/scenarios.csv", index_col=["scenario", "figure"])
    for name in ("baseline", "no_holidays", "vaccine"):
        figures = ["attack_rate"] if name == "baseline" else ["attack_rate", "averted"]
        millions = [found[f"people_{end}"][name, each] / 1e6 for each in figures for end in ("mean", "low", "high")]
        # Rounding differs between machines and sends the walkers elsewhere, so the 256 draws are others.
        assert millions == pytest.approx(list(map(float, quoted(name))), rel=0.05, abs=0.1), name
    assert all((tmp_path / path).exists() for path in ("flu-fit/report.html", "flu-fit-scenarios/scenarios.svg"))


def test_the_model_is_the_usual_one_by_age():
    heads = np.array([690734, 2762936, 7385454, 49447627])
    survey = pd.read_csv(ROOT / "examples/flu2009_contacts.csv", index_col=0).to_numpy()
    merge = np.array([[1, 1, 1, 0], [0, 0, 0, 1]])
    links = merge @ (heads[:, None] * survey) @ merge.T
    contacts = (links + links.T) / 2 / (merge @ heads)[:, None]

    def change(t, y):
        S, E, I = y.reshape(3, 2)
        holiday = 1 - 0.7 * np.diag([1, 0]) * (49 <= t < 91 or 147 <= t < 154)
        infections = 0.12 * np.array([1, 0.5]) * S * ((contacts * holiday) @ I)
        return np.r_[-infections, infections - E, E - I / 1.25]

    start = np.repeat([1 - 1e-5, 0, 1e-5], 2)
    expected = solve_ivp(change, (0, 365), start, rtol=1e-9, atol=1e-14).y[:2, -1]
    solution = derive.example("flu2009").solve("mean-field")
    assert [solution["S[child]"][-1], solution["S[adult]"][-1]] == pytest.approx(expected, abs=1e-5)
