"""Two names never become one: in text, LaTeX, MathML or generated code."""

import html
import random
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import sympy as sp
from support import SIR, gap, model

from derive.analysis.layout import as_latex, as_text
from derive.analysis.summary import sections
from derive.codegen.identifiers import identifier
from derive.notation import latex_name, plainest, quoted
from derive.printing import document, latex_text, mathml

TWINS = [
    ("<65", "65+"),
    ("5-17", "5–17"),
    ("a b", "a_b"),
    ("tau", "τ"),
    ("é", "e"),
    ("[0,5)", "R&D #1"),
    ("大人", "子供"),
]


def drawn(pieces, count, seed):
    rng = random.Random(seed)
    return sorted({"".join(rng.choices(pieces, k=rng.randint(1, 4))).strip() for _ in range(count)} - {""})


def symbols():
    """Parameters, stages, and subscripts that name a type."""
    names = [name for name in drawn(["tau", "τ", "a", "b", "é", "e", "_", "1", "₁", "大"], 700, 1) if name[0] != "1"]
    kinds = [*drawn([*"ab5<>+-–_ ,.'\"\\{}[]()#$%&^~|*τé大", "tau"], 700, 2), "5-17", "517", "<65", "65+", "65"]
    return [*names, *(f"{name}.2" for name in names[::9]), *("s_S_" + quoted(kind, r"[^\W_]+") for kind in kinds)]


def seen(formula):
    """What a reader sees of it: the glyphs, their fonts, and which are raised or lowered."""

    def glyphs(element):
        own = "".join(c + element.get("mathvariant", "") for c in element.text or "")
        inner = [glyphs(child) for child in element]
        tag = element.tag.rpartition("}")[2]
        is_script = tag in ("msub", "msup", "msubsup", "mover")
        return f"{tag}⟦{'‖'.join(inner)}⟧" if is_script else (own or " " * (tag == "mspace")) + "".join(inner)

    return glyphs(ElementTree.fromstring(mathml(formula)))


def compile_latex(body, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    (folder / "m.tex").write_text(document(body), encoding="ascii")
    log = subprocess.run(["pdflatex", "-interaction=nonstopmode", "m.tex"], cwd=folder, capture_output=True)
    assert log.returncode == 0, log.stdout[-3000:]


def test_drawn_names_stay_apart_and_compile(tmp_path):
    names = symbols()
    exact = list(map(latex_name, names))
    looks = {}
    for name, formula in zip(names, exact, strict=True):
        assert looks.setdefault(seen(formula), name) == name
    rng = random.Random(3)
    for _ in range(60):
        some = plainest("\n".join(rng.sample(exact[:450], 25))).split("\n")
        assert len(set(map(seen, some))) == 25
    compile_latex("\n\n".join(f"${a}$ {latex_text(b)}" for a, b in zip(exact, names, strict=True)), tmp_path)


def test_drawn_names_give_different_identifiers():
    used = set()
    for name in symbols():
        new = identifier(name, used)
        assert new.isidentifier() and new.isascii() and new not in used
        used.add(new)
    assert [identifier(f"is_{name}", ()) for name in ("<65", "65+", "5-17")] == ["is_under_65", "is_65_plus", "is_5_17"]


def test_a_mark_stays_only_beside_its_twin():
    def shown(*names):
        return [seen(each) for each in plainest("\n".join(map(latex_name, names))).split("\n")]

    assert shown("τ", "β1", "w₂") == shown("tau", "beta_1", "w_2")
    assert len(set(shown("τ", "tau", "τ1", "τ₁", "tau1", "tau_1", "τ_1"))) == 7


@pytest.mark.parametrize("twins", TWINS)
def test_types_and_layers_keep_their_own_symbols(twins, tmp_path):
    def printed(one, other):
        contacts = {"contacts": {one: {one: 3, other: 1}, other: {one: 1, other: 2}}, "factor": "f"}
        layers = {one: contacts, other: {"degree": 2, "factor": "g"}}
        transitions = ["S + I -> I + I : tau*c", SIR[1]]
        own = model(transitions, {}, types={one: 0.5, other: 0.5}, layers=layers, c={one: 1, other: 2}, f=1, g=2)
        return own, own.threshold().by_type.matrix.free_symbols | set().union(
            *(formula.free_symbols for formula in own.threshold().by_type.names.values())
        )

    (own, found), (plain, expected) = printed(*twins), printed("young", "old")
    assert len({seen(latex_name(symbol.name)) for symbol in found}) == len(expected)
    assert gap(own.solve(), plain.solve()) < 1e-12
    text, markup = repr(own.equations()), html.unescape("".join(seen(latex_name(s.name)) for s in found))
    assert all(name in text for name in twins)
    assert all(sign in markup for sign in "".join(twins) if sign in "<+&#[大")
    compile_latex(as_latex(sections(own.threshold())) + "\n\n" + own.equations().latex(), tmp_path)


@pytest.mark.parametrize("name", ["r_1", "zeta_men", "c_men", "T_I", "R_0"])
def test_a_parameter_is_not_taken_for_a_symbol_of_ours(name):
    def results(rate):
        transitions = ["S + I -> I + I : tau*c", f"I -> R : {rate}"]
        network = {"contacts": {"men": {"women": 3}, "women": {"men": 3}}}
        own = model(transitions, network, types={"men": 0.5, "women": 0.5}, c={"men": 1, "women": 2}, **{rate: 1})
        rows = [row for part in sections(own.threshold()) for row in part.rows]
        return set().union(*(side.free_symbols for row in rows for side in row if isinstance(side, sp.Basic)))

    assert len(results(name)) == len(results("gamma"))


def test_our_arrays_are_marked_beside_a_name_of_the_user():
    random_weights = {"kind": "random", "values": [2, 0.5], "probabilities": [0.3, 0.7]}
    own = model(["S + I -> I + I : w_m", "I -> R : R0"], weights=random_weights, w_m=1, R0=1)
    assert "w_m <w_m> [S_k I]_m" in repr(own.equations())
    results = as_text(sections(own.threshold()))
    assert "R0' = zeta*" in results and "r_m = w_m <w_m>/(R0 + w_m <w_m>)" in results
    pairs = repr(model(["S + I -> I + I : tau", "I -> SI : gamma"], {"degree": 4}).equations())
    assert "d[SI]/dt" in pairs and "d[S I]/dt" in pairs
    edges = repr(model(["S + I -> I + I : tau", "I -> theta : gamma"], {"degree": 4}).equations("ebcm"))
    assert "dtheta/dt" in edges and "d<theta>/dt" in edges
