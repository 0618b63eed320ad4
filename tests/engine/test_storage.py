import enum
import io
import json
import math
import zipfile

import numpy as np
import pytest
import textbook
from references import DATA

import sdp
from sdp.policies import thresholds


def assorted():
    """Every kind of domain, and a decision in two steps. tests/data/solution-v1.sdp solves it."""
    return sdp.Model(
        horizon=2,
        state={
            "level": sdp.Clipped(sdp.Grid([0, 1, 3])),
            "mode": ["é", ("a", 1), None, frozenset({2})],
            "left": range(3),
            "right": [0, 0.5, 1],
        },
        possible=lambda left, right: left + right <= 2,
        steps=[
            sdp.Decide(
                {"drop": [False, True]}, then={"left": lambda left, drop: 0 if drop else left}
            ),
            sdp.Decide(
                {"pour": [0, 0.5]},
                reward=lambda t, left, pour, mode: pour * (left - t) - (mode is None),
                then={"level": lambda level, pour: level + pour},
            ),
            sdp.Chance(
                {"leak": {0: 0.5, 1: 0.5}},
                then={"level": lambda level, leak: level - leak},
                discount=0.9,
            ),
        ],
        terminal_reward=lambda level, right, left: level * right - 0.3 * left,
    )


def same(loaded, solution):
    assert loaded.state == solution.state
    assert loaded.to_frame().equals(solution.to_frame())
    state = {"level": 0.7, "mode": None, "left": 1, "right": 0.5}
    assert loaded.action_values(0, **state) == pytest.approx(solution.action_values(0, **state))
    assert loaded.clamp_probability(**state) == pytest.approx(solution.clamp_probability(**state))


def test_a_saved_solution_opens_whole(tmp_path):
    for solution in (sdp.solve(assorted()), sdp.evaluate(assorted(), lambda t: (t == 0, 0.5))):
        solution.save(tmp_path / "best")
        same(sdp.load(tmp_path / "best"), solution)


def test_format_version_1_still_opens():
    loaded, solution = sdp.load(DATA / "solution-v1.sdp"), sdp.solve(assorted())
    assert loaded.state == solution.state
    for t in range(2):
        np.testing.assert_allclose(loaded.values(t), solution.values(t), rtol=1e-12)
        assert loaded.actions(t)["drop"].tolist() == solution.actions(t)["drop"].tolist()
    np.testing.assert_allclose(sdp.evaluate(assorted(), loaded).values(0), solution.values(0))


def wearing(**goal):
    """For ever. tests/data/solution-v2.sdp solves it under risk, and -average.sdp on average."""
    risk, scrap = goal.pop("risk", None), goal.pop("scrap", None)
    mend = sdp.Decide(
        {"mend": [False, True]},
        cost=lambda mend: 5 * mend,
        then={"wear": lambda wear, mend: 0 if mend else wear},
    )
    run = sdp.Chance(
        {"damage": {0: 0.5, 1: 0.3, 2: 0.2}},
        cost=lambda wear, damage: wear * damage,
        then={"wear": lambda wear, damage: min(wear + damage, 5)},
        risk=risk,
        stop=scrap,
    )
    return sdp.Model(horizon=math.inf, state={"wear": range(6)}, steps=[mend, run], **goal)


VERSION_2 = {
    "solution-v2.sdp": wearing(
        discount=0.9, risk=sdp.CVaR(0.4, 0.5), scrap=lambda wear, damage: wear + damage > 6
    ),
    "solution-v2-average.sdp": wearing(average=True),
}


@pytest.mark.parametrize("name", VERSION_2)
def test_format_version_2_still_opens(name):
    loaded, solution = sdp.load(DATA / name), sdp.solve(VERSION_2[name])
    assert loaded.horizon == math.inf
    assert loaded.error < 1e-8
    assert loaded.gain == pytest.approx(solution.gain)
    for wear in range(6):
        assert loaded.action(wear=wear) == solution.action(wear=wear)
        assert loaded.value(wear=wear) == pytest.approx(solution.value(wear=wear))
        assert loaded.action_values(wear=wear) == pytest.approx(solution.action_values(wear=wear))


def test_thresholds_come_from_a_loaded_solution(tmp_path):
    sdp.solve(textbook.scarf(-100)).save(tmp_path / "shop")
    assert thresholds(sdp.load(tmp_path / "shop"), "stock")["target"].tolist() == [67, 49, 109, 49]


def test_without_its_tables_a_solution_still_acts(tmp_path, monkeypatch):
    monkeypatch.setattr("sdp._results.archive_writer._MOST_TABLE_BYTES", 0)
    solution = sdp.solve(assorted())
    with pytest.warns(RuntimeWarning, match="saved without its transitions"):
        solution.save(tmp_path / "best")
    loaded = sdp.load(tmp_path / "best")
    assert loaded.to_frame().equals(solution.to_frame())
    with pytest.raises(sdp.ModelError, match="too large to save"):
        loaded.action_values(0, level=0, mode=None, left=0, right=0)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, solution = tmp_path / "best", sdp.solve(textbook.puterman())
    solution.save(path)
    before = path.read_bytes()

    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", disk_full)
    with pytest.raises(sdp.ModelError, match="No space left"):
        solution.save(path)
    odd = sdp.Model(horizon=1, state={"s": list(enum.Enum("E", "a"))}, steps=[sdp.Chance({})])
    with pytest.raises(sdp.ModelError, match="Cannot save the label"):
        sdp.solve(odd).save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def rewritten(change):
    stream = io.BytesIO()
    with zipfile.ZipFile(DATA / "solution-v1.sdp") as old, zipfile.ZipFile(stream, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        header = json.loads(members["header.json"])
        change(header, members)
        for name, content in (members | {"header.json": json.dumps(header)}).items():
            new.writestr(name, content)
    return stream.getvalue()


def replace_successors(array):
    def change(header, members):
        name, stream = f"{header['steps'][0]['blocks'][0]['successor']}.npy", io.BytesIO()
        np.save(stream, array(np.load(io.BytesIO(members[name]))))
        members[name] = stream.getvalue()

    return change


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "not a saved solution"),
        (lambda: b'problem = "triage"', "not a saved solution"),
        (lambda: (DATA / "solution-v1.sdp").read_bytes()[:-200], "damaged"),
        (lambda: rewritten(lambda header, _: header.update(format="x")), "not a saved solution"),
        (lambda: rewritten(lambda header, _: header.update(version=99)), "version 99.*Upgrade"),
        (lambda: rewritten(replace_successors(lambda old: old + 10**6)), "damaged"),
        (lambda: rewritten(replace_successors(lambda old: old.astype(object))), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(content, message, tmp_path):
    (tmp_path / "bad").write_bytes(content())
    with pytest.raises(sdp.ModelError, match=message):
        sdp.load(tmp_path / "bad")


def test_a_flipped_byte_never_changes_the_answer(tmp_path):
    good = (DATA / "solution-v1.sdp").read_bytes()
    expected, refused = sdp.load(DATA / "solution-v1.sdp").to_frame(), 0
    for position in range(0, len(good), len(good) // 60):
        content = bytearray(good)
        content[position] ^= 0x55
        (tmp_path / "bad").write_bytes(content)
        try:
            assert sdp.load(tmp_path / "bad").to_frame().equals(expected)
        except sdp.ModelError:
            refused += 1
    assert refused > 20
