"""Each model of the gallery has a known answer or a plain recursion, and its stated structure."""

import math
import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from references import ROOT
from scipy.stats import poisson

import sdp
from sdp.policies import thresholds

GALLERY, PAGE = ROOT / "examples" / "models", ROOT / "docs" / "gallery.md"


@pytest.fixture
def script(request, tmp_path, monkeypatch, capsys):
    """The variables of the script that the test is named after. The manual must quote it truly."""
    monkeypatch.chdir(tmp_path)
    name = request.node.name.removeprefix("test_")
    names = runpy.run_path(str(GALLERY / f"{name}.py"))
    assert (tmp_path / f"{name}.png").exists()
    (entry,) = (part for part in PAGE.read_text("utf-8").split("\n### ") if f"/{name}.py)" in part)
    printed = capsys.readouterr().out
    for quoted in re.findall(r"```text\n(.*?)```", entry, re.DOTALL):
        assert quoted in printed
    assert f"(gallery/{name}.png)" in entry
    assert (PAGE.parent / "gallery" / f"{name}.png").stat().st_size < 40_000
    return SimpleNamespace(**names)


def test_every_script_is_checked():
    assert [
        path.stem for path in GALLERY.glob("*.py") if f"test_{path.stem}" not in globals()
    ] == []


def after_demand(levels, later, mean, penalty):
    """The cost of a period with backlogs and of what follows, by the level before its demand."""
    demand = np.arange(200)
    left = levels[:, None] - demand
    costs = np.maximum(left, -penalty * left) + later[(left - levels[0]).clip(0, len(levels) - 1)]
    return costs @ poisson.pmf(demand, mean)


def test_scarf(script):
    levels, value, policy = np.arange(-100, 151), np.zeros(251), []
    for mean in reversed(script.MEANS):
        cost = after_demand(levels, value, mean, 10)
        value = np.minimum(cost, 100 + np.minimum.accumulate(cost[::-1])[::-1])
        policy.insert(0, ["(s, S)", levels[value < cost].max(), levels[cost.argmin()], True])
    for table in (script.table, script.table_of_levels):
        assert table[["kind", "threshold", "target", "exact"]].values.tolist() == policy
    np.testing.assert_allclose([script.best.values(0), script.same.values(0)], [value] * 2)


def test_capacitated_inventory(script):
    levels, value, targets = np.arange(-120, 51), np.zeros(171), []
    for mean in reversed(script.MEANS):
        cost = after_demand(levels, value, mean, 9)
        value = np.array([cost[k : k + 9].min() for k in range(171)])
        targets.insert(0, levels[cost.argmin()])
    np.testing.assert_allclose(script.best.values(0), value)
    rows = script.table[["kind", "target", "cap", "exact"]].values.tolist()
    assert rows == [["capped order-up-to", target, 8, True] for target in targets]


def test_lost_sales(script):
    best = script.best
    # Zipkin (2008) gives 4.40 for this instance.
    assert best.gain == pytest.approx(4.395, abs=5e-4)
    orders = best.actions()["order"]
    assert {*np.diff(orders, axis=0).ravel(), *np.diff(orders, axis=1).ravel()} == {-1, 0}
    row = script.table.iloc[0]
    assert (row["kind"], row["exact"]) == ("capped order-up-to", False)
    gap = sdp.evaluate(script.model, script.table).gain / best.gain
    assert 1 < gap < 1.005


def test_dual_sourcing(script):
    levels, value = np.arange(-15, 31), np.zeros(46)
    wide, demand = np.arange(-15, 76), np.arange(60)
    for _ in range(10):
        now = after_demand(wide, 0 * wide, 5, 19)
        later = value[(wide[:, None] - demand + 15).clip(0, 45)] @ poisson.pmf(demand, 5)
        total = np.array(
            [
                [[3 * f + now[k + f] + later[k + f + s] for s in range(16)] for f in range(31)]
                for k in range(46)
            ]
        )
        value = total.min(axis=(1, 2))
    np.testing.assert_allclose(script.best.values(0), value)
    # The fast supplier's base stock is a newsvendor's, whose underage is the penalty less 3.
    low = poisson.ppf((19 - 3) / (19 + 1), 5)
    high = levels[0] + sum(np.unravel_index(total[0].argmin(), (31, 16)))
    fast, slow = script.fast.iloc[0], script.slow.iloc[0]
    assert (fast["kind"], fast["target"]) == ("order-up-to", low)
    assert (slow["kind"], slow["target"], slow["cap"]) == ("capped order-up-to", high, high - low)
    assert script.fast["exact"].all() and script.slow["exact"].all()


def test_airline_protection(script):
    value, levels = np.zeros(41), []
    for _ in range(200):
        worth = np.diff(value)  # of the first seat, the second, ...
        levels = [int((worth > fare).sum()) for fare in (150, 250, 400, 700)] + levels
        value[1:] += sum(p * np.maximum(fare - worth, 0) for fare, p in script.REQUESTS.items())
    np.testing.assert_allclose(script.best.values(0), value)
    assert script.table["threshold"].tolist() == levels
    assert script.table["exact"].all()


def test_battery_arbitrage(script):
    value, levels, bands = np.zeros(21), np.arange(21), []
    for t in reversed(range(24)):
        prices = [(script.payment(t, s, 1), -script.payment(t, s, -1)) for s in script.SHOCKS]
        bands = [[(price * levels + value).argmin() for price in pair] for pair in prices] + bands
        value = sum(
            p
            * np.array(
                [
                    min(
                        script.payment(t, shock, new - level) + value[new]
                        for new in range(max(level - 4, 0), min(level + 3, 20) + 1)
                    )
                    for level in levels
                ]
            )
            for shock, p in script.SHOCKS.items()
        )
    np.testing.assert_allclose(script.best.values(0), value)
    table = script.table
    assert table[["target", "ceiling"]].values.tolist() == bands
    assert set(table["kind"]) == {"band"} and table["exact"].all()
    assert (set(table["cap"].dropna()), set(table["cap_down"].dropna())) == ({3}, {4})
    assert table.repairs().empty


def test_engine_replacement(script):
    """Every control limit is priced by a linear system, and the best is optimal among all rules."""
    miles, drive, values = np.arange(90), np.zeros((90, 90)), []
    for more, chance in script.WEAR.items():
        drive[miles, np.minimum(miles + more, 89)] += chance
    for limit in miles:
        kept = miles <= limit
        costs = np.where(kept, 0.005 * miles, 10)
        values.append(np.linalg.solve(np.eye(90) - 0.9999 * drive[miles * kept], costs))
    limit = np.sum(values, axis=1).argmin()
    later = 0.9999 * drive @ values[limit]
    np.testing.assert_allclose(np.minimum(0.005 * miles + later, 10 + later[0]), values[limit])
    np.testing.assert_allclose(script.best.values(), values[limit])
    rules = script.table[["kind", "threshold", "below", "above", "exact"]]
    assert rules.values.tolist() == [["control limit", limit, "keep", "replace", True]]


def test_job_search(script):
    assert script.reservation_wage == pytest.approx(47.3164997665, abs=1e-9)
    rules = script.table[["kind", "threshold", "below", "above", "exact"]]
    assert rules.values.tolist() == [["control limit", 47, False, True, True]]


def test_risk_averse_inventory(script):
    levels, demand, targets = np.arange(26), np.arange(60), []
    left, chances = levels[:, None] - demand, poisson.pmf(demand, 8)
    for tail, best in zip((1, 0.3, 0.05), script.solutions.values(), strict=True):
        value = np.zeros(26)
        for _ in range(450):
            totals = np.maximum(left, -20 * left) + 0.95 * value[left.clip(0)]
            worst_first = np.argsort(-totals, axis=1)
            shares = np.diff(chances[worst_first].cumsum(axis=1).clip(0, tail), prepend=0) / tail
            cost = 2 * levels + (shares * np.take_along_axis(totals, worst_first, 1)).sum(axis=1)
            value = np.minimum.accumulate(cost[::-1])[::-1] - 2 * levels
        np.testing.assert_allclose(best.values(), value)
        rules = thresholds(best, "stock")[["kind", "target", "exact"]]
        assert rules.values.tolist() == [["order-up-to", cost.argmin(), True]]
        targets.append(cost.argmin())
    assert list(script.targets.values()) == targets == sorted(set(targets))


def test_secretary(script):
    chances = {r: r / 100 * sum(1 / k for k in range(r, 100)) for r in range(1, 100)}
    passed = max(chances, key=chances.get)
    assert script.best.value(0, record=True) == pytest.approx(chances[passed])
    (row,) = script.table[script.table["record"]].itertuples()
    assert (row.threshold + 1, row.below, row.above, row.exact) == (passed, False, True, True)


def test_car_rental(script):
    cars, counts, lots = np.arange(21), np.arange(40), []
    for requests, returns in ((3, 3), (4, 2)):
        odds, moves = np.outer(*poisson.pmf([counts] * 2, [[requests], [returns]])), []
        for n in cars:
            then = np.minimum(np.maximum(n - counts, 0)[:, None] + counts, 20)
            moves.append(np.bincount(then.ravel(), odds.ravel(), 21))
        lots.append((10 * np.minimum.outer(cars, counts) @ odds.sum(axis=1), np.array(moves)))
    (rent, moves), (other_rent, other_moves) = lots
    value, (first, second, move) = np.zeros((21, 21)), np.ix_(cars, cars, np.arange(-5, 6))
    for _ in range(250):
        day = rent[:, None] + other_rent + 0.9 * moves @ value @ other_moves.T
        total = day[(first - move).clip(0, 20), (second + move).clip(0, 20)] - 2 * abs(move)
        total[(move > first) | (-move > second)] = -np.inf
        value = total.max(axis=2)
    np.testing.assert_allclose(script.best.values(0), value)
    assert set(script.table["kind"]) == {"rises"}
    for second, low, high, moved in script.table.step_table().itertuples(index=False):
        assert set(total.argmax(axis=2)[low : high + 1, second] - 5) == {moved}
    across = thresholds(script.best, "b")
    assert set(across["kind"]) == {"falls", "switching curve"}
    assert (across["below"] > across["above"]).all()


def test_life_cycle_saving(script):
    wealth, value = script.WEALTH, np.zeros(241)
    for t in reversed(range(40)):
        law, totals = script.WAGES if t < 30 else {0.4: 1}, {}
        for income in law:
            spent = 1.03 * wealth[:, None] + income - wealth
            totals[income] = np.where(spent > 0, np.log(spent.clip(1e-300)), -np.inf) + 0.96 * value
        value = sum(p * totals[income].max(axis=1) for income, p in law.items())
    np.testing.assert_allclose(script.best.values(0), value, atol=1e-10)
    assert set(script.table["kind"]) == {"rises"}
    young = script.ax.lines[0].get_ydata()
    np.testing.assert_allclose(young, 1.03 * wealth + 1 - wealth[totals[1.0].argmax(axis=1)])
    assert np.all(np.diff(young) > 0)


def test_american_put(script):
    value, boundary = [script.payoff(2 * ups - 50) for ups in range(51)], {}
    for t in reversed(range(50)):
        held = script.P_UP * np.array(value[1:]) + (1 - script.P_UP) * np.array(value[:-1])
        now = np.array([script.payoff(2 * ups - t) for ups in range(t + 1)])
        value = np.maximum(now, held / script.GROWTH)
        boundary[t] = np.arange(-t, t + 1, 2)[now > held / script.GROWTH]
    assert script.best.value(0, level=0) == pytest.approx(value[0])
    # The tree reaches every other level, so the threshold may lie one above the last exercise.
    for t in range(10, 50):
        assert script.boundary["threshold"][t] - boundary[t].max() in (0, 1)


def test_reservoir(script):
    levels, kept = script.levels, []
    value = 3 * levels
    for t in reversed(range(12)):
        # np.interp is flat beyond the last level, which is the spill.
        law = script.INFLOWS[t].items()
        later = sum(p * np.interp(0.98 * levels + x, levels, value) for x, p in law)
        gain = later - script.PRICES[t] * levels
        value = script.PRICES[t] * levels + [gain[max(k - 40, 0) : k + 1].max() for k in range(101)]
        kept.insert(0, levels[gain.argmax()])
    np.testing.assert_allclose(script.best.values(0), value)
    assert script.table["threshold"].tolist() == kept
    assert set(script.table["kind"]) == {"reserve"} and script.table["exact"].all()


def test_seat_pricing(script):
    value, fares = np.zeros(16), np.array(script.FARES)
    for t in reversed(range(100)):
        # A sale earns the fare, less what the seat would earn later.
        chance = [0.6 * math.exp(-fare / (120 + t)) for fare in fares]
        gains = chance * (fares - np.diff(value)[:, None])
        value[1:] += gains.max(axis=1)
    np.testing.assert_allclose(script.best.values(0), value)
    table = thresholds(script.best, "seats", stages=0)
    assert table["kind"].tolist() == ["falls"]
    best_fares = fares[gains.argmax(axis=1)]
    ends = [(1 + np.flatnonzero(best_fares == f).max(), f) for f in np.unique(best_fares)[::-1]]
    assert list(zip(table.step_table()["to"], table.step_table()["fare"])) == ends
