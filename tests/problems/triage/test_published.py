"""Against the expected values of the example files, and Herring's Tables 18 and 21."""

import runpy

import pandas as pd
import pytest
from references import PROBLEMS, ROOT, expected, rows

from sdp.problems import load
from tests.problems.triage import plain


def script(name):
    return runpy.run_path(str(ROOT / "examples" / "papers" / name))


@pytest.mark.parametrize(("file", "policy", "value", "tolerance"), expected("triage"))
def test_example_files(file, policy, value, tolerance):
    result = load(PROBLEMS / file).evaluate(policy)
    assert result.value == pytest.approx(value, rel=tolerance)
    assert result.optimal == (policy == "optimal")
    assert result.stderr is None
    if result.method != "markov":
        assert abs(result.value - value) <= result.error <= 1e-4 * value


def test_figure_14s_gap_for_tri():
    gaps = script("triage_table_18.py")["gaps"]
    fields = {"decay": "0", "lifetimes": (480, 60), "services": (10, 20), "rewards": (0.9, 0.8)}
    assert gaps(counts=(20, 15), **fields)["tri"] == pytest.approx(5.614, abs=5e-4)
    assert gaps(counts=(30, 20), **fields)["tri"] == pytest.approx(2.969, abs=5e-4)


def test_a_third_of_table_18():
    """`benchmarks/triage.py` checks all three rates of decay."""
    table = script("triage_table_18.py")
    results = table["run"]({**table["GRID"], "decay": ["1/180"]}, workers=1)
    assert len(results) == 1152
    summary = table["summarise"](results).set_index(["rule", "statistic"])
    wanted = [row for row in rows("herring-table-18.csv") if row["decay"] == "1/180"]
    assert len(wanted) == len(summary)
    for row in wanted:
        found = summary.loc[row["rule"], row["statistic"]]
        assert found["exact"] == pytest.approx(float(row["exact"]), abs=1e-4)
        # The thesis simulated its figures, and its RTRI column is that of SEPT.
        rule = "sept" if row["rule"] == "rtri" else row["rule"]
        if within := {"mean": 0.01, "max": 0.4}.get(row["statistic"]):
            computed = summary.loc[rule, row["statistic"]]["exact"]
            assert computed == pytest.approx(found["published"], abs=within)


def test_an_incident_of_table_21_against_scipy():
    values = script("triage_table_21.py")["survivors"](
        counts=(3, 2), lifetimes=(240, 60), services=(10, 20), rewards=((0.9, 0.7), (0.8, 0.4))
    )
    classes = [plain.Simple(3, 10, 240, 0.9, 0.7, 180), plain.Simple(2, 20, 60, 0.8, 0.4, 60)]
    assert values["optimal"] == pytest.approx(max(plain.ode(classes).values()), rel=1e-4)
    # SEPT takes the delayed class first, and r mu the immediate one.
    for rule, first in [("sept", 0), ("rmu", 1)]:
        worth = plain.ode(classes, lambda n, t, first=first: first if n[first] else 1 - first)
        assert values[rule] == pytest.approx(worth[first], rel=1e-4)
    assert max(values.values()) <= values["optimal"] * (1 + 1e-4)


def test_the_gaps_of_table_21_against_figures_worked_by_hand():
    table = script("triage_table_21.py")
    results = pd.DataFrame({**dict.fromkeys(table["PUBLISHED"], (6, 9)), "optimal": (10, 10)})
    results["tri"] = (8, 9)
    summary = table["summarise"](results)
    assert summary.loc["rmu", "to best rule"].tolist() == pytest.approx([12.5, 12.5, 25])
    assert summary.loc["rmu", "to optimum"].tolist() == pytest.approx([25, 15, 40])
    assert summary.loc["tri", "to optimum"].tolist() == pytest.approx([15, 5, 20])


def test_a_sample_of_table_21_ranks_the_rules_as_the_thesis_does():
    (row,) = script("triage_table_21.py")["run"](sample=1, seed=3, workers=1).to_dict("records")
    assert row["rmu"] < row["fpi+rtri"] <= row["optimal"] * (1 + 1e-4)
