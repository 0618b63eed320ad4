import itertools
import math
import pickle

import numpy as np
import pytest
from forcing import force
from plain import Plain, as_model
from random_models import random_policy, random_spec

import sdp
from sdp._solvers import small_stages

# Dead ends on a Grid are drawn on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The value at .* is infinite only")


def agree(solution, plain):
    for t in range(solution.horizon + 1):
        for state in plain.states():
            assert solution.value(t, **state) == pytest.approx(plain.value(t, **state), abs=1e-10)


@pytest.mark.parametrize("seed", range(150))
def test_optimum_matches_plain_recursion(seed):
    spec = random_spec(seed)
    model, plain = as_model(spec), Plain(spec)
    best = sdp.solve(model)
    agree(best, plain)
    agree(sdp.evaluate(model, best), plain)
    agree(pickle.loads(pickle.dumps(best)), plain)


@pytest.mark.parametrize("seed", range(154, 200))
def test_tables_in_blocks_and_on_threads_give_the_same(seed, monkeypatch):
    monkeypatch.setattr("sdp._lowering.tabulate.BATCH", 4)
    monkeypatch.setattr("sdp._bellman.backup._SERIAL_WORK", 2)
    monkeypatch.setattr("sdp._lowering.allowance._MOST_FOR_TABLES", 0)
    spec = random_spec(seed)
    model, plain = as_model(spec), Plain(spec)
    best = sdp.solve(model, threads=3)
    agree(best, plain)
    agree(sdp.evaluate(model, best), plain)


def first_step_decides(seed):
    steps = random_spec(seed)["steps"]
    return [isinstance(step, sdp.Decide) for step in steps[:2]] == [True, False]


@pytest.mark.parametrize("seed", [seed for seed in range(150) if first_step_decides(seed)])
def test_actions_are_the_first_of_the_best(seed):
    spec = random_spec(seed)
    best, plain = sdp.solve(as_model(spec)), Plain(spec)
    for state in plain.states():
        costs = plain.choice_costs(0, 0, tuple(state.items()))
        values = {key if len(key) > 1 else key[0]: plain.sign * c for key, c in costs.items()}
        assert best.action_values(0, **state) == pytest.approx(values, abs=1e-10)
        least = min(costs.values(), default=math.inf)
        if least == math.inf:
            with pytest.raises(sdp.ModelError, match="no action"):
                best.action(0, **state)
        elif least:  # at zero, a relative tolerance cannot absorb rounding
            first = next(key for key, cost in costs.items() if cost <= least + 1e-12 * abs(least))
            assert tuple(best.action(0, **state).values()) == first


@pytest.mark.parametrize("seed", range(60))
def test_evaluation_simulation_and_distribution_agree(seed):
    spec = random_spec(seed, dead_ends=False)
    model, policy = as_model(spec), random_policy(spec, seed)
    plain, exact = Plain(spec, policy), sdp.evaluate(model, policy)
    agree(exact, plain)
    start = plain.states()[-1]
    for rule, solution in [(policy, exact), (sdp.solve(model),) * 2]:
        runs = sdp.simulate(model, rule, start=start, runs=4000, seed=seed, paths=4000)
        assert abs(runs.mean - solution.value(0, **start)) <= 4.5 * runs.stderr + 1e-9
        assert runs.clamped == pytest.approx(solution.clamp_probability(**start), abs=0.035)
        keys = ["t", *start]
        chances = solution.distribution(**start).set_index(keys)["probability"]
        seen = runs.paths.groupby(keys).size() / 4000
        assert np.allclose(chances.groupby("t").sum(), 1)
        assert set(seen.index) <= set(chances.index)
        assert chances.sub(seen, fill_value=0).abs().max() < 0.035


def follows_its_distribution(model, solution, start, seed):
    runs = sdp.simulate(model, solution, start=start, runs=3000, seed=seed, paths=3000)
    keys = ["t", *start]
    chances = solution.distribution(**start).set_index(keys)["probability"]
    seen = runs.paths.groupby(keys).size() / 3000
    assert set(seen.index) <= set(chances.index)
    assert chances.sub(seen, fill_value=0).abs().max() < 0.04
    assert runs.clamped == pytest.approx(solution.clamp_probability(**start), abs=0.04)
    return runs


@pytest.mark.parametrize("kind", ["tables", "loops", "loops with tables"])
@pytest.mark.parametrize("seed", range(200, 224))
def test_every_operator_matches_plain_recursion(seed, kind, monkeypatch):
    force(kind, monkeypatch)
    spec = random_spec(seed, compiled=0.8, stops=seed % 2, risks=seed % 3 == 0)
    model, plain = as_model(spec), Plain(spec)
    best = sdp.solve(model, threads=3)
    agree(best, plain)
    agree(sdp.evaluate(model, best), plain)
    loaded = pickle.loads(pickle.dumps(best))
    agree(loaded, plain)
    if not any(isinstance(step, sdp.Decide) for step in spec["steps"]):
        return
    # Within a stage, a table has no value for what that stage cannot reach.
    found, expected = loaded.to_frame(), best.to_frame()
    reached = np.isfinite(found["value"])
    assert found[reached].iloc[:, :-1].to_dict() == expected[reached].iloc[:, :-1].to_dict()
    assert np.allclose(found["value"][reached], expected["value"][reached])
    start = max(plain.states(), key=lambda state: math.isfinite(plain.value(0, **state)))
    if math.isfinite(plain.value(0, **start)) and not any(
        getattr(s, "discount", 0) for s in spec["steps"]
    ):
        runs = follows_its_distribution(model, best, start, seed)
        if seed % 3:
            assert abs(runs.mean - best.value(0, **start)) <= 4.5 * runs.stderr + 1e-9
    if isinstance(spec["steps"][0], sdp.Decide):
        assert best.action_values(0, **start) == pytest.approx(loaded.action_values(0, **start))


def long_models(wanted, count, **options):
    specs = (random_spec(seed, long=11, **options) for seed in itertools.count(1000))
    return itertools.islice(filter(wanted, specs), count)


def solved_in_one_call(specs, monkeypatch):
    """Checks each model, and counts those whose stages never returned to Python."""
    answers = []

    def noting(*arguments):
        answers.append(small_stages.all_at_once(*arguments))
        return answers[-1]

    monkeypatch.setattr("sdp._solvers.backward.all_at_once", noting)
    for spec in specs:
        model, plain = as_model(spec), Plain(spec)
        best = sdp.solve(model)
        agree(best, plain)
        agree(sdp.evaluate(model, best), plain)
        assert np.array_equal(sdp.solve(model, keep_values=False).values(0), best.values(0))
    return sum(answer is not None for answer in answers[::2])


def test_the_whole_horizon_over_tables_matches_plain_recursion(monkeypatch):
    def one_of_each(spec):
        kinds = [type(step) for step in spec["steps"]]
        return kinds == [sdp.Decide, sdp.Chance] and len(spec["state"]) == 1

    assert solved_in_one_call(long_models(one_of_each, 40, timed=False), monkeypatch) >= 10


def test_the_whole_horizon_over_loops_matches_plain_recursion(monkeypatch):
    force("loops", monkeypatch)
    specs = long_models(lambda spec: len(spec["steps"]) < 4, 16, compiled=1, stops=True)
    assert solved_in_one_call(specs, monkeypatch) >= 10
