import ctypes
import json
import subprocess
import sys

import pytest
from references import PROBLEMS

from sdp.problems import RequestQueue, Result, load
from sdp.problems._cli import main

ONE_ROOM = PROBLEMS / "queue-one-room.toml"
ONE_OF_EACH = ["queue-one-room", "triage-constant", "appointments-scenarios", "allocation-fixed"]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_problems_share_their_verbs_and_shapes(name, cli):
    problem = load(PROBLEMS / f"{name}.toml")
    best, ranking = problem.solve(), problem.compare()
    assert isinstance(best, Result)
    assert best.optimal
    assert problem.evaluate("optimal").value == best.value
    assert {"policy", "value", "gap", "gap_percent", "optimal"} <= set(ranking)
    assert set(ranking["policy"]) <= set(problem.policies())
    assert cli("solve", PROBLEMS / f"{name}.toml", "--json")[1]["value"] == best.value


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "absent.toml"], "absent.toml"),
        (["solve", ONE_ROOM, "--tolerance", 1], "--tolerance does not apply"),
        (["solve", ONE_ROOM, "--runs", -1], "runs"),
        (["solve", ONE_ROOM, "--plot", "map.doc"], "png"),
        (["solve", ONE_ROOM, "--csv", "no/such/folder.csv"], "folder does not exist"),
        (["solve", ONE_ROOM, "--csv", ONE_ROOM], "is the input file"),
        (["release-days", PROBLEMS / "triage-constant.toml"], "request-queue files"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(arguments, words, cli):
    status, output, errors = cli(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert words in errors


@pytest.mark.skipif(sys.platform != "linux", reason="calls the C library")
def test_what_a_c_library_prints_stays_out_of_the_json(monkeypatch, capfd):
    solve = RequestQueue.solve
    monkeypatch.setattr(
        RequestQueue, "solve", lambda self: (ctypes.CDLL(None).puts(b"noise"), solve(self))[1]
    )
    assert main(["solve", str(ONE_ROOM), "--json"]) == 0
    ctypes.CDLL(None).fflush(None)
    assert json.loads(capfd.readouterr().out)["thresholds"] == {"OR 1": [2, 3, 1, 1, 0]}


def test_importing_loads_no_slow_library_and_no_module_of_the_users(tmp_path):
    for name in ("policies", "problems"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    slow = "{'pandas', 'matplotlib', 'scipy.stats', 'networkx'} & set(sys.modules)"
    code = f"import sys, sdp.policies, sdp.problems._cli; print({slow})"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.stderr) == ("set()", "")
