"""The three goals of an infinite horizon, each with a proved bound on its error.

Write T for the Bellman operator and r = T(v) - v for the residual of any values v.

- Discounted by b, with nothing that stops: the true values lie between v + min(r) / (1 - b) and
  v + max(r) / (1 - b). That is MacQueen's bound.
- Long-run average: from every start, the true gain lies between min(r) and max(r). That is Odoni's.
- Any other total: u with T(u) >= u lies below the true values, and one with T(u) <= u above. Such
  u are found by moving v in proportion to the expected number of stages to come.

Each allows for the rounding of a backup. docs/mathematics.md has the reasons.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from sdp._lowering.stages import ModelStages
from sdp._results.record import Record
from sdp._solvers.iteration import Iteration
from sdp._solvers.policy import Policy
from sdp._support.errors import ModelError, assignments, warn
from sdp._support.progress import Progress

_AIM = 0.01  # of the tolerance: the last digits cost little
_MOST_SWEEPS, _MOST_STATES_SWEPT = 20_000, 10**8


def solve_for_ever(
    stages: ModelStages,
    policy: Policy | None,
    tolerance: float,
    threads: int,
    progress: bool | None,
) -> Record:
    if policy is not None and policy.timed:
        raise ModelError(
            "The policy reads t, but over an infinite horizon every stage is alike. Make the "
            "season a state variable, or use sdp.simulate."
        )
    with Progress("Solving", None, progress) as bar:
        search, gain, error = Iteration(stages, policy, threads, bar), None, 0.0
        if not len(search.live):
            values, gain = search.values, np.inf if stages.spec.average else None
        elif stages.spec.average:
            values, gain, error = _average(search, tolerance)
        else:
            values, error = (_discounted if search.conserves else _total)(search, tolerance)
    record = search.record(search.spread_out(values))
    record.gain, record.error = gain, float(error)
    search.bellman.spreading.report(record.costs)
    largest = np.abs(values).max(initial=0)
    scale = largest if gain is None else abs(gain)
    # A gain of zero has no relative error to speak of.
    if error > tolerance * scale and not (scale <= error <= tolerance * 1e-3 * largest):
        size = f"{'values up to' if gain is None else 'a gain of'} {scale:.6g}"
        warn(
            f"The solve did not reach its tolerance of {tolerance:g}: the error is only known to "
            f"be at most {error:.3g}, on {size}. Pass a larger tolerance. Rounding "
            "also does less harm with more discount, or without very large payoffs."
        )
    return record


def _middle(residual: np.ndarray) -> float:
    return float(residual.min() / 2 + residual.max() / 2)


def _discounted(search: Iteration, tolerance: float) -> tuple[np.ndarray, float]:
    discount, gap = search.stages.discount, 1 - search.stages.discount

    def enough(residual: np.ndarray) -> float:
        return _AIM * tolerance * np.abs(gap * search.values + _middle(residual)).max()

    search.sweep(discount)
    residual = search.converge(discount, enough)
    values, noise = search.values + _middle(residual) / gap, search.noise(search.values + residual)
    return values, (search.size_of(residual) + 2 * noise) / gap + search.noise(values)


def _average(search: Iteration, tolerance: float) -> tuple[np.ndarray, float, float]:
    """A trace of discount keeps every policy's equations solvable, even with several classes."""

    def enough(residual: np.ndarray) -> float:
        # Digits that the discount itself spoils are left to the next, smaller one.
        spoilt = min(gap * np.ptp(search.values), 1e-6 * abs(_middle(residual))) * (not spreads)
        needed = tolerance * abs(_middle(residual))
        return spoilt / 2 if spoilt > needed else _AIM * needed

    search.sweep(1.0)
    spreads: list[np.ndarray] = []
    for gap in (1e-9, 1e-12, 1e-14):
        settled = search.size_of(search.converge(1 - gap, enough))
        backed_up, _ = search.improve(1.0, loyal=False)
        residual, noise = backed_up - search.values, search.noise(backed_up)
        gain, error = _middle(residual), search.size_of(residual) + 2 * noise
        spreads.append(residual)
        if error <= max(tolerance * abs(gain) / 10, 8 * noise):
            break
        # The values then grow as the discount nears 1, and the spread stays.
        if len(spreads) == 2 and error > np.ptp(spreads[0]) / 20 and settled < error / 10:
            raise _depends_on_start(search, spreads[0])
    return search.values, gain, error


def _state(search: Iteration, number: np.intp) -> str:
    stages = search.stages
    return assignments(stages.state.batch(search.live[[number]], stages.scope, None).point(0))


def _depends_on_start(search: Iteration, gains: np.ndarray) -> ModelError:
    sign, spread = -1 if search.stages.maximise else 1, np.ptp(gains)
    low, high = (
        f"{round(sign * gains[k] / spread, 5) * spread + 0.0:.4g} from {_state(search, k)}"
        for k in (gains.argmin(), gains.argmax())
    )
    return ModelError(
        f"The long-run average depends on the start: it is about {low}, and {high}. Keep only "
        "states that can reach one another, make a variable that never changes a parameter, or "
        "discount."
    )


def _total(search: Iteration, tolerance: float) -> tuple[np.ndarray, float]:
    discount, steps = search.stages.discount, search.stages.spec.steps

    def enough(residual: np.ndarray) -> float:
        return 0.0

    if discount < 1 and not any(step.discount for step in steps):
        search.sweep(discount)
        residual = search.converge(discount, enough)
        noise = search.noise(search.values + residual)
        error = (search.size_of(residual) + 2 * noise) / (1 - discount)
        if error <= tolerance * np.abs(search.values).max():
            return search.values, error
    else:
        # A discount that vanishes leads to a policy that ends, where one does and that is best.
        search.sweep(discount)
        for gap in (1e-3, 1e-7, 1e-11):
            search.converge(
                discount * (1 - gap), lambda _: 1e-11 * np.abs(search.values).max(), loyal=True
            )
        # From zero, states that cost nothing for ever stay at exactly zero.
        near, search.values = search.values, np.zeros(len(search.live))
        for _ in range(3):
            search.evaluate(
                discount, search.chain.back_up(discount * search.values) - search.values, 1e-12, 0
            )
        _stages_to_come(search, near)
        residual, error = search.converge(discount, enough, loyal=True), np.inf
    found, choices = (search.values, min(error, _proved(search, residual))), search.choices
    if found[1] > tolerance * np.abs(search.values).max() and search.optimises:
        # Rounding can make a choice that never ends look the best, so this is a last resort.
        with contextlib.suppress(ModelError):
            error = _proved(search, search.converge(discount, enough, loyal=True, sharp=True))
            if error < found[1]:
                return search.values, error
        search.adopt(choices)
    return found


def _proved(search: Iteration, residual: np.ndarray) -> float:
    """A bound on the error of a total's values."""
    discount = search.stages.discount
    reach = 2 * (search.size_of(residual) + search.noise(search.values + residual))
    margin = reach * _stages_to_come(search, search.values)
    below = _bound(search, lambda u: search.backup(u, discount), search.values - margin, -1)
    above = _bound(search, lambda u: search.chain.back_up(discount * u), search.values + margin, 1)
    return max(below, above)


def _stages_to_come(search: Iteration, values: np.ndarray) -> np.ndarray:
    """The expected, discounted number of stages until the policy stops or nothing more is paid."""
    chain, discount = search.chain, search.stages.discount
    counts = (search.values != 0) | (chain.back_up(discount * search.values) != 0)
    times, number = chain.slope(discount * search.values), np.zeros(len(counts))
    for _ in range(3):
        missing = counts + discount * times(number) - number
        if np.abs(missing).max() < 0.1 and number.min() > -0.1:
            return number
        number = number + chain.solve(
            discount * search.values, discount, missing, 1e-6 / len(counts) ** 0.5, False
        )
    raise ModelError(
        f"The total diverges: from {_state(search, np.abs(values).argmax())} the "
        f"{'best ' * search.optimises}policy can go on paying or earning for ever. Give a discount "
        "below 1, let a step stop, or ask for the long-run average with average=True."
    )


def _bound(
    search: Iteration, backup: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, side: int
) -> float:
    """How far from the values a bound on that `side` lies. Ties may take it past `guess`."""
    for _ in range(max(100, min(_MOST_SWEEPS, _MOST_STATES_SWEPT // len(guess)))):
        backed_up = backup(guess)
        beyond = np.maximum(side * (backed_up - guess), 0)
        if beyond.max() <= search.noise(backed_up):
            return float(np.abs(guess - search.values).max())
        guess = guess + side * beyond
    return np.inf
