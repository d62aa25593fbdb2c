"""Case counts as agencies, R and spreadsheets keep them. Each table spells the same known counts."""

import io
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from support import SIR, model

from runtime import InputError
from runtime.fitting.observed import Observed, as_fitted, cases_for
from runtime.interface import rules_of

NEW = [14, 30, 75, 160, 1181, 640, 300, 120, 45, 9]
TOTALS = np.cumsum(NEW).tolist()
DAYS = [date(2021, 2, 24) + timedelta(n) for n in range(10)]
SUNDAYS = [date(2020, 11, 29) + timedelta(7 * n) for n in range(10)]  # over 2020-W53
TOTAL = "cumulative(S->I)"


@pytest.fixture(scope="module")
def sir():
    return model(SIR, {"degree": 5, "nodes": 500}, initial={"I": 0.02}, tau=0.4, gamma=0.5)


@pytest.fixture
def read(sir, tmp_path):
    def read(data, what="S->I", column="cases", **reading):
        if isinstance(data, str):
            (tmp_path / "c.csv").write_text(data)
            data = tmp_path / "c.csv"
        observed = [Observed.of(column, what, rules_of(sir.solver("pairwise")), ())]
        cases = cases_for(observed, data, **reading)
        found = as_fitted(observed, cases, sir.network, cases.notes)
        return found["t"].tolist(), found[column].tolist(), "\n".join(cases.notes)

    return read


def table(header, row, days=DAYS, counts=NEW):
    """The latest row comes first."""
    rows = [
        row.format(d=d, n=n, i=10 - at, day=at + 1, late=d + timedelta(at))
        for at, (d, n) in enumerate(zip(days, counts, strict=True))
    ]
    return "\n".join([header, *reversed(rows)]) + "\n"


def across(labels, counts):
    return ",".join(map(str, [*labels, *counts])) + "\n"


TOP = [f"{day.month}/{day.day}/21" for day in DAYS]
WIDE = across(["Province", "Country"], TOP) + across(["", "South"], range(10)) + across(["", "North"], TOTALS)
REGIONS = table("date,region,age,cases", "{d},South,all,1\n{d},North,all,{n}\n{d},North,old,2")
DAILY = {
    "ECDC": (table("dateRep,day,month,year,cases", "{d:%d/%m/%Y},{d.day},{d.month},2021,{n}"), {}, "day first"),
    "parts": (table("day,month,year,cases", "{d.day},{d.month},2021,{n}"), {}, "'year' with 'month' with 'day'"),
    "own days": (table("day,month,year,cases", "{day},{d.month},2021,{n}"), {}, "from 1 to 10"),
    "starts": (table("period_start,cases", "{d},{n}"), {}, "though the column is 'period_start'"),
    "R": (table('"","onset","cases"', '"{i}",{d},{n}'), {}, "took 'onset'"),
    "named": (table("Date,Cases", "{d:%d %b %Y},{n}"), {}, "from 2021-02-24 to 2021-03-05"),
    "packed": (table("date,cases", "{d:%Y%m%d},{n}"), {}, "t = 0 is 2021-02-23"),
    "as of": (table("as of,onset,cases", "2021-04-01,{d},{n}"), {}, "and not 'as of'"),
    "two dates": (table("reported,date,cases", "{late},{d},{n}"), {}, "and not 'reported'"),
    "chosen": (table("date,onset,cases", "{late},{d},{n}"), {"time": "onset"}, "took 'onset'"),
    "regions": (REGIONS, {"where": {"region": "North", "age": "all"}}, "region is 'North'"),
    "across": (WIDE, {"where": {"Country": "North"}, "what": TOTAL}, "took line 3"),
    "named rows": (across([""], TOP) + across(["dead"], range(10)) + across(["cases"], NEW), {}, "took line 3"),
}


@pytest.mark.parametrize(("text", "reading", "note"), DAILY.values(), ids=DAILY)
def test_daily_counts_in_a_file_and_in_its_frame(read, text, reading, note):
    times, counts, notes = read(text, **reading)
    assert (times, counts) == ([*range(1, 11)], NEW)
    assert note in notes
    assert read(pd.read_csv(io.StringIO(text)), **reading)[:2] == (times, counts)


@pytest.mark.parametrize(
    ("header", "row"),
    [("yearweek", "{d:%G-W%V}"), ("year_week", "{d:%G-%V}"), ("week", "{d:%G%V}"), ("WEEK,YEAR", "{d:%V},{d:%G}")],
)
def test_iso_weeks_end_on_sunday(read, header, row):
    times, counts, notes = read(table(f"area,{header},cases", f"x,{row},{{n}}", SUNDAYS), start="2020-11-22")
    assert (times, counts) == ([*range(7, 71, 7)], NEW)
    assert "as ISO weeks" in notes


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("YEAR,WEEK,cases\n2014,52,5\n2014,53,9\n2015,1,7", "2015-01-10"),
        ("YEAR,WEEK,cases\n2015,51,5\n2015,52,9\n2016,1,7", "2016-01-09"),
        ("MMWR year,MMWR week,cases\n2021,51,5\n2021,52,9\n2022,1,7", "2022-01-08"),
    ],
)
def test_mmwr_weeks_end_on_saturday(read, text, last):
    times, counts, notes = read(text)
    assert (times, counts) == ([7, 14, 21], [5, 9, 7])
    assert "as MMWR weeks" in notes and f"to {last}" in notes


@pytest.mark.parametrize(
    ("text", "reading", "complaint"),
    [
        (REGIONS, {}, "--where region=VALUE from 'South', 'North'"),
        (REGIONS, {"where": {"region": "North"}}, "--where age=VALUE from 'all', 'old'"),
        (WIDE, {}, "--where Country=VALUE from 'South', 'North'"),
        (WIDE.replace(",44,", ",x,"), {"where": {"Country": "North"}}, "line 3, column '2/25/21'"),
        (table("reported,onset,cases", "{late},{d},{n}"), {}, "'reported', 'onset' hold dates; choose with --time"),
        (table('"",cases', "{i},{n}"), {}, "--time"),
        (table("day,month,cases", "{d.day},{d.month},{n}"), {}, "no year"),
        ("date,cases\n44248,4\n44948,9", {}, "serial date"),
        ("week,cases\n51,4\n52,9\n1,3", {}, "over New Year"),
        ("year,week,cases\n2022,52,4\n2022,53,9", {}, "line 3: 2022 has no ISO week 53"),
        (table("Datum\tcases", "{d:%d.%m.%Y}\t{n}").replace("1181", "1.181"), {}, "thousands"),
        (table("date,cases", "{d},{n}", counts=np.add(TOTALS, 30000)), {"what": TOTAL}, "--start"),
        (table("date,cases", "{d},{n}"), {"what": TOTAL}, "not cumulative"),
        (table("date,cases", "{d},{n}"), {"line_list": True}, "each row as one case"),
        (table("id,date", "{i},{d}"), {"line_list": True, "what": "I"}, "observe one flow"),
        (table("id,age", "{i},{n}"), {"line_list": True}, "--time"),
    ],
)
def test_doubt_is_refused_with_what_settles_it(read, text, reading, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, **reading)


def test_running_totals(read):
    _, counts, notes = read("day,cases\n1,4\n2,20\n3,25\n4,18\n5,\n6,40", TOTAL)
    assert counts == [4, 14, 0, 0, 22]
    assert "the first at line 5: lowered 2 earlier totals, by at most 7" in notes
    late = table("date,cases", "{d},{n}", counts=np.add(TOTALS, 30000))
    assert read(late, TOTAL, start="2021-01-01")[:2] == ([*range(54, 64)], [30014, *NEW[1:]])


def test_a_line_list(read):
    text = "id,onset\n1,2021-03-04T23:30:00-05:00\n2,2021-03-01 08:00\n3,\n4,2021-03-04\n"
    times, counts, notes = read(text, line_list=True)
    assert (times, counts) == ([1, 2, 3, 4], [1, 0, 0, 2])
    assert "1 row with no time: line 4" in notes
    assert read(text, line_list=True, start="2021-02-27")[1] == [0, 1, 0, 0, 2]
    assert read("id,week\n1,2021-W03\n2,2021-W01\n3,2021-W03", line_list=True)[:2] == ([7, 14, 21], [1, 0, 2])


def test_days_stay_whole_when_the_clocks_change(read):
    days = pd.date_range(datetime(2021, 3, 27), periods=3, tz="Europe/Berlin")
    assert read(pd.DataFrame({"cases": [5, 9, 7]}, days))[:2] == ([1, 2, 3], [5, 9, 7])


def test_curves_are_read_back_as_shares(sir, read, tmp_path):
    for curve in (sir.simulate(2, seed=1, flows=True), sir.solve(flows=True)):
        assert read(curve.to_csv(), "I", "I")[1] == pytest.approx(500 * curve["I"])
        assert read(curve.to_csv(), TOTAL, "S->I")[1] == pytest.approx(500 * np.diff(curve["S->I"]), abs=1e-6)
    fit = sir.with_parameters(tau=0.3).fit(curve.to_pandas().round(5), "tau", {"I": "I"}, noise="normal", starts=1)
    assert fit.estimates["tau"] == pytest.approx(0.4, rel=1e-3)


def test_events_are_read_back_as_a_line_list(sir, read):
    events = sir.simulate(2, seed=1, events=True).events
    with pytest.raises(InputError, match="--where run=VALUE"):
        read(events.to_csv(), line_list=True)
    times, counts, _ = read(events.to_csv(), line_list=True, where={"run": 1, "to": "I"})
    infections = events["time"][(events["run"] == 1) & (events["from"] == "S")]
    assert counts == np.histogram(infections, [0, *times])[0].tolist()
    assert sum(counts) == len(infections) > 0


def test_the_command_shows_the_data(netderive, tmp_path):
    netderive("new", "m.toml", "--example", "boarding_school")
    (tmp_path / "c.csv").write_text("onset,area,all,ill\n2021-03-01,N,3,\n2021-03-01,S,1,1\n2021-03-02,N,10,6\n")
    arguments = "fit", "m.toml", "c.csv", "--observe", f"all={TOTAL}", "--observe", "ill=I", "--where", "area=N"
    assert netderive(*arguments, "--show-data") == "t,all,ill\n1,3,\n2,7,6\n"
    assert "--estimate" in netderive(*arguments, code=2)


def test_dates_that_read_both_ways_are_settled_by_a_key(netderive, tmp_path):
    netderive("new", "m.toml")
    (tmp_path / "n.csv").write_text("date,n\n01/02/2021,3\n02/02/2021,5\n03/02/2021,9\n")
    command = "fit", "m.toml", "n.csv", "--show-data", "--observe", "n=I"
    assert "--dates day-first" in netderive(*command, code=2)
    for order, times in (("day-first", [0, 1, 2]), ("month-first", [0, 31, 59])):
        assert pd.read_csv(io.StringIO(netderive(*command, "--dates", order)))["t"].tolist() == times
    assert "day-first or month-first" in netderive(*command, "--dates", "dmy", code=2)
