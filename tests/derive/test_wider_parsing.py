"""How near, share, moves of both ends, switches and tracing are read."""

import pytest
from support import SIR, model

import derive
from derive.transitions import parse_transition

TRACING = {"on": "I -> R", "moves": ["I -> Q"], "chance": 0.5}
SWITCH = {"closed": {"on": "share(I) > 0.1", "off": "share(I) < 0.05"}}
CLOSING = ["S + I -> I + I : tau*(1 - closed)", "I -> R : gamma"]


@pytest.mark.parametrize(
    ("line", "same"),
    [
        ("S -> I : tau*near(I)", ["S + I -> I + I : tau"]),
        ("S -> I : tau*(near(I) + near(A)/2)", ["S + I -> I + I : tau", "S + A -> I + A : tau/2"]),
        ("S -> I : e + b*share(I)", ["S -> I : e", "S -> I : b*share(I)"]),
        ("S + I -> I + I : tau/near()", ["S -> I : tau*near(I)/near()"]),
        ("(I, S) -> (I, E) : tau", ["S + I -> E + I : tau"]),
    ],
)
def test_two_spellings_give_the_same_moves(line, same):
    assert set(parse_transition(line)) == {move for each in same for move in parse_transition(each)}


@pytest.mark.parametrize(
    ("rate", "causes"),
    [
        ("near(I) > phi*near()", ("I",)),
        ("1 - (1 - p)**near(I)", ("I",)),
        ("b*share(I)/(share(S) + share(I) + share(R))", ("I",)),
        ("max(near(I), near(A))", ("A", "I")),
        ("doses/max(share(S), 0.05)", ()),
        ("b*(1 - share(I))", ()),
    ],
)
def test_a_move_knows_the_states_without_which_it_cannot_happen(rate, causes):
    (move,) = parse_transition(f"S -> I : {rate}")
    assert move.causes == causes


def test_stages_keep_the_causes_and_both_ends():
    lines = ["S -> I : tau*share(I)", "I -> R : gamma", "(I, I) -> (R, R) : tau"]
    process = model(lines, {"degree": 3}, stages={"I": 2}).process
    assert process.infected == process.infections[0].causes == ("I.1", "I.2")
    assert sum(each.changes_both for each in process.moves) == 4


@pytest.mark.parametrize(
    ("lines", "keys", "words"),
    [
        (["Y + Y -> Z + Z : tau"], {}, r"write '\(Y, Y\) -> \(Z, Z\)'"),
        (["S -> I : tau*share(J)"], {}, r"share\(J\): .*state"),
        (["S -> I : tau*share(I + S)"], {}, "each with one state"),
        (["S -> I : tau*share(I[old])"], {}, "no types"),
        (["(S, I) -> (I, R) : near(I)"], {}, "cannot use near"),
        (SIR, {"tracing": {**TRACING, "on": "I -> D"}}, "no transition makes"),
        (SIR, {"tracing": {**TRACING, "moves": ["I -> Q", "I -> R"]}}, "two moves"),
        (SIR, {"tracing": {**TRACING, "chance": 1.5}}, "chance .* is 1.5"),
        (CLOSING, {"switches": {"closed": {"on": "share(I)", "off": "t > 3"}}}, "expected a comparison"),
        (CLOSING, {"switches": {"closed": {"on": "near(I) > 1", "off": "t > 3"}}}, "no neighbours"),
        (CLOSING, {"switches": SWITCH, "closed": 1}, "keep one"),
    ],
)
def test_a_slip_is_named(lines, keys, words):
    with pytest.raises(derive.ModelError, match=words):
        model(lines, {"degree": 3}, **keys)
