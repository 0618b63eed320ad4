"""The choices of the rules, a user's own rule, and the simulator."""

import math
from dataclasses import replace

import pytest
from scipy import stats

from sdp import ModelError
from tests.problems.triage import plain
from tests.problems.triage.plain import Simple, exponential, incident, simple_incident

UNEVEN = [Simple(7, 10, 300, 0.9, 0.6, 180), Simple(5, 14, 50, 0.85, 0.3, 60)]
EVEN = [c._replace(final=0, decay_time=200) for c in UNEVEN]
GENERAL = [
    (
        6,
        stats.lognorm(0.5, scale=9),
        stats.weibull_min(2, scale=150),
        lambda t: 0.5 + 0.4 / (1 + math.exp((t - 60) / 8)),
    ),
    (4, stats.gamma(2, scale=7), stats.weibull_min(0.8, scale=50), lambda t: 0.85 / (1 + t / 200)),
]
MIXED = [
    (4, 10, [30, 55, 90], {"times": [0, 40, 40], "values": [0.9, 0.8, 0.5]}),
    (3, stats.gamma(2, scale=7), 40, 0.7),
    (1, [6.283, 11.1], exponential(80), 0.6),
]


def chosen(result, t, states):
    return ["ab".index(result.action(t, a=a, b=b)) for a, b in states]


@pytest.mark.parametrize("policy", [*plain.RULES, *(f"fpi+{rule}" for rule in plain.RULES)])
def test_choices_under_uneven_decay(policy):
    result, states = simple_incident(UNEVEN).simulate(policy, runs=2), plain.states((7, 5))[1:]
    for t in (0, 33, 150):
        wanted = [plain.choice(policy, n, t, *plain.views(UNEVEN)) for n in states]
        assert chosen(result, t, states) == wanted


@pytest.fixture(scope="module")
def general():
    return incident(*GENERAL)


@pytest.mark.parametrize("policy", [*plain.RULES, "fpi+tri"])
def test_choices_under_general_laws(general, policy):
    result, views = general.simulate(policy, runs=2), plain.law_views(GENERAL)
    states = plain.states((3, 2) if "fpi" in policy else (6, 4))[1:]
    for t in (0, 20, 55, 130):
        assert chosen(result, t, states) == [plain.choice(policy, n, t, *views) for n in states]


def test_sampled_lifetimes_give_their_mean_remainder():
    """Class a has 52 - t left on average until 4, and 100 - t after; class b always has 70."""
    result = incident((2, 5, [4, 100]), (2, 5, exponential(70))).evaluate("rmu")
    assert [result.action(t, a=1, b=1) for t in (0, 3.9, 4, 29.9, 30.1)] == list("aabba")


@pytest.mark.parametrize("policy", ["optimal", *plain.RULES, "fpi+sept"])
def test_ties_go_to_the_class_listed_last(policy):
    assert simple_incident([EVEN[0]] * 2).evaluate(policy).action(0, a=3, b=3) == "b"


def test_a_users_rule_matches_the_built_in_one():
    def quickest(waiting):
        assert waiting["c"] == 0
        return "a"

    problem = simple_incident([*EVEN, EVEN[0]._replace(count=0)])
    result = problem.evaluate(quickest)
    assert (result.policy, result.method) == ("quickest", "markov")
    assert result.value == problem.evaluate("sept").value


def test_a_rule_that_reads_the_time_is_not_taken_for_markov():
    problem = simple_incident(EVEN)
    result = problem.evaluate(lambda waiting, t: "b" if t < 30 else "a")
    simulated = problem.simulate(result, runs=5000)
    assert result.method == "ode"
    assert abs(result.value - simulated.value) < 4 * simulated.stderr
    with pytest.raises(ModelError, match="ignores the time"):
        problem.evaluate(lambda waiting, t: "a", method="markov")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda waiting: "z", r"returned 'z' for waiting=\{'a': 1, 'b': 1\}.*'a', 'b'"),
        (lambda waiting: 0, "returned 0"),
        (lambda waiting: waiting["z"], "raised KeyError"),
        (lambda a, b, c: "a", r"must take \(waiting\) or \(waiting, t\)"),
    ],
)
def test_a_faulty_rule(rule, message):
    with pytest.raises(ModelError, match=message):
        simple_incident(EVEN).evaluate(rule)


def test_a_rule_may_not_pick_an_empty_class():
    with pytest.raises(ModelError, match=r"returned 'a'.*'b', 'c'"):
        simple_incident([*EVEN, EVEN[0]]).evaluate(lambda waiting: "a")


@pytest.mark.parametrize("policy", ["optimal", "decay-rmu", "fpi+rtri", "original-fpi+tri"])
@pytest.mark.parametrize(
    "problem",
    [
        simple_incident(EVEN),
        simple_incident(UNEVEN),
        incident(*GENERAL),
        incident(*MIXED),
        incident((4, [0.1, 0.2], [0, 0.3, 0.6, 0.8]), (3, 0.3, 0.9, 0.8)),
    ],
    ids=["markov", "ode", "general", "mixed", "discrete"],
)
def test_the_simulator_agrees_with_each_solver(problem, policy):
    exact = problem.evaluate(policy, tolerance=5e-4)
    simulated = problem.simulate(exact, runs=20_000, seed=1)
    assert simulated.stderr < 0.003 * exact.value
    assert abs(simulated.value - exact.value) < 4 * simulated.stderr + exact.error


def test_the_standard_error_is_that_of_a_coin():
    result = incident((2, 10, [5, 15])).simulate("sept", runs=10_000)
    assert result.stderr == pytest.approx(0.005, rel=0.01)
    assert (result.method, result.runs, result.optimal) == ("simulation", 10_000, False)


def test_a_seed_gives_every_policy_the_same_patients():
    problem = simple_incident(UNEVEN)
    values = [problem.simulate("sept", runs=50, seed=seed).value for seed in (1, 2)]
    assert problem.simulate(lambda waiting: "a", runs=50, seed=1).value == values[0] != values[1]


def test_a_policy_can_be_tried_on_another_incident():
    assumed, true = simple_incident(EVEN), simple_incident(UNEVEN)
    planned = assumed.solve()
    tried = true.evaluate(planned)
    own = true.evaluate(lambda waiting: planned.action(0, **waiting))
    assert tried.value == own.value
    assert not tried.optimal
    with pytest.raises(ModelError, match="same names and counts"):
        replace(true, classes=true.classes[:1]).evaluate(planned)
