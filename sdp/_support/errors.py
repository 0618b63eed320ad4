"""The one exception class, and phrases that its messages share."""

from __future__ import annotations

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

_LONGEST_LISTING = 20


class ModelError(ValueError):
    """A fault in a model, a policy, a problem or a file.

    It is a `ValueError`, and its message names the cause and a remedy.

    Examples
    --------
    >>> import sdp
    >>> try:
    ...     sdp.Grid([1])
    ... except sdp.ModelError as error:
    ...     print(error)
    Grid([1.0]) needs two or more finite numbers, in increasing order.
    """


def listing(items: Iterable[Any]) -> str:
    """`items` joined by commas, cut short when there are many."""
    shown = [str(item) for item in items]
    hidden = len(shown) - _LONGEST_LISTING
    return ", ".join(shown[:_LONGEST_LISTING]) + (f" and {hidden} more" if hidden > 0 else "")


def suggestion(name: object, known: Iterable[Any]) -> str:
    """Sentences that offer the nearest of `known` to `name`, then list them."""
    names = [str(item) for item in known]
    if not names:
        return "There are none to choose from."
    by_folded = {item.casefold(): item for item in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {listing(names)}."


def assignments(values: Mapping[str, Any]) -> str:
    """`stock=3, weather='dry'`."""
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def whole_number(value: Any, name: str, least: int) -> int:
    """An argument that must be an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def warn(message: str) -> None:
    """A RuntimeWarning at the line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "sdp":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
