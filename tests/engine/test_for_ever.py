"""Infinite horizons, against QuantEcon, linear programs, closed forms and published values."""

import math
import pickle

import gymnasium
import numpy as np
import pytest
from forcing import force
from plain import Plain, as_model
from quantecon.markov import DiscreteDP
from random_models import random_spec
from scipy import optimize, stats

import sdp


def random_arrays(seed, states=None):
    """Transitions (A, S, S) that are sparse but reach state 0 from anywhere, and costs (S, A)."""
    rng = np.random.default_rng(seed)
    states, actions = states or rng.choice([2, 7, 40]), rng.integers(1, 5)
    chances = rng.random((actions, states, states))
    chances *= rng.random(chances.shape) < 3 / states
    chances[:, :, 0] += 0.02
    return chances / chances.sum(axis=2, keepdims=True), rng.normal(seed % 3, 5, (states, actions))


def for_ever(steps, state, **options):
    return sdp.Model(horizon=math.inf, state=state, steps=steps, **options)


@pytest.mark.parametrize("discount", [0, 0.5, 0.95, 0.9999])
@pytest.mark.parametrize("seed", range(8))
def test_discounted_values_match_quantecons_policy_iteration(seed, discount):
    chances, costs = random_arrays(seed, states=500 if seed == 0 else None)
    peer = DiscreteDP(-costs, chances.transpose(1, 0, 2), discount)
    expected = peer.solve("policy_iteration")
    for model in (
        sdp.from_arrays(chances, rewards=-costs, horizon=math.inf, discount=discount),
        sdp.from_quantecon(peer, horizon=math.inf),
    ):
        best, scale = sdp.solve(model), np.abs(expected.v).max()
        assert best.error <= 1e-9 * scale
        assert (
            np.abs(best.values() - expected.v).max() <= best.error + 1e-15 / (1 - discount) * scale
        )
        assert np.array_equal(best.actions()["action"], expected.sigma)


@pytest.mark.parametrize("seed", range(10))
def test_a_loose_tolerance_still_bounds_the_true_error(seed):
    chances, costs = random_arrays(seed, states=450)
    expected = DiscreteDP(-costs, chances.transpose(1, 0, 2), 0.99).solve("policy_iteration").v
    model = sdp.from_arrays(chances, rewards=-costs, horizon=math.inf, discount=0.99)
    rough = sdp.solve(model, tolerance=0.3)
    assert np.abs(rough.values() - expected).max() <= rough.error + 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_the_average_cost_matches_the_linear_program(seed):
    chances, costs = random_arrays(seed, states=450 if seed == 0 else None)
    actions, states, _ = chances.shape
    balance = np.tile(np.eye(states), actions) - chances.reshape(-1, states).T
    program = optimize.linprog(
        costs.T.ravel(),
        A_eq=np.vstack([balance, np.ones(actions * states)]),
        b_eq=[0] * states + [1],
    )
    model = sdp.from_arrays(chances, costs=costs, horizon=math.inf, average=True)
    best = sdp.solve(model)
    assert best.gain == pytest.approx(program.fun, abs=1e-7)
    assert best.values()[0] == 0
    backed_up = (costs + (chances @ best.values()).T).min(axis=1)
    assert backed_up == pytest.approx(best.values() + best.gain, abs=1e-7)
    shares = best.stationary_distribution(state=1)
    paid = costs[shares["state"], best.actions()["action"][shares["state"]]]
    assert paid @ shares["probability"] == pytest.approx(best.gain, abs=1e-8)
    assert sdp.evaluate(model, best).gain == pytest.approx(best.gain, abs=1e-8)


@pytest.mark.filterwarnings("ignore:The value at")
@pytest.mark.parametrize("kind", ["tables", "loops"])
@pytest.mark.parametrize("seed", [*range(300, 311), 312, 315, 321])
def test_random_models_with_stops_and_risk_match_a_long_plain_recursion(seed, kind, monkeypatch):
    force(kind, monkeypatch)
    spec = random_spec(seed, compiled=0.8, stops=seed % 2, risks=seed % 3 == 0, timed=False)
    spec = {k: v for k, v in spec.items() if not k.startswith("terminal")} | {"discount": 0.4}
    model, plain = as_model(spec | {"horizon": math.inf}), Plain(spec | {"horizon": 30})
    best = sdp.solve(model)
    for t in reversed(range(30)):  # so that the recursion stays shallow
        expected = [plain.value(t, **state) for state in plain.states()]
    for solution in (best, sdp.evaluate(model, best), pickle.loads(pickle.dumps(best))):
        found = [solution.value(**state) for state in plain.states()]
        assert found == pytest.approx(expected, abs=solution.error + 1e-10)


def lost_sales(lead, penalty):
    pipe = [f"q{k}" for k in range(1, lead)]
    moves = {a: sdp.bind(lambda q: q, q=b) for a, b in zip(pipe, [*pipe[1:], "order"])}
    sell = sdp.Chance(
        {"d": stats.poisson(5)},
        cost=lambda x, d: max(x - d, penalty * (d - x)),
        then={"x": lambda x, d, q1: min(max(x - d, 0) + q1, 36), **moves},
    )
    state = {"x": range(37), **dict.fromkeys(pipe, range(14))}
    return for_ever([sdp.Decide({"order": range(14)}), sell], state, average=True)


@pytest.mark.parametrize(
    ("lead", "penalty", "cost"),
    [(2, 4, 4.395), (3, 4, 4.599), (4, 4, 4.729), (2, 9, 6.094), (3, 9, 6.531), (4, 9, 6.836)],
)
def test_lost_sales_cost_what_the_literature_says(lead, penalty, cost):
    assert sdp.solve(lost_sales(lead, penalty)).gain == pytest.approx(cost, abs=5e-4)


def test_the_reservation_wage_of_job_search(operator):
    offers = dict(zip(np.linspace(10, 60, 51), stats.betabinom(50, 200, 100).pmf(range(51))))
    choose = sdp.Decide(
        {"accept": [False, True]},
        reward=lambda wage, accept: wage / (1 - 0.99) if accept else 25,
        stop=lambda accept: accept,
    )
    model = for_ever([sdp.Chance({"wage": offers}), choose], {"idle": [True]}, discount=0.99)
    best = sdp.solve(model)
    waiting = best.action_values(idle=True, wage=10.0)[False]
    assert waiting * (1 - 0.99) == pytest.approx(47.3164997665, abs=1e-9)
    assert [best.action(idle=True, wage=w)["accept"] for w in (47.0, 48.0)] == [False, True]
    runs = sdp.simulate(model, best, start={"idle": True}, stages=2000, runs=2000, seed=0)
    assert abs(runs.mean - best.value(idle=True)) < 4 * runs.stderr


@pytest.mark.parametrize("size", [2, 24, 3000])
def test_a_periodic_chain(size, operator):
    turn = sdp.Chance({}, cost=lambda x: x == 0, then={"x": lambda x: (x + 1) % size})
    near = sdp.solve(for_ever([turn], {"x": range(size)}, discount=0.9999))
    assert abs(near.value(x=0) - 1 / -math.expm1(size * math.log(0.9999))) <= near.error + 1e-11
    best = sdp.solve(for_ever([turn], {"x": range(size)}, average=True))
    assert abs(best.gain - 1 / size) <= best.error <= 1e-9 / size
    assert best.stationary_distribution(x=1)["probability"].tolist() == pytest.approx(
        [1 / size] * size
    )


@pytest.mark.parametrize("size", [10, 1000])
def test_the_gamblers_ruin_lasts_as_its_closed_form_says(size, operator):
    bet = sdp.Chance(
        {"win": {-1: 0.5, 1: 0.5}},
        cost=1,
        stop=lambda x, win: x + win in (0, size),
        then={"x": lambda x, win: x + win},
    )
    best, x = sdp.solve(for_ever([bet], {"x": range(1, size)})), np.arange(1, size)
    assert np.abs(best.values() - x * (size - x)).max() <= best.error <= 1e-9 * size**2


def test_a_discount_within_a_step_allows_none_outside():
    wait = sdp.Chance({"long": {0: 0.5, 1: 0.5}}, cost=1, discount=lambda long: 0.5 if long else 1)
    assert sdp.solve(for_ever([wait], {"s": [0]})).value(s=0) == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "state", "value"),
    [("FrozenLake-v1", 0, 14 / 17), ("CliffWalking-v1", 36, -13), ("FrozenLake8x8-v1", 0, 1)],
)
def test_episodes_with_no_discount(name, state, value):
    model = sdp.from_gymnasium(gymnasium.make(name).unwrapped, horizon=math.inf)
    best = sdp.solve(model)
    assert best.value(state=state) == pytest.approx(value, abs=1e-8)
    assert sdp.evaluate(model, best).value(state=state) == pytest.approx(value, abs=1e-8)


def test_exploring_for_ever():
    def moves(state):
        return {"wait": {state: 1}, "turn": {(state + 1) % 5: 0.5, state: 0.5}}

    model = sdp.explore(0, moves, horizon=math.inf, discount=0.5, reward=lambda state: state == 1)
    assert sdp.solve(model).value(state=0) == pytest.approx(2 / 3)


def test_a_state_from_which_the_process_cannot_go_on_is_infinite():
    step = sdp.Decide(
        {"to": range(3)},
        allowed=lambda x, to: to != x > 0,
        cost=lambda to: to,
        then={"x": lambda to: to},
    )
    best = sdp.solve(for_ever([step], {"x": range(3)}, average=True))
    assert (best.gain, best.value(x=0), best.value(x=1)) == (pytest.approx(1.5), math.inf, 0)


STAY = sdp.Chance({}, cost=lambda x: x)


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        ([sdp.Chance({}, cost=lambda t: t)], {"discount": 0.9}, "reads t.*season"),
        ([STAY], {"discount": 0.9, "terminal_cost": lambda x: x}, "terminal"),
        ([STAY], {}, "discount"),
        ([sdp.Chance({}, cost=1, stop=lambda x: x == 0)], {}, "diverges"),
        ([sdp.Decide({"go": [0, 1]}, reward=1, stop=lambda go: go)], {}, "diverges"),
        ([STAY], {"average": True}, "depends on the start"),
        ([sdp.Chance({}, cost=1, risk=sdp.WorstCase())], {"average": True}, "risk"),
        ([STAY], {"average": True, "discount": 0.9}, "discount"),
    ],
)
def test_bad_input_names_its_cause(steps, options, message):
    with pytest.raises(sdp.ModelError, match=message):
        sdp.solve(for_ever(steps, {"x": range(3)}, **options))


@pytest.mark.parametrize("tail", [0, 1.5, math.nan, "a"])
def test_a_tail_must_be_a_share(tail):
    with pytest.raises(sdp.ModelError, match="tail"):
        sdp.CVaR(tail)


def test_a_tolerance_that_is_not_reached_is_reported():
    chances, costs = random_arrays(1, states=30)
    model = sdp.from_arrays(chances, costs=costs, horizon=math.inf, discount=0.9)
    with pytest.warns(RuntimeWarning, match="did not reach its tolerance"):
        assert sdp.solve(model, tolerance=1e-18).error < 1e-10


def test_near_ties_do_not_keep_a_total_from_its_tolerance():
    """Far from the walls, going north and going east differ by less and less."""
    size = 200
    walk = sdp.Chance(
        {"slip": {True: 0.2, False: 0.8}},
        cost=1,
        stop=lambda x, y: x == y == size - 1,
        then={
            "x": lambda x, north, slip: x + (north == slip),
            "y": lambda y, north, slip: y + (north != slip),
        },
    )
    state = dict.fromkeys("xy", sdp.Clipped(range(size)))
    steps = [sdp.Decide({"north": [True, False]}), walk]
    best = sdp.solve(for_ever(steps, state))
    long = sdp.solve(sdp.Model(horizon=1500, state=state, steps=steps), keep_values=False)
    assert np.abs(best.values() - long.values(0)).max() <= best.error < 1e-10 * best.values().max()


def test_near_ties_do_not_keep_an_average_from_its_tolerance():
    top = 200

    def moved(a, b, event, first):
        if event == "arrival":
            return min(a + first, top), min(b + 1 - first, top)
        return (max(a - 1, 0), b) if event == "a" else (a, max(b - 1, 0))

    events = {"event": {"arrival": 0.48, "a": 0.3, "b": 0.22}}
    steps = [
        sdp.Decide({"first": [1, 0]}),
        sdp.Chance(events, cost=lambda a, b: a + b, then={("a", "b"): moved}),
    ]
    best = sdp.solve(for_ever(steps, dict.fromkeys("ab", range(top + 1)), average=True))
    shares = best.stationary_distribution(a=0, b=0)
    assert best.error <= 1e-9 * best.gain
    assert best.gain == pytest.approx((shares["a"] + shares["b"]) @ shares["probability"])


def test_the_error_covers_large_costs_that_cancel_within_a_stage():
    turn = sdp.Chance({}, cost=lambda x: 0.1 * x, then={"x": lambda x: 1 - x})
    steps = [sdp.Chance({}, cost=-1e9), turn, sdp.Chance({}, cost=1e9)]
    with pytest.warns(RuntimeWarning, match="did not reach its tolerance"):
        best = sdp.solve(for_ever(steps, {"x": [0, 1]}, discount=0.9))
    assert abs(best.value(x=0) - 0.09 / 0.19) <= best.error < 1e-4


def test_a_penalty_that_is_never_paid_does_not_widen_the_error():
    steps = [
        sdp.Decide({"rash": [1, 0]}, then={"x": lambda rash: rash}),
        sdp.Chance({}, cost=lambda x: 1e15 if x else 1),
    ]
    best = sdp.solve(for_ever(steps, {"x": [0, 1]}, discount=0.9))
    assert abs(best.value(x=1) - 10) <= best.error < 1e-10


@pytest.mark.parametrize("horizon", [400, math.inf])
def test_a_stopping_problem_needs_no_state(horizon, operator):
    offer = sdp.Chance({"offer": {90: 0.3, 100: 0.4, 110: 0.2, 120: 0.1}}, reward=-2)
    answer = sdp.Decide(
        {"take": [False, True]}, reward=lambda offer, take: offer * take, stop=lambda take: take
    )
    best = sdp.solve(sdp.Model(horizon=horizon, state={}, steps=[offer, answer]))
    for solution in (best, pickle.loads(pickle.dumps(best))):
        assert solution.value(0) == pytest.approx((22 + 12 - 2) / 0.3)
        assert solution.action(0, offer=100) == {"take": False}
        assert solution.distribution(2)["probability"].tolist() == pytest.approx([1, 0.7, 0.49])
