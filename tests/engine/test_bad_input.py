import math
import random
import tracemalloc

import numpy as np
import pytest
import textbook
from scipy import sparse, stats

import sdp
from sdp import Chance, Decide

COIN = {0: 0.5, 1: 0.5}
DICE = random.Random(0)


def solved(*steps, **options):
    defaults = {"horizon": 3, "state": {"stock": range(4)}}
    return sdp.solve(sdp.Model(steps=list(steps), **defaults | options))


def order(**functions):
    return Decide({"order": range(3)}, **functions)


FAULTS = {
    r"Step 1 \(Decide order\): cost has the argument 'stok'.*Did you mean 'stock'": lambda: solved(
        order(cost=lambda stok: 0)
    ),
    r"argument 'demand', which names nothing that is known at this point": lambda: solved(
        order(cost=lambda demand: 0), Chance({"demand": COIN})
    ),
    r"Decide order\) at t=1, stock=2, order=1: cost gave NaN": lambda: solved(
        order(cost=lambda t, stock, order: math.nan if (t, stock, order) == (1, 2, 1) else 0)
    ),
    r"stock=2, order=2: then\['stock'\] gave stock=4.*range\(0, 4\).*Clipped": lambda: solved(
        order(then={"stock": lambda stock, order: stock + order})
    ),
    r"gave stock=0.5.*Grid": lambda: solved(order(then={"stock": lambda order: order / 2})),
    r"gave stock=-0.5.*Widen": lambda: solved(
        order(then={"stock": lambda stock: stock - 0.5}), state={"stock": sdp.Grid([0, 1])}
    ),
    r"stock=3, order=0: cost raised ZeroDivisionError": lambda: solved(
        order(cost=lambda stock, order: order / (stock - 3))
    ),
    r"cost gave None. Return a number": lambda: solved(order(cost=lambda: None)),
    r"cost gave '3'": lambda: solved(order(cost=lambda: "3")),
    r"allowed gave None": lambda: solved(order(allowed=lambda order: True if order else None)),
    r"'demand' comes in a later step": lambda: solved(
        order(cost=lambda demand: 0), Chance({"demand": COIN})
    ),
    r"The policy gave . and then .\. It must not be random": lambda: sdp.simulate(
        textbook.puterman(), lambda: DICE.randrange(2), start={"stock": 0}
    ),
    r"minus infinity": lambda: solved(order(cost=-math.inf)),
    r"Step 1 \(Chance demand\): the law of demand.*sum to 0.9, not 1": lambda: solved(
        Chance({"demand": {0: 0.5, 1: 0.4}})
    ),
    r"at stock=1: the law of demand.*sum to 2": lambda: solved(
        Chance({"demand": lambda stock: {0: 1, 1: stock}})
    ),
    r"at stock=0: the probabilities sum to 0.75": lambda: solved(
        Chance({"demand": range(3)}, probability=lambda stock: 0.25)
    ),
    r"gives 1 the probability -0.5": lambda: solved(Chance({"demand": {0: 1.5, 1: -0.5}})),
    r"continuous.*discretize": lambda: solved(Chance({"demand": stats.norm()})),
    r"SciPy rejects": lambda: solved(Chance({"demand": stats.poisson(-1)})),
    r"with its parameters set": lambda: solved(Chance({"demand": stats.poisson})),
    r"likely values": lambda: solved(Chance({"demand": stats.geom(1e-9)})),
    r"values but no probabilities": lambda: solved(Chance({"demand": range(3)})),
    r"discount gave -1": lambda: solved(Chance({"demand": COIN}, discount=-1)),
    r"both costs and rewards": lambda: solved(order(cost=1), terminal_reward=0),
    r"then sets 'stocks'.*Did you mean": lambda: solved(order(then={"stocks": 0})),
    r"'stock' names both": lambda: solved(Decide({"stock": range(2)})),
    r"'t' names both": lambda: solved(order(), state={"t": range(2)}),
    r"domain of 'stock'.*not a range or a sequence": lambda: solved(order(), state={"stock": 5}),
    r"listed twice": lambda: solved(order(), state={"stock": [1, 1]}),
    r"domain of 'order' is a function": lambda: solved(Decide({"order": lambda stock: [0]})),
    r"horizon must be a whole number": lambda: solved(order(), horizon=2.5),
    r"increasing order": lambda: sdp.Grid([2, 1]),
    r"Return a value for each of stock, cash": lambda: solved(
        order(then={("stock", "cash"): lambda: (0,)}), state={"stock": [0], "cash": [0]}
    ),
    r"leads to stock=3, which `possible` rules out": lambda: solved(
        order(then={"stock": 3}), possible=lambda stock: stock < 3
    ),
    r"no parameter 'set_up'.*'setup'": lambda: textbook.scarf().with_params(set_up=1),
    r"no variable 'stok'.*Choose from: stock": lambda: solved(order()).value(0, stok=1),
    r"stock=9 is not in its domain": lambda: solved(order()).value(0, stock=9),
    r"stock=-999 is not in its domain": lambda: sdp.solve(textbook.scarf()).value(0, stock=-999),
    r"no stage t=3.*0 to 2": lambda: solved(order()).action(3, stock=0),
    r"no stage t=-1": lambda: solved(order()).value(-1, stock=0),
    r"at t=2, stock=3: the policy picks order=1, which is not allowed": lambda: sdp.evaluate(
        textbook.puterman(), lambda: 1
    ),
    r"at t=0, stock=3: the policy picks order=1, which is not allowed": lambda: sdp.simulate(
        textbook.puterman(), {"order": 1}, start={"stock": 3}
    ),
    r"the policy picks order=7.*range\(0, 4\)": lambda: sdp.evaluate(
        textbook.puterman(), lambda: 7
    ),
    r"does not cover this state": lambda: sdp.evaluate(
        textbook.scarf(), sdp.solve(textbook.scarf(-9))
    ),
    r"state=1, action=0: the probabilities sum to 0.5": lambda: sdp.from_arrays(
        [[[1, 0], [0, 0.5]]], costs=[[0], [0]], horizon=1
    ),
    r"negative number or NaN": lambda: sdp.from_arrays(
        [[[2, -1], [0, 1]]], costs=[[0], [0]], horizon=1
    ),
    r"costs is nan at state=1, action=0": lambda: sdp.from_arrays(
        [np.eye(2)], costs=[[0], [np.nan]], horizon=1
    ),
    r"transpose\(1, 0, 2\)": lambda: sdp.from_arrays(np.ones((3, 2, 3)) / 3, costs=0, horizon=1),
    r"Give shape \(2, 1\)": lambda: sdp.from_arrays([np.eye(2)], costs=[[0, 0]], horizon=1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(sdp.ModelError, match=message):
        FAULTS[message]()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": dict.fromkeys("abc", range(10**4))}, r"1,000,000,000,000 states: 10,000 \(a\)"),
        ({"state": {"a": range(10**12)}}, "too large"),
        ({"state": dict.fromkeys("ab", range(10**6)), "possible": lambda a, b: a < b}, "limit"),
        ({"horizon": 10**10}, "too large"),
    ],
)
def test_an_oversized_model_is_refused_before_any_allocation(options, message):
    tracemalloc.start()
    with pytest.raises(sdp.ModelError, match=message):
        solved(order(), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_a_step_with_too_many_choices_is_refused():
    with pytest.raises(sdp.ModelError, match="Split it"):
        solved(Decide(dict.fromkeys("abcd", range(1000))))


def test_rounding_in_probabilities_is_accepted():
    thirds = np.full((1, 3, 3), 1 / 3, np.float32)
    best = sdp.solve(sdp.from_arrays(thirds, costs=np.ones((3, 1)), horizon=100))
    assert best.values(0) == pytest.approx(100, abs=1e-10)
    law = {0: 0.9, 1: 0.1, 2: 1 - 0.9 - 0.1}
    assert solved(Chance({"x": law}, cost=lambda x: 1 / (2 - x))).value(
        2, stock=0
    ) == pytest.approx(0.55)


def test_a_sparse_matrix_is_never_made_dense():
    states = 300_000  # dense, this would be 720 GB
    model = sdp.from_arrays([sparse.eye(states)], costs=np.ones((states, 1)), horizon=2)
    assert sdp.solve(model).value(0, state=5) == 2


def test_a_dead_state_has_no_action_and_makes_no_nan():
    transitions = [[[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0]]]
    best = sdp.solve(sdp.from_arrays(transitions, costs=[[1], [1], [np.inf]], horizon=3))
    assert best.values(0).tolist() == [3, 3, np.inf]
    assert best.actions(0)["action"].tolist() == [0, 0, None]
    with pytest.raises(sdp.ModelError, match="no action at t=0, state=2"):
        best.action(0, state=2)


def test_no_function_sees_a_forbidden_choice_or_an_impossible_outcome():
    best = solved(
        order(allowed=lambda stock, order: order < stock or order == 0 == stock, cost=1),
        Chance({"demand": lambda stock: {0: float(stock == 0), 1: float(stock > 0)}}),
        Chance({}, cost=lambda stock, order, demand: demand / (stock - order) if demand else 0),
    )
    assert best.values(2) == pytest.approx([1, 2, 1.5, 4 / 3])


def test_a_state_that_the_stage_never_reaches_is_no_fault():
    best = solved(
        Chance({}, then={"stock": lambda stock: min(stock, 2)}),
        Chance({"gift": COIN}, then={"stock": lambda stock, gift: stock + gift}),
        terminal_cost=lambda stock: stock,
    )
    assert best.value(2, stock=3) == 2.5


def test_a_tight_grid_shows_in_the_clamp_probability():
    model = sdp.Model(
        horizon=3,
        state={"heads": sdp.Clipped(range(2))},
        steps=[Chance({"toss": COIN}, then={"heads": lambda heads, toss: heads + toss})],
    )
    assert sdp.solve(model).clamp_probability(heads=0) == pytest.approx(0.5)  # two heads or more
    assert sdp.solve(textbook.scarf()).clamp_probability(stock=0) == 0
