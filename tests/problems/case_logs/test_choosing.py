"""Row filters, turnover and backtests, against figures worked by hand."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import ROOT

from sdp import ModelError
from sdp.problems import load
from sdp.problems.case_logs import arrival_rates, backtest, read_log

PUBLIC = ROOT.parent / "shared" / "logs" / "or-utilization.csv"
LOG = """P,Site,Room,Date,S,E
Hip,A,1,2025-03-03,07:00,09:00
Eye,B,1,2025-03-03,09:20,09:50
Hip,A,1,2025-03-03,10:30,12:10
Hip,A,1,2025-03-03,14:00,16:00
Eye,A,2,2025-03-03,08:00,08:50
Eye,A,2,2025-03-03,08:40,09:10
Hip,A,1,2025-03-04,11:00,13:10
Eye,A,1,2025-03-04,13:30,14:10
Eye,B,2,2025-03-04,13:00,NULL
Eye,A,2,2025-03-04,14:00,14:30
"""
COLUMNS = {"procedure": "P", "start": "S", "end": "E", "date": "Date"}
FLAGS = [word for name, column in COLUMNS.items() for word in (f"--{name}", column)]


@pytest.mark.parametrize(
    ("options", "flags", "eyes", "skipped"),
    [
        ({"where": {"site": "a"}}, ["--where", "site=a"], [30, 30, 40, 50], 0),
        (
            {"exclude": {"Room": [2, 3]}},
            ["--exclude", "Room=2", "--exclude", "Room=3"],
            [30, 40],
            0,
        ),
        ({"since": datetime.date(2025, 3, 4)}, ["--since", "2025-03-04"], [30, 40], 1),
        ({"until": "3 March 2025"}, ["--until", "2025-03-03"], [30, 30, 50], 0),
        ({"max_minutes": 40}, ["--max-minutes", 40], [30, 30, 30, 40], 6),
    ],
)
def test_filters_in_python_and_on_the_command_line(cli, saved, options, flags, eyes, skipped):
    log = read_log(saved(LOG), **COLUMNS, **options)
    assert (log.samples("Eye").tolist(), len(log.skipped)) == (eyes, skipped)
    answer = cli("durations", saved(LOG), *FLAGS, *flags, "--json")[1]
    assert (answer["procedures"]["Eye"]["mean"], answer["skipped"]) == (
        pytest.approx(np.mean(eyes)),
        skipped,
    )


def test_filters_in_a_file_and_a_log_without_procedures(saved):
    saved(LOG)
    text = """problem = "allocation"
        session = 480
        room_cost = 1
        overtime = 1
        blocks = [{ name = "A", duration = "log" }]
        [log]
        path = "log.csv"
        start = "S"
        end = "E"
        date = "Date"
        where = { P = "Hip" }
        until = 2025-03-03
    """
    law = load(saved(text, "a.toml")).blocks[0].duration
    assert law.mean == pytest.approx(340 / 3)
    assert "6 rows whose 'P' is not 'Hip'; 1 row after 2025-03-03" in law.notes[0]


def test_one_column_with_decimal_commas_and_a_total(saved):
    log = read_log(saved("Minutes\n52,5\n40\n30\n122,5\n"), duration="Minutes")
    assert log.duration().atoms.tolist() == [30, 40, 52.5]
    assert log.skipped["reason"].tolist() == ["totals row"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"Site": "C"}}, "no 'C' in the column 'Site'"),
        ({"where": "Site=A"}, "must map columns to values"),
        ({"since": "2026-01-01"}, "filters leave no row"),
        ({"since": "1/2/2025"}, "not one clear date"),
        ({"room": "Room", "start": None, "end": None, "duration": "S"}, "need times"),
    ],
)
def test_bad_filters(saved, options, message):
    with pytest.raises(ModelError, match=message):
        read_log(saved(LOG), **{**COLUMNS, **options})


def test_dates_come_from_a_column_named_date_or_are_asked_for(saved):
    options = {"start": "S", "end": "E", "since": "2025-03-04"}
    assert read_log(saved(LOG), **options).samples("All cases").tolist() == [30, 40, 130]
    with pytest.raises(ModelError, match=r"no dates.*--date"):
        read_log(saved(LOG.replace("Date", "Booked")), **options)


def test_a_wild_case_is_over_a_day_and_over_ten_times_its_own_median():
    names = ["Tooth"] * 5 + ["Transplant"] * 3
    frame = pd.DataFrame({"P": names, "D": [25, 30, 35, 900, 525_630, 700, 800, 1500]})
    log = read_log(frame, procedure="P", duration="D")
    assert log.skipped.values.tolist() == [[4, "over 24 hours and ten times the median", "525630"]]


def test_weekend_surgery_and_filters_in_arrival_rates(saved):
    path = saved(
        "B,T,R,D\n" + "2025-03-01,2025-03-03,A,60\n" * 2 + "2025-03-08,2025-03-08,Emergency,60\n"
    )
    for options in [
        {"working_days": True},
        {"exclude": {"R": "emergency"}},
        {"until": "2025-03-07"},
    ]:
        rates = arrival_rates(path, booked="B", date="T", room="R", duration="D", days=2, **options)
        assert {room: sum(own["1h"]) for room, own in rates.primary.items()} == {"A": 2}
        assert "Left out 1 row" in rates.notes[0]


def test_turnover_leaves_out_overlaps_breaks_and_gaps_beside_unusable_rows(saved):
    law = read_log(saved(LOG), **COLUMNS, room="Room").turnover()
    assert (law.atoms.tolist(), law.weights.tolist()) == ([20, 40], [2 / 3, 1 / 3])
    assert "3 gaps between a room's cases. That leaves out 1 overlap and 1 break" in law.notes[-1]
    # The case that is filtered out was no turnover.
    law = read_log(
        saved(LOG), **COLUMNS, room="Room", where={"Site": "A"}, max_turnover=120
    ).turnover()
    assert law.atoms.tolist() == [20, 110]
    with pytest.raises(ModelError, match="name its column of rooms"):
        read_log(saved(LOG), **COLUMNS).turnover()
    with pytest.raises(ModelError, match="shows no turnover"):
        read_log(saved(LOG), **COLUMNS, room="Room", max_turnover=5).turnover()


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(5, 60), st.integers(0, 40)), min_size=5, max_size=9
    ),
    st.randoms(),
)
def test_turnover_is_what_was_put_between_the_cases_in_any_order_of_rows(cases, random):
    free, rows, gaps = {}, [], []
    for place, length, gap in cases:
        gaps += [gap] * (place in free)
        start = free.get(place, pd.Timestamp(2025, 3, 3 + place // 2, 7)) + pd.Timedelta(
            minutes=gap
        )
        free[place] = start + pd.Timedelta(minutes=length)
        rows.append((place % 2, start, free[place]))
    random.shuffle(rows)
    law = read_log(pd.DataFrame(rows, columns=list("RSE")), start="S", end="E", room="R").turnover()
    assert (law.mean, law.sd) == pytest.approx((np.mean(gaps), np.std(gaps)))


def test_a_backtest_against_every_combination(cli, saved, tmp_path):
    ends = 660 + np.sum(list(itertools.product([120, 100, 120], [20, 40], [30, 50, 30])), axis=1)
    flags = ["--room", "Room", "--from", "2025-03-04", "--closing", "14:00", "--json"]
    status, answer, _ = cli("backtest", saved(LOG), *FLAGS, *flags, "--plot", tmp_path / "a.png")
    assert (status, answer["room_days"], answer["overruns_seen"]) == (0, 1, 1)
    assert answer["overruns_expected"] == pytest.approx(np.mean(ends > 840))
    assert answer["end_error"] == pytest.approx(850 - ends.mean())
    assert answer["days"][0]["real_end"] == "14:10"
    assert "Did not replay 1 room-day from which a row was left out." in answer["notes"]


def test_a_backtest_with_a_new_procedure_and_a_given_turnover(saved):
    path = saved(LOG.replace("Hip,A,1,2025-03-04", "Toe,B,1,2025-03-04"))
    options = {"room": "Room", "split": "2025-03-04", "closing": "15:00", "turnover": 10, **COLUMNS}
    check = backtest(path, **options)
    assert check.end_bias == pytest.approx(190 - (450 / 6 + 10 + 110 / 3))
    assert check.plot().collections[1].get_offsets()[0, 1] == 14 * 60 + 10
    # With pools, the new procedure takes site B's one case, and the eye site A's five.
    assert backtest(path, pool="Site", **options).end_bias == pytest.approx(190 - (30 + 10 + 84))
    for split, message in [("2025-03-03", "no case before"), ("2025-04-01", "no room-day from")]:
        with pytest.raises(ModelError, match=message):
            backtest(path, **{**options, "split": split})
    with pytest.raises(ModelError, match="24-hour clock"):
        backtest(path, **{**options, "closing": "3:00"})


def test_long_names_are_carried_over_to_keep_the_table_narrow():
    name = "Arthroscopy of the knee with " + "repair and " * 15 + "lavage"
    frame = pd.DataFrame(
        {"P": [name, "Eye"], "S": "Trauma and orthopaedic surgery of the adult", "D": 60}
    )
    for pool in (None, "S"):
        shown = repr(read_log(frame, procedure="P", duration="D", pool=pool))
        assert max(map(len, shown.splitlines())) <= 100
        assert (shown.count("repair"), shown.count("lavage")) == (15, 1)


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public logs are not shipped")
def test_march_is_predicted_from_january_and_february():
    columns = {"procedure": "CPT Description", "start": "Wheels In", "end": "Wheels Out"}
    check = backtest(PUBLIC, split="2022-03-01", closing="15:00", room="OR Suite", **columns)
    assert (check.room_days, check.overruns_seen) == (184, 69)
    assert check.overruns_expected == pytest.approx(69, rel=0.2)
    assert check.end_error < 20
