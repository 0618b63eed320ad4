import functools

import numpy as np
import pytest
from references import PROBLEMS, ROOT, example, expected, rows

import sdp
from sdp.policies import thresholds
from sdp.problems import load
from sdp.problems.request_queue._solvers.study import Study

tables = example("papers/queue_tables.py")
# Free hours, hours given away, and each queue up to the most cases that fit the tables' room.
EVERY_STATE = [part.copy() for part in np.hsplit(np.array(list(np.ndindex(5, 5, 5, 3))), [1, 2])]
CELLS = {}
for row in rows("herring-tables-13-15.csv"):
    key = tuple(row[name] if "pattern" in name else float(row[name]) for name in tables["INSTANCE"])
    CELLS.setdefault(key, []).append(row)


@pytest.mark.parametrize(("file", "policy", "value", "tolerance"), expected("queue"))
def test_expected_values(file, policy, value, tolerance, cli):
    status, answer, _ = cli("evaluate", PROBLEMS / file, "--policy", policy, "--json")
    assert (status, answer["optimal"]) == (0, policy == "optimal")
    assert answer["value"] == pytest.approx(value, rel=tolerance)


@pytest.mark.parametrize("demand", tables["TABLE_11"])
def test_table_11_from_the_recursion_and_from_the_full_model(demand):
    for blocking, digits in enumerate(tables["TABLE_11"][demand], start=1):
        problem, published = tables["unit_room"](demand, blocking), list(map(int, digits))
        assert problem.solve().thresholds["OR"][:4] == published
        best = sdp.solve(problem.model(separate=False))
        assert [8 - best.action(t, free=8, held=0, queue=8)["place"] for t in range(4)] == published
        table = thresholds(best, "free")
        assert table["threshold"].tolist()[:4] == published
        assert table["exact"].all()


@functools.cache
def optimum(instance):
    problem = tables["two_type_room"](*instance)
    return sdp.solve(problem.model()).value(0, **problem.start())


@functools.cache
def computed(instance):
    """Each cell of an instance, under the names of the reference file's columns."""
    problems = {
        "cost": tables["two_type_room"](*instance),
        "cost_as_tabulated": tables["two_type_room"](*instance, as_tabulated=True),
    }
    known = {}

    def cost(problem, policy):
        if policy == "optimal":
            return optimum(instance)
        # Many rules act alike in every state, and one valuation serves them all.
        place = Study(problem._suite).rule(policy).place
        actions = b"".join(place(t, *EVERY_STATE).tobytes() for t in range(5))
        if actions not in known:
            known[actions] = problem.evaluate(policy).value
        return known[actions]

    return [
        {"optimal_cost": optimum((*instance[:-1], 4))}
        | {column: cost(problem, row["policy"]) for column, problem in problems.items()}
        for row in CELLS[instance]
    ]


@pytest.mark.parametrize("instance", CELLS, ids=str)
def test_tables_13_to_15(instance):
    for row, ours in zip(CELLS[instance], computed(instance)):
        assert ours == pytest.approx({column: float(row[column]) for column in ours}, abs=1e-8)


def test_the_manual_counts_the_cells_inside_the_published_intervals():
    inside = [
        abs(
            100 * (ours["cost_as_tabulated"] / ours["optimal_cost"] - 1)
            - float(row["published_pct"])
        )
        <= float(row["published_halfwidth"])
        for instance, cells in CELLS.items()
        for row, ours in zip(cells, computed(instance))
    ]
    assert (sum(inside), len(inside)) == (404, 441)
    assert "404 of the 441 cells" in (ROOT / "docs" / "request-queue.md").read_text("utf-8")


def test_the_first_example_prints_its_cost_and_thresholds(cli, tmp_path):
    status, text, _ = cli("solve", PROBLEMS / "queue-one-room.toml", "--plot", tmp_path / "map.png")
    assert status == 0
    assert "2.1001094707" in text
    assert "2, 3, 1, 1, 0" in text
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_theorem_is_reported():
    notes = " ".join(load(PROBLEMS / "queue-no-threshold.toml").solve().notes)
    assert "theorem does not apply" in notes
    assert "not a table of thresholds" in notes
