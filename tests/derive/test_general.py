"""Results for every number of degrees and weights, written out at small shapes and set beside the others."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from support import BIMODAL, BRANCHING, BY_DEGREE, FIXED, RANDOM, REWIRING, SEIR, SETUPS, SIR, SIS, model

import derive
from derive import triple
from derive.analysis.branching import transmissibility
from derive.analysis.scalars import Shape
from derive.model.algebra import shape_of
from derive.printing import document
from derive.proofs.verification import threshold_claim

TWELVE = {"kind": "random", "values": list(range(1, 13)), "probabilities": [1 / 12] * 12}
LARGE = {
    "poisson": ({"erdos_renyi": 8}, TWELVE),
    "power law": ({"distribution": "k**-2", "range": [1, 60]}, BY_DEGREE),
    "fixed": ({}, {"kind": "fixed", "values": list(range(1, 11)), "links": [1] * 10}),
}
INDEPENDENT = triple.AB * triple.BC / triple.B


def values_of(small):
    network, ends = small.network, small.network.links.sum(axis=(1, 2)) / small.network.mean_degree
    k, found = network.degree, dict(small.parameters)
    found |= {"k": k[0], "kbar": network.mean_degree, "k2": network.share @ k**2, "wbar": network.mean_weight}
    found |= {f"e_{a + 1}": end for a, end in enumerate(ends)}
    found |= {f"k_{a + 1}": x for a, x in enumerate(network.links[0, 0] if network.weight_kind == "fixed" else k)}
    for (a, b, m), weight in np.ndenumerate(network.weight):
        found |= {
            f"w_{m + 1}": weight,
            f"w_{a + 1}{b + 1}": weight,
            f"p_{m + 1}": network.links[..., m].sum() / network.mean_degree,
        }
    return found


def numbers(small, general, blocks, **more):
    """A matrix of indexed blocks as an array."""
    shape, values = shape_of(small.process, small.network), values_of(small) | more
    child, parent = general.channels

    def entry(block, at):
        written = sp.S(shape.expand(general.expand(block), at))
        return float(written.xreplace({symbol: values[symbol.name] for symbol in written.free_symbols}))

    def part(block):
        return np.array(
            [[entry(block, row | column) for column in shape.values_of(parent)] for row in shape.values_of(child)]
        )

    return np.block([[part(block) for block in row] for row in blocks.tolist()])


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("process", [SIR, BRANCHING, SIS])
def test_general_results_give_the_runtime_s_numbers(process, setup):
    small = model(process, *SETUPS[setup])
    general, found = small.threshold().general, small.analyse()
    discounted = numbers(small, general, general.discounted_matrix, **{"lambda": found.growth_rate})
    assert np.linalg.eigvals(discounted).real.max() == pytest.approx(1)
    if found.R0:
        assert np.linalg.eigvals(numbers(small, general, general.next_generation_matrix)).real.max() == pytest.approx(
            found.R0
        )
    if found.R0 and general.has_rank_one:
        assert numbers(small, general, sp.Matrix([general.R0]))[0, 0] == pytest.approx(found.R0)
    for value in general.critical.values():
        assert numbers(small, general, sp.Matrix([value]))[0, 0] == pytest.approx(found.critical["tau"])


@pytest.mark.parametrize("setup", [(BIMODAL, BY_DEGREE), ({}, FIXED)])
def test_the_indexed_matrix_is_the_scalar_one(setup):
    small = model(SEIR, *setup)
    algebra, values = small.threshold(), values_of(small)
    scalar = algebra.expand(algebra.branching_matrix())
    scalar = np.array(scalar.xreplace({s: values[s.name] for s in scalar.free_symbols}), float)
    indexed = numbers(small, algebra.general, algebra.general.next_generation_matrix)
    assert np.poly(indexed) == pytest.approx(np.poly(scalar))


@pytest.mark.parametrize("setup", LARGE)
@pytest.mark.parametrize("process", [SIR, SEIR])
def test_large_shapes_are_proved_and_have_an_R0(process, setup):
    large = model(process, *LARGE[setup])
    claims = [claim for claim in large.verify() if not claim.name.startswith("generated code in floats")]
    assert {claim.status for claim in claims} == {"proved"}
    at_one_shape = ("generated code", "printed sums, written out", "printed results")
    assert {claim.scope for claim in claims if not claim.name.startswith(at_one_shape)} == {"every shape"}
    wanted = {"poisson": "R0 = (<k^2> - <k>)/<k> sum_n(p_n r_n)", "power law": "P_e(k) (k - 1) r_{k,k'}"}
    assert wanted.get(setup, "1 = sum_n(k_n r_n/(R_0 + r_n))") in repr(large.threshold())


def test_wrong_closures_and_matrices_are_refuted_at_any_size():
    large = model(SIR, *LARGE["poisson"])
    found = {claim.name: claim.status for claim in large.verify((triple.k - 2) / triple.k * INDEPENDENT)}
    assert found["threshold (pairwise)"] == found["pairwise = EBCM"] == "refuted"

    def forgets_the_weight(process, weight, *states):
        return transmissibility(process, sp.S.One, *states)

    shape = Shape(shape_of(large.process, large.network).structure, 30, 12)
    assert threshold_claim(large.process, shape, "pairwise", None, forgets_the_weight).status == "refuted"


def test_claims_that_test_a_closure():
    sis = model(SIS, BIMODAL, RANDOM)

    def refuted(closure):
        return {claim.name for claim in sis.verify(closure) if claim.status == "refuted"}

    assert refuted(None) == set()
    assert refuted(0 * INDEPENDENT) == {"degrees are kept"}
    assert refuted((1 - triple.k) / triple.k * INDEPENDENT) == {"degrees are kept", "counts stay positive"}
    clustered = {claim.name: claim.status for claim in model(SIS, {"degree": 5, "clustering": 0.2}).verify()}
    assert (clustered["degrees are not kept"], set(clustered.values())) == ("proved", {"proved", "checked"})


@pytest.mark.parametrize(
    ("more", "forward"), [({}, True), ({"rewiring": REWIRING, "w": 0.2}, True), ({"rewiring": REWIRING, "w": 3}, False)]
)
def test_the_endemic_state_and_the_direction(more, forward):
    sis = model(SIS, {"degree": 6}, **more)
    state = sis.threshold().endemic
    values = {symbol: {"k": 6, **sis.parameters}[symbol.name] for symbol in state.equation.free_symbols - {state.share}}
    assert min(abs(root.xreplace(values) - sis.analyse().endemic["I"]) for root in state.roots) < 1e-8
    assert (state.slope.xreplace(values) > 0) == forward


def test_forms_that_a_paper_would_print():
    assert "a4 = u_1*u_2**2*u_3*(1 - R_1)*(1 - R_2) - u_1*u_3*v_2*v_3" in repr(
        derive.example("rattana2014_fig7").threshold("ebcm")
    )
    text = repr(derive.example("rattana2013_fig5").threshold())
    assert "a4 = 4*gamma**2*(" in text
    assert "tau*w_1*(k_1 - 1)/gamma" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["rattana2014_fig7", "rattana2013_fig5", "two_sexes", "households"])
def test_no_line_is_overfull(netderive, tmp_path, name):
    netderive("new", "m.toml", "--example", name)
    body = [netderive(command, "m.toml", "--latex") for command in ("equations", "analyse", "verify")]
    (tmp_path / "m.tex").write_text(document("\n\n".join(body)))
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "m.tex"], cwd=tmp_path, capture_output=True, check=True
    )
    assert b"Overfull" not in log.stdout
