"""The public names, and the pages that show their docstrings."""

import importlib
import inspect
import pkgutil
from functools import cached_property

import sdp.problems

PACKAGES = ["sdp", "sdp.policies", "sdp.problems"] + [
    f"sdp.problems.{module.name}"
    for module in pkgutil.iter_modules(sdp.problems.__path__)
    if not module.name.startswith("_")
]
# The library makes these, so their constructors are private.
RESULTS = {
    *("ArrivalRates", "Backtest", "CaseLog", "DayPlan", "Decision", "Duration", "DynamicPolicy"),
    *("ModelError", "QueueResult", "Result", "RoomPlan", "Schedule", "Simulation", "Solution"),
    *("Table", "ThresholdTable", "TriageResult"),
}
# The other members of these classes serve the solvers.
ONLY = {"Clipped": [], "Grid": [], "Duration": ["cdf", "in_unit", "quantile", "sample"]}


def public_names():
    """Each function and class once, as (package, name, item), under the innermost package."""
    homes = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        homes |= {getattr(module, name): (package, name) for name in module.__all__}
    return [(package, name, item) for item, (package, name) in homes.items()]


def members(item):
    """The public methods and properties of a class, without those that it has from pandas."""
    ours = [kind for kind in getattr(item, "__mro__", ()) if kind.__module__.startswith("sdp")]
    return {
        name: member
        for kind in reversed(ours)
        for name, member in vars(kind).items()
        if inspect.isfunction(member) or isinstance(member, property | cached_property)
        if not name.startswith("_") and name in ONLY.get(item.__name__, [name])
    }


def page(package):
    """The reStructuredText of one package."""
    parts = [f"{package}\n{'=' * len(package)}", f".. automodule:: {package}"]
    for home, name, item in sorted(public_names(), key=lambda entry: entry[1].lower()):
        if home != package:
            continue
        if not inspect.isclass(item):
            parts.append(f".. autofunction:: {name}")
            continue
        parts.append(f".. autoclass:: {name}" + "()" * (name in RESULTS))
        parts += [
            f"   .. auto{'method' if inspect.isfunction(member) else 'property'}:: {label}"
            for label, member in members(item).items()
        ]
    return "\n\n".join(parts) + "\n"
