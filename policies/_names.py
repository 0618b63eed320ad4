"""How tables and pictures name functions and values."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

from sdp._interface import Domain


def required_arguments(function: Any) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [parameter.name for parameter in named if parameter.default is parameter.empty]


def function_label(function: Any) -> str:
    """A function's own name in words, or `f(x, y)` for a lambda."""
    name = getattr(function, "__name__", "<lambda>")
    unnamed = f"f({', '.join(required_arguments(function))})"
    return unnamed if name == "<lambda>" else name.replace("_", " ")


def label_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def merged_domain(domains: Iterable[Domain]) -> Domain:
    """Every value of `domains`. An outcome's values may differ from stage to stage."""
    first, *rest = dict.fromkeys(domains)
    if all(first.same_values(other) for other in rest):
        return first
    values = dict.fromkeys(value for domain in (first, *rest) for value in domain.listed())
    return Domain(sorted(values) if all(d.numeric for d in (first, *rest)) else list(values))
