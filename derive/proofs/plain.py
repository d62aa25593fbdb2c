"""Each claim in one sentence for an epidemiologist. It says no more than the claim's statement."""

import re

_METHODS = {"ebcm": "edge-based", "noise": "chance"}
_CLAUSES = {
    "threshold": "the {} equations have their epidemic threshold where R0, counted from case to case, is 1",
    "nodes are conserved": "the pairwise equations keep the number of people fixed",
    "links are conserved": "the pairwise equations keep the number of links fixed",
    "link ends are conserved": "in the pairwise equations no place for a partner, taken or free, is added or lost",
    "degrees are kept": "in the pairwise equations people keep their numbers of links, whatever their state",
    "degrees are not kept": "this closure lets people's numbers of links drift, which is a known trait of it",
    "counts stay positive": "no count of linked pairs in the pairwise equations can fall below zero, "
    "under the stated conditions",
    "equal weights": "if all links weigh the same, the pairwise equations are the usual unweighted ones",
    "pairwise = EBCM": "the edge-based and the pairwise equations give the same epidemic",
    "printed results": "the formulas printed for the threshold follow from the {} equations",
    "printed sums": "the general formula for cases per case follows from the {} equations",
    "printed sums, written out": "the general formulas, once written out, agree with the {} equations",
    "generated code": "the code that solves the {} equations computes those very equations",
    "generated code in floats": "the code for the {} equations gives the same numbers as the equations",
    "the noise's mean is the equations": "the chance variation between epidemics is centred on the equations' curves",
    "conserved sums have no noise": "chance variation leaves fixed totals, such as the number of people, unchanged",
    "the noise is a covariance": "the equations for chance variation cannot give a negative variance, "
    "under the stated conditions",
    "the noise": "the equations for chance variation agree with those for the curves",
    "the proofs": "the equations have the properties that `verify` looks for",
    "2013 Theorem 1": "for SIR with one degree, R0 is no larger if everybody has the same mix of link weights "
    "than if weights fall at random",
    "2013 Theorem 2": "for SIR with one degree and a given mean weight, R0 is largest when all links weigh the same",
    "2014 Eq. 3.17, left": "for SIR with two degrees and under the stated conditions, R0 is no larger with weights "
    "that follow the degrees than with the same weights shuffled",
    "2014 Eq. 3.17, right": "for SIR with two degrees, R0 is no larger with shuffled weights than with their mean "
    "on every link",
    "2014 Appendix B": "for SIR with two degrees, shuffled and averaged weights with one R0 have one final size",
}
_FRAMES = {
    "proved": "{}",
    "checked": "in a check with numbers, which is no proof, {}",
    "refuted": "it does not hold that {}",
    "undecided": "it could not be decided whether {}",
}


def shape_in_words(degrees: int, weights: int) -> str:
    return f"{degrees} degree{'s' * (degrees > 1)} and {weights} weight{'s' * (weights > 1)}"


def all_equal(count: int | str) -> str:
    """The evidence of a proof by exact algebra."""
    return f"exact algebra finds the two sides equal in every comparison ({count} in all)"


def scope_in_words(scope: str) -> str:
    return {
        "every shape": "any numbers of degrees and weights",
        "this shape": "this model's numbers of degrees and weights",
    }.get(scope, scope)


def sentence(name: str, statement: str, status: str, scope: str, covers: str) -> str:
    """A claim of the user's own, from `prove`, is its statement."""
    kind, method = re.fullmatch(r"(?s)(.*?)(?: \((\w+)\))?", name).groups("")  # type: ignore[union-attr]
    if kind not in _CLAUSES:
        return _FRAMES[status].format(statement) + "."
    clause = _CLAUSES[kind].format(_METHODS.get(method, method))
    clause = clause.replace("the chance equations", "chance variation")
    if kind == "pairwise = EBCM" and statement.startswith("on classes"):
        clause += ", where each layer has one degree or Poisson degrees in each class of people"
    words = _FRAMES[status].format(clause)
    if status == "proved" and scope not in ("", "every shape"):
        words += f" (shown for {scope_in_words(scope)})"
    if left_out := covers.partition("Not covered: ")[2]:
        words += f"; this leaves out: {left_out}"
    return f"{words[0].upper()}{words[1:]}."
