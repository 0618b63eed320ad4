"""From settings and a list to rooms, order and start times; and turnover from a log in any plan."""

import csv
import itertools
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import DATA

from sdp import ModelError
from sdp.problems import load
from sdp.problems._core import drawing
from sdp.problems.day_plans import plan_day

# In its log a hip takes 115 minutes, an eye 30, and every turnover 30.
HOSPITAL = DATA / "day-plans-v1" / "hospital.toml"
LIST = HOSPITAL.with_name("list.csv")


@pytest.fixture
def written(tmp_path):
    def write(name, text):
        (tmp_path / "log.csv").write_bytes(HOSPITAL.with_name("log.csv").read_bytes())
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def test_the_command_gives_a_sheet_and_a_chart(cli, tmp_path):
    sheet, chart = tmp_path / "sheet.csv", tmp_path / "chart.png"
    status, answer, errors = cli("plan", HOSPITAL, LIST, "--json", "--csv", sheet, "--plot", chart)
    assert (status, errors) == (0, "")
    rows = list(csv.DictReader(sheet.read_text().splitlines()))
    assert [(row["room"], row["start"], row["surgeon"]) for row in rows] == [
        *(("East", start, "Surgeon A") for start in ("07:00", "09:25", "11:50", "14:15")),
        *(("West", start, "Surgeon B") for start in ("07:00", "08:00")),
    ]
    assert [rows[at]["case"] for at in (0, 3, 4, 5)] == ["3", "1", "6", "'=5"]
    assert answer["value"] == pytest.approx(2 * 100 + 2 * 70)
    assert answer["rooms"]["East"]["expected_end"] == "16:10"
    assert [room["overtime_chance"] for room in answer["rooms"].values()] == [1, 0]
    assert "those of 'Surgeon A' (550 minutes) take more" in " ".join(answer["notes"])
    assert chart.stat().st_size
    assert "is the input file" in cli("plan", HOSPITAL, LIST, "--csv", LIST)[2]


def test_a_workbook_and_other_names_of_columns(written, tmp_path):
    frame = pd.read_csv(LIST).rename(columns={"Surgeon": "Consultant"})
    frame.to_excel(tmp_path / "list.xlsx", index=False, startrow=2)
    assert "no column 'Surgeon'" in " ".join(plan_day(HOSPITAL, tmp_path / "list.xlsx").notes)
    named = written("named.toml", HOSPITAL.read_text() + '[list]\nsurgeon = "Consultant"\n')
    assert plan_day(named, tmp_path / "list.xlsx").value == pytest.approx(340)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(["Hip", "Eye"]), st.sampled_from(["", "A", "a ", "B", "C"])),
        min_size=4,
        max_size=7,
    ),
    st.permutations(["first", "first", "last", ""]),
)
def test_every_plan_keeps_the_rules(cases, places):
    frame = pd.DataFrame(cases, columns=["Procedure", "Surgeon"])
    frame["Case"], frame["Position"] = range(len(frame)), places + [""] * (len(frame) - 4)
    firsts = [name.strip().upper() for name in frame["Surgeon"][frame["Position"] == "first"]]
    if firsts[0] == firsts[1] != "":
        with pytest.raises(ModelError, match="works in one room"):
            plan_day(HOSPITAL, frame)
        return
    sheet = plan_day(HOSPITAL, frame).table()
    assert sorted(map(int, sheet["case"])) == list(range(len(frame)))
    named = sheet[sheet["surgeon"] != ""]
    assert (named.groupby(named["surgeon"].str.upper())["room"].nunique() == 1).all()
    for _, room in sheet.groupby("room"):
        assert "first" not in room["position"].tolist()[1:]
        assert "last" not in room["position"].tolist()[:-1]
        assert all(a <= b for a, b in itertools.pairwise(room["start"]))


def test_a_new_procedure_takes_the_lists_minutes(written):
    plan = plan_day(HOSPITAL, written("list.csv", "Procedure,Minutes\nHip,5\nToe,1:10\n"))
    assert sorted(plan.table()["minutes"]) == [70, 115]
    assert "The log has no 'Toe', so line 3 takes exactly the list's 70 minutes." in plan.notes


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ("Procedure\nHip\nHipp\n", "line 3.*Did you mean 'Hip'.*column 'Minutes'"),
        ("Case,Procedure\n1,Hip\n2,\n", "line 3: the procedure is missing"),
        ("Case,Procedure\n1,Hip, left\n", "more cells than the header on line 2"),
        ("Operation\nHip\n", "no column 'Procedure'.*list.procedure"),
        ("Procedure\n", "has 0 cases"),
        ("Procedure,Position\nHip,second\n", "line 2: position.*first, last"),
        (
            "Procedure,Position\n" + "Eye,last\n" * 3,
            r"line 2, line 3, line 4\), but there are 2 rooms",
        ),
    ],
)
def test_no_row_of_a_list_is_dropped(written, cases, message):
    with pytest.raises(ModelError, match=message):
        plan_day(HOSPITAL, written("list.csv", cases))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"15:00"', "1500", 'closing must be a time of day in quotes, such as "15:00"'),
        ('"15:00"', '"3:00"', "before the opening"),
        ("format = 1", "format = 2", "Upgrade sdp"),
        ('"West"', '"East"', "different names"),
        ('room = "Room"', "", "name its column of rooms"),
        ('"log.csv"', r'"C:\Users\log.csv"', "forward slashes"),
        ('"log.csv"', r'"old\new.csv"', "forward slashes"),
    ],
)
def test_bad_settings(written, old, new, message):
    with pytest.raises(ModelError, match=f"bad.toml: .*{message}"):
        plan_day(written("bad.toml", HOSPITAL.read_text().replace(old, new)), LIST)


HIPS = """[
    { name = "A", duration = { procedure = "Hip" } },
    { name = "B", duration = { procedures = ["Hip", "Hip", "Hip"] } },
]"""
PROBLEMS = {
    "appointments": f"idle = 1\nwaiting = 1\nshift_end = 480\ncases = {HIPS}",
    "allocation": f"session = 480\nroom_cost = 900\nblocks = {HIPS}",
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_problem_from_a_log_counts_turnover_or_says_that_it_does_not(written, kind):
    def solved(line):
        log = HOSPITAL.read_text().split("[log]")[1]
        text = f'problem = "{kind}"\novertime = 2\n{line}\n{PROBLEMS[kind]}\n[log]{log}'
        return load(written("problem.toml", text)).solve()

    for line in ("turnover = 30", 'turnover = "log"'):
        assert solved(line).expected_times()["expected_overtime"] == pytest.approx(70)
    silent = solved("")
    assert "Turnover between cases is left out" in silent.notes[0]
    assert any("no turnover" in line and "hance" in line for line in repr(silent).splitlines())
    assert "no turnover" in silent.plot().get_title()
    assert "urnover" not in repr(solved("turnover = 0"))


def test_a_plan_without_turnover_says_so(written):
    plan = plan_day(written("a.toml", HOSPITAL.read_text().replace('turnover = "log"', "")), LIST)
    assert repr(plan).splitlines()[0].endswith("15:00: 0.0, with no turnover between cases")


def test_progress_is_shown(capsys):
    plan_day(HOSPITAL, LIST, progress=True)
    assert "Planning" in "".join(capsys.readouterr())


def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    # Of the fonts that Matplotlib ships, only its serif one has this letter.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = plan_day(HOSPITAL, pd.DataFrame({"Procedure": ["Hip"], "Case": "\u1d15"})).plot()
        ax.figure.canvas.draw()
    assert len(next(t for t in ax.texts if "Hip" in t.get_text()).get_fontfamily()) == 2


def test_letters_that_no_font_has_get_one_plain_message(cli, written, tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "_installed", list)
    cases = written("list.csv", "Procedure,Case\nHip,髋关节\n")
    status, _, errors = cli("plan", HOSPITAL, cases, "--plot", tmp_path / "a.png")
    assert (status, errors.count("\n")) == (0, 1)
    assert errors.startswith("sdp: No installed font has the letters")
    assert cli("plan", HOSPITAL, cases, "--plot", tmp_path / "a.svg")[2] == ""
    assert "髋关节 Hip</text>" in (tmp_path / "a.svg").read_text("utf-8")


def test_a_surgeon_spelled_in_two_ways_is_one_and_a_repeated_case_is_noted():
    surgeons = ["Surgeon A.", "surgeon a"] * 3
    plan = plan_day(HOSPITAL, pd.DataFrame({"Case": 7, "Procedure": "Hip", "Surgeon": surgeons}))
    assert list(plan.schedules) == ["East"]
    assert "The list has '7' more than once" in " ".join(plan.notes)
    plan = plan_day(HOSPITAL, pd.DataFrame({"Procedure": "Eye", "Surgeon": ["A", None]}))
    assert "There is no surgeon on row 1" in " ".join(plan.notes)
