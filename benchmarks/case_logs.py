"""Reading a large made-up case log: time, memory and their growth, beside plain pandas.

Then a workbook by each of its readers, and a day's plan from a log.

Run: python benchmarks/case_logs.py [ROWS]
"""

import sys
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import in_new_process, report

from sdp import ModelError
from sdp.problems.case_logs import arrival_rates, read_log

EXAMPLES = Path(__file__).resolve().parent.parent / "examples" / "case_logs"
TIMESTAMP = "%m/%d/%Y %I:%M:%S %p"


def write_log(path, rows):
    """Twelve columns over ten years, timed to the second so that hardly a timestamp repeats."""
    rng = np.random.default_rng(0)
    procedure = rng.integers(500, size=rows)
    seconds = (60 * (30 + procedure / 4) * rng.lognormal(0, 0.3, rows)).astype(int)
    start = rng.integers(3650 * 86400, size=rows)
    days = pd.date_range("2015-01-01", periods=3700).strftime("%m/%d/%Y").to_numpy(object)
    clock = pd.date_range("2015", periods=86400, freq="s").strftime(" %I:%M:%S %p").to_numpy(object)

    def timestamps(moments):
        return days[30 + moments // 86400] + clock[moments % 86400]

    def named(pattern, numbers):
        return np.array([pattern.format(n) for n in range(numbers.max() + 1)], object)[numbers]

    columns = {
        "Case": np.arange(rows),
        "Procedure": named("Procedure {}, with a long name", procedure),
        "Code": 10_000 + procedure,
        "Service": named("Service {}", procedure % 12),
        "Room": named("OR {}", procedure % 20),
        "Surgeon": rng.integers(200, size=rows),
        "Booked": days[30 + start // 86400 - rng.integers(30, size=rows)],
        "Date": days[30 + start // 86400],
        "Planned": 30 + procedure // 4,
        "In": timestamps(start),
        "Out": timestamps(start + seconds),
        "Minutes": seconds / 60,
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def from_timestamps(path):
    table = read_log(path, procedure="Procedure", start="In", end="Out").table()
    return table.set_index("procedure")[["count", "mean", "sd"]].sort_index().to_numpy()


def from_minutes(path):
    table = read_log(path, procedure="Procedure", duration="Minutes").table()
    return table.set_index("procedure")[["count", "mean", "sd"]].sort_index().to_numpy()


def with_pandas(path):
    """The summary alone, with the format given and no checks."""
    frame = pd.read_csv(path, usecols=["Procedure", "In", "Out"])
    start, end = (pd.to_datetime(frame[name], format=TIMESTAMP) for name in ("In", "Out"))
    minutes = (end - start).dt.total_seconds() / 60
    return minutes.groupby(frame["Procedure"]).agg(["count", "mean", "std"]).to_numpy()


def with_openpyxl(path):
    sys.modules["python_calamine"] = None
    return from_timestamps(path)


def workbooks(folder, rows):
    """The same log as a workbook with typed dates, by each of the two readers."""
    text, book = Path(folder, "book.csv"), Path(folder, "book.xlsx")
    write_log(text, rows)
    frame = pd.read_csv(text)
    for name in ("In", "Out"):
        frame[name] = pd.to_datetime(frame[name], format=TIMESTAMP)
    frame.to_excel(book, index=False)
    (seconds, _, summary), (before, _, same) = (
        measured(work, book) for work in (from_timestamps, with_openpyxl)
    )
    np.testing.assert_allclose(summary, same, rtol=1e-10)
    figures = f"{seconds:.1f} s, {before / seconds:.1f} times as fast as with openpyxl"
    report(f"A workbook of {rows:,} rows", figures, "6 times", before >= 6 * seconds)


def day_plans():
    """Forty cases drawn from the example's made-up log, with eight surgeons and with none."""
    # Imported here, so that it does not count in the memory of the other processes.
    from sdp.problems.day_plans import plan_day

    settings = tomllib.loads((EXAMPLES / "hospital.toml").read_text()) | {"rooms": 12}
    settings["log"]["path"] = str(EXAMPLES / settings["log"]["path"])
    cases = pd.read_csv(settings["log"]["path"], skiprows=1)[["Procedure"]].sample(
        40, random_state=0
    )
    with_surgeons = cases.assign(Surgeon=np.arange(40) % 8, Position=["first"] * 4 + [""] * 36)
    for what, listed in [("8 surgeons", with_surgeons), ("no surgeons", cases)]:
        seconds, plan = clocked(partial(plan_day, settings), listed)
        figures = f"{seconds:.1f} s, {len(plan.schedules)} rooms"
        report(f"A day plan for 40 cases, {what}", figures, "30 s", seconds < 30)


def rates(path):
    return arrival_rates(
        path, booked="Booked", date="Date", room="Room", duration="Minutes", days=7
    )


def refusal(path):
    try:
        from_minutes(path)
    except ModelError as error:
        assert "limit" in str(error)
    else:
        raise AssertionError("The oversized log was read.")


def clocked(work, path):
    start = time.perf_counter()
    result = work(path)
    return time.perf_counter() - start, result


def measured(work, path):
    """The median seconds and MB of three runs, each in a new process, and the result."""
    runs = [in_new_process(clocked, work, path) for _ in range(3)]
    seconds, megabytes = np.median([(seconds, peak) for (seconds, _), peak in runs], axis=0)
    return seconds, megabytes, runs[0][0][1]


def main(rows=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        small, large, oversized = (Path(folder, f"{name}.csv") for name in "abc")
        write_log(small, rows // 10)
        write_log(large, rows)
        print(f"{rows:,} rows, {large.stat().st_size / 1e6:.0f} MB")
        results = {}
        for what, work in [
            ("Durations from timestamps", from_timestamps),
            ("Durations from minutes", from_minutes),
            ("Arrival rates", rates),
        ]:
            seconds, megabytes, _ = results[work] = measured(work, large)
            met = seconds < 10 and megabytes < 1000
            report(what, f"{seconds:.1f} s, {megabytes:.0f} MB", "10 s and 1 GB", met)

        seconds, megabytes, summary = results[from_timestamps]
        peer_seconds, peer_megabytes, peer_summary = measured(with_pandas, large)
        np.testing.assert_allclose(summary, peer_summary, rtol=1e-10)
        np.testing.assert_allclose(results[from_minutes][2], peer_summary, rtol=1e-10)
        report(
            "Timestamps, as a multiple of plain pandas with the format given",
            f"time {seconds / peer_seconds:.2f}, memory {megabytes / peer_megabytes:.2f}",
        )

        growth = np.divide((seconds, megabytes), measured(from_timestamps, small)[:2])
        report(
            "Ten times the rows",
            f"{growth[0]:.1f} times the time, {growth[1]:.1f} times the memory",
            "10 times",
            growth.max() <= 10,
        )
        oversized.write_bytes(b"Procedure,Minutes\n" + b"Hip,90\n" * 11_000_000)
        report("Refusing 11 million rows", f"{measured(refusal, oversized)[0]:.2f} s")
        workbooks(folder, rows // 10)
    day_plans()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
