"""Rates from a table in time, and remainders such as t % 7."""

import tomllib
from datetime import date

import numpy as np
import pytest
from support import SIR

from derive import Model
from derive.codegen.module import module_source, process_source
from derive.errors import ModelError
from derive.expressions import parse_expression
from derive.modelfile.series import read_series
from derive.modelfile.writer import with_values
from derive.printing import latex, text
from runtime.errors import InputError, Undefined
from runtime.interface import load_source, rules_of
from runtime.schedule import cut_times, last_change, schedule

STEPS = {"t": [-1, 2, 3.5], "values": [1, 0.2, 0.6]}
LINES = STEPS | {"between": "lines"}


def decaying(rate, level=None, **more):
    """I(t) = exp(-integral of the rate), whatever the network."""
    series = {"level": level} if level else None
    time = {"end": 6, "points": 7}
    return Model([f"I -> R : {rate}"], {"degree": 3, "nodes": 4000}, series=series, initial={"I": 1}, time=time, **more)


def rules(rate, level=None):
    return rules_of(load_source(process_source(decaying(rate, level).process)))


@pytest.mark.parametrize(
    ("rate", "level", "integral"),
    [
        ("level", STEPS, [0, 1, 2, 2.2, 2.6, 3.2, 3.8]),
        ("level", LINES, np.cumsum([0, 0.6, 1 / 3, 1 / 3, 17 / 30, 0.6, 0.6])),
        ("(t % 2 < 0.5)", None, [0, 0.5, 0.5, 1, 1, 1.5, 1.5]),
        ("t % 2", None, [0, 0.5, 2, 2.5, 4, 4.5, 6]),
    ],
)
def test_curves_and_runs_follow_the_integral_of_the_rate(rate, level, integral):
    model, exact = decaying(rate, level), np.exp(-np.array(integral))
    np.testing.assert_allclose(model.solve(backend="numpy")["I"], exact, atol=1e-6)
    np.testing.assert_allclose(model.simulate(runs=10, seed=1)["I"], exact, atol=0.01)  # 4 standard errors


def test_a_layers_factor_follows_a_series_in_both_back_ends():
    def model(factor, **more):
        layers = {"home": {"degree": 2}, "work": {"degree": 3, "factor": factor}}
        values = {"parameters": {"tau": 1, "gamma": 1}, "initial": {"I": 0.05}, "time": {"end": 6, "points": 7}}
        return Model(SIR, {"nodes": 1000}, layers=layers, **values, **more)

    typed = model("(1 - 0.8*(t >= 2) + 0.4*(t >= 3.5))*((t < 1) + (t >= 3)*(t < 4))").solve(backend="numpy")
    tabled = model("level*(t % 3 < 1)", series={"level": STEPS})
    for backend in ("numpy", "compiled"):
        np.testing.assert_allclose(tabled.solve(backend=backend)["I"], typed["I"], rtol=1e-5)


@pytest.mark.parametrize(
    ("rate", "level", "cuts", "needs_probes"),
    [
        ("level*(t % 2.5 < 1)", STEPS, [1, 2, 2.5, 3.5, 5], False),
        ("(t % 2 < 1e-7)", None, [1e-7, 2, 2 + 1e-7, 4, 4 + 1e-7], False),
        ("(1 - t) % 4", None, [1, 5], False),
        ("max(level, 0.4)", LINES, [1.25, 2, 2.75, 3.5], False),
        ("(level > 0.4)", LINES, [1.25, 2, 2.75, 3.5], False),
        ("level*level", LINES, [2, 3.5], True),
        ("t*t*(t % 2 < 1e-7)", None, [1e-7, 2, 2 + 1e-7, 4, 4 + 1e-7], True),
        ("t**2 % 16", None, [4, 32**0.5], True),
    ],
)
def test_time_is_cut_at_every_knot_wrap_and_corner(rate, level, cuts, needs_probes):
    own = rules(rate, level)
    assert (own.steps_only or own.lines_only) != needs_probes
    for found in (cut_times(own, {}, 6), schedule(own, {}, 6).bounds):
        np.testing.assert_allclose(found, [0, *cuts, 6], rtol=0, atol=1e-12)


def test_the_last_change():
    assert last_change(rules("(t > 0.5)"), {}) == pytest.approx(0.505)
    assert 3.5 <= last_change(rules("level", STEPS), {}) < 3.6
    assert 900 <= last_change(rules("level", {"t": [0, 899.999, 900], "values": [1, 2, 1]}), {}) < 910
    assert 3.5 <= last_change(rules("level", LINES), {}) < 3.6
    with pytest.raises(Undefined, match="never stop changing"):
        last_change(rules("(t % 7 < 5)"), {})


def test_a_negative_rate_and_endless_wraps_are_refused():
    with pytest.raises(InputError, match="is -0.1 at t = 2"):
        cut_times(rules("level - 0.3", LINES), {}, 6)
    with pytest.raises(InputError, match="change too often"):
        cut_times(rules("t % 1e-9"), {}, 6)


def test_a_long_series_adds_nothing_but_its_table_to_a_module():
    def code(count):
        system = decaying("level", {"t": range(count), "values": np.ones(count)}).equations()
        before, _, after = module_source(system, compiled=True).partition("SERIES = {")
        return before.partition("import")[2], after.partition("}")[2].partition("# netderive sha256")[0]

    assert code(3) == code(1000)


def read(folder, content, **keys):
    (folder / "x.csv").write_text(content)
    return read_series({"level": {"file": "x.csv", **keys}}, folder)[0]


@pytest.mark.parametrize(
    ("content", "keys", "times"),
    [
        ("day,level\n0,1\n7,0.5\n", {}, (0, 7)),
        ("Mobility\n\nday;index\n7;0,5\n0;1\n", {}, (0, 7)),
        ("day,x,y\n1,1,3\n8,0.5,4\n", {"column": "x", "start": 1}, (0, 7)),
        ("t,since,level\n5,0,1\n6,7,0.5\n", {"time": "since"}, (0, 7)),
        ("town,t,level\nA,0,1\nB,0,2\nA,7,0.5\n", {"where": {"town": "A"}}, (0, 7)),
        ("date,level\n2020-02-27,1\n2020-03-05,0.5\n", {}, (0, 7)),
        ("date,level\n2020-02-27,1\n2020-03-05,0.5\n", {"start": date(2020, 3, 1)}, (-3, 4)),
        ("date,level\n01/03/2020,1\n08/03/2020,0.5\n", {"dates": "day-first"}, (0, 7)),
        ("week,level\n2020-W10,1\n2020-W11,0.5\n", {"start": "2020-03-02"}, (0, 7)),
    ],
)
def test_files(tmp_path, content, keys, times):
    found = read(tmp_path, content, **keys)
    assert (found.times, found.values) == (times, (1, 0.5))
    assert any("a unit of time is a day" in note for note in found.notes) == ("2020" in content)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("day,level\n1,1\n2,0.5\n", {}, "no value before t = 1"),
        ("day,level\n0,1\n1,\n2,3\n", {}, "line 3, column 'level': the value is missing"),
        ("day,level\n0,1\n0,2\n", {}, "line 2 and line 3 have the same time"),
        ("day,x,y\n0,1,2\n1,2,3\n", {}, "say with `column`"),
        ("day,level\n0,1\n1,2\n", {"start": "2020-03-01"}, "`start` is a date if"),
        ("date,level\n01/03/2020,1\n08/03/2020,0.5\n", {}, "say so with `dates`"),
        ("day,level\n0,1\n", {"values": [1]}, "does not go with `file`"),
    ],
)
def test_files_in_doubt_are_refused(tmp_path, content, keys, words):
    with pytest.raises(ModelError, match=words):
        read(tmp_path, content, **keys)


def test_tables_in_doubt_are_refused(tmp_path):
    for table, words in (({"t": [0, 2, 2]}, "must increase"), ({"t": [0]}, "1 in t and 3 in values")):
        with pytest.raises(ModelError, match=words):
            read_series({"level": STEPS | table}, tmp_path)
    for day, name in enumerate("ab", 1):
        (tmp_path / f"{name}.csv").write_text(f"date,{name}\n2020-03-0{day},1\n2020-04-01,2\n")
    with pytest.raises(ModelError, match="2020-03-01 for a and 2020-03-02 for b"):
        read_series({name: {"file": f"{name}.csv"} for name in "ab"}, tmp_path)


def test_a_model_saved_elsewhere_finds_its_series(tmp_path):
    moved = with_values('[series]\nlevel = { file = "x.csv" }\n', {}, tmp_path, tmp_path / "fits")
    assert tomllib.loads(moved)["series"]["level"]["file"] == "../x.csv"


def test_printing():
    assert text.condition(parse_expression("0.06 < share(I)")) == "share(I) > 0.06"
    assert text.condition(parse_expression("t % 7 <= 1/3")) == "(t % 7) <= 1/3"
    assert latex(parse_expression("near(I_1)")) == r"\mathrm{near}({I_{1}})"
    assert latex(parse_expression("share(I[a_b])")) == r"\mathrm{share}(I[\mathrm{a{\_}b}])"
    assert latex(parse_expression("((t + 1) % 7)**2")) == r"\left(\left(t + 1\right) \bmod 7\right)^{2}"
    assert r"\mathrm{level}(t)" in decaying("level", STEPS).equations().latex()
