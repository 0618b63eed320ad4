"""Generated functions, compiled and in Python, at every point."""

import itertools
import warnings

import numpy as np
import pytest
from random_functions import DOMAINS, random_function

from sdp._compiler import graph
from sdp._compiler.program import Program
from sdp._functions.arguments import resolve
from sdp._functions.expressions import traced_number, value_at
from sdp._functions.symbols import Uncompilable
from sdp._space.batch import Scope
from sdp._space.domains import Domain

POINTS = list(itertools.product(*DOMAINS.values()))


def compiled(function):
    """The result at each point, and whether it is left to Python there."""
    indices = [graph.index(len(values)) for values in DOMAINS.values()]
    values = {name: value_at(Domain(d), k) for (name, d), k in zip(DOMAINS.items(), indices)}
    result, failed = traced_number(resolve(function, "it", DOMAINS, DOMAINS), values, Scope())
    outputs = {graph.Buffer(len(POINTS), float): np.empty(len(POINTS)) for _ in range(2)}
    nodes = map(graph.to_float, (result, failed))
    stores = [(buffer, graph.position(indices), node) for buffer, node in zip(outputs, nodes)]
    Program(indices, stores).run(0, outputs)
    return outputs.values()


def in_python(function, point):
    try:
        return float(function(*point))
    except Exception as error:
        return error


@pytest.mark.parametrize("first", range(0, 500, 100))
def test_compiled_code_has_pythons_every_digit_or_leaves_the_point_to_python(first):
    settled = 0
    for seed in range(first, first + 100):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            text, function = random_function(seed)
            try:
                results, failed = compiled(function)
            except Uncompilable:
                continue
            for k in np.flatnonzero(failed == 0):
                expected = in_python(function, POINTS[k])
                same = results[k] == expected or (np.isnan(results[k]) and expected != expected)
                assert same, f"{text}\nat {POINTS[k]}: {results[k]!r}, not {expected!r}"
        settled += np.mean(failed == 0)
    assert settled > 40
