"""Where the result of `then` falls in a domain, as an expression. It mirrors `Domain.locate`.

It may be stricter: Python looks again at any point that fails here.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, FLOAT, Node
from sdp._functions.symbols import (
    EXACT,
    INTEGERS,
    Number,
    Uncompilable,
    any_of,
    as_number,
    cases_of,
    described,
    is_number,
)
from sdp._space.domains import Domain, column

_ROUNDING = 1e-9
_LARGEST_BOX = 2**23
_BELOW_ONE = math.nextafter(1, 0)


class Place(NamedTuple):
    code: Node  # within the domain, even where it has failed
    fraction: Node | None = None  # of the way to a Grid's next point
    clamped: Node = FALSE
    failed: Node = FALSE


def locate(domain: Domain, value: Any) -> Place:
    if type(value) is tuple and not domain.numeric and (place := _among_tuples(domain, value)):
        return place
    computed = isinstance(value, Number) and domain.numeric and value.node.op != "load"
    cases = None if computed else cases_of(value)
    if cases is not None:
        codes, *others = domain.locate(column(cases.items))
        fraction, clamped = (
            None if part is None else graph.look_up(part, cases.code) for part in others
        )
        code, failed = (graph.look_up(part, cases.code) for part in (codes.clip(0), codes < 0))
        return Place(code, fraction, FALSE if clamped is None else clamped, failed)
    if not isinstance(value, Number) or not domain.numeric or max(map(abs, domain.bounds)) > EXACT:
        raise Uncompilable(f"{described(value)} with too many cases to find among {domain!r}")
    node, clamped = value.node, FALSE
    whole = node.kind != FLOAT and isinstance(domain.bounds[0], int)
    node = graph.to_int(node) if whole else graph.to_float(node)
    failed = ~graph.equal(node, node)
    if domain.clamps:
        slack, (low, high) = 0 if whole else domain.tolerance, domain.bounds
        clamped, node = (node < low - slack) | (node > high + slack), graph.clip(node, low, high)
    place = _between(domain, node) if domain.interpolates else _matching(domain, node)
    return place._replace(
        clamped=clamped, failed=place.failed | (failed if domain.clamps else FALSE)
    )


def _among_tuples(domain: Domain, value: tuple[Any, ...]) -> Place | None:
    """Where every label is a tuple of integers, a table over the box around them finds it."""
    labels = domain.listed()
    alike = all(type(label) is tuple and len(label) == len(value) for label in labels)
    whole = all(is_number(part) and as_number(part).types <= INTEGERS for part in value)
    if not (alike and whole and {type(part) for label in labels for part in label} == {int}):
        return None
    columns = list(zip(*labels))
    lows, sizes = list(map(min, columns)), [max(parts) - min(parts) + 1 for parts in columns]
    if math.prod(sizes) > _LARGEST_BOX or max(map(abs, lows)) > EXACT:
        return None
    table = np.full(sizes, -1)
    table[tuple((np.array(labels) - lows).T)] = np.arange(len(labels))
    codes = [graph.to_int(as_number(part).node) - low for part, low in zip(value, lows)]
    inside = [graph.clip(code, 0, size - 1) for code, size in zip(codes, sizes)]
    found = graph.look_up(table.ravel(), graph.position(inside, sizes))
    outside = any_of((code < 0) | (code >= size) for code, size in zip(codes, sizes))
    return Place(graph.greater_of(0, found), failed=outside | (found < 0))


def _spacing(points: np.ndarray) -> float | None:
    """The step of increasing points that are evenly spaced, but for rounding."""
    step = (points.item(-1) - points.item(0)) / max(len(points) - 1, 1)
    off = np.abs(points[0] + step * np.arange(len(points)) - points).max()
    return step if off <= min(1e-15 * np.abs(points).max(), 1e-11 * step) and step else None


def _between(domain: Domain, node: Node) -> Place:
    points, slack, last = domain.values, float(domain.tolerance), domain.size - 1
    low, high = domain.bounds
    failed = ~((node >= low - slack) & (node <= high + slack))
    step = _spacing(points)
    if step is None:
        code = graph.greater_of(0, graph.count_up_to(points, node + slack) - 1)
        beyond = node - graph.look_up(points, code)
        share = beyond * graph.look_up(np.append(1 / np.diff(points), 0), code)
    else:
        steps, slack = graph.clip((node - low) * (1 / step), 0, last), slack / step
        code = graph.lesser_of(last, graph.to_int(steps + slack))
        beyond = share = steps - code
    return Place(
        code, graph.select(beyond > slack, graph.clip(share, 0, _BELOW_ONE), 0.0), failed=failed
    )


def _matching(domain: Domain, node: Node) -> Place:
    listed, last = domain.points, domain.size - 1
    if isinstance(listed, range):
        offset = node - listed.start
        if node.kind != FLOAT and abs(listed.step) == 1:
            code = offset * listed.step
            return Place(graph.clip(code, 0, last), failed=(code < 0) | (code > last))
        code = graph.to_int(graph.clip(graph.apply("rint", offset / listed.step), 0, last))
        return Place(code, failed=~(abs(node - (code * listed.step + listed.start)) <= _ROUNDING))
    order = np.argsort(listed)
    points = listed[order].astype(float)
    step = _spacing(points)
    if step is not None:
        rank = graph.to_int(graph.clip((node - points.item(0)) * (1 / step) + 0.5, 0, last))
    else:
        rank = (
            graph.count_up_to(points[:-1] / 2 + points[1:] / 2, graph.to_float(node))
            if last
            else graph.constant(0)
        )
    nearest = graph.look_up(points, rank)
    slack = (
        graph.greater_of(1.0, abs(nearest)) * _ROUNDING if listed.dtype.kind == "f" else _ROUNDING
    )
    close = abs(node - nearest) <= graph.lesser_of(slack, min(float(domain.tolerance), 0.25))
    return Place(graph.look_up(order, rank), failed=~close)
