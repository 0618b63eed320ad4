"""Problem files as editors save them, and the messages for bad ones."""

import pytest

from sdp import ModelError
from sdp.problems import load

TEXT = """# One block, 20 minutes over.
problem = "allocation"
session = 480
room_cost = 1
overtime = 0.5
blocks = [{ name = "Hôpital € süd", duration = 500 }]
"""


@pytest.fixture
def loaded(tmp_path):
    def save_and_load(content):
        path = tmp_path / "day.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path)

    return save_and_load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(loaded, encoding, line_end):
    problem = loaded(TEXT.replace("\n", line_end).encode(encoding))
    assert problem.blocks[0].name == "Hôpital € süd"
    assert (problem.session, problem.blocks[0].duration.mean) == (480, 500)


def test_no_break_spaces(loaded):
    assert loaded(TEXT.replace(" = ", "\xa0=\xa0")).session == 480


def test_keys_in_any_case_and_with_hyphens(loaded):
    text = TEXT.replace("room_cost", "Room-Cost").replace('problem = "a', 'Problem = "A')
    assert loaded("format = 1\n" + text).solve().value == 11


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("session", "sesion"), "'sesion' is unknown. Did you mean 'session'"),
        (TEXT.replace("duration", "duraton"), "entry 1.*Did you mean 'duration'"),
        (TEXT.replace("session = 480\n", ""), "lacks the key 'session'"),
        (TEXT + "Session = 400\n", "gives 'session' twice"),
        ('Problem = "triage"\n' + TEXT, "gives 'problem' twice"),
        (TEXT.replace("allocation", "alocation"), "Did you mean 'allocation'"),
        (TEXT.replace("0.5", "0,5"), "line 5.*overtime = 0,5.*decimal point"),
        (TEXT.replace('"allocation"', "\u201callocation\u201d"), "straight quotes"),
        ("format = 2\n" + TEXT, "Upgrade sdp"),
        ("", "must be problem ="),
        ("a = " + "[" * 5000, "not valid TOML"),
        (TEXT.encode() + "# é\n".encode("cp1252"), "line 7: the encoding"),
        (TEXT.replace("Hôpital € süd", "Хирургия").encode("cp1251"), "Save it as UTF-8"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_names_itself_and_its_fault(loaded, content, message):
    with pytest.raises(ModelError, match=f"day.toml.*{message}"):
        loaded(content)


def test_a_file_that_cannot_be_read(tmp_path, loaded, monkeypatch):
    for path in [tmp_path / "gone.toml", tmp_path]:
        with pytest.raises(ModelError, match="Cannot read"):
            load(path)
    monkeypatch.setattr("sdp.problems._core.toml._SIZE_LIMIT", 50)
    with pytest.raises(ModelError, match="larger than the limit"):
        loaded(TEXT)


def test_paths_start_from_the_file_not_the_working_directory(tmp_path, monkeypatch):
    for folder in ("plans", "logs"):
        (tmp_path / folder).mkdir()
    (tmp_path / "logs" / "cases.csv").write_text("Name,Minutes\nHip,90\n")
    table = "[log]\npath = '..\\logs\\cases.csv'\nprocedure = 'Name'\nduration = 'Minutes'\n"
    text = TEXT.replace("500", "{ procedure = 'Hip' }") + table
    (tmp_path / "plans" / "day.toml").write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert load("plans/day.toml").blocks[0].duration.mean == 90
