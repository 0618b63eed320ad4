"""What the engine says of a model: how it runs, how to split it, and when a Grid misleads."""

import math

import numpy as np
import pytest
import textbook
from scipy.stats import binom, poisson

import sdp


def cake(domain):
    bite = sdp.Decide(
        {"share": np.linspace(0.01, 1, 100)},
        reward=lambda cake, share: math.log(cake * share) if cake else -math.inf,
        then={"cake": lambda cake, share: cake * (1 - share)},
    )
    return sdp.Model(horizon=5, state={"cake": domain}, steps=[bite])


def test_infinity_that_only_interpolation_causes_is_named(operator):
    sip = sdp.Decide(
        {"use": [0.1, 0.2]},
        allowed=lambda charge, use: use <= charge,
        reward=lambda use: use,
        then={"charge": lambda charge, use: charge - use},
    )
    battery = sdp.Model(horizon=12, state={"charge": sdp.Grid(range(11))}, steps=[sip])
    with pytest.warns(RuntimeWarning, match="only because charge lands .* its Grid"):
        sdp.solve(battery)
    with pytest.warns(RuntimeWarning, match=r"only because cake .*Clipped\(Grid"):
        sdp.solve(cake(sdp.Grid(np.linspace(0, 1, 200))))


def test_the_remedy_for_a_grid_works(operator):
    """With no discount it is best to eat a fifth at each stage."""
    best = sdp.solve(cake(sdp.Clipped(sdp.Grid(np.linspace(0.001, 1, 200)))))
    assert best.value(0, cake=1) == pytest.approx(5 * math.log(1 / 5), abs=2e-3)
    assert best.action(0, cake=1)["share"] == pytest.approx(0.2)


def test_explain_has_a_row_for_each_step_and_solves_nothing(monkeypatch):
    monkeypatch.setattr("sdp._solvers.stage_backup.StageBackup.__call__", None)
    table = sdp.explain(textbook.scarf(-100))
    assert table["reads"].tolist() == ["setup, stock", "stock, t"]
    assert table["states"].tolist() == [301, 301]
    assert table["work"][0] == 4 * 301 * table["branches"][0]
    assert not table["python"].any()


def test_a_model_too_large_to_solve_is_explained():
    step = sdp.Decide({"a": range(5)}, cost=lambda x, y, a: abs(x - a) + y)
    model = sdp.Model(horizon=9, state=dict.fromkeys("xyz", range(10**4)), steps=[step])
    assert sdp.explain(model)["states"][0] == 10**12


def arrivals(cost, then):
    step = sdp.Chance(dict.fromkeys("ijk", poisson(2)), cost=cost, then=then)
    return sdp.Model(horizon=20, state=dict.fromkeys("xyz", range(12)), steps=[step])


def test_outcomes_whose_effects_separate_do_not_multiply_the_work():
    def joined(x, i):
        return min(x + i, 11)

    then = {x: sdp.bind(joined, x=x, i=i) for x, i in zip("xyz", "ijk")}
    model = arrivals(lambda x, i, j, k: x * i + j + k, then)
    assert sdp.explain(model)["advice"][0] == ""
    # y and z cost nothing, and x is the least of 11 and a Poisson count.
    levels = [poisson(2 * t).expect(lambda x: np.minimum(x, 11)) if t else 0 for t in range(20)]
    expected = sum(2 * level + 4 for level in levels)
    assert sdp.solve(model).value(0, x=0, y=0, z=0) == pytest.approx(expected, rel=1e-9)


def test_outcomes_that_cannot_be_split_get_advice(monkeypatch):
    model = arrivals(1, {"x": lambda x, y, z, i, j, k: (x * i + y * j + z * k) % 12})
    advice = "i, j, k are tried in all .* give each a Chance step"
    assert sdp.explain(model)["advice"].str.contains(advice).all()
    monkeypatch.setattr("sdp._lowering.stages._SLOW", 0)
    with pytest.warns(RuntimeWarning, match=advice):
        sdp.solve(model)


def claims(risk, cost, law=None):
    step = sdp.Chance({"d": law or poisson(5)}, cost=cost, risk=risk)
    return sdp.Model(horizon=2, state={"x": range(3)}, steps=[step, sdp.Chance({})])


@pytest.mark.parametrize("risk", [sdp.Entropic(2), sdp.WorstCase()])
@pytest.mark.parametrize("law", [poisson(5), lambda t, x: poisson(t + x + 1)])
def test_risk_that_rests_on_a_cut_tail_is_reported(risk, law, operator):
    with pytest.warns(RuntimeWarning, match="far tail of a SciPy law"):
        sdp.solve(claims(risk, lambda x, d: d * (1 + x), law), keep_values=False)


@pytest.mark.filterwarnings("error")
def test_risk_that_does_not_reach_the_cut_is_silent_and_right(operator):
    mild = sdp.solve(claims(sdp.Entropic(0.1), lambda d: d))
    assert mild.value(1, x=0) == pytest.approx(5 * math.expm1(0.1) / 0.1, rel=1e-9)
    assert sdp.solve(claims(sdp.WorstCase(), lambda d: min(d, 9))).value(1, x=0) == 9
    assert sdp.solve(claims(sdp.WorstCase(), lambda d: d, binom(60, 0.5))).value(1, x=0) == 60
