"""One room's day. Run as `python benchmarks/appointments.py`; the data is made up."""

import itertools

import numpy as np
from _measure import report, timed
from scipy import optimize, sparse

from sdp.problems import Appointments

IDLE, WAITING, OVERTIME = 1, 2, 3


def day(durations, **fields):
    cases = [{"name": str(number), "duration": law} for number, law in enumerate(durations)]
    costs = {"idle": IDLE, "waiting": WAITING, "overtime": OVERTIME}
    return Appointments(cases=cases, **{**costs, **fields})


def lognormals(n):
    rng = np.random.default_rng(n)
    return [
        {"distribution": "lognormal", "mean": mean, "sd": mean * variation}
        for mean, variation in zip(rng.uniform(30, 150, n), rng.uniform(0.15, 0.6, n))
    ]


def draws(n, count):
    rng = np.random.default_rng(n)
    return rng.uniform(30, 150, n) * rng.lognormal(0, rng.uniform(0.15, 0.6, n), (count, n))


def thesis_column():
    """100 sets of six rates under 27 sets of costs, building the problems included."""
    proved = 0
    for rates in np.random.default_rng(6).uniform(0.1, 2, (100, 6)):
        laws = [{"distribution": "exponential", "mean": 1 / rate} for rate in rates]
        laws = [case.duration for case in day(laws).cases]
        for idle, waiting, overtime in itertools.product([1, 5, 10], repeat=3):
            problem = day(laws, idle=idle, waiting=waiting, overtime=overtime, order="mean")
            proved += problem.solve().optimal
    return proved


def highs(rows):
    """The linear program, by interior point: HiGHS's simplex takes several times as long."""
    count, n = rows.shape
    lateness = np.append(np.full(n - 1, WAITING), OVERTIME + IDLE) / count
    costs = np.append(np.full(n, IDLE), np.tile(lateness, count))
    steps = sparse.kron(sparse.eye(count), sparse.eye(n, k=-1) - sparse.eye(n))
    matrix = sparse.hstack([-sparse.vstack([sparse.eye(n)] * count), steps])
    solved = optimize.linprog(costs, matrix, -rows.ravel(), method="highs-ipm")
    return solved.fun - IDLE * rows.sum() / count


def against_highs(label, rows):
    ours, best = timed(
        lambda: day([None] * rows.shape[1], scenarios=rows, order="given").solve(), 5
    )
    theirs, value = timed(lambda: highs(rows), 1)
    apart = abs(best.value / value - 1)
    report(
        label,
        f"{ours * 1e3:.0f} ms, HiGHS {theirs:.1f} s, {theirs / ours:.0f} times, {apart:.0e} apart",
        "100 times, within 1e-6",
        theirs / ours >= 100 and apart <= 1e-6,
    )


def solving(label, durations, limit=None, **fields):
    seconds, best = timed(lambda: day(durations, **fields).solve())
    measured = f"{seconds:.2f} s, {'optimal' if best.optimal else 'not proved optimal'}"
    if limit is None:
        report(label, measured)
    else:
        report(label, measured, f"{limit} s", seconds < limit and best.optimal)


def main():
    # Load or compile the kernels before any timing.
    for warm in (lognormals(2), [{"distribution": "exponential", "mean": 1}] * 2, [[1, 2]] * 2):
        day(warm).solve()
    seconds, proved = timed(thesis_column, 1)
    report(
        "2,700 optima of 6 exponential cases",
        f"{seconds:.1f} s, {proved} proved",
        "20 s",
        seconds < 20 and proved == 2700,
    )
    against_highs("10 cases, 10,000 scenarios", draws(10, 10_000))
    against_highs("The same, rounded to 5 minutes", 5 * np.round(draws(10, 10_000) / 5))
    solving("Best order of 6 lognormal cases", lognormals(6), 10)
    solving("30 lognormal cases in a given order", lognormals(30), 2, order="given")
    solving("Best order of 6 cases of 300 samples", np.round(60 * draws(6, 300).T) / 60)
    solving("Local search on 12 lognormal cases", lognormals(12))


if __name__ == "__main__":
    main()
