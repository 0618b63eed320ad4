"""Files as people save them read like the clean file."""

import datetime
import io
import sys
import unicodedata

import openpyxl
import pandas as pd
import pytest
from references import DATA

from sdp import ModelError
from sdp.problems.case_logs import _sources, read_log

CLEAN = "Procedure,Room,Minutes\nKnée,1,52.5\nHip,2,1200.25\nKnée,2,41\n"
EUROPEAN = "Procedure;Room;Minutes\nKnée;1;52,5\nHip;2;1200,25\nKnée;2;41\n"
SAMPLES = {"Knée": [41, 52.5], "Hip": [1200.25]}


def read(source, **options):
    return read_log(source, **{"procedure": "Procedure", "duration": "Minutes", **options})


def samples(log):
    return {name: log.samples(name).tolist() for name in log.procedures}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


HABITS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
    },
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "excel unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": CLEAN.replace("52.5", '"52,5"').replace("1200.25", '"1200,25"'),
    "title": "Minutes, by room; spring\n\n" + CLEAN,
    "title with a stray quote": '"Theatre list\n' + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\nHip", "\n\n,,\n  \nHip") + ",,\n",
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("Procedure,Room,Minutes", "PROCEDURE ,room, minutes"),
    "name case": CLEAN.replace("Knée,2", " KNÉE ,2"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "quoted header after a mark": CLEAN.replace("Procedure", '"Procedure"').encode("utf-8-sig"),
    "line break in the header": CLEAN.replace("Room", '"Room\nnumber"'),
    "line break in a cell": CLEAN.replace(",1,", ',"one, or\ntwo, or, three",'),
    "workbook": workbook(
        Notes=[["Exported in spring"]],
        Cases=[
            *(["Title"], [], [None, "procedure ", "Minutes"], [None, "Knée", 52.5], []),
            *([None, "Hip", "1200,25"], [None, "knée", datetime.time(0, 41)]),
        ],
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_reads_like_the_clean_file(saved, habit):
    log = read(saved(HABITS[habit]))
    assert samples(log) == SAMPLES
    assert log.skipped.empty


def test_skipped_rows_are_reported_by_their_line_in_the_file(saved):
    log = read(
        saved(
            'Title\n\nProcedure,Note,Minutes\nHip,"two\nlines",90\nHip,,NULL\n\nHip,,-5\n'
            "Hip,,soon\nn/a,,30\nHip, left,,80\nHip\nHip,,inf\nTotal,,195\n"
        )
    )
    assert samples(log) == {"Hip": [90]}
    assert log.skipped.values.tolist() == [
        [6, "missing duration", "NULL"],
        [8, "negative duration", "-5"],
        [9, "unreadable duration", "soon"],
        [10, "missing procedure", "n/a"],
        [11, "more cells than the header", ""],
        [12, "missing duration", ""],
        [13, "unreadable duration", "inf"],
        [14, "totals row", "Total"],
    ]
    assert "Skipped 8 of 9 rows" in log.notes[0]
    assert "missing duration on lines 6, 12" in log.notes[0]


def test_a_log_of_many_batches_whose_cells_stop_being_shared(saved):
    count = 30_000
    body = "".join(f"{'AB'[row % 2]},{row}\n" for row in range(count))
    log = read(saved(f"Procedure,Minutes\n{body}A,NULL\n"))
    assert samples(log) == {"A": list(range(0, count, 2)), "B": list(range(1, count, 2))}
    assert log.skipped["line"].tolist() == [count + 2]


def test_a_frame_with_typed_columns():
    start = pd.to_datetime(["2024-03-31 00:00", "2024-03-31 01:30", None, "2024-03-31 09:00"])
    length = pd.to_timedelta([30, 60, 10, 45], unit="min")
    frame = pd.DataFrame(
        {"Code": [7.0, 7.0, 7.0, None], "In": start, "Out": start + length, "Took": length}
    )
    log = read_log(frame, procedure="code", start="in", end="out")
    assert samples(log) == {"7": [30, 60]}
    assert log.skipped[["line", "reason"]].values.tolist() == [
        [2, "missing start"],
        [3, "missing procedure"],
    ]
    indexed = frame.set_index("Code")
    assert samples(read_log(indexed, procedure="Code", duration="Took")) == {"7": [10, 30, 60]}

    # The clocks went forward during the second case.
    frame["In"] = start.tz_localize("Europe/Amsterdam")
    frame["Out"] = frame["In"] + length
    assert samples(read_log(frame, procedure="Code", start="In", end="Out")) == {"7": [30, 60]}


def test_a_workbook_with_typed_times(saved):
    night = datetime.datetime(2024, 3, 1, 23, 0)
    rows = [
        ["Procedure", "In", "Out"],
        ["Hip", night, night + datetime.timedelta(hours=1)],
        ["Hip", datetime.time(23, 30), datetime.time(0, 15)],
        ["Hip", "#N/A", None],
    ]
    log = read_log(saved(workbook(A=rows), "a.xlsx"), procedure="Procedure", start="In", end="Out")
    assert samples(log) == {"Hip": [45, 60]}
    assert "missing start on row 4" in log.notes[0]


def test_several_sheets_need_a_choice(saved):
    header = ["Procedure", "Minutes"]
    path = saved(workbook(March=[header, ["Hip", 90]], April=[header, ["Hip", 70]]))
    with pytest.raises(ModelError, match=r"several sheets: March, April.*--sheet"):
        read(path)
    assert samples(read(path, sheet="april")) == {"Hip": [70]}
    with pytest.raises(ModelError, match="Did you mean 'April'"):
        read(path, sheet="Apirl")


@pytest.mark.parametrize("absent", ["openpyxl", "python_calamine"])
def test_either_reader_of_workbooks_serves(saved, monkeypatch, absent):
    book = openpyxl.Workbook()
    book.active.append(["Procedure", "In", "Out", "Minutes"])
    for row, (start, length, style) in enumerate(
        [(8, 1.5, "[h]:mm"), (23.5, 2, "[h]:mm"), (23.5, 2, "h:mm"), (1, 25, "h:mm")], start=2
    ):
        book.active.append(["Hip", start / 24, (start + length) / 24, length / 24])
        for cell in book.active[row][1:]:
            cell.number_format = style
    book.create_sheet("Empty")
    book.save(path := saved(b"", "elapsed.xlsx"))
    monkeypatch.setitem(sys.modules, absent, None)
    assert samples(read(saved(HABITS["workbook"]))) == SAMPLES
    for columns in [{}, {"duration": None, "start": "In", "end": "Out"}]:
        assert samples(read(path, max_minutes=2000, **columns)) == {"Hip": [90, 120, 120, 1500]}


@pytest.mark.parametrize("name", ["made-up.xls", "made-up.ods"])
def test_other_kinds_of_workbook(name):
    for columns in [{}, {"duration": None, "start": "In", "end": "Out"}]:
        assert samples(read(DATA / "workbooks" / name, **columns)) == {"Knée": [41, 52.5]}


def test_a_stray_cell_far_from_the_table_does_no_harm(saved):
    book = openpyxl.load_workbook(io.BytesIO(HABITS["workbook"]))
    book["Cases"]["XFD9000"] = " "
    book.save(path := saved(b"", "stray.xlsx"))
    assert samples(read(path)) == SAMPLES


def test_a_workbook_without_a_reader(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ModelError, match="pip install python-calamine"):
        read(saved(HABITS["workbook"]))


def test_another_code_page_must_be_named(saved):
    path = saved("Procedure,Minutes\nАртроскопия,50\n".encode("cp1251"))  # noqa: RUF001
    with pytest.raises(ModelError, match=r"line 2.*--encoding"):
        read(path)
    assert read(path, encoding="cp1251").procedures == ("Артроскопия",)
    with pytest.raises(ModelError, match="not in the encoding 'utf-8'"):
        read(path, encoding="utf-8")
    with pytest.raises(ModelError, match="'cp9999' is unknown"):
        read(path, encoding="cp9999")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Procedure,Minutes\n", "no rows below its header"),
        ("Title\nProcedure;Minuts\nHip;9\n", "no column 'Minutes'. Did you mean 'Minuts'"),
        ("Procedure,Minutes,Minutes\nHip,1,2\n", "columns 2 and 3 are both named"),
        ("Procedure,Minutes\nHip,OR 1\n", "no usable row.*Line 2 has 'OR 1' in 'Minutes'"),
        ('Procedure,Minutes\nHip,9\n"Hip,8\nHip,7\n', "line 3: a quotation mark"),
        ('Procedure,Minutes\n"Hip,8\nHip,7\n"Knee",6\n', "line 2: a quotation mark"),
        ('Procedure,Minutes,Note\nHip,8,"late\nHip,7,\n', "line 2: a quotation mark"),
        ('Procedure,Minutes,Note\nHip,8,"late\nHip,7,"a"\n', "line 2: a quotation mark"),
        (CLEAN.encode() + "Knée,1,5\n".encode("cp1252"), "line 5: the encoding"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (HABITS["workbook"][:900], "not a readable xlsx"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_names_its_fault(saved, content, message):
    with pytest.raises(ModelError, match=message):
        read(saved(content))


def test_size_limits(saved, monkeypatch):
    monkeypatch.setattr(_sources, "MOST_ROWS", 2)
    for source in [saved(CLEAN), pd.read_csv(io.StringIO(CLEAN)), saved(HABITS["workbook"], "b")]:
        with pytest.raises(ModelError, match="limit of 2 rows"):
            read(source)
    monkeypatch.setattr(_sources, "MOST_BYTES", len(HABITS["workbook"]))
    with pytest.raises(ModelError, match="unpacks to more than the limit"):
        read(saved(HABITS["workbook"]))
    with pytest.raises(ModelError, match="larger than the limit"):
        read(saved(CLEAN * 1000))
