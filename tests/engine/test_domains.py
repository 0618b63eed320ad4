"""No number is rounded to a neighbour, whatever its size and type."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdp
from sdp._space.domains import Domain
from sdp._space.exact_numbers import column, widened

EDGES = [0, 2**24, 2**53, 2**62, 2**63, 2**64, 2**100, -(2**53), -(2**63)]
integers = st.builds(int.__add__, st.sampled_from(EDGES), st.integers(-3, 3))
numbers = integers | integers.map(float) | st.sampled_from([0.5, np.inf, 10**400])
ranges = st.builds(
    lambda start, step, size: range(start, start + step * size, step),
    integers,
    st.sampled_from([1, -1, 2, -3, 2**62, -(2**63)]),
    st.integers(1, 4),
)


@settings(max_examples=200)
@given(
    ranges | st.lists(integers | st.just(0.5), min_size=1, max_size=5, unique=True),
    st.lists(numbers, min_size=1, max_size=4),
    st.booleans(),
)
def test_numbers_are_found_as_python_finds_them(listed, others, clipped):
    domain, values = (sdp.Clipped if clipped else Domain)(listed), list(listed)
    assert domain.values.tolist() == values
    for asked in (values, others, values + others):
        inside = [min(max(x, min(values)), max(values)) if clipped else x for x in asked]
        found = domain.locate(column(asked))
        assert found.codes.tolist() == [values.index(x) if x in values else -1 for x in inside]
        if clipped:
            assert found.clamped.tolist() == [x != y for x, y in zip(asked, inside)]


@pytest.mark.parametrize(
    ("items", "dtype"),
    [
        ([np.uint64(2**60 + 1), np.int8(-1)], "int64"),
        ([np.float16(0.5), np.int32(2049), np.array(3)], "float64"),
        ([np.True_, False], "bool"),
        ([np.uint64(2**63 + 1), 1], "object"),
        ([2**53 + 1, 0.5], "object"),
        ([1e300, 1], "float64"),
    ],
)
def test_a_column_keeps_every_number(items, dtype):
    assert column(items).dtype == dtype
    assert column(items).tolist() == [np.asarray(item).item() for item in items]


def test_narrow_and_unsigned_arrays():
    assert widened(np.array([2**63 + 1], np.uint64)).tolist() == [2**63 + 1]
    assert Domain([np.int8(126), np.int8(127)]).listed() == range(126, 128)
    assert Domain([2**63 - 1, -(2**63)]).listed() == (2**63 - 1, -(2**63))
    assert Domain(range(-200, 200)).locate(np.uint8([199, 200])).codes.tolist() == [399, -1]
    with pytest.raises(sdp.ModelError, match="masked"):
        Domain(np.ma.array([1, 2], mask=[0, 1]))
    with pytest.raises(sdp.ModelError, match="too long"):
        Domain(range(2**64, 2**64 + 10**12))


def test_float32_levels_mean_their_decimals():
    levels = np.linspace(0, 1, 11)
    single = levels.astype(np.float32)
    assert Domain(single).locate(levels).codes.tolist() == list(range(11))
    assert Domain(levels).locate(column(list(single))).codes.tolist() == list(range(11))
    assert Domain(single).locate(single[:-1].astype(float) + 0.1).codes.tolist() == [*range(1, 11)]
    assert Domain(single).locate(np.array([0.1001])).codes.tolist() == [-1]


def test_a_wide_domain_forgives_rounding_and_nothing_more():
    asked = np.array([0.1 + 0.2, 1, 1e12 + 1, 1e12 + 0.001, np.nan, np.inf, -np.inf, 5e300])
    assert Domain([1e12, 0.3]).locate(asked).codes.tolist() == [1, -1, -1, 0, -1, -1, -1, -1]
    assert Domain([np.inf, 0.3]).locate(asked).codes.tolist() == [1, -1, -1, -1, -1, 0, -1, -1]
    assert Domain([0.5, 1.5]).locate(np.array([0.5 + 1e-8])).codes.tolist() == [-1]
    assert sdp.Grid([0, 0.5, 10**20]).bounds == (0, 1e20)


@pytest.mark.parametrize("high", [2**53, 2**62, 2**63, 2**70])
def test_bit_masks_solve_and_are_saved(high, tmp_path):
    model = sdp.Model(
        horizon=2,
        state={"mask": [0, 1, high, high + 1]},
        steps=[sdp.Decide({"bit": [1, high]}, then={"mask": lambda mask, bit: mask | bit})],
        terminal_reward=lambda mask: mask.bit_count(),
    )
    sdp.solve(model).save(tmp_path / "masks.sdp")
    best = sdp.load(tmp_path / "masks.sdp")
    assert [best.value(1, mask=mask) for mask in (0, 1, high, high + 1)] == [1, 2, 2, 2]
    assert best.action(1, mask=1) == {"bit": high}
    with pytest.raises(sdp.ModelError, match="not in its domain"):
        best.value(0, mask=high + 2)
