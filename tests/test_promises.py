"""What has been released. Add to these lists; never change or remove an entry."""

import importlib
import inspect
import json

import pytest
from references import DATA

from sdp.problems import load

PACKAGES = [
    "sdp",
    "sdp.policies",
    "sdp.problems",
    "sdp.problems.allocation",
    "sdp.problems.appointments",
    "sdp.problems.case_logs",
    "sdp.problems.request_queue",
    "sdp.problems.triage",
]
PINNED = json.loads((DATA / "public-names.json").read_text())
FILES = json.loads((DATA / "problems-v1" / "answers.json").read_text())


def arguments(function):
    """`*name` is keyword-only, and `name=` has a default."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def public_surface():
    surface = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            if not inspect.isclass(item):
                surface[path] = arguments(item)
                continue
            ours = [kind for kind in item.__mro__ if kind.__module__.startswith("sdp")]
            built_by_users = name in PINNED["constructors"]
            surface[path] = arguments(item) if built_by_users else []
            for kind in reversed(ours):
                members = dict.fromkeys(inspect.get_annotations(kind)) | dict(vars(kind))
                for member, value in members.items():
                    if not member.startswith("_"):
                        surface[f"{path}.{member}"] = (
                            arguments(value) if inspect.isfunction(value) else []
                        )
    return surface


def test_the_public_names_are_the_pinned_ones():
    assert public_surface() == PINNED["names"]


@pytest.mark.parametrize("name", FILES)
def test_problem_files_of_version_1_keep_their_meaning_and_their_json_keys(name):
    pinned = FILES[name]
    answer = load(DATA / "problems-v1" / name).evaluate(pinned["policy"]).to_dict()
    assert answer["value"] == pytest.approx(pinned["value"], rel=pinned["tolerance"])
    assert set(pinned["keys"]) <= set(answer)
