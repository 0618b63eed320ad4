"""A finite-horizon Markov decision process whose stage is a sequence of small steps.

With W_0 = V_t and W_n = discount * V_(t+1), the n steps of stage t are undone from the last:

    Decide:  W_(i-1)(x) = min over allowed a of  cost(x, a) + W_i(then(x, a))
    Chance:  W_(i-1)(x) = sum over w of  p(x, w) * (cost(x, w) + discount(x, w) * W_i(then(x, w)))

Here x is the state, together with any choice or outcome that a later step still reads.
"""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from sdp._functions.arguments import AnyFunction, resolve
from sdp._model.resolve import Names, resolve_steps
from sdp._model.steps import Chance, Decide, Payoff
from sdp._model.transitions import Step
from sdp._space.domains import Domain, as_domain
from sdp._support.display import Described
from sdp._support.errors import ModelError, listing, suggestion, whole_number

if TYPE_CHECKING:
    from sdp._bellman.tables import StepTable
    from sdp._space.layout import Layout


class Model(Described):
    """An immutable description of a problem. `solve` finds its optimal policy.

    Args:
        horizon: The number of stages, `t = 0 .. horizon - 1`.
        state: Each state variable's name and domain: a range, a sequence of numbers or labels, a
            `Clipped` or a `Grid`.
        steps: The `Decide` and `Chance` steps of one stage, in the order that they happen.
        terminal_cost: The value at `t = horizon`; 0 by default.
        terminal_reward: The same, in a model that maximises. A model gives costs or rewards.
        discount: A factor on the next stage's value.
        params: Named constants that functions may read, and that `with_params` changes.
        possible: A function of state variables, or several, that is false for combinations that
            never occur. They take no memory and no work.
        scratch: Names and domains of variables that live within a stage only. A step sets one in
            its `then`, and later steps read it.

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

    _discount: float
    _maximise: bool
    _given_steps: tuple[Decide | Chance, ...]
    _state: dict[str, Domain]
    _scratch: dict[str, Domain]
    _params: dict[str, Any]
    _steps: tuple[Step, ...]
    _terminal: AnyFunction | None
    _possible: tuple[AnyFunction, ...]

    def __init__(
        self,
        *,
        horizon: int,
        state: Mapping[str, Any],
        steps: Sequence[Decide | Chance],
        terminal_cost: Payoff = None,
        terminal_reward: Payoff = None,
        discount: float = 1,
        params: Mapping[str, Any] | None = None,
        possible: Callable[..., bool] | Sequence[Callable[..., bool]] = (),
        scratch: Mapping[str, Any] | None = None,
    ) -> None:
        self._horizon = whole_number(horizon, "horizon", 0)
        if not isinstance(discount, numbers.Real) or not 0 <= float(discount) < math.inf:
            raise ModelError(
                f"discount must be a number, 0 or more, not {discount!r}. "
                "For one that varies, use the `discount` of a Chance step."
            )
        self._discount = float(discount)
        names = Names()
        self._state = _domains(state, "state", names)
        if not self._state:
            raise ModelError("state is empty. Give a variable, such as {'stock': range(10)}.")
        self._scratch = _domains(scratch or {}, "scratch", names)
        self._params = _own_copy(_mapping(params or {}, "params"))
        for name in self._params:
            names.claim(name, "a parameter")

        kinds = Decide | Chance
        if not isinstance(steps, Sequence) or not all(isinstance(step, kinds) for step in steps):
            raise ModelError("steps must be a list of sdp.Decide and sdp.Chance steps.")
        if not steps:
            raise ModelError("steps is empty. Give at least one sdp.Decide or sdp.Chance.")
        self._given_steps = tuple(steps)
        self._maximise = terminal_reward is not None or any(s.reward is not None for s in steps)
        if self._maximise and (terminal_cost is not None or any(s.cost is not None for s in steps)):
            raise ModelError(
                "The model has both costs and rewards. Use one: a cost is a negative reward."
            )
        self._steps = resolve_steps(
            steps, self._state, self._scratch, self._params, names, self._maximise
        )

        known = [*self._state, *self._params]
        terminal = terminal_reward if self._maximise else terminal_cost
        role = "terminal_reward" if self._maximise else "terminal_cost"
        self._terminal = (
            None if terminal is None else resolve(terminal, role, ["t", *known], self._state)
        )
        tests = possible if isinstance(possible, Sequence) else [possible]
        self._possible = tuple(resolve(test, "possible", known, self._state) for test in tests)

    @property
    def horizon(self) -> int:
        return self._horizon

    @property
    def discount(self) -> float:
        return self._discount

    @property
    def maximise(self) -> bool:
        """Whether the model gives rewards."""
        return self._maximise

    @property
    def state(self) -> Mapping[str, Sequence[Any]]:
        """Each state variable's values."""
        return {name: domain.listed() for name, domain in self._state.items()}

    @property
    def steps(self) -> tuple[Decide | Chance, ...]:
        return self._given_steps

    @property
    def params(self) -> Mapping[str, Any]:
        return MappingProxyType(self._params)

    def with_params(self, /, **params: Any) -> Model:
        """The same model with new values for some parameters. Nothing is compiled again."""
        for name in params.keys() - self._params.keys():
            raise ModelError(f"There is no parameter {name!r}. {suggestion(name, self._params)}")
        changed = copy.copy(self)
        changed._params = {**self._params, **_own_copy(params)}
        return changed

    def _ready_stage(self, t: int, state: Layout) -> list[StepTable] | None:
        """The tables of a stage, from a model that was given as arrays."""
        return None

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("horizon", str(self._horizon))]
        facts.append(("goal", "maximise reward" if self._maximise else "minimise cost"))
        facts += [("discount", f"{self._discount:g}")] if self._discount != 1 else []
        facts += [(name, repr(domain)) for name, domain in self._state.items()]
        count = math.prod(domain.size for domain in self._state.values())
        facts.append(("states", f"{'at most ' if self._possible else ''}{count:,}"))
        facts += [(name, repr(value)) for name, value in self._params.items()]
        for number, step in enumerate(self._steps, start=1):
            changes = f" -> {listing(sorted(step.writes))}" if step.writes else ""
            kind = "Decide" if step.decides else "Chance"
            facts.append((f"step {number}", f"{kind} {listing(step.names)}".strip() + changes))
        return facts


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
