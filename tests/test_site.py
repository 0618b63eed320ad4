"""The pages that `make docs` hands to Sphinx. That command itself fails on any warning."""

import json

import pytest

from docs._site.build import Source

FILES = {
    "docs/index.md": "# Manual\n## Tutorials\n## Guides\n| [Start](old.md) | Text |\n",
    "docs/old.md": "# Old\n[all](../examples) ![map](maps/a.png) [new](new.md#top) `f[0](x)`\n",
    "docs/new.md": "# New\n```python\nrules[0](stock)\n```\n",
    "docs/maps/a.png": "a picture",
    "examples/shop.py": "print(1)\n",
    "notebooks/story.ipynb": json.dumps(
        {"cells": [{"cell_type": "markdown", "source": ["See ", "[it](../docs/index.md)."]}]}
    ),
}


def laid_out(folder, files):
    for name, text in files.items():
        (folder / "root" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "root" / name).write_text(text)
    Source(folder.resolve() / "root", folder / "out").write()
    return lambda name: (folder / "out" / name).read_text()


def test_a_page_that_the_front_page_does_not_list_gets_a_place_in_the_menu(tmp_path):
    front = laid_out(tmp_path, FILES)("index.md")
    assert ":caption: Tutorials\n\nnotebooks/story\n" in front
    assert ":caption: Guides\n\nStart <docs/old>\ndocs/new\n" in front


def test_links_lead_to_pages_of_the_site_and_code_is_left_alone(tmp_path):
    read = laid_out(tmp_path, FILES)
    assert read("docs/old.md").splitlines()[1] == (
        "[all](/examples/index.md) ![map](/docs/maps/a.png) [new](/docs/new.md#top) `f[0](x)`"
    )
    assert read("docs/new.md") == FILES["docs/new.md"]
    assert read("docs/maps/a.png") == "a picture"
    assert "(/examples/shop.py.md)" in read("examples/index.md")
    assert "````python\nprint(1)\n````" in read("examples/shop.py.md")
    assert "[it](/index.md)" in read("notebooks/story.ipynb")


def test_a_link_to_nothing_ends_the_build(tmp_path):
    with pytest.raises(SystemExit, match=r"gone\.py"):
        laid_out(tmp_path, FILES | {"docs/new.md": "[script](../examples/gone.py)"})
