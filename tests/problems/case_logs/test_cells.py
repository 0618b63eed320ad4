"""Durations from numbers, clock times and timestamps in their many spellings."""

import datetime
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdp import ModelError
from sdp.problems.case_logs import read_log


def one(*cells, header="Took", **options):
    frame = pd.DataFrame({"Name": "Hip", header: cells})
    return read_log(frame, procedure="Name", duration=header, **options)


def between(*pairs, **options):
    frame = pd.DataFrame(pairs, columns=["In", "Out"]).assign(Name="Hip")
    return read_log(frame, procedure="Name", start="In", end="Out", **options)


def minutes(log):
    return log.samples("Hip").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *(90, "90", " 90.0 ", "90,0", "9e1", "+90", "\uff19\uff10", "1:30", "01:30:00", "1h30"),
        *("90 min", "90 mins.", "1.5 h", "1,5 hours", "1h 30m", "5400 s", "PT1H30M"),
        *("0 days 01:30:00", "1 hr, 30 min"),
        *("+00 01:30:00.000000", "0.01:30:00", "P0DT1H30M0S", "90:00.0", "1,5 Std.", "1小时30分钟"),
    ],
)
def test_spellings_of_ninety_minutes(cell):
    assert minutes(one(cell)) == [90]


@pytest.mark.parametrize(
    "cell", ["1:75", "about 90", "90-120", "9 0", "1_000", "1.2.3", True, "1e999"]
)
def test_a_doubtful_duration_is_skipped(cell):
    log = one("60", cell)
    assert minutes(log) == [60]
    assert log.skipped["reason"].tolist() == ["unreadable duration"]


def test_units():
    assert minutes(one(5400, "1:00", unit="seconds")) == [60, 90]
    assert minutes(one(1.5, unit="h")) == [90]
    assert minutes(one(0.0333333333, unit="days")) == [48]
    assert minutes(one(130, 45, unit="hhmm")) == [45, 90]
    assert minutes(one(30, header="Day surgery, second case")) == [30]
    assert minutes(one(30, header="Hours", unit="minutes")) == [30]
    for header in ["Length (h)", "CaseHours", "length_hrs"]:
        log = one(1.5, header=header)
        assert minutes(log) == [90]
        assert "as hours" in log.notes[0]
    with pytest.raises(ModelError, match="Did you mean 'seconds'"):
        one(1, unit="secnds")


def test_an_unlikely_unit_is_pointed_out():
    assert "--unit seconds" in one(5400, 3600).notes[0]
    with pytest.raises(ModelError, match="--unit days"):
        one(0.03, 0.05)


def test_zero_and_very_long_cases_are_kept_and_pointed_out():
    log = one(0, 50, 60, 3000, max_minutes=math.inf)
    assert minutes(log) == [0, 50, 60, 3000]
    assert log.notes[:2] == (
        "Kept 1 case of no length: row 0.",
        "Kept 1 case of over 24 hours: row 3.",
    )


def test_other_cells_settle_the_decimal_mark():
    assert minutes(one("1,200", "50.5")) == [50.5, 1200]
    assert minutes(one("1,200", "50,5")) == [1.2, 50.5]
    assert minutes(one("1.200", "50,5")) == [50.5, 1200]
    assert minutes(one("1,200", decimal="point")) == [1200]
    assert minutes(one("1,200", decimal=",")) == [1.2]
    for cells in [("1,200", "50"), ("1.200", "50.5", "60,5")]:
        with pytest.raises(ModelError, match=r"row 0: '1.200'.*--decimal"):
            one(*cells)


def test_the_separator_hints_at_the_decimal_mark(saved):
    def read(text):
        return minutes(read_log(saved(text), procedure="Name", duration="Took"))

    assert read("Name,Took\nHip,52.125\n") == read("Name;Took\nHip;52,125\n") == [52.125]
    with pytest.raises(ModelError, match="--decimal"):
        read("Name;Took\nHip;1.200\n")


FORMATS = [
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M"),
    *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%m/%d/%Y %I:%M:%S\u202f%p", "%d.%m.%Y, %H:%M"),
    *("%d-%m-%y %H:%M", "%d.%m.%Y %H.%M", "%d/%m/%Y %Hh%M", "%d %b %Y %H:%M", "%d-%b-%y %H:%M"),
    *("%B %d, %Y at %I:%M%p", "%a, %d %b %Y %H:%M:%S +0100", "%d%b%Y:%H:%M:%S", "%Y%m%d%H%M"),
    *("%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%Y-%m-%d %H:%M:%S CET", "%A, %B %d, %Y %I:%M:%S %p"),
    # As databases and programs export them.
    *("%d-%b-%y %I.%M.%S.000000000 %p", "%d-%b-%y %I.%M.%S.%f %p +01:00", "%Y-%m-%d-%H.%M.%S.%f"),
    *("%d-%b-%Y %I.%M.%S %p EUROPE/LONDON", "%b %d %Y %I:%M:%S:000%p", "%Y-%m-%d %H:%M:%S+01"),
    *("%Y-%m-%d %H:%M:%S.0000000 +01:00", "%Y-%m-%d %H:%M:%S UTC", "%a %b %d %H:%M:%S CET %Y"),
    *("%Y-%m-%dT%H:%M+01:00[Europe/Paris]", "%Y-%m-%d %H:%M:%S +0000 UTC", "%Y%m%d%H%M%S.000+0100"),
    *("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Time)", "%m/%d/%Y %H%M", "%Y-%m-%d %H%M%S"),
    *("%H:%M", "%I:%M %p", " %H:%M:%S "),
]


@pytest.mark.parametrize("spelling", FORMATS)
@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(st.integers(0, 30 * 365 * 1440), st.integers(0, 1000)), min_size=1, max_size=4
    ),
    st.booleans(),
)
def test_spellings_of_timestamps(spelling, cases, unpadded):
    def spelled(minute):
        text = (datetime.datetime(2001, 1, 1) + datetime.timedelta(minutes=minute)).strftime(
            spelling
        )
        return text.replace(" 0", " ").removeprefix("0") if unpadded else text

    # 00:00 may be a blank, and a case of over 12 hours may be a slip of the 12-hour clock.
    if "%d" not in spelling and "%p" not in spelling:
        cases = [(start, min(length, 720)) for start, length in cases]
    cases = [case for case in cases if case[0] % 1440 and sum(case) % 1440]
    # The last case, on 31 January, tells day from month.
    cases = [*cases, (30 * 1440 + 1400, 70)]
    log = between(*((spelled(start), spelled(start + length)) for start, length in cases))
    assert minutes(log) == sorted(length for _, length in cases)


@pytest.mark.parametrize(
    ("start", "end", "options"),
    [
        ("23:15", "0:45", {}),
        ("11:15 p.m.", "12:45 a.m.", {}),
        ("11 AM", "12:30 PM", {}),
        ("22:30", "24:00", {}),
        ("2024-03-01 23:15", "00:45", {}),
        ("3rd März 2024 8:00", "3 mrt. 2024 9:30", {}),
        ("2024-10-27T02:00+02:00", "2024-10-27T02:30+01:00", {}),
        ("24-02-29 23:15", "24-03-01 00:45", {"date_order": "year-first"}),
        (-600, 4800, {"unit": "seconds"}),
        (2315, 45, {"unit": "hhmm"}),
        ("8.45", "10.15", {"unit": "hhmm"}),
        (23.25 / 24, 0.75 / 24, {"unit": "days"}),
        (45365.96875, 45366.03125, {}),
    ],
)
def test_ninety_minutes_between(start, end, options):
    assert minutes(between((start, end), **options)) == [90]


def test_fractions_of_a_second():
    log = between(
        ("2024-03-01 08:00:00.25", "2024-03-01 08:01:00.85"),
        ("2024-03-01T08:00:00.1234567+01:00", "2024-03-01T07:02:03.1234567Z"),
        ("3/1/24 8:00:30.5 AM", "3/1/24 8:03:00,5 AM"),
    )
    assert minutes(log) == pytest.approx([1.01, 2.05, 2.5], abs=1e-9)


@pytest.mark.parametrize(
    ("start", "end", "reason"),
    [
        ("09:10", "09:05", "negative duration"),
        ("2024-03-01 23:00", "2024-03-01 01:00", "negative duration"),
        ("2024-02-30 08:00", "2024-02-30 09:00", "unreadable start"),
        ("08:00", "25:00", "unreadable end"),
        ("13:00 AM", "14:00", "unreadable start"),
        ("2024-03-01", "2024-03-01 09:00", "no time of day in start"),
        ("08:00Z", "09:00", "time zone on only one of start and end"),
        ("08:00", "NULL", "missing end"),
        ("0", "0", "unreadable start"),
    ],
)
def test_a_doubtful_pair_is_skipped(start, end, reason):
    log = between(("08:00", "09:00"), (start, end))
    assert minutes(log) == [60]
    assert log.skipped["reason"].tolist() == [reason]


def test_day_and_month_are_asked_for_only_when_they_matter():
    same_day, overnight = ("1/2/24 8:00", "1/2/24 9:00"), ("1/2/24 23:00", "2/2/24 1:00")
    assert minutes(between(same_day)) == [60]
    with pytest.raises(ModelError, match=r"row 1: '1/2/24 23:00' in 'In'.*--date-order day-first"):
        between(same_day, overnight)
    assert minutes(between(overnight, date_order="day-first")) == [120]
    assert minutes(between(overnight, date_order="month-first")) == [30 * 1440 + 120]
    day_first, month_first = ("13/2/24 8:00", "13/2/24 8:30"), ("2/13/24 8:00", "2/13/24 8:30")
    assert minutes(between(overnight, day_first)) == [30, 120]
    with pytest.raises(ModelError, match="--date-order"):
        between(overnight, day_first, month_first)


def test_clock_times_without_a_colon_are_not_taken_for_minutes():
    for pairs in [
        [("0830", "0915")],
        [(100 * hour + 30, 100 * hour + 115) for hour in range(8, 16)],
    ]:
        with pytest.raises(ModelError, match="--unit hhmm"):
            between(*pairs)
        assert set(minutes(between(*pairs, unit="hhmm"))) == {45}


@given(st.lists(st.text("0123456789:/.,- TapmhZ\u0663é", max_size=45), min_size=2, max_size=2))
def test_any_cell_is_read_or_reported(cells):
    for log in [
        one("60", *cells, unit="minutes", decimal="point"),
        between(*[(f"8:0{n}", f"9:0{n}") for n in range(2)], cells, date_order="day-first"),
    ]:
        assert len(minutes(log)) + len(log.skipped) == 3


@pytest.mark.parametrize("columns", [{}, {"start": "In"}, {"duration": "Took", "end": "Out"}])
def test_one_way_to_the_duration(columns):
    with pytest.raises(ModelError, match="either the `duration` column, or both"):
        read_log("log.csv", procedure="Name", **columns)
