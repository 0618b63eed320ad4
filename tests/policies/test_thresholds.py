import re

import numpy as np
import pandas as pd
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from plain import as_model
from random_models import random_spec
from references import PROBLEMS, ROOT

import sdp
from sdp.policies import compare, thresholds
from sdp.problems import load


def wanting(wanted, choices, cost=lambda miss: abs(miss), **state):
    """A model whose best choice is the nearest to `wanted(x, y)`."""
    step = sdp.Decide({"a": choices}, cost=lambda x, y, a: cost(a - wanted(x, y)))
    return sdp.Model(horizon=1, state={"x": range(12), "y": range(3)} | state, steps=[step])


def test_scarf():
    best = sdp.solve(textbook.scarf())
    for table in (thresholds(best, "stock"), thresholds(best, "stock", start={"stock": 0})):
        assert table[["threshold", "target"]].values.tolist() == [
            [15, 67],
            [28, 49],
            [55, 109],
            [28, 49],
        ]
        assert set(table["kind"]) == {"(s, S)"}
    assert table["exact"].all()
    # Far below zero the largest order, 300, falls short of S, and a lower level can be better.
    assert thresholds(best, "stock").failures()["stock"].max() < -190


@pytest.mark.parametrize("separate", [True, False])
def test_the_request_queue_has_reserve_levels_whatever_else_its_state_holds(separate):
    model = load(PROBLEMS / "queue-one-room.toml").model(separate=separate)
    table = thresholds(sdp.solve(model), along="free")
    assert list(table) == ["t", "kind", "threshold", "target", "exact"]
    assert table["threshold"].tolist() == [2, 3, 1, 1, 0]
    assert set(table["kind"]) == {"reserve"}
    assert table["exact"].all()


@pytest.mark.parametrize("from_start", [False, True])
def test_where_no_threshold_is_optimal_it_says_so_and_can_be_priced(from_start):
    problem = load(PROBLEMS / "queue-no-threshold.toml")
    model, start = problem.model(), problem.start()
    table = thresholds(sdp.solve(model), "free", start=start if from_start else None)
    assert table["exact"].tolist() == [True, False, True, True, True]  # t = 1 is day 3
    assert set(table.failures()["free"]) == {1}
    costs = compare(model, {"closest": table}, start=start).set_index("policy")
    assert costs["value"]["optimal"] == pytest.approx(4.34033043741)
    assert 0 < costs["gap_percent"]["closest"] < 1.1


@given(st.integers(1, 9), st.integers(0, 3))
def test_levels_are_recovered(level, gap):
    up = wanting(lambda x, y: level + gap + 1 - x if x <= level else 0, range(15))
    row = thresholds(sdp.solve(up), "x").iloc[0]
    assert (row["threshold"], row["target"]) == (level, level + gap + 1)
    assert (row["kind"], row["exact"]) == ("(s, S)" if gap else "order-up-to", True)
    down = wanting(lambda x, y: x - level + gap if x > level else 0, range(15))
    table = thresholds(sdp.solve(down), "x")
    assert table[["threshold", "target"]].values.tolist() == [[level, level - gap]]
    assert table["kind"][0] == ("draw-down" if gap else "reserve")
    assert sdp.evaluate(down, table).values(0).max() == 0


def test_a_switching_curve_keeps_only_the_variable_that_it_depends_on():
    model = wanting(lambda x, y: int(x > [-1, 4, 11][y]), [0, 1], z=["dry", "wet"])
    table = thresholds(sdp.solve(model), "x")
    assert "z" not in table
    assert table["threshold"].fillna(-1).tolist() == [-1, 4, 11]
    assert table[["kind", "below", "above"]].drop_duplicates().values.tolist() == [
        ["switching curve", 0, 1]
    ]
    assert sdp.evaluate(model, table).values(0).max() == 0
    assert not thresholds(sdp.solve(model), "x", by=[])["exact"][0]


def test_ties_hide_no_threshold():
    model = wanting(lambda x, y: 0 if x < 3 else 1 if x % 2 else 0.5, [0, 1])
    best = sdp.solve(model)
    assert best.actions(0)["a"][3:7, 0].tolist() == [1, 0, 1, 0]
    assert thresholds(best, "x")[["kind", "threshold", "exact"]].values.tolist() == [
        ["control limit", 2, True]
    ]


def test_a_given_policy_is_described_and_an_edited_table_is_followed():
    shop = textbook.scarf(-100)
    rule = sdp.evaluate(shop, lambda stock: 60 - stock if stock <= 20 else 0)
    table = thresholds(rule, "stock")
    assert table[["threshold", "target", "exact"]].values.tolist() == [[20, 60, True]] * 4
    edited = thresholds(sdp.solve(shop), "stock").assign(threshold=20, target=60)
    assert np.array_equal(sdp.evaluate(shop, edited).values(0), rule.values(0))
    with pytest.raises(sdp.ModelError, match=r"t=3.*no row"):
        sdp.evaluate(shop, edited[edited["t"] < 3])


@pytest.mark.parametrize("seed", range(70))
def test_on_any_model_a_table_is_a_policy_and_exact_means_optimal(seed):
    spec = random_spec(seed)
    choices = [
        name for step in spec["steps"] if isinstance(step, sdp.Decide) for name in step.choices
    ]
    model = as_model(spec)
    best = sdp.solve(model)
    if not choices:
        with pytest.raises(sdp.ModelError, match="no Decide step"):
            thresholds(best, "x")
        return
    table = thresholds(best, "x", choice=choices[seed % len(choices)])
    followed = sdp.evaluate(model, table)
    assert table["exact"].all() == table.failures().empty
    if table["exact"].all():
        np.testing.assert_allclose(followed.values(0), best.values(0), atol=1e-8)
    else:
        assert np.all(
            (-1 if model.maximise else 1) * followed.values(0)
            >= (-1 if model.maximise else 1) * best.values(0) - 1e-9
        )


def test_exports_keep_text_as_text():
    step = sdp.Decide({"a": ["=1+1", "a|b_$"]}, cost=lambda x, a: (a == "=1+1") == (x > 0))
    table = thresholds(sdp.solve(sdp.Model(horizon=1, state={"x": range(3)}, steps=[step])), "x")
    assert table.to_csv().splitlines()[1] == "0,control limit,0,,'=1+1,a|b_$,True"
    assert r"| =1+1 | a\|b\_\$ |" in table.to_markdown()
    assert r"a\textbar{}b\_\$" in table.to_latex()


def test_an_unknown_variable_lists_the_known_ones():
    with pytest.raises(sdp.ModelError, match=r"no variable 'stocks'.*Choose from: stock"):
        thresholds(sdp.solve(textbook.puterman()), "stocks")


def test_simulated_comparison_pairs_its_runs():
    shop = textbook.scarf()
    rules = {"best": sdp.solve(shop), "flat": lambda stock: 60 - stock if -200 < stock <= 20 else 0}
    exact = compare(shop, rules, start={"stock": 0}).set_index("policy")
    runs = compare(shop, rules, start={"stock": 0}, runs=4000).set_index("policy")
    assert abs(runs["gap"]["flat"] - exact["gap"]["flat"]) < 4 * runs["gap_stderr"]["flat"]


def test_a_control_limit_names_the_actions_that_are_really_taken():
    step = sdp.Decide(
        {"fare": [100, 200, 300]},
        allowed=lambda fare: fare >= 200,
        reward=lambda x, fare: fare if x < 2 else -fare,
    )
    table = thresholds(sdp.solve(sdp.Model(horizon=1, state={"x": range(4)}, steps=[step])), "x")
    assert table[["threshold", "below", "above"]].values.tolist() == [[1, 300, 200]]


def test_an_edit_to_either_column_counts_also_through_a_file(tmp_path):
    problem = load(PROBLEMS / "queue-one-room.toml")
    model = problem.model()
    table = thresholds(sdp.solve(model), "free")
    table.to_csv(tmp_path / "table.csv")
    for column in ("threshold", "target"):
        greedy = table.with_rows(pd.read_csv(tmp_path / "table.csv").assign(**{column: 0}))
        assert sdp.evaluate(model, greedy).value(0, **problem.start()) == pytest.approx(
            2.59254654756
        )


def test_the_manual_quotes_its_tables_truly(capsys):
    page, names = (ROOT / "docs" / "thresholds.md").read_text("utf-8"), {}
    pairs = re.findall(r"```python\n([^`]*)```\n\n```text\n([^`]*)```", page)
    assert len(pairs) == 2
    for code, quoted in pairs:
        exec(code, names)
        assert capsys.readouterr().out == quoted
