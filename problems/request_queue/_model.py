"""The request queue as an `sdp.Model`, with steps for each room so that their work adds up."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sdp
from sdp.problems.request_queue._arrivals import cut
from sdp.problems.request_queue._dynamics import admit, blocked, blocking_ahead
from sdp.problems.request_queue._inputs import Suite


class Names:
    """The model's variables. They are numbered from 1 where there are several."""

    def __init__(self, suite: Suite) -> None:
        rooms, cases = (
            [f"_{number + 1}" if count > 1 else "" for number in range(count)]
            for count in (len(suite.capacity), len(suite.size))
        )
        self.free, self.held = ([f"{name}{room}" for room in rooms] for name in ("free", "held"))
        self.queue, self.secondary = (
            [f"{n}{case}" for case in cases] for n in ("queue", "secondary")
        )
        self.place, self.primary = (
            [[f"{name}{room}{case}" for case in cases] for room in rooms]
            for name in ("place", "primary")
        )


def start_state(suite: Suite, separate: bool) -> dict[str, Any]:
    names = Names(suite)
    zeros = dict.fromkeys(names.queue + ([] if separate else names.held), 0)
    return {**dict(zip(names.free, suite.hours(suite.capacity).tolist())), **zeros}


def state_count(suite: Suite) -> int:
    count = 1
    for cap in suite.queue_caps.tolist():
        count *= cap + 1
    for top in suite.capacity.tolist():
        count *= top + 1 if suite.unit_cases else (top + 1) * (top + 2) // 2
    return count


def build_model(suite: Suite, separate: bool) -> sdp.Model:
    """With `separate`, which needs unit cases, held hours are left out of the state."""
    names, rooms, cases = Names(suite), range(len(suite.capacity)), range(len(suite.size))
    state: dict[str, Any] = {
        name: range(cap + 1) for name, cap in zip(names.queue, suite.queue_caps)
    }
    for room in rooms:
        hours = suite.hours(np.arange(suite.capacity[room] + 1))
        state |= {names.free[room]: hours} | ({} if separate else {names.held[room]: hours})
    fits_in_room = [
        sdp.bind(partial(_within, capacity=capacity), free=free, held=held)
        for free, held, capacity in zip(
            names.free, names.held, suite.hours(suite.capacity).tolist()
        )
    ]
    return sdp.Model(
        horizon=suite.stages,
        state=state,
        possible=[] if separate else fits_in_room,
        scratch={"unclaimed": suite.hours(np.arange(suite.capacity.max() + 1))},
        steps=[
            *(_cap_queue(suite, names, k) for k in cases),
            *(_place(suite, names, room, k, separate) for room in rooms for k in cases),
            sdp.Chance(
                {}, cost=sdp.bind(partial(_deferral, rates=suite.deferral), queue=names.queue)
            ),
            *(
                _primary(suite, names, room, k, separate)
                for room in rooms
                for k in suite.longest_first
            ),
            *(_secondary(suite, names, k) for k in cases),
        ],
        terminal_cost=sdp.bind(partial(_idle, rates=suite.idle / suite.unit), free=names.free),
    )


def _within(free: float, held: float, capacity: float) -> bool:
    return free + held <= capacity + 1e-9


def _deferral(t: int, queue: tuple[int, ...], rates: np.ndarray) -> float:
    total = 0.0
    for k, waiting in enumerate(queue):
        total += rates[t, k] * waiting
    return total


def _idle(free: tuple[float, ...], rates: np.ndarray) -> float:
    total = 0.0
    for room, hours in enumerate(free):
        total += rates[room] * hours
    return total


def _cap_queue(suite: Suite, names: Names, k: int) -> sdp.Chance:
    """Free time only shrinks, so cases beyond those that fit today will never cost anything."""

    def capped(queue: int, free: tuple[float, ...], length: float) -> int:
        places = 0
        for hours in free:
            places += int(hours / length + 1e-9)
        return min(queue, places)

    length = suite.hours(suite.size[k]).item()
    rule = sdp.bind(partial(capped, length=length), queue=names.queue[k], free=names.free)
    return sdp.Chance({}, then={names.queue[k]: rule})


def _for_room(names: Names, room: int, k: int) -> Callable[..., Any]:
    """Ties whichever of the usual arguments a function has to this room and case type."""
    own = {"free": names.free[room], "held": names.held[room], "queue": names.queue[k]}
    own |= {"place": names.place[room][k], "arrived": names.primary[room][k]}

    def tie(function: Any, **constants: Any) -> Callable[..., Any]:
        arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
        bound = {name: variable for name, variable in own.items() if name in arguments}
        return sdp.bind(partial(function, **constants), **bound)

    return tie


def _place(suite: Suite, names: Names, room: int, k: int, separate: bool) -> sdp.Decide:
    tie, length = _for_room(names, room, k), suite.hours(suite.size[k]).item()

    def fits(free: float, queue: int, place: int, length: float) -> bool:
        return place <= queue and place * length <= free + 1e-9

    def fits_once_released(
        t: int, free: float, queue: int, place: int, length: float, opens: int
    ) -> bool:
        return place == 0 or (t >= opens and fits(free, queue, place, length))

    def blocking_caused(t: int, free: float, place: int, length: float, ahead: np.ndarray) -> float:
        return ahead[t, round(free / length) - place, place]

    then = {
        names.free[room]: tie(lambda free, place, length: free - place * length, length=length),
        names.queue[k]: tie(lambda queue, place: queue - place),
    }
    if not separate:
        then[names.held[room]] = tie(
            lambda held, place, length: held + place * length, length=length
        )
    opens = int(suite.opens[room])
    return sdp.Decide(
        {names.place[room][k]: range(suite.capacity[room] // suite.size[k] + 1)},
        allowed=tie(fits_once_released, length=length, opens=opens)
        if opens
        else tie(fits, length=length),
        cost=tie(blocking_caused, length=length, ahead=blocking_ahead(suite, room))
        if separate
        else None,
        then=then,
    )


def _law(chances: np.ndarray, most: int) -> Any:
    """More than `most` arrivals change nothing, so the tail is lumped there without error."""
    laws = [dict(enumerate(cut(day, min(most, len(day) - 1)).tolist())) for day in chances]
    return lambda t: laws[t]


def _primary(suite: Suite, names: Names, room: int, k: int, separate: bool) -> sdp.Chance:
    tie, length = _for_room(names, room, k), suite.hours(suite.size[k]).item()
    cap = int(suite.queue_caps[k])
    outcome = {names.primary[room][k]: _law(suite.primary[:, room, k], cap)}

    def free_after(free: float, arrived: int, length: float) -> float:
        return free - length * admit(free, free, arrived, length)[0]

    def queue_after(free: float, queue: int, arrived: int, length: float, cap: int) -> int:
        return min(queue + arrived - admit(free, free, arrived, length)[0], cap)

    then: dict[Any, Any] = {
        names.free[room]: tie(free_after, length=length),
        names.queue[k]: tie(queue_after, length=length, cap=cap),
    }
    if separate:
        return sdp.Chance(outcome, then=then)

    def held_after(free: float, held: float, claims: Any, arrived: int, length: float) -> Any:
        _, would, overlap = admit(free, sum(claims), arrived, length)
        return held - overlap, sum(claims) - length * would

    def cost(
        t: int, free: float, claims: Any, arrived: int, length: float, rates: Any, weight: float
    ) -> float:
        fit, would, overlap = admit(free, sum(claims), arrived, length)
        return rates[t] * blocked(fit, would, overlap, length, weight)

    # The longest type finds all free and held time unclaimed, and passes on what it leaves.
    claims = (names.free[room], names.held[room]) if k == suite.longest_first[0] else ("unclaimed",)
    then[names.held[room], "unclaimed"] = sdp.bind(tie(held_after, length=length), claims=claims)
    rates = suite.blocking[:, room, k]
    # A cost that does not read the stage is worked out once. On the last day nobody arrives.
    any_day = {"t": 0} if np.ptp(rates[:-1]) == 0 else {}
    charge = tie(cost, length=length, rates=rates, weight=suite.blocking_weight, **any_day)
    return sdp.Chance(outcome, cost=sdp.bind(charge, claims=claims), then=then)


def _secondary(suite: Suite, names: Names, k: int) -> sdp.Chance:
    cap = int(suite.queue_caps[k])
    joined = partial(lambda queue, arrived, cap: min(queue + arrived, cap), cap=cap)
    return sdp.Chance(
        {names.secondary[k]: _law(suite.secondary[:, k], cap)},
        then={names.queue[k]: sdp.bind(joined, queue=names.queue[k], arrived=names.secondary[k])},
    )
