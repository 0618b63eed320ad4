"""Every public function, class and method names its parameters and has an example.

tests/test_docs.py runs the examples.
"""

import inspect
import re

import pytest

from docs._site.reference import RESULTS, members, public_names

NAMES = [item for _, _, item in public_names()]
METHODS = [member for item in NAMES for member in members(item).values()]
DOCUMENTED = list(dict.fromkeys([*NAMES, *filter(inspect.isfunction, METHODS)]))


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text_of(item), re.M | re.S)
    return found[1] if found else ""


def text_of(item):
    """The item's own docstring: doctest does not run one that is inherited."""
    return inspect.cleandoc(item.__doc__ or "")


@pytest.mark.parametrize("item", DOCUMENTED, ids=lambda item: item.__qualname__)
def test_a_docstring_is_complete(item):
    assert ">>> " in section(item, "Examples")
    if item.__name__ in RESULTS:
        return
    signature = inspect.signature(item)
    entries = re.findall(r"^([\w*, ]*?\w)(?: :.*)?$", section(item, "Parameters"), re.M)
    named = {name.lstrip("*") for line in entries if line[0] != " " for name in line.split(", ")}
    assert named == set(signature.parameters) - {"self"}
    if not inspect.isclass(item) and signature.return_annotation != "None":
        assert section(item, "Returns")
