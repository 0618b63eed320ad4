"""The fixtures were pickled by the first release, which also gave the figures below."""

import pickle
from pathlib import Path

import pytest


def released(name):
    return pickle.loads((Path(__file__).parent / "pickles-v1" / f"{name}.pickle").read_bytes())


def test_a_released_problem_still_solves():
    assert released("problem").solve().value == pytest.approx(5.7708662087425076)


def test_released_results_keep_their_policy():
    result = released("simulated")
    assert result.to_dict()["thresholds"] == {"OR 1": [3, 3, 1, 0], "OR 2": [3, 2, 2, 0]}
    assert "6.43625" in repr(result)
    placed = result.decide(1, free=[3, 2], queue=[2, 1]).values.tolist()
    assert placed == [["OR 1", 1, 1, 0], ["OR 2", 0, 0, 2]]
    assert result.sample_path(3)["cost"].sum() == 10
    assert released("exact").solution.value(0, free=4, queue=0) == pytest.approx(2.1001094707144126)
