"""A Markov decision process whose stage is a sequence of small steps.

With W_0 = V_t and W_n = discount * V_(t+1), the n steps of stage t are undone from the last:

    Decide:  W_(i-1)(x) = min over allowed a of  cost(x, a) + W_i(then(x, a))
    Chance:  W_(i-1)(x) = sum over w of  p(x, w) * (cost(x, w) + discount(x, w) * W_i(then(x, w)))

Here x is the state, together with any choice or outcome that a later step still reads. W_i counts
as 0 where the step stops, and a measure of risk may take the place of the sum.
"""

from __future__ import annotations

import copy
import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from sdp._functions.arguments import resolve
from sdp._model.forever import check_stationary
from sdp._model.resolve import Names, resolve_steps
from sdp._model.spec import Spec
from sdp._model.steps import Chance, Decide, Payoff
from sdp._space.domains import Domain, as_domain
from sdp._support.display import Described
from sdp._support.errors import ModelError, listing, suggestion, whole_number


class Model(Described):
    """A Markov decision process, written as state variables and the steps of one stage.

    A model cannot be changed once it is made. `solve` finds its optimal policy. It gives either
    costs, which are minimised, or rewards, which are maximised.

    Parameters
    ----------
    horizon : int or math.inf
        The number of stages, `t = 0 .. horizon - 1`. With `math.inf` the process runs for ever, or
        until a step stops it.
    state : mapping
        Each state variable's name and domain: a range, a sequence of numbers or labels, a `Clipped`
        or a `Grid`.
    steps : sequence of Decide or Chance
        The `Decide` and `Chance` steps of one stage, in the order that they happen.
    terminal_cost : callable or float, optional
        The cost of the state at `t = horizon`. It is 0 by default, and an infinite horizon has
        none.
    terminal_reward : callable or float, optional
        The same, in a model that gives rewards.
    discount : float, optional
        The factor by which the next stage's value is multiplied. It is 1 by default.
    params : mapping, optional
        Named constants that functions may read, and that `with_params` changes.
    possible : callable or sequence of callables, optional
        A function of state variables, or several, that is false for combinations that never occur.
        They take no memory and no work.
    scratch : mapping, optional
        Names and domains of variables that live within a stage only. A step sets one in its `then`,
        and later steps read it.
    average : bool, optional
        With an infinite horizon, judge a policy by its long-run average per stage, in place of its
        discounted total.

    Examples
    --------
    >>> import sdp
    >>> bet = sdp.Model(
    ...     horizon=2,
    ...     state={"cash": sdp.Clipped(range(5))},
    ...     steps=[
    ...         sdp.Decide({"stake": range(3)}, allowed=lambda cash, stake: stake <= cash),
    ...         sdp.Chance(
    ...             {"sign": {1: 0.75, -1: 0.25}},
    ...             then={"cash": lambda cash, stake, sign: cash + sign * stake},
    ...         ),
    ...     ],
    ...     terminal_reward=lambda cash: cash,
    ... )
    >>> sdp.solve(bet).value(0, cash=1)
    2.25
    """

    _spec: Spec
    _given_steps: tuple[Decide | Chance, ...]

    def __init__(
        self,
        *,
        horizon: int | float,
        state: Mapping[str, Any],
        steps: Sequence[Decide | Chance],
        terminal_cost: Payoff = None,
        terminal_reward: Payoff = None,
        discount: float = 1,
        params: Mapping[str, Any] | None = None,
        possible: Callable[..., bool] | Sequence[Callable[..., bool]] = (),
        scratch: Mapping[str, Any] | None = None,
        average: bool = False,
    ) -> None:
        for_ever = isinstance(horizon, float) and horizon == math.inf
        if horizon is None or isinstance(horizon, str):
            raise ModelError(f"horizon must be a whole number or math.inf, not {horizon!r}.")
        if average not in (True, False):
            raise ModelError(f"average must be True or False, not {average!r}.")
        horizon = math.inf if for_ever else whole_number(horizon, "horizon", 0)
        if not isinstance(discount, numbers.Real) or not 0 <= float(discount) < math.inf:
            raise ModelError(
                f"discount must be a number, 0 or more, not {discount!r}. "
                "For one that varies, use the `discount` of a Chance step."
            )
        names = Names()
        variables = _domains(state, "state", names)
        scratch = _domains(scratch or {}, "scratch", names)
        params = _own_copy(_mapping(params or {}, "params"))
        for name in params:
            names.claim(name, "a parameter")

        kinds = Decide | Chance
        if not isinstance(steps, Sequence) or not all(isinstance(step, kinds) for step in steps):
            raise ModelError("steps must be a list of sdp.Decide and sdp.Chance steps.")
        if not steps:
            raise ModelError("steps is empty. Give at least one sdp.Decide or sdp.Chance.")
        maximise = terminal_reward is not None or any(s.reward is not None for s in steps)
        if maximise and (terminal_cost is not None or any(s.cost is not None for s in steps)):
            raise ModelError(
                "The model has both costs and rewards. Use one: a cost is a negative reward."
            )
        known = [*variables, *params]
        terminal = terminal_reward if maximise else terminal_cost
        role = "terminal_reward" if maximise else "terminal_cost"
        tests = possible if isinstance(possible, Sequence) else [possible]
        self._given_steps = tuple(steps)
        self._spec = Spec(
            horizon=horizon,
            discount=float(discount),
            average=bool(average),
            maximise=maximise,
            state=variables,
            scratch=scratch,
            params=params,
            steps=resolve_steps(steps, variables, scratch, params, names, maximise),
            terminal=None
            if terminal is None
            else resolve(terminal, role, ["t", *known], variables),
            possible=tuple(resolve(test, "possible", known, variables) for test in tests),
        )
        if for_ever or average:
            check_stationary(self._spec)

    @property
    def horizon(self) -> Any:
        """The number of stages, or `math.inf`."""
        return self._spec.horizon

    @property
    def discount(self) -> float:
        """The factor on the next stage's value."""
        return self._spec.discount

    @property
    def average(self) -> bool:
        """Whether a policy is judged by its long-run average."""
        return self._spec.average

    @property
    def maximise(self) -> bool:
        """Whether the model gives rewards."""
        return self._spec.maximise

    @property
    def state(self) -> Mapping[str, Sequence[Any]]:
        """Each state variable's values."""
        return {name: domain.listed() for name, domain in self._spec.state.items()}

    @property
    def steps(self) -> tuple[Decide | Chance, ...]:
        """The steps of a stage, as they were given."""
        return self._given_steps

    @property
    def params(self) -> Mapping[str, Any]:
        """Each parameter's value."""
        return MappingProxyType(self._spec.params)

    def with_params(self, /, **params: Any) -> Model:
        """Make the same model with new values for some parameters.

        Compiled code is used again, unless a new value changes which lines of a function can run.

        Parameters
        ----------
        **params
            The new values, by name.

        Returns
        -------
        Model
            A new model. This one does not change.

        Examples
        --------
        >>> import sdp
        >>> rent = sdp.Chance({}, cost=lambda price: price)
        >>> flat = sdp.Model(horizon=12, state={"s": [0]}, params={"price": 5}, steps=[rent])
        >>> sdp.solve(flat.with_params(price=6)).value(0, s=0)
        72.0
        """
        old = self._spec.params
        for name in params.keys() - old.keys():
            raise ModelError(f"There is no parameter {name!r}. {suggestion(name, old)}")
        return with_spec(self, params={**old, **_own_copy(params)})

    def _facts(self) -> list[tuple[str, str]]:
        spec = self._spec
        goal = "maximise {}reward" if spec.maximise else "minimise {}cost"
        facts = [("horizon", str(spec.horizon)), ("goal", goal.format("average " * spec.average))]
        facts += [("discount", f"{spec.discount:g}")] if spec.discount != 1 else []
        facts += [(name, repr(domain)) for name, domain in spec.state.items()]
        count = math.prod(domain.size for domain in spec.state.values())
        facts.append(("states", f"{'at most ' if spec.possible else ''}{count:,}"))
        facts += [(name, repr(value)) for name, value in spec.params.items()]
        for number, step in enumerate(spec.steps, start=1):
            changes = f" -> {listing(sorted(step.writes))}" if step.writes else ""
            changes += ", may stop" * (step.stop is not None) + f", {step.risk}" * bool(step.risk)
            kind = "Decide" if step.decides else "Chance"
            facts.append((f"step {number}", f"{kind} {listing(step.names)}".strip() + changes))
        return facts


def spec_of(model: Any) -> Spec:
    if not isinstance(model, Model):
        hint = " Call its model() first." if hasattr(model, "model") else ""
        raise ModelError(f"Expected an sdp.Model, not a {type(model).__name__}.{hint}")
    return vars(model)["_spec"]


def with_spec(model: Model, **changes: Any) -> Model:
    changed = copy.copy(model)
    vars(changed)["_spec"] = dataclasses.replace(spec_of(model), **changes)
    return changed


def _mapping(given: Any, field: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{field} must be a mapping by name, not {given!r}.")
    return given


def _domains(given: Any, field: str, names: Names) -> dict[str, Domain]:
    for name in _mapping(given, field):
        names.claim(name, f"a {field} variable")
    return {name: as_domain(values, name) for name, values in given.items()}


def _own_copy(params: Mapping[str, Any]) -> dict[str, Any]:
    """Lists and arrays are copied, so that changing one later does not change the model."""
    return {
        name: copy.deepcopy(value)
        if isinstance(value, list | dict) or hasattr(value, "__array__")
        else value
        for name, value in params.items()
    }
