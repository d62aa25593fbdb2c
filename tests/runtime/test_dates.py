"""Dates against the standard library's calendar and the published MMWR calendars."""

from datetime import datetime, timedelta

import pytest

from runtime import InputError
from runtime.reading.dates import is_date, read_dates, week_end

DAYS = [datetime(2020, 12, 1) + timedelta(n) for n in range(0, 400, 3)]


def read(*cells, notes=None):
    return read_dates(cells, range(2, len(cells) + 2), "line", notes)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d %H:%M:%S", "%G-W%V-%u", "%Y-%b-%d"),
        *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%d-%m-%Y", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y", "%d-%b-%y", "%d%b%Y"),
        *("%B %d, %Y", "%b %d %Y", "%A, %d %B %Y", "%d. %B %Y"),
    ],
)
def test_a_spelling_is_read_back(spelling):
    assert read(*(day.strftime(spelling) for day in DAYS)) == DAYS


def test_months_in_other_languages():
    assert read("3. März 2021", "3 mars 2021", "3 de marzo de 2021", "March 3rd, 2021") == [datetime(2021, 3, 3)] * 4


@pytest.mark.parametrize("cell", ["21 Feb", "Feb 2021", "2021-02", "20210221", "1.5", "2021-W53", "30/02/2021", "5-14"])
def test_nothing_is_filled_in(cell):
    assert not is_date(cell)


def test_the_order_is_decided_over_the_column_and_noted():
    notes = []
    assert read("3/1/21", "3/13/21", notes=notes) == [datetime(2021, 3, 1), datetime(2021, 3, 13)]
    assert notes == ["read the dates month first: '3/13/21' is 13 March 2021"]


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        (("1/1/21", "1/2/21"), "line 3: '1/2/21' may be 01 February or 02 January"),
        (("13/1/21", "1/14/21"), "line 3: '1/14/21' is not a date spelt like"),
        (("2021-12-01", "13/01/2021"), "line 3"),  # as a spreadsheet leaves a column that it misread
        (("21/02/13", "21/02/14"), "with the day or with the year"),
    ],
)
def test_doubtful_columns(cells, complaint):
    with pytest.raises(InputError, match=complaint):
        read(*cells)


def test_weeks_end_on_their_last_day():
    assert read(*(day.strftime("%G-W%V") for day in DAYS)) == [day + timedelta(6 - day.weekday()) for day in DAYS]
    ends = [week_end(*week, "MMWR") for week in ((2014, 53), (2015, 53), (2016, 1), (2022, 1))]
    assert ends == [datetime(2015, 1, 3), None, datetime(2016, 1, 9), datetime(2022, 1, 8)]
