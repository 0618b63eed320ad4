"""From a log, through a problem file, to a plan."""

import runpy

import pytest
from references import ROOT

from sdp import ModelError
from sdp.problems import Appointments, load

EXAMPLES = ROOT / "examples" / "case_logs"
VITALDB = ROOT.parent / "shared" / "logs" / "vitaldb.csv"
LOG = "Name,Minutes\nHip,60\nHip,120\nEye,30\nEye,90\nEye,NULL\n"
TABLE = 'log = { path = "cases.csv", procedure = "Name", duration = "Minutes" }\n'
DAY = """problem = "appointments"
idle = 1
waiting = 2
overtime = 3
cases = [
  { name = "A", duration = { procedure = "hip" } },
  { name = "B", duration = { procedure = "Eye" } },
]
"""


@pytest.fixture
def problem(saved):
    saved(LOG, "cases.csv")
    return lambda text: load(saved(text, "problem.toml"))


def test_a_day_costs_the_same_as_with_its_samples_written_out(problem):
    cases = [{"name": "A", "duration": [60, 120]}, {"name": "B", "duration": [30, 90]}]
    expected = Appointments(idle=1, waiting=2, overtime=3, cases=cases).solve().value
    result = problem(DAY + TABLE).solve()
    assert result.value == pytest.approx(expected)
    assert sum("missing duration on line 6" in note for note in result.notes) == 1
    assert any("'Hip' has only 2 cases" in note for note in result.notes)
    assert problem(DAY + TABLE + 'unit = "hours"').solve().value == pytest.approx(expected / 60)


def test_a_case_may_differ_from_the_log_table(problem, saved):
    saved("Name,Hours\nEye,2\n", "other.csv")
    own = 'log = { path = "other.csv", procedure = "Name", duration = "Hours" }'
    text = DAY.replace('"hip"', '"hip", use = "normal"').replace('"Eye"', f'"Eye", {own}')
    first, second = (case.duration for case in problem(text + TABLE).cases)
    assert first.law.dist.name == "truncnorm"
    assert second.mean == 120


def test_a_block_is_the_sum_of_independent_cases(problem):
    text = """problem = "allocation"
        session = 150
        room_cost = 10
        overtime = 1
        blocks = [{ name = "A", duration = { procedures = ["Hip", "Eye", "Eye"] } }]
    """
    law = problem(text + TABLE).blocks[0].duration
    assert law.atoms.tolist() == [120, 180, 240, 300]
    assert law.weights.tolist() == [1 / 8, 3 / 8, 3 / 8, 1 / 8]
    assert [(name, part.mean) for name, part in law.parts] == [
        ("Hip", 90),
        ("Eye", 60),
        ("Eye", 60),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DAY, r"case 'A'.*no log. Add a \[log\] table"),
        (DAY.replace("hip", "hipp") + TABLE, "case 'A'.*Did you mean 'Hip'"),
        (DAY.replace('"hip"', "[]") + TABLE, "one or more procedures"),
        (DAY.replace('"hip"', '"hip", use = "fitt"') + TABLE, "Did you mean 'fit'"),
        (DAY + TABLE.replace("duration", "duraton"), "Did you mean 'duration'"),
        (DAY + TABLE.replace("cases.csv", "gone.csv"), "Cannot read .*gone.csv"),
        (DAY + 'log = "cases.csv"', "must name its columns too"),
        ('problem = "triage"\n' + TABLE, "takes no durations from a log"),
    ],
    ids=range(8),
)
def test_bad_references_to_a_log(problem, text, message):
    with pytest.raises(ModelError, match=message):
        problem(text)


def test_the_example_gives_every_case_a_room_and_a_start(capsys):
    runpy.run_path(str(EXAMPLES / "plan_tomorrow.py"))
    rooms = capsys.readouterr().out.split("\nRoom ")[1:]
    assert len(rooms) == 2
    assert all("08:00" in room for room in rooms)
    for name in ["Joints: Hip replacement (2)", "Endoscopy: Cystoscopy", "Bowel", "Kidney"]:
        assert sum(name in room for room in rooms) == 1


@pytest.mark.skipif(not VITALDB.exists(), reason="the public logs are not shipped")
def test_six_real_cases_are_ordered_and_scheduled_by_one_command(cli, saved):
    names = ["Cholecystectomy", "Lung lobectomy", "Hernia repair"]
    names += ["Excision", "Breast-conserving surgery", "Lung wedge resection"]
    cases = ", ".join(f'{{ name = "{n}", duration = {{ procedure = "{n}" }} }}' for n in names)
    text = DAY.split("cases")[0] + f"cases = [{cases}]\n[log]\npath = '{VITALDB}'\n"
    text += 'procedure = "opname"\nstart = "opstart"\nend = "opend"\nunit = "seconds"\n'
    status, answer, _ = cli("solve", saved(text, "day.toml"), "--json")
    assert status == 0
    assert sorted(answer["order"]) == sorted(names)
    assert answer["starts"] == sorted(answer["starts"])
