"""sdp beside QuantEcon's DiscreteDP, and beside pymdptoolbox where that can hold the model.

Each measurement has a process of its own, warmed by a different model. Times and memory are
medians. Memory is the peak above what the warm process already held.
"""

import contextlib
import io
import math
import statistics
import sys
import time
import warnings

import _jobs as jobs
import numpy as np
from _measure import in_new_process, peak_megabytes, report, reset_peak

REPEATS, STAGES = 5, 50


def quantecon_values(arrays, horizon, terminal=None):
    from quantecon.markov import DiscreteDP, backward_induction

    ddp = arrays if hasattr(arrays, "Q") else DiscreteDP(*arrays[:2], 1, *arrays[2:])
    return backward_induction(ddp, horizon, terminal)[0][0]


def policy_iteration(arrays):
    from quantecon.markov import DiscreteDP

    return DiscreteDP(*arrays[:2], 0.99, *arrays[2:]).solve("policy_iteration").v


def toolbox_values(transitions, rewards, horizon):
    from mdptoolbox.mdp import FiniteHorizon

    with contextlib.redirect_stdout(io.StringIO()):
        problem = FiniteHorizon(transitions, rewards, 1, horizon)
    return lambda: (problem.run(), problem.V[:, 0])[1]


def warm(solver):
    warnings.simplefilter("ignore")
    rewards, chances = jobs.random_dense(300, 3)
    if solver == "sdp":
        import sdp

        step = sdp.Decide({"a": range(400)}, cost=lambda x, a: abs(x - 0.5 * a))
        sdp.solve(sdp.Model(horizon=1, state={"x": range(400)}, steps=[step]))
        sdp.solve(sdp.from_arrays(chances.transpose(1, 0, 2), rewards=rewards, horizon=1))
        sdp.solve(sdp.from_arrays([np.eye(2)], rewards=np.ones((2, 1)), horizon=STAGES))
        sdp.solve(sdp.from_arrays([np.eye(3)], rewards=np.ones((3, 1)), horizon=1))
        sdp.solve(jobs.queue_problem(2, 1).model(separate=False))
        for_ever = {"horizon": math.inf, "discount": 0.9}
        sdp.solve(sdp.from_arrays(chances.transpose(1, 0, 2), rewards=rewards, **for_ever))
    elif solver == "quantecon":
        quantecon_values((rewards, chances), 1)
        quantecon_values(jobs.inventory_pairs(top=3), 1)
        policy_iteration(jobs.inventory_pairs(top=3))


def inventory(solver, again=False):
    """Each job prepares what is not timed, and returns the work that is."""
    if solver == "quantecon":
        return lambda: -quantecon_values(jobs.inventory_pairs(50 if again else 100), jobs.PERIODS)
    import sdp

    if not again:
        return lambda: sdp.solve(jobs.inventory_model()).values(0)
    model = jobs.inventory_model()
    sdp.solve(model)
    return lambda: sdp.solve(model.with_params(setup=50)).values(0)


def inventory_for_ever(solver):
    if solver == "quantecon":
        return lambda: -policy_iteration(jobs.inventory_pairs())
    import sdp

    return lambda: sdp.solve(jobs.inventory_model(periods=math.inf, discount=0.99)).values()


def queue(solver):
    def with_quantecon():
        *arrays, last_day, start = jobs.queue_pairs()
        return -quantecon_values(arrays, 4, last_day)[start]

    def with_sdp():
        import sdp

        problem = jobs.queue_problem(3, 4)
        return sdp.solve(problem.model(separate=False)).value(0, **problem.start(separate=False))

    return with_sdp if solver == "sdp" else with_quantecon


def arrays(solver, states, actions, successors=None):
    if successors:
        rewards, rows = jobs.random_sparse(states, actions, successors)
        pairs = rewards.ravel(), rows, *np.divmod(np.arange(states * actions), actions)
        by_action = [rows[action::actions] for action in range(actions)]
    else:
        pairs = rewards, chances = jobs.random_dense(states, actions)
        by_action = chances.transpose(1, 0, 2)
    if solver == "quantecon":
        from quantecon.markov import DiscreteDP

        if not successors:  # as one matrix, a stage is a single call of BLAS
            index = np.divmod(np.arange(states * actions), actions)
            pairs = rewards.ravel(), chances.reshape(-1, states), *index
        ddp = DiscreteDP(*pairs[:2], 1, *pairs[2:])
        return lambda: quantecon_values(ddp, STAGES)
    if solver == "pymdptoolbox":
        return toolbox_values(np.ascontiguousarray(by_action), rewards, STAGES)
    import sdp

    model = sdp.from_arrays(by_action, rewards=rewards, horizon=STAGES)
    return lambda: sdp.solve(model).values(0)


def small_models(solver):
    models = [jobs.random_dense(10, 3, seed) for seed in range(1000)]
    if solver == "quantecon":
        return lambda: [quantecon_values(model, STAGES) for model in models]
    models = [(rewards, chances.transpose(1, 0, 2).copy()) for rewards, chances in models]
    if solver == "pymdptoolbox":
        return lambda: [toolbox_values(chances, rewards, STAGES)() for rewards, chances in models]
    import sdp

    return lambda: [
        sdp.solve(sdp.from_arrays(chances, rewards=rewards, horizon=STAGES)).values(0)
        for rewards, chances in models
    ]


def measure(job, solver, arguments):
    warm(solver)
    work = job(solver, *arguments)
    held = reset_peak()
    start = time.perf_counter()
    values = work()
    return time.perf_counter() - start, peak_megabytes() - held, np.asarray(values)


# pymdptoolbox checks a sparse matrix by making it dense, so it takes only the dense jobs.
JOBS = {
    "inventory": ("Inventory, first build and solve", inventory, (), 20, False),
    "parameter": ("Inventory, a new parameter", inventory, (True,), 60, False),
    "ever": ("Inventory for ever, build and solve", inventory_for_ever, (), 5, False),
    "queue": ("Request queue, 3 rooms of 4, build and solve", queue, (), 63, False),
    "sparse": ("Sparse 20,000 x 20 x 20, solve", arrays, (20_000, 20, 20), 1.9, False),
    "larger": ("Sparse 200,000 x 10 x 10, solve", arrays, (200_000, 10, 10), 1.7, False),
    "dense": ("Dense 1,500 x 20, solve", arrays, (1500, 20), 1, True),
    "small": ("1,000 ten-state models, build and solve", small_models, (), 1.9, True),
}


def main(names):
    for name in names or JOBS:
        title, job, arguments, target, toolbox = JOBS[name]
        solvers = ["sdp", "quantecon"] + ["pymdptoolbox"] * toolbox
        runs = {solver: [] for solver in solvers}
        for _ in range(REPEATS):
            for solver in solvers:
                runs[solver].append(in_new_process(measure, job, solver, arguments)[0])
                np.testing.assert_allclose(runs[solver][-1][2], runs["sdp"][0][2], rtol=1e-10)
        seconds, memory = (
            {s: statistics.median(run[k] for run in runs[s]) for s in runs} for k in (0, 1)
        )
        figures = "; ".join(f"{s} {seconds[s]:.3g} s, {memory[s]:.0f} MB" for s in solvers)
        ratio = seconds["quantecon"] / seconds["sdp"]
        report(title, f"{figures}; {ratio:.3g} times as fast", f"{target} times", ratio >= target)
        if name in ("inventory", "ever"):
            share = memory["sdp"] / memory["quantecon"]
            report("  its share of QuantEcon's memory", f"{share:.3f}", "0.1", share <= 0.1)


if __name__ == "__main__":
    main(sys.argv[1:])
