"""Arrival rates, against counts made by hand and by a plain loop."""

import collections
import datetime
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdp import ModelError
from sdp.problems import load
from sdp.problems.case_logs import arrival_rates

# Surgery on Monday 4 and Tuesday 5 March.
LOG = """Booked,Date,Room,Minutes,Route
2024-03-01 16:00,2024-03-04 08:00,OR 10,55,block
2024-01-15,2024-03-04,OR 10,125,block
2024-03-04,2024-03-05,or 10,70,block
2024-03-05,2024-03-05,OR 2,20,block
2024-03-03,2024-03-05,,90,Queue
2024-03-06,2024-03-05,OR 2,60,block
NULL,2024-03-05,OR 2,60,block
2024-03-04,2024-03-05,,60,block
"""
COLUMNS = {"booked": "Booked", "date": "Date", "room": "Room", "duration": "Minutes"}
FLAGS = [word for name, column in COLUMNS.items() for word in (f"--{name}", column)]


def estimate(source, **options):
    return arrival_rates(source, **{**COLUMNS, "days": 3, **options})


def test_rates_by_room_length_and_day(saved):
    rates = estimate(saved(LOG), secondary={"route": "queue"})
    assert (rates.surgery_days, rates.hours) == (2, {"1h": 1, "2h": 2})
    assert list(rates.primary.items()) == [
        ("OR 2", {"1h": [0, 0, 0.5], "2h": [0, 0, 0]}),
        ("OR 10", {"1h": [0.5, 0, 0.5], "2h": [0.5, 0, 0]}),
    ]
    assert rates.secondary == {"1h": [0, 0, 0], "2h": [0, 0.5, 0]}
    assert rates.skipped[["line", "reason"]].values.tolist() == [
        [7, "booking after surgery"],
        [8, "missing booking date"],
        [9, "missing room"],
    ]
    assert "Day 3 includes 1 case booked earlier." in rates.notes
    assert "Day 1 includes 1 case booked on the day of surgery." in rates.notes
    heights = [bar.get_height() for bar in rates.plot()[1].patches]
    assert heights == [0.5, 0, 0.5, 0.5, 0, 0]


def test_one_weekday_and_working_days(saved):
    rates = estimate(saved(LOG), weekday="mon", working_days=True)
    assert rates.primary == {"OR 10": {"1h": [0, 0, 1], "2h": [1, 0, 0]}}


@given(
    st.lists(
        st.tuples(
            st.integers(0, 20), st.integers(0, 9), st.sampled_from("AB"), st.integers(9, 400)
        ),
        min_size=1,
    ),
    st.booleans(),
)
def test_against_a_plain_count(cases, working_days):
    rows, counts, dates = [], collections.Counter(), set()
    cases = [(0, 1, "A", 60), *cases]
    for day, lead, room, minutes in cases:
        date = datetime.date(2024, 2, 20) + datetime.timedelta(day)
        rows.append((date - datetime.timedelta(lead), date, room, minutes))
        if working_days and date.weekday() >= 5:
            continue
        dates.add(date)
        if working_days:
            lead = sum((date - datetime.timedelta(back)).weekday() < 5 for back in range(lead))
        hours = min([4, 2, 1], key=lambda length: abs(60 * length - minutes))
        counts[room, f"{hours}h", min(max(lead, 1), 5)] += 1
    frame = pd.DataFrame(rows, columns=list(COLUMNS.values()))
    rates = estimate(frame, days=5, hours=[1, 2, 4], working_days=working_days)
    assert set(rates.primary) == {room for room, *_ in counts}
    for room, by_case in rates.primary.items():
        for case, found in by_case.items():
            assert found == [counts[room, case, day] / len(dates) for day in range(5, 0, -1)]


def test_day_and_month_that_cannot_be_told_apart(saved):
    path = saved("Booked,Date,Room,Minutes\n01/02/2024,03/02/2024,A,60\n")
    with pytest.raises(ModelError, match=r"line 2.*--date-order"):
        estimate(path)
    assert estimate(path, date_order="day-first").primary == {"A": {"1h": [0, 1, 0]}}


@pytest.mark.parametrize("dates", ["45351,45353.5", "20240229,20240302", "29-Feb-24,2 March 2024"])
def test_other_spellings_of_dates(saved, dates):
    path = saved(f"Booked,Date,Room,Minutes\n{dates},A,60\n")
    assert estimate(path, weekday="Saturday").primary == {"A": {"1h": [0, 1, 0]}}


def test_short_dates_with_the_year_first_are_pointed_out(saved):
    path = saved("Booked,Date,Room,Minutes\n24-03-01,24-03-02,A,60\n24-03-25,24-03-26,A,60\n")
    assert "--date-order year-first" in estimate(path).notes[0]
    assert estimate(path, date_order="year-first").primary == {"A": {"1h": [0, 0, 1]}}


def test_quiet_days_are_pointed_out(saved):
    busy = "2024-03-01,2024-03-04,A,60\n" * 9
    rates = estimate(saved(f"Booked,Date,Room,Minutes\n{busy}2024-03-09,2024-03-09,A,60\n"))
    assert any("Little surgery was done on 1 day" in note for note in rates.notes)


def test_the_printed_file_solves_like_one_written_by_hand(cli, saved):
    costs = ["--capacity", 3, "--idle", 5, "--blocking", 3, "--deferral", 1]
    flags = [*FLAGS, "--days", 3, "--hours", 1, "--secondary", "Route=queue"]
    _, printed, _ = cli("arrivals", saved(LOG), *flags, *costs)
    by_hand = """
        problem = "request-queue"
        days = 3
        cases = [{ name = "case", hours = 1, secondary = [0, 0.5, 0], deferral = 1 }]
        rooms = [
          { name = "A", capacity = 3, idle = 5, blocking = 3, primary = [0, 0, 0.5] },
          { name = "B", capacity = 3, idle = 5, blocking = 3, primary = [1, 0, 0.5] },
        ]
    """
    found, expected = (load(saved(text, "q.toml")).solve().value for text in (printed, by_hand))
    assert found == pytest.approx(expected, rel=1e-12)

    _, without_costs, _ = cli("arrivals", saved(LOG), *flags)
    with pytest.raises(ModelError, match="lacks the key"):
        load(saved(without_costs, "q.toml"))


def test_a_room_name_stays_a_name_in_the_printed_file():
    name = 'OR "1" \\ # é'
    frame = pd.DataFrame([["2024-03-01", "2024-03-04", name, 60]], columns=list(COLUMNS.values()))
    assert tomllib.loads(estimate(frame).to_toml())["rooms"][0]["name"] == name


def test_json(cli, saved):
    _, answer, _ = cli("arrivals", saved(LOG), *FLAGS, "--days", 1, "--json")
    assert answer["primary"]["OR 10"] == {"1h": [1], "2h": [0.5]}
    assert answer["skipped"] == 4
    assert np.sum(list(answer["secondary"].values())) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days must be 1 or more"),
        ({"hours": [1.5]}, "hours must be a whole number"),
        ({"hours": 2}, "hours must be a list"),
        ({"weekday": "Friday"}, "no surgery on a Friday"),
        ({"weekday": "Fryday"}, "Did you mean 'Friday'"),
        ({"secondary": "Route"}, "one column and its value"),
        ({"secondary": {"Route": "queu"}}, "Did you mean 'Queue'"),
        ({"secondary": {"Route": ["queue", "block"]}}, "primary cases in 0 rooms"),
        ({"date": "Room"}, "no usable row"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(ModelError, match=message):
        estimate(saved(LOG), **options)
