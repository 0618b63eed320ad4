"""A function that is compiled must mean what it means in Python."""

import functools
import math

import numpy as np
import pytest
import textbook
from scipy import special

import sdp
from sdp._compiler import machine

RATE, PRICES, TABLE = 2, [1, 2, 3], {"rate": 3}
FLAGS, TENTHS = np.array([True, True, False]), np.arange(5) / 10
STATES = range(-200, 200)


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
        (sometimes_unset, "x=7.*UnboundLocalError"),
    ],
)
def test_what_raises_in_python_raises(function, error):
    with pytest.raises(sdp.ModelError, match=error):
        values(function)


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
