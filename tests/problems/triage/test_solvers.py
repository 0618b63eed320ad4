"""Each solver against a plain recursion or a closed form, and all against each other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import sdp
from sdp.problems.triage import _inputs
from sdp.problems.triage._solvers import exact as _exact
from tests.problems.triage import plain
from tests.problems.triage.plain import Simple, exponential, incident, simple_incident

POLICIES = [
    "optimal",
    *(form + rule for form in ("", "fpi+", "original-fpi+") for rule in plain.RULES),
]
UNEVEN = [Simple(2, 8, 200, 0.9, 0.7, 100), Simple(2, 15, 40, 0.8, 0.2, 30)]
EVEN = [Simple(6, 10, 480, 0.9, 0, 180), Simple(5, 14, 40, 0.8, 0, 180)]


@st.composite
def markov_classes(draw):
    decay_time = draw(st.sampled_from([math.inf, 180, 30]))
    fields = st.tuples(
        st.integers(0, 4),
        st.sampled_from([5, 10, 20]),
        st.sampled_from([15, 30, 60, 480]),
        st.sampled_from([0.5, 0.8, 1]),
    )
    return [Simple(*row, 0, decay_time) for row in draw(st.lists(fields, min_size=1, max_size=3))]


@settings(max_examples=60)
@given(markov_classes(), st.sampled_from(POLICIES))
def test_markov_against_a_plain_recursion(classes, policy):
    result = simple_incident(classes).evaluate(policy)
    assert (result.method, result.error) == ("markov", 0)
    assert result.value == pytest.approx(plain.markov(classes, policy)[0], rel=1e-12)


def test_markov_in_several_blocks(monkeypatch):
    monkeypatch.setattr(_inputs.Incident.blocks, "__defaults__", (5,))
    for policy in ("optimal", "tri", "original-fpi+rmu"):
        value = simple_incident(EVEN).evaluate(policy).value
        assert value == pytest.approx(plain.markov(EVEN, policy)[0], rel=1e-12)


@given(markov_classes())
def test_the_model_against_a_plain_recursion(classes):
    model = simple_incident(classes).model()
    start = {name: values[-1] for name, values in model.state.items()} | {"serving": -1}
    solution = sdp.solve(model)
    value, choose = plain.markov(classes, "optimal")
    assert solution.value(0, **start) == pytest.approx(value, rel=1e-12)
    if value:
        assert solution.action(0, **start) == {"treat": choose(tuple(c.count for c in classes))}


def test_the_model_grows_with_the_states_alone():
    model = simple_incident([EVEN[0]._replace(count=40), EVEN[1]._replace(count=900)]).model()
    cells = model.horizon * math.prod(len(values) for values in model.state.values())
    assert cells < 1.1 * 41 * 901 * 3


@pytest.mark.parametrize("method", ["ode", "general"])
@pytest.mark.parametrize("policy", ["optimal", "rmu", "rtri", "fpi+tri", "original-fpi+sept"])
def test_the_three_solvers_agree(method, policy):
    result = simple_incident(EVEN).evaluate(policy, method=method)
    assert result.method == method
    assert abs(result.value - plain.markov(EVEN, policy)[0]) <= result.error <= 1e-4 * result.value


@pytest.mark.parametrize("method", ["ode", "general"])
def test_uneven_decay_against_scipy_at_each_tolerance(method):
    truth = max(plain.ode(UNEVEN).values())
    results = [simple_incident(UNEVEN).solve(method=method, tolerance=t) for t in (1e-3, 1e-6)]
    for result, tolerance in zip(results, (1e-3, 1e-6)):
        assert abs(result.value - truth) <= result.error <= tolerance * truth
    assert results[0].steps < results[1].steps


@pytest.mark.parametrize("method", ["ode", "general"])
def test_a_rule_that_switches_keeps_second_order(method):
    def rule(n, t):
        return 1 if n[1] and (t < 17.3 or not n[0]) else 0

    truth = plain.ode(UNEVEN, rule, switches=[17.3])[1]
    result = simple_incident(UNEVEN).evaluate(
        lambda waiting, t: "b" if t < 17.3 else "a", method=method, tolerance=1e-5
    )
    assert abs(result.value - truth) <= result.error <= 1e-5 * truth
    assert result.steps < 2000


def test_one_curve_in_three_forms():
    problem = simple_incident(UNEVEN)
    times = np.linspace(0, 500, 4000)
    forms = [
        lambda c: lambda t: plain.reward(c, t),
        lambda c: {"times": times, "values": [plain.reward(c, t) for t in times]},
    ]
    for form in forms:
        classes = [replace(g, reward=form(c)) for g, c in zip(problem.classes, UNEVEN)]
        for policy in ("optimal", "decay-rmu", "fpi+rmlds"):
            value = replace(problem, classes=classes).evaluate(policy).value
            assert value == pytest.approx(problem.evaluate(policy).value, rel=1e-5)


LAWS = {
    "weibull": stats.weibull_min(2.5, scale=30),
    "steep weibull": stats.weibull_min(0.6, scale=30),
    "lognormal": stats.lognorm(1.2, scale=20),
    "gamma": stats.gamma(0.5, scale=50),
    "uniform": stats.uniform(5, 30),
}


@pytest.mark.parametrize("service", LAWS)
@pytest.mark.parametrize("lifetime", ["steep weibull", "weibull", "uniform"])
def test_two_patients_by_quadrature(service, lifetime):
    """The second is treated if he outlives the first one's treatment."""
    service, lifetime = LAWS[service], LAWS[lifetime]
    times = service.ppf((np.arange(20_000) + 0.5) / 20_000)
    truth = 0.9 + np.mean(lifetime.sf(times) * (0.3 + 0.6 * np.exp(-times / 25)))
    result = incident(
        (2, service, lifetime, {"initial": 0.9, "final": 0.3, "decay_time": 25})
    ).solve()
    assert abs(result.value - truth) <= result.error <= 1e-4 * truth


def test_a_deadline_counts_the_services_that_end_before_it():
    truth = 1 + sum(stats.gamma(2 * k, scale=5).cdf(47) for k in range(1, 8))
    result = incident((8, stats.gamma(2, scale=5), 47)).solve()
    assert abs(result.value - truth) <= result.error <= 1e-4 * truth


def test_a_reward_that_jumps():
    truth = 1 + sum(0.25 + 0.75 * stats.gamma(k, scale=10).cdf(23) for k in range(1, 5))
    for reward in ({"times": [0, 23, 23], "values": [1, 1, 0.25]}, lambda t: 1 if t < 23 else 0.25):
        result = incident((5, exponential(10), exponential(1e12), reward)).solve()
        assert abs(result.value - truth) <= result.error <= 1e-4 * truth


def step_down(t):
    return 0.9 if t < 0.6 else 0.4


def switching(n, t):
    return 1 if n[1] and (t < 0.3 or not n[0]) else 0


@given(
    st.lists(
        st.tuples(
            st.integers(1, 3),
            st.lists(st.sampled_from([0.1, 0.2, 0.3, 0.37]), min_size=1, max_size=2)
            | st.just([0, 0.2]),
            st.lists(st.sampled_from([0.2, 0.3, 0.55, 0.6, 2]), min_size=1, max_size=3),
            st.sampled_from([step_down, lambda t: 0.75]),
        ),
        min_size=2,
        max_size=2,
    )
)
def test_fixed_and_sampled_times_against_every_path(rows):
    """Tenths are not exact in binary, and here they tie with deadlines, a jump and a switch."""
    problem = incident(*rows)
    best = problem.solve()
    assert best.steps is None
    assert best.value == pytest.approx(plain.tree(rows), rel=1e-11)
    own = problem.evaluate(lambda waiting, t: "b" if t < 0.3 else "a")
    assert own.value == pytest.approx(plain.tree(rows, switching), rel=1e-11)


@pytest.mark.parametrize("lifetimes", [[30], list(range(1, 101))])
def test_ties_are_exact_beside_a_continuous_service(lifetimes):
    """Two fixed services end at 20, just as the rule turns to b; the last a then waits for b."""
    service, lives = stats.gamma(3, scale=4), np.array(lifetimes)
    problem = incident((3, 10, lifetimes), (1, service, 1e6, 0.5))
    result = problem.evaluate(lambda waiting, t: "a" if t < 20 else "b")
    at_10, after_b = np.mean(lives > 10), np.mean(service.cdf(lives - 20))
    # The third is treated if both outlive 10, and the one left waiting outlives b's treatment.
    truth = 1.5 + (1 - (1 - at_10) ** 2) + at_10 * after_b
    assert abs(result.value - truth) <= result.error <= 1e-4 * truth


def test_a_sample_just_beside_a_deadline():
    """Too many sums to follow them all, but each first service has a chance of 1 in 150."""
    samples = np.append(np.random.default_rng(0).uniform(15, 25, 149), 19.99999)
    result = incident((6, samples, 20)).solve()
    assert result.value == pytest.approx(1 + np.mean(samples < 20), rel=1e-6)


def test_the_original_fpi_averages_over_service_and_deaths():
    rows = [
        (1, stats.gamma(0.5, scale=20), stats.weibull_min(2, scale=60), lambda t: 0.9),
        (1, stats.gamma(9, scale=1.5), stats.weibull_min(3, scale=40), lambda t: 0.8),
    ]
    result = incident(*rows).evaluate("original-fpi+sept")

    def worth(j, t):
        _, service, _, reward = rows[j]
        _, _, lifetime, other = rows[1 - j]
        lives = integrate.quad(lambda p: lifetime.sf(t + service.ppf(p)), 0, 1, epsabs=1e-6)[0]
        return reward(t) + other(t) * lives / lifetime.sf(t)

    for t in (0, 40):
        assert result.action(t, a=1, b=1) == ("b" if worth(1, t) > worth(0, t) else "a")
    assert result.value == pytest.approx(max(worth(0, 0), worth(1, 0)), rel=1e-4)


def test_a_tolerance_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr(_exact, "MOST_SECONDS", 0.02)
    result = simple_incident(UNEVEN).solve(tolerance=1e-10)
    assert result.error > 1e-10 * result.value
    assert not result.optimal
    assert "was not met" in result.notes[0]


@pytest.mark.parametrize("unit", [1e-4, 3600])
def test_the_unit_of_time_does_not_matter(unit):
    def scaled(unit):
        gamma = {"distribution": "gamma", "mean": 12 * unit, "sd": 5 * unit}
        decay = {"initial": 0.9, "decay_time": 70 * unit}
        return incident((3, gamma, 45 * unit, decay), (3, 7 * unit, exponential(90 * unit), 0.6))

    for policy in ("optimal", "rtri"):
        value = scaled(unit).evaluate(policy).value
        assert value == pytest.approx(scaled(1).evaluate(policy).value, rel=1e-5)
