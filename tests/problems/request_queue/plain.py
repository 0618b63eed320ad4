"""The request queue straight from its definition: whole days at once, and no cap on the queue."""

import functools
import itertools
import math


def optimum(days, lengths, secondary, deferral, rooms, weight):
    """The value function. Laws are lists of chances; a room has four keys, as used below."""
    longest_first = sorted(range(len(lengths)), key=lambda k: -lengths[k])

    @functools.cache
    def value(day, free, held, queue):
        totals = []
        for plan in itertools.product(
            *(loads(day, room, c, queue) for room, c in zip(rooms, free))
        ):
            placed = [sum(column) for column in zip(*plan)]
            if any(x > w for x, w in zip(placed, queue)):
                continue
            cost = sum(
                h[day] * (min(sum(c // d for c in free), w) - x)
                for h, d, w, x in zip(deferral, lengths, queue, placed)
            )
            hours = [sum(x * d for x, d in zip(load, lengths)) for load in plan]
            left = tuple(c - used for c, used in zip(free, hours))
            if day == 0:
                totals.append(cost + sum(room["idle"] * c for room, c in zip(rooms, left)))
            else:
                taken = tuple(b + used for b, used in zip(held, hours))
                totals.append(
                    cost + arrivals(day, left, taken, tuple(w - x for w, x in zip(queue, placed)))
                )
        return min(totals)

    def loads(day, room, free, queue):
        if day > room["release"]:
            return [(0,) * len(lengths)]
        every = itertools.product(*(range(w + 1) for w in queue))
        return [load for load in every if sum(x * d for x, d in zip(load, lengths)) <= free]

    @functools.cache
    def arrivals(day, free, held, queue):
        total = 0
        laws = [law for room in rooms for law in room["primary"]] + secondary
        for draw in itertools.product(*map(enumerate, laws)):
            counts, cost, after = [count for count, _ in draw], 0, []
            waiting = [w + new for w, new in zip(queue, counts[-len(lengths) :])]
            for s, room in enumerate(rooms):
                c, b, whole = free[s], held[s], free[s] + held[s]
                for k in longest_first:
                    d, came = lengths[k], counts[s * len(lengths) + k]
                    fit, would = min(came, c // d), min(came, whole // d)
                    overlap = max(0, d * would - c)
                    cost += room["blocking"][k][day] * (
                        weight * max(would - fit, 0) + (1 - weight) * overlap / d
                    )
                    c, b, whole = c - d * fit, b - overlap, whole - d * would
                    waiting[k] += came - fit
                after.append((c, b))
            later = value(day - 1, *zip(*after), tuple(waiting))
            total += math.prod(p for _, p in draw) * (cost + later)
        return total

    return value
