"""Every example in the README, the manual, the docstrings and examples/ runs."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import sys

import pytest
from references import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    ".".join(("sdp",) * (folder != "sdp") + path.relative_to(ROOT).with_suffix("").parts)
    for folder in ("sdp", "policies", "problems")
    for path in sorted((ROOT / folder).glob("**/*.py"))
    if path == path.resolve() and ">>>" in path.read_text(encoding="utf-8")
]
SCRIPTS = [
    *sorted((ROOT / "examples" / "models").glob("*.py")),
    ROOT / "examples" / "case_logs" / "plan_tomorrow.py",
    ROOT / "examples" / "papers" / "queue_figures.py",
]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if re.search("```(python|sh)", p.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_a_page_runs(page, cli):
    names = {"__name__": "__main__"}
    for kind, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.splitlines():
            command, *arguments = shlex.split(line, comments=True)
            if command == "python":
                assert ROOT / arguments[0] in SCRIPTS
            else:
                assert command == "sdp"
                status, _, errors = cli(*arguments)
                assert status == 0, errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", MODULES)
def test_docstrings(module):
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_runs(script, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
