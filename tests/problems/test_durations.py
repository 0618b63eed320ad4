"""Every way of giving a duration, against closed forms."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdp import ModelError
from sdp.problems._core.sums import total
from sdp.problems._durations import duration


def law(distribution, **keys):
    return duration({"distribution": distribution, **keys}, "case 'A'")


@pytest.mark.parametrize("family", ["lognormal", "gamma", "weibull"])
@given(mean=st.floats(0.01, 1e4), variation=st.floats(0.01, 3))
def test_mean_and_sd_are_those_of_the_duration_itself(family, mean, variation):
    found = law(family, mean=mean, sd=mean * variation)
    assert (found.mean, found.sd) == pytest.approx((mean, mean * variation), rel=1e-7)


@pytest.mark.parametrize(
    ("family", "keys", "chance_of_two_or_less"),
    [
        ("Exponential", {"Mean": 4}, 1 - math.exp(-0.5)),
        ("gamma", {"shape": 2, "scale": 1}, 1 - 3 * math.exp(-2)),
        ("weibull", {"shape": 2, "scale": 4}, 1 - math.exp(-0.25)),
        ("normal", {"mean": 2, "sd": 0.1}, 0.5),
        ("uniform", {"low": 1, "high": 5}, 0.25),
        ("triangular", {"low": 0, "mode": 4, "high": 5}, 0.2),
    ],
)
def test_families(family, keys, chance_of_two_or_less):
    found = law(family, **keys)
    assert found.cdf(2) == pytest.approx(chance_of_two_or_less)
    assert found.quantile(chance_of_two_or_less) == pytest.approx(2)


@pytest.mark.parametrize(
    "given_as",
    [
        *(7, np.int64(7), [7, 7], {"samples": [7]}, {"distribution": "fixed", "value": 7}),
        {"distribution": "lognormal", "mean": 7, "sd": 0},
        {"distribution": "uniform", "low": 7, "high": 7},
    ],
)
def test_fixed_durations(given_as):
    found = duration(given_as, "A")
    assert (found.family, found.mean, found.sd, found.quantile(0.3)) == ("fixed", 7, 0, 7)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_samples(kind):
    found = duration(kind([30, 10, 20, 20, 70]), "A")
    assert (found.mean, found.sd) == pytest.approx((30, math.sqrt(440)))
    assert found.cdf([9, 10, 25, 70]) == pytest.approx([0, 0.2, 0.6, 1])
    assert found.quantile([0, 0.2, 0.21, 0.6, 1]).tolist() == [10, 10, 20, 20, 70]
    assert np.mean(found.sample(10_000, np.random.default_rng(0)) == 20) == pytest.approx(
        0.4, abs=0.02
    )


def test_scipy_laws():
    assert duration(stats.expon(scale=3), "A").family == "exponential"
    assert duration(stats.expon(loc=1), "A").family == "scipy"
    counts = duration(stats.poisson(4, loc=10), "A")
    assert (counts.mean, counts.sd, counts.cdf(10)) == pytest.approx((14, 2, math.exp(-4)))
    listed = stats.rv_discrete(values=([1.5, 4], [0.2, 0.8]))
    assert duration(listed, "A").atoms.tolist() == [1.5, 4]
    assert duration(listed(loc=2), "A").mean == pytest.approx(5.5)
    assert duration(stats.pareto(1.5), "A").sd == math.inf


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs a newer SciPy")
def test_scipy_laws_of_the_newer_kind():
    assert duration(stats.Normal(mu=60, sigma=5), "A").quantile(0.5) == pytest.approx(60)
    assert duration(stats.Binomial(n=2, p=0.5), "A").weights == pytest.approx([0.25, 0.5, 0.25])


@given(st.lists(st.lists(st.integers(0, 600), min_size=1, max_size=5), min_size=2, max_size=3))
def test_a_sum_of_samples_is_exact(groups):
    found = total([duration(np.array(group) / 60, "A") for group in groups])
    sums, counts = np.unique(list(map(sum, itertools.product(*groups))), return_counts=True)
    assert found.atoms == pytest.approx(sums / 60)
    assert found.weights == pytest.approx(counts / counts.sum())
    assert found.notes == ()


def test_a_sum_of_continuous_laws_is_close_and_says_so():
    parts = [law("gamma", shape=2, scale=20), law("gamma", shape=3, scale=20), duration(15.3, "A")]
    found, exact = total(parts), stats.gamma(5, loc=15.3, scale=20)
    assert (found.mean, found.sd) == pytest.approx((exact.mean(), exact.std()), rel=1e-6)
    minutes = np.linspace(0, 400, 41)
    assert found.cdf(minutes) == pytest.approx(exact.cdf(minutes), abs=1e-4)
    assert "rounded to steps of" in found.notes[0]


def test_a_sum_of_many_samples_keeps_its_mean():
    rng = np.random.default_rng(0)
    parts = [duration(rng.lognormal(4, 0.5, 2000), "A") for _ in range(3)]
    found = total(parts)
    assert found.mean == pytest.approx(sum(part.mean for part in parts), rel=1e-10)
    assert found.sd == pytest.approx(math.hypot(*(part.sd for part in parts)), rel=1e-6)


@pytest.mark.parametrize(
    ("given_as", "message"),
    [
        (-1, "0 or more"),
        ("60", "without quotes"),
        (math.nan, "finite"),
        ([], "one or more numbers"),
        ([5, -5], "sample 2"),
        (np.array([5, math.nan]), "sample 2"),
        ({"mean": 5}, "needs a distribution"),
        ({"distribution": "lognorml", "mean": 5, "sd": 1}, "Did you mean 'lognormal'"),
        ({"distribution": "gamma", "mean": 5}, "lacks the key 'sd'"),
        ({"distribution": "gamma", "mean": 5, "sd": 1, "shape": 2}, "'shape' is unknown"),
        ({"distribution": "exponential", "mean": 0}, "more than 0"),
        ({"distribution": "uniform", "low": 5, "high": 1}, "low must not be above high"),
        ({"distribution": "normal", "mean": 10, "sd": 10}, "negative with probability 0.16"),
        ({"distribution": "weibull", "mean": 1, "sd": 1e30}, "no weibull law"),
        (stats.halfcauchy(), "no finite mean"),
        (stats.gamma, "give the law its parameters"),
        (stats.geom(1e-7), "Use a continuous law"),
    ],
)
def test_a_bad_duration_names_its_case(given_as, message):
    with pytest.raises(ModelError, match=f"case 'A'.*{message}"):
        duration(given_as, "case 'A'")


def test_a_series_of_chances_is_a_law_and_any_other_holds_samples():
    taken = pd.Series([90, 60, 90, 120], index=[7, 3, 9, 4])
    for series in (taken, taken.value_counts(normalize=True), pd.Series({120: 0.25, 80: 0.75})):
        law = duration(series, "A")
        assert (law.mean, law.atoms[-1]) == (90, 120)
    assert duration(pd.Series([1]), "A").mean == 1
    for series, remedy in [
        (taken.value_counts(), "normalize=True"),
        (pd.Series([0.25, 0.75]), "could hold samples"),
        (pd.Series({30: 0.333, 60: 0.333, 90: 0.333}), "sum"),
        (pd.Series({-30: 0.5, 60: 0.5}), "negative with probability 0.5"),
    ]:
        with pytest.raises(ModelError, match=remedy):
            duration(series, "A")


@pytest.mark.parametrize("shift", [0.1, 0.3, 10.7])
def test_a_discrete_law_shifted_by_a_fraction_keeps_its_mass(shift):
    law = duration(stats.poisson(40, loc=shift), "A")
    assert (law.mean, law.sd**2) == pytest.approx((40 + shift, 40), rel=1e-9)
