"""What a model with no last stage may not have."""

from __future__ import annotations

from sdp._model.outcomes import Computed
from sdp._model.spec import Spec
from sdp._support.errors import ModelError


def check_stationary(spec: Spec) -> None:
    if not spec.stationary:
        raise ModelError(
            "average=True is the long-run average, so it needs horizon=math.inf. Over a finite "
            "horizon, divide the value by the number of stages."
        )
    if spec.terminal is not None:
        raise ModelError(
            f"An infinite horizon has no last stage, so {spec.terminal.role} would never be paid. "
            "Remove it, or pay it in a step that has `stop`."
        )
    if spec.discount > 1:
        raise ModelError(
            f"With a discount of {spec.discount:g}, the total over an infinite horizon diverges. "
            "Use a factor of at most 1: for interest of 5%, 1 / 1.05."
        )
    if spec.average and spec.discount != 1:
        raise ModelError("A long-run average has no discount. Remove one or the other.")
    discounted = spec.discount < 1 or any(step.discount is not None for step in spec.steps)
    for step in spec.steps:
        laws = [source.function for source in step.sources if isinstance(source, Computed)]
        for function in (*laws, *step.functions):
            if "t" in function.reads:
                raise ModelError(
                    f"{step.label}: {function.role} reads t, but over an infinite horizon every "
                    "stage is alike. Make the season a state variable, as in "
                    "then={'month': lambda month: (month + 1) % 12}."
                )
        if step.risk is not None and not discounted:
            goal = "a long-run average" if spec.average else "an undiscounted total"
            raise ModelError(
                f"{step.label}: risk cannot be combined with {goal} over an infinite horizon. "
                "Use a discount below 1, or a finite horizon."
            )
        if spec.average and (step.stop is not None or step.discount is not None):
            raise ModelError(
                f"{step.label}: a process that may stop or discounts has no long-run average. "
                "Leave out average=True to get its total, or let it start afresh in `then`."
            )
