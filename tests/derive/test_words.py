"""The model, its figures and its claims in words; and the figures for the rates at t = 0."""

import math
import re

import pytest
import sympy as sp
from support import REWIRING, ROOT, SIR, SIS, model

import derive
from derive.expressions import parse_expression
from derive.model.description import describe
from derive.printing import mathml
from derive.proofs.prover import Claim
from derive.spelling import formula
from runtime.errors import InputError
from runtime.interface import source_of

SIX = {"degree": 6}
RECOVERY = "I -> R : gamma"


def contact(rate):
    return f"S + I -> I + I : {rate}"


@pytest.mark.parametrize(
    "typed",
    [
        "1 - closed*(20 <= t < reopen)",
        "tau*(1 - 0.9*(1 < t <= 3))",
        "tau*(1 + 0.4*sin(2*pi*t/365))",
        "0.5*(t < 3)",
        "tau*((t % 7) < 5)",
        "speed*(near(A) > 0.3*near())",
        "a*(near(I) == 2)",
        "a*(share(I) <= 0.05)",
        "abs(x)*max(0, 1 - t/4)",
        "x/2 + 0.001",
    ],
)
def test_a_formula_prints_as_it_was_typed(typed):
    assert formula(parse_expression(typed)) == typed


@pytest.mark.parametrize("first", ["<", "<=", ">", ">=", "=="])
@pytest.mark.parametrize("second", ["<", "<=", ">", ">="])
def test_a_printed_comparison_reads_back_the_same_even_on_its_bounds(first, second):
    for typed in (f"a {first} t {second} b", f"2 - 3*(t {first} a)*(t - 1 {second} b)", f"a if t {first} b else -t"):
        own = parse_expression(typed)
        again = parse_expression(formula(own))
        for t in range(5):
            at = {sp.Symbol(name): sp.Integer(value) for name, value in {"a": 1, "b": 2, "t": t}.items()}
            assert again.xreplace(at) == own.xreplace(at), (typed, formula(own), t)


def test_a_closure_reads_as_written_everywhere_but_in_the_modules_bytes():
    school = derive.example("school_closure")
    written, system = "1 - closed*(20 <= t < reopen)", school.equations("ebcm")
    assert written in repr(school)
    assert written in repr(system)
    (row,) = (line for line in system.lines(latex=True) if "reopen" in line)
    assert r"\left(20 \le t < \mathrm{reopen}\right)" in row
    assert "<mn>20</mn>" in mathml(row.replace("&", ""))
    assert "multiplied by 1 - closed while 20 <= t < reopen, and otherwise 1." in repr(describe(school))
    with pytest.raises(derive.ModelError, match=re.escape(f"'the layer school : {written}' is -1")):
        school.with_parameters(closed=2)
    assert "<=" not in source_of(school.solver(None)).partition("FORMAT")[0]


def test_the_runtime_names_a_move_as_it_was_written():
    with pytest.raises((derive.ModelError, InputError), match=re.escape("I + I : tau*(1 - 1.5*(t >= 3))' is -0.5")):
        model([contact("tau*(1 - 1.5*step(t - 3))"), RECOVERY])


@pytest.mark.parametrize(
    ("rate", "more", "at_first"),
    [
        ("tau*(1 - 0.5*(2 <= t < 4))", {}, 1),
        ("tau*(1 - 0.5*(0 < t < 4))", {}, 0.5),
        ("tau*(1 - 0.5*(t >= begin))", {"begin": 0}, 0.5),
        ("tau*level", {"series": {"level": {"t": [-1, 1], "values": [1, 0.5], "between": "lines"}}}, 0.75),
        ("tau*(1 - 0.5*shut)", {"switches": {"shut": {"on": "t >= 2", "off": "t < 1"}}}, 1),
    ],
)
def test_the_figures_at_the_start_are_those_of_constant_rates(rate, more, at_first):
    tables = {key: more[key] for key in more.keys() - {"begin"}}
    parameters = {"tau": 1, "gamma": 1} | {key: more[key] for key in more.keys() & {"begin"}}
    found = derive.Model([contact(rate), RECOVERY], SIX, parameters=parameters, initial={"I": 0.01}, **tables).analyse()
    assert found.R0_at_t0 == pytest.approx(5 * at_first / (at_first + 1))
    assert found.growth_rate_at_t0 == pytest.approx(4 * at_first - 1)
    assert (found.R0, found.growth_rate) == (None, None)
    assert "depend on time" in found.undefined["R0"]
    assert {"R0 at t = 0", "growth rate at t = 0"} <= dict(found.rows()).keys()


def test_a_later_campaign_is_no_protection_at_the_start_and_a_share_by_type_may_vanish():
    lines = [*SIR, "S -> V : nu*(t >= 2)*(t < 3)"]
    found = model(lines, SIX, types={"a": 0.5, "b": 0.5}, nu={"a": 0.1, "b": 0.2}).analyse()
    assert found.R0_at_t0 == found.R0_unprotected_at_t0 == pytest.approx(2.5)
    assert dict(found.rows())["R0 at t = 0"] == "2.5"
    assert "with protection" not in repr(found)


def test_a_route_that_opens_later_does_not_count_at_the_start():
    assert model([*SIR, "S -> I : (t > 1)*share(I)"], SIX).analyse().R0_at_t0 == pytest.approx(2.5)
    found = model([contact("tau*(t > 1)"), RECOVERY], SIX).analyse()
    assert (found.R0_at_t0, found.undefined["R0_at_t0"]) == (None, "nothing is transmitted at t = 0")


def test_households_under_a_lockdown_have_the_figures_of_those_without():
    def analysed(factor):
        layers = {"home": {"groups": {3: 1}}, "outside": {"degree": 3, "factor": factor}}
        return model(SIR, {"nodes": 3000}, layers=layers).analyse()

    locked, free = analysed("0.8 - 0.5*(t >= 2)"), analysed(0.8)
    assert locked.R_star_at_t0 == pytest.approx(free.R_star)
    assert locked.growth_rate_at_t0 == pytest.approx(free.growth_rate)
    assert (locked.R0_at_t0, locked.undefined["R0_at_t0"]) == (None, free.undefined["R0"])
    assert free.R0_at_t0 is free.R_star_at_t0 is None


def test_figures_come_with_people_units_and_few_digits():
    given = model(SIR, {**SIX, "nodes": 5000}, tau=0.5, initial={"I": 1e-6})
    found = given.replace(time={"unit": "days"}).analyse()
    theta = 0.5
    for _ in range(200):
        theta = 2 / 3 + theta**5 / 3
    rows = dict(found.rows())
    assert rows["attack rate"] == "83% (4,170 people)"
    assert round((1 - theta**6) * 5000, -1) == 4170
    assert rows["R0"] == "1.67"
    assert rows["growth rate"] == f"1 per day: cases double in {math.log(2):.2f} days"
    assert found.as_dict()["R0"] == pytest.approx(5 / 3, rel=1e-9)
    assert dict(given.with_parameters(tau=0.2501).analyse().rows())["R0"] == "1.0003"
    assert "cases halve in 1.2 units of time" in repr(given.with_parameters(tau=0.1).analyse())


def test_what_does_not_apply_is_one_note_at_the_end():
    table, note = repr(model(SIS, SIX).analyse()).split("Not given for this model:\n")
    assert "R0" not in table
    assert note.startswith("- R0 and R at the start: nodes can be reinfected")


def test_each_kind_of_move_has_its_sentence():
    lines = [*SIR, "(I, I) -> (Q, S) : 0.3", "R -> new S : 0.01", "S -> Q : 0.2*share(I)*(t > 1)"]
    more = {
        "stages": {"I": 2},
        "tracing": {"on": "I -> R", "moves": ["S -> Q"], "chance": 0.25},
        "rewiring": {**REWIRING, "rate": 2},
        "deletion": {"between": ["I", "I"], "rate": 3},
        "creation": {"between": ["S", "S"], "rate": 0.001},
    }
    found = describe(derive.Model(lines, SIX, parameters={"tau": 1, "gamma": 2}, initial={"I": 0.02}, **more))
    assert found.moves == [
        "People in S move to I at the rate tau for each link to someone in I.",
        "People in I move to R at the rate gamma.",
        "Where someone in I is linked to someone in I, the first moves to Q and the second to S together, at the rate "
        "0.3. Either can be the first, which doubles the rate.",
        "People in R leave at the rate 0.01, and a newcomer in S takes each one's place.",
        "People in S move to Q at the rate 0.2*share(I)*(t > 1).",
        "When someone moves from I to R, each of their contacts in S is traced and moves to Q with the chance 0.25.",
        "People in S drop each link to someone in I at the rate 2, and link instead to someone in S, chosen at random.",
        "Each link between people in I and I ends at the rate 3.",
        "Each pair of people in S and S with no link forms one at the rate 0.001.",
        "The stay in I has 2 stages (an Erlang law), with the mean that the rates give.",
        "Here share(I) is the share of all people in I.",
    ]
    assert found.interventions == [
        "The rate from S to Q changes in time: it is 0.2*share(I) while t > 1, and otherwise 0."
    ]
    assert found.population == ["The population is 1,000 people.", "Each has 6 links at the start."]
    assert found.start == ["At the start 20 people (2%) are in I, and the rest in S."]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_has_a_title_and_reads_as_sentences(path):
    example = derive.load(path)
    assert example.title
    for line in repr(describe(example)).splitlines():
        assert line[0].isupper()
        assert line.endswith(".")
        assert "step(" not in line


def test_a_claims_sentence_says_no_more_than_its_status():
    for claim in model(SIR, SIX).verify():
        assert claim.statement not in claim.plain, f"{claim.name} has no plain sentence"
        assert ("no proof" in claim.plain) == (claim.status == "checked")
        assert ("leaves out" in claim.plain) == ("Not covered" in claim.covers)
    failed = [Claim("nodes are conserved", "", status, "").plain for status in ("refuted", "undecided")]
    assert failed == [
        "It does not hold that the pairwise equations keep the number of people fixed.",
        "It could not be decided whether the pairwise equations keep the number of people fixed.",
    ]
    assert "(shown for this model's numbers" in Claim("equal weights", "", "proved", "", "this shape").plain
