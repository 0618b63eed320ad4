"""Problems and results that the first release pickled, with the answers that it gave."""

import gzip
import pickle

import pytest
from references import DATA


def opened(name):
    return pickle.loads(gzip.decompress((DATA / "problem-pickles-v1" / name).read_bytes()))


@pytest.mark.parametrize(
    "name", ["samples", "exponential", "grid", "sampled", "robust", "markov", "timed", "fluid"]
)
def test_a_result_opens_whole_and_its_problem_solves_again(name):
    old = opened("results.pickle.gz")[name]
    result, answer = old["result"], old["answer"]
    for copy in (result, pickle.loads(pickle.dumps(result))):
        assert {key: copy.to_dict()[key] for key in answer} == answer
        assert copy.table().to_csv() == old["table"]
    assert result.policy in repr(result)
    result.plot()
    again = old["problem"].evaluate(result.policy, **old["options"])
    assert again.value == pytest.approx(answer["value"], rel=1e-12)


def test_a_room_of_an_old_plan_is_handed_over():
    plan = opened("results.pickle.gz")["sampled"]["result"]
    assert {"A: Hip", "A: Eye"} <= set(plan.appointments(1, idle=1, waiting=1).solve().order)


def test_logs_open():
    log, rates = opened("logs.pickle.gz")
    assert log.duration("Hip", "Eye").mean == 150
    assert log.to_dict()["procedures"]["Hip"]["mean"] == 90
    assert "Hip" in repr(log)
    assert rates.to_dict()["primary"] == {"A": {"1h": [0, 1]}}
