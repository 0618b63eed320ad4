"""The two kinds of step, as a user writes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any

from sdp._model.risk import Risk
from sdp._support.errors import ModelError

Payoff = Callable[..., float] | float | None


@dataclass(frozen=True, eq=False)
class Decide:
    """A step that takes the best of its choices.

    Every function names its arguments: `t`, state variables, parameters, and choices or outcomes of
    this or an earlier step in the stage. All of them see the state from before the step.

    Parameters
    ----------
    choices : mapping
        Each choice's name and domain. Every combination is tried, and a tie goes to the one listed
        first.
    allowed : callable, optional
        Whether a choice may be made. No other function is called where it may not.
    cost : callable or float, optional
        What the choice costs.
    reward : callable or float, optional
        What it earns, in a model that maximises.
    then : mapping, optional
        Each variable that changes, with a function that gives its next value. Under a tuple of
        names, one function returns several values.
    stop : callable or bool, optional
        Where this is true the process ends. The step's own cost is paid and nothing after it, not
        the terminal cost either, and `then` is not called.

    Examples
    --------
    >>> import sdp
    >>> order = sdp.Decide(
    ...     {"order": range(5)},
    ...     allowed=lambda stock, order: stock + order <= 4,
    ...     cost=lambda order: 2 * order,
    ...     then={"stock": lambda stock, order: stock + order},
    ... )
    >>> shelf = sdp.Model(
    ...     horizon=1,
    ...     state={"stock": range(5)},
    ...     steps=[order],
    ...     terminal_cost=lambda stock: 5 * max(3 - stock, 0),
    ... )
    >>> sdp.solve(shelf).action(0, stock=1)
    {'order': 2}
    """

    choices: Mapping[str, Any]
    _: KW_ONLY
    allowed: Callable[..., bool] | None = None
    cost: Payoff = None
    reward: Payoff = None
    then: Mapping[Any, Any] | None = None
    stop: Callable[..., bool] | bool | None = None

    def __post_init__(self) -> None:
        _freeze(self, "choices", "{'order': range(10)}")
        if not self.choices:
            raise ModelError("Decide needs a choice. For a step with none, use Chance({}).")


@dataclass(frozen=True, eq=False)
class Chance:
    """A step that averages over its random outcomes.

    Its functions name their arguments, as those of `Decide` do. A step with no outcomes,
    `Chance({})`, is certain, and only applies its `cost` and `then`.

    Parameters
    ----------
    outcomes : mapping
        Each outcome's name and law: a `{value: probability}` mapping or Series, a SciPy discrete
        distribution, or a function that returns one. An infinite tail is cut where 1e-12 is left,
        which goes to the last value kept. Outcomes are independent, unless a law reads an earlier
        one or a tuple of names shares a law over tuples. With `probability`, give domains in place
        of laws.
    probability : callable, optional
        The chance of each combination of the outcomes that were given as domains.
    cost : callable or float, optional
        What the outcome costs. No function is called for an outcome of probability zero.
    reward : callable or float, optional
        What it earns, in a model that maximises.
    then : mapping, optional
        Each variable that changes, with a function that gives its next value. Under a tuple of
        names, one function returns several values.
    discount : callable or float, optional
        A factor on everything after this step, on top of the model's own.
    stop : callable or bool, optional
        Where this is true the process ends. The step's own cost is paid and nothing after it, not
        the terminal cost either, and `then` is not called.
    risk : CVaR, Entropic or WorstCase, optional
        A measure that takes the place of the mean. It is applied to this step's cost together with
        all that follows it.

    Examples
    --------
    >>> import sdp
    >>> sell = sdp.Chance(
    ...     {"demand": {0: 0.25, 1: 0.5, 2: 0.25}},
    ...     reward=lambda stock, demand: 8 * min(stock, demand),
    ...     then={"stock": lambda stock, demand: max(stock - demand, 0)},
    ... )
    >>> sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell])).values(0)
    array([ 0. ,  7.5, 13. ])
    """

    outcomes: Mapping[Any, Any]
    _: KW_ONLY
    probability: Callable[..., float] | None = None
    cost: Payoff = None
    reward: Payoff = None
    then: Mapping[Any, Any] | None = None
    discount: Payoff = None
    stop: Callable[..., bool] | bool | None = None
    risk: Risk | None = None

    def __post_init__(self) -> None:
        _freeze(self, "outcomes", "{'demand': {0: 0.5, 1: 0.5}}")
        if self.risk is not None and not isinstance(self.risk, Risk):
            raise ModelError(
                f"Chance: risk must be a measure, not {self.risk!r}. Write sdp.CVaR(0.05), "
                "sdp.Entropic(0.1) or sdp.WorstCase(), for example."
            )


def _freeze(step: Decide | Chance, first: str, example: str) -> None:
    for field, sample in ((first, example), ("then", "{'stock': lambda stock: stock + 1}")):
        given = getattr(step, field)
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            kind = type(step).__name__
            raise ModelError(f"{kind}: {field} must be a mapping by name, such as {sample}.")
        object.__setattr__(step, field, MappingProxyType(dict(given)))
