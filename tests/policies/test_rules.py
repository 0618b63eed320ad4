"""A row, read as printed, is the policy: for each kind of rule, with ties, and at any size."""

import copy
import io
import pickle
import random

import numpy as np
import pandas as pd
import pytest
import textbook
from forcing import force
from plain import as_model
from random_models import random_spec
from scipy.stats import poisson

import sdp
from sdp.policies import thresholds
from sdp.policies._thresholds import block

SIZE = 24


@pytest.fixture(params=["priced in full", "priced where in doubt"])
def _either_size(request, monkeypatch):
    if request.param == "priced where in doubt":
        as_if_large(monkeypatch)


def as_if_large(monkeypatch):
    for name in ("_SMALL_MODEL", "_SMALL_STAGE"):
        monkeypatch.setattr(block, name, 0)


def one_step(choices, state=None, horizon=1, **step):
    steps = [sdp.Decide({"a": choices}, **step)]
    return sdp.Model(horizon=horizon, state=state or {"x": range(SIZE)}, steps=steps)


def planted(kind, rng):
    """The numbers of a random rule of that kind."""
    s, target, ceiling, upper = np.cumsum([rng.randint(3, 5) for _ in range(4)]).tolist()
    cap, cap_down = rng.randint(2, 4), rng.randint(2, 4)
    return {
        "order-up-to": {"target": target},
        "capped order-up-to": {"target": target, "cap": cap},
        "(s, S)": {"threshold": s, "target": target},
        "reserve": {"threshold": ceiling},
        "draw-down": {"threshold": upper, "target": ceiling},
        "band": {"target": target, "ceiling": ceiling, "cap": cap, "cap_down": cap_down},
        "two-sided (s, S)": {
            "threshold": s,
            "target": target,
            "upper_threshold": upper,
            "ceiling": ceiling,
        },
    }[kind]


def move(kind, row, x):
    """How far a rule moves x, as the manual states it."""
    cap, cap_down = (SIZE if pd.isna(row.get(n)) else row[n] for n in ("cap", "cap_down"))
    if kind in ("order-up-to", "capped order-up-to"):
        return min(cap, max(row["target"] - x, 0))
    if kind == "(s, S)":
        return min(cap, row["target"] - x) if x <= row["threshold"] else 0
    if kind == "reserve":
        return -min(cap, max(x - row["threshold"], 0))
    if kind == "draw-down":
        return -min(cap, x - row["target"]) if x > row["threshold"] else 0
    if kind == "band":
        return min(cap, max(row["target"] - x, 0)) - min(cap_down, max(x - row["ceiling"], 0))
    up = row["target"] - x if x <= row["threshold"] else 0
    return up + (row["ceiling"] - x if x > row["upper_threshold"] else 0)


UP, DOWN = ["order-up-to", "capped order-up-to", "(s, S)"], ["reserve", "draw-down"]
BOTH = ["band", "two-sided (s, S)"]


@pytest.mark.usefixtures("_either_size")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "way"),
    [(kind, "adds") for kind in UP + BOTH]
    + [(kind, "takes") for kind in DOWN + BOTH]
    + [(kind, "level") for kind in UP + DOWN + BOTH],
)
def test_a_planted_rule_comes_back(kind, way, seed):
    rng = random.Random(f"{kind}{way}{seed}")
    rules = {(t, y): planted(kind, rng) for t in range(2) for y in range(2)}
    values = list(range(-SIZE if kind in BOTH and way != "level" else 0, SIZE))
    rng.shuffle(values)

    def wanted(t, x, y):
        step = move(kind, rules[t, y], x)
        return {"adds": step, "takes": -step, "level": x + step}[way]

    state = {"x": range(SIZE), "noise": ["dry", "wet"], "y": range(2)}
    model = one_step(values, state, 2, cost=lambda t, x, y, a: abs(a - wanted(t, x, y)))
    table = thresholds(sdp.solve(model), "x", by="y" if seed else None)
    assert "noise" not in table and table["exact"].all() and table.repairs().empty
    for row in table.to_dict("records"):
        rule = rules[row["t"], row.get("y", 0)]
        assert {name: row[name] for name in ("kind", *rule)} == {"kind": kind, **rule}
    from_file = table.with_rows(pd.read_csv(io.StringIO(table.to_csv())))
    assert sdp.evaluate(model, from_file).values(0).max() == 0


@pytest.mark.usefixtures("_either_size")
@pytest.mark.parametrize("seed", range(12))
def test_a_planted_staircase_or_limit_comes_back(seed):
    rng = random.Random(seed)
    kind = ["control limit", "rises", "falls", "varies"][seed % 4]
    fares = sorted(rng.sample(range(100, 400, 10), 2 if kind == "control limit" else 4))
    fares = {"falls": fares[::-1], "varies": fares[1:] + fares[:1]}.get(kind, fares)
    ends = [*sorted(rng.sample(range(SIZE - 1), len(fares) - 1)), SIZE - 1]
    model = one_step(
        range(100, 400, 10), cost=lambda x, a: abs(a - fares[np.searchsorted(ends, x)])
    )
    table = thresholds(sdp.solve(model), "x")
    assert table[["kind", "below", "above"]].values.tolist() == [[kind, fares[0], fares[-1]]]
    if kind == "control limit":
        assert table["threshold"][0] == ends[0]
    else:
        assert table.step_table()[["to", "a"]].values.tolist() == [*map(list, zip(ends, fares))]
        assert table["steps"][0].startswith(f"{fares[0]} until {ends[0]}, {fares[1]} until")
    assert sdp.evaluate(model, table).values(0).max() == 0


@pytest.mark.usefixtures("_either_size")
@pytest.mark.parametrize("seed", range(4))
def test_planted_thresholds_in_time_and_along_a_function_come_back(seed):
    rng = random.Random(seed)
    last = [rng.randint(0, 7) for _ in range(3)]
    model = one_step(
        ["wait", "go"], {"x": range(3)}, 9, cost=lambda t, x, a: (a == "go") != (t > last[x])
    )
    table = thresholds(sdp.solve(model), "t")
    assert table[["x", "threshold", "below"]].values.tolist() == [
        [x, t, "wait"] for x, t in enumerate(last)
    ]
    assert "t" not in table and sdp.evaluate(model, table).values(0).max() == 0

    targets = [rng.randint(3, 7), rng.randint(8, 12)]
    model = one_step(
        range(15),
        {"x": range(9), "due": range(6), "y": range(2), "noise": range(2)},
        cost=lambda x, due, y, a: abs(x + due + a - targets[y]),
    )
    table = pickle.loads(pickle.dumps(thresholds(sdp.solve(model), lambda x, due: x + due)))
    assert list(table) == ["t", "y", "kind", "threshold", "target", "exact"]
    assert table["target"].tolist() == targets
    assert np.array_equal(sdp.evaluate(model, table).values(0), sdp.solve(model).values(0))


@pytest.mark.parametrize("seed", range(40))
def test_a_large_model_gets_the_table_of_a_small_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    # A band with flat stretches, so that there are ties, and at times a fault.
    low, flat, wide, fixed = rng.integers(2, 8), rng.integers(3), rng.integers(6), seed % 3
    bumps = (rng.random(SIZE) < 0.05 * (seed % 2)) * 3
    model = one_step(
        range(-rng.integers(6) * (seed % 4 == 0), rng.integers(3, 12)),
        allowed=lambda x, a: 0 <= x + a < SIZE,
        cost=lambda x, a: (
            fixed * (a != 0) + max(low - x - a, x + a - low - flat - wide, 0) + bumps[x + a]
        ),
    )
    best = sdp.solve(model)
    small = thresholds(best, "x")
    as_if_large(monkeypatch)
    pd.testing.assert_frame_equal(small, thresholds(best, "x"))
    if small["exact"].all():
        assert np.array_equal(sdp.evaluate(model, small).values(0), best.values(0))


def test_a_forced_order_is_part_of_the_rule():
    demand = [90, 120, 80, 70]
    model = one_step(
        range(361),
        {"x": range(361)},
        4,
        allowed=lambda t, x, a: 0 <= x + a - demand[t] <= 360,
        cost=lambda t, x, a: 500 * (a > 0) + 2 * (x + a - demand[t]),
        then={"x": lambda t, x, a: x + a - demand[t]},
    )
    table = thresholds(sdp.solve(model), "x")
    assert table[["threshold", "target"]].values.tolist()[2:] == [[79, 150], [69, 70]]


def test_a_variable_is_not_hidden_behind_repairs():
    state = {"x": range(9), "need": [4, 6]}
    model = one_step(range(9), state, allowed=lambda x, need, a: x + a >= need, cost=lambda a: a)
    assert thresholds(sdp.solve(model), "x")[["need", "target"]].values.tolist() == [[4, 4], [6, 6]]


def test_as_much_as_is_allowed_is_not_called_a_constant():
    model = one_step(range(1, 60), allowed=lambda x, a: a <= 2 * x + 1, reward=lambda a: a)
    assert thresholds(sdp.solve(model), "x")[["kind", "above"]].values.tolist() == [["rises", 47]]


def test_an_order_that_falls_with_the_stock_is_not_taken_for_a_level():
    # On each line the order meets x once, and on most it is always 0.
    state = {"x": range(SIZE), "due": range(40)}
    model = one_step(range(9), state, cost=lambda x, due, a: abs(a - max(16 - x - due, 0) // 2))
    table = thresholds(sdp.solve(model), "x")
    assert set(table["kind"]) == {"falls", "switching curve", "constant"}
    assert table["exact"].all()


@pytest.mark.parametrize("seed", range(2))
def test_blocks_of_stages_and_whole_stages_give_the_table_of_listed_states(seed, monkeypatch):
    force("loops", monkeypatch)
    bumps = 3.0 * (np.random.default_rng(seed).random((4, SIZE)) < 0.05)
    seen = sdp.Chance({"y": lambda t: dict.fromkeys(range(1 + t % 2), 1 / (1 + t % 2))})
    order = sdp.Decide(
        {"a": range(12)},
        allowed=lambda x, a: x + a < SIZE,
        cost=lambda t, x, y, a: 2 * (a > 0) + abs(x + a - 6 - t - y) + bumps[t, x + a],
    )
    best = sdp.solve(sdp.Model(horizon=4, state={"x": range(SIZE)}, steps=[seen, order]))
    monkeypatch.setattr("sdp._interface._MOST_COSTS", 0)
    listed = thresholds(best, "x")
    monkeypatch.undo()
    monkeypatch.setattr(block, "_STATES_IN_A_BLOCK", 1)
    pd.testing.assert_frame_equal(listed, thresholds(best, "x"))
    assert listed["y"].tolist() == [0, 0, 1, 0, 0, 1]


def test_a_repair_is_shown():
    state = {"x": range(8), "asked": range(8)}
    model = one_step(
        range(8), state, allowed=lambda a, asked: a <= asked, cost=lambda x, a: abs(x - a - 2)
    )
    table = thresholds(sdp.solve(model), "x")
    assert table[["kind", "threshold"]].values.tolist() == [["reserve", 2]]
    assert table.repairs()["states"].tolist() == [5 + 4 + 3 + 2 + 1]
    for text in (repr(table), table._repr_html_()):
        assert "True*" in text and "At x=4, asked=1, a is 1 and not 2" in text


@pytest.mark.usefixtures("_either_size")
@pytest.mark.parametrize("order", [1, -1])
def test_ties_are_reported_and_the_order_of_the_choices_moves_nothing(order):
    def row(choices, **step):
        table = thresholds(sdp.solve(one_step(choices[::order], **step)), "x")
        return table.iloc[0][["kind", "threshold", "ties"]].tolist()

    gain = [-1] * 4 + [0] * 3 + [1] * 17
    indifferent = row(["no", "yes"], reward=lambda x, a: gain[x] * (a == "yes"))
    assert indifferent == ["control limit", 6, "threshold 3 to 6"]
    top_fare = row(
        [False, True], allowed=lambda x, a: x > 0 or not a, reward=lambda x, a: a * x // 9
    )
    assert top_fare == ["control limit", 0, "threshold 0 to 8"]
    flat = row(range(SIZE), cost=lambda x, a: max(7 - x - a, x + a - 10, 0))
    assert flat == ["order-up-to", 6, "target 7 to 10"]
    fixed = row(range(SIZE), cost=lambda x, a: 3 * (a > 0) + abs(x + a - 10))
    assert fixed == ["(s, S)", 6, "threshold 6 to 7"]
    never_worse = one_step([0, 1][::order], reward=lambda x, a: a * (x > 5))
    assert thresholds(sdp.solve(never_worse), "x")[["kind", "below"]].values.tolist() == [
        ["constant", 1]
    ]
    fares = one_step([10, 20, 30][::order], cost=lambda x, a: abs(a - 30 + x // 8 * 10) * (x > 0))
    assert thresholds(sdp.solve(fares), "x")["steps"][0] == "30 until 7, 20 until 15, then 10"


@pytest.mark.parametrize("seed", range(70, 100))
def test_on_any_model_an_exact_table_in_time_or_from_a_start_is_optimal(seed):
    spec = random_spec(seed, dead_ends=False)
    steps = [step for step in spec["steps"] if isinstance(step, sdp.Decide)]
    spec["steps"] += [sdp.Decide({"last": range(3)})] * (not steps)
    model, choice = as_model(spec), next(iter(steps[-1].choices)) if steps else "last"
    best = sdp.solve(model)
    start = {name: values[0] for name, values in best.state.items()}
    table = thresholds(best, "t" if seed % 2 else "x", choice=choice, start=start)
    assert table["exact"].all() == table.failures().empty
    gap = sdp.evaluate(model, table).value(0, **start) - best.value(0, **start)
    assert abs(gap) < 1e-8 or not table["exact"].all()


def test_stages_can_be_picked_and_equal_ones_are_printed_once():
    model = one_step(range(9), horizon=50, cost=lambda t, x, a: abs(x + a - 5 - (t > 47)))
    best = sdp.solve(model)
    table = thresholds(best, "x")
    assert len(table) == 50
    assert [line.split("  order")[0].strip() for line in str(table).splitlines()[1:3]] == [
        "0 to 47",
        "48 to 49",
    ]
    assert "48 to 49" in table._repr_html_()
    assert thresholds(best, "x", stages=[49, 3])[["t", "target"]].values.tolist() == [
        [3, 5],
        [49, 6],
    ]
    assert "count" in repr(table.describe()) and "49" in repr(copy.deepcopy(table)[["t", "target"]])


def test_stages_with_different_steps_are_not_printed_as_one():
    model = one_step(
        range(100, 200), horizon=3, cost=lambda t, x, a: abs(a - 100 - 2 * x - (t == 2 and x == 5))
    )
    lines = str(thresholds(sdp.solve(model), "x")).splitlines()
    assert [line.split("  rises")[0].strip() for line in lines[1:3]] == ["0 to 1", "2"]


def test_progress_can_be_shown(capsys):
    thresholds(sdp.solve(textbook.puterman()), "stock", progress=True)
    assert "thresholds" in "".join(capsys.readouterr())


def test_caps_and_bands_can_be_edited_but_a_staircase_cannot():
    model = one_step(
        range(-9, 10), cost=lambda x, a: abs(a - np.clip(np.clip(x, 8, 12) - x, -3, 2))
    )
    table = thresholds(sdp.solve(model), "x").assign(cap=4, ceiling=20, cap_down=None)
    wanted = [4] * 5 + [3, 2, 1] + [0] * 13 + [-1, -2, -3]
    assert sdp.evaluate(model, table).actions(0)["a"].tolist() == wanted

    model = one_step([10, 20, 30], cost=lambda x, a: abs(a - 10 - x))
    table = thresholds(sdp.solve(model), "x")
    with pytest.raises(sdp.ModelError, match="cannot be edited"):
        sdp.evaluate(model, table.assign(above=20))
    limit = sdp.evaluate(model, table.assign(threshold=3))
    assert limit.actions(0)["a"].tolist() == [10] * 4 + [30] * 20


def test_a_variable_may_be_named_like_a_column():
    model = one_step(
        range(9), {"x": range(9), "cap": [3, 5]}, cost=lambda x, cap, a: abs(x + a - cap)
    )
    table = thresholds(sdp.solve(model), "x")
    assert table[["cap", "target"]].values.tolist() == [[3, 3], [5, 5]]
    assert sdp.evaluate(model, table.assign(target=8)).action(0, x=0, cap=3) == {"a": 8}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": lambda stok: stok}, "'stok'.*Did you mean 'stock'"),
        ({"along": lambda stock: "low"}, "gave 'low'. Return a finite number"),
        ({"along": 3}, "no variable 3.*stock, t"),
        ({"stages": [1, 3]}, "no stage t=3.*0 to 2"),
        ({"stages": []}, "empty"),
        ({"stages": 0.5}, "no stage t=0.5"),
        ({"by": "t"}, "Leave 't' out"),
        ({"by": ["price"]}, "no variable 'price'"),
        ({"choice": ["order"]}, "name of one of: order"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(sdp.ModelError, match=message):
        thresholds(sdp.solve(textbook.puterman()), **{"along": "stock"} | options)


@pytest.mark.parametrize(
    ("choices", "wanted"),
    [
        (["=keep", "-1 unit"], lambda x, y: "=keep" if x < y else "-1 unit"),
        (range(-9, 9, 3), lambda x, y: 3 * int(3 * x + y) - 9),
    ],
)
def test_a_table_survives_a_spreadsheet_that_rounds_its_numbers(choices, wanted):
    state = {"x": np.arange(12) / 9, "y": np.arange(1, 9) / 7}
    model = one_step(choices, state, cost=lambda x, y, a: a != wanted(x, y))
    table = thresholds(sdp.solve(model), "x")
    edited = pd.read_csv(io.StringIO(table.to_csv(float_format="%.15g")))
    assert sdp.evaluate(model, table.with_rows(edited)).values(0).max() == 0


def test_with_batches_the_threshold_is_the_last_stock_that_orders():
    order = sdp.Decide(
        {"q": range(0, 61, 10)}, allowed=lambda s, q: s + q <= 60, then={"s": lambda s, q: s + q}
    )
    sell = sdp.Chance({"d": poisson(15)}, cost=lambda s, d: max(s - d, 9 * (d - s)))
    model = sdp.Model(horizon=1, state={"s": range(61)}, steps=[order, sell])
    best = sdp.solve(model)
    table = thresholds(best, along="s")
    assert table["threshold"][0] == np.flatnonzero(best.actions(0)["q"]).max() == 16
    assert sdp.evaluate(model, table).values(0) == pytest.approx(best.values(0))
