import pytest

from sdp.problems.request_queue._solvers import fixed_table


@pytest.fixture
def no_table_search(monkeypatch):
    """For tests of shadow-price that do not look at its table, which takes longest to find."""
    monkeypatch.setattr(fixed_table, "_WORK", 1)
    monkeypatch.setattr(fixed_table, "_MOST_RUNS", 100)
