"""A user's function, with each argument matched by name to what it stands for."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from sdp._support.errors import ModelError, suggestion


class UnknownArgument(ModelError):
    name: str


@dataclass(frozen=True, eq=False)
class Constant:
    """An argument fixed by a default or by `functools.partial`."""

    value: Any


# A name in the model, a group of names passed as a tuple, or a fixed value.
Source = str | tuple[str, ...] | Constant


@dataclass(frozen=True, eq=False)
class _Bound:
    function: Callable[..., Any]
    sources: dict[str, Source]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)


def bind(function: Callable[..., Any], /, **names: str | Sequence[str]) -> Callable[..., Any]:
    """Tie some arguments of a function to variables that have other names.

    One function can then serve several variables. To fix an argument's value, use
    `functools.partial` instead.

    Parameters
    ----------
    function : callable
        The function to use in a model or as a policy.
    **names
        For each argument to tie, the name of a variable. A sequence of names is passed to the
        function as one tuple.

    Returns
    -------
    callable
        A function that a model calls with those variables.

    Examples
    --------
    >>> import sdp
    >>> total = sdp.bind(lambda shelves: sum(shelves), shelves=("red", "blue"))
    >>> state = {"red": range(5), "blue": range(5)}
    >>> store = sdp.Model(horizon=1, state=state, steps=[sdp.Chance({}, cost=total)])
    >>> sdp.solve(store).value(0, red=1, blue=3)
    4.0
    """
    if not callable(function):
        raise ModelError(f"bind needs a function first, not {function!r}.")
    sources: dict[str, Source] = {}
    for argument, source in names.items():
        if not isinstance(source, Sequence) or not all(isinstance(name, str) for name in source):
            raise ModelError(
                f"bind: {argument}={source!r} must be a variable's name, or a sequence of names. "
                "To fix an argument's value, use functools.partial."
            )
        sources[argument] = source if isinstance(source, str) else tuple(source)
    return _Bound(function, sources)


@dataclass(frozen=True, eq=False)
class Function:
    """`target`, to be called with one value for each of `sources`."""

    role: str  # how a message names it
    target: Callable[..., Any]
    sources: tuple[Source, ...]
    keywords: tuple[str, ...] = ()  # the last sources go by these names
    reads: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        groups = [(s,) if isinstance(s, str) else s for s in self.sources]
        names = [name for group in groups if isinstance(group, tuple) for name in group]
        object.__setattr__(self, "reads", tuple(dict.fromkeys(names)))

    @property
    def positional(self) -> Callable[..., Any]:
        """`target`, taking everything by position."""
        if not self.keywords:
            return self.target
        split = len(self.sources) - len(self.keywords)
        return lambda *values: self.target(
            *values[:split], **dict(zip(self.keywords, values[split:]))
        )


@dataclass(frozen=True, eq=False)
class Vectorised:
    """A function of a whole batch, for the models and policies that the library builds itself."""

    compute: Callable[..., Any]
    reads: tuple[str, ...]
    role: str = "the data"


AnyFunction = Function | Vectorised


def resolve(
    given: Any, role: str, known: Collection[str], rest: Collection[str] = ()
) -> AnyFunction:
    """Match the arguments of `given` to `known` names; a `**kwargs` takes what is left of `rest`.

    Anything that is not callable stands for a function that returns it.
    """
    if isinstance(given, Vectorised):
        return given
    if not callable(given):
        return Function(role, _identity, (Constant(given),))
    target, leading, assigned = _unwrap(given)
    try:
        parameters = list(inspect.signature(target).parameters.values())
    except (TypeError, ValueError):
        raise ModelError(f"{role} has no named arguments. Wrap it in a lambda.") from None
    label = getattr(target, "__name__", "<lambda>")
    role = role if label == "<lambda>" else f"{role} ({label})"
    sources: list[Source] = []
    keywords: list[str] = []
    for parameter in parameters:
        name = parameter.name
        if parameter.kind is parameter.VAR_POSITIONAL:
            raise ModelError(f"{role} takes *{name}. Name each argument, or group them with bind.")
        if parameter.kind is parameter.VAR_KEYWORD:
            extra = {**{other: other for other in rest if other not in sources}, **assigned}
            sources += extra.values()
            keywords += extra
            assigned = {}
            continue
        if parameter.kind is parameter.KEYWORD_ONLY:
            keywords.append(name)
        if leading:
            sources.append(Constant(leading.pop(0)))
        elif name in assigned:
            sources.append(assigned.pop(name))
        elif name in known or parameter.default is parameter.empty:
            sources.append(name)
        else:
            sources.append(Constant(parameter.default))
    for name in assigned:
        offer = suggestion(name, [parameter.name for parameter in parameters])
        raise ModelError(f"{role} has no argument {name!r} to bind. {offer}")
    function = Function(role, target, tuple(sources), tuple(keywords))
    for name in function.reads:
        if name not in known:
            error = UnknownArgument(
                f"{role} has the argument {name!r}, which names nothing that is known at this "
                f"point. {suggestion(name, known)}"
            )
            error.name = name
            raise error
    return function


def _unwrap(given: Any) -> tuple[Any, list[Any], dict[str, Source]]:
    """The function inside any partials and bindings, and the arguments that they settle."""
    if isinstance(given, _Bound):
        target, leading, assigned = _unwrap(given.function)
        return target, leading, {**assigned, **given.sources}
    if isinstance(given, functools.partial):
        target, leading, assigned = _unwrap(given.func)
        fixed = {name: Constant(value) for name, value in given.keywords.items()}
        return target, [*leading, *given.args], {**assigned, **fixed}
    # What Numba has already wrapped would keep its globals frozen.
    return getattr(given, "py_func", given), [], {}


def _identity(value: Any) -> Any:
    return value
