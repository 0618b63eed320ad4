"""A checkpoint gives each instance its own result back, unchanged."""

import enum
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import DATA

import sdp


def test_an_interrupted_sweep_resumes(tmp_path):
    seen, path = [], tmp_path / "sweep.jsonl"

    def square(n, stop_at):
        if n == stop_at:
            raise KeyboardInterrupt
        seen.append(n)
        return {"square": n * n / 3}

    with pytest.raises(KeyboardInterrupt):
        sdp.sweep(functools.partial(square, stop_at=3), {"n": range(6)}, workers=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-9])  # as if the power went in the middle of a line
    for _ in range(2):
        table = sdp.sweep(
            functools.partial(square, stop_at=9), {"n": range(6)}, workers=1, checkpoint=path
        )
    assert table["square"].tolist() == [n * n / 3 for n in range(6)]
    assert seen == [0, 1, 2, 2, 3, 4, 5]


def test_checkpoint_version_1_still_opens(tmp_path):
    def square(n):
        return "computed again"

    path = shutil.copy(DATA / "sweep-v1.jsonl", tmp_path)
    table = sdp.sweep(square, {"n": [3, 2]}, workers=1, checkpoint=path)
    assert table["value"].tolist() == [9, 4]
    with pytest.raises(sdp.ModelError, match="results of square, not of <lambda>"):
        sdp.sweep(lambda n: n, {"n": [2]}, workers=1, checkpoint=path)


def test_two_lambdas_do_not_share_a_checkpoint(tmp_path):
    options = {"workers": 1, "checkpoint": tmp_path / "sweep.jsonl"}
    sdp.sweep(lambda n: n + 1, {"n": [2]}, **options)
    with pytest.raises(sdp.ModelError, match="holds results of"):
        sdp.sweep(lambda n: n + 2, {"n": [2]}, **options)


def test_another_file_is_not_written_over(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(sdp.ModelError, match="not a sweep's checkpoint"):
        sdp.sweep(lambda n: n, {"n": [2]}, workers=1, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "my notes"


def resumed(function, grid, path):
    """The table of a second run, which must compute nothing."""
    sdp.sweep(function, grid, workers=1, checkpoint=path)

    @functools.wraps(function)
    def never(**parameters):
        raise AssertionError

    return sdp.sweep(never, grid, workers=1, checkpoint=path)


def describe(x):
    return f"{type(x)} {x!r}"


ALIKE = [
    *([1, 2], (1, 2), {1, 2}, np.array([1, 2]), np.int8([1, 2]), pd.Index([1, 2])),
    *(pd.Series([1, 2], index) for index in ([0, 1], [5, 6], pd.date_range("2020", periods=2))),
    *({1: 2}, {"1": 2}, Counter({1: 2}), {1: 2, "a": 3}, {"a": 3, 1: 2}, {(1, 2): 1}),
    *({"$tuple": [1, 2]}, np.zeros((0, 2)), np.zeros((0, 3)), np.ma.masked_equal([1, 2], 1)),
    *(1, 1.0, True, "1", np.int8(1), np.float32(1), enum.IntEnum("Level", "LOW").LOW),
    np.datetime64(1, "ns"),
]


def test_parameters_that_look_alike_keep_their_own_results(tmp_path):
    path = tmp_path / "sweep.jsonl"
    for values in (ALIKE[::2], ALIKE[::-1], ALIKE):
        assert resumed(describe, {"x": values}, path)["value"].tolist() == [*map(describe, values)]


def test_an_instance_that_is_repeated_keeps_each_result(tmp_path):
    draws = iter(range(9))

    def draw(n):
        return next(draws)

    assert resumed(draw, {"n": [1, 1, 1]}, tmp_path / "s")["value"].tolist() == [0, 1, 2]


keys = st.integers() | st.sampled_from(["a", "1", "$dict", None, 0.5, True, (1, "b")])
arrays = [
    *(np.int8([[1], [2]]), np.array(["é", "bc"]), np.array([None, (1, 2)], object)),
    *(np.float32(0.1), np.uint64(2**63), np.array(["2020-01-02"], "M8[D]"), np.array(3)),
    pd.Series([0.5, np.nan], pd.Index(["a", "b"], name="k"), "float32", "p"),
    pd.Series([1], pd.MultiIndex.from_tuples([(1, "x")], names=["u", "v"])),
]
nested = st.recursive(
    keys | st.floats() | st.sampled_from(arrays),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(keys, inner),
    max_leaves=6,
)


@given(st.dictionaries(keys, nested, max_size=3))
def test_results_come_back_unchanged(results):
    def fixed(n):
        return {"all": [results, arrays], 1: "a number", (1, 2): "a pair"}

    with tempfile.TemporaryDirectory() as folder:
        table = resumed(fixed, {"n": [0]}, f"{folder}/sweep.jsonl")
    assert list(table) == ["n", "all", 1, (1, 2), "error"]
    assert repr(table["all"][0]) == repr([results, arrays])


def test_checkpoint_version_2_still_opens(tmp_path):
    def echo(x):
        return "computed again"

    values = [(1, 2), {1: "a"}, np.arange(2, dtype=np.int8), {"$a"}]
    path = shutil.copy(DATA / "sweep-v2.jsonl", tmp_path)
    table = sdp.sweep(echo, {"x": values}, workers=1, checkpoint=path)
    assert repr(table["x2"].tolist()) == repr(values)
    assert set(table[7]) == {"seven"}


def version_1(path, name, *rows):
    lines = [{"parameters": {"x": x}, "results": {"value": value}} for x, value in rows]
    header = {"format": "sdp-sweep", "version": 1, "function": name}
    path.write_text("\n".join(map(json.dumps, [header, *lines])))
    return path


def test_version_1_gives_only_the_results_that_are_sure_and_loses_none(tmp_path):
    old = [([1, 2], "either"), ([3], "series"), ([4], "kept"), ({9: 0, 10: 0}, "kept"), (5, "kept")]
    path = version_1(tmp_path / "old", "describe", *old)
    unsure = [[1, 2], (1, 2), pd.Series([3], [7])]
    table = resumed(describe, {"x": [*unsure, (4,), {9: 0, 10: 0}]}, path)
    assert table["value"].tolist() == [*map(describe, unsure), "kept", "kept"]
    assert json.loads(path.read_text().splitlines()[0])["version"] == 2
    assert resumed(describe, {"x": [5]}, path)["value"].tolist() == ["kept"]


def test_a_version_1_lambda_resumes_whatever_order_its_set_had(tmp_path):
    functions = [lambda x: x in {"a", "b", "c"}, lambda x: x in {"a", "b", "d"}]
    for order in ("'a', 'b', 'c'", "'c', 'a', 'b'"):
        text = functions[0].__code__.co_code + f"([None, frozenset({{{order}}})], ())".encode()
        path = version_1(tmp_path / "old", f"<lambda> {zlib.crc32(text):08x}", ("a", "kept"))
        options = {"workers": 1, "checkpoint": path}
        assert sdp.sweep(functions[0], {"x": ["a"]}, **options)["value"].tolist() == ["kept"]
        with pytest.raises(sdp.ModelError, match="holds results of"):
            sdp.sweep(functions[1], {"x": ["a"]}, **options)
    with pytest.warns(UserWarning, match="cannot tell this lambda"):
        sdp.sweep(lambda x: x in {1, 2, 3, 4, 5, 6, 7, 8, "a"}, {"x": ["a"]}, **options)


def test_a_lambda_has_one_name_under_every_hash_seed():
    script = (
        "from sdp._sweep.naming import name_of;"
        "print(name_of(lambda m: m in {'a', 'b', 'c', None} or [k for k in m if k in {'d', 'e'}]))"
    )
    names = {
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "123"
    }
    assert len(names) == 1


def test_lambdas_that_differ_inside_are_told_apart(tmp_path):
    options = {"workers": 1, "checkpoint": tmp_path / "sweep.jsonl"}
    sdp.sweep(lambda n: sum(k + 1 for k in range(n)), {"n": [2]}, **options)
    with pytest.raises(sdp.ModelError, match="holds results of"):
        sdp.sweep(lambda n: sum(k + 2 for k in range(n)), {"n": [2]}, **options)
