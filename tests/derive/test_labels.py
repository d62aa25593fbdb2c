"""A model's title and its unit of time."""

import pytest

import derive

FILE = """{title}
[process]
transitions = ["S + I -> I + I : 1", "I -> R : 1"]
[network]
degree = 4
[time]
{unit}
"""


def loaded(tmp_path, title="", unit=""):
    (path := tmp_path / "m.toml").write_text(FILE.format(title=title, unit=unit), encoding="utf-8")
    return derive.load(path)


def test_they_are_optional_and_outlast_a_change(tmp_path):
    plain, named = loaded(tmp_path), loaded(tmp_path, 'title = " Flu  <1978>"', 'unit = "Days"').replace(initial={})
    assert (plain.title, plain.time_unit, named.title, named.time_unit) == (None, None, "Flu <1978>", "day")


@pytest.mark.parametrize(
    ("given", "words"),
    [({"title": "title = 3"}, "title: expected text"), ({"unit": 'unit = "dya"'}, "unit.*'dya'.*day")],
)
def test_mistakes_are_named(tmp_path, given, words):
    with pytest.raises(derive.ModelError, match=words):
        loaded(tmp_path, **given)


@pytest.mark.parametrize(
    ("campaign", "said"),
    [("t >= 3", "R0 is 1.7 for the rates at t = 0."), ("t < 3", "and 1.7 without; as the population starts, R is 1.5")],
)
def test_R0_at_the_start_is_with_protection_only_if_that_has_begun(netderive, tmp_path, campaign, said):
    """Five links transmit with the chance 0.5/1.5, or with (0.5 + 0.2*0.15/1.15)/1.7 while partners get a vaccine."""
    moves = ["S + I -> I + I : 0.5", "I -> R : 1", f"S -> V : 0.2*({campaign})", "V + I -> I + I : 0.15"]
    (tmp_path / "m.toml").write_text(f"process.transitions = {moves}\nnetwork.degree = 6\ninitial.I = 0.02")
    assert said in netderive("run", "m.toml", "--runs", 4)
