"""What `run` says first, against formulas and against runs that are read here."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIR, SIS, STRAINS, model

from derive.cli import study as studying
from derive.cli.answer import answer
from derive.cli.methods import paragraph
from runtime.output import words

REGULAR = {"degree": 5, "nodes": 4000}


@pytest.fixture(autouse=True)
def _without_algebra(monkeypatch):
    monkeypatch.setattr(studying, "claims", lambda *_: [])
    monkeypatch.setattr(studying, "algebra", lambda *_: ([], None))
    monkeypatch.setattr(studying.limits, "BAND_EQUATIONS", 0)


def told(ours, runs=100, closure=None):
    found = studying.study(ours, closure, runs, networks=None, seed=0, workers=1, scheduler=None)
    said = answer(found)
    return " ".join([*said.sentences, said.trust]), found


def numbers(pattern, text):
    assert (match := re.search(pattern, text)), text
    return [float(each.replace(",", "")) for each in match.groups()]


def volz(times, tau=1.0, seed=0.05):
    """The shares ever infected and infected now, for SIR with five links each and gamma = 1."""

    def change(t, y):
        theta, R = y
        return [-tau * theta + tau * (1 - seed) * theta**4 + 1 - theta, 1 - (1 - seed) * theta**5 - R]

    theta, R = solve_ivp(change, (0, times[-1]), [1, 0], t_eval=times, rtol=1e-9, atol=1e-12).y
    ever = 1 - (1 - seed) * theta**5
    return ever, ever - R


def test_one_wave_whose_peak_lies_between_the_output_times():
    text, found = told(model(SIR, REGULAR, end=20, points=6))
    ever, now = volz(times := np.linspace(0, 20, 4001))
    share, people = numbers(r"By t = 20, (\d+)% \(([\d,]+) people\) have been infected", text)
    assert (share, people) == (round(100 * ever[-1]), pytest.approx(4000 * ever[-1], abs=5))
    when, height = numbers(r"peak comes at t = ([\d.]+), with (\d+)%", text)
    assert (when, height) == (pytest.approx(times[now.argmax()], abs=0.06), round(100 * now.max()))
    assert "R0 is 2." in text and "can be trusted here" in text and "final figure" not in text
    assert "so it is not checked" in text
    assert found.judged["I"] == pytest.approx(now[::800], abs=1e-6)


def test_the_share_by_the_end_is_not_called_final():
    text, _ = told(model(SIR, REGULAR, end=0.8))
    ever, _ = volz(np.array([0, 0.8, 100]))
    assert numbers(r"By t = 0.8, (\d+)%.*not over.*final figure at (\d+)%", text) == list(np.round(100 * ever[1:]))
    assert "no peak has been passed" in text


def test_an_outbreak_below_the_threshold():
    text, _ = told(model(SIR, REGULAR, tau=0.1))
    assert "highest at the start" in text
    assert numbers(r"R0 is ([\d.]+), below the threshold", text) == [round(4 * 0.1 / 1.1, 2)]


def test_with_one_case_the_typical_peak_is_above_that_of_the_mean():
    text, found = told(model(SIR, REGULAR, initial={"I": 1 / 4000}, end=20, points=101), 300)
    runs = found.ensembles["simulation"].paths
    large = runs["R"][:, -1] > 0.3
    assert numbers(r"takes off .* in (\d+) of the 300 runs", text) == [large.sum()]
    (height,) = numbers(r"A typical run peaks at t = [\d.]+, with (\d+)%", text)
    assert height == pytest.approx(100 * volz(np.linspace(0, 20, 2001), seed=1 / 4000)[1].max(), abs=1.5)
    assert height > 130 * runs["I"].mean(axis=0).max()


def test_an_endemic_level_and_its_absence():
    text, _ = told(model(SIS, REGULAR, end=15), 30)
    # The pair approximation's steady state for n links: S = (n - 1)/(tau n (n - 1) - 1), with gamma = 1.
    assert numbers(r"At t = 15, (\d+)% .* are infected.*That is the endemic level", text) == [round(100 - 400 / 19)]
    assert "peak" not in text
    assert "dies out" in told(model(SIS, REGULAR, end=30, tau=0.05), 30)[0]


def test_where_the_equations_fail_the_answer_is_the_simulation_s():
    text, found = told(model(SIR, REGULAR, tau=0.3, end=30, points=61), 60, "poisson")
    (share,) = numbers(r"on average (\d+)%", text)
    assert share == pytest.approx(100 * volz(np.array([0, 30]), 0.3)[0][-1], abs=2)
    assert 100 * found.judged.attack[-1] > share + 5
    assert "cannot be trusted" in text and "By the equations, R0" in text


def test_strains_are_told_apart():
    text, found = told(model(STRAINS, REGULAR, initial={"I": 0.02, "J": 0.02}, end=40))
    first, second = numbers(r"By strain, that is (\d+)% .* in I and (\d+)% .* in J", text)
    flows = found.ensembles["simulation"].flows
    assert [first, second] == pytest.approx([2 + 100 * flows[f"S->{name}"][-1] for name in "IJ"], abs=1.5)


def test_the_methods_cite_what_the_model_calls_for():
    plain = paragraph(model(SIR, REGULAR), "pairwise")
    assert [each.split()[0] for each in plain.references] == ["Keeling"]
    weighted = model(SIR, weights={"kind": "random", "values": [2, 0.5], "probabilities": [0.3, 0.7]})
    found = paragraph(weighted, "pairwise")
    assert len(found.references) == len(re.findall(r" (?:19|20)\d\d[;)]", found.text)) == 4
    assert paragraph(weighted, None).references == []


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        ((0.5812, 20_000), "58% (11,600 people)"),
        ((0.9971, 763), "99.7% (761 people)"),
        ((0.99999, 10**6), "over 99.9% (999,990 people)"),
        ((0.96, 1000, 0.2), "96% (960 people)"),
        ((0.44, 1000, 0.12), "40% (400 people)"),
        ((1e-5, 1000), "0.001% (fewer than 1 person)"),
        ((1 / 763, 763), "0.13% (1 person)"),
    ],
)
def test_a_share_in_words(arguments, shown):
    assert words.share_of(*arguments) == shown
