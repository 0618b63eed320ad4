"""The notebooks run, and are stored with clean outputs."""

import re
import sys

import nbformat
import pytest
from nbformat import v4

from notebooks.refresh import NOTEBOOKS, execute, tidy

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [
        output
        for output in outputs(notebook)
        if output.output_type == "error" or output.get("name") == "stderr"
    ]


def test_there_are_six():
    assert [path.name[0] for path in NOTEBOOKS] == list("123456")


@each_notebook
def test_it_runs_without_warnings_and_draws_its_pictures(path):
    fresh = tidy(execute(path))
    assert complaints(fresh) == []
    assert pictures(fresh) == pictures(nbformat.read(path, as_version=4))


@each_notebook
def test_it_is_stored_with_the_outputs_of_one_clean_run(path):
    stored = nbformat.read(path, as_version=4)
    nbformat.validate(stored)
    cells = code_cells(stored)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert pictures(stored) > 0
    assert complaints(stored) == []
    assert stored == tidy(nbformat.read(path, as_version=4)), "run `make notebooks`"
    for output in outputs(stored):
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(?<![\w.])/[a-zA-Z]+/\w", text), "an absolute path"


def test_tidy_drops_progress_bars_but_not_what_follows_them():
    bar, warning = "\rSolving  2% |#  | 05:03 left\r    \r", "UserWarning: careful\n  warn()\n"
    streams = [v4.new_output("stream", name="stderr", text=text) for text in (bar, bar + warning)]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(outputs=streams)])
    assert [output.text for output in outputs(tidy(notebook))] == [warning]


def test_the_kernel_is_this_interpreter_whatever_else_is_installed(tmp_path, monkeypatch):
    other = tmp_path / "kernels" / "python3"
    other.mkdir(parents=True)
    (other / "kernel.json").write_text('{"argv": ["no-such-python"], "display_name": "Other"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    path = tmp_path / "which.ipynb"
    nbformat.write(v4.new_notebook(cells=[v4.new_code_cell("import sys; print(sys.prefix)")]), path)
    assert outputs(execute(path))[0].text.strip() == sys.prefix
