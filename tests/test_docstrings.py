"""Every public function, class and method names its parameters and has an example.

tests/test_docs.py runs the examples.
"""

import importlib
import inspect
import pkgutil
import re

import pytest

import sdp
import sdp.problems

PACKAGES = [sdp, sdp.problems] + [
    importlib.import_module(f"sdp.problems.{module.name}")
    for module in pkgutil.iter_modules(sdp.problems.__path__)
    if not module.name.startswith("_") and module.name != "request_queue"
]
# The library makes these, so their constructors are private.
RESULTS = {
    *("ArrivalRates", "Backtest", "CaseLog", "DayPlan", "Decision", "Duration", "DynamicPolicy"),
    *("ModelError", "QueueResult", "Result", "RoomPlan", "Schedule", "Simulation", "Solution"),
    *("Table", "ThresholdTable", "TriageResult"),
}
# These methods of a domain and of a duration serve the solvers, and are not in the reference.
INTERNAL = {
    *(f"Domain.{name}" for name in ("item", "listed", "locate", "same_values", "take")),
    *(f"Duration.{name}" for name in ("beyond", "excess", "knots", "mean_survival", "remaining")),
    *(f"Duration.{name}" for name in ("rounded", "shortfall", "support", "survival")),
}


def public():
    """Each function, class and method once, under the first name that leads to it."""
    names = {}
    for package in PACKAGES:
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            names.setdefault(item, path)
            for member, method in inspect.getmembers(item) if inspect.isclass(item) else ():
                home = method.__module__ if inspect.isfunction(method) else ""
                if home.startswith("sdp") and not member.startswith("_"):
                    names.setdefault(method, f"{path}.{member}")
    return [
        pytest.param(item, id=path)
        for item, path in names.items()
        if item.__qualname__ not in INTERNAL and "request_queue" not in item.__module__
    ]


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text_of(item), re.M | re.S)
    return found[1] if found else ""


def text_of(item):
    """The item's own docstring: doctest does not run one that is inherited."""
    return inspect.cleandoc(item.__doc__ or "")


@pytest.mark.parametrize("item", public())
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
