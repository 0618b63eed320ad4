"""Where a Gymnasium environment, as it is played, departs from its table `P`."""

from __future__ import annotations

import copy
import inspect
import math
import numbers
import random
import types
from collections.abc import Callable
from typing import Any

import numpy as np

_ONLY_WATCH = {
    "AddWhiteNoise",
    "HumanRendering",
    "ObstructView",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "Wrapper",
}
_TRIAL_STEPS = 2000


def departures(env: Any, horizon: float) -> tuple[list[Callable[[Any], Any]], list[str]]:
    """The changes to rewards that the model can follow, innermost first, and all else in words."""
    changes: list[Callable[[Any], Any]] = []
    ignored = []
    base = getattr(env, "unwrapped", env)
    while env is not base and hasattr(env, "env"):
        name, stepper = type(env).__name__, _stock_class_of(env, "step")
        if stepper == "TimeLimit":
            limit = getattr(env, "_max_episode_steps", 0)
            if horizon > limit:
                ignored.append(f"{name} ends an episode after {limit} steps, before the horizon")
        elif (
            stepper == "RewardWrapper"
            and _stock_class_of(env, "reward") == "TransformReward"
            and _reads_only_its_argument(getattr(env, "func", None))
        ):
            changes.insert(0, env.func)
        elif stepper not in _ONLY_WATCH:
            ignored.append(f"the wrapper {name} may change rewards, moves or observations")
        env = env.env
    if getattr(base, "fickle_passenger", False) and getattr(base, "fickle_probability", 1):
        ignored.append("fickle_passenger changes the destination")
    elif hasattr(base, "step") and _stock_class_of(base, "step") is None:
        overrides = any(".toy_text." in kind.__module__ for kind in type(base).__mro__)
        if overrides or not _plays_by_its_table(base):
            ignored.append(f"{type(base).__name__} has a `step` of its own that may not follow P")
    return changes, ignored


def _stock_class_of(item: Any, method: str) -> str | None:
    """The class that supplies `method`, if it is one of Gymnasium's own."""
    if method in getattr(item, "__dict__", ()):
        return None
    owner = next((kind for kind in type(item).__mro__ if method in vars(kind)), object)
    return owner.__name__ if owner.__module__.split(".")[0] in ("gymnasium", "gym") else None


def _reads_only_its_argument(function: Any) -> bool:
    """One that reads the environment, a counter or a random number has no fixed table."""
    if not isinstance(function, types.FunctionType):
        return function in (abs, float, np.sign)
    code, outside = function.__code__, inspect.getclosurevars(function)
    read = [
        *outside.nonlocals.values(),
        *outside.globals.values(),
        *(function.__defaults__ or ()),
        *(function.__kwdefaults__ or {}).values(),
    ]
    return (
        function.__name__ == "<lambda>"  # it has no statements, so it assigns to nothing outside
        and "random" not in code.co_names
        and not any(map(inspect.iscode, code.co_consts))
        and all(x is None or x is math or x is np or isinstance(x, numbers.Real) for x in read)
    )


def _plays_by_its_table(env: Any) -> bool:
    """Whether a copy, played at random, makes only moves that the table lists."""
    choose = random.Random(0).choice
    try:
        trial = copy.deepcopy(env)
        trial.render_mode = None
        state, _ = trial.reset(seed=0)
        for _ in range(_TRIAL_STEPS):
            action = choose(list(env.P[state]))
            after, reward, over, cut_short, _ = trial.step(action)
            if cut_short or (after, reward, over) not in [
                tuple(move) for probability, *move in env.P[state][action] if probability
            ]:
                return False
            state = trial.reset()[0] if over else after
    except Exception:  # whatever the reason, the table stays unconfirmed
        return False
    return True
