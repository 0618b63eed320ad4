"""A function that is compiled must mean what it means in Python."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
import textbook
from plain import Plain, as_model
from scipy import special, stats

import sdp
from sdp._compiler import machine

RATE, PRICES, TABLE = 2, [1, 2, 3], {"rate": 3}
FLAGS, TENTHS = np.array([True, True, False]), np.arange(5) / 10
STATES = range(-200, 200)
FRAME = pd.DataFrame({"price": [1.5, 2.25, 4.0], "units": [3, 1, 2]}, index=[2, 0, 1])
DEMAND = stats.nbinom(4, 0.3, loc=1)


@pytest.fixture(autouse=True)
def _compile_everything(monkeypatch, operator):
    monkeypatch.setattr("sdp._functions.calls._CALLS_WORTH_COMPILING", 0)


def model_of(function, **params):
    step = sdp.Chance({}, cost=function)
    return sdp.Model(horizon=1, state={"x": STATES}, steps=[step], params=params)


def values(function, **params):
    return sdp.solve(model_of(function, **params)).values(0).tolist()


def helper(x, shift=RATE):
    return abs(x) + shift


def with_a_loop(x):
    total = 0
    for price in PRICES:
        total += price * x
    return total


def oldest_first(x):
    stock = x % 3, x % 5, x % 7
    left, demand = list(stock), abs(x) % 11
    for age in range(len(left)):
        used = min(left[age], demand)
        left[age] -= used
        demand -= used
    return sum(left) + 10 * demand


def float_into_integers(x):
    box = [0, 0]
    box[x % 2] = 2.5
    return box[0]


def sometimes_unset(x):
    if x != 7:
        y = x
    return y


@pytest.mark.parametrize(
    "function",
    [
        lambda x: max(x, 10 * (3 - x)) if x else RATE,
        lambda x: x // 7 + x % -3 + x / 4 + x**2,
        lambda x: math.exp(x / 100) + np.sqrt(abs(x)) + round(x / 2) + math.floor(x / 3),
        lambda x: PRICES[x % 3 - 1] + helper(x) + (x > 0) + (x > 5),
        lambda x: FLAGS[x % 3] + FLAGS[x % 2],
        lambda x: (x / 2 in PRICES) + (x / 10 in (0.1, 0.3)),
        lambda x: int(sum(TENTHS[k] for k in range(x % 6)) * 10),
        lambda x: TABLE["rate"] * special.expit(x / 7),
        lambda x: FRAME.price[x % 3] * x + FRAME["units"].iloc[x % 2] + FRAME.price.max(),
        lambda x: FRAME.loc[x % 3, "price"] + FRAME.iloc[x % 3].units + FRAME.values[x % 2, 0] * x,
        lambda x: FRAME.units.get(x, 7) + (x in FRAME.price) + len(FRAME),
        lambda x: stats.poisson.pmf(x % 9, math.exp(x / 70)) + stats.poisson(3).cdf(2),
        lambda x: stats.binom(abs(x), p=0.3).sf(x / 4) - DEMAND.cdf(x) * DEMAND.pmf(x % 5),
        with_a_loop,
        oldest_first,
        float_into_integers,
    ],
)
def test_plain_functions_are_compiled_to_the_last_digit(function):
    assert values(function) == [float(function(x)) for x in STATES]
    assert sdp.explain(model_of(function))["python"].tolist() == [""]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x**9 / 1e9,
        lambda x: x * 2**40 * 2**40 % 7,
        lambda x: 2**x,
        lambda x: (1 << abs(x)) % 5,
        lambda x: int(x * 1e30) % 7,
        lambda x: round(x * 0.005, 2),
        lambda x: len(PRICES * abs(x)),
        lambda x: sum(PRICES + PRICES) + max(PRICES * 2) * x,
        lambda x: max(0, math.inf * x),
        lambda x: len(str(x)),
        lambda x: stats.geom.pmf(x, 0.1) + stats.poisson(abs(x)).mean(),
    ],
)
def test_where_compiled_code_would_differ_python_decides(function):
    assert values(function) == [float(function(x)) for x in STATES]


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: PRICES[abs(x) // 60], "IndexError"),
        (lambda x: max(0, math.sqrt(x)), "ValueError"),
        (lambda x: min(1, math.exp(9 * x)), "OverflowError"),
        (lambda x: 1 // x, "ZeroDivisionError"),
        (lambda x: FRAME.price[abs(x) // 60], "KeyError"),
        (lambda x: stats.poisson.pmf(x), "TypeError"),
        (sometimes_unset, "x=7.*UnboundLocalError"),
    ],
)
def test_what_raises_in_python_raises(function, error):
    with pytest.raises(sdp.ModelError, match=error):
        values(function)


@pytest.mark.parametrize(
    "law",
    [
        lambda t, x: stats.poisson(0.3 * x + t),
        lambda t, x: stats.binom(p=1 / (t + 2), n=x, loc=-1),
        lambda t, x: stats.randint(t, x + 4 if x % 2 else 9.0),
        lambda t, x: stats.poisson(x) if t else stats.binom(x, 0.5),
    ],
)
def test_a_scipy_law_that_is_never_built_is_the_same_law(law, monkeypatch):
    step = sdp.Chance({"d": law}, cost=lambda d: d * d)
    model, found = sdp.Model(horizon=3, state={"x": range(8)}, steps=[step]), []
    for patience in (0, math.inf):
        monkeypatch.setattr("sdp._functions.calls._LAWS_WORTH_COMPILING", patience)
        found.append(sdp.solve(model).values(0).tolist())
    moments = [sum(law(t, x).var() + law(t, x).mean() ** 2 for t in range(3)) for x in range(8)]
    assert found[0] == found[1] == pytest.approx(moments, rel=1e-9)


@pytest.mark.parametrize("table", [0, 10**6])
def test_a_binomial_law_is_worked_out_in_the_loop(table, monkeypatch):
    monkeypatch.setattr("sdp._lowering.looping._FEW_LAWS", 0)
    monkeypatch.setattr("sdp._functions.distributions._MOST_POINTS", table)

    def thinning(law):
        step = sdp.Chance({"k": law}, cost=lambda k: k * k, then={"n": lambda n, k: n - k})
        return sdp.Model(horizon=3, state={"n": range(0, 261)}, steps=[step])

    # At t=0 none go, at t=1 each goes with chance 1/2, and at t=2 all the rest go.
    best, n = sdp.solve(thinning(lambda t, n: stats.binom(n, p=t / 2))), np.arange(261)
    assert best.values(0) == pytest.approx(2 * (n / 4 + n * n / 4), rel=1e-12)
    chances = best.distribution(n=4).query("t == 2")["probability"]
    assert chances.tolist() == pytest.approx(np.array([1, 4, 6, 4, 1]) / 16)
    with pytest.raises(sdp.ModelError, match="parameters that SciPy rejects"):
        sdp.solve(thinning(lambda t, n: stats.binom(n, n / 259)))


def test_outcomes_that_separate_still_may_not_land_on_the_impossible():
    def wards(least):
        leave = sdp.Chance(
            {"i": lambda a: stats.binom(a, 0.2), "j": lambda b: stats.binom(b, 0.5)},
            cost=lambda a, b: a + 3 * b,
            then={"a": lambda a, i: a - i, "b": lambda b, j: b - j},
        )
        return sdp.Model(
            horizon=2,
            state=dict.fromkeys("ab", range(21)),
            possible=lambda a, b: least <= a + b <= 20,
            steps=[leave],
        )

    assert sdp.solve(wards(0)).value(0, a=10, b=6) == pytest.approx(28 + 8 + 9)
    with pytest.raises(sdp.ModelError, match="possible"):
        sdp.solve(wards(1))


@pytest.mark.parametrize("stop", [0.1, lambda x: 0.25 if x == 7 else 0.0])
def test_a_probability_is_not_taken_for_a_stop(stop):
    model = sdp.Model(horizon=2, state={"x": STATES}, steps=[sdp.Chance({}, cost=1, stop=stop)])
    with pytest.raises(sdp.ModelError, match="not a probability"):
        sdp.solve(model)


def test_a_bad_parameter_is_named_in_a_law_that_is_never_built(monkeypatch):
    monkeypatch.setattr("sdp._functions.calls._LAWS_WORTH_COMPILING", 0)
    step = sdp.Chance({"d": lambda x: stats.poisson(6 - x)}, cost=lambda d: d)
    with pytest.raises(sdp.ModelError, match=r"x=7.*parameters that SciPy rejects"):
        sdp.solve(sdp.Model(horizon=1, state={"x": range(8)}, steps=[step]))


def test_a_probability_may_ask_scipy_about_the_stage():
    def chance(t, x, won):
        return stats.binom.pmf(won, 3, (t + x + 1) / 12)

    step = sdp.Chance({"won": range(4)}, probability=chance, reward=lambda won: won)
    best = sdp.solve(sdp.Model(horizon=4, state={"x": range(8)}, steps=[step]))
    assert best.values(0) == pytest.approx([(10 + 4 * x) / 4 for x in range(8)], rel=1e-12)


def test_tuples_as_states_are_found_by_compiled_code():
    shelves = [(a, b) for a in range(-2, 20) for b in range(3, 20) if a + b < 25]

    def turned(shelf, d):
        return max(shelf[0] - d, -2), max(shelf[1] - 1, 3) + (sum(shelf) < 9) * d

    def spec(then):
        step = sdp.Chance(
            {"d": {0: 0.5, 2: 0.5}}, cost=lambda shelf: shelf[0] * shelf[1], then=then
        )
        return {"horizon": 3, "state": {"shelf": shelves}, "steps": [step]}

    best, plain = sdp.solve(as_model(spec({"shelf": turned}))), Plain(spec({"shelf": turned}))
    assert best.values(0) == pytest.approx([plain.value(0, shelf=shelf) for shelf in shelves])
    for wrong in (lambda shelf: (shelf[0], 19), lambda shelf: (shelf[0], shelf[1] - 1)):
        with pytest.raises(sdp.ModelError, match="shelf"):
            sdp.solve(as_model(spec({"shelf": wrong})))


def test_changed_globals_and_closures_are_seen(monkeypatch):
    weights, offset = np.ones(2), 0

    def cost(x):
        return RATE * x + weights[1] + offset

    assert values(cost)[-1] == 2 * 199 + 1
    monkeypatch.setitem(globals(), "RATE", 5)
    assert values(cost)[-1] == 5 * 199 + 1
    weights[1] = 4
    assert values(cost)[-1] == 5 * 199 + 4
    offset = 100
    assert values(cost)[-1] == 5 * 199 + 104


def test_new_parameters_compile_nothing():
    def cost(x, scale, prices, shift):
        return scale * prices[x % 2] + shift

    compilations = []
    for scale, prices, shift in [(3, [1.5, 2.5], 4), (6, [5.0, 7.0], 9)]:
        found = values(functools.partial(cost, shift=shift), scale=scale, prices=prices)
        assert found[:2] == [scale * prices[0] + shift, scale * prices[1] + shift]
        compilations.append(machine.compiled.cache_info())
    assert compilations[1].misses == compilations[0].misses
    assert compilations[1].hits > compilations[0].hits


def test_a_slow_function_in_python_is_named_once_with_its_line(monkeypatch):
    monkeypatch.setattr("sdp._functions.calls._SLOW", 1e-9)

    def cost(x):
        return len(f"{x}")

    reason = rf"an f-string, at line {cost.__code__.co_firstlineno + 1} of test_compiled"
    with pytest.warns(RuntimeWarning, match=reason) as warnings:
        assert values(cost)[0] == 4
    assert len(warnings) == 1
    assert sdp.explain(model_of(cost))["python"].str.contains(reason).all()


def test_a_parameter_changes_the_answer_and_not_the_model():
    shop = textbook.scarf()
    cheap = sdp.solve(shop.with_params(setup=0))
    assert cheap.action(0, stock=20)["order"] > 0 == sdp.solve(shop).action(0, stock=20)["order"]
