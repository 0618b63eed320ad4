"""Against the expected values of the example files, and Herring's Tables 18 and 21."""

import runpy

import pytest
from references import PROBLEMS, ROOT, expected, rows

from sdp.problems import load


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
        assert found["published"] == float(row["published"])


def test_table_21_runs_and_no_rule_beats_the_optimum():
    table = script("triage_table_21.py")
    summary = table["summarise"](table["run"](sample=1, seed=3, workers=1))
    to_best, to_optimum = summary["to best rule", "mean"], summary["to optimum", "mean"]
    assert to_best.min() == 0
    assert (to_optimum >= to_best - 0.01).all()
    assert to_optimum["rmu"] > to_optimum["fpi+rtri"]
