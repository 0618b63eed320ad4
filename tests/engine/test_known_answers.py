import gymnasium
import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse, stats

import sdp

pytestmark = pytest.mark.filterwarnings("ignore:infinite horizon solution methods")


def test_scarf():
    best = sdp.solve(textbook.scarf())
    assert best.value(0, stock=0) == pytest.approx(332.17674251, abs=5e-9)
    assert best.action(0, stock=0) == {"order": 67}


def test_puterman():
    best = sdp.solve(textbook.puterman())
    assert best.values(0) * 16 == pytest.approx([67, 129, 194, 227], abs=1e-12)
    assert best.actions(0)["order"].tolist() == [3, 0, 0, 0]
    assert best.action_values(0, stock=1) == pytest.approx({0: 129 / 16, 1: 98 / 16, 2: 99 / 16})


def test_a_decision_after_chance_sees_the_outcome():
    """Selling to the best of three offers, each uniform on 1..4: thresholds 3, then 2.5."""
    model = sdp.Model(
        horizon=3,
        state={"sold": [False, True]},
        steps=[
            sdp.Chance({"offer": stats.randint(1, 5)}),
            sdp.Decide(
                {"sell": [False, True]},
                allowed=lambda sold, sell: not (sold and sell),
                reward=lambda sell, offer: sell * offer,
                then={"sold": lambda sold, sell: sold or sell},
            ),
        ],
    )
    best = sdp.solve(model)
    assert best.value(0, sold=False) == pytest.approx(3.25)
    sells = [best.action(1, sold=False, offer=offer)["sell"] for offer in (1, 2, 3, 4)]
    assert sells == [False, False, True, True]


def test_a_grid_is_exact_for_a_linear_value_and_acts_between_its_points():
    model = sdp.Model(
        horizon=2,
        state={"level": sdp.Grid(np.linspace(0, 4, 5))},
        steps=[
            sdp.Decide(
                {"keep": [1.0, 0.3]},
                reward=lambda level, keep: 2 * level * (1 - keep) - (keep < 1),
                then={"level": lambda level, keep: level * keep},
            )
        ],
        terminal_reward=lambda level: level,
    )
    best = sdp.solve(model)
    assert best.value(1, level=3.5) == pytest.approx(1.7 * 3.5 - 1)
    assert [best.action(1, level=x)["keep"] for x in (1.4, 1.45)] == [1.0, 0.3]  # 0.7 x = 1


def random_arrays(seed, states, actions):
    rng = np.random.default_rng(seed)
    shape = actions, states, states
    transitions = rng.random(shape) * (rng.random(shape) < rng.choice([0.2, 1])) + np.eye(states)
    rewards = rng.normal(size=(states, actions))
    rewards[:, 1:][rng.random((states, actions - 1)) < 0.3] = -np.inf
    return transitions / transitions.sum(axis=2, keepdims=True), rewards, rng.normal(size=states)


@given(st.integers(0, 999), st.integers(1, 12), st.integers(1, 4), st.sampled_from([0, 0.9, 1]))
def test_arrays_match_quantecon(seed, states, actions, discount):
    transitions, rewards, terminal = random_arrays(seed, states, actions)
    product = DiscreteDP(rewards, transitions.transpose(1, 0, 2), discount)
    values, policy = backward_induction(product, 4, terminal)
    common = {"horizon": 4, "discount": discount}
    matrices = [sparse.csr_matrix(matrix) for matrix in transitions]
    for sign, model in [
        (1, sdp.from_arrays(transitions, rewards=rewards, terminal=terminal, **common)),
        (-1, sdp.from_arrays(matrices, costs=-rewards, terminal=-terminal, **common)),
        (1, sdp.from_quantecon(product, 4, terminal=terminal)),
        (1, sdp.from_quantecon(product.to_sa_pair_form(), 4, terminal=terminal)),
        (1, sdp.from_quantecon(product.to_sa_pair_form(sparse=False), 4, terminal=terminal)),
    ]:
        best = sdp.solve(model)
        for t in range(4):
            assert sign * best.values(t) == pytest.approx(values[t], abs=1e-10)
            assert best.actions(t)["action"].tolist() == policy[t].tolist()


def test_arrays_may_vary_by_stage_and_can_be_simulated():
    stages = [random_arrays(seed, 6, 3) for seed in range(4)]
    values = np.zeros(6)
    for transitions, rewards, _ in reversed(stages):
        values = (rewards + (transitions @ values).T).max(axis=1)
    transitions, rewards, _ = map(np.array, zip(*stages))
    mixed = [list(map(sparse.csr_array, transitions[0])), *transitions[1:]]
    for form in (transitions, mixed):
        model = sdp.from_arrays(form, rewards=rewards, horizon=4)
        best = sdp.solve(model)
        assert best.values(0) == pytest.approx(values, abs=1e-12)
        runs = sdp.simulate(model, best, start={"state": 2}, seed=0)
        assert abs(runs.mean - values[2]) < 4 * runs.stderr
        assert best.distribution(state=2).groupby("t")[
            "probability"
        ].sum().tolist() == pytest.approx([1] * 5)


def test_a_model_keeps_its_own_copy_of_the_arrays():
    transitions, rewards, _ = random_arrays(1, 5, 2)
    model = sdp.from_arrays(transitions, rewards=rewards, horizon=3)
    before = sdp.solve(sdp.from_arrays(transitions, rewards=rewards, horizon=3)).values(0)
    transitions[:], rewards[:] = 0, 0
    assert sdp.solve(model).values(0).tolist() == before.tolist()


def toy_text(prefix):
    return gymnasium.make(
        max(name for name in gymnasium.registry if name.startswith(prefix + "-v"))
    )


@pytest.mark.parametrize("name", ["FrozenLake", "Taxi", "CliffWalking"])
def test_gymnasium_tables(name):
    env = toy_text(name)
    table, values = env.unwrapped.P, np.zeros(len(env.unwrapped.P))
    for _ in range(20):
        values = [
            max(
                sum(
                    p * (reward + (0 if over else values[after]))
                    for p, after, reward, over in moves
                )
                for moves in table[state].values()
            )
            for state in range(len(table))
        ]
    best = sdp.solve(sdp.from_gymnasium(env, 20))
    assert best.values(0)[: len(table)] == pytest.approx(values, abs=1e-10)


def test_a_policy_earns_its_value_in_the_real_environment():
    env = toy_text("Taxi")
    best = sdp.solve(sdp.from_gymnasium(env, 30))
    state, _ = env.reset(seed=3)
    promised, earned, over, t = best.value(0, state=state), 0, False, 0
    while not over:
        state, reward, over, _, _ = env.step(best.action(t, state=state)["action"])
        earned, t = earned + reward, t + 1
    assert earned == promised


def test_simulated_totals_are_real_rewards_not_expected_ones():
    model = sdp.from_gymnasium(toy_text("FrozenLake"), 30)
    runs = sdp.simulate(model, sdp.solve(model), start={"state": 0}, runs=500, seed=0)
    assert set(runs.totals) == {0, 1}


@pytest.mark.parametrize("timed", [False, True])
def test_explore_matches_puterman(timed):
    def moves(state):
        options = {}
        for order in range(4 - state[0]):
            options[order] = law = {}
            for demand, p in enumerate([0.25, 0.5, 0.25]):
                sold = min(demand, state[0] + order)
                after = state[0] + order - sold, sold
                law[after] = law.get(after, 0) + p
        return options

    def reward(state, action, next_state):
        return 8 * next_state[1] - (4 + 2 * action if action else 0) - state[0] - action

    successors = (lambda t, state: moves(state)) if timed else moves
    model = sdp.explore((0, 0), successors, horizon=3, reward=reward)
    best = sdp.solve(model)
    assert best.value(0, state=(0, 0)) == pytest.approx(67 / 16)
    assert best.action(0, state=(0, 0)) == {"action": 3}
    assert (3, 2) not in model.state["state"]


def test_explore_gives_no_finite_wrong_value_at_its_edge():
    model = sdp.explore(
        0,
        lambda state: {"stay": {state: 1}, "up": {state + 1: 1}},
        horizon=3,
        reward=lambda state: state,
    )
    best = sdp.solve(model)
    assert best.value(0, state=0) == 3
    assert best.value(0, state=2) == -np.inf


def test_explore_stops_at_its_limit():
    with pytest.raises(sdp.ModelError, match=r"stopped at 100 states.*max_states"):
        sdp.explore(
            1, lambda state: {0: {2 * state: 0.5, 2 * state + 1: 0.5}}, horizon=50, max_states=100
        )


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.lognorm(1), stats.expon(), stats.t(3)])
def test_discretize_keeps_the_mean_and_the_order(law):
    points = sdp.discretize(law, 25)
    assert np.dot(list(points), list(points.values())) == pytest.approx(law.mean(), abs=1e-9)
    edges = law.ppf(np.linspace(0, 1, 26))
    assert np.all((edges[:-1] < list(points)) & (list(points) < edges[1:]))


def test_discretize_on_given_points_takes_the_nearest_mass():
    half = stats.norm.cdf(-0.5)
    assert sdp.discretize(stats.norm(), [-1, 0, 1]) == pytest.approx(
        {-1: half, 0: 1 - 2 * half, 1: half}
    )


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(5000),
        stats.geom(0.01),
        stats.binom(4, 0.3, loc=0.5),
        stats.skellam(3, 4),
        stats.rv_discrete(values=([0.5, 7], [0.25, 0.75])),
    ],
)
def test_scipy_laws_keep_their_moments(law):
    step = sdp.Chance({"x": law}, cost=lambda x: x * x)
    value = sdp.solve(sdp.Model(horizon=1, state={"s": [0]}, steps=[step])).value(0, s=0)
    assert value == pytest.approx(law.var() + law.mean() ** 2, rel=1e-9)


def test_joint_laws_groups_and_possible_states():
    """Two balls move between urns together; only three of the nine combinations occur."""
    model = sdp.Model(
        horizon=1,
        state={"left": range(3), "right": range(3)},
        possible=sdp.bind(lambda urns: sum(urns) == 2, urns=("left", "right")),
        steps=[
            sdp.Chance(
                {("a", "b"): {(2, 0): 0.25, (0, 2): 0.75}},
                then={("left", "right"): lambda a, b: (a, b)},
            )
        ],
        terminal_cost=lambda left: left,
    )
    best = sdp.solve(model)
    assert len(best.to_frame(0)) == 3
    assert np.array_equal(
        best.values(0), np.fliplr(np.where(np.eye(3), 0.5, np.nan)), equal_nan=True
    )
    with pytest.raises(sdp.ModelError, match="`possible` rules out left=0, right=0"):
        best.value(0, left=0, right=0)
