"""The text of small functions of x, y and label, drawn from a seed, full of Python's corners."""

import math
import random

import numpy as np
from scipy import special

DOMAINS = {"x": range(-6, 7), "y": [-2.5, 0.0, 0.1, 0.3, 1.0, 7.0], "label": ["a", "b", None]}
GLOBALS = {
    "math": math,
    "np": np,
    "special": special,
    "INTS": [3, -1, 0, 2**40],
    "MIXED": (1, 2.5, True, -0.0),
    "TENTHS": np.arange(4) / 10,
    "FLAGS": np.array([True, False, True, True]),
    "BYTES": np.array([100, -128, 127, 3], np.int8),
    "SINGLES": np.array([0.1, 0.7, 3, 1e-3], np.float32),
    "GRID": np.arange(16).reshape(4, 4) - 5,
    "RATES": {"a": 2, "b": 0.1, None: False},
}
_NUMBERS = "0 1 2 -3 7 0.1 0.5 2.0 1e300 True RATES[label] math.inf"
_LEAVES = [*"xxxxyyyy", *_NUMBERS.split()]
_OPERATORS = [*"++--**/%&|^<>", "//", "==", "<=", "!=", "and", "or", "<<", ">>", "**"]
_CALLS = """abs int float round bool - ~ not math.floor math.ceil math.sqrt math.exp math.log
math.tanh math.erf math.lgamma np.exp np.log np.sqrt np.abs np.floor np.sign np.square np.float64
np.tanh special.expit special.ndtr"""
_ARRAYS = "INTS MIXED TENTHS FLAGS FLAGS BYTES SINGLES"
_FORMS = [
    "min({}, {})",
    "max({}, {}, {})",
    "np.minimum({}, {})",
    "np.maximum({}, {})",
    "np.clip({}, -1, 2.5)",
    "({} if {} else {})",
    "({} < {} <= {})",
    "({} in (1, 0.3, 2.0))",
    "({} in range(-1, 6, 2))",
    "({} in INTS)",
    "({} in TENTHS)",
    "sum([{}, {}, {}])",
    "sum(y * v for v in MIXED if v < {})",
    "sum(y * k for k in range(x))",
    "any(v > {} for v in INTS)",
    "sorted([{}, {}, {}])[1]",
    "divmod({}, {})[1]",
    "round({}, 1)",
    "({}) ** 2",
    "abs({}) ** 0.5",
    "({}, {})[x % 2]",
    "np.interp({}, TENTHS, [4, 0, 1, 9])",
    "np.searchsorted(TENTHS, {})",
    "GRID[x % 4, int({})]",
    "({} if label == 'a' else {})",
    "({} if label is None else {})",
    *(f"{name}[x % 4 - 2]" for name in _ARRAYS.split()),
]
_STATEMENTS = [
    "a = {}",
    "b += {}",
    "a, b = b, {}",
    "box[x % 3] = {}",
    "box[0] -= {}",
    "if {}:\n        a = {}\n    else:\n        box[1] = {}",
    "if {}:\n        return {}",
    "for k in range(3):\n        if {}:\n            break\n        b = b + box[k]",
    "for k, v in enumerate(list(box)):\n        box[k] = min(v, {})\n        a -= box[k]",
    "n = 0\n    while n < x:\n        n += 2\n        a = a + {}",
]


def _expression(rng, depth, names):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice([*_LEAVES, *names * 2])
    left, right = (_expression(rng, depth - 1, names) for _ in range(2))
    kind = rng.random()
    if kind < 0.4:
        operator = rng.choice(_OPERATORS)
        right = rng.choice(["x", "2", "3"]) if operator in ("**", "<<") else right
        return f"({left} {operator} {right})"
    if kind < 0.6:
        return f"({rng.choice(_CALLS.split())}({left}))"
    return rng.choice(_FORMS).format(left, right, _expression(rng, depth - 1, names))


def random_function(seed):
    """Its text, and the function."""
    rng, names = random.Random(seed), ["a", "b", "box[x % 3]"]
    lines = ["def function(x, y, label):", "a, b, box = x, y, [0, 1, x]"]
    for _ in range(rng.choice([0, 0, 1, 2, 3])):
        lines.append(rng.choice(_STATEMENTS).format(*(_expression(rng, 1, names) for _ in "abc")))
    text = "\n    ".join([*lines, f"return {_expression(rng, rng.choice([1, 2, 3]), names)}"])
    space = dict(GLOBALS)
    exec(text, space)
    return text, space["function"]
