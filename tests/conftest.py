import json

import matplotlib
import pytest
from forcing import force
from hypothesis import settings

from sdp.problems._cli import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(params=["tables", "loops"])
def operator(request, monkeypatch):
    """Forces one kind of operator on every step that it can serve."""
    force(request.param, monkeypatch)
    return request.param


@pytest.fixture
def cli(capsys):
    """Run the `sdp` command; gives its status, its output (parsed with --json) and its errors."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        output, errors = capsys.readouterr()
        parsed = json.loads(output) if "--json" in arguments and status == 0 else output
        return status, parsed, errors

    return run
