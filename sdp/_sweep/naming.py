"""The name by which a checkpoint knows its function. A lambda is known by its code."""

from __future__ import annotations

import inspect
import itertools
import math
import zlib
from collections.abc import Callable
from types import CodeType
from typing import Any

_MOST_ORDERS = math.factorial(8)


def name_of(function: Callable[..., Any]) -> str:
    name, code = _name_and_code(function)
    return name if code is None else f"{name} {zlib.crc32(_text(code).encode()):08x}"


def had_version_1_name(function: Callable[..., Any], recorded: Any) -> bool | None:
    """None where it cannot be told.

    Version 1 wrote a lambda's sets in the order that its process happened to hold them.
    """
    name, code = _name_and_code(function)
    if code is None or not str(recorded).startswith(f"{name} "):
        return code is None and recorded == name
    constants = [item for item in code.co_consts if not isinstance(item, CodeType)]

    def matches(texts: Any) -> bool:
        text = f"([{', '.join(texts)}], {code.co_names!r})"
        return recorded == f"{name} {zlib.crc32(code.co_code + text.encode()):08x}"

    if matches(map(repr, constants)):
        return True
    sets = [item for item in constants if isinstance(item, frozenset)]
    if math.prod(math.factorial(len(item)) for item in sets) > _MOST_ORDERS:
        return None
    return any(map(matches, itertools.product(*map(_spellings, constants))))


def _spellings(constant: Any) -> list[str]:
    if not isinstance(constant, frozenset):
        return [repr(constant)]
    orders = itertools.permutations(map(repr, constant))
    return [f"frozenset({{{', '.join(order)}}})" for order in orders]


def _name_and_code(function: Callable[..., Any]) -> tuple[str, CodeType | None]:
    inner = getattr(function, "func", function)
    name = getattr(inner, "__name__", type(function).__name__)
    if name != "<lambda>":
        return name, None
    return name, (inner if hasattr(inner, "__code__") else inspect.unwrap(inner)).__code__


def _text(item: Any) -> str:
    """The same in every process, whatever its hash seed."""
    if isinstance(item, CodeType):
        return _text((item.co_code, item.co_consts, item.co_names, item.co_varnames))
    if isinstance(item, frozenset):
        return f"{{{', '.join(sorted(map(_text, item)))}}}"
    return f"({', '.join(map(_text, item))})" if isinstance(item, tuple) else repr(item)
