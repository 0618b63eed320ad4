"""Memory bandwidth, threads, growth, simulation and the wait for a first answer."""

import math
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import _jobs as jobs
import loops
import numpy as np
from _measure import in_new_process, peak_megabytes, report, reset_peak, timed
from scipy.stats import poisson

import sdp

ONE_ROOM = Path(__file__).parent.parent / "examples" / "problems" / "queue-one-room.toml"


def bandwidth():
    """Bytes a second that NumPy reads from arrays far larger than the cache, by threads."""
    halves = [np.ones(5 * 10**7, np.int64) for _ in range(2)]
    rates = {}
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            rates[threads] = 8e8 / timed(lambda: list(pool.map(np.max, halves)), 5)[0]
        report(f"Memory read by NumPy, {threads} thread(s)", f"{rates[threads] / 1e9:.1f} GB/s")
    return rates


def kernels(rates):
    rewards, chances = jobs.random_dense(1500, 20)
    dense = sdp.from_arrays(chances.transpose(1, 0, 2), rewards=rewards, horizon=20)
    rewards, rows = jobs.random_sparse(200_000, 10, 10)
    scattered = sdp.from_arrays([rows[a::10] for a in range(10)], rewards=rewards, horizon=20)
    queue, states = jobs.queue_problem(5, 4).model(separate=False), 15**5 * 21
    # Each table is read once a stage, and each step reads one value array and writes one.
    for title, model, moved in [
        ("Dense arrays, through BLAS and its own threads", dense, 20 * chances.nbytes),
        ("Sparse kernel", scattered, 20 * (12 * rows.nnz + 48 * rows.shape[0])),
        ("Kernels over lanes, 15.9 M states", queue, 5 * len(queue.steps) * 16 * states),
    ]:
        seconds = {
            threads: timed(lambda m=model, n=threads: sdp.solve(m, threads=n, keep_values=False))[0]
            for threads in rates
        }
        speeds = ", ".join(f"{moved / seconds[n] / 1e9:.1f} GB/s on {n}" for n in rates)
        share = moved / seconds[2] / rates[2]
        gain = f"two threads {seconds[1] / seconds[2]:.2f} times one; {seconds[2]:.2f} s"
        report(title, f"{speeds} ({share:.0%} of NumPy's); {gain}")


def grown(top, periods):
    sdp.solve(jobs.inventory_model())
    held = reset_peak()
    return timed(lambda: sdp.solve(jobs.inventory_model(top, periods)).horizon)[
        0
    ], peak_megabytes() - held


def growth():
    base = in_new_process(grown, 20_000, 52)[0]
    for title, size in [("states", (200_000, 52)), ("horizon", (20_000, 520))]:
        time, memory = (a / b for a, b in zip(in_new_process(grown, *size)[0], base))
        measured = f"{time:.1f} times the time, {memory:.1f} times the memory"
        report(f"Inventory with ten times the {title}", measured, "10", max(time, memory) <= 10)


def simulation():
    shop = sdp.Model(
        horizon=4,
        state={"stock": sdp.Clipped(range(-300, 201))},
        steps=[
            sdp.Decide(
                {"order": range(301)},
                allowed=lambda stock, order: stock + order <= 200,
                cost=lambda order: 100 if order else 0,
                then={"stock": lambda stock, order: stock + order},
            ),
            sdp.Chance(
                {"demand": lambda t: poisson([20, 40, 60, 40][t])},
                cost=lambda stock, demand: max(stock - demand, 10 * (demand - stock)),
                then={"stock": lambda stock, demand: stock - demand},
            ),
        ],
    )
    best = sdp.solve(shop)
    seconds, runs = timed(lambda: sdp.simulate(shop, best, start={"stock": 0}, runs=10**6, seed=0))
    assert abs(runs.mean - best.value(0, stock=0)) < 4 * runs.stderr
    report("A million runs of Scarf's example", f"{seconds:.2f} s", "1 s", seconds < 1)


def lost_sales_for_ever():
    finite = loops.lost_sales()[0]
    model = sdp.Model(horizon=math.inf, average=True, state=finite.state, steps=finite.steps)
    seconds, best = timed(lambda: sdp.solve(model), 1)
    assert abs(best.gain - 6.836) < 5e-4
    return seconds


def long_run_average():
    seconds, megabytes = in_new_process(lost_sales_for_ever)
    measured = f"{seconds:.2f} s, {megabytes:.0f} MB"
    report("Lost sales, lead time 4, average cost", measured, "5 s", seconds < 5)


def first_answer():
    def run(*arguments, cold=False):
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
            subprocess.run(
                [sys.executable, *arguments], check=True, capture_output=True, env=environment
            )

    solve = "-m", "sdp", "solve", ONE_ROOM
    for title, work, target in [
        ("import sdp, with the start of Python", lambda: run("-c", "import sdp"), 0.5),
        ("The same with the engine, and so Numba", lambda: run("-c", "from sdp import solve"), 0),
        ("sdp solve, one room, warm cache", lambda: run(*solve), 2),
        ("sdp solve, one room, no cache", lambda: run(*solve, cold=True), 15),
    ]:
        seconds = timed(work, 5)[0]
        report(title, f"{seconds:.2f} s", target and f"{target} s", seconds < target)


if __name__ == "__main__":
    first_answer()
    simulation()
    growth()
    long_run_average()
    kernels(bandwidth())
