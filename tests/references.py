"""Where the tests find problem files and the values that they must give."""

import csv
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROBLEMS = ROOT / "examples" / "problems"
DATA = ROOT / "tests" / "data"


def rows(name):
    with open(DATA / name, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def expected(prefix):
    """(file, policy, value, relative tolerance) for the problem files that start with `prefix`."""
    return [
        (row["file"], row["policy"], float(row["value"]), float(row["relative_tolerance"]))
        for row in rows("expected.csv")
        if row["file"].startswith(prefix)
    ]


def example(path):
    """The names that an example script defines, without running its main block."""
    return runpy.run_path(str(ROOT / "examples" / path))
