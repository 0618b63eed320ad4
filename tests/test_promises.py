"""What has been released. Add to these lists; never change or remove an entry."""

import importlib
import inspect
import json
import pickle

import pytest
import textbook
from references import DATA

import sdp
from sdp.problems import load

PACKAGES = [
    "sdp",
    "sdp.policies",
    "sdp.problems",
    "sdp.problems.allocation",
    "sdp.problems.appointments",
    "sdp.problems.case_logs",
    "sdp.problems.day_plans",
    "sdp.problems.request_queue",
    "sdp.problems.triage",
]
PINNED = json.loads((DATA / "public-names.json").read_text())
FILES = json.loads((DATA / "problems-v1" / "answers.json").read_text())


class AnyKeywords(str):
    """The name of a `**` parameter, which has no position."""


def arguments(function):
    """`*name` is keyword-only, and `name=` has a default."""
    return [
        AnyKeywords(p.name)
        if p.kind is p.VAR_KEYWORD
        else "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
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


def still_takes(now, then):
    """Whether every call that fitted the arguments `then` fits those `now`."""
    loose = [name for name in now if isinstance(name, AnyKeywords)]
    in_order = [
        [name.rstrip("=") for name in names if name[0] != "*" and name not in loose]
        for names in (now, then)
    ]
    kept = all(name in now or f"{name}=" in now for name in then)
    optional = all(name in then or name.endswith("=") for name in now)
    return kept and optional and in_order[0][: len(in_order[1])] == in_order[1]


def test_every_pinned_name_still_takes_its_arguments():
    surface = public_surface()
    assert PINNED["names"].keys() <= surface.keys()
    assert [n for n, then in PINNED["names"].items() if not still_takes(surface[n], then)] == []


@pytest.mark.parametrize("name", FILES)
def test_problem_files_of_version_1_keep_their_meaning_and_their_json_keys(name):
    pinned = FILES[name]
    answer = load(DATA / "problems-v1" / name).evaluate(pinned["policy"]).to_dict()
    assert answer["value"] == pytest.approx(pinned["value"], rel=pinned["tolerance"])
    assert set(pinned["keys"]) <= set(answer)


def test_pickles_of_the_first_release_open():
    old = {path.stem: pickle.loads(path.read_bytes()) for path in (DATA / "pickles-v1").iterdir()}
    shop, best = textbook.puterman(), 67 / 16
    assert old["solution"].value(0, stock=0) == old["frame"]["value"][0] == best
    assert old["solution"].action_values(0, stock=0)[3] == best
    assert sdp.evaluate(shop, old["thresholds"]).value(0, stock=0) == best
    assert old["thresholds"].failures().empty
    assert len(old["simulation"].paths) == 8
    assert repr(old["domain"]) == "Clipped(Grid([0.0, 1.0, 3.0]))"
    assert isinstance(old["error"], sdp.ModelError)
