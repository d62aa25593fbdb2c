"""Proofs written out in LaTeX, with the formulas of the model at hand."""

from collections.abc import Iterable
from typing import Any

from derive.analysis.general import General
from derive.analysis.layout import Section
from derive.printing import aligned, latex, latex_prose
from derive.proofs.equivalence import ChangeOfVariables
from derive.proofs.prover import Claim


def _shown(rows: Iterable[tuple[Any, Any]]) -> str:
    return aligned(list(Section("", "", list(rows)).lines(latex)))


def threshold(results: General) -> tuple[str, ...]:
    generations = results.generations
    block, matrix = generations.block.values(), results.next_generation_matrix
    return (
        r"A small outbreak follows $\dot x = (F - V)\,x$, where $F$ holds the new infections:",
        _shown((f"|(Fx)_{{{latex(each.left)}}}", each.new_infections) for each in block),
        "$V$ holds no sum, so it is block-diagonal. On the variables of one link, "
        + ", ".join(f"${latex(entry)}$" for entry in generations.variables.values())
        + ", its block is",
        _shown([("V", generations.V), (r"|\det V", generations.det_V)]),
        "which is positive. Let $B$ count the links that new cases have still to use, and let $A$ turn those into "
        "variables. Multiplying out the sums gives $F = AB$. Now $B V^{-1}$ holds a link's transmissions,",
        _shown((each.left, each.right) for each in results.used(matrix)),
        "These equal the chances that a first-step analysis of the transitions gives. Hence $B V^{-1} A$ is the "
        "next-generation matrix of the branching process, whose entries are",
        _shown((r"|\mathrm{NGM}", value) for value in matrix if value != 0),
        r"By Sylvester's identity, $a_n = \det(V - AB) = \det(V) \det(I - B V^{-1} A)$.",
    )


def equivalence(change: ChangeOfVariables) -> tuple[str, ...]:
    return (
        "The edge-based equations are",
        aligned(change.ebcm.lines(latex=True)),
        "Define",
        _shown((each.left, each.right) for each in change.images.values()),
        "Differentiate each by the chain rule, insert the edge-based equations, and subtract the right-hand side of",
        aligned(change.pairwise.lines(latex=True)),
        "All terms cancel, and both sides agree at $t = 0$. The solution of the pairwise equations is "
        "unique, so it is this one.",
    )


def as_latex(claims: Iterable[Claim]) -> str:
    parts = []
    for claim in claims:
        scope = f" It holds for {claim.scope} of the network." if claim.scope and claim.status == "proved" else ""
        parts.append(f"\\subsection*{{{latex_prose(_sentence(claim.name)[:-1])} ({claim.status})}}")
        parts.append(f"\\textbf{{Claim.}} {latex_prose(_sentence(claim.statement) + scope)}")
        if claim.covers:
            parts.append(f"\\textbf{{Covers.}} {latex_prose(_sentence(claim.covers))}")
        steps = (
            claim.appendix if claim.appendix and claim.status == "proved" else [latex_prose(_sentence(claim.evidence))]
        )
        parts.append(f"\\textbf{{{'Proof' if claim.status == 'proved' else 'Evidence'}.}} " + "\n".join(steps))
    return "\n\n".join(parts)


def _sentence(words: str) -> str:
    first = words[0].upper() if words[:2].isalpha() and not words.startswith("an ") else words[0]
    return first + words[1:].removesuffix(".") + "."
