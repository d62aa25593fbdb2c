import codecs

import pytest
from support import RANDOM, SIR, gap, model

from derive import ModelError, load

GOOD = """[process]
transitions = ["S + I -> I + I : tau", "I -> R : gamma"]
[network]
nodes = 1000
degree = 5
[weights]
kind = "random"
values = [2, 0.5]
probabilities = [0.3, 0.7]
[parameters]
tau = 1.0
gamma = 1.0
[initial]
I = 0.05
[time]
end = 10
points = 21
"""
WEIGHTS = 'kind = "random"\nvalues = [2, 0.5]\nprobabilities = [0.3, 0.7]'


@pytest.mark.parametrize(
    "content",
    [
        GOOD.encode(),
        ("format = 1\n" + GOOD).encode(),
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.replace("\n", "\r\n").encode("utf-16"),
        ("# café\n" + GOOD).encode("cp1252"),
        GOOD.replace("tau", "τ").replace("gamma", "γ").encode(),
        GOOD.replace("tau", "lambda").replace("gamma", "N").encode(),
        GOOD.replace("tau", "np").replace("gamma", "w").encode(),
        GOOD.replace("tau", "S").replace("gamma", "k").encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    (tmp_path / "m.toml").write_bytes(content)
    loaded, plain = load(tmp_path / "m.toml"), model(SIR, {"degree": 5}, RANDOM)
    assert gap(loaded.solve(), plain.solve()) < 1e-9
    assert gap(loaded.solve("ebcm"), plain.solve()) < 1e-6
    assert loaded.analyse().R0 == pytest.approx(4 * (0.3 * 2 / 3 + 0.7 / 3))
    assert {claim.status for claim in loaded.verify()} == {"proved", "checked"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nodes = 1000", "nodes = ", "not valid TOML.*line 4"),
        ("[weights]", "[wieghts]", "did you mean 'weights'"),
        ("degree = 5", "degre = 5", r"\[network\].*did you mean 'degree'"),
        ("I = 0.05", "X = 0.05", r"\[initial\].*unknown state 'X'"),
        ("I = 0.05", "I = 0.6\nR = 0.6", "sum to 1.2"),
        ("I = 0.05", 'I = ["a"]', "names only on a given graph"),
        ("gamma = 1.0", "gama = 1.0", "'gamma' is missing.*gama"),
        ("gamma = 1.0", "gamma = -1.0", "I -> R : gamma.*not negative"),
        ("gamma = 1.0", "gamma = nan", "finite"),
        (": gamma", ": gamma*cos(t)", "at t = .*not negative"),
        ("0.3, 0.7", "0.3, 0.6", "sum to 0.9"),
        ("[2, 0.5]", "[2, -0.5]", "not negative"),
        ("[2, 0.5]", "[2]", "1 values but 2 probabilities"),
        ("I -> R : gamma", "I -> R", "transition 2"),
        ("I -> R : gamma", "I + S -> R + R : gamma", "only one node may change"),
        (": tau", ": 9**9**9", "exponent"),
        (": tau", ": __import__('os').getcwd()", "cannot read the formula"),
        ("nodes = 1000", "nodes = 1000000000000", "above the limit"),
        ("degree = 5", 'distribution = "k"\nrange = [1, 1000000000]', "above the limit"),
        ("degree = 5", 'distribution = "1/k"\nrange = [0, 10]', "at k = 0"),
        ("degree = 5", "degree = 5\ndegrees = { 3 = 1 }", "does not go with"),
        ("degree = 5", "degree = 5.5", "whole number"),
        ("degree = 5", 'file = "none.csv"', "own weights"),
        (WEIGHTS, 'kind = "degree"\nfunction = "i - 9*j"', "zero or more"),
        (WEIGHTS, 'kind = "degree"\nfunction = "1/k"', "unknown name 'k'"),
        ("points = 21", "points = 1000000000", "limit"),
        ("end = 10", "end = 0", "positive time"),
        ("[process]", "format = 2\n[process]", "reads format 1"),
        ("[network]", "stages = { I = 1000000000 }\n[network]", "at most 40 states"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(GOOD.replace(old, new))
    with pytest.raises(ModelError, match=f"m.toml: .*{message}"):
        load(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("transitions", "initial", "words"),
    [
        (["E -> I : sigma", "I -> R : gamma", "S + I -> E + I : tau"], None, "no node starts in S"),
        ([SIR[0], "i -> R : gamma"], None, "the state i starts empty"),
        (SIR, {}, "nobody is infected"),
        (SIR, None, "nothing uses the parameter omega"),
    ],
)
def test_a_likely_slip_gets_a_note(transitions, initial, words):
    assert any(words in note for note in model(transitions, initial=initial).notes)
