"""Cells that look like one thing and are another are read rightly, reported, or asked about."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdp import ModelError
from sdp.problems.case_logs import read_log


def one(*cells, header="D", **options):
    return read_log(pd.DataFrame({header: cells}), duration=header, **options)


def between(*pairs, header=("S", "E"), **options):
    return read_log(pd.DataFrame(pairs, columns=header), start=header[0], end=header[1], **options)


def minutes(log):
    return log.samples("All cases").tolist()


@pytest.mark.parametrize(
    ("pairs", "unit", "wanted"),
    [
        ([(830, 1015), (1045, 1210)], "hhmm", [85, 105]),
        ([(8.30, 10.15)], "hhmm", [105]),
        ([(83000, 101530)], "hhmmss", [105.5]),
        ([(8.5, 10.75)], "hours", [135]),
        ([(28_800, 32_400), (36_000, 41_400)], "seconds", [60, 90]),
        # One slip must not hide what the rest are.
        ([*((100 * h + 5, 100 * h + 105) for h in range(7, 20)), (875, 900)], "hhmm", [60] * 13),
    ],
)
def test_numbers_that_may_be_times_of_day_are_asked_about(pairs, unit, wanted):
    with pytest.raises(ModelError, match=f"--unit {unit}"):
        between(*pairs)
    assert minutes(between(*pairs, unit=unit)) == pytest.approx(wanted)


def test_a_header_settles_times_of_day_only_if_it_is_clear():
    assert minutes(between((830, 1015), header=("In (HHMM)", "Out (HHMM)"))) == [105]
    assert minutes(between((830, 1015), header=("In (min)", "Out (min)"))) == [185]
    with pytest.raises(ModelError, match="--unit hhmm"):
        between((830, 1015), header=("In (hrs)", "Out (hrs)"))
    with pytest.raises(ModelError, match=r"lack the colon.*--unit hhmm"):
        one(130, 45, header="Length (hh:mm)")
    assert "--unit hhmm" in one(*range(30, 60, 2), *range(100, 160, 5)).notes[0]


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_moments_counted_from_1970(per_second):
    log = between((1_710_403_500 * per_second, 1_710_408_900 * per_second), since="2024-03-14")
    assert minutes(log) == pytest.approx([90])
    assert "since 1970" in log.notes[0]


@given(st.lists(st.tuples(st.integers(7 * 60, 17 * 60), st.integers(1, 400)), min_size=1))
def test_a_twelve_hour_log_reads_like_the_same_in_24_hours(cases):
    def clock(minute):
        return f"{(minute // 60 - 1) % 12 + 1}:{minute % 60:02}"

    for date in ("", "2025-03-03 "):
        log = between(*((date + clock(at), date + clock(at + length)) for at, length in cases))
        assert minutes(log) == sorted(length for _, length in cases)
        assert log.overnight == ()


@pytest.mark.parametrize("pair", [("11:30", "1:15"), ("1:00", "2:15 PM"), ("1:00 pm", "2:15")])
def test_a_twelve_hour_time_among_others_is_skipped(pair):
    log = between(("13:00", "14:00"), pair)
    assert log.skipped[["line", "reason"]].values.tolist() == [[1, "12-hour time without AM or PM"]]


@pytest.mark.parametrize(
    "pair",
    [
        ("08:00", "00:00"),
        ("00:00", "09:30"),
        ("0:00", "0:00"),
        ("12:00 AM", "9:30 AM"),
        ("2024-03-01 00:00:00", "2024-03-01 09:30:00"),
        ("2024-03-01 15:00:00", "1900-01-01 00:00:00"),
    ],
)
def test_midnight_for_a_blank(pair):
    log = between(("13:00", "14:00"), ("22:30", "00:00"), pair)
    assert minutes(log) == [60, 90]
    assert log.skipped["reason"].tolist() == ["00:00 for a blank"]


def test_a_databases_empty_timestamp_is_never_midnight():
    real = [("2024-03-01 13:00", "2024-03-01 14:00")] * 2
    log = between(*real, ("2024-03-01 22:00", "1900-01-01 00:00:00"))
    assert log.skipped["reason"].tolist() == ["00:00 for a blank"]


def test_other_zeros():
    assert minutes(one("1:00", "00:00")) == [60]
    assert minutes(between((1300, 1400), (830, 0), unit="hhmm")) == [60]
    assert minutes(between(("0:00:00", "7:30:00"), ("0:00:00", "1:00:00"))) == [60, 450]


def test_every_assumed_midnight_is_reported():
    log = between(*[("23:30", "00:30")] * 25, ("2024-03-01 23:30", "2024-03-02 00:30"))
    assert log.to_dict()["overnight_rows"] == list(range(25))
    assert "Assumed that 25 cases crossed midnight: rows 0, 1," in log.notes[0]
    assert between((2330, 30), unit="hhmm").overnight == (0,)
    assert minutes(between(("1899-12-30 23:30:00", "1899-12-30 00:15:00"))) == [45]


def test_minutes_and_seconds():
    cells, wanted = ("05:30", "08:45", "07:15"), [5.5, 7.25, 8.75]
    for header in ["D (mm:ss)", "Length [min:sec]", "time_mmss"]:
        assert minutes(one(*cells, header=header)) == wanted
    for unit in ["mm:ss", "mmss", "MM:SS"]:
        assert minutes(one(*cells, unit=unit)) == wanted
    assert minutes(one(*(f"{cell}:00" for cell in cells), unit="mm:ss")) == wanted
    assert minutes(one("00:05:30", "1:02:30", "75:30", unit="mm:ss")) == [5.5, 62.5, 75.5]
    assert minutes(one("5:30", "1:05:00", "45:30:00", unit="mm:ss")) == [5.5, 45.5, 65]
    assert "--unit mm:ss" in one("2:30", "1:05:00").notes[0]
    assert minutes(between(("05:30", "12:45"), unit="mm:ss")) == [7.25]
    with pytest.raises(ModelError, match="--unit hh:mm or --unit mm:ss"):
        one(*cells)
    assert minutes(one(*cells, unit="hh:mm")) == minutes(one(*cells, header="D (h:mm)"))
    assert "--unit mm:ss" in one("04:10").notes[0]


@pytest.mark.parametrize(
    ("wanted", "headers"),
    [
        (
            360,
            "Dauer (Std.)|Dauer in Stunden|Operationsstunden|Duur (uur)|Durée (heures)|Durée en h",
        ),
        (
            360,
            "Duración (horas)|Durata [ore]|Tid (timer)|Czas (godz.)|Время, ч",
        ),
        (360, "时长(小时)|手術時間(時間)|Durasi (jam)|अवधि (घंटे)|المدة (ساعات)"),
        (360, "Dauer h|duration.h|DURATIONHOURS|Durata ore|Dauer (Std./Fall)"),
        (0.1, "Duration s|DURATIONSECS|Süre (sn)"),
        (0.1, "Dauer (Sek.)|Durée (secondes)|Duração em segundos|duration_s|时长(秒)|Время (сек)"),
        (6, "Dauer|Timer|手術時間|手術時間(分)|Hora|After-hours minutes|Surgeon's|Day case (min)"),
    ],
    ids=range(7),
)
def test_units_in_headers(wanted, headers):
    for header in headers.split("|"):
        assert minutes(one(6, header=header)) == [wanted], header


@pytest.mark.parametrize(
    "pair",
    [
        ("1/13/2022 0705", "1/13/2022 0917"),
        ("13.01.2022 705", "13.01.2022 917"),
        ("2022/1/13 上午 11:05", "2022/1/13 下午 1:17"),
        ("0705 hrs", "0917 hrs"),
        ("7.05 Uhr", "9u17"),
        ("7時05分", "9時17分"),
        ("#1/13/2022 7:05:00 AM#", "{ts '2022-01-13 09:17:00'}"),
        ("2024-03-31 01:05:00 CET", "2024-03-31 04:17:00 CEST"),
        ("2024-11-03 00:05:00 EDT", "2024-11-03 01:17:00 EST"),
        ("23:05:00", "25:17:00"),
        (pd.Timedelta("23:05:00"), pd.Timedelta("25:17:00")),
    ],
)
def test_more_spellings_of_132_minutes(pair):
    assert minutes(between(pair)) == [132]


def test_a_word_in_brackets_that_is_no_known_unit_is_pointed_out():
    assert "If 'klst' is another unit" in one(6, header="Lengd (klst)").notes[0]


def test_lengths_as_databases_export_them():
    cells = ["1899-12-30 01:30:00", "30.12.1899 01:30", "0 years 0 mons 0 days 1 hours 30 mins"]
    assert minutes(one(*cells)) == [90] * 3
