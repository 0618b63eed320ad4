"""Finding the threshold structure of a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sdp import Solution
from sdp._interface import as_solution
from sdp._support.errors import ModelError
from sdp.policies._thresholds.columns import as_table
from sdp.policies._thresholds.regret import Choice
from sdp.policies._thresholds.search import Search
from sdp.policies._thresholds.subject import Subject
from sdp.policies._thresholds.table import ThresholdTable


def thresholds(
    solution: Solution,
    along: str | Callable[..., Any],
    *,
    choice: str | None = None,
    start: Mapping[str, Any] | None = None,
    by: Sequence[str] | str | None = None,
    stages: Iterable[int] | int | None = None,
    progress: bool | None = None,
) -> ThresholdTable:
    """Find the simple rule that a policy follows, or say what holds where there is none.

    With x for `along`, the `kind` of each row is one of:

    - `control limit`: `below` while x <= `threshold`, and `above` beyond. It is called a
      `switching curve` where it depends on another variable, and `constant` with one action.
    - `order-up-to`: raise x to `target`. `capped order-up-to`: by `cap` at most.
      `(s, S)`: only if x <= `threshold`.
    - `reserve`: lower x to `threshold`. `draw-down`: lower it to `target`, if x > `threshold`.
    - `band`: raise x to `target`, or lower it to `ceiling`. `two-sided (s, S)`: only if
      x <= `threshold`, or x > `upper_threshold`.
    - `rises`, `falls` or `varies`: no such rule fits, and `steps` says where the action changes.

    The choice may be the amount by which x moves, with either sign, or the level that it moves to.

    Parameters
    ----------
    solution : Solution
        If it comes from `solve`, any optimal action counts as a match. If it comes from `evaluate`,
        that policy is described as it is, and `regret` is 1 where the rule differs from it.
    along : str or callable
        What the threshold is a value of. It can be a variable, `"t"` for the stage, or a function
        of the state such as `lambda stock, due: stock + due`.
    choice : str, optional
        Which choice to describe, if there are several. The variables are taken as they stand just
        before its step.
    start : mapping, optional
        A state at stage 0. States that no policy can reach from it are ignored. Where no rule is
        exact, the closest is judged by the states that are likely from it.
    by : str or list of str, optional
        The variables on which the threshold may depend. By default they are those that it needs,
        among those that `along` does not read.
    stages : int or iterable of int, optional
        The stages of a finite horizon to describe. By default all are described.
    progress : bool, optional
        Whether to draw a progress bar. By default only long work draws one.

    Returns
    -------
    ThresholdTable
        A DataFrame with a row for each stage and each value of `by`. It has no column `t` if
        `along` is `"t"` or the horizon is infinite. `exact` says whether the rule is optimal in
        every state of its row. If it is not, `regret` is the most that one step of it loses, and
        `fails_at` names that state. `ties` gives the range of any number that is not the only
        optimal one.

    Raises
    ------
    ModelError
        A name is unknown, a stage is out of range, or the solution did not keep its values.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide(
    ...     {"order": range(4)},
    ...     cost=lambda stock, order: abs(stock + order - 5),
    ... )
    >>> shop = sdp.Model(horizon=3, state={"stock": range(9)}, steps=[order])
    >>> thresholds(sdp.solve(shop), along="stock")
         t  kind                threshold  target  cap  exact
    0 to 2  capped order-up-to          4       5    3  True
    <BLANKLINE>
    capped order-up-to: order = target - stock, if positive, but at most cap
    """
    subject = Subject(Choice.of(as_solution(solution), choice), along, stages, start)
    if by is None:
        search = Search(subject, progress)
        return as_table(subject, search.simplest(search.best(search.other_variables())))
    kept = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    for name in kept:
        if name == "t":
            raise ModelError("Each stage has its own rows already. Leave 't' out of `by`.")
        subject.require(name)
    names = [name for name in subject.variables if name in kept and name != along]
    return as_table(subject, Search(subject, progress).best(names))
