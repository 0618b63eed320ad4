"""Arrays as users hold them, Gymnasium's wrappers, and what an infinite horizon refuses."""

import importlib
import math
import types

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium import wrappers
from gymnasium.envs.toy_text import FrozenLakeEnv, TaxiEnv
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP
from scipy import sparse

import sdp

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::PendingDeprecationWarning")
P = np.array([[[0.5, 0.5, 0], [0.25, 0.75, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1], [0, 1, 0]]])
R = np.array([[[0, 4, 7], [1, 0, 2], [3, 3, 1]], [[3, 0, 0], [9, 0, 2], [1, 120, 1]]])
HOLDERS = {
    "lists": lambda a: a.tolist(),
    "np.matrix": lambda a: [np.matrix(part) for part in a],
    "object matrices": lambda a: [np.matrix(part, object) for part in a],
    "float16": lambda a: a.astype(np.float16),
    "masked zeros": lambda a: np.ma.masked_equal(a, 0),
    "Fortran order": np.asfortranarray,
    "DataFrames": lambda a: [pd.DataFrame(part).convert_dtypes() for part in a],
    "sparse": lambda a: (sparse.lil_matrix(a[0]), sparse.dok_array(a[1])),
    "sparse in an array": lambda a: np.array([sparse.csc_matrix(part) for part in a], object),
    "sparse and dense": lambda a: [a[0].astype(np.float16), sparse.coo_array(a[1])],
    "one sparse array": sparse.coo_array,
    "by stage": lambda a: [[np.matrix(part) for part in a]] * 4,
}


def values(*arguments, source=sdp.from_arrays, **options):
    return sdp.solve(source(*arguments, **options)).values(0)


def recursion(transitions, rewards):
    value = np.zeros(transitions.shape[-1])
    for chances, paid in zip(transitions[::-1], rewards[::-1]):
        value = (chances * np.where(chances > 0, paid + value, 0)).sum(axis=2).max(axis=0)
    return value


EXPECTED = recursion(np.array([P] * 4), np.array([R] * 4))


@pytest.mark.parametrize("holder", HOLDERS)
def test_arrays_as_users_hold_them(holder):
    held, mean = HOLDERS[holder], np.matrix((P * R).sum(axis=2).T)
    assert values(held(P), rewards=mean, horizon=4) == pytest.approx(EXPECTED)
    assert values(P, transition_rewards=held(R), horizon=4) == pytest.approx(EXPECTED)
    assert values(held(P), transition_costs=held(-R), horizon=4) == pytest.approx(-EXPECTED)


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_payoffs_by_next_state_match_a_recursion(seed, moves_vary, pay_varies, base_varies, thin):
    random = np.random.default_rng(seed)
    chances = (random.random((3, 2, 4, 4)) < (0.2 if thin else 0.8)) + np.eye(4)
    chances /= chances.sum(axis=3, keepdims=True)
    paid, base = random.normal(size=(3, 2, 4, 4)), random.normal(size=(3, 4, 2))
    paid[:, 1][random.random((3, 4, 4)) < 0.1] = -np.inf
    paid[:, chances.max(axis=0) == 0] = np.nan  # it is never earned
    given, full = [], []
    for array, varies in [(chances, moves_vary), (paid, pay_varies), (base, base_varies)]:
        given.append(array if varies else array[0])
        full.append(np.broadcast_to(given[-1], array.shape))
    found = values(given[0], transition_rewards=given[1], rewards=given[2], horizon=3)
    assert found == pytest.approx(recursion(full[0], full[1] + full[2].swapaxes(1, 2)[..., None]))


def test_a_simulation_earns_the_payoff_of_the_move_that_it_makes():
    model = sdp.from_arrays(P[:1], transition_rewards=R[:1].astype(np.uint8), horizon=1)
    played = sdp.simulate(model, sdp.solve(model), start={"state": 0}, runs=50, seed=1)
    assert set(played.totals) == {0, 4}


def test_sparse_payoffs_stay_sparse():
    stay = [sparse.eye(100_000)]
    assert set(values(stay, transition_costs=stay, horizon=2)) == {2}
    with pytest.raises(sdp.ModelError, match="as transition_costs"):
        sdp.from_arrays(stay, costs=stay, horizon=2)


def test_other_forms_of_payoffs():
    thirds = [np.eye(3), np.full((3, 3), 1 / 3, np.float32)]
    for held in (thirds, [sparse.csr_array(part) for part in thirds], [list(map(list, thirds[1]))]):
        found = values(held, rewards=np.uint8([200] * 3), horizon=2, terminal=np.matrix([1] * 3))
        assert found == pytest.approx([401] * 3)
    for rewards in (
        sparse.csr_array([[0, 2**62], [1, 0], [0, 0]]),
        np.ma.masked_invalid([[-np.inf, 2**62], [1, 0], [0, 0]]),
    ):
        assert values(P, rewards=rewards, horizon=1).tolist() == [2**62, 1, 0]


def test_a_shape_that_could_mean_either_draws_a_warning():
    swap, rewards = [np.eye(2), np.eye(2)[::-1]], R[:, :2, :2]
    with pytest.warns(UserWarning, match="pass it as transition_rewards"):
        warned = values(swap, rewards=rewards, horizon=2)
    assert warned.tolist() == values([swap] * 2, rewards=rewards, horizon=2).tolist() == [13, 10]


def stay(state):
    return {"stay": {state: 1}}


ENDLESS, ONES = {"horizon": math.inf}, np.ones((3, 2))
REFUSED = [
    (r"filled\(-inf\)", P, {"rewards": np.ma.masked_equal(ONES, 1)}),
    (r"filled\(inf\)", P, {"costs": list(np.ma.masked_equal(ONES, 1))}),
    (r"filled\(0\)", list(np.ma.masked_equal(P, 1)), {"costs": ONES}),
    ("terminal has masked", P, {"costs": ONES, "terminal": np.ma.masked_equal([1, 2, 3], 1)}),
    ("2 dimensions", np.matrix(P[0]), {"costs": ONES}),
    ("labelled differently", [pd.DataFrame(P[0], columns=[2, 1, 0])], {"costs": ONES}),
    ("real numbers", [sparse.eye(3, dtype=complex)] * 2, {"costs": ONES}),
    ("real numbers", P, {"costs": [[10**400] * 2] * 3}),
    ("as transition_rewards", P, {"rewards": R}),
    ("not both", P, {"rewards": ONES, "transition_costs": R}),
    (r"shape of the transitions, \(2, 3, 3\)", P, {"transition_costs": R[:1]}),
    ("inf at action=0, state=0, next_state=0", P, {"transition_rewards": R + np.inf}),
    ("transition_costs has 2 stages", P, {"transition_costs": [R, R]}),
    ("transitions is given for 2 stages.*season", [P, P], {"costs": ONES, **ENDLESS}),
    ("costs is given for 2 stages", P, {"costs": [ONES, ONES], **ENDLESS}),
    ("transition_costs is given for 2", P, {"transition_costs": [R, R], **ENDLESS}),
    ("no last stage", P, {"costs": ONES, "terminal": [0, 0, 0], **ENDLESS}),
]


@pytest.mark.parametrize(("message", "transitions", "options"), REFUSED)
def test_unusable_arrays_are_refused(message, transitions, options):
    with pytest.raises(sdp.ModelError, match=message):
        sdp.from_arrays(transitions, **{"horizon": 4, **options})


def test_an_endless_search_refuses_what_needs_an_end():
    for message, successors, options in [
        ("successors reads t.*season", lambda t, state: stay(state), {}),
        ("cost reads t", stay, {"cost": lambda t: t}),
        ("no last stage", stay, {"terminal_reward": 1}),
        ("stopped at 50 states", lambda state: stay(state + 1), {"max_states": 50}),
        ("Return a finite number", stay, {"cost": lambda: 10**400}),
    ]:
        with pytest.raises(sdp.ModelError, match=message):
            sdp.explore(0, successors, **ENDLESS, **options)


def test_every_source_hands_on_an_infinite_horizon(monkeypatch):
    def received(states, actions, matrices, costs, *, horizon, discount, **options):
        return states.size, len(matrices), len(costs), horizon, discount, options.get("average")

    for name in ("arrays", "adapters", "explore"):
        monkeypatch.setattr(
            importlib.import_module(f"sdp._sources.{name}"), "matrix_model", received
        )
    ring = sdp.explore(0, lambda state: stay((state + 1) % 70), **ENDLESS, average=True)
    assert ring == (70, 1, 1, math.inf, 1, True)
    assert sdp.from_arrays(P, transition_costs=R, **ENDLESS) == (3, 1, 1, math.inf, 1, None)
    assert sdp.from_gymnasium(FrozenLakeEnv(), np.inf) == (16, 1, 1, math.inf, 1, None)
    pairs = DiscreteDP(np.ones(3), P[0], 0.9, range(3), [0] * 3)
    for ddp in (DiscreteDP(ONES, P.swapaxes(0, 1), 0.9), pairs):
        assert sdp.from_quantecon(ddp, math.inf) == (3, 1, 1, math.inf, 0.9, None)
        assert sdp.from_quantecon(ddp, math.inf, average=True) == (3, 1, 1, math.inf, 1, True)


def lake():
    return gymnasium.make("FrozenLake-v1", is_slippery=False)


class Corridor(gymnasium.Env):
    P = types.MappingProxyType({0: {0: [(1.0, 1, 5, True)]}, 1: {0: [(1.0, 1, 0, True)]}})

    def __init__(self, toll):
        self.toll = toll

    def reset(self, seed=None):
        return 0, {}

    def step(self, action):
        return 1, 5 - self.toll, True, False, {}


class WindyLake(FrozenLakeEnv):
    def step(self, action):
        return super().step(0)


@pytest.mark.parametrize(
    "env",
    [
        wrappers.RecordEpisodeStatistics(gymnasium.Wrapper(lake())),
        wrappers.TransformReward(lake(), lambda reward: 10 * reward - 1),
        wrappers.ClipReward(wrappers.TransformReward(lake(), lambda r: 10 * r + 1), 2, 3),
        Corridor(toll=0),
    ],
)
def test_the_value_is_what_playing_the_environment_earns(env):
    best = sdp.solve(sdp.from_gymnasium(env, 9))
    state, earned = env.reset(seed=0)[0], 0
    for t in range(9):
        state, reward, over, *_ = env.step(best.action(t, state=state)["action"])
        earned += reward
        if over:
            break
    assert best.value(0, state=0) == earned != 0


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        (TaxiEnv(fickle_passenger=True), "fickle_passenger"),
        (wrappers.TimeLimit(lake(), 5), "after 5 steps"),
        (wrappers.Autoreset(lake()), "Autoreset"),
        (wrappers.NormalizeReward(lake()), "NormalizeReward"),
        (wrappers.StickyAction(lake(), 0.5), "StickyAction"),
        (wrappers.TransformAction(lake(), lambda action: 3 - action, None), "TransformAction"),
        (wrappers.TransformReward(lake(), lambda r: r + np.random.rand()), "TransformReward"),
        (wrappers.TransformReward(LAKE := lake(), lambda r: LAKE.unwrapped.s), "TransformReward"),
        (WindyLake(), "WindyLake has a `step`"),
        (Corridor(toll=1), "Corridor has a `step`"),
    ],
)
def test_what_the_table_leaves_out_draws_a_warning(env, cause):
    with pytest.warns(UserWarning, match=cause):
        warned = values(env, 9, source=sdp.from_gymnasium)
    assert warned.tolist() == values(env.unwrapped.P, 9, source=sdp.from_gymnasium).tolist()
