"""Errors planted in a copy of the source, each of which `netderive verify` itself must refute.

The quick ones always run. `make planted` runs them all.
"""

import json
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest
from support import ROOT

MODEL = """
[process]
transitions = ["S + I -> I + I : tau", "I -> R : gamma"]
[network]
degree = 5
[parameters]
tau = 1
gamma = 1
[initial]
I = 0.05
"""
PLAIN, WEIGHTED, BY_DEGREE, SEXES = "plain", "rattana2013_fig2", "rattana2014_fig7", "two_sexes"
HOMES = "households"


class Planted(NamedTuple):
    file: str
    right: str
    wrong: str
    claim: str  # how the name of a claim that must be refuted begins
    model: str = PLAIN


def printed(file, right, wrong, model=PLAIN, claim="printed results"):
    return Planted(f"analysis/{file}.py", right, wrong, claim, model)


def sums(file, right, wrong, model=PLAIN):
    return printed(file, right, wrong, model, "printed sums")


def template(file, right, wrong, model=PLAIN, claim="generated code"):
    return Planted(f"codegen/templates/{file}.jinja", right, wrong, claim, model)


def noise(right, wrong, claim, model=PLAIN):
    return Planted("methods/noise.py", right, wrong, claim, model)


QUICK = {
    "a bundle's mean taken off twice": noise(
        "Square(move, -self._per_link * often", "Square(move, -2 * self._per_link * often", "the noise is a covariance"
    ),
    "R0 doubled": printed("threshold", "return matrix[0]\n", "return 2 * matrix[0]\n", WEIGHTED),
    "generations doubled in the coefficients": printed(
        "threshold", "front * self._determinant(generations)", "front * self._determinant(2 * generations)", WEIGHTED
    ),
    "jacobian is F + V": template("threshold", "return gains - transitions", "return gains + transitions", WEIGHTED),
    "no infection along a pair's own link": Planted(
        "counting.py", "own + outside + along", "own + outside", "pairwise"
    ),
    "closure with k - 2": Planted("closures.py", "EXCESS = (triple.k - 1)", "EXCESS = (triple.k - 2)", "threshold"),
    "losses doubled": printed("linearise", "equation.mask * loss", "2 * equation.mask * loss"),
    "NGM at the wrong point": printed(
        "threshold", "(named=False).xreplace({self.eigenvalue: 0})", "(named=False).xreplace({self.eigenvalue: 1})"
    ),
}
WIDER = {
    "the known link is random too": noise(
        "_whole - self._of_link(self._per_link * self._mean)", "_whole", "the noise's mean", SEXES
    ),
    "a link within a state counts once": noise("(2 if own == other else 1) * probe", "probe", "the noise's mean"),
    "a move only arrives": noise("left) - probe(self.count)", "left)", "conserved sums"),
    "the known link scatters": noise(" - self._per_link * along)", ")", "the noise is a covariance", BY_DEGREE),
    "the known group is random too": noise(
        "change - self._mean.xreplace({L1: groups.layer})", "change", "the noise's mean", HOMES
    ),
    "adjoint doubled": noise("gradient(drift,", "gradient(2 * drift,", "generated code in floats (noise)", HOMES),
    "squares swapped": template("noise", "({{ weight }}, {{ value }})", "({{ value }}, {{ weight }})"),
    "triples counted twice": Planted("counting.py", "own + outside + along", "own + 2 * outside + along", "degrees"),
    "losses counted twice": Planted(
        "counting.py", "- (each.source == state):", "- 2 * (each.source == state):", "nodes"
    ),
    "initial pairs": Planted("counting.py", "(a, b, M1) * chance", "(a, b, M1) * chance / 2", "pairwise = EBCM"),
    "closure without its centre": Planted("closures.py", "triple.BC / triple.B", "triple.BC", "degrees"),
    "gains doubled": printed("linearise", "equation.mask * gain", "2 * equation.mask * gain"),
    "offspring of all links": printed(
        "branching", "(structure.degree(K2) - 1) * per_link", "structure.degree(K2) * per_link"
    ),
    "chance to transmit": printed(
        "branching", "contacts)) * weight + exit", "contacts)) + exit", WEIGHTED, "threshold"
    ),
    "printed Jacobian is F + V": printed("threshold", "return self.F - self.V", "return self.F + self.V"),
    "smaller eigenvalue as R0": printed("threshold", "first + second + sp.sqrt", "first + second - sp.sqrt", BY_DEGREE),
    "coupling in R0": printed("threshold", "+ 4 * across", "+ 2 * across", BY_DEGREE),
    "grouped coefficients": printed("threshold", "u * (1 - gap)", "u * (1 + gap)", BY_DEGREE),
    "smaller root as growth rate": printed(
        "threshold", "sp.sqrt(b**2 - 4 * c) - b", "-sp.sqrt(b**2 - 4 * c) - b", WEIGHTED
    ),
    "growth rate": printed("threshold", "return -b / a", "return b / a"),
    "R": printed("threshold", "1 + self.growth_rate / recovery", "1 + self.growth_rate"),
    "critical value": printed("threshold", "sp.factor(-factors[0]", "sp.factor(-2 * factors[0]"),
    "sign lost in factoring": printed("forms", "sp.Mul(number, *turned)", "sp.Mul(-number, *turned)", claim="printed"),
    "shown R0": printed("summary", '[("R0|R_0", R0)]', '[("R0|R_0", R0 + 1)]'),
    "final theta": printed("final_size", "links.escape(mean, K2, 1)", "links.escape(mean, K2, 0)"),
    "final size": printed("final_size", "links.escape(mean, K1, 0)", "links.escape(mean, K1, 1)"),
    "R0 as a sum": sums(
        "general", "return self._secular(matrix, sp.S.One)", "return 2 * self._secular(matrix, sp.S.One)"
    ),
    "NGM as a sum": sums(
        "generations", "self.share(key[0], b) * passed", "2 * self.share(key[0], b) * passed", BY_DEGREE
    ),
    "NGM by type": sums("general", "return self._tidy(own)", "return self._tidy(2 * own)", SEXES),
    "critical value as a sum": sums("general", "factored(-top.subs", "factored(top.subs"),
    "final size as a sum": sums("outcomes", "equation(node.theta, 1 - lost)", "equation(node.theta, 1 - lost / 2)"),
    "polynomial of -J": template("threshold", "np.poly(jacobian", "np.poly(-jacobian"),
    "NGM is V^-1 F": template("threshold", "solve(transitions.T, gains.T).T", "solve(transitions, gains)", WEIGHTED),
    "branching matrix doubled": template("threshold", "return np.block([", "return 2 * np.block(["),
    "final size of the module": template("threshold", "}}, {{ final.results[1] }}", "}}, 0.9 * {{ final.results[1] }}"),
    "F transposed": template("threshold", "np.eye(count)).T", "np.eye(count))", WEIGHTED),
    "flows doubled": template("solver.py", "return np.transpose(counted)", "return 2 * np.transpose(counted)"),
    "observables": template(
        "solver.py", "np.reshape({{ observables.results[loop.index0]", "np.reshape({{ observables.results[0]"
    ),
    "division": template("helpers", "top * (bottom / (bottom * bottom", "top * (bottom / (bottom + bottom"),
    "symmetric arrays": template("helpers", "take(first_twin) - 1", "take(first_twin) - 2", BY_DEGREE),
    "loops without their constants": template("loops", "if task == 0:", "if task == 3:"),
    "compiled power": template("loops", "base * base, left >> 1", "base, left >> 1"),
    "shares by type": template("layers", "(member / (member @ network.share)[:, None])", "member", SEXES),
    "moments of the network": Planted(
        "structure.py", 'source="network.links.sum()"', 'source="network.links.max()"', "generated", WEIGHTED
    ),
}
PLANTED = QUICK | (WIDER if os.environ.get("NETDERIVE_PLANTED") == "all" else {})


def verified(folder, model):
    """By the source in the folder."""
    (folder / "plain.toml").write_text(MODEL)
    file = folder / "plain.toml" if model == PLAIN else ROOT / "examples" / f"{model}.toml"
    command = [sys.executable, "-c", "from derive.cli import main; main()", "verify", str(file), "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.stdout, done.stderr
    return done.returncode, [each["name"] for each in json.loads(done.stdout)["claims"] if each["status"] == "refuted"]


@pytest.fixture
def copy(tmp_path):
    for package in ("derive", "generated", "runtime"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    return tmp_path


def test_an_untouched_copy_passes(copy):
    assert verified(copy, PLAIN) == (0, [])


def test_each_error_has_its_one_place():
    sources = {name: (ROOT / "derive" / each.file).read_text() for name, each in (QUICK | WIDER).items()}
    assert [name for name, each in (QUICK | WIDER).items() if sources[name].count(each.right) != 1] == []


@pytest.mark.parametrize("name", PLANTED)
def test_verify_refutes(name, copy):
    error = PLANTED[name]
    path = copy / "derive" / error.file
    path.write_text(path.read_text().replace(error.right, error.wrong))
    code, refuted = verified(copy, error.model)
    assert code == 1
    assert any(claim.startswith(error.claim) for claim in refuted), refuted
