"""Figures for a paper, the interventions on their time axis, and progress without a terminal."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from derive import Model
from derive.cli.images import timeline_of
from derive.cli.options import progress_lines
from runtime.curves.interventions import timeline
from runtime.fitting.result import in_words
from runtime.interface import rules_of
from runtime.output.plots import figure_files, legend, panels, people_axis, rendered, styled
from runtime.output.timeline import Intervention, Timeline

NAME = "under $20 or $30 <b>, and a name that is far too long for one column of any journal's page"


def timed(rate, end=100, more=(), **tables):
    lines = [f"S + I -> I + I : {rate}", "I -> R : 1", *more]
    return Model(lines, {"degree": 4}, time={"end": end, "unit": "day"}, **tables)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda: timed("0.5"), {}),
        (lambda: timed("1 - 0.6*(20 <= t < 50)"), {"rate of S → I 60% lower, day 20 to 50": [(20, 50)]}),
        (lambda: timed("1 + 2*(t > 30)"), {"rate of S → I 3 times as high, from day 30": [(30, 100)]}),
        (lambda: timed("1", more=["S -> V : 0.1*(t > 5)"]), {"rate of S → V on, from day 5": [(5, 100)]}),
        (lambda: timed("(t % 7 < 5)", 14), {"rate of S → I stopped, day 5 to 7 and from day 12": [(5, 7), (12, 14)]}),
        (
            lambda: timed("level", series={"level": {"t": [0, 10, 20, 40], "values": [2, 1, 2.5, 2]}}),
            {"rate of S → I 50% lower, day 10 to 20": [(10, 20)], "rate of S → I 25% higher, day 20 to 40": [(20, 40)]},
        ),
        (
            lambda: timed("1", more=["S -> V : (t > 5)/max(share(S), 0.1)"]),
            {"rate of S → V on, from day 5": [(5, 100)]},
        ),
    ],
)
def test_steps_are_shaded_and_named(model, expected):
    found = timeline_of(model())
    assert {each.label: each.periods for each in found.interventions} == expected
    assert not found.caveat


@pytest.mark.parametrize(
    ("rate", "formula"), [("2 + sin(t/5)", lambda t: (2 + np.sin(t / 5)) / 3), ("(t % 7 < 5)", lambda t: t % 7 < 5)]
)
def test_a_smooth_or_weekly_rate_shows_its_course_and_shades_nothing(rate, formula):
    (only,) = timeline_of(timed(rate)).interventions
    assert not only.periods
    assert only.course == pytest.approx(1.0 * formula((only.edges[1:] + only.edges[:-1]) / 2), abs=1e-3)


def test_what_cannot_be_drawn_is_named_instead():
    noise = {"t": list(range(1000)), "values": np.random.default_rng(0).random(1000).tolist()}
    gated = {"shut": {"on": "share(I) > 0.1", "off": "share(I) < 0.01"}}
    for model in (timed("level", 1000, series={"level": noise}), timed("1 - shut*(t > 9)", switches=gated)):
        found = timeline_of(model)
        assert not found.interventions
        assert "not marked: rate of S → I" in found.caveat


def test_a_switch_in_runs_is_the_share_of_them_in_which_it_is_on():
    runs = [[(10, 30)], [(20, np.inf)], [], [(0, 5), (25, 35)]]
    (only,) = timeline(rules_of(timed("1").solver(None)), {}, 100, in_runs={"shut": runs}).interventions
    assert only.course[np.searchsorted(only.edges, [2.2, 7.2, 27.2, 90.2]) - 1].tolist() == [0.25, 0, 0.75, 0.25]


@styled
def crowded(count):
    figure, axes = panels(count)
    for ax in axes:
        ax.plot([0, 1e4], [0, 0.00123], label=NAME)
        people_axis(ax, 123_456_789, "the share of the people who are in this state")
        Timeline("week", [Intervention("closed", [(10, np.inf)])]).mark(ax, 1e4)
    legend(figure)
    return figure


@pytest.mark.parametrize(("count", "millimetres"), [(1, 85), (3, 175)])
def test_a_figure_fits_a_journal_and_is_the_same_each_time(count, millimetres):
    files = figure_files("a.png", figure := crowded(count))
    assert files == figure_files("a.png", crowded(count))
    svg = ElementTree.fromstring(files["a.svg"])
    assert float(svg.get("width").removesuffix("pt")) * 25.4 / 72 == pytest.approx(millimetres)
    texts = list(svg.iter("{http://www.w3.org/2000/svg}text"))
    words = " ".join(each.text for each in texts)
    assert NAME in words and "weeks" in words and "100,000" in words
    assert {re.search(r"([\d.]+)px", each.get("style"))[1] for each in texts} == {"7", "8"}
    pixels = np.asarray(Image.open(io.BytesIO(files["a.png"])))
    assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255  # nothing runs over the edge
    if count == 1:
        pdf = rendered(figure, "pdf")
        assert pdf == rendered(crowded(count), "pdf")
        assert b"CreationDate" not in pdf and b"/Type3" not in pdf and b"/FontFile2" in pdf


def test_run_writes_each_figure_twice_and_the_effective_R(netderive, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[process]\ntransitions = ["S + I -> I + I : 0.1 - 0.05*(20 <= t < 50)", "I -> R : 0.2"]\n'
        "[network]\nnodes = 500\ndegree = 6\n[initial]\nI = 0.1\n[time]\nend = 80"
    )
    netderive("run", "m.toml", "--runs", 4, "--out", "out")
    drawn = {kind: {path.stem for path in (tmp_path / "out").glob(f"*.{kind}")} for kind in ("png", "svg")}
    assert drawn["png"] == drawn["svg"] >= {"answer", "effective_R", "comparison", "incidence"}
    for name in drawn["svg"] - {"outbreaks"}:
        assert "20 to 50" in (tmp_path / f"out/{name}.svg").read_text()
    assert (tmp_path / "out/effective_R.csv").read_text().startswith("t,R_effective\n0")


def test_a_fit_opens_with_its_answer_and_marks_its_lockdown(netderive, tmp_path):
    (tmp_path / "m.toml").write_text(
        'title = "Flu <b>"\n[process]\ntransitions = ["S + I -> I + I : tau*(1 - 0.5*(t > 4))", "I -> R : 0.5"]\n'
        "[network]\nnodes = 900\ndegree = 6\n[parameters]\ntau = 0.3\n[initial]\nI = 0.01\n"
        '[time]\nend = 8\nunit = "weeks"'
    )
    (tmp_path / "c.csv").write_text("t,ill\n1,20\n2,41\n3,85\n4,150\n5,155\n")
    arguments = "--estimate", "tau", "--observe", "ill=I", "--no-chance", "--starts", 1
    title, answer, *_ = netderive("fit", "m.toml", "c.csv", *arguments).split("\n\n")
    assert title == "Flu <b>, fitted to c.csv"
    assert re.match(r"A large outbreak infects [\d.]+% in all .* of 900\. This rests on 5 counts.* in weeks", answer)
    assert "Flu &lt;b&gt;" in (report := (tmp_path / "m-fit/report.html").read_text()) and answer in report
    assert "50% lower, from week 4" in (tmp_path / "m-fit/fit.svg").read_text()


def test_progress_is_silent_at_first_and_then_seldom(capsys):
    now = 0
    tell = progress_lines("simulating", lambda: now)
    for now in range(3601):
        tell(now, 3600)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "simulating: 0% done after 15 s"
    assert lines[-1] == "simulating: 93% done after 56 min"
    assert len(lines) == 11


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0.092134, (0.090512, 0.093744)), ("0.0921", "0.0905 to 0.0937")),
        ((3.3456, (0.012345, 812.34)), ("3.3", "0.012 to 810")),
        ((1.23456, (0.5, None)), ("1.23", "0.5 to ?")),
        ((0.97512, (0.9561, 0.99998), True), ("97.5%", "95.6% to >99.9%")),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_calls_for(arguments, expected):
    assert in_words(*arguments) == expected
