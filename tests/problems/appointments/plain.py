"""Slow and plain statements of the appointment problem, which share no code with the product."""

import itertools
from functools import cache

import numpy as np
from scipy import optimize, sparse

from sdp.problems import Appointments


def day(durations=None, **fields):
    """A problem with cases A, B, ... in the order given, at costs 1, 2 and 3 unless told."""
    fields = {"idle": 1, "waiting": 2, "overtime": 3, "order": "given", **fields}
    durations = [None] * len(fields["scenarios"][0]) if durations is None else durations
    waits = fields.pop("waits", [None] * len(durations))
    cases = [
        {"name": chr(65 + i), "duration": law, "waiting": wait}
        for i, (law, wait) in enumerate(zip(durations, waits))
    ]
    return Appointments(cases=cases, **fields)


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def lognormal(mean, sd):
    return {"distribution": "lognormal", "mean": mean, "sd": sd}


def combinations(samples):
    return np.array(list(itertools.product(*samples)), dtype=float)


def play(rows, starts, end, idle=1, waits=2, overtime=3, shift=False):
    """Run each row of durations through the day. Every figure is an array over the rows."""
    rows = np.asarray(rows, dtype=float)
    free, empty, waited = np.zeros(len(rows)), np.zeros(len(rows)), []
    for start, taken in zip(starts, rows.T):
        waited.append(np.maximum(free - start, 0))
        empty += np.maximum(start - free, 0)
        free = np.maximum(free, start) + taken
    if not shift:
        empty += np.maximum(end - free, 0)
    over, waited = np.maximum(free - end, 0), np.array(waited).T
    cost = idle * empty + (waited * waits).sum(axis=1) + overtime * over
    return {"cost": cost, "waits": waited, "idle": empty, "overtime": over}


def linear_program(rows, idle=1, waits=2, overtime=3, shift_end=None):
    """The least cost. Variables: n gaps, then lateness and idle time by scenario and position."""
    rows = np.asarray(rows, dtype=float)
    count, n = rows.shape
    late_costs = np.append(np.broadcast_to(waits, n)[1:], overtime)
    idle_costs = np.append(np.full(n - 1, idle), idle if shift_end is None else 0)
    costs = np.concatenate([np.zeros(n), np.tile(late_costs, count), np.tile(idle_costs, count)])
    gaps = sparse.kron(np.ones((count, 1)), sparse.eye(n))
    carry = sparse.kron(sparse.eye(count), sparse.eye(n) - sparse.eye(n, k=-1))
    matrix, totals = sparse.hstack([gaps, carry, -sparse.eye(count * n)]), rows.ravel()
    bounds = np.tile([0, np.inf], (len(costs), 1))
    if shift_end is not None:
        matrix = sparse.vstack([matrix, sparse.csr_array([np.arange(len(costs)) < n], dtype=float)])
        totals = np.append(totals, shift_end)
        bounds[n - 1, 0] = -np.inf
    return optimize.linprog(costs, A_eq=matrix, b_eq=totals, bounds=bounds).fun / count


def recursion(samples, idle, waits, overtime, shift_end):
    """The myopic recursion for whole-number samples, over appointment and actual times."""
    last = len(samples) - 1

    @cache
    def value(i, booked, free):
        if i > last:
            return overtime * max(free - booked, 0)
        start = max(booked, free)
        if i == last and shift_end is not None:
            best = overtime * np.maximum(start + np.array(samples[i]) - shift_end, 0).mean()
        else:
            best = min(
                expected(i, start, due) for due in range(booked, start + max(samples[i]) + 2)
            )
        return waits[i] * (start - booked) + best

    def expected(i, start, due):
        ends = [start + taken for taken in samples[i]]
        return np.mean([idle * max(due - end, 0) + value(i + 1, due, end) for end in ends])

    return value(0, 0, 0)
