"""How a model would be solved, step by step, without solving it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdp._lowering.advice import reasons_for_python, splitting_advice
from sdp._lowering.stages import ModelStages
from sdp._model.model import Model, spec_of
from sdp._support.errors import ModelError, listing

if TYPE_CHECKING:
    import pandas as pd

_BYTES_PER_ENTRY = 16


def explain(model: Model) -> pd.DataFrame:
    """Say how each step will run, and what it will take, without solving.

    Parameters
    ----------
    model : Model
        The model to look at. One that is too large to solve is explained all the same.

    Returns
    -------
    Table
        A row per step, with these columns.

        - `step`, `reads` and `sets`: its name, and the variables that it uses and changes.
        - `states` and `branches`: the points before it, and the choices or outcomes of each.
        - `work`: their product over all stages, which is what a plain loop would do.
        - `seconds`: a rough estimate for one core, without the time of functions in Python.
        - `memory`: the bytes of its tables and of the values before it.
        - `runs`: `"table"` or `"compiled loop"`, and any step that it shares that loop with.
        - `python`: each function that cannot be compiled, with the line and the construct.
        - `advice`: how to split the step, if its outcomes multiply the work.

    Examples
    --------
    >>> import sdp
    >>> step = sdp.Decide({"a": range(500)}, cost=lambda t, x, a: abs(x - a) + t)
    >>> model = sdp.Model(horizon=50, state={"x": range(1000)}, steps=[step])
    >>> sdp.explain(model)[["reads", "work", "runs"]]
      reads      work           runs
    0  t, x  25000000  compiled loop
    """
    from sdp._support.frame import Table

    spec = spec_of(model)
    if not spec.stages:
        raise ModelError("A model with no stage has nothing to run. Give a horizon of 1 or more.")
    stages, rows = ModelStages(spec, None, True, to_solve=False), list[dict[str, Any]]()
    chooser = stages.chooser
    for group in stages.groups:
        for place in group.places:
            step, first = spec.steps[place], place == group.places.start
            states, branches = chooser.states(place), chooser.fanouts[place]
            tables = (
                group.bytes if group.loop else _BYTES_PER_ENTRY * chooser.rows(place) * branches
            )
            others = [str(other + 1) for other in group.places if other != place]
            runs = "compiled loop" + f", with step {listing(others)}" * bool(others)
            rows.append(
                {
                    "step": step.label,
                    "reads": ", ".join(sorted(step.reads)),
                    "sets": ", ".join(sorted(step.writes)),
                    "states": states,
                    "branches": branches,
                    "work": states * branches * spec.stages,
                    "seconds": float(f"{group.seconds:.2g}") * first,
                    "memory": (tables + 8 * states) * first,
                    "runs": runs if group.loop else "table",
                    "python": "; ".join(reasons_for_python(spec, place, group, stages.scope)),
                    "advice": splitting_advice(spec, place, group, chooser) or "",
                }
            )
    return Table(rows)
