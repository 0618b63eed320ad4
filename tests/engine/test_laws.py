"""Every form of a law is read alike, and discretize keeps mass, mean and support."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdp
from sdp._model.laws import as_law

new_style = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
P = np.array([0.1, 0.3, 0.6], np.float32)
FORMS = {
    "float32": dict(enumerate(P)),
    "float32, widened": dict(enumerate(P.tolist())),
    "float32 and float64": {0: P[0], 1: 0.3, 2: 0.6},
    "float32 just below zero": {**dict(enumerate(P)), 3: np.float32(-6e-8)},
    "other numbers": {0: Fraction(1, 10), 1: Decimal("0.3"), 2: np.array(0.6), 3: np.False_},
    "Series": pd.Series(P),
    "nullable Series": pd.Series(P, pd.array([0, 1, 2], "UInt8"), "Float32"),
    "repeated labels": pd.Series([0.3, 0.1, 0.3, 0.3], [2, 0, 1, 2]),
    "categories": pd.Series([0] + [1] * 3 + [2] * 6, dtype="category").value_counts(normalize=True),
    "unlikely NaN": pd.Series([0.1, 0.3, 0.6, 0], [0, 1, 2, np.nan]),
    "rv_discrete": stats.rv_discrete(values=(np.arange(3, dtype=np.int8), P)),
}


def mean(law):
    return sum(value * probability for value, probability in law.items())


def expectation(law, names="d", cost=lambda d: d):
    model = sdp.Model(horizon=1, state={"x": [0]}, steps=[sdp.Chance({names: law}, cost=cost)])
    return sdp.solve(model).value(0, x=0)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_works_wherever_a_law_is_taken(form):
    law = FORMS[form]
    assert expectation(lambda x: law) == pytest.approx(1.5, abs=1e-6)
    explored = sdp.explore(
        0, lambda state: {"go": law}, horizon=1, cost=lambda next_state: next_state
    )
    assert sdp.solve(explored).value(0, state=0) == pytest.approx(1.5, abs=1e-6)


def test_a_series_with_two_levels_is_a_joint_law():
    days = pd.DataFrame({"a": np.int8([100, 100, 1, 2]), "b": np.int8([100, 100, 3, 4])})
    law = days.value_counts(normalize=True)
    assert expectation(lambda: law, ("a", "b"), lambda a, b: a * b) == (20_000 + 3 + 8) / 4


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (pd.Series([0.5, np.nan, 0.5]), "gives 1 the probability nan"),
        (pd.Series([0.5, None, 0.5], dtype="Float64"), "probability <NA> for 1"),
        (pd.Series([0.5, 0.5], [1, np.nan]), "missing value"),
        (pd.Series([1.5, -0.5], [1, 1]), "probability -0.5"),
        (pd.Series([3, 4]), "sum to 7"),
        (pd.Series(["a"]), "Map each value to a number"),
        (pd.DataFrame([[1.0]]), "Give a .value: probability. mapping"),
        ({}, "sum to 0"),
        ({0: 0.3, 1: 0.700001}, "sum to 1.000001"),
        ({0: 0.5, 1: np.nan, 2: 0.5}, "probability nan"),
        ({0: 10**400}, "huge"),
        (stats.poisson, "parameters set"),
        (stats.poisson([1, 2]), "one variable"),
        (stats.poisson(1, loc=[1, 2]), "one variable"),
        (stats.multinomial(3, [0.5, 0.5]), "one variable"),
        (stats.poisson(-1), "rejects"),
        (stats.poisson(np.nan), "rejects"),
        (stats.binom(2.5, 0.5), "rejects"),
        (stats.binom(5, 1.5), "rejects"),
        (stats.skellam(-1, 1), "rejects"),
        (stats.geom(1e-9), "likely values"),
    ],
)
def test_a_law_that_cannot_be_used_is_refused(law, message):
    with pytest.raises(sdp.ModelError, match=message):
        expectation(lambda: law)


@settings(max_examples=100)
@given(
    st.sampled_from(
        [
            (stats.poisson, 0),
            (stats.poisson, 3.2),
            (stats.poisson, 900),
            (stats.binom, np.int8(127), 0.5),
            (stats.binom, 200, 0.013),
            (stats.binom, 3, 1),
            (stats.binom, 5000, 0.3),
            (stats.nbinom, 4, 0.5),
            (stats.geom, 0.02),
            (stats.skellam, 3, 5),
            (stats.hypergeom, 20, 7, 12),
            (stats.randint, -3, 4),
        ]
    ),
    st.sampled_from([0, 2.0, 0.1, -0.7, 1 / 3]),
    st.booleans(),
)
def test_a_shifted_law_has_scipys_probabilities(case, shift, by_name):
    family, *shapes = case
    named = dict(zip(family.shapes.split(", "), shapes), loc=shift)
    frozen = family(**named) if by_name else family(*shapes, shift)
    law = as_law(frozen)
    unshifted = np.rint(np.array(law.values) - shift)
    assert law.probabilities == pytest.approx(family.pmf(unshifted, *shapes), abs=2e-12, rel=1e-11)
    assert np.dot(*law) == pytest.approx(frozen.mean(), abs=1e-8)
    assert mean(sdp.discretize(frozen, law.values)) == pytest.approx(frozen.mean(), abs=1e-8)


def test_parameters_of_narrow_types():
    assert np.dot(*as_law(stats.geom(np.float32(0.001)))) == pytest.approx(1000)
    assert np.dot(*as_law(stats.hypergeom(*np.uint8([250, 200, 150])))) == pytest.approx(120)


def test_large_whole_outcomes_stay_exact():
    assert as_law(stats.bernoulli(0.5, loc=2**60)).values == [2**60, 2**60 + 1]
    assert as_law(stats.randint(2**60, 2**60 + 2)).values == [2**60, 2**60 + 1]


@new_style
def test_new_style_laws():
    law = stats.Binomial(n=10, p=0.3)
    expected = dict(enumerate(stats.binom.pmf(range(11), 10, 0.3)))
    assert sdp.discretize(law, range(-2, 14)) == pytest.approx(expected)
    assert expectation(law) == pytest.approx(3)
    assert expectation(lambda: stats.make_distribution(stats.poisson)(mu=300)) == pytest.approx(300)
    with pytest.raises(sdp.ModelError, match="is discrete"):
        sdp.discretize(law, 4)
    with pytest.raises(sdp.ModelError, match="is continuous"):
        expectation(stats.Normal(sigma=1e9))
    with pytest.raises(sdp.ModelError, match="one variable"):
        expectation(stats.Binomial(n=[1, 2], p=0.3))
    with pytest.raises(sdp.ModelError, match="parameters set"):
        expectation(stats.Binomial)
    apart = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=9, b=10)], weights=[0.3, 0.7])
    assert list(sdp.discretize(apart, 2)) == pytest.approx(
        [0.6 * 0.5 + 0.4 * (9 + 1 / 7), 9 + 9 / 14]
    )


def test_discrete_laws_on_other_points():
    gaps = {1: 0.2, 2.5: 0.3, 70: 0.5}
    for law in (gaps, pd.Series(gaps), stats.rv_discrete(values=(list(gaps), [0.2, 0.3, 0.5]))):
        assert sdp.discretize(law, range(100)) == pytest.approx({1: 0.2, 2: 0.3, 70: 0.5})
    wide = stats.geom(1e-9, loc=0.5)
    assert sdp.discretize(wide, [0, 2e9])[2e9] == pytest.approx(np.exp(-1))
    with pytest.raises(sdp.ModelError, match="probabilities or samples"):
        sdp.discretize(pd.Series([0.25, 0.75]))


@given(st.lists(st.integers(0, 3), min_size=2, max_size=8).filter(any), st.integers(1, 12))
def test_slices_of_a_histogram_with_empty_bins(counts, slices):
    edges = np.arange(len(counts) + 1.0) ** 2
    law = stats.rv_histogram((counts, edges), density=False)
    # Equally likely thin strips, a whole number of which make up each slice.
    strips = [
        low + (high - low) * (k + 0.5) / (count * slices)
        for low, high, count in zip(edges, edges[1:], counts)
        for k in range(count * slices)
    ]
    expected = np.reshape(strips, (slices, -1)).mean(axis=1)
    assert list(sdp.discretize(law, slices)) == pytest.approx(expected, abs=1e-8)


def test_slices_of_unbounded_laws_match_closed_forms():
    cuts = stats.norm.ppf(np.linspace(0, 1, 8))
    expected = -7 * np.diff(stats.norm.pdf(cuts))
    assert list(sdp.discretize(stats.norm(), 7)) == pytest.approx(expected, abs=1e-9)
    assert list(sdp.discretize(stats.weibull_max(1), 2)) == pytest.approx(
        [-1 - np.log(2), np.log(2) - 1], abs=1e-9
    )
    assert sdp.discretize(stats.norm(3), 1) == {3: 1}


@pytest.mark.parametrize("dtype", ["i1", "u1", "u8", "f2", "f4", "g", object])
def test_points_and_samples_of_any_dtype(dtype):
    points = np.array([100, 110, 126]).astype(dtype)
    expected = {100: 5 / 26, 110: 13 / 26, 126: 8 / 26}
    assert sdp.discretize(stats.uniform(100, 26), points) == pytest.approx(expected)
    assert mean(sdp.discretize(np.tile(points, 999), 2)) == pytest.approx(112, abs=1e-12)


@pytest.mark.parametrize("base", [2**60, 2**63, 2**80])
def test_large_samples_go_to_their_nearest_point(base):
    assert sdp.discretize([base, base + 1]) == {base: 0.5, base + 1: 0.5}
    samples = [base + k for k in range(4)]
    assert sdp.discretize(samples, [base, base + 1]) == {base: 0.25, base + 1: 0.75}


@pytest.mark.parametrize("points", [3, [0, 1, 2]])
@pytest.mark.parametrize(
    "law",
    [
        stats.multivariate_normal([0, 0]),
        stats.dirichlet([1, 2]),
        stats.multinomial(3, [0.5, 0.5]),
        stats.norm([0, 1]),
        stats.norm(0, -1),
        stats.gamma,
        np.ma.array([1, 2, 99], mask=[0, 0, 1]),
        np.array(3),
        pd.DataFrame([[1, 2]]),
        pd.Series([1, None], dtype="Int64"),
        {"dry": 1},
    ],
)
def test_discretize_refuses_what_it_cannot_use(law, points):
    with pytest.raises(sdp.ModelError, match="discretize"):
        sdp.discretize(law, points)


def test_counts_are_not_taken_for_samples():
    with pytest.raises(sdp.ModelError, match="normalize=True"):
        sdp.discretize(pd.Series([0, 0, 5, 10]).value_counts(), [0, 5, 10])
