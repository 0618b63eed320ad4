"""From the steps that a user wrote to steps in which every name is known to be right."""

from __future__ import annotations

import keyword
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sdp._functions.arguments import AnyFunction, Function, UnknownArgument, resolve
from sdp._model.laws import as_law, is_law
from sdp._model.outcomes import Computed, Fixed, Source
from sdp._model.risk import unless_neutral
from sdp._model.steps import Chance, Decide
from sdp._model.transitions import Move, Step
from sdp._space.domains import Domain, as_domain
from sdp._support.errors import ModelError, listing, suggestion


class Names:
    """Every name in a model, each with one meaning."""

    def __init__(self) -> None:
        self.meanings = {"t": "the stage"}

    def claim(self, name: Any, meaning: str) -> None:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ModelError(
                f"{name!r} cannot name {meaning}, as no function could take it as an argument. "
                "Use letters, digits and underscores, and no Python keyword."
            )
        if name in self.meanings:
            raise ModelError(
                f"{name!r} names both {self.meanings[name]} and {meaning}. Rename one."
            )
        self.meanings[name] = meaning


def resolve_steps(
    steps: Sequence[Decide | Chance],
    state: Mapping[str, Domain],
    scratch: Mapping[str, Domain],
    params: Collection[str],
    names: Names,
    maximise: bool,
) -> tuple[Step, ...]:
    known = ["t", *state, *params]
    resolved = []
    for number, step in enumerate(steps, start=1):
        own = _own_names(step)
        label = f"Step {number} ({' '.join([type(step).__name__, listing(own)]).strip()})"
        try:
            for name in own:
                names.claim(name, "a choice" if isinstance(step, Decide) else "an outcome")
            resolved.append(_resolve_step(step, label, known, state, scratch, maximise))
        except ModelError as error:
            raise ModelError(f"{label}: {error}{_too_early(error, steps[number:])}") from None
        known += [*own, *(resolved[-1].writes - set(known))]
    return tuple(resolved)


def _too_early(error: ModelError, later: Sequence[Decide | Chance]) -> str:
    name = error.name if isinstance(error, UnknownArgument) else None
    if any(name in _own_names(step) for step in later):
        return f" {name!r} comes in a later step: move the function to that step."
    return ""


def _own_names(step: Decide | Chance) -> list[str]:
    given = step.choices if isinstance(step, Decide) else step.outcomes
    return [name for key in given for name in _group(key)]


def _resolve_step(
    step: Decide | Chance,
    label: str,
    earlier: list[str],
    state: Mapping[str, Domain],
    scratch: Mapping[str, Domain],
    maximise: bool,
) -> Step:
    sources: list[Source] = []
    own: list[str] = []

    def function(given: Any, role: str) -> AnyFunction | None:
        return None if given is None else resolve(given, role, earlier + own, [*state, *own])

    if isinstance(step, Decide):
        for name, given in step.choices.items():
            if callable(given):
                raise ModelError(
                    f"the domain of {name!r} is a function. List every value that it can ever "
                    "take, and say with `allowed` which apply."
                )
            sources.append(Fixed((name,), as_domain(given, name)))
            own.append(name)
        weigh, discount = function(step.allowed, "allowed"), None
    else:
        for key, given in step.outcomes.items():
            sources.append(_outcome(_group(key), given, earlier + own, state))
            own += _group(key)
        weigh = function(step.probability, "probability")
        discount = function(step.discount, "discount")
        _check_probability(sources, weigh)
    payoff = function(step.reward, "reward") if maximise else function(step.cost, "cost")
    stop = function(None if step.stop is False else step.stop, "stop")

    settable, moves, writes = {**state, **scratch}, [], set()
    for key, given in (step.then or {}).items():
        for name in _group(key):
            if name not in settable:
                offer = suggestion(name, settable)
                raise ModelError(f"then sets {name!r}, which is not a state variable. {offer}")
            if name in writes:
                raise ModelError(f"then sets {name!r} twice. Keep one.")
            writes.add(name)
        mover = resolve(given, f"then[{key!r}]", earlier + own, [*state, *own])
        domains = tuple(settable[name] for name in _group(key))
        moves.append(Move(_group(key), domains, mover, isinstance(key, tuple)))

    readers = [*sources, weigh, payoff, discount, stop, *(move.function for move in moves)]
    reads = {name for reader in readers if reader is not None for name in reader.reads}
    return Step(
        label=label,
        decides=isinstance(step, Decide),
        sources=tuple(sources),
        weigh=weigh,
        payoff=payoff,
        maximise=maximise,
        discount=discount,
        stop=stop,
        risk=unless_neutral(step.risk) if isinstance(step, Chance) else None,
        moves=tuple(moves),
        names=tuple(own),
        reads=frozenset(reads - set(own)),
        writes=frozenset(writes),
    )


def _outcome(
    names: tuple[str, ...], given: Any, known: list[str], state: Collection[str]
) -> Source:
    role = f"the law of {listing(names)}"
    if isinstance(given, Source):
        return given
    if is_law(given):
        try:
            return Fixed(names, as_law(given))
        except ModelError as error:
            raise ModelError(f"{role} {error}") from None
    if callable(given):
        function = resolve(given, role, known, state)
        assert isinstance(function, Function)
        return Computed(names, function)
    if len(names) > 1:
        raise ModelError(f"{role} must map tuples to probabilities. Or give each its own domain.")
    return Fixed(names, as_domain(given, names[0]))


def _check_probability(sources: list[Source], probability: AnyFunction | None) -> None:
    bare = [s.names[0] for s in sources if isinstance(s, Fixed) and s.probabilities is None]
    if bare and probability is None:
        raise ModelError(
            f"{bare[0]!r} has values but no probabilities. Give a {{value: probability}} mapping, "
            "or add a `probability` function."
        )
    if probability is not None and not bare:
        raise ModelError(
            "`probability` is given, but every outcome has its own law. Give one or the other."
        )


def _group(key: Any) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)
