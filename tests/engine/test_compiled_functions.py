"""A function that is compiled must mean what it means in Python."""

import functools
import math

import numpy as np
import pytest
import textbook
from scipy import special

import sdp
from sdp._functions import calls as _calls
from sdp._functions import jit as _jit

RATE, PRICES, TABLE = 2, [1, 2, 3], {"rate": 3}
STATES = range(-200, 200)


@pytest.fixture(autouse=True)
def compiled_runs(monkeypatch):
    """Compiles whatever it can, with no spot check to fall back on. Lists the runs that finish."""
    finished, run = [], _jit.Compiled.__call__

    def spy(self, *arguments):
        results = run(self, *arguments)
        finished.extend([self] * (results is not None))
        return results

    monkeypatch.setattr(_calls, "_CALLS_WORTH_COMPILING", 0)
    monkeypatch.setattr(_calls, "_agrees_with_python", lambda *_: True)
    monkeypatch.setattr(_jit.Compiled, "__call__", spy)
    return finished


def values(function, **params):
    step = sdp.Chance({}, cost=function)
    model = sdp.Model(horizon=1, state={"x": STATES}, steps=[step], params=params)
    return sdp.solve(model).values(0).tolist()


def helper(x, shift=RATE):
    return abs(x) + shift


def with_a_loop(x):
    total = 0
    for price in PRICES:
        total += price * x
    return total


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
        with_a_loop,
    ],
)
def test_plain_functions_are_compiled(function, compiled_runs):
    assert values(function) == pytest.approx([function(x) for x in STATES], rel=1e-14)
    assert compiled_runs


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
        lambda x: TABLE["rate"] * x,
        lambda x: special.expit(x),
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


def test_changed_globals_and_closures_are_seen(monkeypatch, compiled_runs):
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
    assert len(compiled_runs) == 4


def test_new_parameters_compile_nothing(compiled_runs):
    def cost(x, scale, prices, shift):
        return scale * prices[x % 2] + shift

    for scale, prices, shift in [(1, [1.0, 2.0], 0), (3, [5.0, 7.0, 9.0], 1)]:
        found = values(functools.partial(cost, shift=shift), scale=scale, prices=prices)
        assert found[:2] == [scale * prices[0] + shift, scale * prices[1] + shift]
    assert compiled_runs[0] is compiled_runs[1]


def test_a_parameter_changes_the_answer_and_not_the_model():
    shop = textbook.scarf()
    cheap = sdp.solve(shop.with_params(setup=0))
    assert cheap.action(0, stock=20)["order"] > 0 == sdp.solve(shop).action(0, stock=20)["order"]
