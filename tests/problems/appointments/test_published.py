"""Against the papers' figures, and values from independent recursions."""

import runpy

import numpy as np
import pytest
from references import PROBLEMS, ROOT, expected, rows

from sdp.problems import load
from tests.problems.appointments.plain import day, exponential, lognormal


def paper(name):
    return runpy.run_path(str(ROOT / "examples" / "papers" / f"appointments_{name}.py"))


@pytest.mark.parametrize(("file", "policy", "value", "tolerance"), expected("appointments"))
def test_problem_files(file, policy, value, tolerance):
    result = load(PROBLEMS / file).evaluate(policy)
    assert result.value == pytest.approx(value, rel=tolerance)
    assert result.optimal == (policy == "optimal")


def test_khaniyev_tables_6():
    tables = {n: paper("khaniyev")["small_tables"](n) for n in (2, 3)}
    cells = rows("khaniyev-tables-6.csv")
    assert len(cells) == 324
    for cell in cells:
        costs = tuple(float(cell[name]) for name in ("a1", "a2", "a3"))
        found = tables[int(cell["n"])].loc[costs, (cell["heuristic"], cell["statistic"])]
        assert found == pytest.approx(float(cell["exact"]), abs=1e-6, rel=1e-6), cell


def test_newsvendor_indices_and_figure_5():
    problem = day([lognormal(1, 1), lognormal(0.5, 2**0.5)], idle=3, waiting=1)
    indices = problem.newsvendor_indices()
    assert indices == pytest.approx({"A": 0.73640143, "B": 0.46897825}, abs=1e-8)
    assert round(paper("mansourifard")["saving"](3)["percent"], 2) == 36.31


def test_no_index_is_always_best():
    def solved(order):
        return day([exponential(0.5), exponential(1)], waiting=1, overtime=100, order=order).solve()

    for rule in ("given", "mean", "variance", "newsvendor"):
        assert solved(rule).value == pytest.approx(5.108460, abs=1e-6)
    assert solved("best").value == pytest.approx(4.986519, abs=1e-6)
    assert solved("best").order == ("B", "A")


def test_close_rates_lose_no_digits():
    problem = day(
        [exponential(1 / rate) for rate in 1 + np.arange(8) / 1000], waiting=1, overtime=1
    )
    assert problem.evaluate(allowances=[1] * 8).value == pytest.approx(10.406379, abs=1e-6)
